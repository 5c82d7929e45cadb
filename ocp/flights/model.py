"""Burns flown on mean elements, with the derivatives of all that can be read off the flight.

A coast is held as its *arc*: the six mean elements that it has, or would have had, at t = 0. Burn k, at the chief's
true anomaly f_k and with the RTN impulse v_k, gives the next one:

    arc_(k+1) = burn(arc_k, f_k, v_k).

A coast's six *constants* c measure a change of its arc, carried back through the earlier burns:

    d(arc_k) = T_k c,    T_(k+1) = d(burn)/d(arc_k) T_k.

T_0 is chosen so that a burn of 1 m/s changes c by about one. To first order, burn k then adds the same

    inverse(T_(k+1)) d(burn)/d(f_k, v_k) (df_k, dv_k)

to the constants of all later coasts. So a reading's derivative by any burn is the product of two small matrices: its
`slopes` by the constants, and the burn's `burn_slopes`.

A reading is asked for by its member, its anomaly and its *cut*: the anomaly up to which that member's burns have fired.

Over a long window, drag moves the satellites radians along their orbits. What a burn does and what a state is depend
on where they are. So the model's clock then runs ahead, to where the flown chief is, for burns and readings alike; and
a burn acts on the arc with its drift.
"""

import math
from typing import NamedTuple, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from models.element_sets import ElementSet, Reading
from models.elements import classical_to_equinoctial
from models.formula import Array, cached
from models.frames import turned_by
from models.secular import time_rate
from ocp.flights.burns import Burns
from ocp.statement.reference import Reference
from ocp.statement.task import Task
from ocp.vocabulary.symbols import Kind

SEMI_MAJOR_AXIS = 0  # It comes first in either set of elements.

# The inputs that a reading and a burn are differentiated by: the arc, the anomaly, and for a burn its impulse.
ARC_INPUTS = slice(0, 6)
MOMENT_INPUT = 6
READING_INPUT_COUNT = 7
BURN_INPUT_COUNT = 10
_IMPULSE_INPUTS = slice(MOMENT_INPUT + 1, BURN_INPUT_COUNT)

# Shares of the window at which burns are sampled: its ends, and multiples of the golden ratio, which are in step
# with no whole number of orbits.
_INNER_SAMPLES = 14  # Several for each of the six constants
_SAMPLE_SHARES = np.array([0.0, 1.0, *(np.arange(1, _INNER_SAMPLES + 1) * (math.sqrt(5) - 1) / 2 % 1)])


class Units(NamedTuple):
    """T_0, which turns constants into a change of a first arc, and its inverse."""

    to_arc: Array
    to_constants: Array


_units: WeakKeyDictionary[Reference, Units] = WeakKeyDictionary()


class Flight(Protocol):
    """Burns as one model flies them. Derivatives always come from `model`."""

    task: Task
    burns: Burns

    @property
    def model(self) -> "ModelFlight":
        """The same burns on mean elements."""

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        """A row of readings at each anomaly, on the coast that follows its member's burns up to its cut."""


def chief_arc(reference: Reference) -> Array:
    """The chief in the elements that burns are planned in."""
    equinoctial = classical_to_equinoctial(reference.chief, reference.body)
    return reference.element_set.from_equinoctial(equinoctial, reference.chief, reference.body)


def reading_of(elements: ElementSet, kind: Kind) -> Reading:
    """The formulas of a reading. A goal is read as a deputy's elements are, from an arc of its own."""
    return elements.readings["elements" if kind == "goal" else kind]


def units(reference: Reference) -> Units:
    """T_0 and its inverse. T_0 T_0' is the Gramian: the mean over the window of B B', with B = d(arc)/d(impulse)."""
    if reference not in _units:
        anomalies = reference.first + _SAMPLE_SHARES[:, None] * (reference.last - reference.first)
        influence = reference.element_set.influence.rows(chief_arc(reference), anomalies, reference.constants)
        unit_burns = influence.transpose(0, 2, 1).reshape(-1, 6)
        root = np.transpose(np.linalg.qr(unit_burns, mode="r")) / math.sqrt(len(_SAMPLE_SHARES))
        _units[reference] = Units(root, np.linalg.inv(root))
    return _units[reference]


