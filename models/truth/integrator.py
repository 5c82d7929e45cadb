"""Cowell's method with eighth-order steps whose length follows r^1.5, compiled as one CasADi graph.

It integrates the ECI position r, the velocity v and the energy E per unit mass:

    r' = v
    v' = gravity(r) + further(t, r, v)
    E' = further(t, r, v) . v

After each step, v is scaled so that the state has the energy E. There is no error control: the length of a step is a
function of the state. The end of a step is a node, and a coast is an array with a `Node` in each row.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Protocol

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Formula, Kernel
from models.truth.forces import energy, gravity
from models.truth.layout import Layout, Scalar, Span, Vector
from models.truth.tableau import STAGES, WEIGHTS
from models.vectors import Gravity

Acceleration = Callable[[Expression, Expression, Expression], Expression]  # (time, position, velocity)

# These two keep the error under a millimetre for ten orbits up to e = 0.9.
_CIRCULAR_STEP_RAD = 0.115
_ECCENTRICITY_POWER = 0.31
_LEAST_ONE_MINUS_E = 1e-3  # Steps keep a length on an orbit that is open, or nearly so.

_STEPS_PER_CALL = 16  # Shares the cost of a call from Python. Steps after the stop time have no length.
_DEEPEST_SHARE = 0.5  # Of the Earth's radius. Nearer the centre, steps would shrink without end.
MOST_STEPS = 1_000_000  # For one coast. A thousand low orbits under the fullest field take under half of this.
_SPARE_STEPS = 2000  # Allowed to any coast, however short.
_SHORTEST_MEAN_STEP_RAD = 1e-3  # Of an orbit at the surface. No force that we model needs steps nearly so short.

_GRAVITY_WIDTH = len(Gravity._fields)
energy_of = Formula(energy, (6, _GRAVITY_WIDTH))


class Node(Layout):
    """A time, and the ECI state then."""

    time_s = Scalar()
    position = Vector(3)
    velocity = Vector(3)
    state = Span(position, velocity)


class Progress(Node):
    """What one step hands to the next: a node, and the energy per unit mass that its state must have."""

    energy = Scalar()
    node = Span(Node.time_s, Node.velocity)


class StepInputs(Progress):
    """All that a step reads: the progress so far, and the setting, which steps leave as it is."""

    stop_time_s = Scalar()
    gravity = Vector(_GRAVITY_WIDTH)
    progress = Span(Progress.time_s, Progress.energy)
    setting = Span(stop_time_s, gravity)


class Increment(Layout):
    """The change of state in one step, and the work per unit mass that the further acceleration does in it."""

    position = Vector(3)
    velocity = Vector(3)
    work = Scalar()
    state = Span(position, velocity)


class FlightError(ValueError):
    """A trajectory that cannot be flown."""


def step_length(node: Node, mu: Expression) -> Expression:
    """The time in which a circular orbit at this radius turns 0.115 (1 - e)^0.31 rad."""
    radius = ca.norm_2(node.position)
    semi_latus_rectum = ca.sumsqr(ca.cross(node.position, node.velocity)) / mu
    inverse_axis = 2 / radius - ca.sumsqr(node.velocity) / mu
    e = ca.sqrt(ca.fmax(1 - semi_latus_rectum * inverse_axis, 0))
    angle = _CIRCULAR_STEP_RAD * ca.fmax(1 - e, _LEAST_ONE_MINUS_E) ** _ECCENTRICITY_POWER
    return angle * ca.sqrt(radius**3 / mu)


def towards(end: Expression, time: Expression, length: Expression) -> Expression:
    """The time after a step of at most a length, forwards or back."""
    return ca.fmax(ca.fmin(time + length, end), time - length)


def _nystrom_weights() -> tuple[Array, Array]:
    """The weights A and A A of `increment`: a row for each stage, and a last row for the whole step."""
    count = len(STAGES)
    for_velocity = np.zeros((count + 1, count))
    for row, weights in zip(for_velocity, (*STAGES, WEIGHTS)):
        row[: len(weights)] = weights
    return for_velocity, for_velocity @ for_velocity[:count]


def increment(node: Node, h: Expression, earth: Expression, extra: Acceleration | None) -> Increment:
    """One Runge-Kutta step of length h, under J2 gravity and the further acceleration `extra`.

    With A the tableau, c its row sums and a[j] the acceleration at stage j, stage i lies at

        dt = c[i] h
        dr = c[i] h v + h^2 sum_j (A A)[i, j] a[j]
        dv = h sum_j A[i, j] a[j]

    In this form, Nystrom's, stage velocities cost nothing when no force needs them.
    """
    for_velocity, for_position = _nystrom_weights()
    accelerations = ca.SX(3, len(STAGES))

    def offsets(row: int, fraction: float) -> tuple[Expression, Expression]:
        integrated_once = accelerations @ ca.sparsify(ca.DM(for_velocity[row]))
        integrated_twice = accelerations @ ca.sparsify(ca.DM(for_position[row]))
        return fraction * (h * node.velocity) + h**2 * integrated_twice, h * integrated_once

    work = 0
    for stage, weight in enumerate(WEIGHTS):
        fraction = float(for_velocity[stage].sum())
        dr, dv = offsets(stage, fraction)
        position = node.position + dr
        velocity = node.velocity + dv
        further = ca.SX(3, 1)
        if extra is not None:
            further = extra(node.time_s + fraction * h, position, velocity)
        accelerations[:, stage] = gravity(position, earth) + further
        work += weight * h * ca.dot(further, velocity)

    dr, dv = offsets(row=len(STAGES), fraction=1.0)
    return Increment.of(position=dr, velocity=dv, work=work)


def restored(before: Progress, change: Increment, time: Expression, earth: Expression) -> Progress:
    """The progress after a step that ends at `time`.

    An error of energy would drift along the track ever after, so the speed is made to fit (Nacozy 1971).
    """
    after = Progress.of(time_s=time, state=before.state + change.state, energy=before.energy + change.work)
    shortfall = after.energy - energy(after.state, earth)
    after.velocity = after.velocity * (1 + shortfall / ca.sumsqr(after.velocity))
    return after


def is_above(position: Array, radius: float) -> bool:
    """Whether a position is at least this far from the centre. One that is not a number is not."""
    x, y, z = position.tolist()  # Plain floats are quicker than NumPy for three numbers.
    return x * x + y * y + z * z >= radius**2


def check_nodes(nodes: Array, earth: Gravity) -> Array:
    """Rows of (time, ECI state), unless one is underground or not finite."""
    coast = Node(nodes)
    aloft = (coast.position**2).sum(axis=1) >= earth.radius**2
    if aloft.all():
        return nodes
    first_bad = aloft.argmin()
    if np.isfinite(nodes[first_bad]).all():
        raise FlightError(f"the trajectory hits the Earth at t = {coast.time_s[first_bad]:.0f} s")
    last_good = max(first_bad - 1, 0)
    raise FlightError(f"the acceleration is not finite after t = {coast.time_s[last_good]:.0f} s")


def check_progress(steps: int, start: float, now: float, earth: Gravity) -> None:
    """Raise `FlightError` if a coast has taken far more steps than an orbit needs, or more than `MOST_STEPS`."""
    if steps <= min(_SPARE_STEPS, MOST_STEPS):
        return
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
        def change(node: Expression, h: Expression, earth: Expression) -> Expression:
            return increment(Node(node), h, earth, extra).vector

        def state_after(node: Expression, h: Expression, earth: Expression) -> Expression:
            return Node(node).state + Increment(self._increment(node, h, earth)).state

        sizes = (Node.WIDTH, 1, _GRAVITY_WIDTH)
        self._increment = Formula(change, sizes)
        self.step = Formula(state_after, sizes)
        with CASADI_LOCK:
            self._run = self._compile_run()

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array:
        """Rows of (time, ECI state) at every step from `start` to `end`, both included."""
        nodes = self._nodes(state, start, max(end, start), earth)
        arrival = Node(nodes).time_s.searchsorted(end)
        return nodes[: arrival + 1]

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The state after a coast, which may go back in time."""
        nodes = self._nodes(state, start, end, earth)
        return Node(nodes[-1]).state

    def advance(self, nodes: Array, durations: Array, earth: Gravity, pushes: Array | None = None) -> Array:
        """The states one step on from rows of (time, ECI state)."""
        return self.step.rows(nodes, durations[:, None], np.array(earth))

    def _nodes(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The nodes from `start` to `end`. The last may be repeated, since steps come `_STEPS_PER_CALL` at a time."""
        inputs = StepInputs.zeros()
        inputs.time_s = start
        inputs.state = state
        inputs.energy = energy_of(state, earth)
        inputs.stop_time_s = end
        inputs.gravity = earth

        # Views that follow the inputs, taken once because the loop is hot.
        one_row = inputs.vector[None]
        progress = inputs.progress
        position = inputs.position

        chunks = [progress[None].copy()]
        time = start
        while abs(time - end) > 0:  # Unlike !=, this ends at a time that is not a number.
            steps = self._run(one_row).reshape(_STEPS_PER_CALL, Progress.WIDTH)
            chunks.append(steps)
            progress[:] = steps[-1]
            time = inputs.time_s
            if not is_above(position, _DEEPEST_SHARE * earth.radius):
                break
            check_progress(len(chunks) * _STEPS_PER_CALL, start, time, earth)
        nodes = Progress(np.concatenate(chunks)).node
        return check_nodes(nodes.copy(), earth)

    def _compile_run(self) -> Kernel:
        """`StepInputs` -> the `Progress` after each of the next `_STEPS_PER_CALL` steps."""
        inputs = StepInputs.symbols()
        length = step_length(inputs, Gravity.of(inputs.gravity).mu)
        arrival = towards(inputs.stop_time_s, inputs.time_s, length)
        change = Increment(self._increment(inputs.node, arrival - inputs.time_s, inputs.gravity))
        after = restored(inputs, change, arrival, inputs.gravity)
        step = ca.Function("step", [inputs.progress, inputs.setting], [after.vector])

        # MX keeps the repetition as a loop over one step, where SX would write every step out.
        first = StepInputs(ca.MX.sym("inputs", StepInputs.WIDTH))
        steps = step.mapaccum(_STEPS_PER_CALL)(first.progress, first.setting)
        return Kernel(ca.Function("run", [first.vector], [ca.vec(steps)]))


@cache
def gravity_integrator() -> Integrator:
    """The shared integrator for J2 gravity alone."""
    return Integrator()
