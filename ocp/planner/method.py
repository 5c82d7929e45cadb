"""The method, for deputies that are solved together.

try the guess, and coasting
choose any variables that set a moment, and plan with them held
repeat:
    on the model: relax, seed, descend; then finish the candidates in order, until none that is left could win
    stop if the flight of the best confirms the model
    improve the model by that flight
"""

import itertools
import math
from contextlib import suppress
from dataclasses import dataclass, replace

from ocp import history
from ocp.convex.candidate import raised_by
from ocp.convex.relaxation import parts_of
from ocp.deadline import OutOfTime, must_hurry
from ocp.errors import NoPlanError
from ocp.evaluation.recognition import any_trace
from ocp.flights.burns import Burns
from ocp.ladder.ladder import candidates_of
from ocp.ladder.transfers import is_large_transfer
from ocp.planner.bound import NO_TIME, Bound, bound_of
from ocp.planner.conflicts import conflict_in
from ocp.planner.failure import missed, not_found
from ocp.planner.finishing import Result, finished
from ocp.planner.first_tries import coasting, guessed, is_unbeatable
from ocp.planner.held import Choice, Held, best_choices, holding, variables_to_hold
from ocp.planner.incumbent import Incumbent
from ocp.planner.model import Model, with_coasting_drift
from ocp.planner.own_shadows import with_own_shadows
from ocp.planner.proof import proving, shown_too_few
from ocp.planner.request import Request
from ocp.statement.costs import SumOfNorms
from ocp.statement.protocols import part_of


@dataclass(frozen=True, eq=False)
class Solution:
    """The result for one group of deputies, and its bound."""

    result: Result
    bound: Bound


def plan(first_model: Model, request: Request) -> Solution:
    """The cheapest burns that are found. Raises `NoPlanError` if there are none, and `OutOfTime`."""
    incumbent = Incumbent()
    history.begin_round(0)
    incumbent.offer(guessed(first_model, request))
    try:
        last_model = _search(first_model, request, incumbent)
        result = incumbent.result
        if not incumbent.is_feasible:
            result = missed(result, first_model, last_model, request)
        if result is None:
            raise not_found(last_model, request.count, incumbent.result, shown_too_few(first_model, request))
        return Solution(result, bound_of(_model_for_the_bound(first_model, last_model)))
    except OutOfTime:
        if incumbent.result is None or not incumbent.is_feasible:
            raise
        return Solution(incumbent.result, NO_TIME)


def _search(model: Model, request: Request, incumbent: Incumbent) -> Model:
    """The outer loop. It offers all that it finds to the incumbent, and returns the last model that it planned on."""
    tuning = model.tuning
    model.relaxation.check_declarations()
    incumbent.offer(coasting(model, request))
    if is_unbeatable(incumbent.result, model):
        return model
    is_large = is_large_transfer(model.task, model.unlimited.on_tables.linear.values)
    conflict = None if incumbent.is_feasible or is_large else conflict_in(model, request.count)
    if conflict is not None:
        raise conflict

    guesses = [] if request.guess is None else [request.guess]
    variables = variables_to_hold(model)
    if variables:
        plans, is_settled = _with_held_variables(model, variables, request, incumbent)
        guesses += plans
        if is_settled:
            return model

    if is_large:
        model = model.for_a_large_transfer()
    for number in range(1, tuning.rounds + 1):
        history.begin_round(number)
        result = _cheapest(model, request, guesses, incumbent)
        if number == tuning.rounds or not _calls_for_a_better_model(result, model, incumbent):
            break
        improved = model.improved_by(None if result is None else result.flight, learn=request.refine)
        if improved is None:
            break
        model = improved
        incumbent.doubt_the_model()
        guesses = [result.final.burns] if result else guesses
    return model


