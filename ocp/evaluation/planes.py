"""Paths as rows: tangent planes of their margins at some nodes."""

from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from models.secular import time_rate
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows
from ocp.evaluation.scan import Columns, Family, Nodes

_IDLE_STEPS = 2
_FEW = 20


@dataclass(frozen=True, eq=False)
class Tangents(Columns):
    """A margin is about slopes . inputs + offsets.

    `prices` holds each plane's multiplier in the last step, and `idle` the steps for which it has had none.
    """

    slopes: Array
    offsets: Array
    prices: Array
    idle: Array

    @classmethod
    def at(cls, family: Family, components: Array, inputs: Array) -> "Tangents":
        """The planes that touch some of a family's margins at rows of inputs."""
        rows = np.arange(len(inputs))
        slopes = family.margins.slopes(inputs)[rows, components]
        return cls(
            slopes, family.values(inputs)[rows, components] - (slopes * inputs).sum(axis=1), 0.0 * rows, 0 * rows
        )

    def values(self, inputs: Array) -> Array:
        """The planes' heights."""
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
        """The planes to keep after a step that has moved the burns: at `most` so many, that were binding lately."""
        idle = np.where(multipliers > 1e-4, 0, self.tangents.idle + 1)
        kept = np.lexsort((-multipliers, idle))[: min((idle < _IDLE_STEPS).sum(), _FEW + most)]
        tangents = replace(self.tangents, prices=multipliers * factors * (idle == 0), idle=idle)
        return Planes(self.nodes.take(kept).moved(shifts), tangents.take(kept))


def renewed(family: Family, fresh: Nodes, kept: Planes | None) -> tuple[Planes, Array]:
    """Planes at new nodes and at kept ones, and the inputs there.

    A plane of a concave margin lies above it everywhere, and so stays true. One that is found to cut into its margin
    is taken afresh. Thus a convex constraint gets Kelley's cutting planes and an obstacle gets successive
    convexification, with no need to know which is which.
    """
    nodes = fresh if kept is None else fresh + kept.nodes
    inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
    tangents = Tangents.at(family, nodes.components, inputs)
    if kept is not None and len(kept):
        old, first = kept.tangents, len(fresh)
        true = old.values(inputs[first:]) > tangents.values(inputs)[first:]
        replaced = first + np.flatnonzero(true)
        tangents.slopes[replaced], tangents.offsets[replaced] = old.slopes[true], old.offsets[true]
        tangents.prices[first:], tangents.idle[first:] = old.prices, old.idle
    return Planes(nodes, tangents), inputs


def retaken(family: Family, planes: Planes, which: Array) -> tuple[Planes, Array]:
    """The planes with some taken afresh where the flight now is, so that they follow their margins; and the inputs."""
    nodes, old = planes.nodes, planes.tangents
    inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
    if not which.any():
        return planes, inputs
    new = Tangents.at(family, nodes.components, inputs)
    slopes, offsets = np.where(which[:, None], new.slopes, old.slopes), np.where(which, new.offsets, old.offsets)
    return Planes(nodes, replace(old, slopes=slopes, offsets=offsets)), inputs


def rows_of(family: Family, nodes: Nodes, slopes: Array, values: Array, width: int) -> tuple[Rows, Array]:
    """Rows in `width` direct unknowns, from their slopes by the margins' inputs; and their rates with the anomaly."""
    margins, model = family.margins, family.flight.model
    count, index = margins.members, np.arange(len(nodes))
    members, cuts = family.members[nodes.paths].ravel(), nodes.cuts.repeat(count)
    by_constants, by_anomaly = model.slopes("state", members, cuts, nodes.anomalies.repeat(count))
    by_state = slopes[:, : 6 * count].reshape(-1, 6)
    rates = (by_state * by_anomaly).reshape(len(index), 6 * count).sum(axis=1) + slopes[:, margins.anomaly]
    if margins.reads_time:
        rates += slopes[:, margins.time] * time_rate.rows(nodes.anomalies[:, None], model.task.reference.constants)
    if margins.reads_chief:
        chief = model.slopes("chief", members[::count], nodes.cuts, nodes.anomalies)[1]
        rates += (slopes[:, margins.chief] * chief).sum(axis=1)
    direct, sliding = np.zeros((len(index), width)), nodes.slides & (nodes.ties >= 0)
    direct[sliding, PER_BURN * nodes.ties[sliding] + ANOMALY] = rates[sliding]
    return Rows(values, direct, index.repeat(count), members, cuts, (by_state[:, None] @ by_constants)[:, 0]), rates


def bends(family: Family, nodes: Nodes, inputs: Array) -> tuple[Array, Array]:
    """How fast each margin falls away from its plane along some directions of the states, and those directions."""
    return np.linalg.eigh(-family.margins.curvature(inputs, nodes.components))


def bend_rows(family: Family, nodes: Nodes, inputs: Array, prices: Array, width: int) -> Rows:
    """Rows whose squares sum to the curvature that the priced margins give the Lagrangian, where that is positive."""
    priced = np.flatnonzero(prices > 0) if not family.margins.is_affine else np.zeros(0, dtype=int)
    if not len(priced):
        return Rows.stacked([], width)
    strengths, directions = bends(family, nodes.take(priced), inputs[priced])
    node, which = np.nonzero(strengths > 1e-6 * np.abs(strengths).max(axis=1, keepdims=True))
    slopes = np.zeros((len(node), family.margins.width))
    slopes[:, : directions.shape[1]] = (
        directions[node, :, which] * np.sqrt(prices[priced[node]] * strengths[node, which])[:, None]
    )
    return (
        rows_of(family, nodes.take(priced[node]), slopes, np.zeros(len(node)), width)[0]
        if len(node)
        else Rows.stacked([], width)
    )
