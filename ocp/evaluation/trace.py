"""One cost, target or constraint, compiled as a function of the symbols that it read."""

from collections import OrderedDict
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Kernel, cached, finite
from ocp.errors import InputError
from ocp.evaluation.polynomials import degree_is_at_most
from ocp.statement.protocols import Part
from ocp.statement.task import Task
from ocp.vocabulary.guard import refuse_buried_comparisons, tracing
from ocp.vocabulary.margins import as_expression, margins, vanishing
from ocp.vocabulary.symbols import Absolute, Kind, Path, Reading, Symbols, Variable, stack
from ocp.vocabulary.trajectory import Trajectory

_CACHED = 256
_MOST_EXPANDED_INSTRUCTIONS = 5000  # Copying larger formulas into a scalar graph takes longer than it saves.
_traces: OrderedDict[Hashable, dict[Hashable, Any]] = OrderedDict()
_margins: OrderedDict[Hashable, "Margins"] = OrderedDict()


class TooFewBurns(Exception):
    """A user's function indexes a burn that is not there."""


def _remembered(cache: OrderedDict[Hashable, Any], key: Hashable, make: Any) -> Any:
    if key not in cache:
        cache[key] = make()
        if len(cache) > _CACHED:
            cache.popitem(last=False)
    cache.move_to_end(key)
    return cache[key]


