"""The any-count optimum of a task: first of its convex requirements, which gives the bound, and then of all."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array, cached
from ocp.convex.any_count import Anywhere
from ocp.convex.detours import detours, path_detours
from ocp.convex.successive import Iterate, successive, tournament
from ocp.convex.tables import GAP, Optimum, Tables, optimum
from ocp.deadline import must_hurry
from ocp.evaluation.convexity import check_declared, is_seen_convex
from ocp.evaluation.linearisation import Linearisation, roughly
from ocp.evaluation.recognition import any_trace
from ocp.evaluation.trace import Trace
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, Free
from ocp.flights.grid import Boxes, Places
from ocp.flights.model import ModelFlight
from ocp.statement.protocols import Part
from ocp.statement.task import Task

_MOST_ALTERNATIVES = 64
_MOST_ENDS = 96
_PRECISION = 1e-3
_ROUNDS = (1, 7, 2.0), (1, 4, 0.3), (1, 3, 0.1), (2, 2, 0.03)
_LINEAR = 0.03  # The tables hold if their optimum misses by less than this share of its delta-v on the model.


def trace_without_burns(task: Task, member: int, part: Part) -> Trace | None:
    """A part's trace, if it is one that a grid of possible burns can express."""
    trace = any_trace(task, member, part)
    return None if trace.burns or not part.imposed or any(path.after_failure for path in trace.paths) else trace


@dataclass(frozen=True, eq=False)
class Route:
    """A local optimum for any number of burns."""

    burns: Burns
    cost: float
    feasible: bool
    linear: Linearisation
    multipliers: Array


