"""What each number of a problem costs: the derivative of the Lagrangian at the optimum (the envelope theorem).

The burns and multipliers are held, and the number is changed a little. No problem is solved again.
"""

import copy
import math
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.errors import InputError, NoPlanError
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.planes import Planes
from ocp.evaluation.values import Values
from ocp.files.key_paths import assign, numbers_in
from ocp.files.scenario import problem_from
from ocp.files.scenario_writer import scenario_of, with_functions
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes
from ocp.flights.model import ModelFlight
from ocp.ladder.moves import Moves
from ocp.planner.held import Held, holding, variables_to_hold
from ocp.planner.model import Model
from ocp.planner.resuming import burns_for, groups_of, on_best_model, slots_of, task_for
from ocp.planner.solve import working
from ocp.plans.record import Record
from ocp.program.ipopt import Answer, solve_program
from ocp.program.program import Program
from ocp.progress import checkpoint
from ocp.statement.problem import Statement, task_of
from ocp.statement.task import Task
from ocp.tuning import TUNING

_TABLES = ("start", "target", "deputies", "window", "constraints", "chief_burns", "cost", "drag", "parameters")
_STEP = 1e-5  # Of the number
# By unit, the least step that stands well clear of rounding
_LEAST_STEPS = {"_km_s": 1e-9, "_mm_s": 1e-3, "_m_s": 1e-6, "_km": 1e-6, "_m": 1e-3, "_s": 1e-3, "_deg": 1e-6}
_AT_EDGE_RAD = 1e-3
_AT_AN_END = 1e-3  # Of a free time's range
_PRECISE = {"tol": 1e-6, "constr_viol_tol": 1e-6, "acceptable_tol": 1e-3}


def _carried(planes: Planes, before: Family, after: Family, shifts: Array) -> Planes:
    """Planes whose nodes have gone with the burns and the ends of spans that they lie at."""
    nodes, stretch = planes.nodes.moved(shifts), (after.spans - before.spans)[planes.nodes.paths]
    edges = (
        np.where(nodes.slides & (nodes.anomalies > nodes.cuts + 1e-6), 1, -1)
        if after.after_failure
        else nodes.span_edges
    )
    moves = stretch[np.arange(len(nodes)), edges] * (edges >= 0)
    return replace(
        planes,
        nodes=replace(nodes, anomalies=nodes.anomalies + moves, cuts=nodes.cuts + moves * (not after.after_failure)),
    )


def _solved_again(task: Task, burns: Burns) -> Answer:
    """IPOPT's answer from a plan's burns, to a tolerance that makes its multipliers good."""
    task = Model(task, TUNING).task
    for candidate in Moves(task, TUNING).descended([burns], "plan", precision=TUNING.final_precision):
        answer = solve_program(Program(task, candidate.burns, candidate.planes), _PRECISE, TUNING)
        if answer.converged:
            return answer
    raise NoPlanError("there are no sensitivities: IPOPT does not converge from this plan")


def _moments_to_hold(task: Task) -> list[Held]:
    """A burn often fires at a free time itself. That is a corner, at which IPOPT does not converge."""
    model = Model(task, TUNING)
    return variables_to_hold(model) if model.is_on_fuel else []


