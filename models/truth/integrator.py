"""One satellite's coasts: the loop that calls the compiled steps, from one known corner to the next.

The end of a step is a node, and a coast is an array with a `Node` in each row.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Protocol

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Formula
from models.truth.control import FIRST_ANGLE_RAD, Forces, Kernels, Progress, StepInputs, compile_steps
from models.truth.forces import energy
from models.truth.pulses import Acceleration, PulseSearch
from models.truth.refusals import check_aloft, check_progress, is_above
from models.truth.step import Further, Node
from models.vectors import Gravity

CHEAP_ATTEMPTS_PER_CALL = 16  # For steps that cost less than a call from Python
energy_of = Formula(energy, (6, len(Gravity._fields)))


class Schedule(Protocol):
    """Forces whose parameters change at times that are known beforehand. A push is a row of `Push`, or None."""

    def changes(self, begin: float, end: float, push: Array | None) -> list[float]:
        """The times of change strictly between two, in rising order."""

    def parameters(self, times: Array, pushes: Array | None) -> Array:
        """A row for each time, with one push for all or one for each."""


@dataclass(frozen=True, eq=False)
class Integrator:
    """Flies one satellite, which errors call `satellite`. With `pulses`, each call of `kernels` is one attempt."""

    kernels: Kernels
    schedule: Schedule | None = None
    pulses: PulseSearch | None = None
    satellite: str = "the satellite"

    def coast(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None = None) -> Array:
        """Rows of (time, ECI state) at every step from `start` to `end`, both included. Raises `FlightError`."""
        return self._nodes(state, start, max(end, start), earth, push)

    def state_at(self, state: Array, start: float, end: float, earth: Gravity) -> Array:
        """The state after a coast, which may go back in time."""
        nodes = self._nodes(state, start, end, earth, None)
        return Node(nodes[-1]).state

    def advance(self, nodes: Array, times: Array, earth: Gravity, pushes: Array | None = None) -> Array:
        """The states at some times, each from a row of (time, ECI state) within one step of it."""
        inputs = StepInputs(np.empty((len(nodes), StepInputs.WIDTH + self.kernels.parameter_count)))
        inputs.node = nodes
        inputs.stop_time_s = times
        inputs.gravity = earth
        if self.schedule is None:
            return self.kernels.given_step(inputs.vector)

        inputs.vector[:, StepInputs.WIDTH :] = self.schedule.parameters((inputs.time_s + times) / 2, pushes)
        states = inputs.state.copy()
        moving = inputs.time_s != times  # These steps are dear.
        states[moving] = self.kernels.given_step(inputs.vector[moving])
        return states

    def _legs(self, inputs: StepInputs, start: float, end: float, push: Array | None) -> Iterator[float]:
        """Set the inputs for each stretch between known corners in turn, and yield the time at which it stops."""
        stops = [end]
        if self.schedule is not None:
            changes = self.schedule.changes(min(start, end), max(start, end), push)
            stops = [*sorted(changes, reverse=bool(end < start)), end]
        for begin, stop in zip([start, *stops], stops):
            if self.schedule is not None:
                inputs.vector[StepInputs.WIDTH :] = self.schedule.parameters(np.array([(begin + stop) / 2]), push)
            inputs.stop_time_s = stop
            inputs.corner_time_s = stop
            yield stop

    def _nodes(self, state: Array, start: float, end: float, earth: Gravity, push: Array | None) -> Array:
        inputs = StepInputs(np.zeros(StepInputs.WIDTH + self.kernels.parameter_count))
        inputs.time_s = start
        inputs.state = state
        inputs.energy = energy_of.packed(np.concatenate((state, earth))[None]).item()
        inputs.angle_rad = FIRST_ANGLE_RAD
        inputs.gravity = earth

        # Views that follow the inputs, taken once because the loop is hot.
        one_row = inputs.vector[None]
        progress = inputs.progress
        position = inputs.position

        chunks = [progress[None].copy()]
        attempts = 0
        for stop in self._legs(inputs, start, end, push):
            # Unlike !=, this test ends at a time that is not a number.
            while abs(inputs.time_s - stop) > 0 and is_above(position, earth.radius):
                tried = self.kernels.attempts(one_row).reshape(-1, Progress.WIDTH)
                attempts += len(tried)
                pulse_time = self._unseen_pulse(inputs, tried[-1], earth)
                if pulse_time is None:
                    chunks.append(tried)
                    progress[:] = tried[-1]
                else:
                    inputs.corner_time_s = pulse_time
                check_progress(inputs, attempts, start, earth, self.satellite)

        nodes = _without_repeats(Progress(np.concatenate(chunks)).node)
        check_aloft(nodes, earth, self.satellite)
        return nodes

    def _unseen_pulse(self, before: Progress, after: Array, earth: Gravity) -> float | None:
        if self.pulses is None:
            return None
        return self.pulses.unseen_pulse(Node(before.node), Node(after), earth.mu)


def _without_repeats(nodes: Array) -> Array:
    """A rejected attempt repeats its node, as does one after the stop time."""
    times = Node(nodes).time_s
    is_new = np.ones(len(nodes), dtype=bool)
    is_new[1:] = times[1:] != times[:-1]
    return nodes[is_new]


@cache
def gravity_integrator() -> Integrator:
    """The shared integrator for J2 gravity alone."""
    return Integrator(compile_steps(Forces(), CHEAP_ATTEMPTS_PER_CALL))


def integrator_with(extra: Acceleration, may_pulse: bool) -> Integrator:
    """For J2 gravity and one further acceleration, which is searched for pulses if it may have any."""

    def further(time: Expression, position: Expression, velocity: Expression, _: Expression) -> Further:
        return Further(smooth=ca.SX(3, 1), rough=extra(time, position, velocity))

    if may_pulse:
        return Integrator(compile_steps(Forces(further), attempts_per_call=1), pulses=PulseSearch(extra))
    return Integrator(compile_steps(Forces(further), CHEAP_ATTEMPTS_PER_CALL))
