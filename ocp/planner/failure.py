"""What to say when a search finds nothing, though a plan may exist."""

import math

from models.truth.refusals import FlightError
from ocp import limits
from ocp.convex.any_count import significant
from ocp.convex.relaxation import parts_of
from ocp.convex.thrust import acceleration_of, under_continuous_thrust
from ocp.errors import NoPlanError
from ocp.evaluation.inspection import on_model
from ocp.flights.truth import TruthFlight
from ocp.planner.conflicts import COUNT
from ocp.planner.finishing import Result, flown
from ocp.planner.model import Model
from ocp.planner.request import Request
from ocp.planner.shortfalls import broken, shortfalls, what_was_asked
from ocp.refinement.correction import corrected
from ocp.statement import firing_room
from ocp.statement.environment import thruster_of
from ocp.text import counted, printable

_NEAR_THE_LIMIT = 0.9  # Of the most burns that we allow
_AMPLE_THRUST = 1.1  # Times what continuous thrust needs. A thruster this strong is not to blame.
_MOST_THRUST_FACTOR = 1e6
_THRUST_PRECISION = 1.02


def missed(nearest: Result | None, first_model: Model, last_model: Model, request: Request) -> Result | None:
    """Burns that the mean-element model accepts and the simulator does not, to be returned with the status "missed".

    They show by how much the real motion spoils the plan. None if the nearest result is no plan on the model either,
    or if no number of burns reaches the target on the last model, so that they only exploit the first one's errors.
    """
    if nearest is None or nearest.flies_too_low or not request.refine or not last_model.unlimited.on_tables.is_in_reach:
        return None
    tuning = first_model.tuning
    if corrected(nearest.predicted.values, on_model, tuning).is_feasible:
        return nearest
    if not first_model.task.reference.around.is_perturbed:
        return None
    without_forces = first_model.task.without_drift()
    predicted = corrected(on_model(without_forces, nearest.predicted.burns), on_model, tuning)
    if not predicted.is_feasible:
        return None
    return flown(without_forces, predicted.burns, nearest.predicted.source, request, tuning)


def _burns_needed(model: Model) -> float:
    """About how many burns a member makes with no limit on their number."""
    ideal = model.search.ideal
    if ideal is None:
        return 0
    by_size = [ideal.burns.greatest_total / member.rules.largest for member in model.relaxation.task.members]
    return max(significant(ideal.burns).greatest_count, *by_size)


def _why_not_flown(model: Model) -> list[str]:
    """A sentence on why the simulator refuses the search's best burns, if it does."""
    ideal = model.search.ideal
    burns = model.relaxation.on_tables.burns if ideal is None else ideal.burns
    try:
        TruthFlight(model.task, burns)
    except FlightError as error:
        return [f"The nearest attempt cannot be flown: {error}"]
    return []


def not_found(model: Model, count: int | None, nearest: Result | None, least_cost: float | None) -> NoPlanError:
    """The error for a search whose `nearest` result is not feasible.

    `least_cost` is given if branch and bound has shown the count to be too few, up to that cost.
    """
    task = model.task
    relaxation = model.relaxation
    attempt = on_model(relaxation.task, relaxation.on_tables.burns) if nearest is None else nearest.predicted.values
    miss_m, words = shortfalls(attempt)
    if nearest is not None and not words:  # The model accepts it, and the simulator does not.
        attempt = nearest.final
        miss_m, words = shortfalls(attempt)
    needed = _burns_needed(model)
    conflicts = [values.part.name for values in broken(attempt) if values.part.role != "target"]
    if count and needed > count:
        conflicts.append(COUNT)
    if miss_m is not None and not conflicts:
        conflicts = [part.name for part in parts_of(task) if not part.imposed or part.name in model.rule_names]
    conflicts = list(dict.fromkeys(conflicts))

    under = f" under {' and '.join(conflicts)}" if conflicts else ""
    sentences = [f"no plan was found{what_was_asked(task, count)}{under}; the search is local, so one may exist"]
    if count and least_cost is not None:
        constraints = list(dict.fromkeys(part.name for part in parts_of(task) if part.role == "constraint"))
        conflicts = [*constraints, COUNT]
        claim = f"{counted(count, 'burn')} cannot reach the target"
        if constraints:
            claim += f" under {' and '.join(constraints)}"
        sentences = [f"no plan: {claim}, as branch and bound shows on the linear model for up to {least_cost:.3g} m/s"]
    if not count and needed > _NEAR_THE_LIMIT * limits.BURNS:
        sentences.append(
            f"The limit of {limits.BURNS} burns for each deputy is in the way: about {needed:.0f} are needed"
        )
    if nearest is not None and nearest.answer is not None and not nearest.answer.converged:
        sentences.append(f"IPOPT ended with {nearest.answer.run.status}")
    if words:
        sentences.append(f"The nearest attempt {words}")
    if nearest is None:
        sentences += _why_not_flown(model)
    return NoPlanError(". ".join(sentences), tuple(conflicts), miss_m)


def with_thrust_advice(error: NoPlanError, model: Model) -> NoPlanError:
    """The error, with the thrust that the linear model needs if that is more than there is."""
    task = model.task
    unlimited = model.unlimited
    if all(acceleration_of(task, member) is None for member in task.members) or not unlimited.on_tables.is_in_reach:
        return error
    too_weak = 1 / _AMPLE_THRUST
    if under_continuous_thrust(unlimited, too_weak) is not None:
        return error
    strong_enough = _MOST_THRUST_FACTOR
    while strong_enough > _THRUST_PRECISION * too_weak:
        middle = math.sqrt(too_weak * strong_enough)
        if under_continuous_thrust(unlimited, middle) is None:
            too_weak = middle
        else:
            strong_enough = middle

    needs = []
    for member in task.members:
        thruster = thruster_of(task.reference.around.spacecraft.get(member.name))
        if thruster is not None:
            whose = f" for {printable(member.name)}" if len(task.members) > 1 else ""
            needs.append(f"about {strong_enough * thruster.force:.3g} N, against {thruster.force:.3g} N{whose}")
    message = f"{error}. Even firing all the time, the linear model needs a thrust of {'; '.join(needs)}"
    return NoPlanError(message, tuple(dict.fromkeys((*error.conflicts, firing_room.NAME))), error.miss_m)
