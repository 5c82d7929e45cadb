"""Real forces and a thruster, as the integrator takes them: the acceleration, its corners and its schedule.

    further = gravity field + Sun + Moon + light + drag + thrust / m(t) + the user's forces
    m(t)    = the mass before the firing - flow * (the time for which it has burnt)

`Terms` says which of these are compiled in. Their numbers are parameters, so one kernel serves many satellites and
dates. The parameters change where a firing ends, and with each day's ephemeris.
"""

import math
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from models.formula import Array, Expression, rotate
from models.frames import rtn_axes
from models.truth import geopotential
from models.truth.control import Forces, Kernels, compile_steps
from models.truth.corners import Corners
from models.truth.ephemeris import DAY_S, SPIN_RAD_S, DayTable, Ephemeris, Sky
from models.truth.forces import drag, oblateness
from models.truth.layout import Layout, Scalar, Vector
from models.truth.pulses import Acceleration
from models.truth.push import PUSH_WIDTH, Push
from models.truth.sky_forces import (
    LAYER_HEIGHTS_M,
    MOON_MU,
    SPHERE_RADIUS_M,
    SUN_MU,
    discs,
    radiation,
    standard_density,
    third_body,
)
from models.truth.step import Further, Node

_PENUMBRA_EDGES = (-1.0, 1.0)  # The Sun's centre above the Earth's limb, in radii of the Sun


class Terms(NamedTuple):
    """Which forces there are. With a `degree` of None, gravity is the J2 of the body that is given.

    With harmonics, that body must have the field's own constants.
    """

    degree: int | None = None
    order: int = 0
    sun: bool = False
    moon: bool = False
    radiation: bool = False
    drag: bool = False
    standard_air: bool = False
    thrust: bool = False

    @property
    def has_harmonics(self) -> bool:
        """Whether the gravity field adds anything to the point mass."""
        return self.degree is not None and self.degree > 1


class LightAndAir(NamedTuple):
    """A satellite's Cr A and Cd A; and for exponential air, its density at an altitude and its scale height."""

    radiation_area_m2: Any = 0.0
    drag_area_m2: Any = 0.0
    density_kg_m3: Any = 0.0
    altitude_m: Any = 0.0
    scale_height_m: Any = 1.0  # A divisor, so not zero even where there is no such air


class SkyParameters(Layout):
    """The numbers that the forces read. They are the same throughout a step."""

    push = Vector(PUSH_WIDTH)
    thrust_n = Scalar()  # The push's force while it fires, and else zero
    light_and_air = Vector(len(LightAndAir._fields))
    day_table = Vector(DayTable.WIDTH)


def _field_acceleration(terms: Terms, position: Expression, sky: Sky) -> Expression:
    """The pull of the harmonics, less the J2 about the frame's Z axis that the step has already."""
    equatorial = sky.equator @ position
    earth_fixed = ca.vertcat(rotate(equatorial[:2], -sky.angle), equatorial[2])
    pull = geopotential.field(terms.degree, terms.order)(earth_fixed)
    harmonics = sky.equator.T @ ca.vertcat(rotate(pull[:2], sky.angle), pull[2])
    return harmonics - oblateness(position, geopotential.MU, geopotential.RADIUS, geopotential.J2)


def _air_density(terms: Terms, position: Expression, air: LightAndAir) -> Expression:
    altitude = ca.norm_2(position) - SPHERE_RADIUS_M
    if terms.standard_air:
        return standard_density(altitude)
    return air.density_kg_m3 * ca.exp((air.altitude_m - altitude) / air.scale_height_m)


def _thrust_direction(push: Push, state: Expression) -> Expression:
    """In ECI."""
    direction = ca.vertcat(push.x, push.y, push.z)
    return ca.if_else(push.in_rtn, rtn_axes(state).T @ direction, direction)


