"""A keep-out zone, by branching on the deputy's direction from the chief at the nodes where it matters.

In units of the zone's semi-axes, a position r must have |r| >= 1. A *patch* confines it to the cone of three unit
vectors v: r = a1 v1 + a2 v2 + a3 v3, with every a >= 0. Then |r| <= a1 + a2 + a3, so that sum is at least 1 too. Those
four conditions are linear, and they close in on the zone as the square of the patch's width.
"""

import itertools
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp.flights.burns import lengths
from ocp.proof.linear_problem import Points
from ocp.proof.walls import States, Walls

_OCTANTS = [np.diag(signs) for signs in itertools.product((1.0, -1.0), repeat=3)]
_WORTH_REFINING = 0.4  # Of the greatest depth. A patch that lets the path in this deep is halved before one is added.


class Patch(NamedTuple):
    """`corners` has a row for each unit vector."""

    node: int
    corners: Array

    def halves(self) -> list["Patch"]:
        """On either side of the middle of its longest edge."""
        following = np.roll(self.corners, -1, axis=0)
        first = int(lengths(following - self.corners).argmax())
        middle = self.corners[first] + following[first]
        halves = []
        for replaced in first, (first + 1) % len(self.corners):
            corners = self.corners.copy()
            corners[replaced] = middle / np.linalg.norm(middle)
            halves.append(Patch(self.node, corners))
        return halves


class Zone:
    """An ellipsoid about the chief, with the R, T and N `semi_axes` in m."""

    def __init__(self, states: States, semi_axes: Array) -> None:
        self._states = states
        self._semi_axes = semi_axes

    def walls_of(self, patches: tuple[Patch, ...]) -> Walls:
        """The four conditions of each patch."""
        walls = Walls.none()
        for node, corners in patches:
            to_amounts = np.linalg.inv(corners.T) / self._semi_axes
            normals = np.vstack((to_amounts, to_amounts.sum(axis=0)))
            values = normals @ self._states.offsets[node, :3] - [0, 0, 0, 1]
            cuts = np.full(len(normals), self._states.nodes[node])
            walls += Walls.scaled(cuts, values, normals @ self._states.tables[node, :3])
        return walls

    def depths(self, points: Points, impulses: Array) -> Array:
        """At each node, how far some burns take the deputy into the zone: 1 at its centre, and 0 on its surface."""
        return 1 - lengths(self._states.after(points, impulses)[:, :3] / self._semi_axes)


def narrowed(patches: tuple[Patch, ...], depths: Array) -> list[tuple[Patch, ...]]:
    """Sets of patches that between them hold the same plans, and that press out a path with these depths."""
    if patches:
        worst = max(range(len(patches)), key=lambda index: depths[patches[index].node])
        if depths[patches[worst].node] > _WORTH_REFINING * depths.max():
            return [(*patches[:worst], half, *patches[worst + 1 :]) for half in patches[worst].halves()]
    return [(*patches, Patch(int(depths.argmax()), corners)) for corners in _OCTANTS]
