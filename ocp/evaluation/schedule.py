"""The order in which the inputs of a part get their numbers.

What a part reads can depend on what it read before: a state at an anomaly that was worked out from another state.
So reads are sorted into stages, each of which needs only the values of earlier ones. What a read needs (a moment, a
span, a closure) is an *argument*, and becomes a further output of the part's function.

An *offset* names a member by counting on from the part's own. A *place* is an index among the part's inputs.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.formula import Array, Expression
from ocp.evaluation.graphs import Margins
from ocp.evaluation.outputs import Read, arguments_of, symbols_in
from ocp.vocabulary.symbols import Absolute, Kind, Path, Reading, Variable

_AT_ARRIVAL = -1  # In place of the index of a moment among the outputs
_KNOWN_AT_ONCE = -1  # The stage of an input that needs no reading
_CHIEF_KINDS = ("anchor", "chief")  # Readings that no burn changes


@dataclass(frozen=True, eq=False)
class Readings:
    """Readings of one kind that can be taken together. Each array has an entry for each."""

    kind: Kind
    members: Array  # Offsets
    moments: Array  # The output that holds the anomaly, or -1 for the arrival
    before: Array  # Whether a burn at that very moment has yet to happen
    inputs: Array  # A row of places, for the values that are read
    moving: Array  # Whether the moment depends on the unknowns


@dataclass(frozen=True, eq=False)
class TracedPath:
    """A path that a part reads. If it is `imposed`, its margins must not be negative.

    Any other is used in an expression. Its least margins then become unknowns, which must stay under the margins.
    """

    margins: Margins
    members: tuple[int, ...]  # Offsets
    after_failure: bool
    span: Array  # The outputs that hold its first and last anomaly
    closure: Array  # The outputs that hold the closure of its margins
    inputs: Array  # The places of its least margins
    imposed: bool
    moving: bool  # Whether its span or its closure depends on the unknowns


class TracedVariable(NamedTuple):
    """A free variable of the member at `offset`, which is the input at `place`."""

    offset: int
    variable: Variable
    place: int


class TracedAbsolute(NamedTuple):
    """The inputs at `places` are the absolute values of the outputs at `argument`, which are known at `stage`."""

    stage: int
    argument: Array
    places: Array


class _Entry(NamedTuple):
    """One reading, with the fields of `Readings`."""

    member: int
    moment: int
    before: bool
    inputs: Array
    moving: bool


class Schedule:
    """Sorts a part's reads, which are added in the order in which the part made them.

    `offsets` holds each member's offset, and `height` is the number of outputs before any argument. `varying` holds
    the hashes of the symbols that depend on the unknowns. The last two grow as reads are added.
    """

    def __init__(self, offsets: list[int], height: int, varying: set[int], arrival_moves: bool) -> None:
        self.height = height
        self.varying = varying
        self.arguments: list[Expression] = []
        self.variables: list[TracedVariable] = []
        self.absolutes: list[TracedAbsolute] = []
        self.paths: list[TracedPath] = []
        self._offsets = offsets
        self._arrival_moves = arrival_moves
        self._stage_of: dict[int, int] = {}  # By the hash of a symbol
        self._entries: dict[tuple[int, Kind], list[_Entry]] = {}  # By stage and kind

    def add(self, read: Read, places: Array, imposed: bool) -> None:
        """Add a read whose values go to `places`. `imposed` says whether it is an imposed path."""
        needs = symbols_in(arguments_of(read))
        moving = bool(needs & self.varying)
        stage = 1 + max((self._stage_of.get(need, _KNOWN_AT_ONCE) for need in needs), default=_KNOWN_AT_ONCE)

        varies = True
        if isinstance(read, Variable):
            stage = _KNOWN_AT_ONCE
            self.variables.append(TracedVariable(self._offsets[read.member], read, int(places[0])))
        elif isinstance(read, Absolute):
            self.absolutes.append(TracedAbsolute(stage, self._add_argument(read.argument), places))
        elif isinstance(read, Path):
            self._add_path(read, places, imposed, moving)
            varies = not imposed
        else:
            if read.anomaly is None:
                moving = self._arrival_moves
            self._add_reading(read, places, stage, moving)
            varies = moving or read.kind not in _CHIEF_KINDS

        self._stage_of[hash(read.symbol)] = stage
        if varies:
            self.varying.add(hash(read.symbol))

    def stages(self) -> list[list[Readings]]:
        """For each stage, its readings by kind. A stage that has only paths or absolute values is empty."""
        count = 1 + max(self._stage_of.values(), default=_KNOWN_AT_ONCE)
        stages: list[list[Readings]] = [[] for _ in range(count)]
        for (stage, kind), entries in self._entries.items():
            fields = [np.array(field) for field in zip(*entries)]
            stages[stage].append(Readings(kind, *fields))
        return stages

    def _add_argument(self, expression: Expression) -> Array:
        """Make an expression a further output, and return its indices among the outputs."""
        first = self.height
        self.arguments.append(expression)
        self.height += expression.numel()
        return np.arange(first, self.height)

    def _add_path(self, path: Path, places: Array, imposed: bool, moving: bool) -> None:
        members = tuple(self._offsets[member] for member in path.members)
        span = self._add_argument(path.span)
        closure = self._add_argument(path.closure)
        traced = TracedPath(Margins.of(path), members, path.after_failure, span, closure, places, imposed, moving)
        self.paths.append(traced)

    def _add_reading(self, reading: Reading, places: Array, stage: int, moving: bool) -> None:
        moment = _AT_ARRIVAL
        if reading.anomaly is not None:
            moment = int(self._add_argument(reading.anomaly)[0])
        entry = _Entry(self._offsets[reading.member], moment, reading.before, places, moving)
        self._entries.setdefault((stage, reading.kind), []).append(entry)