class ModelFlight:
    """A task's burns, flown on mean elements.

    `arcs` has a row for each coast of each member, and `before` holds the index of the coast that each burn ends.
    `starts` replaces the members' first arcs. `lead` is then the constants by which their own differ, and else None.
    """

    def __init__(self, task: Task, burns: Burns, starts: Array | None = None) -> None:
        self.task = task
        self.burns = burns
        self._element_set = task.reference.element_set
        self._chief_and_body = task.reference.constants
        self.before = np.arange(len(burns)) + burns.owners

        own_starts = self._own_starts()
        self.lead: Array | None = None
        if starts is None:
            starts = own_starts
        else:
            self.lead = (own_starts - starts) @ units(task.reference).to_constants.T
        self.arcs, self._burn_arguments = self._fly(starts)

    def _own_starts(self) -> Array:
        """Each member's first arc, for the present values of any free start."""
        arcs = []
        for index, member in enumerate(self.task.members):
            if member.free_start:
                arcs.append(member.free_start.arc_at(self.burns.variables_of(index)))
            else:
                arcs.append(member.arc)
        return np.array(arcs)

    def _fly(self, starts: Array) -> tuple[Array, Array]:
        """From each member's first arc: every coast's arc, and the arguments of `ElementSet.burn` for each burn."""
        burns = self.burns
        arguments = np.empty((len(burns), BURN_INPUT_COUNT + len(self._chief_and_body)))
        arguments[:, MOMENT_INPUT] = self.as_flown(burns.anomalies)
        arguments[:, _IMPULSE_INPUTS] = burns.impulses
        arguments[:, BURN_INPUT_COUNT:] = self._chief_and_body
        arcs = starts.repeat(burns.counts(len(starts)) + 1, axis=0)
        drifts = self.drifts_at_burns(burns.owners, burns.anomalies)
        for burn, coast in enumerate(self.before.tolist()):
            arguments[burn, ARC_INPUTS] = arcs[coast] + drifts[burn]
            arcs[coast + 1] = self._element_set.burn.packed(arguments[burn : burn + 1]) - drifts[burn]
        return arcs, arguments

    def as_flown(self, anomalies: Array) -> Array:
        """Where the flown chief is, when the model's is at some anomalies."""
        if self.task.chief_lead is None:
            return anomalies
        reference = self.task.reference
        return reference.anomaly(reference.time(anomalies) + self.task.chief_lead(anomalies))

    def _rates_as_flown(self, anomalies: Array) -> Array:
        """The derivative of `as_flown`, as a column."""
        own, flown = (time_rate.rows(at[:, None], self._chief_and_body) for at in (anomalies, self.as_flown(anomalies)))
        return (own / flown)[:, None]

    def _drifts(self, members: Array, anomalies: Array) -> Array:
        """What further forces have added to some members' arcs by some anomalies."""
        drifts = np.zeros((len(members), 6))
        for index, member in enumerate(self.task.members):
            if member.drift is not None:
                own = members == index
                drifts[own] = member.drift(anomalies[own])
        return drifts

    def drifts_at_burns(self, members: Array, anomalies: Array) -> Array:
        """The drifts that burns act on. With no burns, the flight stands for any whose burns cancel its drift."""
        if self.task.chief_lead is None or not len(self.burns):
            return np.zeros((len(members), 6))
        return self._drifts(members, anomalies)

    def _moments_to_read(self, kind: Kind, anomalies: Array) -> Array:
        """As a column. The chief's state comes from its flight, which needs no lead."""
        return (anomalies if kind == "chief" else self.as_flown(anomalies))[:, None]

    @property
    def model(self) -> "ModelFlight":
        """This flight, which is its own model."""
        return self

    def _arcs_to_read(self, kind: Kind, members: Array, coasts: Array, anomalies: Array) -> Array:
        """The arc behind each reading, with what further forces have added to it by then."""
        if kind == "goal" and self.task.goal:
            return np.tile(self.task.goal.arc, (len(members), 1))
        if all(member.drift is None for member in self.task.members):
            return self.arcs[coasts]
        return self.arcs[coasts] + self._drifts(members, anomalies)

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        """A row of readings at each anomaly, on the coast that follows its member's burns up to its cut."""
        if kind == "chief" and self.task.flown_chief is not None:
            return self.task.flown_chief.rough_states(self.task.reference.time(anomalies))
        arcs = self._arcs_to_read(kind, members, self.burns.coasts(members, cuts), anomalies)
        moments = self._moments_to_read(kind, anomalies)
        values = reading_of(self._element_set, kind).value.rows(arcs, moments, self._chief_and_body)
        if kind in self.task.chief_drift:
            values = values + self.task.chief_drift[kind](anomalies)
        if kind == "chief":  # Mean elements refer to the true equator, and the chief's state to ECI.
            values = turned_by(self.task.reference.around.equator, values, back=True)
        return values

    def slopes(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> tuple[Array, Array]:
        """The derivatives of `read` by the constants, and by the anomaly."""
        coasts = self.burns.coasts(members, cuts)
        arcs = self._arcs_to_read(kind, members, coasts, anomalies)
        moments = self._moments_to_read(kind, anomalies)
        slopes = reading_of(self._element_set, kind).slopes.rows(arcs, moments, self._chief_and_body)
        by_arc = slopes[..., ARC_INPUTS]
        by_anomaly = slopes[..., MOMENT_INPUT]
        if kind != "chief" and self.task.chief_lead is not None:
            by_anomaly = by_anomaly * self._rates_as_flown(anomalies)
        if kind == "goal":  # No burn changes a goal.
            return np.zeros(by_arc.shape), by_anomaly
        if kind == "chief":
            by_anomaly = turned_by(self.task.reference.around.equator, by_anomaly, back=True)
        return by_arc @ self.to_arcs[coasts], by_anomaly

    def curvature(self, kind: Kind, members: Array, cuts: Array, anomalies: Array, weights: Array) -> Array:
        """The 7 x 7 second derivatives of weighted sums of `read`, by the arc and the anomaly."""
        arcs = self._arcs_to_read(kind, members, self.burns.coasts(members, cuts), anomalies)
        formula = reading_of(self._element_set, kind).curvature
        curvatures = formula.rows(weights, arcs, self._moments_to_read(kind, anomalies), self._chief_and_body)
        if kind == "goal":  # No burn changes a goal.
            curvatures[:, ARC_INPUTS, :] = 0
            curvatures[:, :, ARC_INPUTS] = 0
        return curvatures

    @cached
    def _burn_jacobians(self) -> Array:
        """For each burn, the 6 x 10 derivative of the next arc by the arc, the anomaly and the impulse."""
        slopes = self._element_set.burn_slopes.packed(self._burn_arguments).reshape(-1, 6, BURN_INPUT_COUNT)
        if self.task.chief_lead is not None:
            slopes[..., MOMENT_INPUT] *= self._rates_as_flown(self.burns.anomalies)
        return slopes

    @cached
    def to_arcs(self) -> Array:
        """For each coast, T_k: the change of its arc for a unit of each constant."""
        matrices = np.empty((len(self.arcs), 6, 6))
        matrices[:] = units(self.task.reference).to_arc
        for burn, coast in enumerate(self.before.tolist()):
            matrices[coast + 1] = self._burn_jacobians[burn, :, ARC_INPUTS] @ matrices[coast]
        return matrices

    @cached
    def to_constants(self) -> Array:
        """The inverses of `to_arcs`."""
        if not len(self.burns):
            return units(self.task.reference).to_constants[None].repeat(len(self.arcs), axis=0)
        return np.linalg.inv(self.to_arcs)

    @cached
    def start_slopes(self) -> dict[tuple[int, str], Array]:
        """The derivative of a member's constants by each variable of its start, under the member and the name."""
        slopes = {}
        for index, member in enumerate(self.task.members):
            start = member.free_start
            if start:
                arc_slopes = start.slopes_at(self.burns.variables_of(index))
                for name, column in zip(start.names, arc_slopes.T):
                    slopes[index, name] = units(self.task.reference).to_constants @ column
        return slopes

    @cached
    def burn_slopes(self) -> Array:
        """For each burn, the 6 x 4 derivative of the constants by its anomaly and its impulse."""
        return self.to_constants[self.before + 1] @ self._burn_jacobians[..., MOMENT_INPUT:]

    def burn_curvature(self, weights: Array) -> Array:
        """For each burn, the 10 x 10 second derivative of a weighted sum of the constants after it.

        It is by the arc before the burn, the anomaly and the impulse. `weights` has a row of six for each burn.
        """
        arc_weights = (weights[:, None] @ self.to_constants[self.before + 1])[:, 0]
        return self._element_set.burn_curvature.rows(arc_weights, self._burn_arguments)

    def influence(self, owners: Array, anomalies: Array) -> Array:
        """The 6 x 3 change of the constants by a further unit impulse at each place, on its owner's allowed axes."""
        coasts = owners  # With no burns, each member has one coast.
        if len(self.burns):
            coasts = self.burns.coasts(owners, anomalies)
        arcs = self.arcs[coasts] + self.drifts_at_burns(owners, anomalies)
        on_arcs = self._element_set.influence.rows(arcs, self.as_flown(anomalies)[:, None], self._chief_and_body)
        on_constants = self.to_constants[coasts] @ on_arcs
        if self.axes.all():
            return on_constants
        return np.where(self.axes[owners, None], on_constants, 0.0)

    @cached
    def axes(self) -> Array:
        """For each member, which of the RTN axes it may burn along."""
        return np.array([member.rules.axes for member in self.task.members])
