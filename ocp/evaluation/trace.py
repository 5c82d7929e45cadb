"""One part (a cost, target or constraint), compiled as a function of the symbols that it read.

The part is called once on a symbolic trajectory. That gives outputs = f(inputs), which serves for any flight:

    inputs   the part's numbers, the chief, the window, the burns, and then all else that was read
    outputs  the `reported` rows, as the part returned them; the `required` rows, which the solvers impose;
             and the arguments of what was read: moments, spans and closures

Derivatives are taken by the `varying` inputs, which are those that depend on the unknowns.
"""

from collections.abc import Hashable, Sequence
from itertools import pairwise
from typing import NamedTuple

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Kernel, cached, finite
from ocp.evaluation.burn_table import MOMENT_COLUMNS
from ocp.evaluation.forms import has_one_curvature
from ocp.evaluation.graphs import Cache, Graph, dense_kernel
from ocp.evaluation.outputs import Block, equality_flags, imposed_paths, needed_reads, reported_blocks, required_blocks
from ocp.evaluation.schedule import Schedule
from ocp.evaluation.sparse import Sparse
from ocp.statement.protocols import Part
from ocp.statement.task import Task
from ocp.vocabulary.guard import tracing
from ocp.vocabulary.symbols import BURN_WIDTH, Symbols, stack
from ocp.vocabulary.trajectory import Trajectory

_FORWARD_MODE = {"helper_options": {"ad_weight": 0}}  # CasADi's options for a Jacobian with no reverse sweeps
_built_in_traces: Cache[dict[Hashable, list["Trace"]]] = Cache()  # Built-in parts of one structure share theirs.


class TooFewBurns(Exception):
    """A user's function indexes a burn that is not there."""


class _Symbolic(NamedTuple):
    """A trace's outputs as expressions, with symbols for all its inputs and for the varying ones alone."""

    inputs: Expression
    varying: Expression
    outputs: Expression


