"""Why there is no plan: a conflict that can be shown, or else what the search came to."""

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from models.formations import to_relative_elements
from models.formula import Array
from models.frames import eci_to_relative
from ocp import limits
from ocp.convex.bound import lower_bound
from ocp.convex.clarabel_program import ConeError
from ocp.convex.tables import optimum
from ocp.errors import NoPlanError
from ocp.evaluation.inspection import Inspection, on_model
from ocp.evaluation.pins import is_pinned
from ocp.evaluation.scan import Scan
from ocp.evaluation.values import PartValues, Values
from ocp.flights.burns import ARRIVAL, Burns, lengths
from ocp.flights.model import ModelFlight
from ocp.ladder.moves import Candidate
from ocp.planner.chain import Chain
from ocp.refinement.correction import corrected
from ocp.statement.burn_constraints import bounded_by
from ocp.statement.placements import Placement, chosen
from ocp.statement.problem import DEFAULT_NAME
from ocp.statement.task import Task
from ocp.text import counted, metres, printable

COUNT = "burns.count"
_ELEMENT_NAMES = ("a*da", "a*dlambda", "a*dex", "a*dey", "a*dix", "a*diy")
_LINEAR_ERROR = 1.05
_CLEARLY = 0.03  # Of the delta-v. A smaller shortfall may lie within what the linear model leaves out.
_OUT_OF_REACH = 1e3  # Times the delta-v that the target alone would take


def _amount(each: PartValues, value: float) -> str:
    return metres(value) if each.part.unit == "m" else f"{value:.4g} {each.part.unit}".rstrip()


def _names(task: Task, members: Array) -> str:
    return " and ".join(printable(task.members[member].name) for member in members)


def _unavoidable(chain: Chain) -> Iterator[NoPlanError]:
    """Paths that are broken where no burn can help: before the first may fire, or where an equality fixes the state."""
    relaxation, reference = chain.relaxation, chain.task.reference
    flown = corrected(on_model(relaxation.tables.task, relaxation.on_tables.burns), on_model)
    pins = [pin for pin in flown.linear.pins if flown.is_met and not (chain.task.at_last_burn and pin.cut == ARRIVAL)]
    values, coasting = (
        Values(ModelFlight(relaxation.task, flown.burns), rough=True),
        ModelFlight(relaxation.task, Burns.none(reference.last)),
    )
    for key, family in values.families.items():
        for number, (each, path) in enumerate(values.paths[key]):
            if path.moving or not path.imposed or any(chain.task.members[k].free_start for k in family.members[number]):
                continue
            members, (begin, end), name = family.members[number], family.spans[number], each.part.name
            whose = f" of {_names(chain.task, members)}" * (
                len(chain.task.members) > 1 or chain.task.members[0].name != DEFAULT_NAME
            )
            tolerance = values.scans[key].tolerances[number]
            rules = [chain.task.members[member].rules for member in members]
            until = min((low for own in rules for low, _ in own.intervals), default=reference.last)
            for last, room in (reference.first, 1), (until, 5):
                if begin <= last + 1e-9 and not (family.margins.reads_velocity and until <= reference.first):
                    least = Scan(family.only(number, coasting, (begin, max(begin, min(end, last)))), False).least[0]
                    if (least < -room * tolerance).any():
                        broken = _amount(each, -least.min())
                        if last == reference.first:
                            yield NoPlanError(
                                f"no plan: {name} conflicts with the start{whose}, which breaks it by {broken}",
                                (name, "start"),
                            )
                        timing = tuple(dict.fromkeys(part.name for member in members for part in chain.timing(member)))
                        reason = f"{_names(chain.task, members)} breaks it by {broken} before it may burn"
                        yield NoPlanError(
                            f"no plan: {name} conflicts with {' and '.join(timing)}: {reason}", (name, *timing)
                        )
            for pin in pins:
                if begin - 1e-8 <= pin.anomaly <= end + 1e-8 and is_pinned(family, number, pin, pins):
                    inputs = family.inputs(np.array([number]), np.array([pin.cut]), np.array([pin.anomaly]))
                    least = family.values(inputs)[0]
                    if (least < -tolerance).any():
                        broken = _amount(each, -least.min())
                        message = f"no plan: {name} conflicts with the {pin.name}{whose}, which breaks it by {broken}"
                        yield NoPlanError(message, (name, pin.name))


