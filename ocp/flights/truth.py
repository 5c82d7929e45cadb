"""Burns flown in the ECI simulator, and what such a flight teaches the mean-element model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array, cached
from models.frames import eci_to_relative, kick
from models.osculating import CALIBRATED
from models.truth.flight import Flight, Kick, fly
from models.vectors import Equinoctial
from ocp.flights.burns import SAME_MOMENT_RAD, Burns
from ocp.flights.extremes import lowest_altitude
from ocp.flights.grid import PER_ORBIT, even_anomalies
from ocp.flights.model import ModelFlight, chief_arc
from ocp.statement.task import Task
from ocp.vocabulary.symbols import Kind


class TruthFlight:
    """`times` overrides those of the anomalies, for burns read from a file. `flown` saves flying them again."""

    def __init__(
        self,
        task: Task,
        burns: Burns,
        apply_burn: Kick = kick,
        times: Array | None = None,
        flown: Sequence[Flight] = (),
    ) -> None:
        self.task, self.burns = task, burns
        reference = task.reference
        self.times: Array = reference.time(burns.anomalies) if times is None else times
        self.end = float(reference.time(burns.end))
        self.chief = reference.flight
        self.deputies = list(flown) or [
            fly(
                member.free_start.state_at(burns.variables_of(index)) if member.free_start else member.state,
                self.end,
                reference.body.gravity,
                self.times[burns.owners == index],
                burns.impulses[burns.owners == index],
                reference.integrator(member.name),
                apply_burn,
            )
            for index, member in enumerate(task.members)
        ]

    def for_task(self, task: Task) -> "TruthFlight":
        """The same flights, to be measured against another task."""
        return TruthFlight(task, self.burns, times=self.times, flown=self.deputies)

    def of_member(self, index: int) -> "TruthFlight":
        """One member's flight, for a task of its own."""
        task, times = self.task.only(self.task.members[index]), self.times[self.burns.owners == index]
        return TruthFlight(task, self.burns.of_member(index), times=times, flown=[self.deputies[index]])

    @cached
    def model(self) -> ModelFlight:
        return ModelFlight(self.task, self.burns)

    @cached
    def arrival(self) -> tuple[Array, Array]:
        """The chief's true anchor and ECI state at the end."""
        times = np.array([self.end])
        return self.task.reference.true_anchors(times)[0], self.chief.coast_states(0, times)[0]

    @cached
    def lowest_altitudes(self) -> list[float]:
        """Each deputy's, above a sphere of the equatorial radius."""
        return list(map(lowest_altitude, self.deputies))

    def _states(self, members: Array, cuts: Array, times: Array) -> Array:
        fired = self.burns.coasts(members, cuts) - members - self.burns.owners.searchsorted(members)
        states = np.empty((len(times), 6))
        for member in set(members.tolist()):
            own = members == member
            states[own] = self.deputies[member].coast_states(fired[own], times[own])
        return states

    def _as_planned(self, states: Array, near: Array) -> Array:
        """Mean elements of ECI states, in the set that burns are planned in, with the turns of those `near`."""
        elements, body = self.task.reference.element_set, self.task.reference.body
        longitudes = Equinoctial.of(elements.to_equinoctial(near, body).T).longitude
        return elements.from_equinoctial(CALIBRATED.mean_elements(states, longitudes, body), near, body)

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        times = self.task.reference.time(anomalies)
        if kind == "anchor":
            return self.task.reference.true_anchors(times)
        if kind == "elements":
            return self._as_planned(self._states(members, cuts, times), self.model.read(kind, members, cuts, anomalies))
        chief = self.chief.coast_states(0, times)
        return chief if kind == "chief" else eci_to_relative.rows(chief, self._states(members, cuts, times))

    def learnt(self) -> Task:
        """The task, on a model that drifts as this flight did: the deputies' departures from it, less the chief's."""
        reference = self.task.reference
        coast, body = reference.element_set.coast, reference.body
        anomalies = even_anomalies(reference, reference.first, self.burns.end, PER_ORBIT / 2, PER_ORBIT // 2)
        times, cuts, arc = reference.time(anomalies), anomalies + SAME_MOMENT_RAD, chief_arc(reference)
        shared = coast(self._as_planned(self.chief.coast_states(0, times), coast(arc, times, body)), -times, body) - arc
        members = []
        for index, member in enumerate(self.task.members):
            owners = np.full(len(anomalies), index)
            true = coast(self.read("elements", owners, cuts, anomalies), -times, body)
            drift = true - self.model.arcs[self.burns.coasts(owners, cuts)] - shared
            members.append(replace(member, drift=_interpolated(anomalies, drift)))
        return self.task.only(*members)


def _interpolated(anomalies: Array, table: Array) -> Callable[[Array], Array]:
    return lambda wanted: np.array([np.interp(wanted, anomalies, column) for column in table.T]).T
