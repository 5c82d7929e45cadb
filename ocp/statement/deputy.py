"""One deputy of a problem."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.statement.environment import Spacecraft
from ocp.statement.orbit import Orbit
from ocp.statement.path_constraints import MinSeparation
from ocp.statement.placements import Placement
from ocp.statement.protocols import Constraint, Target


def expect(key: str, value: object, kind: Any, wanted: str) -> None:
    """Refuse a value that is not of a kind."""
    if not isinstance(value, kind) or isinstance(value, type):
        raise InputError(key, f"must be {wanted}, not {value.__name__ if isinstance(value, type) else value!r}")


def checked_functions(key: str, values: Any) -> tuple[Any, ...]:
    expect(key, values, Iterable, "a list")
    values = tuple(values)
    limits.check(key, len(values), limits.LIST_LENGTH, key)
    for value in values:
        expect(key, value, Callable, "a list of built-ins or functions")
    return values


@dataclass(frozen=True)
class Deputy:
    """One of several deputies, for a problem's `deputies`.

    Attributes:
        name: Up to 200 characters, not blank, and different for each deputy.
        start: Where it is at t = 0: a `Formation`, `ElementDifferences`, `RelativeElements`, `RelativeState` or
            `Orbit`.
        target: Where it must arrive: any of those, `Periodic`, or a function (see `Target`). Default None, which cannot
            be solved.
        constraints: Those that apply to it alone, beside the problem's. Default none.
        spacecraft: Its own `Spacecraft`. Default None, for the problem's.

    Raises:
        InputError: A value is of the wrong kind, the name is blank or too long, or a constraint is `MinSeparation`,
            which belongs to the whole problem.

    Example:
        >>> lead = ocp.Deputy("lead", start=ocp.Formation(rho_km=1), target=ocp.Formation(rho_km=2))
    """

    name: str
    start: Placement | Orbit
    target: Target | Orbit | None = None
    constraints: Sequence[Constraint] = ()
    spacecraft: Spacecraft | None = None

    def __post_init__(self) -> None:
        expect("spacecraft", self.spacecraft, Spacecraft | None, "an ocp.Spacecraft")
        expect("name", self.name, str, "text")
        limits.check("name", len(self.name), limits.NAME_LENGTH, "characters")
        if not self.name.strip():
            raise InputError("name", "is empty")
        if (label := deputy_label(self.name)) != self.name:
            message = f"a deputy is called {self.name!r}, so plots and CCSDS messages call it {label!r}"
            warnings.warn(message, OcpWarning, stacklevel=3)
        expect("start", self.start, Placement | Orbit, "a placement, such as ocp.Formation(rho_km=10)")
        if self.target is not None:
            expect("target", self.target, Orbit | Callable, "a placement, an orbit or a function")
        object.__setattr__(self, "constraints", checked_functions("constraints", self.constraints))
        if any(isinstance(each, MinSeparation) for each in self.constraints):
            raise InputError("constraints.min_separation_m", "belongs to the whole problem, not to one deputy")


def deputy_label(name: str) -> str:
    """A deputy's name where the chief is named too."""
    return f"{name} (deputy)" if name.strip().lower() == "chief" else name
