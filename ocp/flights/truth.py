"""Burns flown in the ECI simulator, and what such a flight teaches the mean-element model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array, cached
from models.frames import eci_to_relative, kick
from models.truth.flight import Flight, Kick, fly, fly_thruster
from models.vectors import Equinoctial
from ocp.flights.burns import SAME_MOMENT_RAD, Burns
from ocp.flights.extremes import lowest_altitude
from ocp.flights.grid import PER_ORBIT, even_anomalies
from ocp.flights.model import ModelFlight, chief_arc
from ocp.statement.environment import thruster_of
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
        self.deputies = list(flown) or [self._flown(index, apply_burn) for index in range(len(task.members))]

    def _flown(self, index: int, apply_burn: Kick) -> Flight:
        reference, member, own = self.task.reference, self.task.members[index], self.burns.owners == index
        state = member.free_start.state_at(self.burns.variables_of(index)) if member.free_start else member.state
        head, integrator = (state, self.end, reference.body.gravity), reference.integrator(member.name)
        if thruster := thruster_of(reference.around.spacecraft.get(member.name)):
            return fly_thruster(*head, integrator, thruster, self.times[own], self.burns.impulses[own])
        return fly(*head, self.times[own], self.burns.impulses[own], integrator, apply_burn)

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

    def final_state(self, member: int) -> Array:
        """A deputy's ECI state at the end, even if a weak thruster is firing still."""
        deputy = self.deputies[member]
        return deputy.final_state if deputy.pushes is None else deputy.states(self.end)

    @cached
    def lowest_altitudes(self) -> list[float]:
        """Each deputy's, above a sphere of the equatorial radius."""
        return list(map(lowest_altitude, self.deputies))

    def _states(self, members: Array, cuts: Array, anomalies: Array, times: Array) -> Array:
        fired = self.burns.coasts(members, cuts) - members - self.burns.owners.searchsorted(members)
        states = np.empty((len(times), 6))
        for member in set(members.tolist()):
            own, deputy = members == member, self.deputies[member]
            if starts := [push.start for push in deputy.firings()]:
                # A firing begins before its burn's moment. Only on the coast after a failure has it not.
                as_flown = own & (cuts > anomalies - 10 * SAME_MOMENT_RAD)
                fired[as_flown] = np.searchsorted(starts, times[as_flown], side="right")
            states[own] = deputy.coast_states(fired[own], times[own])
        return states

    def _as_planned(self, states: Array, near: Array) -> Array:
        """Mean elements of ECI states, in the set that burns are planned in, with the turns of those `near`."""
        elements, body = self.task.reference.element_set, self.task.reference.body
        longitudes = Equinoctial.of(elements.to_equinoctial(near, body).T).longitude
        return elements.from_equinoctial(self.task.reference.mean_elements(states, longitudes), near, body)

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        times = self.task.reference.time(anomalies)
        if kind == "anchor":
            return self.task.reference.true_anchors(times)
        if kind == "goal" and self.task.goal:
            return self._as_planned(
                self.task.goal.flight.states(times), self.model.read(kind, members, cuts, anomalies)
            )
        if kind == "elements":
            return self._as_planned(
                self._states(members, cuts, anomalies, times), self.model.read(kind, members, cuts, anomalies)
            )
        chief = self.chief.coast_states(0, times)
        return chief if kind == "chief" else eci_to_relative.rows(chief, self._states(members, cuts, anomalies, times))

    def learnt(self) -> Task:
        """The task, on a model that drifts as this flight did: the deputies' departures from it, less the chief's."""
        reference = self.task.reference
        coast, body = reference.element_set.coast, reference.body
        anomalies = even_anomalies(reference, reference.first, self.burns.end, PER_ORBIT / 2, PER_ORBIT // 2)
        times, cuts, arc = reference.time(anomalies), anomalies + SAME_MOMENT_RAD, chief_arc(reference)
        flown = self._as_planned(self.chief.coast_states(0, times), nominal := coast(arc, times, body))
        shared = coast(flown, -times, body) - arc
        members = []
        for index, member in enumerate(self.task.members):
            owners = np.full(len(anomalies), index)
            true = coast(self.read("elements", owners, cuts, anomalies), -times, body)
            drift = true - self.model.arcs[self.burns.coasts(owners, cuts)] - shared
            members.append(replace(member, drift=_interpolated(anomalies, drift)))
        drifts, in_sky = {}, reference.around.environment is not None
        if in_sky:  # The Sun and the Moon turn an equatorial chief's node, from which a mean target is measured.
            drifts = {"elements": flown - nominal, "anchor": reference.true_anchors(times) - reference.anchor(times)}
        if goal := self.task.goal:
            true = self.read("goal", np.zeros(len(anomalies), dtype=int), cuts, anomalies)
            drifts["goal"] = true - coast(goal.arc, times, body) - (0 if in_sky else flown - nominal)
        chief_drift = {kind: _interpolated(anomalies, table) for kind, table in drifts.items()}
        return replace(self.task, members=tuple(members), chief_drift=chief_drift)


def _interpolated(anomalies: Array, table: Array) -> Callable[[Array], Array]:
    return lambda wanted: np.array([np.interp(wanted, anomalies, column) for column in table.T]).T
