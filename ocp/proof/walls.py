"""Convex paths as *walls*: linear conditions that every plan meets.

At node m the state is offset_m + table_m c, where c is the change of the six constants by the burns until then. A
concave margin lies under each of its tangent planes, so a plan that keeps the margin keeps every such plane:

    value + slopes . c >= 0

Paths are imposed at the nodes alone. The bound stays true, and is a little lower for it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from ocp.evaluation.family import Columns, Family
from ocp.flights.burns import ARRIVAL, lengths
from ocp.flights.model import ModelFlight, units
from ocp.proof.linear_problem import LinearProblem, Points

_STATE = slice(0, 6)  # The deputy's state, among the inputs of the margins
_DIFFERENCE = 0.01  # Share. The state is linear over this change of a constant, and it is far above rounding.
_MOST_AT_ONCE = 6  # New walls for each margin of a path
_NO_SLOPE = 1e-300


@dataclass(frozen=True, eq=False)
class Walls(Columns):
    """Each holds for the burns up to its anomaly in `cuts`. Its slopes have unit length, so its value is a share."""

    cuts: Array
    values: Array
    slopes: Array

    @classmethod
    def none(cls) -> "Walls":
        """No walls."""
        return cls(np.zeros(0), np.zeros(0), np.zeros((0, 6)))

    @classmethod
    def scaled(cls, cuts: Array, values: Array, slopes: Array) -> "Walls":
        """From values and slopes of any length."""
        reach = lengths(slopes) + _NO_SLOPE
        return cls(cuts, values / reach, slopes / reach[:, None])

    def effects(self, points: Points) -> Array:
        """The change of each wall by a unit impulse: by point, axis and wall."""
        comes_before = points.moments[:, None] <= self.cuts
        return (points.influence @ self.slopes.T) * comes_before[:, None]


class States:
    """The deputy's RTN state at every node: `offsets` + `tables` @ constants."""

    def __init__(self, problem: LinearProblem) -> None:
        model = problem.model
        self.nodes = problem.cells.nodes
        self.offsets = self._read(model)

        # Differences, since the model's own slopes leave out the periodic terms. A tight path multiplies that error.
        steps = _DIFFERENCE * problem.speed * units(model.task.reference).to_arc.T
        moved = [self._read(ModelFlight(model.task, model.burns, model.arcs + step)) for step in steps]
        self.tables = (np.stack(moved, axis=2) - self.offsets[..., None]) / _DIFFERENCE
        if model.lead is not None:  # The tables are about another coast than the deputy's own.
            self.offsets = self.offsets + self.tables @ model.lead[0] / problem.speed

    def _read(self, model: ModelFlight) -> Array:
        count = len(self.nodes)
        return model.read("state", np.zeros(count, dtype=int), np.full(count, ARRIVAL), self.nodes)

    def after(self, points: Points, impulses: Array) -> Array:
        """The states with some burns."""
        order = points.moments.argsort(kind="stable")
        changes = np.einsum("kai,ka->ki", points.influence, impulses)[order]
        coasts = np.vstack((np.zeros(6), changes.cumsum(axis=0)))
        constants = coasts[points.moments[order].searchsorted(self.nodes, side="right")]
        return self.offsets + np.einsum("mij,mj->mi", self.tables, constants)


def low_points(values: Array, level: float, most: int) -> Array:
    """The indices of the lowest local minima under a level."""
    padded = np.concatenate(([np.inf], values, [np.inf]))
    found = np.flatnonzero((values < level) & (values <= padded[:-2]) & (values < padded[2:]))
    return found[values[found].argsort(kind="stable")[:most]]


class _Path:
    """One path of a family, at the nodes of its span. It is loosened by its tolerance, as it is for a plan."""

    def __init__(self, family: Family, number: int, states: States) -> None:
        begin, end = family.spans[number]
        self._family = family
        self._states = states
        self._nodes = np.flatnonzero((states.nodes >= begin) & (states.nodes <= end))
        self._tolerance = np.nan_to_num(family.tolerances[number])
        count = len(self._nodes)
        self._inputs = family.inputs(np.full(count, number), np.full(count, ARRIVAL), states.nodes[self._nodes])

    def walls_against(self, states: Array) -> tuple[Walls, Array]:
        """Walls where some states break the path most, and the share by which each is broken."""
        inputs = self._inputs.copy()
        inputs[:, _STATE] = states[self._nodes]
        margins = self._family.values(inputs) + self._tolerance
        lowest = [low_points(column, 0.0, _MOST_AT_ONCE) for column in margins.T]
        samples = np.concatenate(lowest)
        if not len(samples):
            return Walls.none(), np.zeros(0)
        components = np.repeat(np.arange(len(lowest)), [len(own) for own in lowest])
        nodes = self._nodes[samples]

        by_state = self._family.margins.slopes(inputs[samples])[np.arange(len(samples)), components, _STATE]
        broken = margins[samples, components]
        values = broken + (by_state * (self._states.offsets[nodes] - states[nodes])).sum(axis=1)
        slopes = np.einsum("mi,mij->mj", by_state, self._states.tables[nodes])
        shares = -broken / (lengths(slopes) + _NO_SLOPE)
        return Walls.scaled(self._states.nodes[nodes], values, slopes), shares


class ConvexPaths:
    """All paths of some families, whose margins must be concave."""

    def __init__(self, families: Sequence[Family], problem: LinearProblem, states: States) -> None:
        families = [replace(family, flight=problem.model) for family in families]
        self._states = states
        self._paths = [_Path(family, number, states) for family in families for number in range(len(family.spans))]

    def walls_against(self, points: Points, impulses: Array, least: float) -> tuple[Walls, float]:
        """Walls that some burns break by more than the share `least`, and the worst share."""
        states = self._states.after(points, impulses)
        walls = Walls.none()
        worst = 0.0
        for path in self._paths:
            found, shares = path.walls_against(states)
            walls += found.take(shares > least)
            worst = max(worst, shares.max(initial=0))
        return walls, worst
