"""What a function sees of a deputy at one moment, and of one burn."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import casadi as ca

from models.formula import Expression, cached
from models.frames import relative_to_eci, rtn_axes
from models.truth.sky_forces import discs
from models.vectors import Body
from ocp.vocabulary.symbols import Symbols


@dataclass(frozen=True)
class State:
    """A deputy about the chief at one moment, as CasADi expressions. The properties are worked out if they are read.

    `Trajectory.state` gives one, and `Trajectory.always` passes one to its condition.

    Attributes:
        position_m: The rectilinear position in the chief's RTN, three values in m.
        velocity_m_s: The velocity as seen from that turning frame, three values in m/s.
        anomaly_rad: The chief's unwrapped true anomaly, in rad.
        time_s: The time, in s after t = 0.
    """

    position_m: Expression
    velocity_m_s: Expression
    anomaly_rad: Expression
    time_s: Expression
    _read_chief: Callable[[], Expression] = field(repr=False)
    _symbols: Symbols = field(repr=False)

    @cached
    def _chief(self) -> Expression:
        return self._read_chief()

    @cached
    def _inertial(self) -> Expression:
        return relative_to_eci(self._chief, ca.vertcat(self.position_m, self.velocity_m_s))

    @property
    def chief_position_m(self) -> Expression:
        """The chief's ECI position, three values in m."""
        return self._chief[:3]

    @property
    def chief_velocity_m_s(self) -> Expression:
        """The chief's ECI velocity, three values in m/s."""
        return self._chief[3:]

    @property
    def eci_position_m(self) -> Expression:
        """The deputy's ECI position, three values in m."""
        return self._inertial[:3]

    @property
    def eci_velocity_m_s(self) -> Expression:
        """The deputy's ECI velocity, three values in m/s."""
        return self._inertial[3:]

    @property
    def to_rtn(self) -> Expression:
        """The 3 x 3 matrix that turns an ECI vector into the chief's RTN."""
        return rtn_axes(self._chief)

    @cached
    def sun_direction(self) -> Expression:
        """The unit vector from the chief to the Sun, in RTN.

        Raises:
            InputError: The chief has no epoch.
        """
        to_sun = self._symbols.sun(self.time_s) - self.chief_position_m
        return self.to_rtn @ to_sun / ca.norm_2(to_sun)

    @property
    def altitude_m(self) -> Expression:
        """The deputy's height above a sphere of the equatorial radius, in m."""
        from_centre = self.position_m + ca.vertcat(ca.norm_2(self.chief_position_m), 0, 0)
        return ca.norm_2(from_centre) - Body.of(self._symbols.body).radius


def shadow_margin_deg(state: State) -> Expression:
    """How far the Earth's disc is from touching the Sun's, as the deputy sees them."""
    sun, earth, apart = discs(state.eci_position_m, state._symbols.sun(state.time_s))
    return (apart - sun - earth) * math.degrees(1)


@dataclass(frozen=True)
class SymbolicBurn:
    """A burn as symbols: the chief's true anomaly, the time, the RTN delta-v, its size and its weight."""

    anomaly_rad: Expression
    time_s: Expression
    delta_v_m_s: Expression
    size_m_s: Expression
    weight: Expression
    _state_before: Callable[[], State] = field(repr=False)

    @cached
    def delta_v_eci_m_s(self) -> Expression:
        """The delta-v in ECI."""
        state = self._state_before()
        return rtn_axes(ca.vertcat(state.eci_position_m, state.eci_velocity_m_s)).T @ self.delta_v_m_s
