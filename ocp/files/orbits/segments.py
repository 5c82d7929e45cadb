"""One segment of an OEM: its states, their interpolation, and how far that can be trusted."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.statement.epochs import Epoch

_SAME_TIME_S = 5e-10  # Dates are kept to the nanosecond.
_M_PER_KM = 1e3


class Doubt(NamedTuple):
    """How far an interpolated state may be off."""

    position_m: float
    velocity_m_s: float


@dataclass(frozen=True, eq=False)
class Segment:
    """States in km and km/s at `times` after `origin`, of which those from `start` to `stop` may be used."""

    setting: Mapping[str, str]
    origin: Epoch
    times: Array
    states: Array
    start: Epoch
    stop: Epoch
    method: str
    degree: int

    def _through(self, first: int, stop: int, time: float) -> Array:
        """The polynomial through a run of states. Hermite's also matches their velocities."""
        from scipy.interpolate import KroghInterpolator

        times = self.times[first:stop] - time
        states = self.states[first:stop]
        if self.method == "HERMITE":
            return KroghInterpolator(times.repeat(2), states.reshape(-1, 3)).derivatives(0.0, 2).ravel()
        return KroghInterpolator(times, states)(0.0)

    def state_at(self, epoch: Epoch) -> tuple[Array, Doubt]:
        """The state, and how far it moves when the polynomial takes one state more, on either side.

        That shows coarse steps, a burn between two states, and rounding that uneven steps magnify.
        """
        time = epoch - self.origin
        nearest = np.abs(self.times - time).argmin()
        if abs(self.times[nearest] - time) < _SAME_TIME_S:
            return self.states[nearest], Doubt(0.0, 0.0)

        known = len(self.times)
        wanted = {"LINEAR": 2, "LAGRANGE": self.degree + 1, "HERMITE": math.ceil((self.degree + 1) / 2)}[self.method]
        count = min(max(wanted, 2), known)
        first = min(max(int(self.times.searchsorted(time)) - (count + 1) // 2, 0), known - count)
        stop = first + count
        state = self._through(first, stop, time)

        runs = [(begin, end) for begin, end in ((first - 1, stop), (first, stop + 1)) if begin >= 0 and end <= known]
        if not runs and count > 1:  # All states are in use, so it takes one fewer.
            runs = [(first + 1, stop), (first, stop - 1)]
        changes = np.array([state, *(self._through(*run, time) for run in runs)]) - state
        position_km, velocity_km_s = np.linalg.norm(changes.reshape(-1, 2, 3), axis=2).max(axis=0)
        return state, Doubt(_M_PER_KM * position_km, _M_PER_KM * velocity_km_s)
