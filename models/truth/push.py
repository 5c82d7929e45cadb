"""A thruster's firing in numbers, and the rocket equation.

For a constant force F and exhaust speed c, from a mass m:

    flow    = F / c
    delta-v = -c ln(1 - flow * duration / m)
"""

import math
from typing import Any, NamedTuple

STANDARD_GRAVITY = 9.80665  # In m/s^2. A specific impulse times this is the exhaust speed.


class Push(NamedTuple):
    """A satellite's mass before a firing, and that firing, along a unit vector in ECI or in its own RTN.

    All is in SI, as numbers or as symbols. A push with only a mass is a coast.
    """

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
    def end(self) -> float:
        """The time at which it stops."""
        return self.start + self.duration

    @property
    def propellant(self) -> float:
        """The mass that it burns."""
        return self.flow * self.duration

    @property
    def delta_v(self) -> float:
        """The integral of its acceleration."""
        if not self.flow:
            return 0.0
        exhaust = self.force / self.flow
        return -exhaust * math.log1p(-self.propellant / self.mass)


PUSH_WIDTH = len(Push._fields)


class Thruster(NamedTuple):
    """A satellite's initial mass, its thrust and exhaust speed, and whether it holds a direction in RTN."""

    mass: float
    force: float
    exhaust: float
    in_rtn: bool

    @property
    def flow(self) -> float:
        """The mass that it burns in a second."""
        return self.force / self.exhaust

    def duration(self, mass: float, delta_v: float) -> float:
        """How long a delta-v takes, from a mass."""
        return -mass * self.exhaust / self.force * math.expm1(-delta_v / self.exhaust)
