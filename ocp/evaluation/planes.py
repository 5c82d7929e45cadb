"""Paths as rows: tangent planes of their margins at some nodes.

At a node whose inputs (states, anomaly and so on) are z0, the margin g is replaced by the plane

    g(z0) + g'(z0) . (z - z0) = slopes . z + offset

The chain rule then turns its slopes by the states into slopes by the coasts' constants.
"""

from dataclasses import dataclass

import numpy as np

from models.formula import Array
from models.secular import time_rate
from ocp.evaluation.family import Columns, Family, Nodes
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows
from ocp.evaluation.scan import Scan
from ocp.evaluation.sparse import Sparse
from ocp.flights.burns import lengths

_BINDING_MULTIPLIER = 1e-4  # Of a scaled row, for which one is typical. A smaller one is the solver's rounding.
_IDLE_STEPS = 2  # A plane that has not been binding for so many steps is dropped.
_SPARE_PLANES = 20  # So many planes may be kept, however few the burns.
_CORNER = 0.5  # Of the depth of a zone. The radius of a ball or a tube, however thin, is no less than its depth.
_LEAST_BEND = 1e-6  # Of a margin's strongest curvature. A direction with less counts as flat.


@dataclass(frozen=True, eq=False)
class Tangents(Columns):
    """Planes, on each of which a margin is about slopes . inputs + offsets.

    `prices` holds each plane's multiplier in the last step, and `idle` the steps for which it has had none.
    """

    slopes: Array
    offsets: Array
    prices: Array
    idle: Array

    @classmethod
    def at(cls, family: Family, components: Array, inputs: Array) -> "Tangents":
        """For each row of inputs, the plane that touches there the family's margin that `components` names."""
        count = len(inputs)
        rows = np.arange(count)
        slopes = family.margins.slopes(inputs)[rows, components]
        margins = family.values(inputs)[rows, components]
        offsets = margins - (slopes * inputs).sum(axis=1)
        return cls(slopes, offsets, prices=np.zeros(count), idle=np.zeros(count, dtype=int))

    def values(self, inputs: Array) -> Array:
        """Each plane's height at its row of inputs."""
        return (self.slopes * inputs).sum(axis=1) + self.offsets


@dataclass(frozen=True, eq=False)
class Planes:
    """A plane at each node."""

    nodes: Nodes
    tangents: Tangents

    def __len__(self) -> int:
        return len(self.nodes)

    def take(self, which: Array) -> "Planes":
        """Some of the planes."""
        return Planes(self.nodes.take(which), self.tangents.take(which))

    def carried(self, multipliers: Array, factors: Array, shifts: Array | None, most: int) -> "Planes":
        """The planes to keep after a step: those that were binding lately, up to `most` and a few to spare.

        `multipliers` are the step's, for rows that were scaled by `factors`. See `Nodes.moved` for `shifts`.
        """
        is_binding = multipliers > _BINDING_MULTIPLIER
        idle = np.where(is_binding, 0, self.tangents.idle + 1)
        prices = np.where(is_binding, multipliers * factors, 0.0)
        tangents = Tangents(self.tangents.slopes, self.tangents.offsets, prices, idle)

        count = min((idle < _IDLE_STEPS).sum(), _SPARE_PLANES + most)
        kept = np.lexsort((-multipliers, idle))[:count]  # The least idle first, and among those the dearest
        return Planes(self.nodes.take(kept).moved(shifts), tangents.take(kept))


def renewed(family: Family, fresh: Nodes, kept: Planes | None) -> tuple[Planes, Array]:
    """Planes at the `fresh` nodes and then at the `kept` ones, and the margins' inputs at those nodes.

    A plane of a concave margin lies above it everywhere, and so stays valid. One that is found to cut into its margin
    is taken afresh. Thus a convex constraint gets Kelley's cutting planes and an obstacle gets successive
    convexification, with no need to know which is which.
    """
    nodes = fresh if kept is None else fresh + kept.nodes
    inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
    tangents = Tangents.at(family, nodes.components, inputs)
    if kept is not None and len(kept):
        old = kept.tangents
        first_kept = len(fresh)
        lies_above = old.values(inputs[first_kept:]) > tangents.values(inputs)[first_kept:]
        still_valid = first_kept + np.flatnonzero(lies_above)
        tangents.slopes[still_valid] = old.slopes[lies_above]
        tangents.offsets[still_valid] = old.offsets[lies_above]
        tangents.prices[first_kept:] = old.prices
        tangents.idle[first_kept:] = old.idle
    return Planes(nodes, tangents), inputs


