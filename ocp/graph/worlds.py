"""Three ways to fly the same burns: mean elements alone, with periodic terms, and the truth simulator."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from models.formations import anchor_near
from models.formula import Array
from models.frames import eci_to_relative, kick
from models.osculating import CALIBRATED
from models.relative_motion import THEORIES
from models.truth.flight import Flight, Kick, fly
from ocp.errors import InputError
from ocp.graph.point import Schedules
from ocp.graph.tape import Probe
from ocp.statement.task import Task


class World(Protocol):
    """Burns as flown by one model."""

    task: Task
    schedules: Schedules

    def relative(self, member: int, fired: Array, anomalies: Array) -> Array:
        """Rows of RTN states, each on the coast that follows that many burns."""

    def bias(self, probe: Probe, anomaly: float, fired: int, value: Array) -> Array:
        """This world's reading less the graph's `value`."""


def final_anomaly(task: Task, schedules: Schedules) -> float:
    """When the target holds."""
    if not task.at_last_burn:
        return task.reference.last
    return float(schedules[0].anomalies[-1]) if len(schedules[0]) else task.reference.first


class ModelWorld:
    """The mean-element model."""

    def __init__(self, task: Task, schedules: Schedules, periodic: bool = True) -> None:
        self.task, self.schedules = task, schedules
        self._theory = THEORIES["calibrated" if periodic else "mean"]

    @cached_property
    def arcs(self) -> Sequence[Array]:
        """For each member, a row of elements for each coast."""
        reference, found = self.task.reference, []
        for member, schedule in zip(self.task.members, self.schedules):
            arcs = [member.arc]
            for anomaly, impulse in zip(schedule.anomalies, schedule.impulses):
                arcs.append(reference.element_set.burn(arcs[-1], anomaly, impulse, reference.elements, reference.body))
            found.append(np.array(arcs))
        return found

    def arcs_at(self, member: int, fired: Array, anomalies: Array) -> Array:
        """The arc that is flown at each anomaly."""
        return self.arcs[member][fired.astype(int)]

    def relative(self, member: int, fired: Array, anomalies: Array) -> Array:
        reference = self.task.reference
        arcs = reference.element_set.to_equinoctial(self.arcs_at(member, fired, anomalies), reference.body)
        return self._theory.relative_state(anomalies, reference.elements, arcs, reference.body)

    def bias(self, probe: Probe, anomaly: float, fired: int, value: Array) -> Array:
        if probe.kind == "state":
            return _state_bias(self, probe, anomaly, fired, value)
        return self.task.biases.get(probe.key, np.zeros_like(value))


class TruthWorld:
    """The ECI simulator. `times` overrides those of the schedules, for burns that were read from a file."""

    def __init__(
        self,
        task: Task,
        schedules: Schedules,
        apply_burn: Kick = kick,
        times: Sequence[Array] | None = None,
        end: float | None = None,
    ) -> None:
        self.task, self.schedules = task, schedules
        reference = task.reference
        self.times = times or [reference.time(schedule.anomalies) for schedule in schedules]
        self.end = float(reference.time(final_anomaly(task, schedules))) if end is None else end
        self.chief = reference.flight
        self._chief_at: dict[float, tuple[Array, Array]] = {}
        self.flights = [
            fly(
                member.state,
                self.end,
                reference.body[:3],
                moments,
                schedule.impulses,
                reference.integrator(member.name),
                apply_burn,
            )
            for member, schedule, moments in zip(task.members, schedules, self.times)
        ]

    def for_task(self, task: Task) -> "TruthWorld":
        """The same flights, to be measured against another task."""
        world = copy.copy(self)
        world.task = task
        return world

    def of_member(self, index: int, task: Task) -> "TruthWorld":
        """One member's flight, for that member's own task."""
        world = self.for_task(task)
        world.schedules, world.times, world.flights = (
            (self.schedules[index],),
            [self.times[index]],
            [self.flights[index]],
        )
        return world

    def relative(self, member: int, fired: Array, anomalies: Array) -> Array:
        times = self.task.reference.time(anomalies)
        states = np.empty((len(times), 6))
        for count in np.unique(fired):
            states[fired == count] = self.flights[member].coast_states(int(count), times[fired == count])
        return eci_to_relative(self.chief.coast_states(0, times), states)

    def chief_at(self, time: float) -> tuple[Array, Array]:
        """The chief's true anchor and ECI state."""
        if time not in self._chief_at:
            reference = self.task.reference
            state, nominal = self.chief.coast_states(0, time), reference.anchor(time)
            mean = CALIBRATED.mean_elements(state, nominal[5], reference.body)
            self._chief_at[time] = anchor_near(mean, nominal, reference.body), state
        return self._chief_at[time]

    def bias(self, probe: Probe, anomaly: float, fired: int, value: Array) -> Array:
        if probe.kind == "state":
            return _state_bias(self, probe, anomaly, fired, value)
        reference = self.task.reference
        time, body = float(reference.time(anomaly)), reference.body
        if probe.kind == "anchor":
            return self.chief_at(time)[0] - value
        flight: Flight = self.flights[probe.member]
        near: Any = reference.element_set.to_equinoctial(value, body)
        mean = CALIBRATED.mean_elements(flight.coast_states(fired, time), near[5], body)
        return reference.element_set.from_equinoctial(mean, value, body) - value


def _state_bias(world: World, probe: Probe, anomaly: float, fired: int, value: Array) -> Array:
    if anomaly < world.task.reference.first - 1e-6:
        raise InputError("trajectory", "a state was asked for before the window begins")
    return world.relative(probe.member, np.array([fired]), np.array([anomaly]))[0] - value
