"""Branch and bound on the firing points of one deputy.

Every plan lies in some box, and every box has a lower bound; the least of those is the proof, whenever the search
stops. The *goal* is a little under the cost of the best plan known. While a bound is under it, take the best box and:

1. try every dual found so far, which closes most boxes for the price of a look-up;
2. solve its relaxation, in which any number of burns may fire within its intervals;
3. gather those burns into the count, and try them as a plan;
4. halve the interval in which gathering moved them most, or narrow a patch if they go through a keep-out zone.

An interval's *spread* is the share of the delta-v that gathering moves, times the radians that it moves.
A box's bound meets its best plan as the square of its width, so a few hundred boxes are usually enough.
"""

import heapq
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import ConeError
from ocp.flights.burns import Burns
from ocp.progress import checkpoint, doing
from ocp.proof.boxes import Box, gathered
from ocp.proof.cells import Interval
from ocp.proof.duals import KnownDuals
from ocp.proof.keep_out import Zone, narrowed
from ocp.proof.linear_problem import LinearProblem
from ocp.proof.relaxed import Programs, Relaxed
from ocp.proof.walls import ConvexPaths, Walls

DEAREST = 100.0  # Times the bound for any count. No plan is looked for beyond this.
_BOXES_LIKE_A_PROGRAM = 5  # In the time that they take
_USUAL_CELLS = 32_000  # Those of 250 orbits
_BOXES_PER_REPORT = 500
_WIDTH_SPREAD = 1e-6  # For each cell. Where no burns are spread out, the widest interval is halved.
_GATHERED = 0.01  # A spread. With less, a parent's burns are too near a plan to say where to halve.
_NO_COST = 1e-6  # Share. It keeps a divisor from being zero.
_SPREAD_PRICE = 3e-3  # Per radian. Boxes whose burns are nearly a plan go first, so that a good one is found early.
_SPREAD_LIKE_A_DEPTH = 0.1  # Going through a keep-out zone saves more than spreading burns does.
_SHALLOW = 1e-3  # Of a keep-out zone's size


class _Entry(NamedTuple):
    """A box and its bound. `relaxed` is its own relaxation or its parent's.

    Entries sort by their `promise`, a guess of the best plan in the box, and then newest first.
    """

    promise: float
    age: int
    bound: float
    box: Box
    relaxed: Relaxed | None


