"""Linear forms in the changes of the burns, the free variables and the coasts' constants.

    row i = values[i] + direct[i] . dx + the sum of its terms
    term t = slopes[t] . dc(members[t], cuts[t]), which belongs to row rows[t]

dx is the change of the *direct unknowns*: each burn's anomaly, impulse and size, and then the free variables.
dc(member, cut) is the change of a member's six constants by all its burns up to the anomaly `cut`. A term thus holds
the effect of any number of burns in six numbers, even of burns that are yet to be added.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.evaluation.sparse import NO_ENTRIES, Sparse
from ocp.flights.burns import Burns, ordered

# A burn's entries among the direct unknowns. The free variables follow those of the last burn.
ANOMALY = 0
IMPULSE = slice(1, 4)
SIZE = 4
PER_BURN = 5


def unmet_by(values: Array, equal: Array) -> Array:
    """How far each row is from vanishing where `equal`, and otherwise from not being negative."""
    return np.where(equal, np.abs(values), -values)


@dataclass(frozen=True, eq=False)
class Rows:
    """Linear forms. `values` and `direct` have a row for each, and the other arrays an entry for each term."""

    values: Array
    direct: Sparse
    rows: Array
    members: Array
    cuts: Array
    slopes: Array

    @classmethod
    def of(cls, values: Array, matrix: Array, members: Array, cuts: Array) -> "Rows":
        """From derivatives by the direct unknowns, and then by the constants of the coasts `members`, `cuts`."""
        width = matrix.shape[1] - 6 * len(cuts)
        slopes = matrix[:, width:].reshape(len(values), len(cuts), 6)
        rows, coasts = np.nonzero(slopes.any(axis=2))
        return cls(values, Sparse.of(matrix[:, :width]), rows, members[coasts], cuts[coasts], slopes[rows, coasts])

    @classmethod
    def without_terms(cls, values: Array, direct: Sparse) -> "Rows":
        """Rows that read no coast."""
        no_indices = NO_ENTRIES.rows
        return cls(values, direct, no_indices, no_indices, np.zeros(0), np.zeros((0, 6)))

    @classmethod
    def empty(cls) -> "Rows":
        """No rows."""
        return cls.without_terms(np.zeros(0), NO_ENTRIES)

    @classmethod
    def stacked(cls, blocks: Sequence["Rows"]) -> "Rows":
        """The rows of some blocks, one after another."""
        blocks = [block for block in blocks if len(block)]
        if not blocks:
            return cls.empty()
        if len(blocks) == 1:
            return blocks[0]
        rows = []
        direct = []
        first = 0
        for block in blocks:
            rows.append(block.rows + first)
            direct.append(block.direct.moved_down(first))
            first += len(block)
        return cls(
            values=np.concatenate([block.values for block in blocks]),
            direct=Sparse.summed(direct),
            rows=np.concatenate(rows),
            members=np.concatenate([block.members for block in blocks]),
            cuts=np.concatenate([block.cuts for block in blocks]),
            slopes=np.concatenate([block.slopes for block in blocks]),
        )

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: "Rows") -> "Rows":
        """The sums of corresponding rows."""
        return Rows(
            values=self.values + other.values,
            direct=Sparse.summed((self.direct, other.direct)),
            rows=np.concatenate((self.rows, other.rows)),
            members=np.concatenate((self.members, other.members)),
            cuts=np.concatenate((self.cuts, other.cuts)),
            slopes=np.concatenate((self.slopes, other.slopes)),
        )

    def take(self, is_wanted: Array) -> "Rows":
        """The rows that a mask picks."""
        terms = is_wanted[self.rows]
        numbers = is_wanted.cumsum() - 1
        direct = self.direct.take(is_wanted[self.direct.rows])
        return Rows(
            values=self.values[is_wanted],
            direct=direct._replace(rows=numbers[direct.rows]),
            rows=numbers[self.rows[terms]],
            members=self.members[terms],
            cuts=self.cuts[terms],
            slopes=self.slopes[terms],
        )

    def with_values(self, values: Array) -> "Rows":
        """The same derivatives with other values."""
        return Rows(values, self.direct, self.rows, self.members, self.cuts, self.slopes)

    def scaled(self, factors: Array) -> "Rows":
        """Each row times its factor."""
        direct = Sparse(self.direct.rows, self.direct.columns, self.direct.values * factors[self.direct.rows])
        slopes = self.slopes * factors[self.rows, None]
        return Rows(self.values * factors, direct, self.rows, self.members, self.cuts, slopes)

    def shifted(self, constants: Array) -> "Rows":
        """The rows after a (members, 6) change of the constants that holds from the start on."""
        terms = (self.slopes * constants[self.members]).sum(axis=1)
        return self.with_values(self.values + np.bincount(self.rows, terms, len(self)))

    def changes(self, burns: Burns, by_burn: Array) -> Array:
        """The change of each row through its terms, if each burn changes the constants by its row of `by_burn`."""
        return np.bincount(self.rows, (self.slopes * self.up_to_cuts(burns, by_burn)).sum(axis=1), len(self))

    def up_to_cuts(self, burns: Burns, by_burn: Array) -> Array:
        """For each term, the sum of the rows of `by_burn` over the burns that it counts."""
        running_sums = np.zeros((len(burns) + 1, 6))
        np.cumsum(by_burn, axis=0, out=running_sums[1:])
        stops = burns.coasts(self.members, self.cuts) - self.members
        return running_sums[stops] - running_sums[burns.owners.searchsorted(self.members)]

    def effects(self, owners: Array, anomalies: Array, influence: Array) -> Array:
        """The (rows, places, k) changes through the terms, for (places, 6, k) changes of the constants.

        Each place is a member in `owners` and a moment in `anomalies`, from which on the change holds.
        """
        places, _, width = influence.shape
        side_by_side = influence.transpose(1, 0, 2).reshape(6, -1)
        terms = (self.slopes @ side_by_side).reshape(len(self.rows), places, width)
        comes_before_cut = (owners == self.members[:, None]) & (anomalies <= self.cuts[:, None])
        terms *= comes_before_cut[..., None]
        return self._summed_by_row(terms)

    def _summed_by_row(self, terms: Array) -> Array:
        """From an array with an entry for each term, one with the sum for each row."""
        if len(self.rows) == len(self) and (self.rows == np.arange(len(self))).all():
            return terms
        order = self.rows.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(self.rows[order], prepend=-1))  # Each row's first term, in that order
        sums = terms[order]
        if len(firsts) < len(order):
            sums = np.add.reduceat(sums, firsts)
        total = np.zeros((len(self), *terms.shape[1:]))
        total[self.rows[order[firsts]]] = sums
        return total

    def adjoints(self, multipliers: Array, owners: Array, anomalies: Array) -> Array:
        """For each place, the derivative of multipliers . rows by its owner's constants from its anomaly on.

        That is the weighted sum of the slopes of the owner's terms whose cuts are not earlier.
        """
        order = np.lexsort((self.cuts, self.members))
        members = self.members[order]
        weighted = (multipliers[self.rows, None] * self.slopes)[order]
        running_sums = np.zeros((len(order) + 1, 6))
        np.cumsum(weighted, axis=0, out=running_sums[1:])
        firsts = ordered(members, self.cuts[order]).searchsorted(ordered(owners, anomalies))
        stops = members.searchsorted(owners, side="right")
        return running_sums[stops] - running_sums[firsts]
