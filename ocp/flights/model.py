"""Burns flown on mean elements, with the derivatives of all that can be read off the flight.

A coast is six *constants*: the change of its arc, carried back through the earlier burns, in units in which a
burn of 1 m/s changes them by about one. To first order each burn adds to the constants of all later coasts, so a
reading's derivative by any burn is the product of two small matrices.
"""

import math
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from models.element_sets import ElementSet
from models.elements import classical_to_equinoctial
from models.formula import Array, cached
from models.frames import turned_by
from ocp.flights.burns import Burns
from ocp.statement.reference import Reference
from ocp.statement.task import Task
from ocp.vocabulary.symbols import Kind

# Shares of the window that are in step with no whole number of orbits
_SPREAD = np.array([0.0, 1.0, *(np.arange(1, 15) * (math.sqrt(5) - 1) / 2 % 1)])
_BY_ANOMALY = np.diag([0.0] * 6 + [1.0])  # No burn changes a goal.
_units: WeakKeyDictionary[Reference, tuple[Array, Array]] = WeakKeyDictionary()


class Flight(Protocol):
    """Burns as one model flies them. Derivatives always come from `model`."""

    task: Task
    burns: Burns

    @property
    def model(self) -> "ModelFlight": ...

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        """Rows of readings, each on the coast that follows its member's burns up to a cut."""


def chief_arc(reference: Reference) -> Array:
    """The chief in the elements that burns are planned in."""
    equinoctial = classical_to_equinoctial(reference.chief, reference.body)
    return reference.element_set.from_equinoctial(equinoctial, reference.chief, reference.body)


def reading_of(elements: ElementSet, kind: Kind) -> Any:
    """The formulas of a reading. A goal is read as a deputy's elements are, from an arc of its own."""
    return elements.readings["elements" if kind == "goal" else kind]


def units(reference: Reference) -> tuple[Array, Array]:
    """The matrices from constants to changes of an arc, and back: a root of the Gramian of burns in the window."""
    if reference not in _units:
        anomalies = reference.first + _SPREAD[:, None] * (reference.last - reference.first)
        influence = reference.element_set.influence.rows(chief_arc(reference), anomalies, reference.constants)
        root = np.linalg.qr(influence.transpose(0, 2, 1).reshape(-1, 6)).R.T / math.sqrt(len(_SPREAD))
        _units[reference] = root, np.linalg.inv(root)
    return _units[reference]