class Graph:
    """Outputs of one vector of inputs, in the faster scalar form where that exists and is quick to make."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        called = sum(each.n_instructions() for each in function.find_functions(0) if each.is_a("SXFunction"))
        self.inputs = ca.MX.sym("inputs", function.nnz_in())
        with suppress(RuntimeError):
            if called < _MOST_EXPANDED_INSTRUCTIONS:
                self.function, self.inputs = function.expand(), ca.SX.sym("inputs", function.nnz_in())
        self.values = Kernel(self.function)


class Margins(Graph):
    """A path's margins. Paths with the same expression share one, and are scanned together."""

    def __init__(self, function: ca.Function, members: int) -> None:
        super().__init__(function)
        self.members, self.count, self.width = members, function.nnz_out(), function.nnz_in()
        self.anomaly, self.time, self.chief = 6 * members, 6 * members + 1, slice(6 * members + 2, 6 * members + 8)
        self.closure = slice(6 * members + 8, self.width)
        values = self.function(self.inputs)
        self._slopes = Kernel(
            ca.Function("slopes", [self.inputs], [ca.densify(ca.vec(ca.jacobian(values, self.inputs).T))])
        )
        self.reads = np.array(ca.which_depends(values, self.inputs, 1, False))
        self.reads_time, self.reads_chief = bool(self.reads[self.time]), bool(self.reads[self.chief].any())
        self.reads_velocity = bool(self.reads[: 6 * members].reshape(-1, 6)[:, 3:].any())

    def slopes(self, inputs: Array) -> Array:
        """For each row of inputs, the derivatives of every margin."""
        return finite(self._slopes(inputs).reshape(len(inputs), self.count, self.width))

    @cached
    def is_affine(self) -> bool:
        """Whether the margins are affine in the states."""
        return degree_is_at_most(1, *self._by_states)

    @cached
    def is_quadratic(self) -> bool:
        """Whether the margins are at most quadratic in the states."""
        return degree_is_at_most(2, *self._by_states)

    @cached
    def _by_states(self) -> tuple[Expression, Expression]:
        states = type(self.inputs).sym("states", 6 * self.members)
        rest = type(self.inputs).sym("rest", self.width - states.numel())
        return self.function(ca.vertcat(states, rest)), states

    @cached
    def _curvature(self) -> Kernel:
        weights, states = type(self.inputs).sym("weights", self.count), slice(6 * self.members)
        hessian = ca.hessian(ca.dot(weights, self.function(self.inputs)), self.inputs)[0][states, states]
        return Kernel(ca.Function("curvature", [ca.vertcat(self.inputs, weights)], [ca.densify(ca.vec(hessian))]))

    def curvature(self, inputs: Array, components: Array) -> Array:
        """For each row of inputs, the second derivatives of one margin by the states."""
        found = self._curvature(np.hstack((inputs, np.eye(self.count)[components])))
        return finite(found.reshape(len(inputs), 6 * self.members, 6 * self.members))

    @classmethod
    def of(cls, path: Path) -> "Margins":
        """The compiled margins of a path."""
        try:
            key = path.margins.serialize()
        except RuntimeError:  # A callback cannot be written out.
            return cls(path.margins, len(path.members))
        return _remembered(_margins, (key, len(path.members)), lambda: cls(path.margins, len(path.members)))


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings of one kind that can be taken together. `moments` index the arguments, or are -1 at the arrival."""

    kind: Kind
    members: Array
    moments: Array
    before: Array
    inputs: Array
    moving: Array


@dataclass(frozen=True, eq=False)
class TracedPath:
    """`span` and `closure` index the arguments. An `imposed` path's margins must not be negative.

    Any other is used in an expression, and its least values at `inputs` become unknowns that stay under the margins.
    """

    margins: Margins
    members: tuple[int, ...]
    after_failure: bool
    span: Array
    closure: Array
    inputs: Array
    imposed: bool
    moving: bool


class Trace:
    """The inputs are the part's numbers, the chief, the window, the burns, and then all else that was read.

    The outputs are the `reported` rows, as the part returned them; the `required` rows, which the solvers impose;
    and the arguments: moments, spans and closures. Members are counted from the part's own, modulo their number.
    """

    def __init__(self, task: Task, member: int, part: Part, counts: Sequence[int]) -> None:
        symbols = Symbols(
            [each.name for each in task.members],
            counts,
            task.reference.classical,
            lambda time: task.reference.sun(time),
        )
        numbers = ca.MX.sym("numbers", len(part.numbers))
        symbols.caller, symbols.checked = part.name, part.structure is None
        symbols.parameters = {name: numbers[index] for index, name in enumerate(part.parameters)}
        columns = _columns(part, Trajectory(symbols, member), numbers)
        self.reads_others, self._member, self._fleet = symbols.reads_others, member, len(task.members)
        self.counts = {self._offset(owner): counts[owner] for owner in symbols.burns}
        read = _needed(symbols.read, [column for column, _ in columns])
        window = [symbols.end, symbols.end_time]
        inputs = [numbers, symbols.chief, symbols.body, symbols.first, *window, *symbols.burns.values()]
        inputs += [each.symbol for each in read]
        edges = np.cumsum([0, *(each.numel() for each in inputs)])
        self._places = {hash(each): np.arange(*pair) for each, pair in zip(inputs, zip(edges, edges[1:]))}
        self.width, self.end = int(edges[-1]), int(self._places[hash(symbols.end)][0])
        self.burns = {self._offset(owner): self._places[hash(each)] for owner, each in symbols.burns.items()}
        self._varying = {hash(each) for each in [*symbols.burns.values(), *window * task.at_last_burn]}

        required, imposed = _required(columns if part.role != "cost" else [], read)
        self.equal, self.required_equal = _flags(columns), _flags(required)
        self.reported = slice(0, len(self.equal))
        self.required = slice(len(self.equal), len(self.equal) + len(self.required_equal))
        self._outputs, self.height = [column for column, _ in (*columns, *required)], self.required.stop
        self._sort(read, imposed, task.at_last_burn)
        self.has_arguments = self.height > self.required.stop
        self.has_slopes = part.role == "cost" or bool(required) or any(path.moving for path in self.paths)
        self.varying = np.array(
            [place for key, own in self._places.items() if key in self._varying for place in own], int
        )
        self.graph = Graph(ca.Function("part", [stack(inputs)], [ca.densify(stack(self._outputs))]))

    def _offset(self, member: int) -> int:
        return (member - self._member) % self._fleet

    def _argument(self, expression: Expression) -> Array:
        self._outputs.append(expression)
        self.height += expression.numel()
        return np.arange(self.height - expression.numel(), self.height)

    def _sort(self, read: list[Reading | Variable | Absolute | Path], imposed: set[int], moving_end: bool) -> None:
        """Put what was read into stages, each of which needs only the values of earlier ones."""
        depths: dict[int, int] = {}
        readings: dict[tuple[int, Kind], list[tuple[int, int, bool, Array, bool]]] = {}
        self.variables: list[tuple[int, Variable, int]] = []
        self.absolutes: list[tuple[int, Array, Array]] = []
        self.paths: list[TracedPath] = []
        for each in read:
            key, inputs = hash(each.symbol), self._places[hash(each.symbol)]
            needs = {hash(symbol) for expression in _needs(each) for symbol in ca.symvar(expression)}
            moving, depth = bool(needs & self._varying), max((depths.get(need, -1) for need in needs), default=-1) + 1
            if isinstance(each, Variable):
                self.variables.append((self._offset(each.member), each, int(inputs[0])))
            elif isinstance(each, Absolute):
                self.absolutes.append((depth, self._argument(each.argument), inputs))
            elif isinstance(each, Path):
                members, (span, closure) = tuple(map(self._offset, each.members)), map(self._argument, _needs(each))
                head = Margins.of(each), members, each.after_failure
                self.paths.append(TracedPath(*head, span, closure, inputs, key in imposed, moving))
            else:
                moment = -1 if each.anomaly is None else int(self._argument(each.anomaly)[0])
                moving = moving or (moment < 0 and moving_end)
                entry = self._offset(each.member), moment, each.before, inputs, moving
                readings.setdefault((depth, each.kind), []).append(entry)
            depths[key] = -1 if isinstance(each, Variable) else depth
            fixed = key in imposed or (isinstance(each, Reading) and each.kind in ("anchor", "chief") and not moving)
            self._varying |= set() if fixed else {key}
        self.stages: list[list[Readings]] = [[] for _ in range(max(depths.values(), default=-1) + 1)]
        for (depth, kind), entries in readings.items():
            self.stages[depth].append(Readings(kind, *map(np.array, zip(*entries))))
        self.reads_moving = any(each.moving.any() for stage in self.stages for each in stage)
        least = [path.inputs for path in self.paths if not path.imposed]
        self.auxiliary = [int(place) for own in (*(each[2] for each in self.absolutes), *least) for place in own]

    @cached
    def _varied(self) -> tuple[Expression, Expression, Expression]:
        """Symbols for all inputs and for the varying ones alone, and the outputs.

        CasADi then builds no derivative of a large formula whose arguments are all fixed.
        """
        graph = self.graph
        kind = type(graph.inputs)
        edges = sorted({0, self.width, *(int(p[0]) for p in self._places.values() if len(p))})
        pieces = [kind.sym("piece", high - low) for low, high in zip(edges, edges[1:])]
        varying = set(self.varying.tolist())
        symbol = ca.vertcat(kind(0, 1), *(piece for piece, low in zip(pieces, edges) if low in varying))
        inputs = ca.vertcat(*pieces)
        outputs = graph.function(inputs) if kind is ca.SX else graph.function.call([inputs], True, False)[0]
        return inputs, symbol, outputs

    @cached
    def _jacobian(self) -> Expression:
        _, symbol, outputs = self._varied
        return ca.jacobian(outputs, symbol, {} if isinstance(symbol, ca.SX) else {"helper_options": {"ad_weight": 0}})

    @cached
    def _slopes(self) -> Kernel:
        return Kernel(ca.Function("slopes", [self._varied[0]], [ca.densify(ca.vec(self._jacobian.T))]))

    def slopes(self, inputs: Array) -> Array:
        """The derivatives of the outputs by the varying inputs."""
        return finite(self._slopes(inputs[None]).reshape(self.height, len(self.varying)))

    @cached
    def _pattern(self) -> Array:
        pattern = np.zeros((self.height, self.width), dtype=bool)
        pattern[tuple(self.graph.function.jac_sparsity(0, 0).get_triplet())] = True
        return pattern

    def uses(self, inputs: Array) -> Array:
        """Which of some inputs each output depends on."""
        return self._pattern[:, inputs]

    @cached
    def is_affine(self) -> bool:
        """Whether the outputs are affine in the varying inputs."""
        return not len(self.varying) or not ca.depends_on(self._jacobian, self._varied[1])

    @cached
    def is_quadratic(self) -> bool:
        """Whether the outputs are at most quadratic in the varying inputs."""
        return degree_is_at_most(2, self._varied[2], self._varied[1])

    @cached
    def _curvature(self) -> Kernel:
        inputs, symbol, outputs = self._varied
        weights = type(symbol).sym("weights", self.height)
        hessian = ca.hessian(ca.dot(weights, outputs), symbol)[0]
        return Kernel(ca.Function("curvature", [ca.vertcat(inputs, weights)], [ca.densify(ca.vec(hessian))]))

    def curvature(self, inputs: Array, weights: Array) -> Array:
        """The second derivatives of a weighted sum of the outputs by the varying inputs."""
        return finite(self._curvature(np.concatenate((inputs, weights))[None]).reshape(len(self.varying), -1))


def _needs(read: Reading | Variable | Absolute | Path) -> list[Expression]:
    if isinstance(read, Path):
        return [read.span, read.closure]
    if isinstance(read, Absolute):
        return [read.argument]
    return [read.anomaly] if isinstance(read, Reading) and read.anomaly is not None else []


def _needed(read: list[Any], columns: list[Expression]) -> list[Any]:
    """What was read, less whatever the result does not depend on. A variable is reported even so."""
    used, kept = {hash(each) for each in ca.symvar(stack(columns))}, []
    for each in reversed(read):
        if hash(each.symbol) in used or isinstance(each, Variable):
            used |= {hash(symbol) for symbol in ca.symvar(stack(_needs(each)))}
            kept.append(each)
    return kept[::-1]


def _required(
    columns: list[tuple[Expression, bool]], read: list[Any]
) -> tuple[list[tuple[Expression, bool]], set[int]]:
    """The rows for the solvers, and the paths that were returned as they are, which need none."""
    paths = {hash(each.symbol) for each in read if isinstance(each, Path)}
    others = [column for column, equality in columns if equality or hash(column) not in paths]
    others += [expression for each in read for expression in _needs(each)]
    imposed = (paths & {hash(column) for column, _ in columns}) - {hash(each) for each in ca.symvar(stack(others))}
    rows = [
        (vanishing(column) if equality else column, equality)
        for column, equality in columns
        if hash(column) not in imposed
    ]
    epigraphs = [each.symbol + sign * each.argument for each in read if isinstance(each, Absolute) for sign in (1, -1)]
    return rows + [(column, False) for column in epigraphs], imposed


def _flags(columns: list[tuple[Expression, bool]]) -> Array:
    return np.array([equality for column, equality in columns for _ in range(column.numel())], dtype=bool)


def _columns(part: Part, trajectory: Trajectory, numbers: Expression) -> list[tuple[Expression, bool]]:
    """What a part returns, as columns and whether each must vanish."""
    try:
        with tracing(part.name, watched=part.structure is None):
            result = part.express(trajectory, numbers)
    except IndexError as error:
        raise TooFewBurns(f"{part.name}: {error}") from error
    if part.role in ("constraint", "start", "reading"):
        return list(margins(part.name, result, checked=part.structure is None and part.role == "constraint"))
    column = as_expression(part.name, result)
    if part.structure is None:
        refuse_buried_comparisons(part.name, column)
    if part.role == "cost" and column.numel() != 1:
        raise InputError(part.name, "a cost must be a single number; sum its parts")
    return [(column, part.role == "target")]


def traced(task: Task, member: int, part: Part, counts: Sequence[int]) -> Trace:
    """The trace of a member's part. One serves every count of the burns that it does not read."""
    known = part.traces if part.structure is None else _remembered(_traces, (part.structure, part.role), dict)
    setting, fleet = (task.reference.classical, task.at_last_burn), len(task.members)
    for key in (setting, (*setting, member, fleet)):
        for trace in known.get(key, ()):
            if all(counts[(member + offset) % fleet] == count for offset, count in trace.counts.items()):
                return trace
    trace = Trace(task, member, part, counts)
    known.setdefault((*setting, member, fleet) if trace.reads_others else setting, []).append(trace)
    return trace
