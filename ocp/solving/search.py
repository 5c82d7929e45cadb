"""The search for the best burns on the mean-element model: cheap seeds first, more only while they might pay."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress

from ocp.graph.ipopt import Controls
from ocp.graph.point import Schedule, Schedules
from ocp.graph.trace import TooFewBurns
from ocp.seeding.detours import detours
from ocp.seeding.linear import Linear
from ocp.seeding.seeder import Seeder, fitted
from ocp.seeding.shaping import padded
from ocp.solving.inspection import Inspection
from ocp.solving.polish import polish, pruned
from ocp.solving.settle import is_met, measure, rank
from ocp.statement.protocols import BuiltIn
from ocp.statement.task import Task

_NEAR_BOUND = 1.002
_RIVAL = 1.03  # A screened seed this near the cheapest may overtake it on the nonlinear model.


class Attempts:
    """Polished seeds, best first."""

    def __init__(self, task: Task, controls: Controls) -> None:
        self.task, self._controls = task, controls
        self.results: list[Inspection] = []

    def run(self, seeds: Iterable[Schedules]) -> None:
        """Polish seeds and keep the results."""
        self.results += filter(None, (polish(self.task, seed, self._controls) for seed in seeds))
        self.results.sort(key=rank)

    def run_single(self, seeds: Iterable[Schedule]) -> None:
        """The same for a task with one member."""
        self.run((seed,) for seed in seeds)

    @property
    def cost(self) -> float:
        """The least cost that meets the task."""
        return self.results[0].cost if self.results and is_met(self.results[0]) else math.inf

    def finish(self) -> list[Inspection]:
        """All results. The first has no spare burns, and the fewest burns among those of its cost."""
        if math.isfinite(self.cost):
            tied = [
                each
                for each in self.results
                if is_met(each) and each.cost <= self.cost + 1e-6 * abs(self.cost)
            ]
            best = min(tied, key=lambda each: sum(each.trace.counts))
            self.results.remove(best)
            self.results.insert(0, pruned(best, False, self._controls))
        return self.results


def _first_look(linear: Linear, start: Schedules) -> Inspection | None:
    """Inspect a start, with as many empty burns as the user's functions need."""
    for spare in range(8):
        with suppress(TooFewBurns):
            burns = tuple(
                padded(linear, k, each, len(each) + spare) if spare else each for k, each in enumerate(start)
            )
            return measure(linear.task, burns, False)
    return None


def _is_clear(inspection: Inspection) -> bool:
    return all(inspection.excess_of(each) <= 1 for each in inspection.trace.requirements if each.paths)


def _needs_detours(linear: Linear) -> bool:
    return any(each.paths or not linear.is_convex(each) for each in linear.trace.requirements)


def search(seeder: Seeder, guess: Schedule | None, controls: Controls) -> list[Inspection]:
    """Results for one deputy, best first."""
    task, convex = seeder.task, seeder.optima[0]
    attempts, member = Attempts(task, controls), task.members[0]
    if guess is not None:
        attempts.run_single([seeder.completed(guess)])
    if convex.cost > 1.05 * min(task.rules[0].budget, task.rules[0].largest * (task.count or math.inf)) * (
        math.sqrt(3) if convex.linear.by_components else 1
    ) or math.isinf(convex.cost):
        attempts.run_single(
            [seeder.fit(convex.schedule, convex.linear.end)]
        )  # Hopeless, but shows what is missed.
        return attempts.finish()

    written = not all(isinstance(part, BuiltIn) for part in (task.cost, member.target, *member.constraints))
    base, blocked, cramped = convex.schedule, False, not seeder.fits(convex.schedule)
    look = _first_look(convex.linear, (base,)) if _needs_detours(convex.linear) else None
    if look is not None and (written or not _is_clear(look)):
        routes = [each[0] for each in detours(convex.linear, (base,), look.tolerances)]
        blocked, cramped = not _is_clear(look), cramped or not all(map(seeder.fits, routes[:1]))
        for index, route in enumerate(routes):
            if index < 2 or math.isinf(attempts.cost) or (cramped and index < 4):
                attempts.run_single([seeder.fit(route, convex.linear.end)])
        base = routes[0] if routes else base
    if not blocked or math.isinf(attempts.cost):
        attempts.run_single(seeder.direct())

    plain = task.minimises_fuel and task.evenly_weighted and not written
    weight = task.weights[0] if task.weights else 1
    if plain and not task.at_last_burn and attempts.cost <= _NEAR_BOUND * weight * convex.cost:
        return attempts.finish()
    if plain and blocked and not cramped and math.isfinite(attempts.cost):
        return attempts.finish()

    cheapest = None
    for index, (cost, seed) in enumerate(itertools.islice(seeder.screened(), 8)):
        cheapest = cheapest or cost
        rival = index < 4 and (cost <= _RIVAL * cheapest or written or blocked)
        if not rival and (math.isfinite(attempts.cost) or cost > 30 * cheapest):
            break
        attempts.run_single([seed])
    if blocked and (cramped or math.isinf(attempts.cost)):
        with suppress(TooFewBurns):
            clear = (seed for seed in seeder.scattered() if _is_clear(measure(task, (seed,), False)))
            attempts.run_single(itertools.islice(clear, 3))
    attempts.run_single(seeder.enlarged(base))
    if not attempts.results:
        attempts.run_single([seeder.fit(base, convex.linear.end)])
    return attempts.finish()


def search_jointly(task: Task, start: Schedules, controls: Controls) -> list[Inspection]:
    """Results for coupled deputies, from the burns that each would make alone."""
    attempts, linear = Attempts(task, controls), Linear(task, tuple(dict(each.free) for each in start))
    look = _first_look(linear, start)
    if look is None:
        return []
    parts = [task.cost, *(part for member in task.members for part in (member.target, *member.constraints))]
    if is_met(look) and all(isinstance(part, BuiltIn) for part in parts):
        return [look]
    for index, route in enumerate(detours(linear, start, look.tolerances)):
        if index < 1 or math.isinf(attempts.cost):
            attempts.run([tuple(fitted(task, member, each) for member, each in enumerate(route))])
    attempts.run([look.schedules])
    if math.isinf(attempts.cost):
        attempts.run([with_spare_burns(linear, start)])
    return attempts.finish()


def with_spare_burns(linear: Linear, schedules: Schedules) -> Schedules:
    """Each schedule with up to two more burns, of no size."""
    task = linear.task
    return tuple(
        fitted(
            task,
            member,
            padded(linear, member, each, min(max(len(each) + 2, 3), task.count or len(each) + 3)),
        )
        for member, each in enumerate(schedules)
    )
