"""Finish a candidate: IPOPT on the paper's program, a flight in the truth simulator, and refinement."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from models.formula import cached
from models.truth.refusals import FlightError
from ocp import history
from ocp.convex.candidate import Candidate, best_first, raised_by
from ocp.evaluation.inspection import Inspection, in_truth, on_model
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns, Free
from ocp.flights.truth import TruthFlight
from ocp.ladder.fitting import weighted
from ocp.ladder.pruning import pruned, tidied
from ocp.planner.model import Model, with_altitude_limit
from ocp.planner.request import Request
from ocp.program.ipopt import Answer, solve_program
from ocp.program.program import Program
from ocp.progress import doing
from ocp.refinement.correction import corrected
from ocp.refinement.model_error import ModelError, model_error
from ocp.statement.task import Member, Task
from ocp.tuning import Tuning

_PHANTOM_M_S = 1e-9  # No thruster fires less, and it moves a low orbit by 0.02 mm a turn.


@dataclass(frozen=True, eq=False)
class Result:
    """Burns from the model to the simulator.

    `predicted` is on the model, and `unrefined` is the flight of those burns. `final` is the flight of the plan.
    `judged` is the one that must be feasible: `final`, or `predicted` if no refinement was asked for.
    """

    predicted: Candidate
    unrefined: Inspection
    final: Inspection
    judged: Candidate
    answer: Answer | None

    @property
    def flight(self) -> TruthFlight:
        """That of the plan."""
        assert isinstance(self.final.flight, TruthFlight)
        return self.final.flight

    @cached
    def flies_too_low(self) -> bool:
        """Whether it breaks the default least altitude, which is imposed only once a flight has."""
        return with_altitude_limit(self.final.task, self.flight.lowest_altitudes) is not None

    @property
    def is_feasible(self) -> bool:
        """Whether it may be returned as solved."""
        return self.judged.is_feasible and not self.flies_too_low

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Sorts feasible results by their cost, and then the rest by how nearly they are."""
        if self.is_feasible:
            return False, False, self.judged.with_price_of_burns
        return True, self.flies_too_low, self.judged.shortfall

    @cached
    def model_error(self) -> ModelError:
        """The share of the delta-v by which the model was wrong about the predicted burns."""
        return model_error(self.predicted.values, self.unrefined, self.answer)

    def restated(self, task: Task, held: Free) -> "Result":
        """The same flights for a task whose variables had been `held` at these values."""

        def again(values: Inspection) -> Inspection:
            flight = values.flight
            burns = replace(values.burns, free={**values.burns.free, **held})
            if isinstance(flight, TruthFlight):
                return Inspection(TruthFlight(task, burns, times=flight.times, flown=flight.deputies))
            return on_model(replace(values.task, members=_with_parts_of(task, values.task)), burns)

        predicted = Candidate.of(again(self.predicted.values), self.predicted.source)
        final = again(self.final)
        judged = predicted if self.judged is self.predicted else Candidate.of(final, self.judged.source)
        return Result(predicted, again(self.unrefined), final, judged, self.answer)

    def confirms_the_model(self, tuning: Tuning) -> bool:
        """Whether the flight agrees so well with the prediction that a better model would find nothing better."""
        if not self.is_feasible:
            return False
        # Along long paths, the miss at the end is one of many rows, and only the cost tells of them all.
        if not self.predicted.task.has_long_paths and self.model_error.size > tuning.model_error:
            return False
        if self.judged is self.predicted:
            return self.model_error.cost <= tuning.cost_error
        return abs(self.judged.cost - self.predicted.cost) <= tuning.cost_error * abs(self.predicted.cost)


def _with_parts_of(task: Task, model: Task) -> tuple[Member, ...]:
    """A task's members, with the drift that they have on some model."""
    return tuple(replace(member, drift=learnt.drift) for member, learnt in zip(task.members, model.members))


