"""Burns as the linear model flies them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from models.formula import Array
from ocp.graph.point import Schedules
from ocp.graph.worlds import ModelWorld
from ocp.seeding.linear import Linear


class LinearWorld(ModelWorld):
    """Elements are linear in the burns, and positions follow from them exactly.

    The drift along the track must be linear in a too. Arcs are dated t = 0, so its curvature would otherwise count
    from then, and throw a deputy kilometres off after a late burn.
    """

    def __init__(self, linear: Linear, schedules: Schedules) -> None:
        super().__init__(linear.task, schedules, periodic=False)
        self._linear = linear

    @cached_property
    def arcs(self) -> Sequence[Array]:
        return [
            member.arc + np.cumsum(np.vstack((np.zeros(6), self._linear.changes(index, schedule))), axis=0)
            for index, (member, schedule) in enumerate(zip(self.task.members, self.schedules))
        ]

    def _curvature(self, member: int, axes: Array, anomalies: Array) -> tuple[Array, Array]:
        """The part of the Keplerian drift that is not linear in the semi-major axis, and its derivative."""
        reference, steady = self.task.reference, self._linear.steady_arcs[member][0]
        angle, ratio = np.sqrt(reference.body[0] / steady**3) * reference.time(anomalies), axes / steady
        return angle * (ratio**-1.5 - 1 + 1.5 * (ratio - 1)), 1.5 * angle * (1 - ratio**-2.5) / steady

    def arcs_at(self, member: int, fired: Array, anomalies: Array) -> Array:
        arcs = super().arcs_at(member, fired, anomalies)
        arcs[:, 5] -= self._curvature(member, arcs[:, 0], anomalies)[0]
        return arcs

    def slopes(self, member: int, fired: Array, anomalies: Array) -> Array:
        """The derivatives of `relative` by the arcs."""
        reference, arcs = self.task.reference, self.arcs_at(member, fired, anomalies)
        slopes = reference.element_set.relative_state_slope(arcs, anomalies, reference.elements, reference.body)
        slopes[..., 0] -= slopes[..., 5] * self._curvature(member, arcs[:, 0], anomalies)[1][:, None]
        return slopes
