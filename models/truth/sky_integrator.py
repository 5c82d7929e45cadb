"""The same steps under real forces and a thruster. They are taken one by one, with each day's ephemeris."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Kernel, rotate
from models.frames import rtn_axes
from models.truth import geopotential
from models.truth.ephemeris import DAY_S, LONGEST_STEP_S, SPIN_RAD_S, TABLE_WIDTH, Ephemeris, Sky
from models.truth.forces import drag
from models.truth.integrator import (
    Acceleration,
    check_nodes,
    check_progress,
    energy_of,
    increment,
    restored,
    step_length,
    towards,
)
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
from models.vectors import Gravity

_FIELD_STEP = 1.8  # Keeps the field's share of the error under a millimetre for ten low orbits.
_EDGES = np.cumsum([0, 7, 1, 1, 3, PUSH_WIDTH, 5, TABLE_WIDTH]).tolist()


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


def _acceleration(terms: Terms, extra: Acceleration | None) -> ca.Function:
    """All but the central gravity. `numbers` holds the two areas and the exponential atmosphere."""
    names = {
        "time": 1,
        "position": 3,
        "velocity": 3,
        "force": 1,
        "push": PUSH_WIDTH,
        "numbers": 5,
        "table": TABLE_WIDTH,
    }
    time, position, velocity, force, packed, numbers, table = symbols = [ca.SX.sym(*each) for each in names.items()]
    radiation_area, drag_area, density, height, scale_height = ca.vertsplit(numbers)
    push, sky = Push(*ca.vertsplit(packed)), Sky.at(time, table)
    mass = push.mass - push.flow * ca.fmin(ca.fmax(time - push.start, 0), push.duration)
    total = ca.SX.zeros(3) if extra is None else extra(time, position, velocity)
    if terms.degree is not None and terms.degree > 1:
        level = sky.equator @ position
        pull = geopotential.field(terms.degree, terms.order)(ca.vertcat(rotate(level[:2], -sky.angle), level[2]))
        total += sky.equator.T @ ca.vertcat(rotate(pull[:2], sky.angle), pull[2])
    total += third_body(position, sky.sun, SUN_MU) if terms.sun else 0
    total += third_body(position, sky.moon, MOON_MU) if terms.moon else 0
    total += radiation(position, sky.sun, radiation_area / mass) if terms.radiation else 0
    if terms.drag:
        own = ca.norm_2(position) - SPHERE_RADIUS_M
        air = standard_density(own) if terms.standard_air else density * ca.exp((height - own) / scale_height)
        total += drag(position, velocity, air, drag_area / mass, SPIN_RAD_S * sky.equator[2, :].T)
    if terms.thrust:
        direction = ca.vertcat(push.x, push.y, push.z)
        total += (
            force / mass * ca.if_else(push.in_rtn, rtn_axes(ca.vertcat(position, velocity)).T @ direction, direction)
        )
    return ca.Function("further", symbols, [ca.densify(total)], {"cse": True})


def _longest_step(terms: Terms, node: Expression, earth: Expression, table: Expression) -> Expression:
    length = ca.fmin(step_length(node[1:], Gravity.of(earth).mu), LONGEST_STEP_S)
    if terms.degree is not None and terms.degree > 1:
        # A term of degree n errs as (R / r)^n / n times the ninth power of the angle that it turns in a step.
        height = ca.fmax(ca.log(ca.norm_2(node[1:4]) / geopotential.RADIUS), 1e-3)
        worst, turning = ca.fmin(terms.degree, 8 / height), ca.norm_2(node[4:]) / ca.norm_2(node[1:4]) + SPIN_RAD_S
        length = ca.fmin(length, _FIELD_STEP * ca.exp(worst * height / 9) / worst ** (8 / 9) / turning)
    return ca.fmin(length, shadow_step(node[1:], Sky.at(node[0], table).sun)) if terms.radiation else length


def compiled(terms: Terms, extra: Acceleration | None = None) -> tuple[Kernel, Kernel]:
    """A step of the length that the state calls for, and one of a given length."""
    with CASADI_LOCK:
        further, packed = _acceleration(terms, extra), ca.SX.sym("packed", _EDGES[-1])
        node, level, until, earth, pushed, numbers, table = ca.vertsplit(packed, _EDGES)
        push, length = Push(*ca.vertsplit(pushed)), ca.SX.sym("length")
        force = push.force * (ca.fabs(node[0] + length / 2 - push.start - push.duration / 2) < push.duration / 2)
        change = increment(node, length, earth, lambda *now: further(*now, force, pushed, numbers, table))
        step = ca.Function("step", [packed, length], [change])
        heading = ca.vertcat(node[:4], ca.sign(until - node[0]) * node[4:])
        arrival = towards(until, node[0], _longest_step(terms, heading, earth, table))
        onward = ca.vertcat(arrival, restored(node[1:], level, step(packed, arrival - node[0]), earth))
        given = node[1:] + step(packed, until)[:6]
        return Kernel(ca.Function("onward", [packed], [onward])), Kernel(ca.Function("given", [packed], [given]))


compiled_once = lru_cache(maxsize=32)(compiled)


@dataclass(frozen=True, eq=False)
class SkyIntegrator:
    """One satellite. `numbers` holds Cr A and Cd A, and the air's density at a height and its scale height."""

    kernels: tuple[Kernel, Kernel]
    ephemeris: Ephemeris | None
    mass: float
    numbers: tuple[float, ...]
    has_own_field: bool

    def _setting(self, earth: Gravity) -> Array:
        return np.array(earth._replace(j2=0.0) if self.has_own_field else earth)

    def _table(self, day: int) -> Array:
        return np.zeros(TABLE_WIDTH) if self.ephemeris is None else self.ephemeris.table(day)

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array:
        """Rows of (time, ECI state) at every step from `start` to `end`, and where the push ends."""
        own, end = Push(self.mass) if push is None else Push(*push), max(end, start)
        return self._nodes(state, start, (min(max(own.start + own.duration, start), end), end), earth, own)

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The state after a coast, which may go back in time."""
        return self._nodes(state, start, (end,), earth, Push(self.mass))[-1, 1:]

    def _nodes(self, state: Array, start: float, stops: tuple[float, ...], earth: Gravity, own: Push) -> Array:
        gravity = self._setting(earth)
        head = [start, *state, energy_of(state, gravity), start]
        packed = np.concatenate((head, gravity, own, self.numbers, np.zeros(TABLE_WIDTH)))[None]
        nodes, day, row, lowest = [packed[0, :7].tolist()], None, packed[0], earth.radius**2
        for row[8] in stops:
            while abs((time := nodes[-1][0]) - row[8]) > 0 and sum(each * each for each in nodes[-1][1:4]) >= lowest:
                if day != (day := math.floor(time / DAY_S)):
                    row[-TABLE_WIDTH:] = self._table(day)
                row[:8] = self.kernels[0](packed)[0]
                nodes.append(row[:7].tolist())
                check_progress(len(nodes), start, time, earth)
        return check_nodes(np.array(nodes), earth)

    def advance(self, nodes: Array, durations: Array, earth: Gravity, pushes: Array | None = None) -> Array:
        """The states one step on from rows of (time, ECI state)."""
        packed = np.zeros((len(nodes), _EDGES[-1]))
        packed[:, :7], packed[:, 8], packed[:, 9:12] = nodes, durations, self._setting(earth)
        packed[:, 12 : _EDGES[5]], packed[:, _EDGES[5] : _EDGES[6]] = (
            Push(self.mass) if pushes is None else pushes,
            self.numbers,
        )
        days, which = np.unique(np.nan_to_num(nodes[:, 0]) // DAY_S, return_inverse=True)
        packed[:, -TABLE_WIDTH:] = np.reshape([self._table(int(day)) for day in days], (-1, TABLE_WIDTH))[which]
        states, moving = nodes[:, 1:].copy(), packed[:, 8] != 0
        states[moving] = self.kernels[1](packed[moving])
        return states
