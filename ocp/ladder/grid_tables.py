"""One deputy's linear tables on the fine grid, read at hundreds of sets of firing points at once.

A *position* is a fractional index into the grid, between whose rows the tables are interpolated. Impulses and needs
are in units of `scale`, a typical total delta-v. Arrays have the set as their first axis and the burn as their second.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.convex.tables import Tables
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.pins import without_free
from ocp.evaluation.rows import Rows
from ocp.flights.burns import ARRIVAL, Free, lengths
from ocp.flights.grid import Boxes, Places
from ocp.ladder.path_tables import PathTable

MOVE = 3  # The column of a burn's move along the grid, after those of its impulse
_MOST_ENDS = 200  # At which a target that moves with the last burn is linearised
_LEAST_SCALE = 1e-3  # Of the tables' typical delta-v
_FAR = 10.0  # In scales: a margin beyond this is as good as infinite.


class SetRows(NamedTuple):
    """Rows for each set: sum over burns of columns . (impulse, move) = needs, or >= needs for a path."""

    columns: Array  # By set, burn, row, and the three axes and `MOVE`
    needs: Array  # By set and row


def _table_of(rows: Rows, cuts: Array) -> Array:
    """Each row's slopes by the constants at some cuts, and then its need."""
    slopes = np.zeros((len(rows), len(cuts), 6))
    np.add.at(slopes, (rows.rows, cuts.searchsorted(rows.cuts)), rows.slopes)
    return np.column_stack((slopes.reshape(len(rows), 6 * len(cuts)), -rows.values))


def _equalities(linear: Linearisation, cuts: Array, limits: Rows | None) -> Array:
    """The table of the equalities, less what free variables absorb; and then that of any `limits`."""
    rows = linear.rows
    by_variables = linear.by_unknowns(rows)[linear.equal][:, ~linear.unknowns.searched]
    table = without_free(by_variables) @ _table_of(rows, cuts)[linear.equal]
    return table if limits is None else np.vstack((table, _table_of(limits, cuts)))


class GridTables:
    """With `moving_end`, the target holds at each set's last burn; otherwise at the window's end.

    `limits` are inequalities that are known to bind, and so count as equalities.
    """

    def __init__(
        self,
        tables: Tables,
        boxes: Boxes,
        free: Free,
        families: Sequence[Family],
        moving_end: bool,
        limits: Rows | None,
    ) -> None:
        self.task = tables.task
        self.free = free
        self.moving_end = moving_end
        reference = self.task.reference
        grid = Places.across(reference, boxes)
        self.grid = grid
        self.times = reference.time(grid.anomalies)
        self._box_firsts = grid.box.searchsorted(grid.box)
        self._box_lasts = grid.box.searchsorted(grid.box, side="right") - 1

        linear = tables.linearised(reference.last, free)
        cuts = np.union1d(linear.rows.cuts, [ARRIVAL, *(() if limits is None else limits.cuts)])
        self._influence = linear.values.flight.model.influence(grid.owners, grid.anomalies)
        comes_before_cut = (grid.anomalies[:, None] <= cuts)[..., None, None]
        self._effects = (comes_before_cut * self._influence[:, None]).reshape(len(grid), -1, 3)
        if moving_end:  # The rows then depend on the last burn, so they are applied set by set.
            self._equalities = self._equalities_at_every_end(tables, cuts, limits)
        else:
            self._equalities = _equalities(linear, cuts, limits)[None]
            self._effects = self._equalities[0, :, :-1] @ self._effects
        self.scale = max(float(lengths(self._equalities[..., -1]).mean()), _LEAST_SCALE * linear.speed)
        self.paths = [PathTable(linear, family, path) for family in families for path in range(len(family.spans))]

    def _equalities_at_every_end(self, tables: Tables, cuts: Array, limits: Rows | None) -> Array:
        grid = self.grid
        ends = grid.thinned(max(2, len(grid) // _MOST_ENDS))
        at_ends = np.array(
            [_equalities(tables.linearised(end, self.free), cuts, limits) for end in grid.anomalies[ends]]
        )
        among_ends = np.interp(np.arange(len(grid)), ends, np.arange(len(ends)))
        before = among_ends.astype(int)
        after = np.minimum(before + 1, len(ends) - 1)
        shares = (among_ends - before)[:, None, None]
        return (1 - shares) * at_ends[before] + shares * at_ends[after]

    def box_edges(self, positions: Array) -> tuple[Array, Array]:
        """The first and the last position of the box that each position lies in or nearest."""
        nearest = np.rint(positions).astype(int)
        return self._box_firsts[nearest], self._box_lasts[nearest]

    def positions_of(self, anomalies: Array) -> Array:
        """The positions at some anomalies."""
        return np.interp(anomalies, self.grid.anomalies, np.arange(len(self.grid)))

    def interpolated(self, table: Array, positions: Array) -> tuple[Array, Array]:
        """A table's values at positions, and their slopes by the position."""
        firsts, lasts = self.box_edges(positions)
        before = np.maximum(np.minimum(positions.astype(int), lasts - 1), firsts)
        values = table[before]
        slopes = table[np.minimum(before + 1, lasts)] - values
        shares = (positions - before).reshape(positions.shape + (1,) * (table.ndim - 1))
        return values + shares * slopes, slopes

    def target_rows(self, positions: Array, impulses: Array) -> SetRows:
        """The equalities, to first order in the moves about some impulses."""
        effects, slopes = self.interpolated(self._effects, positions)
        columns = np.concatenate((effects, slopes @ impulses[..., None]), axis=3)
        if not self.moving_end:
            return SetRows(columns, (self._equalities[..., -1] / self.scale).repeat(len(positions), axis=0))
        rows, rates = self.interpolated(self._equalities, positions[:, -1])
        columns = rows[:, None, :, :-1] @ columns
        constants = (effects @ impulses[..., None]).sum(axis=1)
        columns[:, -1, :, MOVE] += (rates[..., :-1] @ constants)[..., 0] - rates[..., -1] / self.scale
        return SetRows(columns, rows[..., -1] / self.scale)

    def path_rows(self, positions: Array, impulses: Array) -> tuple[SetRows, Array]:
        """A row for the worst point of each coast of each path, and the margins there."""
        sets, burns = positions.shape
        influence, influence_slopes = self.interpolated(self._influence, positions)
        constants = np.zeros((sets, burns + 1, 6))
        constants[:, 1:] = np.cumsum((influence @ impulses[..., None])[..., 0], axis=1)
        anomalies, _ = self.interpolated(self.grid.anomalies, positions)
        worst = [path.worst(anomalies, self.scale * constants) for path in self.paths]
        least = np.concatenate([margins for margins, _ in worst], axis=1)
        slopes = np.concatenate([slopes for _, slopes in worst], axis=1)

        reach = np.maximum(lengths(slopes), 1e-300)
        margins = np.clip(least / reach / self.scale, -_FAR, _FAR)
        changes = np.concatenate((influence, influence_slopes @ impulses[..., None]), axis=3)
        comes_before_coast = np.arange(burns)[:, None] < np.tile(np.arange(burns + 1), len(self.paths))
        columns = (slopes / reach[..., None])[:, None] @ changes * comes_before_coast[..., None]
        by_present_impulses = (columns[..., :MOVE] @ impulses[..., None]).sum(axis=1)[..., 0]
        return SetRows(columns, by_present_impulses - margins), margins
