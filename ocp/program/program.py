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
from ocp import limits
from ocp.evaluation.linearisation import Kept, Linearisation
from ocp.evaluation.planes import Planes, Tangents, bends, retaken
from ocp.evaluation.rows import ANOMALY, IMPULSE, SIZE
from ocp.evaluation.values import FamilyKey, Values
from ocp.flights.burns import Burns
from ocp.flights.model import ModelFlight
from ocp.program.curvature import lagrangian_curvature
from ocp.statement.task import Task
from ocp.tuning import TUNING

_SMOOTHING = 1e-4  # Of the total delta-v: the size below which a burn's cost turns quadratic.
_APART_RAD = 2e-3  # Nodes nearer each other than this would be rows that are all but the same.
_TRUST_RAD = 5e-3  # Burns that moved further would let a path slip between its nodes.
_NEAR = 0.01  # Of the total delta-v: a path's node is imposed if less than this could break it.
_FLAT = 1e-6  # Of a margin's greatest curvature: less in the other sense is rounding.


class Program:
    """Variables are changes from the `start`, in units of `scales`, so that they and the rows are of about size one.

    Rows must vanish where `equal`, and otherwise not be negative. Paths are imposed at nodes, among them those `kept`.
    A margin that is not concave is held by its tangent plane there, or else a quick pass by an obstacle could slide
    between two nodes. With `everywhere`, the margins themselves hold all along the paths, for a solver that may go far.
    """

    def __init__(self, task: Task, burns: Burns, kept: Kept | None = None, everywhere: bool = False) -> None:
        limits.check("burns", burns.greatest_count, TUNING.long_train, "burns of one deputy in IPOPT's program")
        self.task = task
        self._smoothing = _SMOOTHING * burns.greatest_total
        self.planes: dict[FamilyKey, Planes] = {}
        self._follows_margin: dict[FamilyKey, Array] = {}
        start = Linearisation(Values(ModelFlight(task, burns), smoothing=self._smoothing), kept)
        if everywhere:
            self._impose_every_node(start)
        else:
            self._impose_near_nodes(start)
        self.start = Linearisation(start.values, self.planes, fixed=True) if start.planes else start
        self.scales = self.start.variable_scales
        self.lower, self.upper = self._bounds(_TRUST_RAD * start.angle if self.planes and not everywhere else np.inf)

        later = np.flatnonzero(np.diff(burns.owners) == 0) + 1
        self._apart = (burns.anomalies[later] - burns.anomalies[later - 1]) / self.start.angle
        self._order_slopes = np.zeros((len(later), len(self.scales)))
        self._order_slopes[np.arange(len(later)), SIZE * later + ANOMALY] = 1
        self._order_slopes[np.arange(len(later)), SIZE * (later - 1) + ANOMALY] = -1
        self.equal = np.concatenate((self.start.equal, np.zeros(len(later), dtype=bool)))

    def _impose_every_node(self, start: Linearisation) -> None:
        for key, scan in start.values.scans.items():
            nodes = scan.everywhere()
            inputs = scan.family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
            self.planes[key] = Planes(nodes, Tangents.at(scan.family, nodes.components, inputs))
            self._follows_margin[key] = np.ones(len(nodes), dtype=bool)

    def _impose_near_nodes(self, start: Linearisation) -> None:
        for key, planes, is_near in start.by_family(start.rows.values < _NEAR * start.speed):
            if not is_near.any():
                continue
            family = start.values.families[key]
            near = planes.take(is_near)
            near = near.take(near.nodes.distinct(_APART_RAD * start.angle))
            self.planes[key], inputs = retaken(family, near, np.ones(len(near), dtype=bool))
            falls, _ = bends(family, near.nodes, inputs)
            self._follows_margin[key] = falls[:, 0] >= -_FLAT * falls[:, -1]

    def _bounds(self, longest_move: float) -> tuple[Array, Array]:
        """Each burn stays in its box, near its start and on its axes, and each unknown in its range."""
        start = self.start
        burns = start.burns
        box = start.boxes.nearest(burns.owners, burns.anomalies)
        upper = np.empty((len(burns), SIZE))
        upper[:, IMPULSE] = np.where(start.values.flight.model.axes[burns.owners], np.inf, 0)
        upper[:, ANOMALY] = np.minimum(start.boxes.high[box] - burns.anomalies, longest_move)
        lower = -upper
        lower[:, ANOMALY] = np.maximum(start.boxes.low[box] - burns.anomalies, -longest_move)
        unknowns = start.unknowns
        all_lower = np.concatenate((lower.ravel(), unknowns.lower - unknowns.values))
        all_upper = np.concatenate((upper.ravel(), unknowns.upper - unknowns.values))
        return all_lower / self.scales, all_upper / self.scales

    def at(self, variables: Array) -> "Point":
        """The program at some values of its variables."""
        start = self.start
        if not variables.any():
            return Point(self, start, variables)
        changes = variables * self.scales
        of_burns = changes[: SIZE * len(start.burns)].reshape(-1, SIZE)
        of_unknowns = changes[SIZE * len(start.burns) :]
        burns = start.stepped(of_burns, of_unknowns)
        auxiliary = dict(zip(start.unknowns.keys, start.unknowns.values + of_unknowns))
        shifts = burns.anomalies - start.burns.anomalies
        planes = {key: replace(own, nodes=own.nodes.moved(shifts)) for key, own in self.planes.items()}
        values = Values(ModelFlight(self.task, burns), smoothing=self._smoothing, auxiliary=auxiliary)
        linear = Linearisation(values, planes, fixed=True, scaling=start.scaling, following=self._follows_margin)
        return Point(self, linear, variables)

    def ordering(self, variables: Array) -> tuple[Array, Array]:
        """The rows that keep each deputy's burns in order, and their slopes."""
        return self._apart + self._order_slopes @ variables, self._order_slopes


class Point:
    """Each member's cost and every row, with their derivatives, at one value of the variables."""

    def __init__(self, program: Program, linear: Linearisation, variables: Array) -> None:
        self.linear = linear
        self._units = program.scales / linear.speed
        order_rows, self._order_slopes = program.ordering(variables)
        self.costs = linear.costs.values / linear.speed
        self.rows = np.concatenate((linear.rows.values / linear.speed, order_rows))

    @cached
    def cost_slopes(self) -> Array:
        """The gradient of each member's cost."""
        return self.linear.jacobian(self.linear.costs, in_cost=True) * self._units

    @cached
    def row_slopes(self) -> Array:
        """The Jacobian of the rows."""
        return np.concatenate((self.linear.jacobian(self.linear.rows) * self._units, self._order_slopes))

    def curvature(self, cost_weights: Array, multipliers: Array) -> Array:
        """The Hessian of the weighted costs less the multiplied rows."""
        curvature = lagrangian_curvature(self.linear, cost_weights, multipliers[: len(self.linear.rows)])
        return curvature * np.outer(self._units, self._units) * self.linear.speed
