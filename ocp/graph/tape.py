"""The record of every symbol made while costs, constraints and targets are traced."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Kernel
from ocp.graph.point import Point

Fill = Callable[[Point], Any]


class NeedsBurns(Exception):
    """A function that reads individual burns was traced on the linear model, which has none."""


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown beside the burns. Several `guesses` are alternatives to start from."""

    member: int
    name: str
    symbol: Expression
    guesses: tuple[float, ...]
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Probe:
    """A reading of the trajectory that the truth simulator can also make. The graph uses `value` plus a bias."""

    key: Hashable
    kind: Literal["state", "elements", "anchor"]
    member: int
    anomaly: Expression
    fired: Expression
    value: Expression

    @property
    def at_arrival(self) -> bool:
        """Whether it reads mean elements at the arrival. Such a probe has the same key in every trace."""
        return isinstance(self.key, tuple) and self.key[0] == ("arrival", self.member)


@dataclass(frozen=True, eq=False)
class Path:
    """A margin that must hold at every moment from `span[0]` to `span[1]`.

    With `after_failure`, it holds instead for `span[1]` of anomaly on the coast that each failed burn would leave.
    `function` takes the members' states, the anomaly, the reach and the values of `closure`.
    """

    members: tuple[int, ...]
    function: ca.Function
    closure: Expression
    span: Expression
    after_failure: bool

    @cached_property
    def _kernels(self) -> tuple[Kernel, Kernel]:
        packed = ca.MX.sym("packed", self.function.nnz_in())
        margin = self.function(packed)
        slope = ca.densify(ca.gradient(margin, packed)[: 6 * len(self.members)])
        return kernel(packed, margin), kernel(packed, slope)

    @cached_property
    def following(self) -> ca.Function:
        """The least margin within a node's reach in time, so that IPOPT cannot move a violation between nodes.

        After the inputs of `function`, it takes each member's acceleration and the rate of the anomaly.
        """
        count = len(self.members)
        inputs, rates = ca.MX.sym("inputs", self.function.nnz_in()), ca.MX.sym("rates", 3 * count + 1)
        states, accelerations = ca.reshape(inputs[: 6 * count], 6, count), ca.reshape(rates[:-1], 3, count)
        anomaly, back, ahead = ca.vertsplit(inputs[6 * count : 6 * count + 3])

        def margin(lead: Expression, reach: Expression = (0, 0)) -> Expression:
            velocities = states[3:, :] + lead * accelerations
            moved = ca.vertcat(states[:3, :] + lead * (states[3:, :] + velocities) / 2, velocities)
            return self.function(stack([moved, anomaly + lead * rates[-1], *reach, inputs[6 * count + 3 :]]))

        step = ca.fmax(back, ahead) / 2 + 1e-9
        early, now, late = margin(-step), margin(0), margin(step)
        bend = ca.fmax(early - 2 * now + late, 1e-3 * ca.fabs(early - late) + 1e-9 * ca.fabs(now) + 1e-100)
        lead = ca.fmin(ca.fmax(step * (early - late) / (2 * bend), -back), ahead)
        room = ca.fmin(step / 2, ca.vertcat(back + lead, ahead - lead))
        return expanded(ca.Function("following", [inputs, rates], [margin(lead, ca.vertsplit(room))]))

    def margins(self, states: Array, anomalies: Array, closure: Array, slope: bool = False) -> Array:
        """The margin for rows of states, or its derivative by them."""
        rows = np.zeros((len(states), self.function.nnz_in()))
        width = states.shape[1]
        rows[:, :width], rows[:, width], rows[:, width + 3 :] = states, anomalies, closure
        return self._kernels[1](rows) if slope else self._kernels[0](rows)[:, 0]


def expanded(function: ca.Function) -> ca.Function:
    """The faster scalar form of a function, where it has one."""
    with suppress(RuntimeError):
        return function.expand()
    return function


def kernel(packed: Expression, result: Expression, expand: bool = True) -> Kernel:
    """Compile an MX expression of one vector."""
    function = ca.Function("kernel", [packed], [ca.densify(ca.vec(ca.MX(result)))])
    return Kernel(expanded(function) if expand else function)


def stack(pieces: Sequence[Expression]) -> Expression:
    """One MX column, even of no pieces."""
    return ca.vertcat(ca.MX(0, 1), *(ca.vec(ca.MX(piece)) for piece in pieces))


class Tape:
    """`linear` traces about coasting deputies: each probe then sees its own unknown change of the arc."""

    def __init__(self, linear: bool, node_counts: tuple[int, ...] = ()) -> None:
        self.linear = linear
        self.node_counts = node_counts
        self.variables: list[Variable] = []
        self.slacks: list[tuple[Expression, Expression]] = []
        self.nudges: list[tuple[int, Expression, Expression]] = []  # member, anomaly of the probe, symbol
        self.probes: list[Probe] = []
        self.paths: list[Path] = []
        self.coupled = False
        self._parameters: list[tuple[Expression, Fill]] = []
        self.last = self.parameter(1, lambda point: point.task.reference.last)  # First, for `Linear` to vary.
        self.body = self.parameter(4, lambda point: point.task.reference.body)
        self.chief = self.parameter(6, lambda point: point.task.reference.elements)
        self.first = self.parameter(1, lambda point: point.task.reference.first)
        self.smoothing = self.parameter(1, lambda point: point.smoothing)

    def parameter(self, size: int, fill: Fill) -> Expression:
        """A symbol whose numbers `fill` gives for each evaluation."""
        symbol = ca.MX.sym(f"p{len(self._parameters)}", size)
        self._parameters.append((symbol, fill))
        return symbol

    def bias(self, key: Hashable, size: int) -> Expression:
        """A parameter that is zero until a point has a bias for it."""
        zeros = np.zeros(size)
        return self.parameter(size, lambda point: point.biases.get(key, zeros))

    def probed(self, probe: Probe) -> Expression:
        """Record a probe, and give its biased value."""
        self.probes.append(probe)
        return probe.value + self.bias(probe.key, probe.value.numel())

    @property
    def parameters(self) -> Expression:
        """All parameters, in the order of `fill`."""
        return stack([symbol for symbol, _ in self._parameters])

    def fill(self, point: Point) -> Array:
        """The parameters' numbers."""
        return np.concatenate([fill(point) for _, fill in self._parameters], axis=None, dtype=float)
