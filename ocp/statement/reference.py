"""The chief and the window in numbers: the clock by which everything else is timed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from models.element_sets import ELEMENT_SETS, PHYSICAL_BURNS, ElementSet
from models.formations import anchor_near, anchor_of
from models.formula import Array, Expression, cached, formula
from models.frames import kick, turned_by
from models.osculating import CALIBRATED, OsculatingMap
from models.secular import anomaly_at, coast_classical, time_at
from models.truth.flight import Flight, fly
from models.truth.integrator import Integrator
from models.vectors import Anchor, Body, Classical, Equinoctial
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.epochs import Epoch, implied_system
from ocp.statement.keys import si, spelt
from ocp.statement.orbit import Earth, Orbit, Window, resolve
from ocp.statement.placements import Placement, locate
from ocp.statement.surroundings import Surroundings

OfTime = Callable[[Array], Array]

_SAME_TIME_S = 1e-3
_BESIDE_A_BURN_RAD = 1e-8  # Well clear of rounding
_MONTH_S = 31 * 86400.0


@formula(1, 6, 4, 3)
def _pinned_time(anomaly: Expression, chief: Expression, body: Expression, window: Expression) -> Expression:
    (first, last, end_time), time = ca.vertsplit(window), time_at(anomaly, chief, body)
    inside = ca.if_else(anomaly < last, ca.fmin(time, end_time), ca.if_else(anomaly > last, time, end_time))
    return ca.if_else(anomaly <= first, 0, inside)


def _length_of(window: Window, epoch: Epoch | None) -> tuple[str, float]:
    """The key that states a window's length in time, and that length."""
    if window.end is None:
        return spelt(window, "duration"), si(window)["duration"]
    if epoch is None:
        raise InputError("window.end", "needs chief.epoch, which is the date of t = 0")
    if (length := Epoch.parse(window.end, implied_system(window.end, epoch.system), "window.end") - epoch) <= 0:
        raise InputError("window.end", f"{window.end} is not after t = 0, which is {epoch}")
    return "end", length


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
    around: Surroundings
    physical_burns: bool = False
    _integrators: dict[str | None, Integrator] = field(default_factory=dict, init=False)
    _anchors: dict[bytes, Array] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, chief: Orbit, earth: Earth, window: Window, classical: bool, around: Surroundings) -> "Reference":
        """Resolve and check the stated chief and window."""
        around.check()
        with within("chief"):
            body, elements, state = resolve(chief, earth, equator=around.equator)
        first = float(anomaly_at(0.0, elements, body))
        if window.end or window.duration_s:
            key, end_time = _length_of(window, around.epoch)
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
        around.check(end_time)
        return cls(body, elements, state, first, last, end_time, classical, around)

    @property
    def element_set(self) -> ElementSet:
        """The elements that burns are planned in."""
        return (PHYSICAL_BURNS if self.physical_burns else ELEMENT_SETS)[
            "classical" if self.classical else "nonsingular"
        ]

    @property
    def could_burn_physically(self) -> bool:
        """Whether burns follow Gauss's equations, though the user has not asked for the paper's model."""
        return not (self.physical_burns or self.classical)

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
        return anchor, self.state_of(Anchor.of(anchor).elements)

    def state_of(self, mean: Array) -> Array:
        """The true ECI state of mean equinoctial elements, which refer to the true equator."""
        return turned_by(self.around.equator, CALIBRATED.state(mean, self.body), back=True)

    def mean_elements(self, states: Array, near_longitude: Any) -> Array:
        """The inverse of `state_of`."""
        return CALIBRATED.mean_elements(turned_by(self.around.equator, states), near_longitude, self.body)

    def mean_longitudes(self, elements: Array) -> Array:
        """For rows of mean elements in the set that burns are planned in."""
        return Equinoctial.of(self.element_set.to_equinoctial(elements, self.body).T).longitude

    def locate(
        self, placement: Placement, anchor: Array, chief: Array, periodic: OsculatingMap = CALIBRATED
    ) -> tuple[Array, Array]:
        """A placement's mean equinoctial elements and true ECI state, from the chief's anchor and true state."""
        equator = self.around.equator
        mean, state = locate(placement, anchor, turned_by(equator, chief), self.body, self.classical, periodic)
        return mean, turned_by(equator, state, back=True)

    @cached
    def sun(self) -> ca.Function:
        """Time -> the Sun's ECI position, until a month after the window."""
        return self.around.ephemeris_until(self.end_time, "the Sun's direction").sun_function(self.end_time + _MONTH_S)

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
            self._integrators[name] = self.around.integrator(name, self.body.radius)
        return self._integrators[name]

    def carried(self, state: Array, begin: float, end: float, name: str | None) -> Array:
        """A deputy's true ECI state after a coast, forwards or back; or with no `name`, the chief's after its burns."""
        integrator = self.integrator(name)
        for burn in self.around.chief_burns if name is None else ():
            if begin <= burn.time_s < end:
                state = integrator.state_at(state, begin, burn.time_s, self.body.gravity)
                state = kick(state, np.array(burn.delta_v_m_s, dtype=float))
                begin = burn.time_s
        return integrator.state_at(state, begin, end, self.body.gravity)

    def lead_of(self, flight: Flight, modelled: OfTime, end_s: float) -> OfTime:
        """About the angle by which a flight is ahead of its `modelled` mean longitude, with all its whole turns.

        A state alone does not tell those, and weeks of drag move a satellite by several. So they are counted.
        """
        if not self.around.is_perturbed:
            return np.zeros_like
        orbits = math.ceil(end_s * self.mean_motion / math.tau)
        times = np.linspace(0, end_s, orbits + 1)
        longitudes = modelled(times)
        flown = Equinoctial.of(self.mean_elements(flight.states(times), longitudes).T).longitude
        leads = np.unwrap(flown - longitudes)
        return lambda wanted: np.interp(wanted, times, leads)

    @cached
    def chief_lead_rad(self) -> OfTime:
        """From times to the angle by which the flown chief is ahead of its mean-element model."""
        return self.lead_of(self.flight, lambda times: Anchor.of(self.anchor(times).T).longitude, self.end_time)

    def true_anchors(self, times: Array) -> Array:
        """The chief's anchors as the truth simulator flies it. Those last asked for are kept."""
        if times.tobytes() not in self._anchors:
            nominal, states = self.anchor(times), self.flight.coast_states(0, times)
            mean = self.mean_elements(states, Anchor.of(nominal.T).longitude + self.chief_lead_rad(times))
            self._anchors.clear()
            self._anchors[times.tobytes()] = anchor_near(mean, nominal, self.body)
        return self._anchors[times.tobytes()]

    @cached
    def flight_by_coasts(self) -> Flight:
        """The chief in the truth simulator over the whole window, with a coast after each of its own burns."""
        burns = [burn for burn in self.around.chief_burns if burn.time_s <= self.end_time + _SAME_TIME_S]
        times = [min(burn.time_s, self.end_time) for burn in burns]
        impulses = [np.array(burn.delta_v_m_s, dtype=float) for burn in burns]
        return fly(self.state, self.end_time, self.body.gravity, times, impulses, self.integrator(None))

    @cached
    def flight(self) -> Flight:
        """The same as one coast, so that no deputy's count of burns needs to know of the chief's."""
        flight = self.flight_by_coasts
        return (
            flight if len(flight.coasts) == 1 else replace(flight, coasts=(np.concatenate(flight.coasts),), _onward={})
        )

    @cached
    def before_chief_burns(self) -> Array:
        """An anomaly just before each of the chief's burns."""
        times = np.array([burn.time_s for burn in self.around.chief_burns], dtype=float)
        return self.anomaly(times) - _BESIDE_A_BURN_RAD

    @cached
    def chief_burn_edges(self) -> Array:
        """Anomalies just before and just after each of the chief's burns that lies inside the window."""
        edges = np.union1d(self.before_chief_burns, self.before_chief_burns + 2 * _BESIDE_A_BURN_RAD)
        return edges[(edges > self.first) & (edges < self.last)]
