"""The unknowns of a task: the burns of all its members, and any free variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from models.formula import Array, cached
from ocp.statement.task import Task

ARRIVAL = 1e30  # The cut that comes after every burn
SAME_MOMENT_RAD = 1e-9
ALONG_TRACK = 1  # Among the RTN axes

Free = Mapping[tuple[int, str], float]  # By member and name


def lengths(vectors: Array) -> Array:
    """The norms along the last axis."""
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def ordered(members: Any, anomalies: Any) -> Array:
    """Keys that sort by member, and then by anomaly."""
    return members + 1j * anomalies


@dataclass(frozen=True, eq=False)
class Burns:
    """Burns in order of owner and then of anomaly. `end` is the anomaly at which the targets hold."""

    owners: Array
    anomalies: Array
    impulses: Array
    weights: Array
    end: float
    free: Free = field(default_factory=dict)

    @classmethod
    def of(cls, owners: Any, anomalies: Any, impulses: Any, end: float, free: Free | None = None) -> "Burns":
        """Sort burns of weight one."""
        anomalies = np.asarray(anomalies, dtype=float)
        owners = np.broadcast_to(np.asarray(owners, dtype=int), anomalies.shape)
        order = np.lexsort((anomalies, owners))
        impulses = np.asarray(impulses, dtype=float).reshape(-1, 3)[order] + 0.0
        return cls(owners[order], anomalies[order], impulses, np.ones(len(order)), end, free or {})

    @classmethod
    def none(cls, end: float, free: Free | None = None) -> "Burns":
        """No burns at all."""
        return cls(np.zeros(0, dtype=int), np.zeros(0), np.zeros((0, 3)), np.zeros(0), end, free or {})

    def __len__(self) -> int:
        return len(self.anomalies)

    @cached
    def sizes(self) -> Array:
        """The size of each burn."""
        return lengths(self.impulses)

    @cached
    def keys(self) -> Array:
        """See `ordered`."""
        return ordered(self.owners, self.anomalies)

    @cached
    def greatest_total(self) -> float:
        """The largest total delta-v of any member."""
        return float(np.bincount(self.owners, self.sizes).max(initial=0))

    @cached
    def greatest_count(self) -> int:
        """The most burns that any member makes."""
        return int(np.bincount(self.owners).max(initial=0))

    def sizes_near(self, angle: float) -> Array:
        """For each burn, the sum of the sizes of its owner's burns that are less than an angle from it."""
        sums = np.append(0.0, self.sizes.cumsum())
        firsts = self.keys.searchsorted(ordered(self.owners, self.anomalies - angle), side="right")
        return sums[self.keys.searchsorted(ordered(self.owners, self.anomalies + angle))] - sums[firsts]

    def fuel(self, by_components: bool) -> float:
        """The sum of all sizes, or of all absolute components."""
        return float(np.abs(self.impulses).sum() if by_components else self.sizes.sum())

    def counts(self, members: int) -> Array:
        """Each member's number of burns."""
        return np.bincount(self.owners, minlength=members)

    def coasts(self, members: Array, cuts: Array) -> Array:
        """The index, among all members' coasts, of the one that follows each member's burns up to a cut."""
        return self.keys.searchsorted(ordered(members, cuts), side="right") + members

    def take(self, which: Any) -> "Burns":
        """Some of the burns."""
        arrays = (self.owners, self.anomalies, self.impulses, self.weights)
        owners, anomalies, impulses, weights = (array[which] for array in arrays)
        return Burns(owners, anomalies, impulses, weights, self.end, self.free)

    def joined(self, owners: Any, anomalies: Any, impulses: Any = None) -> "Burns":
        """These burns and further ones, by default of no size."""
        impulses = np.zeros((len(anomalies), 3)) if impulses is None else impulses
        owners = np.append(self.owners, np.broadcast_to(owners, len(anomalies)))
        impulses = np.concatenate((self.impulses, impulses))
        return Burns.of(owners, np.append(self.anomalies, anomalies), impulses, self.end, self.free)

    def of_member(self, member: int) -> "Burns":
        """One member's burns, as those of a task of its own."""
        own = self.take(self.owners == member)
        return replace(
            own, owners=0 * own.owners, free={(0, name): value for name, value in self.variables_of(member).items()}
        )

    def variables_of(self, member: int) -> dict[str, float]:
        """One member's free variables."""
        return {name: value for (owner, name), value in self.free.items() if owner == member}

    def ended_for(self, task: Task) -> "Burns":
        """The same burns, with the targets due at the last of them if the task says so."""
        if not task.at_last_burn:
            return self
        return replace(self, end=float(self.anomalies[-1]) if len(self) else task.reference.first)