def _is_out_of_reach(chain: Chain, count: float) -> bool:
    """Whether the convex relaxation needs clearly more delta-v than the rules allow, or than any plan could use."""
    task, found = chain.task, chain.relaxation.convex_optimum
    allowed = 0.0
    for member in task.members:
        rules = member.rules
        most = min(
            count,
            len(rules.intervals) if rules.fixed and rules.gap else math.inf,
            1 + task.reference.end_time // (rules.gap or 1e-300),
        )
        allowed += min(rules.budget, rules.largest * most) * (math.sqrt(3) if task.by_components else 1)
    if any(part.role == "start" and not part.convex for _, part in task.parts()):
        return False
    if task.at_last_burn or (found.in_reach and (found.outcome.dual < allowed or not chain.relaxation.is_linear)):
        return False
    if not found.in_reach and not len(found.freedom.grid):
        return True
    if not found.in_reach and found.outcome.unmet < _CLEARLY:
        return False
    try:
        dearer = found if found.in_reach or found.freedom.capped else optimum(found.linear, 0.1, price=1e3)
    except ConeError:
        dearer = found
    return lower_bound(dearer) > min(
        _LINEAR_ERROR * allowed, math.inf if dearer.in_reach else _OUT_OF_REACH * found.linear.speed
    )


def _keeping(task: Task, names: list[str]) -> Chain:
    """The chain for a task with only some of its constraints."""
    task = task.keeping(lambda _, part: part.role == "target" or part.name in names)
    rules = [bounded_by((part.stated for part in member.requirements), task.reference) for member in task.members]
    return Chain(task.only(*(replace(member, rules=own) for member, own in zip(task.members, rules))))


def _heading(task: Task, count: int | None) -> str:
    alone = len(task.members) == 1 and task.members[0].name != DEFAULT_NAME
    return f" for {printable(task.members[0].name)}" * alone + (
        f" with at most {counted(count, 'burn')}" if count else ""
    )


def refuse_if_shown(chain: Chain, count: int | None) -> None:
    """Raise `NoPlanError` if no plan can exist, with the fewest constraints that are enough to show it."""
    most = count or math.inf
    if (
        any(chain.relaxation.has_paths(part) for _, part in chain.relaxation.task.parts())
        and chain.relaxation.has_broken_paths
    ):
        for error in _unavoidable(chain):
            raise error
    if not _is_out_of_reach(chain, most):
        return
    conflicts = list(dict.fromkeys(part.name for _, part in chain.task.parts() if part.role == "constraint"))
    for name in reversed(conflicts):
        if _is_out_of_reach(_keeping(chain.given, others := [other for other in conflicts if other != name]), most):
            conflicts = others
    if count and not _is_out_of_reach(_keeping(chain.given, conflicts), math.inf):
        conflicts.append(COUNT)
    under = f" under {' and '.join(conflicts)}" * bool(conflicts) + " together" * (len(conflicts) > 1)
    miss, words = shortfalls(on_model(chain.relaxation.task, chain.relaxation.convex_optimum.burns))
    message = (
        f"no plan{_heading(chain.task, count)}: the target cannot be reached{under}, as the convex relaxation shows"
    )
    raise NoPlanError(message + f". The nearest attempt {words}" * bool(words), tuple(conflicts), miss)


def _target_miss(attempt: Inspection, each: PartValues) -> tuple[float, str]:
    """The position miss on the model, and words for what is missed."""
    reference, target, burns = attempt.task.reference, each.part.stated, attempt.burns
    if not isinstance(target, Placement):
        return -attempt.margin(each), f"misses the target by {metres(-attempt.margin(each))}"
    body, (anchor, chief) = reference.body, reference.nominal(reference.time(burns.end))
    goal, state = reference.locate(chosen(target, burns.variables_of(each.member)), anchor, chief)
    own = attempt.flight.read("elements", np.array([each.member]), np.array([ARRIVAL]), np.array([burns.end]))[0]
    reached = reference.element_set.to_equinoctial(own, body)
    error = eci_to_relative(chief, reference.state_of(reached)) - eci_to_relative(chief, state)
    offsets = np.abs(to_relative_elements(anchor, reached, body) - to_relative_elements(anchor, goal, body))
    parts = ", ".join(
        f"{_ELEMENT_NAMES[k]} by {metres(offsets[k])}" for k in np.flatnonzero(offsets > 0.01 * offsets.max())
    )
    miss, speed = lengths(error.reshape(2, 3)).tolist()
    return miss, f"misses the target by {metres(miss)} and {speed:.3g} m/s ({parts})"