class ModelFlight:
    """`arcs` has a row for each coast of each member.

    `starts` replaces the members' first arcs, and `lead` is then the constants by which their own differ.
    """

    def __init__(self, task: Task, burns: Burns, starts: Array | None = None) -> None:
        self.task, self.burns = task, burns
        self._set, self._constants = task.reference.element_set, task.reference.constants
        self.before = np.arange(len(burns)) + burns.owners  # The coast that each burn ends
        self._firing = np.empty((len(burns), 20))  # The arguments of `ElementSet.burn`
        self._firing[:, 6], self._firing[:, 7:10], self._firing[:, 10:] = (
            burns.anomalies,
            burns.impulses,
            self._constants,
        )
        own = np.array(
            [
                member.free_start.arc_at(burns.variables_of(index)) if member.free_start else member.arc
                for index, member in enumerate(task.members)
            ]
        )
        self.lead = None if starts is None else (own - starts) @ units(task.reference)[1].T
        starts = own if starts is None else starts
        self.arcs = np.repeat(starts, burns.counts(len(starts)) + 1, axis=0)
        for k, coast in enumerate(self.before.tolist()):
            self._firing[k, :6] = self.arcs[coast]
            self.arcs[coast + 1] = self._set.burn.packed(self._firing[k : k + 1])

    @property
    def model(self) -> "ModelFlight":
        return self

    def _arcs(self, kind: Kind, members: Array, coasts: Array, anomalies: Array) -> Array:
        if kind == "goal" and self.task.goal:
            return np.tile(self.task.goal.arc, (len(members), 1))
        arcs = self.arcs[coasts]
        for index, member in enumerate(self.task.members):
            if member.drift is not None:
                own = members == index
                arcs[own] += member.drift(anomalies[own])
        return arcs

    def read(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> Array:
        arcs = self._arcs(kind, members, self.burns.coasts(members, cuts), anomalies)
        values = reading_of(self._set, kind).value.rows(arcs, anomalies[:, None], self._constants)
        values = values + self.task.chief_drift[kind](anomalies) if kind in self.task.chief_drift else values
        return turned_by(self.task.reference.around.equator, values, back=True) if kind == "chief" else values

    def slopes(self, kind: Kind, members: Array, cuts: Array, anomalies: Array) -> tuple[Array, Array]:
        """The derivatives of `read` by the constants, and by the anomaly."""
        coasts = self.burns.coasts(members, cuts)
        arcs = self._arcs(kind, members, coasts, anomalies)
        slopes = reading_of(self._set, kind).slopes.rows(arcs, anomalies[:, None], self._constants)
        rates = (
            turned_by(self.task.reference.around.equator, slopes[..., 6], back=True)
            if kind == "chief"
            else slopes[..., 6]
        )
        return slopes[..., :6] @ self.to_arcs[coasts] * (kind != "goal"), rates

    def curvature(self, kind: Kind, members: Array, cuts: Array, anomalies: Array, weights: Array) -> Array:
        """The second derivatives of weighted sums of `read`, by the arc and the anomaly."""
        arcs = self._arcs(kind, members, self.burns.coasts(members, cuts), anomalies)
        found = reading_of(self._set, kind).curvature.rows(weights, arcs, anomalies[:, None], self._constants)
        return found * _BY_ANOMALY if kind == "goal" else found

    @cached
    def _burn_slopes(self) -> Array:
        return self._set.burn_slopes.packed(self._firing).reshape(-1, 6, 10)

    @cached
    def to_arcs(self) -> Array:
        """For each coast, the change of its arc for a unit of each constant."""
        matrices = np.empty((len(self.arcs), 6, 6))
        matrices[:] = units(self.task.reference)[0]
        for coast, slopes in zip(self.before.tolist(), self._burn_slopes):
            matrices[coast + 1] = slopes[:, :6] @ matrices[coast]
        return matrices

    @cached
    def start_slopes(self) -> dict[tuple[int, str], Array]:
        """The derivative of a member's constants by each variable of its start."""
        return {
            (index, name): units(self.task.reference)[1] @ column
            for index, member in enumerate(self.task.members)
            if (start := member.free_start)
            for name, column in zip(start.names, start.slopes_at(self.burns.variables_of(index)).T)
        }

    @cached
    def to_constants(self) -> Array:
        """The inverses of `to_arcs`."""
        return np.linalg.inv(self.to_arcs)

    @cached
    def burn_slopes(self) -> Array:
        """For each burn, the 6 x 4 derivative of the constants by its anomaly and its impulse."""
        return self.to_constants[self.before + 1] @ self._burn_slopes[..., 6:]

    def burn_curvature(self, weights: Array) -> Array:
        """For each burn, the 10 x 10 second derivative of a weighted sum of the constants after it."""
        on_arcs = (weights[:, None] @ self.to_constants[self.before + 1])[:, 0]
        return self._set.burn_curvature.rows(on_arcs, self._firing)

    def influence(self, owners: Array, anomalies: Array) -> Array:
        """The 6 x 3 change of the constants by a further unit impulse at each place, on its owner's allowed axes."""
        coasts = self.burns.coasts(owners, anomalies) if len(self.burns) else owners
        slopes = self._set.influence.rows(self.arcs[coasts], anomalies[:, None], self._constants)
        slopes = self.to_constants[coasts] @ slopes
        return slopes if self.axes.all() else slopes * self.axes[owners, None]

    @cached
    def axes(self) -> Array:
        """For each member, which axes it may burn along."""
        return np.array([member.rules.axes for member in self.task.members])