class BranchAndBound:
    """For burns with these `weights`, or for any number if `any_count`. Its public costs are in m/s.

    It aims for a bound within the share `gap` of the best plan. `burns` and `cost` are those of the best plan that it
    has found itself, if any.
    """

    def __init__(
        self,
        problem: LinearProblem,
        paths: ConvexPaths | None,
        zone: Zone | None,
        weights: tuple[float, ...],
        any_count: bool,
        gap: float,
    ) -> None:
        self._problem = problem
        self._zone = zone
        self._gap = gap
        self._programs = Programs(problem, paths)
        self._duals = KnownDuals(problem)
        self._ages = itertools.count(0, -1)
        self._queue: list[_Entry] = []
        self._closed: list[_Entry] = []  # They had reached the goal, but a later run may have a higher one.
        self._examined = 0
        self._least_final = math.inf  # Of the bounds of boxes that cannot be divided
        self._rival = math.inf
        self._ceiling = math.inf
        self.burns: Burns | None = None
        self.cost = math.inf
        self._push(0.0, Box((problem.cells.whole,) * len(weights), weights, any_count), None)

    @property
    def bound(self) -> float:
        """No plan on the tables costs less."""
        bounds = [entry.bound for entry in (*self._queue, *self._closed)]
        return min([self._least_final, *bounds]) * self._problem.speed

    @property
    def work(self) -> float:
        """So far, in cone programs. In a very long window, scanning the cells takes most of each one's time."""
        slowness = max(1.0, len(self._problem.cells.middles) / _USUAL_CELLS)
        return slowness * (self._programs.work + self._examined / _BOXES_LIKE_A_PROGRAM)

    @property
    def is_closed(self) -> bool:
        """Whether every box has reached the goal."""
        return not self._queue and self._least_final >= self._goal

    @property
    def is_out_of_reach(self) -> bool:
        """Whether it has shown that no plan costs under `DEAREST` times the bound for any count."""
        return 0 < self._ceiling * self._problem.speed <= self.bound

    @property
    def _goal(self) -> float:
        best = min(self.cost, self._rival) / self._problem.speed
        return best / (1 + self._gap) if math.isfinite(best) else self._ceiling

    def run(self, rival: float, may_go_on: Callable[[float], bool]) -> None:
        """Search on while its `work` allows. `rival`, the cost of a plan from elsewhere, only says when to stop."""
        self._rival = rival
        entries = self._queue + self._closed
        goal = self._goal
        self._queue = sorted(entry for entry in entries if entry.bound < goal)
        self._closed = [entry for entry in entries if entry.bound >= goal]
        while self._queue and may_go_on(self.work):
            with doing(f"proved {self.bound:.6g} m/s"):
                self._examine_some(may_go_on)

    def _examine_some(self, may_go_on: Callable[[float], bool]) -> None:
        for _ in range(_BOXES_PER_REPORT):
            if not self._queue or not may_go_on(self.work):
                return
            checkpoint()
            entry = heapq.heappop(self._queue)
            self._examined += 1
            try:
                self._examine(entry.bound, entry.box, entry.relaxed)
            except ConeError:
                self._least_final = min(self._least_final, entry.bound)

    def _push(self, bound: float, box: Box, relaxed: Relaxed | None, promise: float = 0.0) -> None:
        entry = _Entry(promise, next(self._ages), bound, box, relaxed)
        if bound < self._goal:
            heapq.heappush(self._queue, entry)
        else:
            self._closed.append(entry)

    def _examine(self, bound: float, box: Box, relaxed: Relaxed | None) -> None:
        """The module's four steps."""
        if bound < self._goal:
            bound = max(bound, self._duals.bound(box.prices, box.last))
        if bound < self._goal and (relaxed is None or not self._still_serves(relaxed, box)):
            relaxed = self._relax(box, relaxed)
            bound = max(bound, relaxed.bound)
            if bound < self._goal:
                self._try_as_a_plan(relaxed, box)
        if relaxed is None or bound >= self._goal:
            self._push(bound, box, relaxed)
            return
        spreads = self._spreads(relaxed, box)
        children = self._children(box, relaxed, spreads)
        promise = relaxed.cost * (1 + _SPREAD_PRICE * sum(spreads.values()))
        for child in children:
            self._push(bound, child, relaxed, promise)
        if not children:
            self._least_final = min(self._least_final, bound)

    def _relax(self, box: Box, parent: Relaxed | None) -> Relaxed:
        walls = Walls.none() if self._zone is None else self._zone.walls_of(box.patches)
        exactly = parent is None or box.any_count
        relaxed = self._programs.relax(box, walls, parent, self._goal, exactly)
        if not box.patches:  # A dual that leans on a patch holds only within it.
            self._duals.add(relaxed.dual)
        if parent is None:
            self._ceiling = DEAREST * max(relaxed.bound, relaxed.cost) * max(box.weights) / min(box.weights)
        return relaxed

    def _still_serves(self, relaxed: Relaxed, box: Box) -> bool:
        """Whether a parent's burns fit in a box for less than the goal, so that no dual could close it."""
        if self._problem.moving_end or self._zone is not None or box.any_count:
            return False
        weights = np.full(len(relaxed.points), np.inf)
        for interval, price in box.prices.items():
            is_inside = _are_in(relaxed, interval)
            weights[is_inside] = np.minimum(weights[is_inside], price)
        cost = max(relaxed.cost, weights @ self._problem.sizes(relaxed.impulses))
        return cost < self._goal and max(self._spreads(relaxed, box).values()) > _GATHERED

    def _gathered(self, relaxed: Relaxed, interval: Interval, count: int) -> tuple[list[float], float]:
        """See `gathered`; for the burns in one interval, with sizes as shares."""
        points = relaxed.points
        sizes = self._problem.sizes(relaxed.impulses)
        is_inside = _are_in(relaxed, interval)
        anomalies = self._problem.cells.anomalies(points.positions[is_inside], points.cells[is_inside])
        order = anomalies.argsort()
        return gathered(anomalies[order], (sizes / sizes.sum())[is_inside][order], count)

    def _spreads(self, relaxed: Relaxed, box: Box) -> dict[Interval, float]:
        """For each interval, about the share by which its width lets the relaxation undercut a plan."""
        spreads = dict.fromkeys([box.last], 0.0)
        if not box.any_count:
            for interval, price in box.prices.items():
                _, spreads[interval] = self._gathered(relaxed, interval, box.weights_in(interval).count(price))
        if self._problem.moving_end:
            values = relaxed.dual.values(self._problem.hull(box.last).needs)
            spreads[box.last] += np.ptp(values) / max(relaxed.cost, np.ptp(values), _NO_COST)
        return spreads

    def _children(self, box: Box, relaxed: Relaxed, spreads: dict[Interval, float]) -> list[Box]:
        """Boxes that hold the same plans, and leave out the relaxed burns."""
        spread = 0.0
        halves = []
        if self._problem.moving_end or not box.any_count:
            choices = [
                (spread + _WIDTH_SPREAD * (interval.high - interval.low), interval)
                for interval, spread in spreads.items()
                if self._problem.cells.can_be_halved(interval)
            ]
            if choices:
                spread, interval = max(choices)
                halves = box.halved(interval)
        if self._zone is not None:
            depths = self._zone.depths(relaxed.points, relaxed.impulses)
            if depths.max() > max(_SPREAD_LIKE_A_DEPTH * spread, _SHALLOW):
                return [replace(box, patches=patches) for patches in narrowed(box.patches, depths)]
        if not halves and not relaxed.is_exact:
            return [box]
        return halves

    def _try_as_a_plan(self, relaxed: Relaxed, box: Box) -> None:
        """Gather the relaxed burns into the count, and keep them if they are the best plan so far."""
        if box.any_count or self._zone is not None:
            return
        cells = self._problem.cells
        places = [cells.nearest(anomaly, interval) for anomaly, interval in self._firing_points(relaxed, box)]
        points = self._problem.at(*map(np.array, zip(*places)))
        speed = self._problem.speed
        to_beat = min(self.cost / speed, self._ceiling)
        cost, impulses = self._programs.attempt(points, np.array(box.weights), relaxed.dual.walls, to_beat)
        if cost < to_beat:
            self.cost = cost * speed
            anomalies = cells.anomalies(points.positions, points.cells)
            self.burns = Burns.of(0, anomalies, speed * impulses, cells.nodes[-1])

    def _firing_points(self, relaxed: Relaxed, box: Box) -> list[tuple[float, Interval]]:
        """An anomaly for each burn. Gathered burns take their interval's least weights; spare ones fire beside them."""
        found = []
        for interval in box.prices:
            weights = box.weights_in(interval)
            anomalies, _ = self._gathered(relaxed, interval, len(weights))
            anomalies = anomalies or [self._problem.cells.middles[int((interval.low + interval.high) / 2)]]
            takers = np.sort(np.argsort(weights, kind="stable")[: len(anomalies)])
            nearest_taker = takers.searchsorted(np.arange(len(weights))).clip(max=len(anomalies) - 1)
            found += [(anomalies[index], interval) for index in nearest_taker]
        return found


def _are_in(relaxed: Relaxed, interval: Interval) -> Array:
    points = relaxed.points
    is_in_its_cells = (points.cells >= int(interval.low)) & (points.cells < interval.high)
    return is_in_its_cells & (points.positions >= interval.low) & (points.positions <= interval.high)
