"""The best sets of firing points for one deputy with few burns, among hundreds that are tried on the tables.

Every set takes a few quick steps. The best distinct ones go on, while the price of a miss rises until none is left.
"""

import itertools
import math

import numpy as np

from models.formula import Array
from ocp.flights.burns import Burns
from ocp.flights.grid import PER_ORBIT
from ocp.ladder.grid_tables import GridTables
from ocp.ladder.reweighting import Sets, descended
from ocp.tuning import TUNING

_STRIDE = 3  # Through the fine grid, for the positions that sets start from
_PAIRS_PER_ORBIT = 1500
_SETS_PER_ORBIT = 100  # Of three burns or more, at random. Most good ones grow from smaller sets.
_MOST_COMBINATIONS = 500  # Up to this many sets of three burns or more, all are tried.
_MOST_ORBITS_ON_PATHS = 8  # Scanning a path takes time in step with the window, so longer ones get fewer sets.
_MOST_POSITIONS_ON_PATHS = 60
_GROWN_FROM = 6  # Sets of one burn less
_MOST_RELOCATED = 12  # Burns
_SURVIVORS = 32
_LOOKED_AT = 60  # For each survivor that is wanted
_SAME_VALLEY = 2.0  # In cells of the grid
_SAME_OPTIMUM = 1.5
_BURNS_PER_BATCH = 30_000  # Keeps memory flat in long windows.
_PLACES_LIKE_A_BURN = 16  # Scanning a path at so many places of the grid takes the memory of one burn.
_QUICK_PRICES = (10.0, 20.0, 30.0, 30.0)
_QUICK_PRICES_ON_PATHS = (*_QUICK_PRICES, 30.0, 30.0)
_THOROUGH_PRICES = (*np.geomspace(30, 3000, 10), 3000.0, 3000.0, 3000.0, 3000.0)
_QUICK_SETS = 60
_ONE_STEP_PRICE = 300.0


def _distinct_best(sets: Sets, count: int, apart: float) -> Sets:
    """The cheapest sets whose burns are not all within `apart` of those of a cheaper one."""
    order = np.argsort(sets.costs, kind="stable")[: _LOOKED_AT * count]
    kept: list[int] = []
    while len(order) and len(kept) < count:
        kept.append(order[0])
        order = order[np.abs(sets.positions[order] - sets.positions[order[0]]).max(axis=1) > apart]
    return sets.take(kept)


class Screen:
    """The screening on one deputy's tables. `squares` says that the cost is a sum of squares."""

    def __init__(self, tables: GridTables, squares: bool) -> None:
        self._tables = tables
        self._squares = squares
        self._positions = tables.grid.thinned(_STRIDE).astype(float)
        self.cost_unit = tables.scale**2 if squares else tables.scale

    def search(self, weights: Array, smaller: Sets | None, promising: Array) -> Sets:
        """Distinct local optima with a burn for each weight, cheapest first.

        `smaller` holds the best sets of one burn less, and `promising` some anomalies at which burns may pay.
        """
        found = self._local_optima(weights, self._starts(len(weights), smaller, promising))
        if 2 < len(weights) <= _MOST_RELOCATED:  # Try moving each burn of the best set to anywhere else.
            best = found.positions[found.costs.argmin()]
            others = np.array([np.delete(best, burn) for burn in range(len(best))])
            found += self._local_optima(weights, self._with_a_burn_more(others))
        return _distinct_best(found, _SURVIVORS, _SAME_OPTIMUM)

    def least_cost(self, count: int) -> float:
        """About what so many burns cost, with a price for any miss, from a few random sets."""
        starts = np.random.default_rng(count).choice(self._positions, (_QUICK_SETS, count))
        return float(self._local_optima(np.ones(count), starts).costs.min()) * self.cost_unit

    def _local_optima(self, weights: Array, starts: Array) -> Sets:
        tables = self._tables
        load = starts.size * (1 + len(tables.grid) // _PLACES_LIKE_A_BURN * len(tables.paths))
        prices = _QUICK_PRICES_ON_PATHS if tables.paths else _QUICK_PRICES
        batches = [
            _distinct_best(descended(tables, weights, self._squares, batch, prices), _SURVIVORS, _SAME_VALLEY)
            for batch in np.array_split(starts, min(math.ceil(load / _BURNS_PER_BATCH), len(starts)))
        ]
        quick = _distinct_best(sum(batches[1:], batches[0]), _SURVIVORS, _SAME_VALLEY)
        if not tables.paths:
            return descended(tables, weights, self._squares, quick.positions, _THOROUGH_PRICES)
        # Along a path, further steps may lose a narrow valley.
        return quick + descended(tables, weights, self._squares, quick.positions, _THOROUGH_PRICES, quick.impulses)

    def _starts(self, count: int, smaller: Sets | None, promising: Array) -> Array:
        """Every set if they are few. Else random ones, mixes of promising places, and smaller sets with a burn more."""
        tables = self._tables
        positions = self._positions
        if count == 1:
            return np.arange(len(tables.grid), dtype=float)[:, None]
        orbits = min(max(1.0, len(tables.grid) / PER_ORBIT), TUNING.most_searched_orbits)
        if tables.paths and orbits > _MOST_ORBITS_ON_PATHS:
            orbits = _MOST_ORBITS_ON_PATHS / orbits
        pairs = int(_PAIRS_PER_ORBIT * orbits)
        if tables.task.members[0].rules.fixed and 0 < math.comb(len(positions), count) <= pairs:
            return np.array(list(itertools.combinations(positions, count)))
        if math.comb(len(positions) + count - 1, count) <= (pairs if count == 2 else _MOST_COMBINATIONS):
            return np.array(list(itertools.combinations_with_replacement(positions, count)))

        rng = np.random.default_rng(count)
        sets = [rng.choice(positions, (pairs if count == 2 else int(_SETS_PER_ORBIT * orbits) + 1, count))]
        if len(promising):
            sets.append(rng.choice(tables.positions_of(promising), (_SETS_PER_ORBIT, count)))
        if smaller is not None:
            sets.append(self._with_a_burn_more(smaller.positions[:_GROWN_FROM]))
        return np.unique(np.sort(np.concatenate(sets), axis=1), axis=0)

    def _with_a_burn_more(self, sets: Array) -> Array:
        """Each set with one more burn, anywhere."""
        positions = self._positions
        if self._tables.paths:
            positions = positions[:: 1 + len(positions) // _MOST_POSITIONS_ON_PATHS]
        positions = positions[:: math.ceil(len(self._tables.grid) / PER_ORBIT / TUNING.most_searched_orbits)]
        return np.column_stack((sets.repeat(len(positions), axis=0), np.tile(positions, len(sets))))

    def at(self, anomalies: Array) -> Burns:
        """Burns at given anomalies that come as near the target as they can."""
        positions = self._tables.positions_of(anomalies)[None]
        sets = descended(self._tables, np.ones(len(anomalies)), self._squares, positions, (_ONE_STEP_PRICE,))
        return self._burns(np.sort(anomalies), sets.impulses[0])

    def burns(self, sets: Sets, index: int) -> Burns:
        """One set as burns."""
        anomalies, _ = self._tables.interpolated(self._tables.grid.anomalies, sets.positions[index])
        return self._burns(anomalies, sets.impulses[index])

    def _burns(self, anomalies: Array, impulses: Array) -> Burns:
        tables = self._tables
        return Burns.of(0, anomalies, tables.scale * impulses, tables.task.reference.last, tables.free)
