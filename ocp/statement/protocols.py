"""The four things that a user can write as a plain function, and the base that the built-ins share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import casadi as ca

from models.formula import Expression
from ocp.statement.keys import Table

if TYPE_CHECKING:
    from ocp.graph.trajectory import Trajectory


class Cost(Protocol):
    """Returns the scalar to minimise for one deputy."""

    def __call__(self, trajectory: "Trajectory", /) -> Expression: ...


class Constraint(Protocol):
    """Returns comparisons (<=, >=, ==), or margins that must not be negative; one, or a list."""

    def __call__(self, trajectory: "Trajectory", /) -> Expression: ...


class Target(Protocol):
    """Returns a vector, in metres, that must vanish."""

    def __call__(self, trajectory: "Trajectory", /) -> Expression: ...


@dataclass(frozen=True)
class Satellite:
    """What a force sees: symbols for the time and the ECI state. The chief's `name` is None."""

    name: str | None
    time_s: Expression
    position_m: Expression
    velocity_m_s: Expression
    altitude_m: Expression


class Force(Protocol):
    """Returns an ECI acceleration in m/s^2, which the truth simulator adds to J2 gravity."""

    def __call__(self, satellite: Satellite, /) -> Expression: ...


@dataclass(frozen=True)
class Named:
    """A constraint function with the name and unit to report, and the violation to tolerate in that unit."""

    function: Constraint
    name: str
    unit: str = ""
    tolerance: float | None = None

    def __call__(self, trajectory: "Trajectory", /) -> Expression:
        return self.function(trajectory)


class BuiltIn(Table):
    """A cost, constraint or target whose numbers are parameters of the graph, so that the graph can be reused."""

    NAME: ClassVar[str] = ""
    UNIT: ClassVar[str] = "m"
    CONVEX: ClassVar[bool] = True

    def __call__(self, trajectory: "Trajectory", /) -> Expression:
        return self._express(trajectory, ca.DM(self._numbers()))

    def _express(self, trajectory: "Trajectory", numbers: Expression) -> Expression:
        raise NotImplementedError

    def _numbers(self) -> Sequence[float]:
        return [self._si[key.stem] for key in self.KEYS]

    def _structure(self) -> object:
        """Equal for any two instances that differ only in `_numbers`."""
        return type(self)

    def _tolerance(self) -> float | None:
        return None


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
