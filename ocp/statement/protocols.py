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
    """The form of a function that serves as a problem's `cost`. Write a plain function; do not subclass this.

    Args:
        trajectory: One deputy's `Trajectory`.

    Returns:
        The CasADi scalar to minimise for that deputy, in any unit.

    Example:
        >>> def fuel_with_urgency(trajectory):
        ...     return sum(burn.size_m_s * (1 + burn.time_s / 6000) for burn in trajectory.burns)
    """

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


class Constraint(Protocol):
    """The form of a function that serves among `constraints`. Write a plain function; do not subclass this.

    Args:
        trajectory: One deputy's `Trajectory`.

    Returns:
        A CasADi comparison (<=, >=, ==), a margin that must not be negative, or a list of them. `Named` gives them a
        unit and a tolerance.

    Example:
        >>> def above_the_floor(trajectory):
        ...     return trajectory.always(lambda state: state.position_m[0] >= -110)
    """

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


class Target(Protocol):
    """The form of a function that serves as a `target`. Write a plain function; do not subclass this.

    Args:
        trajectory: One deputy's `Trajectory`.

    Returns:
        A CasADi vector or a list, in m, that must vanish.

    Example:
        >>> def at_500_m_ahead(trajectory):
        ...     return trajectory.state().position_m - [0, 500, 0]
    """

    def __call__(self, trajectory: Trajectory, /) -> Expression: ...


@dataclass(frozen=True)
class Satellite:
    """What a `Force` sees of one satellite. All but the name are CasADi symbols.

    Attributes:
        name: The deputy's name; None for the chief.
        time_s: The time, in s after t = 0.
        position_m: The ECI position, three values in m.
        velocity_m_s: The ECI velocity, three values in m/s.
        altitude_m: The height above a sphere of the equatorial radius, in m.
    """

    name: str | None
    time_s: Expression
    position_m: Expression
    velocity_m_s: Expression
    altitude_m: Expression


class Force(Protocol):
    """The form of a function that serves among a problem's `forces`. Write a plain function; do not subclass this.

    It may have jumps, and pulses down to half a second. A plan under such a force has no lower bound.

    Args:
        satellite: The chief or a deputy, as a `Satellite`.

    Returns:
        Three ECI components of acceleration, in m/s^2, which are added to J2 gravity or to the environment's forces.

    Example:
        >>> def leak(satellite):
        ...     return [0, 0, 0 if satellite.name is None else 1e-6]
    """

    def __call__(self, satellite: Satellite, /) -> Expression: ...


@dataclass(frozen=True)
class Named:
    """A constraint function, with what the plan reports of it and the violation to accept.

    Attributes:
        function: The function (see `Constraint`).
        name: What margins, plots and errors call it.
        unit: The unit of its margin, as a label. Default none.
        tolerance: The violation to accept, in that unit. Default None, for about a millionth of the expression's range.
        convex: A promise that the states which meet it are a convex set, which lets the bound include it. Solving tries
            that on sample states, and refuses it if they show otherwise. Default False.

    Raises:
        InputError: The tolerance is a quantity with a unit, and not a bare number.

    Example:
        >>> def above_the_floor(trajectory):
        ...     return trajectory.always(lambda state: state.position_m[0] >= -110)
        >>> floor = ocp.Named(above_the_floor, "floor", unit="m", tolerance=0.01)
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
    held: tuple[str, ...] = ()  # The names of its variables that are held, whose values end its numbers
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
