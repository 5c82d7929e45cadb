"""The symbols that one function has read. They stand for numbers that a flight supplies later."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Literal

import casadi as ca

from models.formula import Expression

Kind = Literal["state", "elements", "anchor", "chief", "goal"]
WIDTHS: dict[Kind, int] = {"state": 6, "elements": 6, "anchor": 8, "chief": 6, "goal": 6}
BURN_WIDTH = 7  # anomaly, time, delta-v (3), size, weight


def stack(pieces: Sequence[Expression]) -> Expression:
    """One MX column, even of no pieces."""
    symbols = (piece if type(piece) is ca.MX else ca.MX(piece) for piece in pieces)
    return ca.vcat([ca.MX(0, 1), *(each if each.is_column() else ca.vec(each) for each in symbols)])


@dataclass(frozen=True, eq=False)
class Reading:
    """A deputy's RTN state or mean elements, the chief's anchor or ECI state, or a goal's elements, at an anomaly.

    No `anomaly` is the arrival. With `before`, a burn at that very moment has not yet happened.
    """

    symbol: Expression
    kind: Kind
    member: int
    anomaly: Expression | None
    before: bool = False


@dataclass(frozen=True, eq=False)
class Variable:
    """An unknown beside the burns. Several `guesses` are alternatives to start from."""

    symbol: Expression
    member: int
    name: str
    guesses: tuple[float, ...]
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Absolute:
    """Stands for the absolute values of `argument`, which the solvers treat as an epigraph."""

    symbol: Expression
    argument: Expression


@dataclass(frozen=True, eq=False)
class Path:
    """Stands for the least values of margins between the two anomalies of `span`.

    With `after_failure`, they are taken for the length of `span` on the coast that each failed burn would leave.
    `margins` takes the members' states, the anomaly, the time, the chief's state and the values of `closure`.
    """

    symbol: Expression
    members: tuple[int, ...]
    margins: ca.Function
    closure: Expression
    span: Expression
    after_failure: bool


class Symbols:
    """The record of one call of a function. `counts` holds each deputy's number of burns."""

    def __init__(
        self, names: Sequence[str], counts: Sequence[int], classical: bool, sun: Callable[[Expression], Expression]
    ) -> None:
        self.names, self.counts, self.classical, self.sun = names, counts, classical, sun
        self.first, self.chief, self.body = ca.MX.sym("first"), ca.MX.sym("chief", 6), ca.MX.sym("body", 4)
        self.end, self.end_time = ca.MX.sym("end"), ca.MX.sym("end_time")
        self.burns: dict[int, Expression] = {}
        self.read: list[Reading | Variable | Absolute | Path] = []
        self.reads_others, self.caller, self.checked = False, "", False  # Only a user's function is `checked`.
        self.parameters: dict[str, Expression] = {}
        self.held: dict[tuple[int, str], Expression] = {}  # Variables that are given numbers, by member and name
        self.may_lap = False  # Whether a placement may be reached any number of turns ahead or behind
        self._known: dict[Hashable, Expression] = {}

    def reading(self, kind: Kind, member: int, anomaly: Expression | None, before: bool = False) -> Expression:
        """The symbol of a reading. Those of the arrival are made once."""
        key = (kind, member) if anomaly is None else len(self.read)
        if key not in self._known:
            self._known[key] = ca.MX.sym(kind, WIDTHS[kind])
            self.read.append(Reading(self._known[key], kind, member, anomaly, before))
        return self._known[key]

    def variable(self, member: int, name: str, guesses: tuple[float, ...], lower: float, upper: float) -> Expression:
        """The symbol of a named unknown."""
        if (member, name) in self.held:
            return self.held[member, name]
        key = ("variable", member, name)
        if key not in self._known:
            self._known[key] = ca.MX.sym("variable")
            self.read.append(Variable(self._known[key], member, name, guesses, lower, upper))
        return self._known[key]
