"""A task's cost and requirements as one CasADi graph, built once for each structure."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Kernel
from ocp.errors import tracing
from ocp.graph.margins import as_expression, margins
from ocp.graph.point import Point, Schedule, Schedules
from ocp.graph.tape import NeedsBurns, Tape, kernel, stack
from ocp.graph.trajectory import Trajectory
from ocp.statement.protocols import BuiltIn, name_of
from ocp.statement.task import Task

COST, TARGET = -2, -1  # Slots of a member's parts; constraints count from 0.
Tolerances = dict[tuple[int, int], float]  # The violation allowed for each (member, slot)
_CACHED_TRACES = 48
_MOST_BURNS_EXPANDED = 8  # Beyond this, a scalar graph takes longer to build than it saves.


class TooFewBurns(Exception):
    """A user's function indexes a burn that this structure lacks."""


def part_of(task: Task, member: int, slot: int) -> Any:
    """The cost, target or constraint in a slot."""
    if slot == COST:
        return task.cost
    return task.members[member].target if slot == TARGET else task.members[member].constraints[slot]


@dataclass(frozen=True, eq=False)
class Requirement:
    """Rows that come from one target or constraint. They must be zero if `equality`, else not negative."""

    member: int
    slot: int
    rows: slice
    equality: bool
    paths: range
    imposed: bool


def row_indices(requirements: Iterable[Requirement]) -> Array:
    """The rows of some requirements."""
    return np.array([row for each in requirements for row in range(each.rows.start, each.rows.stop)], dtype=int)


