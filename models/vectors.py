"""Names for the entries of the vectors that the formulas take. Each holds numbers, or CasADi symbols."""

from typing import Any, NamedTuple

import casadi as ca


def _entries(vector: Any, count: int) -> list[Any]:
    return ca.vertsplit(vector)[:count] if isinstance(vector, ca.SX | ca.MX | ca.DM) else [*map(float, vector[:count])]


class Gravity(NamedTuple):
    """A point mass with J2, in SI."""

    mu: Any
    radius: Any
    j2: Any

    @classmethod
    def of(cls, vector: Any) -> "Gravity":
        """The entries of a vector."""
        return cls(*_entries(vector, 3))


class Body(NamedTuple):
    """The central body, and the axes that equinoctial elements are taken in: `sense` is -1 for a retrograde chief."""

    mu: Any
    radius: Any
    j2: Any
    sense: Any

    @classmethod
    def of(cls, vector: Any) -> "Body":
        """The entries of a vector."""
        return cls(*_entries(vector, 4))

    @property
    def gravity(self) -> Gravity:
        """What the truth simulator needs."""
        return Gravity(self.mu, self.radius, self.j2)


class Classical(NamedTuple):
    """Classical elements."""

    a: Any
    e: Any
    i: Any
    raan: Any
    argp: Any
    mean_anomaly: Any

    @classmethod
    def of(cls, vector: Any) -> "Classical":
        """The entries of a vector."""
        return cls(*_entries(vector, 6))


class Equinoctial(NamedTuple):
    """`eccentricity` (ex, ey) has length e and points to perigee; `tilt` (hx, hy) has tan(i/2), towards the node."""

    a: Any
    eccentricity: Any
    tilt: Any
    longitude: Any

    @classmethod
    def of(cls, vector: Any) -> "Equinoctial":
        """The parts of a vector of six, or of an anchor."""
        return cls(vector[0], vector[1:3], vector[3:5], vector[5])


class Anchor(NamedTuple):
    """A chief's mean equinoctial elements, and the directions of its node and perigee.

    Those two angles keep a meaning where the orbit is exactly equatorial or circular.
    """

    a: Any
    eccentricity: Any
    tilt: Any
    longitude: Any
    node: Any
    perigee: Any
    elements: Any

    @classmethod
    def of(cls, vector: Any) -> "Anchor":
        """The parts of a vector of eight."""
        return cls(*Equinoctial.of(vector), vector[6], vector[7], vector[:6])
