"""Routes: local optima of the whole relaxation, with its obstacles and its other requirements that are not convex."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ocp.convex.any_count import BurnsAnywhere
from ocp.convex.candidate import Candidate, best_first, least_estimate, raised_by
from ocp.convex.detours import detours, path_detours
from ocp.convex.race import race
from ocp.convex.relaxation import Relaxation, parts_of
from ocp.convex.successive import successive
from ocp.convex.survey import Survey
from ocp.deadline import must_hurry
from ocp.evaluation.inspection import linearised
from ocp.evaluation.linearisation import Linearisation
from ocp.flights.burns import Burns


def routes_of(relaxation: Relaxation, survey: Survey) -> list[Candidate]:
    """The routes of a relaxation, best first."""
    if survey.is_needed:
        valleys = survey.optima[: relaxation.tuning.surveyed_routes]
        return best_first(route for valley in valleys for route in routes_from(valley.burns, relaxation))
    convex = relaxation.convex_optimum
    if _convex_optimum_serves(relaxation):
        return [convex.as_candidate(relaxation.task, "convex")]
    return routes_from(convex.burns, relaxation)


def _convex_optimum_serves(relaxation: Relaxation) -> bool:
    """Whether it meets the other requirements too, so that it is the one route."""
    task = relaxation.task
    if not relaxation.is_nearly_convex or (task.worst and len(task.members) > 1):
        return False
    if parts_of(task) == parts_of(relaxation.convex):
        return True
    flown = linearised(task, relaxation.convex_optimum.burns)
    if flown is None:
        return False
    return flown.linear.shortfall_of(lambda part: not relaxation.is_convex(part)) < relaxation.tuning.grid_gap


def routes_from(burns: Burns, relaxation: Relaxation) -> list[Candidate]:
    """The routes that lie around some burns, best first: straight on from them, or by a detour."""
    tuning = relaxation.tuning
    flown = linearised(relaxation.task, burns)
    if flown is None:
        return []
    start = flown.linear

    def run(linear: Linearisation) -> Iterator[Candidate]:
        freedom = BurnsAnywhere(linear, tuning.route_grid_gap)
        return successive(linear, freedom, "route", tuning.route_precision, tuning)

    fuel = relaxation.convex_optimum.fuel
    enough = raised_by(tuning.route_gain, fuel) if math.isfinite(fuel) else -math.inf
    routes = race(map(run, itertools.chain([start], detours(start))), tuning.route_heats, tuning, enough)

    # Each pass of an obstacle can go either way. Turn those of the best route, for as long as that pays.
    turning = np.random.default_rng(0)
    while routes:
        best = routes[0].noted("relaxation")
        if best.estimate <= enough or must_hurry():
            break
        to_beat = raised_by(-tuning.route_gain, least_estimate(routes))
        rivals = race(map(run, path_detours(best.values.linear, turning)), tuning.route_heats, tuning, enough, to_beat)
        if least_estimate(rivals) >= to_beat:
            break
        routes = best_first([*rivals, *routes])[: tuning.route_heats[-1].survivors]
    return routes
