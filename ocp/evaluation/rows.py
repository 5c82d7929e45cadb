"""Linear forms in the changes of the burns, the free variables and the coasts' constants."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from ocp.flights.burns import ordered

# A burn's entries among the direct unknowns. The free variables follow those of the last burn.
ANOMALY, IMPULSE, SIZE, PER_BURN = 0, slice(1, 4), 4, 5


def unmet_by(values: Array, equal: Array) -> Array:
    """How far each row is from vanishing where `equal`, and otherwise from not being negative."""
    return np.where(equal, np.abs(values), -values)


@dataclass(frozen=True, eq=False)
class Rows:
    """Row i is values[i] + direct[i] . (change of the direct unknowns) + its terms.

    Term t adds, to row `rows[t]`, slopes[t] . (change of the constants of `members[t]` by its burns up to `cuts[t]`).
    """

    values: Array
    direct: Array
    rows: Array
    members: Array
    cuts: Array
    slopes: Array

    @classmethod
    def of(cls, values: Array, matrix: Array, members: Array, cuts: Array) -> "Rows":
        """From a matrix whose last columns are six for each coast that `members` and `cuts` name."""
        direct = matrix.shape[1] - 6 * len(cuts)
        slopes = matrix[:, direct:].reshape(len(values), len(cuts), 6)
        rows, coasts = np.nonzero(slopes.any(axis=2))
        return cls(values, matrix[:, :direct], rows, members[coasts], cuts[coasts], slopes[rows, coasts])

    @classmethod
    def stacked(cls, blocks: Sequence["Rows"], width: int) -> "Rows":
        """One after another; `width` is the number of direct unknowns."""
        if len(blocks) == 1:
            return blocks[0]
        blocks = blocks or [cls.of(np.zeros(0), np.zeros((0, width)), np.zeros(0, dtype=int), np.zeros(0))]
        firsts = np.cumsum([0, *map(len, blocks)])
        shifted = [vars(each) | {"rows": each.rows + first} for each, first in zip(blocks, firsts)]
        return cls(*(np.concatenate([each[name] for each in shifted]) for name in shifted[0]))

    def __len__(self) -> int:
        return len(self.values)

    def __add__(self, other: "Rows") -> "Rows":
        """The sums of corresponding rows."""
        terms = (
            np.concatenate((vars(self)[name], vars(other)[name])) for name in ("rows", "members", "cuts", "slopes")
        )
        return Rows(self.values + other.values, self.direct + other.direct, *terms)

    def scaled(self, factors: Array) -> "Rows":
        """Each row times its factor."""
        slopes = self.slopes * factors[self.rows, None]
        return replace(self, values=self.values * factors, direct=self.direct * factors[:, None], slopes=slopes)

    def shifted(self, constants: Array) -> "Rows":
        """The rows after each member's constants have changed from the start on."""
        change = np.bincount(self.rows, (self.slopes * constants[self.members]).sum(axis=1), len(self))
        return replace(self, values=self.values + change)

    def effects(self, owners: Array, anomalies: Array, influence: Array) -> Array:
        """(rows, places, k) changes through the terms, for (places, 6, k) changes of the constants at some places."""
        counted = (owners == self.members[:, None]) & (anomalies <= self.cuts[:, None])
        places, _, width = influence.shape
        terms = (self.slopes @ influence.transpose(1, 0, 2).reshape(6, -1)).reshape(len(self.rows), places, width)
        terms *= counted[..., None]
        if len(self.rows) == len(self) and (self.rows == np.arange(len(self))).all():
            return terms
        total, order = np.zeros((len(self), places, width)), self.rows.argsort(kind="stable")
        firsts = np.flatnonzero(np.diff(self.rows[order], prepend=-1))
        total[self.rows[order[firsts]]] = (
            terms[order] if len(firsts) == len(order) else np.add.reduceat(terms[order], firsts)
        )
        return total

    def adjoints(self, multipliers: Array, owners: Array, anomalies: Array) -> Array:
        """For each place, the derivative of the weighted sum of the rows by the constants from there on."""
        order = np.lexsort((self.cuts, self.members))
        keys = ordered(self.members[order], self.cuts[order])
        sums = np.zeros((len(order) + 1, 6))
        np.cumsum((multipliers[self.rows, None] * self.slopes)[order], axis=0, out=sums[1:])
        return (
            sums[self.members[order].searchsorted(owners, side="right")]
            - sums[keys.searchsorted(ordered(owners, anomalies))]
        )