def _further(
    terms: Terms,
    extra: Acceleration | None,
    time: Expression,
    position: Expression,
    velocity: Expression,
    numbers: Expression,
) -> Further:
    parameters = SkyParameters(numbers)
    push = Push(*ca.vertsplit(parameters.push))
    light_and_air = LightAndAir(*ca.vertsplit(parameters.light_and_air))
    sky = Sky.at(time, parameters.day_table)

    burnt_s = ca.fmin(ca.fmax(time - push.start, 0), push.duration)
    mass = push.mass - push.flow * burnt_s

    smooth = ca.SX(3, 1)
    if terms.has_harmonics:
        smooth += _field_acceleration(terms, position, sky)
    if terms.sun:
        smooth += third_body(position, sky.sun, SUN_MU)
    if terms.moon:
        smooth += third_body(position, sky.moon, MOON_MU)
    if terms.thrust:
        smooth += parameters.thrust_n / mass * _thrust_direction(push, ca.vertcat(position, velocity))

    rough = ca.SX(3, 1)
    if terms.radiation:
        rough += radiation(position, sky.sun, light_and_air.radiation_area_m2 / mass)
    if terms.drag:
        density = _air_density(terms, position, light_and_air)
        rough += drag(position, velocity, density, light_and_air.drag_area_m2 / mass, SPIN_RAD_S * sky.pole)
    if extra is not None:
        rough += extra(time, position, velocity)
    return Further(smooth, rough)


def _corners(terms: Terms, node: Node, numbers: Expression) -> list[Corners]:
    """The layers of the standard atmosphere, and the edges of the penumbra."""
    time = ca.SX.sym("time")
    position = ca.SX.sym("position", 3)
    moment = ca.vertcat(time, position)

    def at_the_node(quantity: Expression, levels: Any) -> Corners:
        rate = ca.jtimes(quantity, moment, ca.vertcat(1, node.velocity))
        value_and_rate = ca.substitute(ca.vertcat(quantity, rate), moment, ca.vertcat(node.time_s, node.position))
        return Corners(value_and_rate[0], value_and_rate[1], levels)

    corners = []
    if terms.drag and terms.standard_air:
        corners.append(at_the_node(ca.norm_2(position) - SPHERE_RADIUS_M, LAYER_HEIGHTS_M))
    if terms.radiation:
        seen = discs(position, Sky.at(time, SkyParameters(numbers).day_table).sun)
        corners.append(at_the_node(seen.above_limb / seen.sun, _PENUMBRA_EDGES))
    return corners


def compiled(terms: Terms, extra: Acceleration | None = None) -> Kernels:
    """The steps under some terms and a user's forces. They are dear, so a call takes just one."""
    forces = Forces(partial(_further, terms, extra), partial(_corners, terms), SkyParameters.WIDTH)
    return compile_steps(forces, attempts_per_call=1)


compiled_once = lru_cache(maxsize=32)(compiled)


@dataclass(frozen=True, eq=False)
class SkySchedule:
    """The `Schedule` of one satellite, whose `mass` is that at t = 0."""

    ephemeris: Ephemeris | None
    mass: float
    light_and_air: LightAndAir

    def changes(self, begin: float, end: float, push: Array | None) -> list[float]:
        """The end of the firing, and of each day."""
        times = set()
        if push is not None:
            times.add(float(Push(*push).end))
        if self.ephemeris is not None and math.isfinite(end - begin):
            times.update(day * DAY_S for day in range(math.ceil(begin / DAY_S), math.ceil(end / DAY_S)))
        return sorted(time for time in times if begin < time < end)

    def parameters(self, times: Array, pushes: Array | None) -> Array:
        """A row of `SkyParameters` for each time."""
        parameters = SkyParameters.zero_rows(len(times))
        parameters.push = Push(self.mass) if pushes is None else pushes
        push = Push(*parameters.push.T)
        parameters.thrust_n = np.where((times > push.start) & (times < push.end), push.force, 0.0)
        parameters.light_and_air = self.light_and_air
        if self.ephemeris is not None:
            days = np.nan_to_num(times) // DAY_S
            for day in set(days.tolist()):
                parameters.day_table[days == day] = self.ephemeris.table(int(day))
        return parameters.vector