def _with_held_variables(
    model: Model, variables: list[Held], request: Request, incumbent: Incumbent
) -> tuple[list[Burns], bool]:
    """The burns for the best few choices of some variables, and whether a search with them free could add nothing."""
    choices = best_choices(model, variables, request.count, penalised=False)
    plans = _plans_for(choices, model, request, incumbent)
    if not choices:
        return plans, False
    enough = raised_by(model.tuning.rival_choice, choices[0].merit) if model.is_on_fuel else -math.inf
    if request.count is None and _relaxation_is_whole(model):
        enough = math.inf

    def is_settled() -> bool:
        best = incumbent.result
        return best is not None and best.final.burns in plans and best.judged.cost <= enough

    if not is_settled() and model.is_on_fuel and not must_hurry():
        plans += _plans_for(best_choices(model, variables, request.count, penalised=True), model, request, incumbent)
    return plans, is_settled() and request.guess is None


def _plans_for(choices: list[Choice], model: Model, request: Request, incumbent: Incumbent) -> list[Burns]:
    """The burns for each choice, or its nearest attempt. Those that hold are offered to the incumbent."""
    found = []
    for choice in choices:
        task = holding(model.stated, choice.values)
        if all(any_trace(task, index, part).is_constant for index, part in task.parts() if part.role == "cost"):
            task = task.only(*(replace(member, cost=part_of(SumOfNorms(), "cost")) for member in task.members))
        of_this_choice = Incumbent()
        with suppress(NoPlanError):
            _search(Model(task, model.tuning), replace(request, guess=None, prove=False), of_this_choice)
        if of_this_choice.result is not None:
            result = of_this_choice.result.restated(model.task, choice.values)
            found.append(result.final.burns)
            if of_this_choice.is_feasible:
                incumbent.offer(result)
    return found


def _relaxation_is_whole(model: Model) -> bool:
    """Whether the any-count optimum, which chose the held variables, saw every requirement."""
    relaxation = model.unlimited
    imposed = [part for part in parts_of(model.task) if part.role != "cost" and part.imposed]
    unseen_paths = [part for part in imposed if relaxation.has_paths(part) and not relaxation.traces[part].variables]
    return not unseen_paths and all(part in relaxation.traces or part.name in model.rule_names for part in imposed)


def _cheapest(model: Model, request: Request, guesses: list[Burns], incumbent: Incumbent) -> Result | None:
    """The best result on one model, or the nearest to feasible. None if no candidate could be flown."""
    tuning = model.tuning
    of_this_round = Incumbent()
    to_beat = math.inf
    rung = model.ladder.rung(request.count, guesses, proving(model, request))
    for candidate in itertools.islice(candidates_of(rung), tuning.most_finished):
        is_hopeless = not candidate.is_correctable and of_this_round.result is not None
        if is_hopeless or (of_this_round.is_feasible and candidate.estimate >= to_beat):
            break
        result = finished(candidate, model, request)
        incumbent.offer(result)
        of_this_round.offer(result)
        if result is None or result.flies_too_low:
            break
        if result.is_feasible:
            if rung.is_enough(candidate):
                break
            to_beat = min(to_beat, raised_by(-tuning.tie, result.predicted.cost))
    return of_this_round.result


def _calls_for_a_better_model(result: Result | None, model: Model, incumbent: Incumbent) -> bool:
    """Whether a round's flight shows a fault of the model that may hide a better plan."""
    tuning = model.tuning
    if incumbent.is_feasible and must_hurry():
        return False
    if result is None or result.flies_too_low:
        return True
    if with_own_shadows(model.stated, result.flight) is not model.stated:
        return True
    if result.is_feasible:
        return not result.confirms_the_model(tuning)
    return result.predicted.shortfall <= tuning.explained_miss * result.model_error.size


def _model_for_the_bound(first: Model, last: Model) -> Model:
    """The best model that owes nothing to a plan: it takes its drift from a coasting flight."""
    if last.stated.reference is first.stated.reference:
        return first
    # The rules follow the deputies' own shadows.
    members = (replace(old, rules=new.rules) for old, new in zip(first.stated.members, last.stated.members))
    task = replace(first.stated, reference=last.stated.reference, members=tuple(members))
    return Model(with_coasting_drift(task), first.tuning)
