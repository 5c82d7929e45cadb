"""The chief and the window in numbers: the clock by which everything else is timed."""

import math
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from models.element_sets import ELEMENT_SETS, PHYSICAL_BURNS, ElementSet
from models.formations import anchor_near, anchor_of
from models.formula import Array, Expression, cached, formula
from models.osculating import CALIBRATED
from models.secular import anomaly_at, coast_classical, time_at
from models.truth.flight import Flight, fly
from models.truth.integrator import Integrator
from models.vectors import Anchor, Body, Classical
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.forces import integrator_for
from ocp.statement.keys import si, spelt
from ocp.statement.orbit import Earth, Orbit, Window, resolve
from ocp.statement.protocols import Force


@formula(1, 6, 4, 3)
def _pinned_time(anomaly: Expression, chief: Expression, body: Expression, window: Expression) -> Expression:
    (first, last, end_time), time = ca.vertsplit(window), time_at(anomaly, chief, body)
    inside = ca.if_else(anomaly < last, ca.fmin(time, end_time), ca.if_else(anomaly > last, time, end_time))
    return ca.if_else(anomaly <= first, 0, inside)


@dataclass(frozen=True, eq=False)
class Reference:
    """The window runs from the chief's true anomaly `first` at t = 0 to `last` at `end_time`.

    `chief` holds its mean elements and `state` its true ECI state, both at t = 0.
    """

    body: Body
    chief: Classical
    state: Array
    first: float
    last: float
    end_time: float
    classical: bool
    forces: tuple[Force, ...]
    physical_burns: bool = False
    _integrators: dict[str | None, Integrator] = field(default_factory=dict, init=False)
    _anchors: dict[bytes, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, chief: Orbit, earth: Earth, window: Window, classical: bool, forces: tuple[Force, ...]) -> "Reference":
        """Resolve and check the stated chief and window."""
        with within("chief"):
            body, elements, state = resolve(chief, earth)
        first = float(anomaly_at(0.0, elements, body))
        if "duration" in si(window):
            key, end_time = spelt(window, "duration"), si(window)["duration"]
            last = float(anomaly_at(end_time, elements, body))
        else:
            key, last = "orbits", first + math.tau * si(window).get("orbits", 1)
            end_time = float(time_at(last, elements, body))
        limits.check(f"window.{key}", round((last - first) / math.tau, 6), limits.ORBITS, "orbits")
        if last - first < 1e-6:
            raise InputError(f"window.{key}", "the window is empty: the chief moves less than a microradian")
        if classical and min(elements.e, math.sin(elements.i)) < 1e-6:
            reason = "classical elements divide by e and sin i; leave the key out for a circular or equatorial chief"
            raise InputError("model.elements", reason)
        return cls(body, elements, state, first, last, end_time, classical, forces)

    @property
    def element_set(self) -> ElementSet:
        """The elements that burns are planned in."""
        return (PHYSICAL_BURNS if self.physical_burns else ELEMENT_SETS)[
            "classical" if self.classical else "nonsingular"
        ]

    @cached
    def constants(self) -> Array:
        """The chief and then the body, as the last ten inputs of a formula."""
        return np.array([*self.chief, *self.body])

    @property
    def mean_motion(self) -> float:
        """In rad/s."""
        return math.sqrt(self.body.mu / self.chief.a**3)

    def time(self, anomaly: ArrayLike) -> Any:
        """Times of true anomalies, exact at both ends of the window."""
        anomaly = np.asarray(anomaly)
        return _pinned_time.rows(anomaly.reshape(-1, 1), self._clock).reshape(anomaly.shape)[()]

    @cached
    def _clock(self) -> Array:
        return np.array([*self.chief, *self.body, self.first, self.last, self.end_time])

    def anomaly(self, time: ArrayLike) -> Any:
        """True anomalies at times."""
        return anomaly_at(time, self.chief, self.body)

    def anchor(self, time: ArrayLike) -> Array:
        """The chief as `models.formations` takes it."""
        return anchor_of(coast_classical(self.chief, time, self.body), self.body)

    def nominal(self, time: float) -> tuple[Array, Array]:
        """The chief's anchor and ECI state as the mean-element model predicts them."""
        anchor = self.anchor(time)
        return anchor, CALIBRATED.state(Anchor.of(anchor).elements, self.body)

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
            self._integrators[name] = integrator_for(self.forces, name, self.body.radius)
        return self._integrators[name]

    def true_anchors(self, times: Array) -> Array:
        """The chief's anchors as the truth simulator flies it. Those last asked for are kept."""
        if times.tobytes() not in self._anchors:
            nominal, states = self.anchor(times), self.flight.coast_states(0, times)
            mean = CALIBRATED.mean_elements(states, Anchor.of(nominal.T).longitude, self.body)
            self._anchors.clear()
            self._anchors[times.tobytes()] = anchor_near(mean, nominal, self.body)
        return self._anchors[times.tobytes()]

    @cached
    def flight(self) -> Flight:
        """The chief in the truth simulator over the whole window."""
        return fly(self.state, self.end_time, self.body.gravity, integrator=self.integrator(None))
