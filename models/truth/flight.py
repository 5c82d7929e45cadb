"""One satellite flown through its burns, and its state at any time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from models.formula import Array
from models.frames import kick
from models.truth.integrator import Integrator, gravity_integrator

Kick = Callable[[Array, Array], Array]  # (ECI state, RTN impulse) -> ECI state


@dataclass(frozen=True, eq=False)
class Flight:
    """`coasts[k]` holds the integrator's rows of (time, ECI state) after k burns."""

    coasts: tuple[Array, ...]
    earth: Array
    integrator: Integrator

    @property
    def final_state(self) -> Array:
        """The ECI state at the end, after every burn."""
        return self.coasts[-1][-1, 1:]

    def states(self, times: ArrayLike) -> Array:
        """ECI states; at the time of a burn, the state just after it."""
        return self._step_from(np.concatenate(self.coasts), times)

    def coast_states(self, fired: int, times: ArrayLike) -> Array:
        """ECI states if only the first `fired` burns happen, from the last of those on."""
        return self._step_from(self.coasts[fired], times)

    def _step_from(self, nodes: Array, times: ArrayLike) -> Array:
        """One step from the node before each time, which is as accurate as the flight itself."""
        times = np.asarray(times, dtype=float)
        if times.max() > nodes[-1, 0] + 1.0:
            onward = self.integrator.coast(nodes[-1, 1:], nodes[-1, 0], float(times.max()), self.earth)
            nodes = np.concatenate((nodes, onward))
        previous = nodes[np.maximum(np.searchsorted(nodes[:, 0], times, side="right") - 1, 0)]
        return self.integrator.step(previous, times - previous[..., 0], self.earth)


def fly(
    state: Array,
    end: float,
    earth: Array,
    burn_times: Sequence[float] | Array = (),
    impulses: Sequence[Array] | Array = (),
    integrator: Integrator | None = None,
    apply_burn: Kick = kick,
) -> Flight:
    """Fly an ECI state from t = 0 to `end`, with RTN impulses at ordered times. earth = (mu, radius, J2)."""
    integrator = integrator or gravity_integrator()
    coasts, now = [], 0.0
    for time, impulse in zip(burn_times, impulses, strict=True):
        coasts.append(integrator.coast(state, now, time, earth))
        state, now = apply_burn(coasts[-1][-1, 1:], impulse), time
    coasts.append(integrator.coast(state, now, end, earth))
    return Flight(tuple(coasts), earth, integrator)
