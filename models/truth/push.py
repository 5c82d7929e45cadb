"""A thruster's firing in numbers, and the rocket equation."""

import math
from typing import Any, NamedTuple

STANDARD_GRAVITY = 9.80665


class Push(NamedTuple):
    """A satellite's mass before a firing, and that firing, along a unit vector in ECI or in its own RTN."""

    mass: Any
    start: Any = 0.0
    duration: Any = 0.0
    force: Any = 0.0
    flow: Any = 0.0
    x: Any = 0.0
    y: Any = 0.0
    z: Any = 0.0
    in_rtn: Any = 0.0

    @property
    def propellant(self) -> float:
        """The mass that it burns."""
        return self.flow * self.duration

    @property
    def delta_v(self) -> float:
        """The integral of its acceleration."""
        return -self.force / self.flow * math.log1p(-self.propellant / self.mass) if self.flow else 0.0


PUSH_WIDTH = len(Push._fields)


class Thruster(NamedTuple):
    """A satellite's initial mass, its thrust and exhaust speed, and whether it holds a direction in RTN."""

    mass: float
    force: float
    exhaust: float
    in_rtn: bool

    def duration(self, mass: float, delta_v: float) -> float:
        """How long a delta-v takes, from a mass."""
        return -mass * self.exhaust / self.force * math.expm1(-delta_v / self.exhaust)
