"""Cowell's method with eighth-order steps whose length follows r^1.5, compiled as one CasADi graph."""

import math
from collections.abc import Callable
from functools import cache
from typing import Protocol

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Formula, Kernel
from models.truth.forces import energy, gravity
from models.truth.tableau import STAGES, WEIGHTS
from models.vectors import Gravity

Acceleration = Callable[[Expression, Expression, Expression], Expression]  # (time, position, velocity)

_STEPS_PER_CALL = 16
MOST_STEPS = 1_000_000  # For one coast. A thousand low orbits under the fullest field take under half of this.
_SPARE_STEPS = 2000
_SHORTEST_MEAN_STEP_RAD = 1e-3  # Of an orbit at the surface. No force that we model needs steps nearly so short.
energy_of = Formula(energy, (6, 3))


class FlightError(ValueError):
    """A trajectory that cannot be flown."""


def step_length(state: Expression, mu: Expression) -> Expression:
    """The time in which a circular orbit at this radius turns 0.115 (1 - e)^0.31 rad.

    The two figures keep the error under a millimetre for ten orbits up to e = 0.9.
    """
    radius = ca.norm_2(state[:3])
    eta_squared = ca.sumsqr(ca.cross(state[:3], state[3:])) / mu * (2 / radius - ca.sumsqr(state[3:]) / mu)
    e = ca.sqrt(ca.fmax(1 - eta_squared, 0))
    return 0.115 * ca.fmax(1 - e, 1e-3) ** 0.31 * ca.sqrt(radius**3 / mu)


def towards(end: Expression, time: Expression, length: Expression) -> Expression:
    """The time after a step of at most a length, forwards or back."""
    return ca.fmax(ca.fmin(time + length, end), time - length)


def increment(node: Expression, h: Expression, earth: Expression, extra: Acceleration | None) -> Expression:
    """The change of state in one Runge-Kutta step, then the work that the further acceleration does.

    In Nystrom's form, stage velocities cost nothing when no force needs them.
    """
    time, position, velocity = node[0], node[1:4], node[4:]
    count = len(STAGES)
    once = np.array([(*row, *[0.0] * (count - len(row))) for row in (*STAGES, WEIGHTS)])
    twice = once @ once[:count]
    accelerations, work = ca.SX(3, count), 0
    for stage in range(count + 1):
        fraction = float(once[stage].sum()) if stage < count else 1.0
        moved = fraction * (h * velocity) + h**2 * (accelerations @ ca.sparsify(ca.DM(twice[stage])))
        sped = h * (accelerations @ ca.sparsify(ca.DM(once[stage])))
        if stage < count:
            further = ca.SX(3, 1) if extra is None else extra(time + fraction * h, position + moved, velocity + sped)
            accelerations[:, stage] = gravity(position + moved, earth) + further
            work += WEIGHTS[stage] * h * ca.dot(further, velocity + sped)
    return ca.vertcat(moved, sped, work)


def restored(state: Expression, level: Expression, change: Expression, earth: Expression) -> Expression:
    """The state after an `increment`, and its energy.

    An error of energy would drift along the track ever after, so the speed is made to fit (Nacozy 1971).
    """
    moved, level = state + change[:6], level + change[6]
    return ca.vertcat(moved[:3], moved[3:] * (1 + (level - energy(moved, earth)) / ca.sumsqr(moved[3:])), level)


def check_nodes(nodes: Array, earth: Gravity) -> Array:
    """Rows of (time, ECI state), unless one is underground or not finite."""
    grounded = ~((nodes[:, 1:4] ** 2).sum(axis=1) >= earth.radius**2)
    if grounded.any():
        first = grounded.argmax()
        if np.isfinite(nodes[first]).all():
            raise FlightError(f"the trajectory hits the Earth at t = {nodes[first, 0]:.0f} s")
        raise FlightError(f"the acceleration is not finite after t = {nodes[max(first - 1, 0), 0]:.0f} s")
    return nodes


def check_progress(steps: int, start: float, now: float, earth: Gravity) -> None:
    """Raise `FlightError` if a coast has taken far more steps than an orbit needs, or more than `MOST_STEPS`."""
    turned_rad = abs(now - start) * math.sqrt(earth.mu / earth.radius**3)
    allowed = min(_SPARE_STEPS + turned_rad / _SHORTEST_MEAN_STEP_RAD, MOST_STEPS)
    if steps > allowed:
        raise FlightError(
            f"the simulator has reached only t = {now:.0f} s in {steps:,} steps; "
            "a force is too strong or too abrupt for it, or the coast is too long"
        )


class Stepper(Protocol):
    """What flies one satellite. Only one that was made for a thruster takes a `Push`."""

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array: ...

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array: ...

    def advance(self, nodes: Array, durations: Array, earth: Gravity, pushes: Array | None = None) -> Array: ...


class Integrator:
    """Flies one satellite under J2 gravity and, optionally, a further acceleration."""

    def __init__(self, extra: Acceleration | None = None) -> None:
        self._increment = Formula(lambda node, h, earth: increment(node, h, earth, extra), (7, 1, 3))
        self.step = Formula(lambda node, h, earth: node[1:] + self._increment(node, h, earth)[:6], (7, 1, 3))
        with CASADI_LOCK:
            self._run = self._compile_run()

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array:
        """Rows of (time, ECI state) at every step from `start` to `end`, both included."""
        nodes = self._nodes(state, start, max(end, start), earth)
        return nodes[: np.searchsorted(nodes[:, 0], end) + 1]

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The state after a coast, which may go back in time."""
        return self._nodes(state, start, end, earth)[-1, 1:]

    def _nodes(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        chunks = [np.concatenate(([start], state))[None]]
        carried = np.concatenate((chunks[0][0], [energy_of(state, earth), end], earth))[None]
        while abs(carried[0, 0] - end) > 0:
            steps = self._run(carried).reshape(-1, 8)
            carried[0, :8] = steps[-1]
            chunks.append(steps[:, :7])
            if not steps[-1, 1:4] @ steps[-1, 1:4] > earth.radius**2 / 4:  # Steps would shrink without end.
                break
            check_progress(len(chunks) * _STEPS_PER_CALL, start, steps[-1, 0], earth)
        return check_nodes(np.concatenate(chunks), earth)

    def advance(self, nodes: Array, durations: Array, earth: Gravity, pushes: Array | None = None) -> Array:
        """The states one step on from rows of (time, ECI state)."""
        return self.step.rows(nodes, durations[:, None], np.array(earth))

    def _compile_run(self) -> Kernel:
        carried, fixed = ca.SX.sym("carried", 8), ca.SX.sym("fixed", 4)
        time, state, end, earth = carried[0], carried[1:7], fixed[0], fixed[1:]
        arrival = towards(end, time, step_length(state, Gravity.of(earth).mu))
        change = self._increment(carried[:7], arrival - time, earth)
        step = ca.Function("step", [carried, fixed], [ca.vertcat(arrival, restored(state, carried[7], change, earth))])
        packed = ca.MX.sym("packed", 12)
        return Kernel(ca.Function("run", [packed], [ca.vec(step.mapaccum(_STEPS_PER_CALL)(packed[:8], packed[8:]))]))


@cache
def gravity_integrator() -> Integrator:
    """The shared integrator for J2 gravity alone."""
    return Integrator()
