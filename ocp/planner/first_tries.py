"""Plans that take no search: the user's guess, and coasting."""

import numpy as np

from ocp.flights.burns import Burns
from ocp.flights.model import chief_arc, units
from ocp.ladder.fitting import weighted
from ocp.planner.finishing import Result, flown
from ocp.planner.model import Model
from ocp.planner.request import Request
from ocp.statement.task import Task


def guessed(model: Model, request: Request) -> Result | None:
    """The guess as it is, but for a correction. None if there is none, or if it gives only firing points."""
    if request.guess is None or not request.guess.impulses.any():
        return None
    burns = weighted(model.task, request.guess).ended_for(model.task)
    return _if_feasible(flown(model.task, burns, "guess", request, model.tuning))


def coasting(model: Model, request: Request) -> Result | None:
    """No burns at all, if that is feasible. It is flown unless the tables rule it out by more than they could err."""
    tables = model.unlimited.on_tables
    if (
        tables.primer.outcome.dual
        > model.tuning.coasting_doubt * _relative_speed(model.task) + tables.linear.least_speed
    ):
        return None
    if model.search.moves.fewest:
        return None
    coast = Burns.none(model.task.reference.last, tables.burns.free).ended_for(model.task)
    return _if_feasible(flown(model.task, coast, "coasting", request, model.tuning))


def _if_feasible(result: Result | None) -> Result | None:
    return result if result is not None and result.is_feasible else None


def _relative_speed(task: Task) -> float:
    """About the delta-v that would take a deputy from the chief's orbit to its start, for the farthest of them."""
    offsets = np.array([member.arc for member in task.members]) - chief_arc(task.reference)
    _, to_constants = units(task.reference)
    return float(np.linalg.norm(offsets @ to_constants.T, axis=1).max())


def is_unbeatable(result: Result | None, model: Model) -> bool:
    """Whether a result takes no fuel, where fuel is the cost."""
    return result is not None and model.fuel is not None and not len(result.final.burns)
