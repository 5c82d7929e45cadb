"""One satellite flown through its burns, and its state at any time.

A flight is a chain of coasts, and each coast is the integrator's nodes. An impulse changes the velocity between two
coasts; a thruster fires at the beginning of one. The state at any other time is one step on from the node before it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from models.formula import Array, Expression, formula
from models.frames import kick, rtn_axes
from models.truth.integrator import Integrator, gravity_integrator
from models.truth.push import Push, Thruster
from models.truth.step import Node
from models.vectors import Gravity

Kick = Callable[[Array, Array], Array]  # (ECI state, RTN impulse) -> ECI state

_OVERRUN_S = 0.01  # So little past a coast's end is reached in one step, with no new nodes.
_ALONG_TRACK = (0.0, 1.0, 0.0)  # In RTN. A firing of no size still needs a direction.


def _last_state(coast: Array) -> Array:
    return Node(coast[-1]).state


@formula(Node.WIDTH, Node.WIDTH, 1)
def _between(before: Expression, after: Expression, time: Expression) -> Expression:
    """Hermite's cubic for the position, and its rate."""
    begin = Node(before)
    end = Node(after)
    h = end.time_s - begin.time_s
    s = (time - begin.time_s) / h
    change = end.position - begin.position
    bulge = (1 - s) * (h * begin.velocity - change) - s * (h * end.velocity - change)
    position = begin.position + s * change + s * (1 - s) * bulge
    return ca.vertcat(position, ca.jacobian(position, time))


def _nodes_before(coasts: list[Array], fired: Array, times: Array) -> Array:
    """For each time, the last node of coast `fired` that is not after it, or else that coast's first."""
    nodes = np.concatenate(coasts)
    lengths = [len(coast) for coast in coasts]
    coast_of_node = np.arange(len(coasts)).repeat(lengths)
    first_of_coast = np.array([0, *lengths]).cumsum()
    # Complex numbers sort by their real part and then their imaginary one, so one search serves all coasts.
    keys = coast_of_node + 1j * Node(nodes).time_s
    before = keys.searchsorted(fired + 1j * times, side="right") - 1
    return nodes[np.maximum(before, first_of_coast[fired])]


