"""The steps of `integrator` under real forces and a thruster. They are taken one by one, with each day's ephemeris.

    further = gravity field + Sun + Moon + light + drag + thrust / m(t) + the user's forces
    m(t)    = the mass before the firing - flow * (the time for which it has burnt)

`Terms` says which of these are compiled in. Their numbers are inputs, so one kernel serves many satellites and dates.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Kernel, rotate
from models.frames import rtn_axes
from models.truth import geopotential
from models.truth.ephemeris import DAY_S, LONGEST_STEP_S, SPIN_RAD_S, DayTable, Ephemeris, Sky
from models.truth.forces import drag
from models.truth.integrator import (
    Acceleration,
    Increment,
    Node,
    StepInputs,
    check_nodes,
    check_progress,
    energy_of,
    increment,
    is_above,
    restored,
    step_length,
    towards,
)
from models.truth.layout import Scalar, Span, Vector
from models.truth.push import PUSH_WIDTH, Push
from models.truth.sky_forces import (
    MOON_MU,
    SPHERE_RADIUS_M,
    SUN_MU,
    radiation,
    shadow_step,
    standard_density,
    third_body,
)
from models.truth.tableau import ORDER
from models.vectors import Gravity

_FIELD_STEP_RAD = 1.8  # Keeps the field's share of the error under a millimetre for ten low orbits.
_LEAST_LOG_RADIUS = 1e-3  # Of ln(r / R), about 6 km up. It is a divisor, and would vanish at the surface.


class Terms(NamedTuple):
    """Which forces there are. With a `degree` of None, gravity is the J2 of the body that is given."""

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


class SkyInputs(StepInputs):
    """All that a step under real forces reads."""

    duration_s = Scalar()  # For a step of a given length, which reads neither the stop time nor the energy
    push = Vector(PUSH_WIDTH)
    light_and_air = Vector(len(LightAndAir._fields))
    day_table = Vector(DayTable.WIDTH)
    force_parameters = Span(push, day_table)


class Kernels(NamedTuple):
    """The two compiled steps. Both take `SkyInputs`."""

    natural_step: Kernel  # As long as the state calls for, but not past `stop_time_s`. It gives a `Progress`.
    given_step: Kernel  # Of `duration_s`. It gives an ECI state.


def _field_acceleration(terms: Terms, position: Expression, sky: Sky) -> Expression:
    """The pull of the harmonics, which are given in Earth-fixed axes."""
    equatorial = sky.equator @ position
    earth_fixed = ca.vertcat(rotate(equatorial[:2], -sky.angle), equatorial[2])
    pull = geopotential.field(terms.degree, terms.order)(earth_fixed)
    return sky.equator.T @ ca.vertcat(rotate(pull[:2], sky.angle), pull[2])


def _air_density(terms: Terms, position: Expression, air: LightAndAir) -> Expression:
    altitude = ca.norm_2(position) - SPHERE_RADIUS_M
    if terms.standard_air:
        return standard_density(altitude)
    return air.density_kg_m3 * ca.exp((air.altitude_m - altitude) / air.scale_height_m)


def _thrust_direction(push: Push, state: Expression) -> Expression:
    """In ECI."""
    direction = ca.vertcat(push.x, push.y, push.z)
    return ca.if_else(push.in_rtn, rtn_axes(state).T @ direction, direction)


def _further_acceleration(terms: Terms, extra: Acceleration | None) -> ca.Function:
    """(time, position, velocity, thrust in N, force parameters) -> all but the central gravity."""
    inputs = SkyInputs.symbols()
    thrust_n = ca.SX.sym("thrust_n")
    time = inputs.time_s
    position = inputs.position
    velocity = inputs.velocity
    push = Push(*ca.vertsplit(inputs.push))
    light_and_air = LightAndAir(*ca.vertsplit(inputs.light_and_air))
    sky = Sky.at(time, inputs.day_table)

    burnt_s = ca.fmin(ca.fmax(time - push.start, 0), push.duration)
    mass = push.mass - push.flow * burnt_s

    total = ca.SX.zeros(3)
    if extra is not None:
        total = extra(time, position, velocity)
    if terms.has_harmonics:
        total += _field_acceleration(terms, position, sky)
    if terms.sun:
        total += third_body(position, sky.sun, SUN_MU)
    if terms.moon:
        total += third_body(position, sky.moon, MOON_MU)
    if terms.radiation:
        total += radiation(position, sky.sun, light_and_air.radiation_area_m2 / mass)
    if terms.drag:
        density = _air_density(terms, position, light_and_air)
        total += drag(position, velocity, density, light_and_air.drag_area_m2 / mass, SPIN_RAD_S * sky.pole)
    if terms.thrust:
        total += thrust_n / mass * _thrust_direction(push, inputs.state)

    arguments = [time, position, velocity, thrust_n, inputs.force_parameters]
    return ca.Function("further", arguments, [ca.densify(total)], {"cse": True})


def _field_step(terms: Terms, node: Node) -> Expression:
    """The longest step that follows the gravity field.

    A term of degree n errs as (R / r)^n / n times the ninth power of the angle n w h that it turns in a step h, where
    w bounds the satellite's angular rate over the ground. That is worst at n = 8 / ln(r / R), and is held constant by

        h = _FIELD_STEP_RAD (r / R)^(n / 9) / (n^(8 / 9) w)
    """
    radius = ca.norm_2(node.position)
    log_radius = ca.fmax(ca.log(radius / geopotential.RADIUS), _LEAST_LOG_RADIUS)
    worst_degree = ca.fmin(terms.degree, ORDER / log_radius)
    angular_rate = ca.norm_2(node.velocity) / radius + SPIN_RAD_S
    error_power = ORDER + 1
    relief_by_height = ca.exp(worst_degree * log_radius / error_power)
    return _FIELD_STEP_RAD * relief_by_height / worst_degree ** (ORDER / error_power) / angular_rate


def _longest_step(terms: Terms, inputs: SkyInputs) -> Expression:
    """The least of what the orbit, the ephemeris, the gravity field and the shadow allow."""
    # Going back in time, the shadow that matters is the one behind the satellite.
    sense = ca.sign(inputs.stop_time_s - inputs.time_s)
    heading = Node.of(time_s=inputs.time_s, position=inputs.position, velocity=sense * inputs.velocity)

    length = step_length(heading, Gravity.of(inputs.gravity).mu)
    length = ca.fmin(length, LONGEST_STEP_S)
    if terms.has_harmonics:
        length = ca.fmin(length, _field_step(terms, heading))
    if terms.radiation:
        sun = Sky.at(inputs.time_s, inputs.day_table).sun
        length = ca.fmin(length, shadow_step(heading.position, heading.velocity, sun))
    return length


def _increment_function(terms: Terms, extra: Acceleration | None) -> ca.Function:
    """(`SkyInputs`, the step's length) -> its `Increment`."""
    further = _further_acceleration(terms, extra)
    inputs = SkyInputs.symbols()
    length = ca.SX.sym("length")

    # Steps end where a firing does, so the step's middle decides for all stages, even those on the firing's edge.
    push = Push(*ca.vertsplit(inputs.push))
    from_mid_firing_s = inputs.time_s + length / 2 - push.start - push.duration / 2
    thrust_n = push.force * (ca.fabs(from_mid_firing_s) < push.duration / 2)

    def acceleration(time: Expression, position: Expression, velocity: Expression) -> Expression:
        return further(time, position, velocity, thrust_n, inputs.force_parameters)

    change = increment(inputs, length, inputs.gravity, acceleration)
    return ca.Function("step", [inputs.vector, length], [change.vector])


def compiled(terms: Terms, extra: Acceleration | None = None) -> Kernels:
    """A step of the length that the state calls for, and one of a given length."""
    with CASADI_LOCK:
        increment_over = _increment_function(terms, extra)
        inputs = SkyInputs.symbols()

        arrival = towards(inputs.stop_time_s, inputs.time_s, _longest_step(terms, inputs))
        natural_change = Increment(increment_over(inputs.vector, arrival - inputs.time_s))
        progress = restored(inputs, natural_change, arrival, inputs.gravity)

        given_change = Increment(increment_over(inputs.vector, inputs.duration_s))
        state = inputs.state + given_change.state

        return Kernels(
            natural_step=Kernel(ca.Function("natural_step", [inputs.vector], [progress.vector])),
            given_step=Kernel(ca.Function("given_step", [inputs.vector], [state])),
        )


compiled_once = lru_cache(maxsize=32)(compiled)


@dataclass(frozen=True, eq=False)
class SkyIntegrator:
    """Flies one satellite, whose `mass` is that at t = 0. With `has_own_field`, the kernels' field supplies J2."""

    kernels: Kernels
    ephemeris: Ephemeris | None
    mass: float
    light_and_air: LightAndAir
    has_own_field: bool

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array:
        """Rows of (time, ECI state) at every step from `start` to `end`, and where the push ends."""
        firing = Push(self.mass) if push is None else Push(*push)
        end = max(end, start)
        cutoff = min(max(firing.end, start), end)
        return self._nodes(state, start, (cutoff, end), earth, firing)

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The state after a coast, which may go back in time."""
        nodes = self._nodes(state, start, (end,), earth, Push(self.mass))
        return Node(nodes[-1]).state

    def advance(self, nodes: Array, durations: Array, earth: Gravity, pushes: Array | None = None) -> Array:
        """The states one step on from rows of (time, ECI state)."""
        inputs = SkyInputs.zero_rows(len(nodes))
        inputs.node = nodes
        inputs.duration_s = durations
        inputs.gravity = self._central_gravity(earth)
        inputs.push = Push(self.mass) if pushes is None else pushes
        inputs.light_and_air = self.light_and_air
        inputs.day_table = self._day_tables(inputs.time_s)

        states = inputs.state.copy()
        moving = inputs.duration_s != 0
        states[moving] = self.kernels.given_step(inputs.vector[moving])
        return states

    def _nodes(self, state: Array, start: float, stops: tuple[float, ...], earth: Gravity, push: Push) -> Array:
        """The nodes from `start` to the last of `stops`, with one at each of them."""
        gravity = self._central_gravity(earth)
        inputs = SkyInputs.zeros()
        inputs.time_s = start
        inputs.state = state
        inputs.energy = energy_of(state, gravity)
        inputs.gravity = gravity
        inputs.push = push
        inputs.light_and_air = self.light_and_air

        # Views that follow the inputs, taken once because the loop is hot.
        one_row = inputs.vector[None]
        progress = inputs.progress
        node = inputs.node
        position = inputs.position

        nodes = [node.tolist()]
        time = float(start)
        loaded_day = None
        for stop in stops:
            inputs.stop_time_s = stop
            while abs(time - stop) > 0 and is_above(position, earth.radius):
                day = math.floor(time / DAY_S)
                if day != loaded_day:
                    inputs.day_table = self._day_table(day)
                    loaded_day = day
                progress[:] = self.kernels.natural_step(one_row)
                nodes.append(node.tolist())
                check_progress(len(nodes), start, time, earth)
                time = float(inputs.time_s)
        return check_nodes(np.array(nodes), earth)

    def _central_gravity(self, earth: Gravity) -> Array:
        if self.has_own_field:
            earth = Gravity(earth.mu, earth.radius, j2=0.0)
        return np.array(earth)

    def _day_table(self, day: int) -> Array:
        if self.ephemeris is None:
            return DayTable.zeros().vector
        return self.ephemeris.table(day)

    def _day_tables(self, times: Array) -> Array:
        """A row for each time, with the table of its day."""
        days, day_of_row = np.unique(np.nan_to_num(times) // DAY_S, return_inverse=True)
        tables = np.array([self._day_table(int(day)) for day in days])
        return tables.reshape(-1, DayTable.WIDTH)[day_of_row]
