"""One satellite flown through its burns, and its state at any time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from models.formula import Array
from models.frames import kick, rtn_axes
from models.truth.integrator import Stepper, gravity_integrator
from models.truth.push import Push, Thruster
from models.vectors import Gravity

Kick = Callable[[Array, Array], Array]  # (ECI state, RTN impulse) -> ECI state


@dataclass(frozen=True, eq=False)
class Flight:
    """`coasts[k]` holds the integrator's rows of (time, ECI state) after k burns.

    With a thruster, it begins where the k-th firing does, and `pushes[k]` holds that firing.
    """

    coasts: tuple[Array, ...]
    earth: Gravity
    integrator: Stepper
    pushes: Array | None = None
    _onward: dict[int, Array] = field(default_factory=dict)  # Coasts that were flown on past their end

    @property
    def final_state(self) -> Array:
        """The ECI state at the end, after every burn."""
        return self.coasts[-1][-1, 1:]

    def states(self, times: ArrayLike) -> Array:
        """ECI states; at the time of a burn, the state just after it."""
        burns = [coast[0, 0] for coast in self.coasts[1:]]
        return self.coast_states(np.searchsorted(burns, times, side="right"), times)

    def coast_states(self, fired: ArrayLike, times: ArrayLike) -> Array:
        """ECI states if only the first `fired` burns happen, from the last of those on. Both may be arrays.

        Each is one step from the node before it, which is as accurate as the flight itself.
        """
        times = np.asarray(times, dtype=float)
        if np.isscalar(fired) and times.max(initial=0) <= (nodes := self.coasts[fired])[-1, 0]:  # type: ignore[call-overload]
            return self._step(nodes[np.maximum(nodes[:, 0].searchsorted(times, side="right") - 1, 0)], times, fired)
        fired = np.broadcast_to(fired, times.shape)
        coasts = [self._onward.get(count, coast) for count, coast in enumerate(self.coasts)]
        ends = np.array([coast[-1, 0] for coast in coasts])
        for count in set(fired[times > ends[fired] + 1.0].tolist()):
            last, until = coasts[count][-1], float(times[fired == count].max())
            onward = self.integrator.coast(last[1:], last[0], until, self.earth, self._push(count))
            coasts[count] = self._onward[count] = np.concatenate((coasts[count], onward[1:]))
        nodes, lengths = np.concatenate(coasts), [len(coast) for coast in coasts]
        order = np.repeat(np.arange(len(coasts)), lengths) + 1j * nodes[:, 0]  # By coast, then by time
        first = np.cumsum([0, *lengths])[fired]
        return self._step(
            nodes[np.maximum(order.searchsorted(fired + 1j * times, side="right") - 1, first)], times, fired
        )

    def _push(self, fired: Any) -> Array | None:
        return None if self.pushes is None else self.pushes[fired]

    def _step(self, previous: Array, times: Array, fired: Any) -> Array:
        nodes, steps = previous.reshape(-1, 7), (times - previous[..., 0]).ravel()
        return self.integrator.advance(nodes, steps, self.earth, self._push(np.ravel(fired))).reshape(*times.shape, 6)

    def firings(self) -> list[Push]:
        """Empty for impulses."""
        return [] if self.pushes is None else [Push(*row) for row in self.pushes[1:].tolist()]

    def states_before(self, times: Array) -> Array:
        """The state at each burn's time, had that burn not been made."""
        if self.pushes is None:
            return np.array([coast[-1, 1:] for coast in self.coasts[:-1]]).reshape(-1, 6)
        return self.coast_states(np.arange(len(times)), times)


def fly(
    state: Array,
    end: float,
    earth: Gravity | Array,
    burn_times: Sequence[float] | Array = (),
    impulses: Sequence[Array] | Array = (),
    integrator: Stepper | None = None,
    apply_burn: Kick = kick,
) -> Flight:
    """Fly an ECI state from t = 0 to `end`, with RTN impulses at ordered times."""
    integrator, earth = integrator or gravity_integrator(), Gravity(*earth)
    coasts, now = [], 0.0
    for time, impulse in zip(burn_times, impulses, strict=True):
        coasts.append(integrator.coast(state, now, time, earth))
        state, now = apply_burn(coasts[-1][-1, 1:], impulse), time
    coasts.append(integrator.coast(state, now, end, earth))
    return Flight(tuple(coasts), earth, integrator)


def fly_pushes(
    state: Array, end: float, earth: Gravity, integrator: Stepper, mass: float, pushes: Sequence[Push]
) -> Flight:
    """Fly an ECI state from t = 0 to `end`, through ordered firings."""
    rows, coasts = np.array([Push(mass), *pushes], dtype=float), []
    for row, until in zip(rows, [*(push.start for push in pushes), end]):
        coasts.append(integrator.coast(state, Push(*row).start, until, earth, row))
        state = coasts[-1][-1, 1:]
    return Flight(tuple(coasts), earth, integrator, rows)


def fly_thruster(
    state: Array, end: float, earth: Gravity, integrator: Stepper, thruster: Thruster, times: Array, impulses: Array
) -> Flight:
    """Fly each RTN impulse as a firing of the same delta-v, centred on its time as far as there is room."""
    pushes, coasts = [last := Push(thruster.mass)], []
    for time, impulse in zip(times, impulses, strict=True):
        size, mass = float(np.linalg.norm(impulse)), last.mass - last.propellant
        duration, direction = thruster.duration(mass, size), impulse / size if size else np.eye(3)[1]
        start = max(min(time - duration / 2, end - duration), last.start + last.duration)
        coasts.append(integrator.coast(state, last.start, start, earth, np.array(last)))
        state = coasts[-1][-1, 1:]
        if not thruster.in_rtn:
            direction = direction @ rtn_axes(integrator.coast(state, start, time, earth, np.array(last))[-1, 1:])
        flow, (x, y, z) = thruster.force / thruster.exhaust, direction
        pushes.append(last := Push(mass, start, duration, thruster.force, flow, x, y, z, thruster.in_rtn))
    coasts.append(integrator.coast(state, last.start, end, earth, np.array(last)))
    return Flight(tuple(coasts), earth, integrator, np.array(pushes, dtype=float))