class Trace:
    """`x` holds each member's anomalies and impulses, then free variables, then the slacks of absolute values.

    With `counts` None it is the linear trace: `x` holds the probes' nudges, then the free variables.
    """

    def __init__(self, task: Task, counts: tuple[int, ...] | None, node_counts: tuple[int, ...] = ()) -> None:
        self.counts = counts or (0,) * len(task.members)
        self.tape = Tape(counts is None, node_counts)
        self.views: list[Trajectory] = []
        self.views += [Trajectory(self.tape, task, *each, self.views) for each in enumerate(self.counts)]
        self.requirements: list[Requirement] = []
        self.complete = True  # False if the linear trace had to leave a user's function out.
        self.solvers: dict[Hashable, Any] = {}
        self.costs = stack([self._call(task, member, COST) for member in range(len(self.views)) if counts is not None])
        columns: list[Expression] = []
        for member in range(len(self.views)):
            for slot in range(TARGET, len(task.members[member].constraints)):
                if part_of(task, member, slot) is not None:
                    self._require(task, member, slot, columns)
        self.rows = stack(columns)
        tape = self.tape
        burns = [symbol for view in self.views for symbol in (view._anomalies, view._impulses)]
        leading = stack([nudge for _, _, nudge in tape.nudges] if tape.linear else burns)
        self.free = slice(leading.numel(), leading.numel() + len(tape.variables))
        self.x = stack([leading, *(each.symbol for each in tape.variables), *(each for each, _ in tape.slacks)])
        self.p = tape.parameters
        self.expand = not any(node_counts) and sum(self.counts) <= _MOST_BURNS_EXPANDED

    def _call(self, task: Task, member: int, slot: int) -> Any:
        part, view = part_of(task, member, slot), self.views[member]
        if isinstance(part, BuiltIn):
            size = len(part._numbers())
            numbers = self.tape.parameter(size, lambda point: part_of(point.task, member, slot)._numbers())
            result = part._express(view, numbers)
        else:
            try:
                with tracing(name_of(part)):
                    result = part(view)
            except IndexError as error:
                raise TooFewBurns(f"{name_of(part)}: {error}") from error
        return as_expression(name_of(part), result) if slot in (COST, TARGET) else result

    def _require(self, task: Task, member: int, slot: int, columns: list[Expression]) -> None:
        part, known_paths = part_of(task, member, slot), len(self.tape.paths)
        try:
            result = self._call(task, member, slot)
        except NeedsBurns:
            self.complete &= isinstance(part, BuiltIn)
            return
        paths, imposed = range(known_paths, len(self.tape.paths)), not getattr(part, "BY_BOUNDS", False)
        for column, equality in [(result, True)] if slot == TARGET else margins(name_of(part), result):
            begin = self.requirements[-1].rows.stop if self.requirements else 0
            if column.numel():
                rows = slice(begin, begin + column.numel())
                self.requirements.append(Requirement(member, slot, rows, equality, paths, imposed))
                columns.append(column)

    def compile(self, result: Expression) -> Kernel:
        """A kernel of `pack`."""
        return kernel(ca.vertcat(self.x, self.p), result, self.expand)

    def pack(self, point: Point) -> Array:
        """The numbers of `x` and then `p`, as one row."""
        x = np.zeros(self.x.numel())
        if not self.tape.linear:
            burns = [array for each in point.schedules for array in (each.anomalies, each.impulses)]
            x[: self.free.start] = np.concatenate(burns, axis=None)
        x[self.free] = [point.schedules[v.member].free.get(v.name, v.guesses[0]) for v in self.tape.variables]
        packed = np.concatenate((x, self.tape.fill(point)))[None]
        if self.tape.slacks:
            packed[0, self.free.stop : len(x)] = np.abs(self._slack_kernel(packed)[0])
        return packed

    def unpack(self, x: Array, like: Schedules) -> Schedules:
        """Schedules for a value of `x`."""
        schedules, begin = [], 0
        for member, old in enumerate(like):
            middle, end = begin + len(old), begin + 4 * len(old)
            free = {v.name: float(value) for v, value in zip(self.tape.variables, x[self.free]) if v.member == member}
            anomalies = np.maximum.accumulate(x[begin:middle])
            schedules.append(Schedule(anomalies, x[middle:end].reshape(-1, 3) + 0.0, old.weights, free))
            begin = end
        return tuple(schedules)

    @cached_property
    def _slack_kernel(self) -> Kernel:
        return self.compile(stack([expression for _, expression in self.tape.slacks]))

    @cached_property
    def _value_kernel(self) -> Kernel:
        return self.compile(stack([self.costs, self.rows]))

    @cached_property
    def _slope_kernel(self) -> Kernel:
        return self.compile(ca.jacobian(stack([self.costs, self.rows]), self.x).T)

    def values(self, packed: Array) -> tuple[Array, Array]:
        """The members' costs, and the rows."""
        values = self._value_kernel(packed)
        return values[:, : self.costs.numel()], values[:, self.costs.numel() :]

    def slopes(self, packed: Array) -> tuple[Array, Array]:
        """The derivatives of `values` by `x`."""
        slopes = self._slope_kernel(packed).reshape(len(packed), self.costs.numel() + self.rows.numel(), self.x.numel())
        return slopes[:, : self.costs.numel()], slopes[:, self.costs.numel() :]

    @cached_property
    def _probe_kernel(self) -> Kernel:
        return self.compile(stack([stack([each.anomaly, each.fired, each.value]) for each in self.tape.probes]))

    def readings(self, packed: Array) -> list[Array]:
        """For each probe: its anomaly, the burns before it, and its unbiased value."""
        ends = np.cumsum([2 + probe.value.numel() for probe in self.tape.probes])
        return np.split(self._probe_kernel(packed)[0], ends[:-1]) if len(ends) else []

    @cached_property
    def _nudge_kernel(self) -> Kernel:
        return self.compile(stack([anomaly for _, anomaly, _ in self.tape.nudges]))

    def nudge_anomalies(self, packed: Array) -> Array:
        """The moment of each nudge of the linear trace."""
        return self._nudge_kernel(packed)[0]

    @cached_property
    def _path_kernel(self) -> Kernel:
        return self.compile(stack([stack([path.span, path.closure]) for path in self.tape.paths]))

    def path_numbers(self, packed: Array) -> list[Array]:
        """For each path: its span, and the values of its closure."""
        ends = np.cumsum([2 + path.closure.numel() for path in self.tape.paths])
        return np.split(self._path_kernel(packed)[0], ends[:-1]) if len(ends) else []

    @cached_property
    def fixed_probes(self) -> list[int]:
        """The probes at a fixed moment other than the arrival."""
        return [
            index
            for index, probe in enumerate(self.tape.probes)
            if not ca.is_equal(probe.anomaly, self.tape.last) and not ca.depends_on(probe.anomaly, self.x)
        ]


_traces: OrderedDict[Hashable, Trace] = OrderedDict()


def traced(task: Task, counts: tuple[int, ...] | None, node_counts: tuple[int, ...] = ()) -> Trace:
    """The trace for this structure, from the cache if it has been built."""

    def structure(part: Any, name: str) -> Hashable:
        if part is None:
            return None
        return part._structure() if isinstance(part, BuiltIn) else (task.token, id(part), name)

    parts = tuple(
        tuple(structure(part, member.name) for part in (task.cost, member.target, *member.constraints))
        for member in task.members
    )
    key = (parts, task.reference.element_set, task.at_last_burn, counts, node_counts if any(node_counts) else ())
    if key not in _traces:
        _traces[key] = Trace(task, counts, node_counts)
        if len(_traces) > _CACHED_TRACES:
            _traces.popitem(last=False)
    _traces.move_to_end(key)
    return _traces[key]
