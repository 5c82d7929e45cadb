"""The four things that a user can write as a plain function, and the one form in which the planner sees them."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

import casadi as ca

from models.formula import Expression
from ocp.plain_numbers import refuse_units
from ocp.statement.keys import Table
from ocp.vocabulary.trajectory import Trajectory

Role = Literal["cost", "target", "constraint", "start", "reading"]
_TARGET_TOLERANCE_M = 1e-3


class Cost(Protocol):
    """Returns the scalar to minimise for one deputy."""

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


class Constraint(Protocol):
    """Returns comparisons (<=, >=, ==), or margins that must not be negative; one, or a list."""

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


class Target(Protocol):
    """Returns a vector, in metres, that must vanish."""

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


@dataclass(frozen=True)
class Satellite:
    """What a force sees: symbols for the time and the ECI state. The chief's `name` is None."""

    name: str | None
    time_s: Expression
    position_m: Expression
    velocity_m_s: Expression
    altitude_m: Expression


class Force(Protocol):
    """Returns an ECI acceleration in m/s^2, which is added to J2 gravity."""

    def __call__(self, satellite: Satellite, /) -> Expression: ...


@dataclass(frozen=True)
class Named:
    """A constraint function with the name and unit to report, and the violation to tolerate in that unit.

    `convex` promises that the states which meet it are a convex set, and lets the bound include it.
    """

    function: Constraint
    name: str
    unit: str = ""
    tolerance: float | None = None
    convex: bool = False

    def __post_init__(self) -> None:
        refuse_units("tolerance", self.tolerance)

    def __call__(self, trajectory: Trajectory, /) -> Expression:
        return self.function(trajectory)


class BuiltIn(Table):
    """A cost, constraint or target whose numbers are parameters of the graph, so that the graph can be reused."""

    NAME: ClassVar[str] = ""
    UNIT: ClassVar[str] = "m"
    CONVEX: ClassVar[bool] = True
    BY_BOUNDS: ClassVar[bool] = False

    def __call__(self, trajectory: Trajectory, /) -> Expression:
        return self._express(trajectory, ca.DM(self._numbers()))

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        raise NotImplementedError

    def _numbers(self) -> Sequence[float]:
        return [self._si[key.stem] for key in self.KEYS]

    def _structure(self) -> Any:
        """Equal for any two instances that differ only in `_numbers`."""
        return type(self)

    def _tolerance(self) -> float | None:
        return None

    def _is_convex(self) -> bool:
        return self.CONVEX


def name_of(part: Any) -> str:
    """What to call a cost, constraint, target or force."""
    if isinstance(part, BuiltIn):
        return part.NAME
    if isinstance(part, Named):
        return part.name
    return getattr(part, "__name__", type(part).__name__).strip("<>")


def unit_of(part: Any) -> str:
    """The unit of a part's expression, where it is known."""
    return part.UNIT if isinstance(part, BuiltIn) else part.unit if isinstance(part, Named) else ""


@dataclass(frozen=True, eq=False)
class Part:
    """A cost, target or constraint, whether built in or a user's function.

    `express` takes a trajectory and symbols for `numbers`. Parts of one `structure` share their graphs; a part with
    none keeps its own, and lasts for one solve, since what a function reads may change. `convex` is a promise; a
    constraint is not `imposed` if the bounds on the burns already enforce it.
    """

    stated: Any
    role: Role
    name: str
    unit: str
    express: Callable[[Trajectory, Expression], Expression]
    numbers: tuple[float, ...] = ()
    structure: Hashable = None
    tolerance: float | None = None
    convex: bool = False
    imposed: bool = True
    parameters: tuple[str, ...] = ()  # The names of a user's function's numbers
    traces: dict[Hashable, Any] = field(default_factory=dict)


def part_of(stated: Any, role: Role, parameters: Mapping[str, float] | None = None) -> Part:
    """The planner's view of what a user stated."""
    head = stated, role, name_of(stated), unit_of(stated)
    if isinstance(stated, BuiltIn):
        numbers, structure = tuple(stated._numbers()), stated._structure()
        return Part(
            *head, stated._express, numbers, structure, stated._tolerance(), stated._is_convex(), not stated.BY_BOUNDS
        )
    tolerance = stated.tolerance if isinstance(stated, Named) else None
    tolerance = tolerance or (_TARGET_TOLERANCE_M if role == "target" else None)
    names, numbers = tuple(parameters or ()), tuple((parameters or {}).values())
    convex = isinstance(stated, Named) and bool(stated.convex)
    return Part(*head, lambda trajectory, _: stated(trajectory), numbers, None, tolerance, convex, parameters=names)
