"""The relaxation of a task: any number of burns, with fuel for the cost.

Of what reads the burns themselves, only the rules remain: when, how hard and along which axes a deputy may burn.
Three nested tasks follow, each with more requirements and so with no cheaper an optimum:

    tables.task   convex requirements at single moments     one linearisation serves
    convex        those, and convex paths                   its optimum is global, and gives the lower bound
    task          all that a grid of burns can express      its local optima are the routes
"""

import math
from dataclasses import replace

import numpy as np

from models.formula import cached
from ocp.convex.any_count import BurnsAnywhere
from ocp.convex.station_keeping import station_keeping
from ocp.convex.successive import successive
from ocp.convex.tables import Optimum, Tables, optimum
from ocp.evaluation.convexity import check_declared, is_seen_convex
from ocp.evaluation.inspection import linearised
from ocp.evaluation.recognition import any_trace
from ocp.evaluation.trace import Trace
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.model import ModelFlight
from ocp.progress import doing
from ocp.statement.protocols import Part
from ocp.statement.task import Task
from ocp.tuning import Tuning


def parts_of(task: Task) -> list[Part]:
    """A task's costs and requirements, without their members."""
    return [part for _, part in task.parts()]


def _suits_a_grid(part: Part, trace: Trace) -> bool:
    """Whether a requirement can be stated without a list of burns."""
    return part.imposed and not trace.burns and not any(path.after_failure for path in trace.paths)


class Relaxation:
    """`stated` is the task that is relaxed."""

    def __init__(self, stated: Task, tuning: Tuning) -> None:
        self.stated = stated
        self.tuning = tuning
        self.traces: dict[Part, Trace] = {}  # Of the requirements that are kept
        for member, part in stated.parts():
            if part.role != "cost":
                trace = any_trace(stated, member, part)
                if _suits_a_grid(part, trace):
                    self.traces[part] = trace
        on_fuel = replace(stated.on_fuel(), weights=None, at_last_burn=False)
        self.task = on_fuel.keeping(lambda _, part: part in self.traces)
        self.convex = replace(self.task, worst=False).keeping(lambda _, part: self.is_convex(part))
        self.tables = Tables(self.convex.keeping(lambda _, part: not self.has_paths(part)))

    def has_paths(self, part: Part) -> bool:
        """Whether a requirement of the relaxation holds along a path."""
        return part in self.traces and bool(self.traces[part].paths)

    def is_convex(self, part: Part) -> bool:
        """Whether a requirement is kept, and is promised to be convex or is seen to be from its expression."""
        if part not in self.traces:
            return False
        trace = self.traces[part]
        if any(len(variable.guesses) > 1 or trace.sets_a_moment(place) for _, variable, place in trace.variables):
            return False
        return part.convex or part in self._seen_convex

    @cached
    def _seen_convex(self) -> set[Part]:
        """Among the users' functions, since a built-in says what it is."""
        undeclared = self.task.keeping(lambda _, part: not part.convex and part.structure is None)
        coasting = Values(ModelFlight(undeclared, Burns.none(self.task.reference.last)))
        return {values.part for values in coasting.parts if is_seen_convex(values, coasting.paths_of(values))}

    def check_declarations(self) -> None:
        """Try the functions that are declared convex, around the optimum on the tables. Raises `InputError`."""
        declared = self.convex.keeping(lambda _, part: part.convex and part.structure is None)
        if all(part.role == "start" for part in parts_of(declared)):
            return
        flown = linearised(declared, self.on_tables.burns)
        if flown is not None:
            for values in flown.requirements():
                check_declared(flown.linear, values)

    @cached
    def on_tables(self) -> Optimum:
        """The optimum of the convex requirements at single moments, with the targets at the window's end."""
        end = self.task.reference.last
        linear = self.tables.linearised(end, {})
        if linear.unknowns.named(linear.unknowns.values):  # A free part may end up far from its guess.
            linear = self.tables.linearised(end, optimum(linear, math.inf).burns.free)
        found = optimum(linear, self.tuning.grid_gap)
        found.as_candidate(self.tables.task, "tables").noted("relaxation")
        return found

    @cached
    def is_linear(self) -> bool:
        """Whether the tables hold as far as their optimum goes, as its flight on the model shows."""
        found = self.on_tables
        if not found.is_in_reach:
            return True
        tables = found.linear
        flown = tables.revalued(Values(ModelFlight(self.tables.task, found.burns)))
        misses = flown.rows.values[tables.equal]
        cost_of_misses = found.primer.outcome.multipliers[tables.equal] @ misses
        error = np.maximum(np.linalg.norm(misses), abs(cost_of_misses))
        return bool(error < self.tuning.linear_error * max(found.burns.greatest_total, tables.speed))

    @property
    def is_nearly_convex(self) -> bool:
        """Whether a local optimum of the convex requirements is taken for the global one.

        Long paths keep the deputies near, however far the tables' optimum strays.
        """
        return self.task.has_long_paths or self.is_linear

    @cached
    def convex_optimum(self) -> Optimum:
        """The optimum of all convex requirements. It is global wherever the motion `is_linear`."""
        found = self.on_tables
        if not found.is_in_reach or not any(map(self._is_curved, parts_of(self.convex))):
            return found
        flown = linearised(self.convex, found.burns)
        if flown is None or flown.linear.shortfalls.inequalities < self.tuning.grid_gap:
            return found
        if self.task.has_long_paths:
            kept = linearised(self.convex, station_keeping(self.convex))
            if kept is not None and kept.violation < flown.violation:
                flown = kept
        freedom = BurnsAnywhere(flown.linear, self.tuning.route_grid_gap)
        with doing("the any-count optimum"):
            steps = list(successive(flown.linear, freedom, "convex", self.tuning.route_precision, self.tuning))
        if not steps:
            return found
        last = steps[-1].noted("relaxation")
        assert last.primer is not None
        return Optimum(last.burns, last.primer, freedom)

    def _is_curved(self, part: Part) -> bool:
        """Whether one linearisation cannot stand for a requirement's inequalities."""
        trace = self.traces[part]
        return bool(trace.paths) or not (trace.required_equal.all() or trace.is_affine)

    @cached
    def point_tables(self) -> Tables:
        """The tables of every requirement at single moments, convex or not."""
        task = self.task.keeping(lambda _, part: not self.has_paths(part))
        if parts_of(task) == parts_of(self.tables.task) and not task.worst:
            return self.tables
        return Tables(task)

    @property
    def target_tables(self) -> Tables | None:
        """The tables of the targets alone, if they are convex and hold at the window's end."""
        targets = self.tables.task.keeping(lambda _, part: part.role == "target")
        if self.stated.at_last_burn or not parts_of(targets):
            return None
        return Tables(targets)

    @cached
    def is_whole_on_tables(self) -> bool:
        """Whether one member's tables hold every requirement: nothing but convex equalities at single moments."""
        imposed = [part for part in parts_of(self.stated) if part.role != "cost" and part.imposed]
        if len(self.task.members) > 1 or not all(part in self.traces for part in imposed):
            return False
        return all(self.traces[part].equal.all() and self.is_convex(part) for part in imposed)
