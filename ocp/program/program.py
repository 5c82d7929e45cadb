"""The paper's program (eqs. 12-14): for N burns, 4N variables.

    minimise    the cost, by default the sum of W_k |dv_k|
    over        the chief's true anomaly f_k and the RTN impulse dv_k of each burn
    subject to  f_1 <= ... <= f_N in the window, the six terminal conditions, and any other requirement

The mean elements coast at their secular rates and jump by Gauss's equations, so they are no variables. Every
piece is a CasADi graph, and the chain rule joins them; no graph has to be built for a new count of burns.
"""

from dataclasses import replace

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.linearisation import Kept, Linearisation
from ocp.evaluation.planes import Planes, Tangents, bends, retaken
from ocp.evaluation.rows import ANOMALY, SIZE
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.model import ModelFlight
from ocp.program.curvature import lagrangian_curvature
from ocp.statement.task import Task

_SMOOTHING = 1e-4  # Of the total delta-v: the size below which a burn's cost turns quadratic.
_APART_RAD = 2e-3
_NEAR = 0.01  # Of the total delta-v: a path's node is imposed if less than this could break it.


class Program:
    """Variables are changes from a start, and all of them and all rows are scaled to a size of about one.

    Rows must vanish where `equal`, and otherwise not be negative. Paths are imposed at nodes. A margin that is not
    concave is held by its tangent plane there, or else a quick pass by an obstacle could slide between two nodes.
    With `everywhere`, the margins themselves hold at nodes all along the paths, for a solver that may go far.
    """

    def __init__(self, task: Task, burns: Burns, kept: Kept | None = None, everywhere: bool = False) -> None:
        self.task, self._smoothing = task, _SMOOTHING * burns.total
        start = Linearisation(Values(ModelFlight(task, burns), smoothing=self._smoothing), kept)
        self.planes, self._concave = {}, {}
        for key, scan in start.values.scans.items() if everywhere else ():
            nodes, family = scan.everywhere(), scan.family
            inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
            self.planes[key] = Planes(nodes, Tangents.at(family, nodes.components, inputs))
            self._concave[key] = np.ones(len(nodes), dtype=bool)
        for key, planes, near in () if everywhere else start.by_family(start.rows.values < _NEAR * start.speed):
            if near.any():
                family, planes = start.values.families[key], planes.take(near)
                planes = planes.take(planes.nodes.distinct(_APART_RAD * start.angle))
                self.planes[key], inputs = retaken(family, planes, np.ones(len(planes), dtype=bool))
                strengths = bends(family, planes.nodes, inputs)[0]
                self._concave[key] = strengths[:, 0] >= -1e-6 * strengths[:, -1]
        self.start = start = Linearisation(start.values, self.planes, fixed=True) if start.planes else start
        boxes, unknowns = start.boxes, start.unknowns
        box = boxes.nearest(burns.owners, burns.anomalies)
        limits = np.where(start.values.flight.model.axes[burns.owners], np.inf, 0)
        self.scales = np.append(
            np.tile([start.angle, *[start.speed] * 3], len(burns)), start.scaling.variables * start.speed
        )
        self.lower, self.upper = (
            np.append(np.column_stack((edge[box] - burns.anomalies, sign * limits)), free - unknowns.values)
            / self.scales
            for sign, edge, free in ((-1, boxes.low, unknowns.lower), (1, boxes.high, unknowns.upper))
        )
        later = np.flatnonzero(np.diff(burns.owners) == 0) + 1
        self._order = np.zeros((len(later), len(self.scales)))
        self._order[np.arange(len(later)), SIZE * (later - np.array([[1], [0]])) + ANOMALY] = [[-1], [1]]
        self._apart = np.diff(burns.anomalies)[later - 1] / start.angle
        self.equal = np.append(start.equal, np.zeros(len(later), dtype=bool))

    def at(self, variables: Array) -> "Point":
        """The program at some values of its variables."""
        if not variables.any():
            return Point(self, self.start, variables)
        start, changes = self.start, variables * self.scales
        burns = start.stepped(changes[: SIZE * len(start.burns)].reshape(-1, SIZE), changes[SIZE * len(start.burns) :])
        auxiliary = dict(zip(start.unknowns.keys, start.unknowns.values + changes[SIZE * len(burns) :]))
        shifts = burns.anomalies - start.burns.anomalies
        planes = {key: replace(each, nodes=each.nodes.moved(shifts)) for key, each in self.planes.items()}
        values = Values(ModelFlight(self.task, burns), smoothing=self._smoothing, auxiliary=auxiliary)
        return Point(
            self, Linearisation(values, planes, fixed=True, scaling=start.scaling, following=self._concave), variables
        )

    def ordering(self, variables: Array) -> tuple[Array, Array]:
        """The rows that keep each deputy's burns in order, and their slopes."""
        return self._apart + self._order @ variables, self._order


class Point:
    """Each member's cost and every row, with their derivatives."""

    def __init__(self, program: Program, linear: Linearisation, variables: Array) -> None:
        self.linear, self._program, self._ordering = linear, program, program.ordering(variables)
        self.costs = linear.costs.values / linear.speed
        self.rows = np.append(linear.rows.values / linear.speed, self._ordering[0])

    @cached
    def cost_slopes(self) -> Array:
        """The gradient of each member's cost."""
        return self.linear.jacobian(self.linear.costs, in_cost=True) * (self._program.scales / self.linear.speed)

    @cached
    def row_slopes(self) -> Array:
        """The Jacobian of the rows."""
        slopes = self.linear.jacobian(self.linear.rows) * (self._program.scales / self.linear.speed)
        return np.concatenate((slopes, self._ordering[1]))

    def curvature(self, cost_weights: Array, multipliers: Array) -> Array:
        """The Hessian of the weighted costs less the multiplied rows."""
        scales = self._program.scales
        curvature = lagrangian_curvature(self.linear, cost_weights, multipliers[: len(self.linear.rows)])
        return curvature * scales * (scales / self.linear.speed)[:, None]
