"""Burns flown in the ECI simulator, and the corrections that such a flight gives the mean-element model.

A `TruthFlight` is read like a `ModelFlight`, so the same costs and requirements can be measured on either.

What the model leaves out shows as a *drift* of each arc. At the chief's anomaly f, with all elements mean ones,

    error(f) = the chief's flown elements - its elements on the model
    drift(f) = (the deputy's flown elements - error(f)), coasted back to t = 0, - its arc on the model.

The chief's share is taken off because it moves both satellites alike, and the model's chief does not drift.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array, cached
from models.frames import eci_to_relative, kick
from models.truth.flight import Flight, Kick, fly, fly_thruster
from ocp.flights.burns import SAME_MOMENT_RAD, Burns
from ocp.flights.extremes import lowest_altitude
from ocp.flights.grid import PER_ORBIT, even_anomalies, is_long
from ocp.flights.model import SEMI_MAJOR_AXIS, ModelFlight, chief_arc
from ocp.statement.environment import thruster_of
from ocp.statement.reference import OfTime
from ocp.statement.task import Task
from ocp.vocabulary.symbols import Kind

_DRIFT_CELLS = PER_ORBIT // 2  # In an orbit, and at least in a window. A drift is smooth, so half the fine grid serves.
_FAILED_BURN_RAD = 10 * SAME_MOMENT_RAD  # A cut this far before its reading's moment leaves out a burn that failed.


class TruthFlight:
    """A task's burns, flown in the simulator: `chief` and `deputies` hold the flights, up to the time `end`.

    `apply_burn` makes an impulse, for a deputy without a thruster. `times` overrides the times of the burns' anomalies,
    for burns read from a file. `flown` gives the deputies' flights, if they are at hand.
    """

    def __init__(
        self,
        task: Task,
        burns: Burns,
        apply_burn: Kick = kick,
        times: Array | None = None,
        flown: Sequence[Flight] = (),
    ) -> None:
        self.task = task
        self.burns = burns
        reference = task.reference
        self.times: Array = reference.time(burns.anomalies) if times is None else times
        self.end = float(reference.time(burns.end))
        self.chief = reference.flight
        self._leads: dict[tuple[Kind, int], OfTime] = {}
        self.deputies = list(flown)
        if not self.deputies:
            self.deputies = [self._fly_member(index, apply_burn) for index in range(len(task.members))]

    def _fly_member(self, index: int, apply_burn: Kick) -> Flight:
        """One deputy's flight: with firings if it has a thruster, and otherwise with impulses."""
        reference = self.task.reference
        member = self.task.members[index]
        state = member.state
        if member.free_start:
            state = member.free_start.state_at(self.burns.variables_of(index))
        own = self.burns.owners == index
        times = self.times[own]
        impulses = self.burns.impulses[own]
        gravity = reference.body.gravity
        integrator = reference.integrator(member.name)
        thruster = thruster_of(reference.around.spacecraft.get(member.name))
        if thruster:
            return fly_thruster(state, self.end, gravity, integrator, thruster, times, impulses)
        return fly(state, self.end, gravity, times, impulses, integrator, apply_burn)

    def for_task(self, task: Task) -> "TruthFlight":
        """The same flights, to be measured against another task."""
        return TruthFlight(task, self.burns, times=self.times, flown=self.deputies)

    def of_member(self, index: int) -> "TruthFlight":
        """One member's flight, for a task of its own."""
        task = self.task.only(self.task.members[index])
        times = self.times[self.burns.owners == index]
        return TruthFlight(task, self.burns.of_member(index), times=times, flown=[self.deputies[index]])

    @cached
    def model(self) -> ModelFlight:
        """The same burns on mean elements."""
        return ModelFlight(self.task, self.burns)

    @cached
    def arrival(self) -> tuple[Array, Array]:
        """The chief's true anchor and ECI state at the end."""
        times = np.array([self.end])
        anchor = self.task.reference.true_anchors(times)[0]
        state = self.chief.coast_states(0, times)[0]
        return anchor, state

    def final_state(self, member: int) -> Array:
        """A deputy's ECI state at the end, even if a weak thruster is firing still."""
        deputy = self.deputies[member]
        if deputy.pushes is None:
            return deputy.final_state
        return deputy.states(self.end)

    @cached
    def lowest_altitudes(self) -> list[float]:
        """Each deputy's least altitude in metres, above a sphere of the equatorial radius."""
        return [lowest_altitude(deputy) for deputy in self.deputies]

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        """A row of readings at each anomaly, on the coast that follows its member's burns up to its cut."""
        times = self.task.reference.time(anomalies)
        if kind == "anchor":
            return self.task.reference.true_anchors(times)
        if kind == "goal" and self.task.goal:
            states = self.task.goal.flight.states(times)
            near = self.model.read(kind, members, cuts, anomalies)
            return self._mean_elements(states, near, self._lead_rad(kind, 0, self.task.goal.flight)(times))
        if kind == "elements":
            states = self._eci_states(members, cuts, anomalies, times)
            leads = np.empty(len(times))
            for member in set(members.tolist()):
                own = members == member
                leads[own] = self._lead_rad(kind, member, self.deputies[member])(times[own])
            return self._mean_elements(states, self.model.read(kind, members, cuts, anomalies), leads)
        chief = self.chief.coast_states(0, times)
        if kind == "chief":
            return chief
        return eci_to_relative.rows(chief, self._eci_states(members, cuts, anomalies, times))

    def _eci_states(self, members: Array, cuts: Array, anomalies: Array, times: Array) -> Array:
        """The deputies' ECI states for the arguments of `read`, and the times of its anomalies."""
        first_coasts = members + self.burns.owners.searchsorted(members)
        fired = self.burns.coasts(members, cuts) - first_coasts
        states = np.empty((len(times), 6))
        for member in set(members.tolist()):
            own = members == member
            deputy = self.deputies[member]
            ignitions = [firing.start for firing in deputy.firings()]
            if ignitions:
                # A firing begins before its burn's moment, so count the ignitions; but a failed burn never ignites.
                as_flown = own & (cuts > anomalies - _FAILED_BURN_RAD)
                fired[as_flown] = np.searchsorted(ignitions, times[as_flown], side="right")
            states[own] = deputy.coast_states(fired[own], times[own])
        return states

    def _lead_rad(self, kind: Kind, member: int, flight: Flight) -> OfTime:
        """The angle by which a flight is ahead of the model's reading of it."""
        reference = self.task.reference

        def modelled(times: Array) -> Array:
            anomalies = reference.anomaly(times)
            return reference.mean_longitudes(self.model.read(kind, np.full(len(times), member), anomalies, anomalies))

        if (kind, member) not in self._leads:
            self._leads[kind, member] = reference.lead_of(flight, modelled, self.end)
        return self._leads[kind, member]

    def _mean_elements(self, states: Array, near: Array, leads_rad: Array) -> Array:
        """Mean elements of ECI states, in the set that burns are planned in.

        Their whole turns are those of the elements `near`, once these are moved ahead by `leads_rad`.
        """
        reference = self.task.reference
        element_set = reference.element_set
        equinoctial = reference.mean_elements(states, reference.mean_longitudes(near) + leads_rad)
        return element_set.from_equinoctial(equinoctial, near, reference.body)

    def learnt(self) -> Task:
        """The task, on a model whose deputies, chief and goal drift as they did in this flight."""
        reference = self.task.reference
        coast = reference.element_set.coast
        anomalies = even_anomalies(reference, reference.first, self.burns.end, _DRIFT_CELLS, _DRIFT_CELLS)
        anomalies = np.union1d(anomalies, reference.chief_burn_edges)  # The drift jumps there.
        times = reference.time(anomalies)

        arc = chief_arc(reference)
        chief_states = self.chief.coast_states(0, times)
        chief_on_model = coast(arc, times, reference.body)
        chief_flown = self._mean_elements(chief_states, chief_on_model, reference.chief_lead_rad(times))
        lead = _lead(anomalies, times, chief_flown) if is_long(reference) else None
        model_times = times if lead is None else times + lead(anomalies)
        chief_error = chief_flown - coast(arc, model_times, reference.body)

        tables = self._reading_drifts(anomalies, model_times, chief_error)
        task = replace(
            self.task,
            chief_drift={kind: _interpolated(anomalies, table) for kind, table in tables.items()},
            flown_chief=self.chief if reference.around.is_perturbed else None,
            chief_lead=lead,
        )
        arcs = [self._flown_arcs(index, anomalies, model_times, chief_error) for index in range(len(task.members))]
        task = self._drifting_to(arcs, anomalies, task)
        if lead is not None:  # Burns now act on that drift, which moves the model's arcs a little.
            task = self._drifting_to(arcs, anomalies, task)
        return task

    def _flown_arcs(self, member: int, anomalies: Array, model_times: Array, chief_error: Array) -> Array:
        """A member's arcs at some anomalies, less the error of the chief's elements there."""
        reference = self.task.reference
        elements = self.read("elements", np.full(len(anomalies), member), anomalies + SAME_MOMENT_RAD, anomalies)
        return reference.element_set.coast(elements - chief_error, -model_times, reference.body)

    def _drifting_to(self, arcs: Sequence[Array], anomalies: Array, task: Task) -> Task:
        """A task with the drifts that take each member from its arcs on the model to other `arcs`."""
        model = ModelFlight(task, self.burns)
        members = []
        for index, member in enumerate(task.members):
            coasts = self.burns.coasts(np.full(len(anomalies), index), anomalies + SAME_MOMENT_RAD)
            members.append(replace(member, drift=_interpolated(anomalies, arcs[index] - model.arcs[coasts])))
        return task.only(*members)

    def _reading_drifts(self, anomalies: Array, model_times: Array, chief_error: Array) -> dict[str, Array]:
        """By kind of reading, what to add to the model's at some anomalies, where its clock shows `model_times`.

        `chief_error` is the chief's flown mean elements there, less those on the model.
        """
        reference = self.task.reference
        around = reference.around
        follows_the_chief = around.environment is not None or bool(around.chief_burns) or is_long(reference)
        drifts = {}
        if follows_the_chief:
            # The Sun, the Moon or a burn turn an equatorial chief's node, from which a mean target is measured.
            drifts["elements"] = chief_error
            drifts["anchor"] = reference.true_anchors(reference.time(anomalies)) - reference.anchor(model_times)
        goal = self.task.goal
        if goal:
            members = np.zeros(len(anomalies), dtype=int)
            flown = self.read("goal", members, anomalies + SAME_MOMENT_RAD, anomalies)
            drifts["goal"] = flown - reference.element_set.coast(goal.arc, model_times, reference.body)
            if not follows_the_chief:  # The deputies' elements then leave out the chief's error, so the goal's must.
                drifts["goal"] -= chief_error
        return drifts


def _lead(anomalies: Array, times: Array, elements: Array) -> Callable[[Array], Array]:
    """The time that a satellite gains as its semi-major axis a falls. By Kepler's third law, its rate is -3 da / 2a."""
    axes = elements[:, SEMI_MAJOR_AXIS]
    rates = -1.5 * (axes / axes[0] - 1)
    leads = np.append(0.0, np.cumsum(np.diff(times) * (rates[1:] + rates[:-1]) / 2))
    return lambda wanted: np.interp(wanted, anomalies, leads)


def _interpolated(anomalies: Array, table: Array) -> Callable[[Array], Array]:
    """The function of anomalies that is linear between the rows of a table, which has one for each of `anomalies`."""

    def rows_at(wanted: Array) -> Array:
        return np.array([np.interp(wanted, anomalies, column) for column in table.T]).T

    return rows_at
