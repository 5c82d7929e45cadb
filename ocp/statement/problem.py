"""The problem that a user states."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.burn_constraints import Budget, MaxBurn, MinGap, NoBurn, Rules, bounded_by
from ocp.statement.burn_only import BurnOnly
from ocp.statement.costs import COSTS, LeastTime, SumOfNorms, SumOfSquares
from ocp.statement.deputy import Deputy, checked_functions, expect
from ocp.statement.doubts import warn_of_doubts
from ocp.statement.environment import Environment, Spacecraft, earth_of, thruster_of, weighed
from ocp.statement.firing_room import firing_room
from ocp.statement.firings import over_whole_firings
from ocp.statement.free_start import FreeStart
from ocp.statement.impulse import Impulse
from ocp.statement.keys import Key, si, spelt
from ocp.statement.orbit import Earth, Orbit, SpaceObject, Window, epoch_of, frame_of, origin_of
from ocp.statement.own_orbits import OnGoal, about_the_chief, goal_of
from ocp.statement.periodic import Periodic
from ocp.statement.placements import Placement, check_orbit, is_free
from ocp.statement.protocols import Constraint, Cost, Force, Named, Part, Target, name_of, part_of
from ocp.statement.reference import Reference
from ocp.statement.settings import TIME_LIMIT, ipopt_options_from, parameters_from
from ocp.statement.surroundings import DEFAULT_NAME, Surroundings
from ocp.statement.task import Member, Task
from ocp.statement.waypoints import Waypoint, check_waypoints, waypoint_parts, waypoint_times
from ocp.statement.zones import Zone

AT = Key("at", "", "when the target holds", str, choices=("window_end", "last_burn"))
ELEMENTS = Key("elements", "", "the mean elements to plan in", str, choices=("nonsingular", "classical"))
COUNT = Key("count", "", "the most burns for each deputy", int, positive=True)
WEIGHTS = Key("weights", "", "the weight of each burn in the cost", shape=(0,), positive=True)
FUEL = Key("fuel", "", "minimise the deputies' total cost, or the worst", str, choices=("total", "worst"))
ASSIGN = Key("assign", "", "let the solver choose which deputy takes which target", bool)

_GAP_BETWEEN_LIMITED_BURNS_S = 1.0


@dataclass(frozen=True)
class Statement:
    """The values of a problem, checked. `ocp.Problem` adds what can be done with them."""

    chief: Orbit
    start: Placement | Orbit | None = None
    target: Target | Orbit | None = None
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
    parameters: Mapping[str, float] = field(default_factory=dict)
    ipopt: Mapping[str, Any] = field(default_factory=dict)
    time_limit_s: float | None = None
    environment: Environment | None = None
    chief_spacecraft: Spacecraft | None = None
    spacecraft: Spacecraft | None = None
    chief_burns: Sequence[Impulse] = ()

    def __post_init__(self) -> None:
        for name, kind in (("chief", Orbit), ("window", Window), ("earth", Earth)):
            expect(name, getattr(self, name), kind, f"an ocp.{kind.__name__}")
        expect("cost", self.cost, Callable, "a built-in cost or a function")
        expect("deputies", self.deputies, Iterable, "a list of ocp.Deputy")
        cleaned = {
            "at": AT.clean("target.at", self.at, ()),
            "elements": ELEMENTS.clean("model.elements", self.elements, ()),
            "impulses": None if self.impulses is None else COUNT.clean("burns.count", self.impulses, ()),
            "weights": None if self.weights is None else WEIGHTS.clean("burns.weights", self.weights, (0,)),
            "fuel": FUEL.clean("fleet.fuel", self.fuel, ()),
            "assign": ASSIGN.clean("fleet.assign", self.assign, ()),
            "constraints": checked_functions("constraints", self.constraints),
            "forces": checked_functions("forces", self.forces),
            "deputies": tuple(self.deputies),
            "chief_burns": _checked_chief_burns(self.chief_burns),
            "parameters": parameters_from(self.parameters),
            "ipopt": ipopt_options_from(self.ipopt),
            "time_limit_s": None
            if self.time_limit_s is None
            else TIME_LIMIT.clean("solver.time_limit_s", self.time_limit_s, ()),
        }
        vars(self).update(cleaned)
        self._check_deputies()
        self._check_environment()
        self._check_burns()
        vars(self)["_located"] = located = _located(self)
        warn_of_doubts(self.chief, fleet_of(self), located[0])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_located"}

    def replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, which is checked as a new problem is.

        Args:
            **changes: New values for any of the fields of `Problem`, by name.

        Returns:
            The new problem.

        Raises:
            InputError: A value is wrong, or two do not fit together.
            TypeError: A name is not a field.

        Example:
            >>> ocp.example("heo_grow_and_turn").replace(window=ocp.Window(orbits=2)).window
            Window(orbits=2)
        """
        return dataclasses.replace(self, **changes)

    def _check_deputies(self) -> None:
        if self.deputies and (self.start is not None or self.target is not None):
            raise InputError("deputies", "cannot be given with start or target; give each deputy its own")
        if not self.deputies and self.start is None:
            raise InputError("start", "is missing; give start, or deputies")
        limits.check("deputies", len(self.deputies), limits.DEPUTIES, "deputies")
        names = set()
        for deputy in self.deputies:
            expect("deputies", deputy, Deputy, "a list of ocp.Deputy")
            if deputy.name in names:
                raise InputError("deputies.name", f"{deputy.name!r} is used twice")
            names.add(deputy.name)
        last_burn_key = "target.at" if self.at == "last_burn" else "cost.kind"
        if len(self.deputies) > 1 and _ends_at_last_burn(self):
            raise InputError(last_burn_key, "several deputies must all arrive at the window's end")
        if any(isinstance(deputy.target, Periodic) for deputy in fleet_of(self)):
            if _ends_at_last_burn(self):
                raise InputError(last_burn_key, "a periodic target holds at the window's end, which sets its period")
            if self.assign and len(self.deputies) > 1:
                raise InputError("fleet.assign", "a periodic target is a deputy's own start, so no other can take it")

    def _check_environment(self) -> None:
        expect("environment", self.environment, Environment | None, "an ocp.Environment")
        for name in "chief_spacecraft", "spacecraft":
            expect(name, getattr(self, name), Spacecraft | None, "an ocp.Spacecraft")
        if self.environment is not None and self.earth.to_dict():
            raise InputError("earth", "cannot be given with [environment], whose gravity field has its own constants")
        if self.chief_spacecraft and self.chief_spacecraft.thrust_n:
            raise InputError("chief_spacecraft.thrust_n", "only deputies have thrusters; give it in [spacecraft]")

    def _check_burns(self) -> None:
        if self.weights is not None:
            if not self.weights or self.impulses not in (None, len(self.weights)):
                counts = f"{len(self.weights)} weights for a count of {self.impulses or 'at least 1'}"
                raise InputError("burns.weights", f"there are {counts}; give one weight for each burn")
            limits.check("burns.weights", len(self.weights), limits.BURNS, "burns")
        limits.check("burns.count", self.impulses or 0, limits.BURNS, "burns")


