"""The search for a pulse of a user's force between the stages of a step, where no error estimate can see it.

A step in effect takes the force as the polynomial through its values at the stages. So the force is sampled finely
along the step, and compared with that polynomial. If the difference could matter, the step is taken again and ends
where that is greatest. Its last stage and the next step's first then lie in the pulse, and the estimates see it.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Array, Expression, Kernel, formula
from models.truth.control import TOLERANCE
from models.truth.step import ROUGH_DRIFT_RAD, STAGE_FRACTIONS, Node, drift_per_impulse
from models.truth.tableau import WEIGHTS

Acceleration = Callable[[Expression, Expression, Expression], Expression]  # (time, position, velocity)

FINEST_PULSE_S = 0.5
MOST_SAMPLES = 1 << 15  # In one step. They are further apart than `FINEST_PULSE_S` only if it lasts over 4.5 hours.
_SLACK = 10.0  # In tolerances. The polynomial errs by more than the step does, and most of that cancels.
_USED_FRACTIONS = STAGE_FRACTIONS[np.array(WEIGHTS) != 0]


class _Samples(NamedTuple):
    """Shares of a step, of which the stages' come first, and matrices with a row for each."""

    shares: Array
    from_ends: Array  # Gives a position from r0, h v0, r1 and h v1.
    rate_from_ends: Array  # Gives h times a velocity from the same.
    from_stages: Array  # Gives the polynomial's value from those at the stages.


@cache
def _samples(count: int) -> _Samples:
    shares = np.concatenate((_USED_FRACTIONS, (np.arange(count) + 0.5) / count))
    powers = np.vander(shares, len(_USED_FRACTIONS), increasing=True)
    hermite = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-3, -2, 3, -1], [2, 1, -2, 1]])  # By rising power
    return _Samples(
        shares,
        from_ends=powers[:, :4] @ hermite,
        rate_from_ends=powers[:, :3] * [1, 2, 3] @ hermite[1:],
        from_stages=powers @ np.linalg.inv(powers[: len(_USED_FRACTIONS)]),
    )


@formula(Node.WIDTH, 1)
def _drift_per_impulse(node: Expression, mu: Expression) -> Expression:
    return ROUGH_DRIFT_RAD * drift_per_impulse(Node(node), mu)


class PulseSearch:
    """For one force."""

    def __init__(self, force: Acceleration) -> None:
        with CASADI_LOCK:
            node = Node.symbols()
            value = ca.densify(force(node.time_s, node.position, node.velocity))
            self._force = Kernel(ca.Function("force", [node.vector], [value]))

    def unseen_pulse(self, begin: Node, end: Node, mu: float) -> float | None:
        """The time of a pulse that the step between two nodes has missed, if there is one."""
        h = float(end.time_s - begin.time_s)
        if abs(h) <= FINEST_PULSE_S:
            return None
        count = min(1 << math.ceil(math.log2(abs(h) / FINEST_PULSE_S)), MOST_SAMPLES)
        samples = _samples(count)

        ends = np.array([begin.position, h * begin.velocity, end.position, h * end.velocity])
        along = Node.zero_rows(len(samples.shares))
        along.time_s = begin.time_s + h * samples.shares
        along.position = samples.from_ends @ ends
        along.velocity = samples.rate_from_ends @ (ends / h)
        forces = self._force(along.vector)
        unseen = np.abs(forces - samples.from_stages @ forces[: len(_USED_FRACTIONS)])

        impulse_m_s = unseen.sum() * abs(h) / count
        if impulse_m_s * _drift_per_impulse.packed(np.append(begin.vector, mu)[None]).item() <= _SLACK * TOLERANCE:
            return None
        fine = slice(len(_USED_FRACTIONS), None)
        return float(along.time_s[fine][unseen[fine].sum(axis=1).argmax()])
