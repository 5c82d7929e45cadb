"""The proof of a plan: a cost that no plan with as many burns can beat on the linear model.

The bound for any number of burns is one already. Where the plan is not near that, branch and bound gives a higher one.
A plan's cost only says when that search may stop, and whether the linear model has been contradicted.
"""

import math
from collections.abc import Sequence

from ocp import history
from ocp.convex.candidate import raised_by
from ocp.convex.clarabel_program import ConeError
from ocp.convex.relaxation import parts_of
from ocp.deadline import OutOfTime
from ocp.ladder.sources import Proving
from ocp.planner.bound import NO_TIME, Bound, described
from ocp.planner.finishing import Result
from ocp.planner.model import Model
from ocp.planner.request import Request
from ocp.progress import doing
from ocp.text import counted

NOT_ASKED = Bound(None, "it was not asked for")
CONTRADICTED = Bound(None, "the plan costs less than the linear model allows, so that model does not hold here")


def _can_search(model: Model, request: Request) -> bool:
    if request.count is None or len(model.task.members) > 1 or model.why_no_proof is not None:
        return False
    return model.prover(request.refine).why_no_search(request.effort(model.tuning, to_the_limit=False)) is None


def proving(model: Model, request: Request) -> Proving | None:
    """Branch and bound as a seed source, if it covers the whole task."""
    if not _can_search(model, request):
        return None
    prover = model.prover(request.refine)
    if prover.left_out(with_zone=False):
        return None
    return Proving(prover, request.effort(model.tuning, to_the_limit=False))


def shown_too_few(model: Model, request: Request) -> float | None:
    """If branch and bound shows that no plan has so few burns, the cost up to which it has looked."""
    if not _can_search(model, request) or _count_to_prove(model, request) is None:
        return None
    search = model.prover(request.refine).search(request.count)
    search.run(math.inf, request.effort(model.tuning, to_the_limit=True).allows)
    return search.bound if search.is_out_of_reach else None


def proof_of(result: Result, any_count: Bound, model: Model, alone: Sequence[Model], request: Request) -> Bound:
    """For the deputies of a first `model`, in the unit of the cost. `alone` has a model of each with no others."""
    if request.prove is False:
        return NOT_ASKED
    try:  # The plan is in hand, and must not be lost for its proof.
        return _best_bound(result, any_count, model, alone, request)
    except OutOfTime:
        return NO_TIME
    except ConeError:
        return Bound(None, "a cone program could not be solved")


def _best_bound(result: Result, any_count: Bound, model: Model, alone: Sequence[Model], request: Request) -> Bound:
    tuning = model.tuning
    task = model.task
    cost = result.final.cost
    if _is_free_of_fuel(result, model):
        return Bound(0.0, "the plan takes no fuel")
    reason = model.why_no_proof
    if reason is not None:
        return Bound(None, reason)

    bounds = []
    if any_count.value is not None and not (task.worst and len(alone) > 1):
        for_any_count = Bound(any_count.value * min(task.weights or [1.0]), any_count.note)
        if for_any_count.stands(cost, tuning.false_proof):
            bounds.append(for_any_count)
    is_proved = any(cost <= raised_by(tuning.already_proved, bound.value or 0.0) for bound in bounds)
    if not is_proved and (not bounds or _search_could_add(model, request)):
        bounds.append(_by_search(result, model, alone, request))

    standing = [bound for bound in bounds if bound.value and bound.stands(cost, tuning.false_proof)]
    if standing:
        return max(standing, key=lambda bound: bound.value or 0.0)
    if bounds[-1].value is None:
        return bounds[-1]
    return CONTRADICTED if bounds[-1].value else Bound(None, "what it can cover takes no fuel")


def _is_free_of_fuel(result: Result, model: Model) -> bool:
    """Whether fuel is the cost, and a result makes no burn."""
    return model.is_on_fuel and not len(result.final.burns)


def _search_could_add(model: Model, request: Request) -> bool:
    """Whether a search would know more than the bound for any number of burns does."""
    return bool(request.prove) or _count_to_prove(model, request) is not None


def _count_to_prove(model: Model, request: Request) -> int | None:
    """The count for branch and bound, or None for any number.

    With many burns and no weights, the fixed work would hardly raise the bound, so it is spent only on request.
    """
    if request.count is None or request.prove or model.task.weights:
        return request.count
    return request.count if request.count <= model.tuning.most_proved else None


def _by_search(result: Result, model: Model, alone: Sequence[Model], request: Request) -> Bound:
    """The deputies' bounds together, each without whatever joins it to the others."""
    count = _count_to_prove(model, request)
    effort = request.effort(model.tuning, to_the_limit=True)
    left_out = {part.name for part in parts_of(model.task) if part.role == "constraint"}
    left_out -= {part.name for own in alone for part in parts_of(own.task)}
    values = []
    is_closed = True
    for member, own in enumerate(alone):
        prover = own.prover(request.refine)
        reason = prover.why_no_search(effort)
        if reason is not None:
            return Bound(None, reason)
        burns = result.final.burns.of_member(member)
        cost = result.final.cost if len(alone) == 1 else float(burns.weights @ burns.sizes)
        with_zone = bool(request.prove) and prover.has_zone
        with doing("proving"):
            search = prover.search(count, with_zone)
            search.run(cost, effort.allows)
        values.append(search.bound)
        is_closed &= search.is_closed
        left_out |= prover.left_out(with_zone)

    value = max(values) if model.task.worst else sum(values)
    history.note("proof", "branch and bound", count, value, None)
    note = described(model, "any number of burns" if count is None else f"at most {counted(count, 'burn')}", left_out)
    return Bound(value, note if is_closed else f"{note}; the search stopped before it had closed the gap")