def _checked_chief_burns(burns: Any) -> tuple[Impulse, ...]:
    expect("chief_burns", burns, Iterable, "a list of ocp.Impulse")
    burns = tuple(burns)
    limits.check("chief_burns", len(burns), limits.LIST_LENGTH, "burns")
    for burn in burns:
        expect("chief_burns", burn, Impulse, "a list of ocp.Impulse")
    return burns


def fleet_of(problem: Statement) -> tuple[Deputy, ...]:
    """The deputies, of which a problem with a start and a target has one."""
    return tuple(problem.deputies) or (Deputy(DEFAULT_NAME, problem.start, problem.target),)  # type: ignore[arg-type]


def names_for_the_unnamed(problem: Statement) -> dict[int, str]:
    """For each constraint that is a lambda or a partial function, by its `id`."""
    stated = (*problem.constraints, *(each for deputy in problem.deputies for each in deputy.constraints))
    unnamed = {id(each): 0 for each in stated if not isinstance(each, Named) and name_of(each) in ("lambda", "partial")}
    return {key: f"unnamed constraint {number}" for number, key in enumerate(unnamed, 1)}


def body_of(problem: Statement) -> Earth:
    """The central body of the mean-element model."""
    return problem.earth if problem.environment is None else earth_of(problem.environment)


def spacecraft_of(problem: Statement, deputy: Deputy) -> Spacecraft | None:
    """Its own, or the problem's, or just the mass that its start states."""
    return deputy.spacecraft or problem.spacecraft or weighed(deputy.start)