class Trace:
    """The function of a member's part, when each member has as many burns as `counts` says.

    It has `width` inputs and `height` outputs. Members are named by offsets from the part's own, modulo their number,
    so that one trace serves every member. `burns` holds the places of each offset's burn table among the inputs, and
    `end` the place of the arrival's anomaly, which its time follows. `equal` and `required_equal` say which of the
    reported and of the required rows must vanish.
    """

    def __init__(self, task: Task, member: int, part: Part, counts: Sequence[int]) -> None:
        symbols, numbers, reported = _call_on_symbols(task, member, part, counts)
        reads = needed_reads(symbols.read, reported)
        fleet = len(task.members)
        offsets = [(other - member) % fleet for other in range(fleet)]
        self.reads_others = symbols.reads_others
        self.counts = {offsets[owner]: counts[owner] for owner in symbols.burns}

        tables = list(symbols.burns.values())
        arrival = [symbols.end, symbols.end_time]
        inputs = [numbers, symbols.chief, symbols.body, symbols.first, *arrival, *tables]
        inputs += [read.symbol for read in reads]
        self._places = _places_of(inputs)
        self.width: int = sum(symbol.numel() for symbol in inputs)
        self.end = int(self._places[hash(symbols.end)][0])
        self.burns = {offsets[owner]: self._places[hash(table)] for owner, table in symbols.burns.items()}

        constraints = [] if part.role == "cost" else reported
        imposed = imposed_paths(constraints, reads)
        required = required_blocks(constraints, reads, imposed)
        self.equal = equality_flags(reported)
        self.required_equal = equality_flags(required)
        self.reported = slice(0, len(self.equal))
        self.required = slice(self.reported.stop, self.reported.stop + len(self.required_equal))

        varying = {hash(table) for table in tables}
        if task.at_last_burn:
            varying |= {hash(symbol) for symbol in arrival}
        schedule = Schedule(offsets, self.required.stop, varying, arrival_moves=task.at_last_burn)
        for read in reads:
            key = hash(read.symbol)
            schedule.add(read, self._places[key], imposed=key in imposed)
        self._adopt(schedule)
        self.has_slopes = part.role == "cost" or bool(required) or any(path.moving for path in self.paths)

        outputs = [block.expression for block in (*reported, *required)] + schedule.arguments
        self.graph = Graph(ca.Function("part", [stack(inputs)], [ca.densify(stack(outputs))]))

    def _adopt(self, schedule: Schedule) -> None:
        """Take over what a finished schedule says of the inputs and outputs."""
        self.height = schedule.height
        self.has_arguments = schedule.height > self.required.stop
        self.stages = schedule.stages()
        self.variables = schedule.variables
        self.absolutes = schedule.absolutes
        self.paths = schedule.paths
        self.reads_moving = any(readings.moving.any() for stage in self.stages for readings in stage)

        varying: list[int] = []
        for key, places in self._places.items():
            if key in schedule.varying:
                varying += places.tolist()
        self.varying = np.array(varying, dtype=int)

        self.auxiliary: list[int] = []  # The places of the absolute values and least margins that become unknowns
        for absolute in self.absolutes:
            self.auxiliary += absolute.places.tolist()
        for path in self.paths:
            if not path.imposed:
                self.auxiliary += path.inputs.tolist()

    def slopes(self, inputs: Array) -> Array:
        """The derivatives of the outputs by the varying inputs."""
        return finite(self._slopes(inputs[None]).reshape(self.height, len(self.varying)))

    def sparse_slopes(self, inputs: Array) -> Sparse:
        """The same, with a column for each varying input."""
        rows, columns, kernel = self._sparse_slopes
        return Sparse(rows, columns, finite(kernel(inputs[None])[0]))

    def curvature(self, inputs: Array, weights: Array) -> Array:
        """The second derivatives of a weighted sum of the outputs by the varying inputs."""
        hessian = self._curvature(np.concatenate((inputs, weights))[None])
        return finite(hessian.reshape(len(self.varying), -1))

    def uses(self, inputs: Array) -> Array:
        """For each output, whether it depends on the inputs at some places."""
        return self._pattern[:, inputs]

    def sets_a_moment(self, place: int) -> bool:
        """Whether the moment of some reading, or the span of some path, depends on the input at a place."""
        if not self.has_arguments:
            return False
        moments = [readings.moments[readings.moments >= 0] for stage in self.stages for readings in stage]
        outputs = np.concatenate([np.zeros(0, dtype=int), *moments, *(path.span for path in self.paths)])
        return bool(self.uses(np.array([place]))[outputs].any())

    @property
    def is_constant(self) -> bool:
        """Whether no unknown changes the outputs."""
        return not (len(self.varying) or self.paths)

    @cached
    def is_affine(self) -> bool:
        """Whether the outputs are affine in the varying inputs."""
        return not len(self.varying) or not ca.depends_on(self._jacobian, self._symbolic.varying)

    @cached
    def curves_only_in_moments(self) -> bool:
        """Whether the outputs are affine in every varying input but the anomalies and the times of burns."""
        if any(self.stages) or self.paths:
            return False
        is_curved = np.zeros(self.width, dtype=bool)
        is_curved[self.varying] = ca.which_depends(self._symbolic.outputs, self._symbolic.varying, 2, False)
        for places in self.burns.values():
            is_curved[places.reshape(-1, BURN_WIDTH)[:, MOMENT_COLUMNS]] = False
        return not is_curved.any()

    @cached
    def has_one_curvature(self) -> bool:
        """Whether the outputs are quadratic or conic in the varying inputs."""
        return has_one_curvature(self._symbolic.outputs, self._symbolic.varying)

    @cached
    def _symbolic(self) -> _Symbolic:
        """With a symbol for each input, CasADi builds no derivative of a large formula whose arguments are fixed."""
        symbol_type = type(self.graph.inputs)
        firsts = {int(places[0]) for places in self._places.values() if len(places)}
        edges = sorted({0, self.width, *firsts})
        pieces = {first: symbol_type.sym("piece", stop - first) for first, stop in pairwise(edges)}
        varying_places = set(self.varying.tolist())
        varying_pieces = [piece for first, piece in pieces.items() if first in varying_places]
        varying = ca.vertcat(symbol_type(0, 1), *varying_pieces)
        inputs = ca.vertcat(*pieces.values())
        if symbol_type is ca.SX:
            outputs = self.graph.function(inputs)
        else:
            (outputs,) = self.graph.function.call([inputs], True, False)  # Always inline, to keep the pieces apart.
        return _Symbolic(inputs, varying, outputs)

    @cached
    def _jacobian(self) -> Expression:
        _, varying, outputs = self._symbolic
        options = {} if isinstance(varying, ca.SX) else _FORWARD_MODE
        return ca.jacobian(outputs, varying, options)

    @cached
    def _slopes(self) -> Kernel:
        return dense_kernel("slopes", self._symbolic.inputs, self._jacobian.T)

    @cached
    def _sparse_slopes(self) -> tuple[Array, Array, Kernel]:
        rows, columns = (np.array(indices, dtype=int) for indices in self._jacobian.sparsity().get_triplet())
        return rows, columns, Kernel(ca.Function("slopes", [self._symbolic.inputs], [self._jacobian]))

    @cached
    def _curvature(self) -> Kernel:
        inputs, varying, outputs = self._symbolic
        weights = type(varying).sym("weights", self.height)
        hessian, _ = ca.hessian(ca.dot(weights, outputs), varying)
        return dense_kernel("curvature", ca.vertcat(inputs, weights), hessian)

    @cached
    def _pattern(self) -> Array:
        """The sparsity of the Jacobian by all inputs."""
        rows, columns = self.graph.function.jac_sparsity(0, 0).get_triplet()
        pattern = np.zeros((self.height, self.width), dtype=bool)
        pattern[rows, columns] = True
        return pattern