def finished(candidate: Candidate, model: Model, request: Request) -> Result | None:
    """The result that a candidate leads to. None if it cannot be flown."""
    tuning = model.tuning
    answer = None
    if candidate.is_correctable:
        candidate = _settled(candidate, model, request)
        answer = optimised(candidate, model, request)

    allowed = raised_by(tuning.cost_error, candidate.estimate)
    results = []
    for attempt in _attempts(candidate, answer, model):
        result = flown(model.task, attempt, candidate.source, request, tuning, answer)
        if result is None:
            continue
        results.append(result)
        if result.is_feasible and result.judged.cost <= allowed:
            break
    return min(results, key=lambda result: result.rank, default=None)


def _attempts(candidate: Candidate, answer: Answer | None, model: Model) -> Iterator[Burns]:
    """The burns to fly, each a fallback for the one before."""
    if answer is None or not answer.converged:
        choices = [candidate.burns]
    else:
        choices = [weighted(model.task, answer.burns)]
        if candidate.has_planes:  # IPOPT sees a path only at its nodes, and may slip between them.
            choices.append(candidate.burns)
    for burns in choices:
        tidy = tidied(model.task, burns, model.tuning)
        yield tidy
        if tidy is not burns:  # Burns that look spare on the model may be needed after all.
            yield burns


def _settled(candidate: Candidate, model: Model, request: Request) -> Candidate:
    """The candidate without spare burns, and at the end of its descent, since IPOPT holds a path at fixed nodes."""
    search = model.search
    candidate = pruned(candidate, search, has_count=request.count is not None)
    if not candidate.has_planes or candidate.burns.greatest_count > model.tuning.few_burns:
        return candidate
    further = search.moves.descended([candidate.burns], candidate.source, precision=model.tuning.final_precision)
    return best_first([candidate, *further])[0]


def optimised(candidate: Candidate, model: Model, request: Request) -> Answer | None:
    """IPOPT's answer from a candidate. None if it has no burns, or a long train of them."""
    if not 0 < candidate.burns.greatest_count <= model.tuning.long_train:
        return None
    with doing("IPOPT"):
        program = Program(model.task, candidate.burns, candidate.planes)
        answer = solve_program(program, request.ipopt, model.tuning)
    history.note("IPOPT", answer.run.status, len(answer.burns), answer.point.linear.values.cost, None)
    return answer


def flown(
    task: Task, burns: Burns, source: str, request: Request, tuning: Tuning, answer: Answer | None = None
) -> Result | None:
    """Burns flown in the simulator, and corrected there or on the model. None if they cannot be flown."""
    slopes_from = answer if answer and answer.converged and len(answer.burns) == len(burns) else None
    try:
        predicted = on_model(task, burns)
        if not request.refine:
            predicted = _without_phantoms(corrected(predicted, on_model, tuning, slopes_from), tuning)
        if not math.isfinite(predicted.cost):
            return None
        unrefined = in_truth(task, predicted.burns)
    except (FlightError, TooFewBurns):
        history.note("flight", source, len(burns), None, math.inf)
        return None
    prediction = Candidate.of(predicted, source)
    first_flight = Candidate.of(unrefined, source).noted("flight")
    result = Result(prediction, unrefined, unrefined, prediction, answer)
    if not request.refine and prediction.is_feasible:
        return result

    # Burns that the model cannot make feasible may still hold in the simulator.
    with doing("refining"):
        final = _without_phantoms(corrected(unrefined, in_truth, tuning, slopes_from), tuning)
    if not request.refine and not final.is_feasible:
        return result
    judged = first_flight if final is unrefined else Candidate.of(final, source).noted("refinement")
    return replace(result, final=final, judged=judged)


def _without_phantoms(current: Inspection, tuning: Tuning) -> Inspection:
    """The burns without any that a correction has left too small to fire, if they are as feasible without."""
    task = current.task
    is_real = current.burns.sizes >= _PHANTOM_M_S
    if task.at_last_burn:
        is_real[-1:] = True  # It sets when the target holds.
    if is_real.all():
        return current
    fly = in_truth if isinstance(current.flight, TruthFlight) else on_model
    try:
        fewer = corrected(fly(task, weighted(task, current.burns.take(is_real))), fly, tuning)
    except TooFewBurns:
        return current
    return _without_phantoms(fewer, tuning) if fewer.violation <= max(current.violation, 1) else current