def orbits_of(problem: Statement) -> list[Orbit]:
    """The chief, and the starts and targets that are orbits of their own."""
    ends = (end for each in fleet_of(problem) for end in (each.start, each.target))
    return [problem.chief, *(each for each in ends if isinstance(each, Orbit))]


def inputs_of(problem: Statement) -> tuple[str, ...]:
    """The checksums of the files that its orbits were read from."""
    return tuple(dict.fromkeys(checksum for each in orbits_of(problem) if (checksum := origin_of(each).checksum)))


def objects_in(problem: Statement) -> tuple[SpaceObject, ...]:
    """Who the chief and each deputy are, or nothing if no file says."""
    stated = problem.chief, *(deputy.start for deputy in fleet_of(problem))
    objects = tuple(origin_of(each).object for each in stated)
    return objects if any(map(any, objects)) else ()


def _reference_of(problem: Statement) -> Reference:
    """The chief, the window and the surroundings in numbers."""
    craft: dict[str | None, Any] = {each.name: spacecraft_of(problem, each) for each in fleet_of(problem)}
    chief, craft = problem.chief, craft | {None: problem.chief_spacecraft or weighed(problem.chief)}
    burns = tuple(sorted(problem.chief_burns, key=lambda burn: burn.time_s))
    around = Surroundings(tuple(problem.forces), problem.environment, craft, epoch_of(chief), frame_of(chief), burns)
    reference = Reference.of(chief, body_of(problem), problem.window, problem.elements == "classical", around)
    for number, burn in enumerate(problem.chief_burns, 1):
        reference.inside(f"chief_burns[{number}].{spelt(burn, 'time')}", burn.time_s, is_time=True)
    e = reference.chief.e
    at_perigee_m_s = reference.mean_motion * reference.chief.a * math.sqrt((1 + e) / (1 - e))
    most_m_s = limits.CHIEF_SPEED_SHARE * (1 - e) * at_perigee_m_s
    total_m_s = sum(math.hypot(*burn.delta_v_m_s) for burn in burns)
    if total_m_s > most_m_s:
        reason = f"add up to {total_m_s:.4g} m/s, above the limit of {most_m_s:.4g} m/s for this orbit"
        raise InputError("chief_burns", f"{reason}; split the problem at a large burn, with a new chief after it")
    return reference


def require_targets(problem: Statement) -> None:
    """A problem needs no target until it is solved."""
    if any(deputy.target is None for deputy in fleet_of(problem)):
        raise InputError("target", "is missing; every deputy needs one before solving")


def relative_starts(problem: Statement) -> list[Placement]:
    """Each deputy's start, restated about the chief if it was given as an orbit of its own."""
    return [each.start for each in _kept(problem)[1]]


def _ends_at_last_burn(problem: Statement) -> bool:
    return problem.at == "last_burn" or isinstance(problem.cost, LeastTime)


def task_of(problem: Statement) -> Task:
    """The problem in numbers, sharing nothing that was compiled from a user's function for an earlier use."""
    reference, places = _kept(problem)
    fresh = dataclasses.replace(reference)
    at_last_burn = _ends_at_last_burn(problem)
    goal = None
    members = []
    for deputy, place in zip(fleet_of(problem), places):
        target = place.target
        if at_last_burn and isinstance(deputy.target, Orbit):
            target = OnGoal()
            goal = goal_of(deputy.target, fresh, deputy.name)
        requirements = [] if target is None else [part_of(target, "target", problem.parameters)]
        requirements += _constraint_parts(problem, deputy, reference)

        free_start = None
        if isinstance(deputy.start, Placement) and is_free(deputy.start):
            free_start = FreeStart(deputy.start, reference)
            requirements.append(free_start.part)
        rules = place.rules
        if any(isinstance(part.stated, BurnOnly) and part.stated.when for part in requirements):
            rules = bounded_by(constraints_of(problem, deputy), reference)
        cost = part_of(problem.cost, "cost", problem.parameters)
        members.append(Member(deputy.name, place.arc, place.state, cost, tuple(requirements), rules, None, free_start))

    weights = None if problem.weights is None else tuple(map(float, problem.weights))
    count = len(weights) if weights else problem.impulses
    return Task(fresh, tuple(members), count, weights, at_last_burn, problem.fuel == "worst", goal=goal)


