"""The problem that a user states."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from models.frames import eci_to_relative
from ocp import limits
from ocp.errors import InputError, OcpWarning, within
from ocp.statement.burn_constraints import Budget, MaxBurn, MinGap
from ocp.statement.costs import COSTS, LeastTime, SumOfNorms, SumOfSquares
from ocp.statement.keys import Key
from ocp.statement.orbit import Earth, Orbit, Window
from ocp.statement.path_constraints import MinSeparation, Waypoint
from ocp.statement.placements import Placement, RelativeState, check_orbit
from ocp.statement.protocols import Constraint, Cost, Force, Target
from ocp.statement.task import Member, Reference, Task

if TYPE_CHECKING:
    from ocp.plans.plan import Plan
    from ocp.studies.compare import Comparison
    from ocp.studies.propagate import Propagation

AT = Key("at", "", "when the target holds", str, choices=("window_end", "last_burn"))
ELEMENTS = Key("elements", "", "the mean elements to plan in", str, choices=("nonsingular", "classical"))
COUNT = Key("count", "", "the most burns for each deputy", int, positive=True)
WEIGHTS = Key("weights", "", "the weight of each burn in the cost", shape=(0,), positive=True)
FUEL = Key("fuel", "", "minimise the deputies' total cost, or the worst", str, choices=("total", "worst"))
ASSIGN = Key("assign", "", "let the solver choose which deputy takes which target", bool)

DEFAULT_NAME = "deputy"
_GAP_BETWEEN_LIMITED_BURNS_S = 1.0


def _expect(key: str, value: object, kind: Any, wanted: str) -> None:
    if not isinstance(value, kind) or isinstance(value, type):
        raise InputError(key, f"must be {wanted}, not {value.__name__ if isinstance(value, type) else value!r}")


def _functions(key: str, values: Any) -> tuple[Any, ...]:
    _expect(key, values, Iterable, "a list")
    values = tuple(values)
    limits.check(key, len(values), limits.LIST_LENGTH, key)
    for value in values:
        _expect(key, value, Callable, "a list of built-ins or functions")
    return values


@dataclass(frozen=True)
class Deputy:
    """One of several deputies, with any constraints that apply to it alone."""

    name: str
    start: Placement | Orbit
    target: Target | None = None
    constraints: Sequence[Constraint] = ()

    def __post_init__(self) -> None:
        _expect("name", self.name, str, "text")
        limits.check("name", len(self.name), limits.NAME_LENGTH, "characters")
        if not self.name.strip():
            raise InputError("name", "is empty")
        _expect("start", self.start, Placement | Orbit, "a placement, such as ocp.Formation(rho_km=10)")
        if self.target is not None:
            _expect("target", self.target, Callable, "a placement or a function")
        object.__setattr__(self, "constraints", _functions("constraints", self.constraints))
        if any(isinstance(each, MinSeparation) for each in self.constraints):
            raise InputError("constraints.min_separation_m", "belongs to the whole problem, not to one deputy")


@dataclass(frozen=True)
class Problem:
    """A manoeuvre to plan. It is checked when made and never changes; `replace` gives a changed copy."""

    chief: Orbit
    start: Placement | Orbit | None = None
    target: Target | None = None
    _: KW_ONLY
    window: Window = field(default_factory=Window)
    at: Literal["window_end", "last_burn"] = "window_end"
    impulses: int | None = None
    weights: Sequence[float] | None = None
    elements: Literal["nonsingular", "classical"] = "nonsingular"
    earth: Earth = field(default_factory=Earth)
    cost: Cost = field(default_factory=SumOfNorms)
    constraints: Sequence[Constraint] = ()
    forces: Sequence[Force] = ()
    deputies: Sequence[Deputy] = ()
    fuel: Literal["total", "worst"] = "total"
    assign: bool = False

    def __post_init__(self) -> None:
        for name, kind in (("chief", Orbit), ("window", Window), ("earth", Earth)):
            _expect(name, getattr(self, name), kind, f"an ocp.{kind.__name__}")
        _expect("cost", self.cost, Callable, "a built-in cost or a function")
        _expect("deputies", self.deputies, Iterable, "a list of ocp.Deputy")
        cleaned = {
            "at": AT.clean("target.at", self.at, ()),
            "elements": ELEMENTS.clean("model.elements", self.elements, ()),
            "impulses": None if self.impulses is None else COUNT.clean("burns.count", self.impulses, ()),
            "weights": None if self.weights is None else WEIGHTS.clean("burns.weights", self.weights, (0,)),
            "fuel": FUEL.clean("fleet.fuel", self.fuel, ()),
            "assign": ASSIGN.clean("fleet.assign", self.assign, ()),
            "constraints": _functions("constraints", self.constraints),
            "forces": _functions("forces", self.forces),
            "deputies": tuple(self.deputies),
        }
        vars(self).update(cleaned)
        self._check_deputies()
        self._check_burns()
        self._resolved.rules  # noqa: B018  (resolving the orbits and the rules checks them)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_resolved"}

    def replace(self, **changes: Any) -> "Problem":
        """A copy with some fields changed."""
        return dataclasses.replace(self, **changes)

    def solve(
        self, impulses: int | None = None, *, refine: bool = True, guess: Any = None, verbose: bool = False
    ) -> "Plan":
        """The cheapest plan found with at most `impulses` burns for each deputy; raises `NoPlanError` if none.

        `refine` corrects it against the truth simulator. `guess` is a plan, a list of true anomalies in degrees,
        or a list of (anomaly, RTN delta-v) pairs, and is tried beside the solver's own seeds. `verbose` prints
        IPOPT's log.
        """
        from ocp.solving.solve import solve

        plan = solve(self if impulses is None else self.replace(impulses=impulses), refine, guess, verbose)
        if plan.status != "solved":
            warnings.warn(f"the plan does not hold in the truth simulator: {plan.message}", OcpWarning, stacklevel=2)
        return plan

    def compare(self, impulses: Iterable[int], *, refine: bool = True, tolerance: float = 0.01) -> "Comparison":
        """A plan for each burn count, and the smallest count whose cost is within `tolerance` of the best."""
        from ocp.studies.compare import compare

        return compare(self, impulses, refine, tolerance)

    def propagate(self, model: str = "calibrated", *, points: int | None = None) -> "Propagation":
        """The deputies' analytic coast over the window, beside the truth.

        `model` is "series", "mean", "short_period", "brouwer" or "calibrated".
        """
        from ocp.studies.propagate import propagate

        return propagate(self, model, points)

    def _fleet(self) -> tuple[Deputy, ...]:
        return tuple(self.deputies) or (Deputy(DEFAULT_NAME, self.start, self.target),)  # type: ignore[arg-type]

    def _require_targets(self) -> None:
        """A problem needs no target until it is solved."""
        if any(deputy.target is None for deputy in self._fleet()):
            raise InputError("target", "is missing; every deputy needs one before solving")

    def _check_deputies(self) -> None:
        if self.deputies and (self.start is not None or self.target is not None):
            raise InputError("deputies", "cannot be given with start or target; give each deputy its own")
        if not self.deputies and self.start is None:
            raise InputError("start", "is missing; give start, or deputies")
        limits.check("deputies", len(self.deputies), limits.DEPUTIES, "deputies")
        names = set()
        for deputy in self.deputies:
            _expect("deputies", deputy, Deputy, "a list of ocp.Deputy")
            if deputy.name in names:
                raise InputError("deputies.name", f"{deputy.name!r} is used twice")
            names.add(deputy.name)
        if len(self.deputies) > 1 and (self.at == "last_burn" or isinstance(self.cost, LeastTime)):
            key = "target.at" if self.at == "last_burn" else "cost.kind"
            raise InputError(key, "several deputies must all arrive at the window's end")

    def _check_burns(self) -> None:
        if self.weights is not None:
            if not self.weights or self.impulses not in (None, len(self.weights)):
                counts = f"{len(self.weights)} weights for a count of {self.impulses or 'at least 1'}"
                raise InputError("burns.weights", f"there are {counts}; give one weight for each burn")
            limits.check("burns.weights", len(self.weights), limits.BURNS, "burns")
        limits.check("burns.count", self.impulses or 0, limits.BURNS, "burns")

    def _task(self) -> Task:
        """The problem in numbers, sharing nothing that was compiled from a user's function for an earlier use."""
        task = self._resolved
        reference = dataclasses.replace(task.reference, _integrators={})
        return dataclasses.replace(task, reference=reference, token=object())

    @cached_property
    def _resolved(self) -> Task:
        reference = Reference.of(self.chief, self.earth, self.window, self.elements == "classical", tuple(self.forces))
        members = []
        for index, deputy in enumerate(self._fleet()):
            prefix = f"deputies[{index + 1}]." if self.deputies else ""
            members.append(self._member(deputy, reference, prefix))
        weights = None if self.weights is None else tuple(map(float, self.weights))
        at_last_burn = self.at == "last_burn" or isinstance(self.cost, LeastTime)
        count = len(weights) if weights else self.impulses
        return Task(reference, tuple(members), self.cost, count, weights, at_last_burn, self.fuel == "worst")

    def _member(self, deputy: Deputy, reference: Reference, prefix: str) -> Member:
        body = reference.body
        with within(f"{prefix}start"), np.errstate(all="ignore"):
            start = self._relative_start(deputy.start, reference)
            if start._has_free_parts():
                raise InputError(", ".join(start.to_dict()), 'only a target can have "free" parts')
            mean, state = start._locate(reference.anchor(0.0), reference.state, body, reference.classical)
            check_orbit(start, mean, body[1])
        if isinstance(deputy.target, Placement):
            with within(f"{prefix}target"), np.errstate(all="ignore"):
                goal, _ = deputy.target._locate(*reference.nominal(reference.end_time), body, reference.classical)
                check_orbit(deputy.target, goal, body[1])
        constraints = [*self.constraints, *deputy.constraints]
        for each in constraints:
            if isinstance(each, Waypoint):
                key = f"constraints.waypoints.{each._name(each._stem)}"
                reference.inside(key, each._numbers()[0], each._stem == "time")
            elif isinstance(each, Placement) or type(each) in COSTS.values():
                raise InputError("constraints", f"{each!r} is a cost or a placement, not a constraint")
        if isinstance(self.cost, LeastTime):
            constraints.append(Budget(size_m_s=self.cost._si["budget"]))
        stackable = isinstance(self.cost, SumOfSquares) or any(type(each) is MaxBurn for each in constraints)
        if stackable and not any(isinstance(each, MinGap) for each in constraints):
            constraints.append(MinGap(gap_s=_GAP_BETWEEN_LIMITED_BURNS_S))
        arc = reference.element_set.from_equinoctial(mean, reference.elements, body)
        return Member(deputy.name, arc, state, deputy.target, tuple(constraints))

    def _relative_start(self, start: Placement | Orbit, reference: Reference) -> Placement:
        """A start given as an orbit of its own, restated about the chief."""
        if isinstance(start, Placement):
            return start
        own, chiefs = start._epoch(), self.chief._epoch()
        if own is not None and (chiefs is None or own.tai_nanoseconds != chiefs.tai_nanoseconds):
            theirs = "has none" if chiefs is None else f"is {self.chief.epoch} {chiefs.system}"
            raise InputError("epoch", f"is {start.epoch} {own.system}, but the chief's {theirs}; they must agree")
        if start.frame not in (None, self.chief.frame or "GCRF"):
            raise InputError("frame", f"is {start.frame}, but the chief's is {self.chief.frame or 'GCRF'}")
        relative = eci_to_relative(reference.state, start._resolve(self.earth)[2])
        if not math.isfinite(relative.sum()):
            raise InputError("", "is not an orbit near the chief's")
        return RelativeState(position_m=relative[:3], velocity_m_s=relative[3:])
