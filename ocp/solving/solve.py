"""Problem -> convex seed and bound -> IPOPT -> refinement against the truth -> Plan."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from models.formula import CASADI_LOCK
from models.truth.integrator import FlightError
from ocp import limits
from ocp.errors import InputError, NoPlanError
from ocp.graph.controls import Controls, Effort
from ocp.graph.interrupts import interruptible
from ocp.graph.point import Schedule, Schedules
from ocp.graph.trace import TooFewBurns, traced
from ocp.plans.assembly import assemble
from ocp.plans.plan import Plan
from ocp.seeding.seeder import Bound, Seeder
from ocp.solving.diagnosis import check_ends, check_first_coast, explain
from ocp.solving.fleet import Coupling, assign, best_assignment
from ocp.solving.guess import read_guess
from ocp.solving.inspection import Inspection
from ocp.solving.refine import refine
from ocp.solving.search import search, search_jointly
from ocp.solving.settle import measure
from ocp.statement.costs import SumOfSquares
from ocp.statement.problem import Problem
from ocp.statement.protocols import name_of
from ocp.statement.task import Task


@dataclass(frozen=True)
class _Optimum:
    """Results, best first, for each group of deputies that was solved together, and each deputy's target."""

    groups: list[tuple[Task, list[Inspection]]]
    slots: list[int]
    bound: Bound

    def failure(self) -> tuple[Task, list[Inspection]] | None:
        return next((group for group in self.groups if not (group[1] and group[1][0].is_met)), None)


def _optimum(task: Task, guesses: Mapping[str, Schedule], controls: Controls, choose_targets: bool = False) -> _Optimum:
    """The best burns on the mean-element model."""
    coupling, members = Coupling(task), task.members

    def seeder(index: int, slot: int) -> Seeder:
        seeds = Seeder(coupling.alone(index, replace(members[index], target=members[slot].target)))
        return Seeder(seeds.task.with_exact_burns()) if seeds.is_hurried() else seeds

    @cache
    def alone(index: int, slot: int) -> tuple[Task, list[Inspection], Bound]:
        seeds = seeder(index, slot)
        return seeds.task, search(seeds, guesses.get(members[index].name), controls), seeds.bound()

    def cost(index: int, slot: int) -> float:
        results = alone(index, slot)[1]
        return results[0].cost if results and results[0].is_met else math.inf

    slots, least = list(range(len(members))), None
    if choose_targets:
        values = [[seeder(index, slot).bound().value for slot in slots] for index in slots]
        bounds = np.array([[-math.inf if value is None else value for value in row] for row in values])
        slots = assign(0.995 * min(task.weights or [1]) * bounds, cost, task.worst)
        least = float(bounds[range(len(slots)), best_assignment(bounds, False)].sum())
    solved = []
    for pair in enumerate(slots):
        solved.append(alone(*pair))
        limits.check("deputies", len(members) * coupling.found, limits.COUPLED_DEPUTIES, "coupled deputies")
        if math.isinf(cost(*pair)):
            break
    bound = next((each[2] for each in solved if each[2].value is None), None)
    if bound is None:
        note = max((each[2].note for each in solved), key=len) + ", with each deputy on its own" * coupling.found
        total = sum(each[2].value or 0.0 for each in solved)
        bound = Bound(total if least is None or math.isinf(least) else least, note)
    optimum = _Optimum([each[:2] for each in solved], slots, bound)
    if not coupling.found or optimum.failure():
        return optimum
    joint = task.only(*(replace(member, target=members[slot].target) for member, slot in zip(members, slots)))
    if any(each[0].reference.exact_burns for each in solved):
        joint = joint.with_exact_burns()
    if not joint.minimises_fuel:
        bound = Bound(None, "the cost is not a sum of the burns' sizes")
    start = tuple(each[1][0].schedules[0] for each in solved)
    return _Optimum([(joint, search_jointly(joint, start, controls))], slots, bound)


def _solution(task: Task) -> Schedules | None:
    """Burns that meet a task on the model, if any are found."""
    optimum = _optimum(task, {}, Controls(effort=Effort(5e5)))
    return None if optimum.failure() else tuple(each for _, results in optimum.groups for each in results[0].schedules)


def _check_functions(task: Task) -> None:
    """Trace the user's functions once, so that a mistake in one is reported as such."""
    if not task.has_functions or len(task.members) > limits.COUPLED_DEPUTIES:
        return
    try:
        trace = traced(task, (task.count or 8,) * len(task.members))
    except TooFewBurns as error:
        raise InputError("burns.count", f"a function reads a burn or an entry that is not there ({error})") from error
    if trace.costs.numel() != len(task.members):
        raise InputError(name_of(task.cost), "a cost must be a single number; sum its parts")


def solve(problem: Problem, refining: bool, guess: Any = None, verbose: bool = False) -> Plan:
    """See `Problem.solve`."""
    with CASADI_LOCK, interruptible(), np.errstate(all="ignore"):
        task, controls = problem._task(), Controls(verbose=verbose)
        problem._require_targets()
        if isinstance(task.cost, SumOfSquares) and not (task.count or all(rules.fixed for rules in task.rules)):
            raise InputError("burns.count", "is needed: a sum of squares falls with every burn that is added")
        _check_functions(task)
        if not problem.assign:
            check_ends(task)
        check_first_coast(task)
        optimum = _optimum(task, read_guess(guess, task), controls, problem.assign and len(task.members) > 1)
        if failure := optimum.failure():
            raise explain(*failure, _solution)
        try:
            flown = [measure(group, results[0].schedules, True) for group, results in optimum.groups]
        except FlightError as error:
            raise NoPlanError(f"no plan: in the truth simulator, {error}") from None
        final = flown
        if refining:
            final = [refine(each, results[1:], controls) for each, (_, results) in zip(flown, optimum.groups)]
        return assemble(problem, final, flown if refining else None, optimum.slots, optimum.bound)
