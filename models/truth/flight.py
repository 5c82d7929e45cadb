"""One satellite flown through its burns, and its state at any time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from models.formula import Array
from models.frames import kick
from models.truth.integrator import Integrator, gravity_integrator
from models.vectors import Gravity

Kick = Callable[[Array, Array], Array]  # (ECI state, RTN impulse) -> ECI state


@dataclass(frozen=True, eq=False)
class Flight:
    """`coasts[k]` holds the integrator's rows of (time, ECI state) after k burns."""

    coasts: tuple[Array, ...]
    earth: Gravity
    integrator: Integrator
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
            return self._step(nodes[np.maximum(nodes[:, 0].searchsorted(times, side="right") - 1, 0)], times)
        fired = np.broadcast_to(fired, times.shape)
        coasts = [self._onward.get(count, coast) for count, coast in enumerate(self.coasts)]
        ends = np.array([coast[-1, 0] for coast in coasts])
        for count in set(fired[times > ends[fired] + 1.0].tolist()):
            last, until = coasts[count][-1], float(times[fired == count].max())
            onward = self.integrator.coast(last[1:], last[0], until, self.earth)
            coasts[count] = self._onward[count] = np.concatenate((coasts[count], onward[1:]))
        nodes, lengths = np.concatenate(coasts), [len(coast) for coast in coasts]
        order = np.repeat(np.arange(len(coasts)), lengths) + 1j * nodes[:, 0]  # By coast, then by time
        first = np.cumsum([0, *lengths])[fired]
        return self._step(nodes[np.maximum(order.searchsorted(fired + 1j * times, side="right") - 1, first)], times)

    def _step(self, previous: Array, times: Array) -> Array:
        steps = (times - previous[..., 0]).reshape(-1, 1)
        return self.integrator.step.rows(previous.reshape(-1, 7), steps, np.array(self.earth)).reshape(*times.shape, 6)


def fly(
    state: Array,
    end: float,
    earth: Gravity | Array,
    burn_times: Sequence[float] | Array = (),
    impulses: Sequence[Array] | Array = (),
    integrator: Integrator | None = None,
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