class Relaxation:
    """A task with any number of burns and fuel for its cost. Of what reads the burns, only the rules remain."""

    def __init__(self, task: Task) -> None:
        self._stated = task
        self._traces = {
            part: trace_without_burns(task, member, part) for member, part in task.parts() if part.role != "cost"
        }
        fuel = tuple(replace(member, cost=None) for member in task.members)
        self.task = replace(task, members=fuel, weights=None, at_last_burn=False).keeping(
            lambda _, part: bool(self._traces[part])
        )
        self.convex = replace(self.task, worst=False).keeping(lambda _, part: self.is_convex(part))
        self.tables = Tables(self.convex.keeping(lambda _, part: not self.has_paths(part)))

    def has_paths(self, part: Part) -> bool:
        """Whether a requirement of the relaxation holds along a path."""
        return bool((trace := self._traces[part]) and trace.paths)

    def is_convex(self, part: Part) -> bool:
        """Whether a requirement is promised to be convex, or is seen to be from its expression."""
        trace = self._traces[part]
        if trace is None or any(len(variable.guesses) > 1 for _, variable, _ in trace.variables):
            return False
        return part.convex or part in self._seen_convex

    @cached
    def _seen_convex(self) -> set[Part]:
        """Among the users' functions, since a built-in says what it is."""
        doubtful = self.task.keeping(lambda _, part: not part.convex and part.structure is None)
        values = Values(ModelFlight(doubtful, Burns.none(self.task.reference.last)))
        return {each.part for each in values.parts if is_seen_convex(each, values.paths_of(each))}

    def check_declarations(self) -> None:
        """Try the functions that are declared convex around the optimum on the tables. Raises `InputError`."""
        declared = self.convex.keeping(lambda _, part: part.convex and part.structure is None)
        if any(part.role != "start" for part in self._parts(declared)) and (
            linear := roughly(declared, self.on_tables.burns)
        ):
            for each in linear.values.requirements():
                check_declared(linear, each)

    def _is_curved(self, part: Part) -> bool:
        """Whether one linearisation cannot stand for a requirement's inequalities."""
        trace = self._traces[part]
        return bool(trace and (trace.paths or not (trace.required_equal.all() or trace.is_affine)))

    @cached
    def on_tables(self) -> Optimum:
        """The optimum of the convex requirements at single moments, with the targets at the window's end."""
        return optimum(self.tables.linearised(self.task.reference.last, {}))

    @cached
    def _flown(self) -> Linearisation | None:
        return roughly(self.convex, self.on_tables.burns)

    @cached
    def _is_slight(self) -> bool:
        """Whether the motion is too small to need a flight: second-order terms are dv / v, and grow with the drift."""
        reference = self.task.reference
        span, tables = reference.last - reference.first, self.on_tables
        share = tables.burns.total / (reference.mean_motion * reference.chief.a) * max(span, 1 / span)
        return (
            not reference.around.is_perturbed
            and 2 * share * np.abs(tables.outcome.multipliers).max(initial=1) < _LINEAR
        )

    @property
    def is_linear(self) -> bool:
        """Whether the tables hold as far as their optimum goes."""
        if self._is_slight or not self.on_tables.in_reach:
            return True
        if (flown := self._flown) is None:
            return False
        multipliers = self.on_tables.outcome.multipliers[self.on_tables.linear.equal]
        mending = abs(multipliers @ flown.rows.values[flown.equal]) / flown.speed
        return max(flown.violations[0], mending) < _LINEAR

    @cached
    def convex_optimum(self) -> Optimum:
        """The optimum of all convex requirements. It is global wherever the motion `is_linear`."""
        found = self.on_tables
        if (
            not found.in_reach
            or not any(map(self._is_curved, self._parts(self.convex)))
            or self._flown is None
            or self._flown.violations[1] < GAP
        ):
            return found
        freedom = Anywhere(self._flown, 2 * _PRECISION)
        for last in successive(self._flown, freedom, _PRECISION / 2):
            found = Optimum(last.burns, last.before, last.outcome, freedom)
        return found

    @staticmethod
    def _parts(task: Task) -> list[Part]:
        return [part for _, part in task.parts()]

    @cached
    def alternatives(self) -> list[Free]:
        """Each combination of the guesses of the variables that have several."""
        searched = {
            ((member + offset) % len(self.task.members), variable.name): variable.guesses
            for member, part in self.task.parts()
            for offset, variable, _ in self._traces[part].variables  # type: ignore[union-attr]
            if len(variable.guesses) > 1
        }
        count = max(map(len, searched.values()), default=1)
        if math.prod(map(len, searched.values())) <= _MOST_ALTERNATIVES:
            return [dict(zip(searched, values)) for values in itertools.product(*searched.values())]
        rng = np.random.default_rng(0)
        orders = [np.resize(rng.permutation(guesses), max(count, _MOST_ALTERNATIVES)) for guesses in searched.values()]
        return [dict(zip(searched, values)) for values in np.transpose(orders).tolist()]

    @cached
    def point_tables(self) -> Tables:
        """The tables of every requirement at single moments, convex or not."""
        task = self.task.keeping(lambda _, part: not self.has_paths(part))
        return self.tables if self._parts(task) == self._parts(self.tables.task) and not task.worst else Tables(task)

    @property
    def target_tables(self) -> Tables | None:
        """The tables of the targets alone, if they are convex and hold at the window's end."""
        targets = self.tables.task.keeping(lambda _, part: part.role == "target")
        return Tables(targets) if self._parts(targets) and not self._stated.at_last_burn else None

    def _ends(self) -> Array:
        """Anomalies at which the targets might hold."""
        reference = self.task.reference
        if not self._stated.at_last_burn:
            return np.array([reference.last])
        grid = Places.across(reference, Boxes.of(self.task, [[]], reference.last))
        stride = max(4, math.ceil(len(grid) / _MOST_ENDS)) * math.sqrt(len(self.alternatives))
        ends = grid.anomalies[grid.thinned(round(stride))]
        return ends[ends > reference.first + 1e-6] if len(ends) > 1 else np.append(ends, reference.last)[:1]

    @cached
    def survey(self) -> list[Optimum]:
        """A rough optimum for each alternative and each end: the bottom of every valley first, cheapest first."""
        ends = self._ends()
        found = [
            optimum(self.point_tables.linearised(end, free), math.inf) for free in self.alternatives for end in ends
        ]
        costs = np.reshape([each.outcome.dual for each in found], (len(self.alternatives), len(ends)))
        padded = np.pad(costs, 1, constant_values=np.inf)
        neighbours = np.min([np.roll(padded, step, axis)[1:-1, 1:-1] for axis in (0, 1) for step in (1, -1)], axis=0)
        return [found[index] for index in np.lexsort((costs.ravel(), (costs > neighbours).ravel()))]

    def routes_from(self, burns: Burns) -> list[Route]:
        """The local optima of the whole relaxation that lie around some burns, best first."""
        # An optimum of the tables may lie so far outside them that it leaves no orbit.
        shrunk = (roughly(self.task, replace(burns, impulses=share * burns.impulses)) for share in (1, 0.3, 0.1, 0))
        if (start := next(filter(None, shrunk), None)) is None:
            return []

        def run(linear: Linearisation) -> Iterator[Iterate]:
            return successive(linear, Anywhere(linear, 5 * _PRECISION), _PRECISION)

        floor, straight, ends = self.convex_optimum.cost, run(start), []
        for last in straight:  # While it keeps close to the convex optimum, no detour can gain.
            ends = [last]
            if last.linear.values.cost > 1.008 * floor or (last.cost < 1.004 * floor and last.linear.violation < 2e-3):
                break
        if not (ends and ends[0].is_feasible and ends[0].cost < 1.004 * floor):
            ends = tournament([itertools.chain(ends, straight), *map(run, detours(start))], _ROUNDS)
        # Each pass of an obstacle can go either way. Try others from the best route, for as long as that pays.
        shuffle = np.random.default_rng(0)
        while ends and ends[0].cost > 1.01 * floor and not must_hurry():
            rivals = tournament(map(run, path_detours(ends[0].linear, shuffle)), _ROUNDS, to_beat=0.99 * ends[0].cost)
            if not (rivals and rivals[0].is_feasible and rivals[0].cost < 0.995 * ends[0].cost):
                break
            ends = [*rivals, *ends][:2]
        return [
            Route(
                each.burns,
                each.linear.values.cost,
                each.in_reach and each.linear.violation < 0.05,
                each.before,
                each.outcome.multipliers,
            )
            for each in ends
        ]

    @cached
    def equalities(self) -> int:
        """About how many conditions each member's burns must meet exactly."""
        linear = self.point_tables.linearised(self.task.reference.last, {})
        return (int(linear.equal.sum()) - len(linear.unknowns)) // len(self.task.members)

    @cached
    def is_whole_on_tables(self) -> bool:
        """Whether one member's linear tables hold every requirement: nothing but equalities at single moments."""
        traces = [trace for part, trace in self._traces.items() if part.imposed]
        plain = all(trace and trace.equal.all() and not trace.paths for trace in traces)
        promised = all(
            part.convex or len(self.alternatives) > 1 or self.is_convex(part) for part in self._parts(self.task)
        )
        return len(self.task.members) == 1 and plain and promised

    @cached
    def has_obstacles(self) -> bool:
        """Whether some path is not known to be convex."""
        return any(self.has_paths(part) and not self.is_convex(part) for part in self._parts(self.task))

    @cached
    def has_broken_paths(self) -> bool:
        """Whether the optimum on the tables breaks any path."""
        scans = Values(ModelFlight(self.task, self.on_tables.burns), rough=True).scans.values()
        return any((scan.least < 0.01 * scan.ranges).any() for scan in scans)

    @property
    def is_surveyed(self) -> bool:
        """Whether the optimum depends on a searched variable, or on when the last burn comes."""
        return self._stated.at_last_burn or len(self.alternatives) > 1

    @cached
    def routes(self) -> list[Route]:
        """Local optima of the whole relaxation, best first."""
        if self.is_surveyed:
            found = [route for each in self.survey[:3] for route in self.routes_from(each.burns)]
            return sorted(found, key=lambda each: (not each.feasible, each.cost))
        best = self.convex_optimum
        whole = self._parts(self.task) == self._parts(self.convex)
        if self.is_linear and not (self.task.worst and len(self.task.members) > 1):
            linear = None if whole else roughly(self.task, best.burns)
            if whole or (linear and linear.violation_of(lambda part: not self.is_convex(part)) < GAP):
                return [Route(best.burns, best.cost, best.in_reach, best.linear, best.outcome.multipliers)]
        return self.routes_from(best.burns)