def _moment(attempt: Inspection, each: PartValues) -> str:
    """When a requirement is most broken, if it is about some moment."""
    found = [(attempt.margin(each), taken.anomalies[0]) for taken in each.taken if len(taken.anomalies) == 1][:1]
    for family, number in attempt.paths_of(each):
        scan = attempt.scans[family.margins, family.after_failure]
        own = scan.minima.paths == number
        found += zip(scan.minimum_values[own], scan.minima.anomalies[own])
    return f" at t = {attempt.task.reference.time(min(found)[1]):.0f} s" if found else ""


def _broken(attempt: Inspection) -> list[PartValues]:
    """The requirements that are not met, less any that the smallest correction would mend. The worst come first."""
    shares = {
        each: attempt.linear.violation_of(partial(operator.is_, each.part))
        for each in attempt.requirements()
        if not attempt.meets(each)
    }
    return [
        each for each in sorted(shares, key=lambda each: -shares[each]) if shares[each] >= 0.02 * max(shares.values())
    ]


def shortfalls(attempt: Inspection) -> tuple[float | None, str]:
    """The miss of the target, if any, and words for the requirements that are not met."""
    miss, words = None, {}
    for each in _broken(attempt):
        whose = f" for {_names(attempt.task, np.array([each.member]))}" * (len(attempt.task.members) > 1)
        if each.part.role == "target" and miss is None:
            miss, text = _target_miss(attempt, each)
            words["target"] = text + whose
        elif each.part.role != "target":
            name, amount = each.part.name, _amount(each, -attempt.margin(each))
            words.setdefault(name, f"breaks {printable(name)} by {amount}{whose}{_moment(attempt, each)}")
    return miss, " and ".join(words.values())


def not_found(chain: Chain, count: int | None, candidates: list[Candidate]) -> NoPlanError:
    """The error for a search that found nothing, though a plan may exist."""
    task, relaxation, routes, answer = chain.task, chain.relaxation, chain.ladder.routes, chain.last_answer
    attempt = (
        on_model(task, candidates[0].burns) if candidates else on_model(relaxation.task, relaxation.on_tables.burns)
    )
    miss, words = shortfalls(attempt)
    ideal = routes[0].burns if routes and routes[0].feasible else Burns.none(task.reference.last)
    needed = max(ideal.most, *(ideal.total / each.rules.largest for each in task.members))
    conflicts = list({each.part.name: 0 for each in _broken(attempt) if each.part.role != "target"})
    conflicts += [COUNT] * bool(count and needed > count and not (candidates and candidates[0].feasible))
    if miss is not None and not conflicts:
        conflicts = list({part.name: 0 for _, part in task.parts() if not part.imposed or part.name in chain.givers})
    under = f" under {' and '.join(conflicts)}" * bool(conflicts)
    sentences = [f"no plan was found{_heading(task, count)}{under}; the search is local, so one may exist"]
    if not count and needed > 0.9 * limits.BURNS:
        sentences.append(
            f"The limit of {limits.BURNS} burns for each deputy is in the way: about {needed:.0f} are needed"
        )
    if answer and not answer.converged:
        sentences.append(
            f"To first order the target can be reached, but IPOPT ended with {answer.run.status}. It needs smooth "
            "costs and constraints: write trajectory.absolute for an absolute value, and bound a trajectory.variable "
            "for a maximum"
        )
    sentences += [f"The nearest attempt {words}"] * bool(words)
    return NoPlanError(". ".join(sentences), tuple(conflicts), miss)