def _call_on_symbols(
    task: Task, member: int, part: Part, counts: Sequence[int]
) -> tuple[Symbols, Expression, list[Block]]:
    """Call a part. Returns the record of what it read, the symbol of its own numbers, and what it returned."""
    is_users = part.structure is None and part.imposed
    names = [deputy.name for deputy in task.members]
    numbers = ca.MX.sym("numbers", len(part.numbers))
    # The lambda leaves the Sun's path unmade until a part asks for it.
    symbols = Symbols(names, counts, task.reference.classical, lambda time: task.reference.sun(time))
    symbols.caller = part.name
    symbols.checked = is_users
    symbols.parameters = {name: numbers[index] for index, name in enumerate(part.parameters)}
    symbols.may_lap = task.may_lap
    own_count = len(part.numbers) - len(part.held)
    symbols.held = {(member, name): numbers[index] for index, name in enumerate(part.held, own_count)}
    trajectory = Trajectory(symbols, member)
    try:
        with tracing(part.name, watched=is_users):
            result = part.express(trajectory, numbers[:own_count] if part.held else numbers)
    except IndexError as error:
        raise TooFewBurns(f"{part.name}: {error}") from error
    return symbols, numbers, reported_blocks(part, result)


def _places_of(symbols: list[Expression]) -> dict[int, Array]:
    """By the hash of each symbol, its indices in the column that stacks them all."""
    places = {}
    first = 0
    for symbol in symbols:
        stop = first + symbol.numel()
        places[hash(symbol)] = np.arange(first, stop)
        first = stop
    return places


def _known_traces(part: Part) -> dict[Hashable, list[Trace]]:
    """The traces that have been made of a part, or of any built-in part of its structure."""
    if part.structure is None:
        return part.traces
    return _built_in_traces.get((part.structure, part.role), dict)


def traced(task: Task, member: int, part: Part, counts: Sequence[int]) -> Trace:
    """The trace of a member's part, for each member's count of burns.

    A trace is made once. It serves every count of the burns that it does not read, and every member of any fleet
    unless it reads other deputies.
    """
    known = _known_traces(part)
    fleet = len(task.members)
    for_any_member = (task.reference.classical, task.at_last_burn, task.may_lap, part.held)
    for_this_member = (*for_any_member, member, fleet)
    for key in (for_any_member, for_this_member):
        for trace in known.get(key, ()):
            if all(counts[(member + offset) % fleet] == count for offset, count in trace.counts.items()):
                return trace

    trace = Trace(task, member, part, counts)
    key = for_this_member if trace.reads_others else for_any_member
    known.setdefault(key, []).append(trace)
    return trace
