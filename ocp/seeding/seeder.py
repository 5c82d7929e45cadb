"""Every kind of seed for one deputy, and the lower bound."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.graph.point import Schedule
from ocp.graph.scan import even_anomalies
from ocp.graph.trace import part_of
from ocp.seeding.convex import Convex, solve_convex
from ocp.seeding.linear import Free, Linear
from ocp.seeding.screening import Screen, Sets
from ocp.seeding.shaping import ending_at, padded, split, squeezed, weighted
from ocp.statement.costs import LeastTime
from ocp.statement.protocols import BuiltIn, name_of
from ocp.statement.task import Task

_GAUSS_ERROR = 1e-3
_MOST_ENDS = 96
_MOST_SCREENED_BURNS = 24


@dataclass(frozen=True)
class Bound:
    """A lower bound on fuel for the linearised problem, or none; `note` says what it covers, or why there is none."""

    value: float | None
    note: str


def fitted(task: Task, member: int, schedule: Schedule, spare: int = 0) -> Schedule:
    """A seed within the size limit, the least gap and the burn count, with its weights."""
    count = task.count or limits.BURNS
    return weighted(task, squeezed(split(task, member, squeezed(schedule, count), spare), count))


class Seeder:
    """For a task with one member."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.linear = Linear(task)
        self._least_time = isinstance(task.cost, LeastTime)
        self._alternatives = list(self.linear.alternatives())

    @cached_property
    def _ends(self) -> Array:
        """Moments at which the last burn might come."""
        reference, rules = self.task.reference, self.task.rules[0]
        per_orbit = min(24, _MOST_ENDS * math.tau / (reference.last - reference.first))
        per_orbit /= math.sqrt(len(self._alternatives))
        ends = [
            even_anomalies(reference, *interval, per_orbit, 8 // len(rules.intervals) or 1)
            for interval in rules.intervals
        ]
        moments = np.unique(np.concatenate(ends or [np.array([reference.last])]))
        return moments[moments > reference.first + 1e-6] if len(moments) > 1 else moments

    def _soonest(self, free: Free) -> Convex:
        """The earliest end that the budget can pay for; failing that, the cheapest end."""
        budget, early, tried = self.task.rules[0].budget, self.task.reference.first, []
        for end in self._ends:
            tried.append(solve_convex(Linear(self.task, free, end), rough=True))
            if tried[-1].cost <= budget:
                break
            early = end
        else:
            return min(tried, key=lambda each: each.cost)
        found = tried[-1]
        for _ in range(10):
            trial = solve_convex(Linear(self.task, free, (early + found.linear.end) / 2), rough=True)
            early, found = (early, trial) if trial.cost <= budget else (trial.linear.end, found)
        return solve_convex(found.linear)

    @cached_property
    def optima(self) -> list[Convex]:
        """The convex optimum; where a free variable or the end must be searched, the best few."""
        task = self.task
        if self._least_time:
            budget = task.rules[0].budget
            return sorted(
                map(self._soonest, self._alternatives), key=lambda each: (max(each.cost, budget), each.linear.end)
            )[:3]
        if not task.at_last_burn and len(self._alternatives) == 1:
            return [solve_convex(self.linear)]
        ends = self._ends if task.at_last_burn else [None]
        rough = [solve_convex(Linear(task, free, end), rough=True) for free in self._alternatives for end in ends]
        costs = np.reshape([each.cost for each in rough], (len(self._alternatives), len(ends)))
        # IPOPT can leave a poor guess far behind, so every valley counts, and so do the few best of all.
        padded_costs = np.pad(costs, 1, constant_values=np.inf)
        neighbours = [np.roll(padded_costs, step, axis)[1:-1, 1:-1] for axis in (0, 1) for step in (1, -1)]
        valleys = (costs <= np.min(neighbours, axis=0)).ravel() & np.isfinite(costs.ravel())
        order = np.argsort(costs, axis=None, kind="stable")
        chosen = [index for place, index in enumerate(order) if place < 2 or valleys[index]]
        return [solve_convex(rough[index].linear) for index in chosen[:5]]

    def is_hurried(self) -> bool:
        """Whether the transfer is too quick for Gauss's equations.

        They misplace the deputy by about a (dv / v)^2, while the burns move it only by dv times the duration.
        """
        reference, convex = self.task.reference, self.optima[0]
        angle = reference.mean_motion * max(float(reference.time(convex.linear.end)), 1e-9)
        speed = reference.mean_motion * reference.elements[0]
        return math.isfinite(convex.cost) and convex.cost / speed * (1 / angle - 1) > _GAUSS_ERROR

    def bound(self) -> Bound:
        """The bound, where the linearised problem is convex or a convex relaxation of it."""
        task, linear = self.task, self.linear
        member = task.members[0]
        written = [part_of(task, 0, each.slot) for each in linear.requirements(True)]
        reasons = [
            (not task.minimises_fuel, f"the cost, {name_of(task.cost)}, is not a sum of the burns' sizes"),
            (task.at_last_burn, "the target moves with the last burn, which is not convex"),
            (not task.evenly_weighted, "unequal weights are not convex"),
            (len(self._alternatives) > 1, "a free angle or searched variable is not convex"),
            (
                not all(isinstance(part, BuiltIn) for part in (member.target, *written)),
                "a user's target or equality may not be convex",
            ),
            (bool(task.reference.forces), "the linear model does not know the further forces"),
        ]
        for applies, reason in reasons:
            if applies:
                return Bound(None, reason)
        ignored = {name_of(each) for each in member.constraints if not (isinstance(each, BuiltIn) and each.CONVEX)}
        if math.isfinite(task.rules[0].largest) and math.isinf(linear.cells[0][1]):
            ignored.add("max_burn")
        note = "for the linearised problem, with any number of burns"
        return Bound(self.optima[0].bound(), note + f", without {', '.join(sorted(ignored))}" * bool(ignored))

    def fit(self, schedule: Schedule, end: float, spare: int = 0) -> Schedule:
        """`fitted`, with a last burn at the end where the target needs one."""
        if self.task.at_last_burn and 0 < len(schedule) < (self.task.count or limits.BURNS):
            schedule = ending_at(schedule, end)
        return fitted(self.task, 0, schedule, spare)

    def fits(self, schedule: Schedule) -> bool:
        """Whether the burn count allows the schedule as it is."""
        return len(split(self.task, 0, schedule)) <= (self.task.count or limits.BURNS)

    def direct(self) -> Iterator[Schedule]:
        """The convex optima that the burn count allows."""
        for convex in self.optima:
            if self.fits(convex.schedule):
                yield self.fit(convex.schedule, convex.linear.end)

    def enlarged(self, schedule: Schedule) -> Iterator[Schedule]:
        """A schedule with more burns, as far as the count allows: split ones, or new and empty ones."""
        task, convex = self.task, self.optima[0]
        least = len(split(task, 0, schedule))
        room = (task.count or min(least + 4, limits.BURNS)) - least
        splitting = math.isfinite(task.rules[0].largest) or not task.minimises_fuel or not self.linear.trace.complete
        for spare in sorted({1, 2, room} if splitting else {min(room, max(2, 3 - least))}):
            if 0 < spare <= room:
                if splitting:
                    yield self.fit(schedule, convex.linear.end, spare)
                yield self.fit(padded(convex.linear, 0, schedule, len(schedule) + spare), convex.linear.end)
        if convex.solution.saturated:
            yield self.fit(
                solve_convex(Linear(task, convex.linear.free, convex.linear.end, capped=False)).schedule,
                convex.linear.end,
            )

    def _counts(self) -> range:
        task = self.task
        needed = len(split(task, 0, self.optima[0].schedule))
        most = task.count or max(needed, 2)
        if not (task.minimises_fuel or self._least_time) and task.rules[0].fixed and task.count is None:
            most = len(task.rules[0].intervals)
        if task.rules[0].fixed and task.evenly_weighted:
            most = min(most, len(task.rules[0].intervals))
        if task.evenly_weighted and (task.minimises_fuel or self._least_time) and self.linear.trace.complete:
            most = min(most, max(needed, 2) + 1)
            return range(min(2, most) if most <= 6 else most, min(most, _MOST_SCREENED_BURNS) + 1)
        return range(most, most + 1)

    def _can_screen(self) -> bool:
        """Whether there is somewhere to burn, and something for the burns to do."""
        return bool(len(self.linear.grids[0]) and len(self.linear.equalities()))

    def _weights(self, count: int) -> Array:
        return np.array(self.task.weights or [1.0] * count)[:count]

    def _screen(self, screen: Screen) -> Iterator[tuple[float, Screen, Sets, int, Array]]:
        convex, found = self.optima[0], None
        places, heights = convex.primer.peaks()
        promising = np.append(convex.schedule.anomalies, places.anomalies[np.argsort(-heights)[:4]])
        for count in self._counts():
            weights = self._weights(count)
            found = screen.search(screen.starts(count, found, screen.position_of(promising)), weights)
            for index in np.flatnonzero(np.isfinite(found.costs)).tolist():
                yield (float(found.costs[index]) * screen.scale ** (1 + screen.squares), screen, found, index, weights)

    def screened(self) -> Iterator[tuple[float, Schedule]]:
        """Local optima of the linear model with few burns, and their costs, cheapest first."""
        task = self.task
        if not self._can_screen():
            return
        if self._least_time:
            pool = []
            first = self.optima[0].linear
            for end in [first.end, *self._ends[self._ends > first.end]]:
                pool = list(self._screen(Screen(Linear(task, first.free, end), moving_end=False)))
                if any(entry[0] <= task.rules[0].budget for entry in pool):
                    break
        else:
            frees = self._alternatives
            if len(frees) > 1:
                frees = [each.linear.free for each in self.optima[:3]] + frees[::3]
            pool = [entry for free in frees for entry in self._screen(Screen(Linear(task, free), task.at_last_burn))]
        # Of two equal costs, the one with fewer burns comes first.
        for cost, screen, found, index, weights in sorted(
            pool, key=lambda entry: entry[0] * (1 + 1e-4 * len(entry[4]))
        ):
            yield cost, screen.schedule(found, index, weights)

    def scattered(self) -> Iterator[Schedule]:
        """Sets of firing points from all over the window that reach the target, cheapest first."""
        if not self._can_screen():
            return
        screen = Screen(self.optima[0].linear, moving_end=False)
        count = min(self.task.count or 4, _MOST_SCREENED_BURNS)
        weights = self._weights(count)
        sets = screen.improve(screen.starts(count, None, np.zeros(0)), weights, (1e3,) * 5, mobility=0.0).best(300, 1.0)
        for index in np.flatnonzero(np.isfinite(sets.costs)).tolist():
            yield screen.schedule(sets, index, weights)

    def completed(self, guess: Schedule) -> Schedule:
        """A user's guess with its weights, and with impulses if it has none."""
        if len(guess) and not guess.impulses.any() and len(self.linear.equalities()):
            screen = Screen(self.linear, self.task.at_last_burn)
            sets = screen.improve(screen.position_of(guess.anomalies)[None], guess.weights, (30.0,) * 4, mobility=0.0)
            guess = replace(guess, impulses=screen.scale * sets.impulses[0])
        return weighted(self.task, self.optima[0].linear.with_free([guess])[0])