class _Optimum:
    """One group's burns and multipliers, from IPOPT."""

    def __init__(self, plan: Record, whole: Task, group: list[int]) -> None:
        self._plan, self._group = plan, group
        task = task_for(plan, whole, group)
        self._flown = burns = burns_for(plan, task)
        self._held = _moments_to_hold(task)
        answer = _solved_again(self._with_moments_held(on_best_model(task, burns)), burns)
        self._linear = linear = answer.point.linear
        multipliers, weights = answer.multipliers[: len(linear.rows)], answer.cost_weights
        self._multipliers = multipliers * (linear.equal | (multipliers > linear.rows.values / linear.speed))
        self._weights, self.cost = weights, linear.values.cost
        self._total = weights.sum() if task.worst else 1.0

    def _with_moments_held(self, task: Task) -> Task:
        """The task with the plan's free times as numbers. One at an end of its range goes with that end."""
        choice = {}
        for old, new in zip(self._held, _moments_to_hold(task) if self._held else ()):
            value = self._flown.free[old.member, old.name]
            near = _AT_AN_END * (old.upper - old.lower)
            if value < old.lower + near:
                value += new.lower - old.lower
            elif value > old.upper - near:
                value += new.upper - old.upper
            choice[old.member, old.name] = value
        return holding(task, choice) if choice else task

    def _moved(self, task: Task) -> Burns:
        """The burns, of which those at the edge of where they may be go with that edge."""
        old, burns, last = self._linear.boxes, self._linear.burns, task.reference.last
        burns = burns if task.at_last_burn else replace(burns, end=last)
        new = Boxes.of(task, Values(ModelFlight(task, burns)).fences, last)
        own = old.nearest(burns.owners, burns.anomalies)
        if not len(burns):
            return burns
        box, reach = new.nearest(burns.owners, (old.low + old.high)[own] / 2), _AT_EDGE_RAD * self._linear.angle
        shifts = np.where(burns.anomalies < old.low[own] + reach, new.low[box] - old.low[own], 0)
        shifts = np.where(burns.anomalies > old.high[own] - reach, new.high[box] - old.high[own], shifts)
        burns = replace(burns, anomalies=burns.anomalies + shifts)
        return burns.ended_for(task)

    def lagrangian(self, whole: Task) -> float:
        """For a task that differs a little from the one that was solved, in the cost's unit."""
        old, task = self._linear, task_for(self._plan, whole, self._group)
        flown = self._flown if task.at_last_burn else replace(self._flown, end=task.reference.last)
        task = on_best_model(task, replace(flown, anomalies=np.minimum(flown.anomalies, flown.end)))
        task = Model(self._with_moments_held(task), TUNING).task
        burns, auxiliary = self._moved(task), dict(zip(old.unknowns.keys, old.unknowns.values))
        values = Values(ModelFlight(task, burns), smoothing=old.values.smoothing, auxiliary=auxiliary)
        if len(values.families) != len(old.values.families):
            raise InputError("", "the change has split a family of paths")
        planes = {
            key: _carried(old.planes[was], old.values.families[was], family, burns.anomalies - old.burns.anomalies)
            for was, (key, family) in zip(old.values.families, values.families.items())
            if was in old.planes
        }
        following = {key: np.ones(len(each), dtype=bool) for key, each in planes.items()}
        new = Linearisation(values, planes, fixed=True, scaling=old.scaling, following=following)
        return (
            float(self._weights @ new.costs.values - self._multipliers @ new.rows.values)
            / old.scaling.cost
            / self._total
        )


class _Study:
    def __init__(self, plan: Record) -> None:
        self._plan, self._scenario, self._slots = plan, scenario_of(plan.problem), slots_of(plan)
        self.task = self._task_with({})
        groups = [(group, _Optimum(plan, self.task, group)) for group in groups_of(self.task)]
        self._groups = [max(groups, key=lambda each: each[1].cost)] if self.task.worst else groups

    def _task_with(self, settings: dict[str, float]) -> Task:
        scenario = copy.deepcopy(self._scenario)
        for key, value in settings.items():
            assign(scenario, key, value)
        return task_of(with_functions(problem_from(scenario, None, Statement), self._plan.problem))

    def numbers(self) -> Iterator[tuple[str, float]]:
        """Those that are stated, and the window in seconds."""
        yield from numbers_in({name: self._scenario[name] for name in _TABLES if name in self._scenario})
        if not any(name.startswith("duration") for name in self._scenario.get("window", ())):
            yield "window.duration_s", self.task.reference.end_time

    def _affected(self, key: str) -> list[_Optimum]:
        if not (own := re.match(r"deputies\[(\d+)\]\.(\w+)", key)):
            return [optimum for _, optimum in self._groups]
        index = int(own[1]) - 1
        index = self._slots.index(index) if own[2] == "target" else index
        return [optimum for group, optimum in self._groups if index in group]

    def slope(self, key: str, value: float) -> float | None:
        """By a central difference, or by one side where the other is not a valid problem."""
        name = key.rpartition(".")[2].partition("[")[0]
        least = next((step for unit, step in _LEAST_STEPS.items() if name.endswith(unit)), 0 if value else 1e-8)
        step, found = max(_STEP * abs(value), least), dict[int, float]()
        for side in 1, -1, 0:
            checkpoint()
            with suppress(InputError):
                if len(found) < 2:
                    task = self._task_with({key: value + side * step})
                    found[side] = math.fsum(each.lagrangian(task) for each in self._affected(key))
        if len(found) < 2:
            return None
        return (found[max(found)] - found[min(found)]) / (step * (max(found) - min(found))) + 0.0


def sensitivities(plan: Record) -> dict[str, float]:
    """See `Plan.sensitivities`."""
    with working("sensitivities"):
        study = _Study(plan)
        return {key: slope for key, value in study.numbers() if (slope := study.slope(key, value)) is not None}