def retaken(family: Family, planes: Planes, which: Array) -> tuple[Planes, Array]:
    """The planes, with those in the mask `which` taken afresh on the family's flight; and the inputs at their nodes."""
    nodes = planes.nodes
    inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
    if not which.any():
        return planes, inputs
    old = planes.tangents
    new = Tangents.at(family, nodes.components, inputs)
    slopes = np.where(which[:, None], new.slopes, old.slopes)
    offsets = np.where(which, new.offsets, old.offsets)
    return Planes(nodes, Tangents(slopes, offsets, old.prices, old.idle)), inputs


def rows_of(family: Family, nodes: Nodes, slopes: Array, values: Array) -> tuple[Rows, Array]:
    """A row for each node, and the rate of each row with its node's anomaly.

    `values` are the rows' values, and `slopes` their derivatives by the margins' inputs.
    """
    margins = family.margins
    model = family.flight.model
    per_node = margins.members  # A row has a term for each member of its path.
    members = family.members[nodes.paths].ravel()
    cuts = nodes.cuts.repeat(per_node)
    state_slopes, state_rates = model.slopes("state", members, cuts, nodes.anomalies.repeat(per_node))
    by_state = slopes[:, margins.states].reshape(-1, 6)
    by_constants = (by_state[:, None] @ state_slopes)[:, 0]

    rates = (by_state * state_rates).reshape(len(nodes), 6 * per_node).sum(axis=1) + slopes[:, margins.anomaly]
    if margins.reads_time:
        rates += slopes[:, margins.time] * time_rate.rows(nodes.anomalies[:, None], model.task.reference.constants)
    if margins.reads_chief:
        _, chief_rates = model.slopes("chief", members[::per_node], nodes.cuts, nodes.anomalies)
        rates += (slopes[:, margins.chief] * chief_rates).sum(axis=1)

    sliding = np.flatnonzero(nodes.slides & (nodes.ties >= 0))
    direct = Sparse(sliding, PER_BURN * nodes.ties[sliding] + ANOMALY, rates[sliding])
    row_of_term = np.arange(len(nodes)).repeat(per_node)
    return Rows(values, direct, row_of_term, members, cuts, by_constants), rates


def bends(family: Family, nodes: Nodes, inputs: Array) -> tuple[Array, Array]:
    """For each node, the eigenvalues and eigenvectors of minus its margin's Hessian by the states.

    A positive eigenvalue says how fast the margin falls away from its plane in that direction.
    """
    return np.linalg.eigh(-family.margins.curvature(inputs, nodes.components))


def _are_corners(family: Family, nodes: Nodes, inputs: Array, curvatures: Array, step_m: float) -> Array:
    """Which nodes lie where a wall turns right round within the length `step_m`, and within far less than its zone.

    A cone's apex curves without limit, but only over no distance, so its bend would freeze the step.
    """
    if family.margins.reads_velocity:
        return np.zeros(len(nodes), dtype=bool)
    steepness = lengths(family.margins.slopes(inputs)[np.arange(len(nodes)), nodes.components, :3])
    radii_m = steepness / curvatures
    is_sharp = radii_m < step_m
    if is_sharp.any():
        depths_m = Scan(family, rough=True).greatest[nodes.paths, nodes.components] / steepness
        is_sharp &= radii_m < _CORNER * depths_m
    return is_sharp


def bend_rows(family: Family, nodes: Nodes, inputs: Array, prices: Array, step_m: float) -> Rows:
    """Rows whose squares sum to the curvature that the priced margins give the Lagrangian, where that is positive.

    Each is sqrt(price * eigenvalue) * eigenvector . (change of the states), for one of a node's `bends`.

    A corner is left to the planes: see `_are_corners`.
    """
    if family.margins.is_affine:
        return Rows.empty()
    priced = np.flatnonzero(prices > 0)
    if not len(priced):
        return Rows.empty()
    eigenvalues, eigenvectors = bends(family, nodes.take(priced), inputs[priced])
    strongest = np.abs(eigenvalues).max(axis=1, keepdims=True)
    is_corner = _are_corners(family, nodes.take(priced), inputs[priced], strongest[:, 0], step_m)[:, None]
    node, direction = np.nonzero((eigenvalues > _LEAST_BEND * strongest) & ~is_corner)
    if not len(node):
        return Rows.empty()

    roots = np.sqrt(prices[priced[node]] * eigenvalues[node, direction])
    slopes = np.zeros((len(node), family.margins.width))
    slopes[:, family.margins.states] = eigenvectors[node, :, direction] * roots[:, None]
    rows, _ = rows_of(family, nodes.take(priced[node]), slopes, np.zeros(len(node)))
    return rows
