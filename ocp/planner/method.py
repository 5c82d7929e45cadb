"""The method, for deputies that are solved together."""

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from models.formula import cached
from models.truth.integrator import FlightError
from ocp.deadline import OutOfTime, must_hurry
from ocp.errors import NoPlanError
from ocp.evaluation.inspection import Inspection, in_truth, on_model
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.flights.extremes import missing_floor
from ocp.flights.truth import TruthFlight
from ocp.ladder.reshaping import weighted
from ocp.planner.chain import Bound, Chain, Solution
from ocp.planner.diagnosis import not_found, refuse_if_shown
from ocp.planner.thrust import from_continuous_thrust, thrust_advice, within_thrust
from ocp.program.ipopt import Answer
from ocp.progress import doing
from ocp.refinement.correction import corrected
from ocp.statement.protocols import part_of
from ocp.statement.task import Task

_USUAL_RISE = 0.003  # A cost that refinement raises by more suggests that other burns would now do better.
_MOST_REPLANS = 3


@dataclass(frozen=True)
class Request:
    """What is asked of one solve. `ipopt` holds its options."""

    count: int | None
    refine: bool = True
    guess: Burns | None = None
    ipopt: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Result:
    """The final burns and the unrefined ones, both as the truth simulator flies them."""

    final: Inspection
    unrefined: Inspection
    model_cost: float
    bound: Bound
    answer: Answer | None


def plan(chain: Chain, request: Request) -> Result:
    """Tables, any-count optimum, ladder of counts, IPOPT, refinement. Raises `NoPlanError`."""
    if chain.is_delicate or chain.is_hurried(chain.relaxation.on_tables.burns):
        return plan(chain.with_physical_burns, request)
    chain.relaxation.check_declarations()
    refuse_if_shown(chain, request.count)
    candidates = chain.ladder.rung(request.count, request.guess)
    if candidates and candidates[0].feasible and chain.is_hurried(candidates[0].burns):
        return plan(chain.with_physical_burns, request)
    solution = next(chain.solutions(candidates, request.ipopt), None)
    if solution is None and candidates and chain.is_within_gauss_error(candidates[0]):
        return plan(chain.with_physical_burns, request)
    if solution is None:
        raise not_found(chain, request.count, candidates)
    flown = _flown(solution)
    final, solution = _refined(flown, solution, request) if flown and request.refine else (flown, solution)
    if (higher := _with_floor(chain.given, final)) is not None:
        return plan(Chain(higher), request)
    if flown is None or final is None:
        raise NoPlanError("no plan was found: in the truth simulator, the best attempt cannot be flown")
    return Result(final, flown, solution.inspection.cost, chain.bound, solution.answer)


def _flown(solution: Solution) -> Inspection | None:
    try:
        return in_truth(solution.inspection.task, solution.inspection.burns)
    except FlightError:
        return None


def _with_floor(task: Task, flown: Inspection | None) -> Task | None:
    flight = flown and flown.flight
    return with_floor(task, flight.lowest_altitudes if isinstance(flight, TruthFlight) else [-1.0] * len(task.members))


def with_floor(task: Task, lowest: Sequence[float]) -> Task | None:
    """The task with the default least altitude, if some `lowest` ones break it. Few do, so only then is it imposed."""
    floors = [missing_floor(task.reference, *each) for each in zip(task.members, lowest)]
    if not any(floors):
        return None
    added = [(part_of(floor, "constraint"),) if floor else () for floor in floors]
    return task.only(
        *(replace(member, requirements=member.requirements + more) for member, more in zip(task.members, added))
    )


def _refined(flown: Inspection, solution: Solution, request: Request) -> tuple[Inspection, Solution]:
    """Correct the burns in the truth simulator. If that fails or is dear, plan again on what the flight has shown."""
    with doing("refining"):
        best, expected, teacher, source = (
            corrected(flown, in_truth, solution.answer),
            solution.inspection.cost,
            flown,
            solution,
        )
        for replans in range(_MOST_REPLANS):
            if best.is_met and (
                best.cost <= expected + _USUAL_RISE * abs(expected)
                or (replans and best.cost < flown.cost)
                or must_hurry()
            ):
                break
            teacher = best if best.is_met else teacher
            assert isinstance(teacher.flight, TruthFlight)
            physical = teacher.task.with_physical_burns()
            chain = Chain((teacher.flight if not replans else teacher.flight.for_task(physical)).learnt())
            candidates = chain.ladder.rung(request.count, teacher.burns)
            for rank, rival in enumerate(itertools.islice(chain.solutions(candidates, request.ipopt), 3)):
                if best.is_met and rival.inspection.cost > best.cost - 1e-3 * abs(best.cost):
                    expected = max(expected, rival.inspection.cost) if not rank else expected
                    break
                if (again := _flown(rival)) is not None:
                    teacher, expected = (teacher, expected) if rank else (again, rival.inspection.cost)
                    if (trial := corrected(again, in_truth, rival.answer)).rank < best.rank:
                        best, source = trial, rival
    return best, replace(solution, answer=source.answer)


class Planner:
    """Plans for one group, for any count."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @cached
    def chain(self) -> Chain:
        """Further forces enter the tables as the drift that a coasting flight shows."""
        if self.task.reference.around.is_perturbed:
            with suppress(FlightError):
                return Chain(TruthFlight(self.task, Burns.none(self.task.reference.last)).learnt())
        return Chain(self.task)

    @cached
    def _thrusting(self) -> Chain:
        return within_thrust(self.chain)

    def _searched(self, request: Request) -> Result:
        try:
            return plan(self._thrusting, request)
        except NoPlanError:
            if self._thrusting is self.chain or (seed := from_continuous_thrust(self.chain, self._thrusting)) is None:
                raise
        return plan(self._thrusting, replace(request, guess=seed))

    def _guessed(self, request: Request) -> Result | None:
        """The guess itself, if it meets the task or very nearly."""
        if request.guess is None or not request.guess.impulses.any():
            return None
        task, burns = self.chain.task, weighted(self.task, request.guess)
        burns = burns.ended_for(task)
        with suppress(FlightError, TooFewBurns):
            fly = in_truth if request.refine else on_model
            if (found := corrected(fly(task, burns), fly)).is_met:
                final = found if request.refine else in_truth(task, found.burns)
                return None if _with_floor(task, final) else Result(final, final, found.cost, self.chain.bound, None)
        return None

    def plan(self, request: Request) -> Result:
        """The best that the method finds, and never worse than a feasible guess."""
        guessed = self._guessed(request)
        try:
            found = self._searched(request)
        except OutOfTime:
            if guessed is None:
                raise
            return guessed
        except NoPlanError as error:
            if guessed is None and (advice := thrust_advice(self.chain)):
                conflicts = tuple(dict.fromkeys((*error.conflicts, "thruster")))
                raise NoPlanError(f"{error}. {advice}", conflicts, error.miss_m) from None
            if guessed is None and request.refine and self.task.reference.around.is_perturbed:
                with suppress(NoPlanError):  # A plan that ignores the forces shows by how much they make it miss.
                    return plan(within_thrust(Chain(self.task)), request)
            if guessed is None:
                raise
            return guessed
        if guessed is None:
            return found
        ranks = [each.final.rank if request.refine else (False, each.model_cost) for each in (found, guessed)]
        return guessed if (False, ranks[1][1] + 1e-6 * abs(ranks[1][1])) < ranks[0] else found
