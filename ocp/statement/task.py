"""A problem reduced to numbers in SI: what the seeding and solving steps work on."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.element_sets import ELEMENT_SETS, EXACT_BURNS, ElementSet
from models.formations import anchor_of
from models.formula import Array
from models.osculating import CALIBRATED
from models.secular import anomaly_at, coast_classical, time_at
from models.truth.flight import Flight, fly
from models.truth.integrator import Integrator
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.burn_constraints import BurnConstraint, Rules
from ocp.statement.costs import SumOfComponents, SumOfNorms
from ocp.statement.forces import integrator_for
from ocp.statement.orbit import Earth, Orbit, Window
from ocp.statement.protocols import BuiltIn, Constraint, Cost, Force, Target


@dataclass(frozen=True, eq=False)
class Reference:
    """The chief and the window, which runs from true anomaly `first` at t = 0 to `last` at `end_time`."""

    body: Array
    elements: Array
    state: Array
    first: float
    last: float
    end_time: float
    classical: bool
    forces: tuple[Force, ...]
    exact_burns: bool = False
    _integrators: dict[str | None, Integrator] = field(default_factory=dict)

    @classmethod
    def of(cls, chief: Orbit, earth: Earth, window: Window, classical: bool, forces: tuple[Force, ...]) -> "Reference":
        """Resolve and check the stated chief and window."""
        with within("chief"):
            body, elements, state = chief._resolve(earth)
        first = float(anomaly_at(0.0, elements, body))
        if "duration" in window._si:
            key, end_time = window._name("duration"), window._si["duration"]
            last = float(anomaly_at(end_time, elements, body))
        else:
            key, last = "orbits", first + math.tau * window._si.get("orbits", 1)
            end_time = float(time_at(last, elements, body))
        limits.check(f"window.{key}", round((last - first) / math.tau, 6), limits.ORBITS, "orbits")
        if last - first < 1e-6:
            raise InputError(f"window.{key}", "the window is empty: the chief moves less than a microradian")
        if classical and min(elements[1], math.sin(elements[2])) < 1e-6:
            reason = "classical elements divide by e and sin i; leave the key out for a circular or equatorial chief"
            raise InputError("model.elements", reason)
        return cls(body, elements, state, first, last, end_time, classical, forces)

    @property
    def element_set(self) -> ElementSet:
        """The elements that burns are planned in."""
        if self.classical:
            return ELEMENT_SETS["classical"]
        return EXACT_BURNS if self.exact_burns else ELEMENT_SETS["nonsingular"]

    @property
    def mean_motion(self) -> float:
        """In rad/s."""
        return math.sqrt(self.body[0] / self.elements[0] ** 3)

    def time(self, anomaly: ArrayLike) -> Any:
        """Times of true anomalies, exact at both ends of the window."""
        anomaly = np.asarray(anomaly)
        times = time_at(anomaly, self.elements, self.body)
        times = np.where(anomaly <= self.last, np.minimum(times, self.end_time), times)
        return np.where(anomaly <= self.first, 0.0, np.where(anomaly == self.last, self.end_time, times))[()]

    def anomaly(self, time: ArrayLike) -> Any:
        """True anomalies at times."""
        return anomaly_at(time, self.elements, self.body)

    def mean_at(self, time: float) -> Array:
        """The chief's classical mean elements."""
        return coast_classical(self.elements, time, self.body)

    def anchor(self, time: float) -> Array:
        """The chief as `models.formations` takes it."""
        return anchor_of(self.mean_at(time), self.body)

    def nominal(self, time: float) -> tuple[Array, Array]:
        """The chief's anchor and ECI state as the mean-element model predicts them."""
        anchor = self.anchor(time)
        return anchor, CALIBRATED.state(anchor[:6], self.body)

    def inside(self, key: str, value: float, is_time: bool) -> float:
        """The anomaly for a user's time or anomaly, which must lie in the window."""
        anomaly = float(self.anomaly(value)) if is_time else value
        if not self.first - 1e-7 <= anomaly <= self.last + 1e-7:
            span = f"{math.degrees(self.first):.7g} to {math.degrees(self.last):.7g} deg"
            raise InputError(key, f"lies outside the window, which runs 0 to {self.end_time:.9g} s, {span}")
        return min(max(anomaly, self.first), self.last)

    def integrator(self, name: str | None) -> Integrator:
        """The truth integrator for a deputy, or for the chief if `name` is None."""
        if name not in self._integrators:
            self._integrators[name] = integrator_for(self.forces, name, float(self.body[1]))
        return self._integrators[name]

    @cached_property
    def flight(self) -> Flight:
        """The chief in the truth simulator over the whole window."""
        return fly(self.state, self.end_time, self.body[:3], integrator=self.integrator(None))


@dataclass(frozen=True, eq=False)
class Member:
    """One deputy: its first arc of mean elements, its true ECI state at t = 0, and what is asked of it."""

    name: str
    arc: Array
    state: Array
    target: Target | None
    constraints: tuple[Constraint, ...]


@dataclass(frozen=True, eq=False)
class Task:
    """Deputies that are solved together. `biases` shift the model's arrival by what the truth simulator showed."""

    reference: Reference
    members: tuple[Member, ...]
    cost: Cost
    count: int | None
    weights: tuple[float, ...] | None
    at_last_burn: bool
    worst: bool
    biases: Mapping[Any, Array] = field(default_factory=dict)
    # Graphs that hold a user's function last only as long as this object, since what it reads may change.
    token: object = field(default_factory=object)

    @cached_property
    def rules(self) -> tuple[Rules, ...]:
        """Each member's burn rules."""
        found = []
        for member in self.members:
            rules = Rules(((self.reference.first, self.reference.last),))
            for constraint in member.constraints:
                if isinstance(constraint, BurnConstraint):
                    with within("constraints"):
                        rules = constraint._restrict(rules, self.reference)
            found.append(rules)
        return tuple(found)

    @property
    def minimises_fuel(self) -> bool:
        """Whether the cost is a norm of the burns, so that splitting a burn gains nothing."""
        return isinstance(self.cost, SumOfNorms | SumOfComponents)

    @property
    def has_functions(self) -> bool:
        """Whether any cost, target or constraint is the user's own."""
        parts = [self.cost, *(part for each in self.members for part in (each.target, *each.constraints))]
        return not all(isinstance(part, BuiltIn | None) for part in parts)

    @property
    def evenly_weighted(self) -> bool:
        """Whether all burns weigh the same."""
        return self.weights is None or len(set(self.weights)) == 1

    def with_exact_burns(self) -> "Task":
        """The same task on a model whose burns change the mean velocity exactly."""
        return replace(self, reference=replace(self.reference, exact_burns=True))

    def only(self, *members: Member) -> "Task":
        """The same task for other members."""
        return replace(self, members=members)
