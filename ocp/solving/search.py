"""The search for the best burns on the mean-element model: cheap seeds first, more only while they might pay."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress

from ocp import limits
from ocp.graph.controls import Controls
from ocp.graph.point import Schedule, Schedules
from ocp.graph.trace import TooFewBurns
from ocp.seeding.convex import Convex
from ocp.seeding.detours import detours
from ocp.seeding.linear import Linear
from ocp.seeding.seeder import Seeder, fitted
from ocp.seeding.shaping import padded
from ocp.solving.inspection import Inspection
from ocp.solving.polish import polish, pruned
from ocp.solving.settle import measure, rank, settle
from ocp.statement.task import Task

_NEAR_BOUND = 1.002
_RIVAL = 1.03  # A screened seed this near the cheapest may overtake it on the nonlinear model.
_RIVAL_ROUTE = 1.3


class Attempts:
    """Polished seeds, best first."""

    def __init__(self, task: Task, controls: Controls) -> None:
        self.task, self._controls = task, controls.afresh()
        self.results: list[Inspection] = []

    def run(self, seeds: Iterable[Schedules]) -> None:
        """Polish seeds and keep the results."""
        for seed in seeds:
            if not self._controls.effort.has(1.0 if math.isinf(self.cost) else 0.3):
                break
            self.results += filter(None, [polish(self.task, seed, self._controls)])
            self.results.sort(key=rank)

    def run_single(self, seeds: Iterable[Schedule]) -> None:
        """The same for a task with one member."""
        self.run((seed,) for seed in seeds)

    @property
    def cost(self) -> float:
        """The least cost that meets the task."""
        return self.results[0].cost if self.results and self.results[0].is_met else math.inf

    def finish(self) -> list[Inspection]:
        """All results. The first has no spare burns, and the fewest burns among those of its cost."""
        if math.isfinite(self.cost):
            tied = [each for each in self.results if each.is_met and each.cost <= self.cost + 1e-6 * abs(self.cost)]
            best = min(tied, key=lambda each: sum(each.trace.counts))
            self.results.remove(best)
            self.results.insert(0, pruned(best, settle, self._controls))
        return self.results


def _first_look(linear: Linear, start: Schedules) -> Inspection | None:
    """Inspect a start, with as many empty burns as the user's functions need."""
    for spare in range(8):
        with suppress(TooFewBurns):
            burns = tuple(padded(linear, k, each, len(each) + spare) if spare else each for k, each in enumerate(start))
            return measure(linear.task, burns, False)
    return None


def _is_clear(inspection: Inspection) -> bool:
    return all(inspection.excess_of(each) <= 1 for each in inspection.trace.requirements if each.paths)


def _needs_detours(linear: Linear) -> bool:
    return any(each.paths or not linear.is_convex(each) for each in linear.trace.requirements)


def _is_hopeless(task: Task, convex: Convex) -> bool:
    """Whether even the convex optimum needs clearly more delta-v than the limits or the orbit allow."""
    rules, reference = task.rules[0], task.reference
    allowed = min(rules.budget, rules.largest * (task.count or limits.BURNS))
    orbital_speed = reference.mean_motion * reference.elements[0]
    return convex.cost > min(1.05 * allowed * (math.sqrt(3) if convex.linear.by_components else 1), orbital_speed)


def _try_screened(attempts: Attempts, seeder: Seeder, thorough: bool) -> None:
    """The cheapest few-burn optima of the linear model, and dearer ones while nothing has worked."""
    cheapest = None
    for index, (cost, seed) in enumerate(itertools.islice(seeder.screened(), 8)):
        cheapest = cheapest or cost
        rival = index < 4 and (cost <= _RIVAL * cheapest or thorough)
        if not rival and (math.isfinite(attempts.cost) or cost > 30 * cheapest):
            break
        attempts.run_single([seed])


