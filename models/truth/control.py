"""The choice of steps, compiled with the step itself: try one, keep it if it is good, and set the length of the next.

A step is good if its estimated error is within `TOLERANCE` and no corner lies inside it. Its length is held as an
angle, so that it follows an eccentric orbit with no lag:

    h          = angle sqrt(r^3 / mu)
    next angle = angle * 0.9 (TOLERANCE / error)^(1 / 8)          (Hairer, Norsett and Wanner, II.4)
"""

from collections.abc import Callable
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Expression, Kernel
from models.truth.corners import Corners, first_crossing
from models.truth.layout import Scalar, Span, Vector
from models.truth.step import Further, FurtherAt, Increment, Node, increment, with_energy
from models.truth.tableau import ORDER
from models.vectors import Gravity

TOLERANCE = 1e-12  # A share of the radius
FIRST_ANGLE_RAD = 0.1  # Any would do, since the first step is checked like the rest.
_LONGEST_ANGLE_RAD = 0.25  # Keeps a step within the reach of the cubics that find corners.
_SAFETY = 0.9
_LEAST_FACTOR = 0.2
_GREATEST_FACTOR = 4.0
_SHORTEST_SHARE = 2 * float(np.finfo(float).eps)  # Of the time. A shorter step would not move it.


class Progress(Node):
    """What one attempt hands to the next. A rejected one leaves the node as it was."""

    energy = Scalar()  # Per unit mass. The state is made to have it.
    angle_rad = Scalar()
    corner_time_s = Scalar()  # No step passes it. It is the stop time unless a corner has been found.
    error = Scalar()  # Of the last attempt, in tolerances
    node = Span(Node.time_s, Node.velocity)


class StepInputs(Progress):
    """What an attempt reads: the progress so far, and the setting. The forces' own parameters follow it."""

    stop_time_s = Scalar()
    gravity = Vector(len(Gravity._fields))
    progress = Span(Progress.time_s, Progress.error)


class Forces(NamedTuple):
    """What acts beside the point mass and J2, for a vector of `parameter_count` numbers.

    `further` takes (time, position, velocity, parameters), and `corners` takes (a node, parameters).
    """

    further: Callable[[Expression, Expression, Expression, Expression], Further] | None = None
    corners: Callable[[Node, Expression], list[Corners]] | None = None
    parameter_count: int = 0


class Kernels(NamedTuple):
    """The compiled steps. Both take `StepInputs` and then the forces' parameters."""

    attempts: Kernel  # It gives the `Progress` after each of a few attempts. Those after the stop time have no length.
    given_step: Kernel  # One unchecked step to the stop time. It gives an ECI state.
    parameter_count: int


def _increment_function(forces: Forces) -> ca.Function:
    """(node, length, gravity, parameters) -> `Increment`."""
    node = Node.symbols()
    h = ca.SX.sym("h")
    earth = ca.SX.sym("earth", len(Gravity._fields))
    parameters = ca.SX.sym("parameters", forces.parameter_count)

    further_at: FurtherAt | None = None
    if forces.further is not None:
        arguments = [node.time_s, node.position, node.velocity, parameters]
        traced = ca.Function("further", arguments, list(forces.further(*arguments)), {"cse": True})

        def further_at(time: Expression, position: Expression, velocity: Expression) -> Further:
            return Further(*traced(time, position, velocity, parameters))

    change = increment(node, h, earth, further_at)
    return ca.Function("increment", [node.vector, h, earth, parameters], [change.vector], {"cse": True})


def _corner_share(forces: Forces, begin: Node, end: Node, parameters: Expression) -> Expression:
    """The share of a step at which it meets its first corner, or 1."""
    share = ca.SX(1)
    if forces.corners is not None:
        for at_begin, at_end in zip(forces.corners(begin, parameters), forces.corners(end, parameters)):
            share = ca.fmin(share, first_crossing(at_begin, at_end, end.time_s - begin.time_s))
    return share


def _attempt(forces: Forces, increment_over: ca.Function, before: StepInputs, parameters: Expression) -> Progress:
    """One attempt at a step, forwards or back."""
    time_per_radian = ca.sqrt(ca.norm_2(before.position) ** 3 / Gravity.of(before.gravity).mu)
    length = ca.fmax(before.angle_rad * time_per_radian, _SHORTEST_SHARE * ca.fabs(before.time_s))
    arrival = ca.fmax(ca.fmin(before.time_s + length, before.corner_time_s), before.time_s - length)
    h = arrival - before.time_s

    change = Increment(increment_over(before.node, h, before.gravity, parameters))
    energy = before.energy + change.work
    reached = Node.of(time_s=arrival, state=with_energy(before.state + change.state, energy, before.gravity))
    error = change.error / TOLERANCE
    corner_share = _corner_share(forces, before, reached, parameters)

    meets_corner = corner_share < 1
    is_accurate = error <= 1  # Not so if the error is not a number
    is_kept = ca.logic_and(is_accurate, ca.logic_not(meets_corner))
    is_at_corner = arrival == before.corner_time_s

    factor = ca.fmin(ca.fmax(_SAFETY * error ** (-1 / ORDER), _LEAST_FACTOR), _GREATEST_FACTOR)
    angle = ca.fmin(factor * ca.fmin(ca.fabs(h) / time_per_radian, before.angle_rad), _LONGEST_ANGLE_RAD)
    # A step across a corner, or one that a corner cut short, says little about the next.
    says_little = ca.logic_or(meets_corner, ca.logic_and(is_accurate, is_at_corner))
    next_corner = ca.if_else(ca.logic_and(is_kept, is_at_corner), before.stop_time_s, before.corner_time_s)
    return Progress.of(
        node=ca.if_else(is_kept, reached.vector, before.node),
        energy=ca.if_else(is_kept, energy, before.energy),
        angle_rad=ca.if_else(says_little, before.angle_rad, angle),
        corner_time_s=ca.if_else(meets_corner, before.time_s + corner_share * h, next_corner),
        error=error,
    )


def compile_steps(forces: Forces, attempts_per_call: int) -> Kernels:
    """Several attempts share the cost of a call from Python, but those after the stop time are wasted."""
    with CASADI_LOCK:
        increment_over = _increment_function(forces)
        symbols = ca.SX.sym("inputs", StepInputs.WIDTH + forces.parameter_count)
        inputs = StepInputs(symbols)
        parameters = symbols[StepInputs.WIDTH :]

        change = Increment(increment_over(inputs.node, inputs.stop_time_s - inputs.time_s, inputs.gravity, parameters))
        given_step = ca.Function("given_step", [symbols], [inputs.state + change.state])

        after = _attempt(forces, increment_over, inputs, parameters)
        attempt = ca.Function("attempt", [inputs.progress, symbols[Progress.WIDTH :]], [after.vector])
        # MX keeps the repetition as a loop over one attempt, where SX would write every one out.
        first = ca.MX.sym("inputs", symbols.numel())
        in_turn = attempt.mapaccum(attempts_per_call)(first[: Progress.WIDTH], first[Progress.WIDTH :])
        attempts = ca.Function("attempts", [first], [ca.vec(in_turn)])
        return Kernels(Kernel(attempts), Kernel(given_step), forces.parameter_count)