def _constraint_parts(problem: Statement, deputy: Deputy, reference: Reference) -> list[Part]:
    """Those of a deputy's constraints, and of its thruster."""
    constraints = constraints_of(problem, deputy)
    names = names_for_the_unnamed(problem)
    of_waypoints = iter(waypoint_parts(constraints, reference))
    parts = []
    for constraint in constraints:
        if isinstance(constraint, Waypoint):
            parts.append(next(of_waypoints))
        else:
            part = part_of(constraint, "constraint", problem.parameters)
            parts.append(dataclasses.replace(part, name=names.get(id(constraint), part.name)))
    parts += of_waypoints

    thruster = thruster_of(deputy.spacecraft or problem.spacecraft)
    if thruster is not None:
        parts.append(firing_room(thruster, constraints, reference, _ends_at_last_burn(problem)))
        parts += over_whole_firings(thruster, (*problem.constraints, *deputy.constraints))
    return parts


def waypoint_times_of(problem: Statement, name: str, variables: Mapping[str, float]) -> tuple[float, ...]:
    """When a named deputy meets each of its waypoints."""
    deputy = next((each for each in problem.deputies if each.name == name), None)
    constraints = [*problem.constraints, *(deputy.constraints if deputy else ())]
    return waypoint_times(constraints, variables, _kept(problem)[0])


def constraints_of(problem: Statement, deputy: Deputy) -> list[Constraint]:
    """A deputy's stated constraints, and those that they or the cost imply."""
    constraints = [*problem.constraints, *deputy.constraints]
    if isinstance(problem.cost, LeastTime):
        constraints.append(Budget(size_m_s=problem.cost.budget_m_s))
    stackable = isinstance(problem.cost, SumOfSquares) or any(type(each) is MaxBurn for each in constraints)
    if stackable and not any(isinstance(each, MinGap) for each in constraints):
        constraints.append(MinGap(gap_s=_GAP_BETWEEN_LIMITED_BURNS_S))
    return constraints


class _Place(NamedTuple):
    """A deputy's two ends about the chief, its first arc, its ECI state and the bounds on its burns."""

    start: Placement
    target: Target | None
    arc: Array
    state: Array
    rules: Rules


def _kept(problem: Statement) -> tuple[Reference, list[_Place]]:
    return vars(problem).get("_located") or _located(problem)


def _located(problem: Statement) -> tuple[Reference, list[_Place]]:
    """The chief and the deputies in numbers. Working them out checks them."""
    reference = _reference_of(problem)
    body, places = reference.body, []
    beginning, arrival = (reference.anchor(0.0), reference.state), reference.nominal(reference.end_time)
    for index, deputy in enumerate(fleet_of(problem)):
        prefix = f"deputies[{index + 1}]." if problem.deputies else ""
        with np.errstate(all="ignore"):
            start, target = _placed(problem, deputy, reference, prefix)
        with within(f"{prefix}start"), np.errstate(all="ignore"):
            mean, state = reference.locate(start, *beginning)
            check_orbit(start, mean, body.radius)
        if isinstance(target, Placement):
            with within(f"{prefix}target"), np.errstate(all="ignore"):
                check_orbit(target, reference.locate(target, *arrival)[0], body.radius)
        constraints = constraints_of(problem, deputy)
        for each in constraints:
            if isinstance(each, Zone) and "from" in si(each):
                reference.inside(f"constraints.{each.NAME}.{spelt(each, 'from')}", si(each)["from"], True)
            elif isinstance(each, Placement | Periodic) or type(each) in COSTS.values():
                raise InputError("constraints", f"{each!r} is a cost or a placement, not a constraint")
        if any(isinstance(each, NoBurn) and each.shadow for each in constraints):
            reference.around.ephemeris_until(reference.end_time, "the shadow")
        with within("constraints"), np.errstate(all="ignore"):
            check_waypoints(constraints, reference)
            rules = bounded_by(constraints, reference)
        arc = reference.element_set.from_equinoctial(mean, reference.chief, body)
        places.append(_Place(start, target, arc, state, rules))
    return reference, places


def _placed(problem: Statement, deputy: Deputy, reference: Reference, prefix: str) -> tuple[Placement, Target | None]:
    """A start and a target, restated about the chief where they were given as orbits of their own."""
    start, target = deputy.start, deputy.target
    if isinstance(start, Orbit):
        with within(f"{prefix}start"):
            start = about_the_chief(0.0, start, reference, deputy.name)
    if isinstance(target, Orbit):
        with within(f"{prefix}target"):
            target = about_the_chief(reference.end_time, target, reference, deputy.name)
    return start, target