def _try_around(attempts: Attempts, seeder: Seeder, routes: list[Schedule]) -> None:
    """For an optimum that breaks a path constraint: detours, then any few-burn seeds that happen to be clear."""
    task, end = seeder.task, seeder.optima[0].linear.end
    cramped = not all(map(seeder.fits, routes[:1]))
    for index, route in enumerate(routes):
        rival = index < (4 if cramped else 2) and route.sizes.sum() < _RIVAL_ROUTE * routes[0].sizes.sum()
        if rival or (math.isinf(attempts.cost) and index < 4):
            attempts.run_single([seeder.fit(route, end)])
    if cramped or math.isinf(attempts.cost) or not (task.minimises_fuel and task.evenly_weighted):
        for seeds in (seed for _, seed in seeder.screened()), seeder.scattered():
            with suppress(TooFewBurns):
                clear = (seed for seed in seeds if _is_clear(measure(task, (seed,), False)))
                attempts.run_single(itertools.islice(clear, 2))
    if routes and (math.isinf(attempts.cost) or not task.minimises_fuel):
        attempts.run_single(seeder.enlarged(routes[0]))
    if math.isinf(attempts.cost):
        attempts.run_single([seeder.fit(seeder.optima[0].schedule, end)])


def search(seeder: Seeder, guess: Schedule | None, controls: Controls) -> list[Inspection]:
    """Results for one deputy, best first."""
    task, convex = seeder.task, seeder.optima[0]
    attempts, base, end = Attempts(task, controls), convex.schedule, convex.linear.end
    if guess is not None:
        attempts.run_single([seeder.completed(guess)])
    if _is_hopeless(task, convex):
        return attempts.finish()
    if _needs_detours(convex.linear) and (look := _first_look(convex.linear, (base,))) is not None:
        # The convex step has met its own constraints nearly enough for IPOPT.
        blocked = any(
            each.paths and not look.meets(each) and not convex.linear.is_convex(each)
            for each in look.trace.requirements
        )
        searching = blocked or task.has_functions
        found = detours(convex.linear, (base,), look.tolerances, convex.primer.groups[1:]) if searching else []
        routes = [route for (route,) in found]
        if blocked:
            _try_around(attempts, seeder, routes)
            return attempts.finish()
        if look.scans and not seeder.fits(base):  # It is clear, but optima with fewer burns may not be.
            if len(convex.primer.groups) == 1:
                attempts.run_single(seed for _, seed in itertools.islice(seeder.screened(), 1))
            _try_around(attempts, seeder, [base])
            return attempts.finish()
        attempts.run_single(seeder.fit(route, end) for route in routes[:2])
        base = routes[0] if routes else base
    attempts.run_single(seeder.direct())
    convex_problem = task.minimises_fuel and task.evenly_weighted and not (task.has_functions or task.at_last_burn)
    if convex_problem and attempts.cost <= _NEAR_BOUND * min(task.weights or [1]) * convex.cost:
        return attempts.finish()
    if convex_problem and len(convex.primer.groups) > 1 and math.isfinite(attempts.cost):
        return attempts.finish()  # A path constraint binds, of which screening knows nothing.
    _try_screened(attempts, seeder, thorough=task.has_functions)
    attempts.run_single(seeder.enlarged(base))
    return attempts.finish()


def search_jointly(task: Task, start: Schedules, controls: Controls) -> list[Inspection]:
    """Results for coupled deputies, from the burns that each would make alone."""
    attempts, linear = Attempts(task, controls), Linear(task, tuple(dict(each.free) for each in start))
    look = _first_look(linear, start)
    if look is None:
        return []
    if look.is_met and not task.has_functions:
        return [look]
    for index, route in enumerate(detours(linear, start, look.tolerances)):
        if index < 1 or math.isinf(attempts.cost):
            attempts.run([tuple(fitted(task, member, each) for member, each in enumerate(route))])
    if math.isinf(attempts.cost) or task.has_functions or task.count or task.worst:
        attempts.run([look.schedules])
    if math.isinf(attempts.cost):
        attempts.run([with_spare_burns(linear, start)])
    return attempts.finish()


def with_spare_burns(linear: Linear, schedules: Schedules) -> Schedules:
    """Each schedule with up to two more burns, of no size."""
    task = linear.task
    return tuple(
        fitted(task, member, padded(linear, member, each, min(max(len(each) + 2, 3), task.count or len(each) + 3)))
        for member, each in enumerate(schedules)
    )