@dataclass(frozen=True, eq=False)
class Flight:
    """`coasts[k]` holds the integrator's rows of (time, ECI state) after k burns.

    With a thruster, it begins where the k-th firing does, and `pushes[k]` holds that firing.
    """

    coasts: tuple[Array, ...]
    earth: Gravity
    integrator: Integrator
    pushes: Array | None = None
    _onward: dict[int, Array] = field(default_factory=dict)  # Coasts that were flown on past their end

    @property
    def final_state(self) -> Array:
        """The ECI state at the end, after every burn."""
        return _last_state(self.coasts[-1])

    def states(self, times: ArrayLike) -> Array:
        """ECI states; at the time of a burn, the state just after it."""
        burn_times = np.array([Node(coast[0]).time_s for coast in self.coasts[1:]])
        fired = burn_times.searchsorted(np.asarray(times), side="right")
        return self.coast_states(fired, times)

    def coast_states(self, fired: ArrayLike, times: ArrayLike) -> Array:
        """ECI states if only the first `fired` burns happen, from the last of those on. Both may be arrays.

        Each is one step from the node before it, which is as accurate as the flight itself.
        """
        times = np.asarray(times, dtype=float)
        if isinstance(fired, int | np.integer):  # Times within one coast are the usual case, and the quickest.
            coast = self.coasts[fired]
            node_times = Node(coast).time_s
            if times.max(initial=0) <= node_times[-1]:
                before = node_times.searchsorted(times, side="right") - 1
                return self._step(coast[np.maximum(before, 0)], times, fired)
        fired = np.broadcast_to(fired, times.shape)
        coasts = self._coasts_reaching(fired, times)
        return self._step(_nodes_before(coasts, fired, times), times, fired)

    def rough_states(self, times: Array) -> Array:
        """ECI states on the first coast, to a few metres, from the cubic between two nodes. No force is evaluated."""
        coast = self.coasts[0]
        after = Node(coast).time_s.searchsorted(times, side="right")
        is_inside = (after > 0) & (after < len(coast))
        states = np.empty((len(times), 6))
        states[is_inside] = _between.rows(coast[after[is_inside] - 1], coast[after[is_inside]], times[is_inside, None])
        if not is_inside.all():
            states[~is_inside] = self.coast_states(0, times[~is_inside])
        return states

    def firings(self) -> list[Push]:
        """Empty for impulses."""
        if self.pushes is None:
            return []
        return [Push(*row) for row in self.pushes[1:].tolist()]

    def states_before(self, times: Array) -> Array:
        """The state at each burn's time, had that burn not been made."""
        if self.pushes is None:
            return np.array([_last_state(coast) for coast in self.coasts[:-1]]).reshape(-1, 6)
        return self.coast_states(np.arange(len(times)), times)

    def _coasts_reaching(self, fired: Array, times: Array) -> list[Array]:
        """All coasts, each flown on as far as the times that are asked of it."""
        coasts = [self._onward.get(count, coast) for count, coast in enumerate(self.coasts)]
        ends = Node(np.array([coast[-1] for coast in coasts])).time_s
        beyond = times > ends[fired] + _OVERRUN_S
        for count in set(fired[beyond].tolist()):
            last = Node(coasts[count][-1])
            until = float(times[fired == count].max())
            push = None if self.pushes is None else self.pushes[count]
            onward = self.integrator.coast(last.state, last.time_s, until, self.earth, push)
            coasts[count] = np.concatenate((coasts[count], onward[1:]))
            self._onward[count] = coasts[count]
        return coasts

    def _step(self, previous: Array, times: Array, fired: Any) -> Array:
        """The states at `times`, each one step on from its node in `previous`."""
        nodes = previous.reshape(-1, Node.WIDTH)
        pushes = None
        if self.pushes is not None:
            pushes = self.pushes[np.ravel(fired)]
        states = self.integrator.advance(nodes, times.ravel(), self.earth, pushes)
        return states.reshape(*times.shape, 6)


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
    integrator = integrator or gravity_integrator()
    earth = Gravity(*earth)
    coasts = []
    now = 0.0
    for time, impulse in zip(burn_times, impulses, strict=True):
        coast = integrator.coast(state, now, time, earth)
        coasts.append(coast)
        state = apply_burn(_last_state(coast), impulse)
        now = time
    coasts.append(integrator.coast(state, now, end, earth))
    return Flight(tuple(coasts), earth, integrator)


def fly_pushes(
    state: Array, end: float, earth: Gravity, integrator: Integrator, mass: float, pushes: Sequence[Push]
) -> Flight:
    """Fly an ECI state from t = 0 to `end`, through ordered firings."""
    idle = Push(mass)  # The first coast has no firing.
    rows = np.array([idle, *pushes], dtype=float)
    coast_ends = [*(push.start for push in pushes), end]
    coasts = []
    for row, until in zip(rows, coast_ends):
        coast = integrator.coast(state, Push(*row).start, until, earth, row)
        coasts.append(coast)
        state = _last_state(coast)
    return Flight(tuple(coasts), earth, integrator, rows)


def fly_thruster(
    state: Array, end: float, earth: Gravity, integrator: Integrator, thruster: Thruster, times: Array, impulses: Array
) -> Flight:
    """Fly each RTN impulse as a firing of the same delta-v, centred on its time as far as there is room."""
    previous = Push(thruster.mass)  # The first coast has no firing.
    pushes = [previous]
    coasts = []
    for time, impulse in zip(times, impulses, strict=True):
        delta_v = float(np.linalg.norm(impulse))
        mass = previous.mass - previous.propellant
        duration = thruster.duration(mass, delta_v)
        start = min(time - duration / 2, end - duration)
        start = max(start, previous.end)

        coast = integrator.coast(state, previous.start, start, earth, np.array(previous))
        coasts.append(coast)
        state = _last_state(coast)

        direction = impulse / delta_v if delta_v else np.array(_ALONG_TRACK)
        if not thruster.in_rtn:
            # The impulse is stated in the axes that the satellite would have at its time, without this firing.
            unfired = integrator.coast(state, start, time, earth, np.array(previous))
            direction = direction @ rtn_axes(_last_state(unfired))
        x, y, z = direction
        previous = Push(mass, start, duration, thruster.force, thruster.flow, x, y, z, thruster.in_rtn)
        pushes.append(previous)
    coasts.append(integrator.coast(state, previous.start, end, earth, np.array(previous)))
    return Flight(tuple(coasts), earth, integrator, np.array(pushes, dtype=float))
