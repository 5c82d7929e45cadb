"""Waypoints: a position, a state or a relative orbit to be met at a moment, which the solver may choose."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import casadi as ca

from models.formula import Expression
from ocp.errors import InputError, within
from ocp.statement.frames import RELATIVE_FRAME, restate_in_rtn
from ocp.statement.keys import Key, read_table, si, spelt
from ocp.statement.placements import (
    ARRIVAL_TOLERANCE_M,
    PLACEMENTS,
    VELOCITY_TO_METRES,
    Placement,
    RelativeState,
    Vector,
    check_orbit,
    miss_at,
)
from ocp.statement.protocols import BuiltIn, Part, part_of
from ocp.statement.reference import Reference
from ocp.vocabulary.trajectory import Trajectory

_POSITION_TOLERANCE_M = 1e-3
_ORDER_TOLERANCE_S = 1e-6
_MOMENT_KEYS = (
    Key("time", "s", "when to pass", non_negative=True, may_be_free=True),
    Key("anomaly", "deg", "the chief's unwrapped true anomaly at which to pass"),
    Key("from", "s", "the earliest free time; default the window's start", non_negative=True),
    Key("until", "s", "the latest free time; default the window's end", non_negative=True),
)
_PLACE_KEYS = tuple(
    replace(key, required=False) for kind in PLACEMENTS for key in kind.KEYS if key is not RELATIVE_FRAME
)


class Waypoint(BuiltIn):
    """The deputy passes an RTN position, a state or a relative orbit, at a moment that is stated or free."""

    NAME = "waypoint"
    KEYS = (*_MOMENT_KEYS, *_PLACE_KEYS, RELATIVE_FRAME)
    placement: Placement | None

    def __init__(
        self,
        *,
        time_s: float | Literal["free"] | None = None,
        anomaly_deg: float | None = None,
        position_m: Vector = None,
        velocity_m_s: Vector = None,
        frame: str | None = None,
        placement: Placement | None = None,
        from_s: float | None = None,
        until_s: float | None = None,
        **other_units: Any,
    ) -> None:
        """Give the moment as either `time_s` or `anomaly_deg`, and the place as either `position_m` or `placement`.

        Args:
            time_s: When to pass, in s after t = 0; or "free", for the solver to choose. A deputy meets its free
                waypoints in the order in which they are listed, and `DeputyPlan.waypoint_times_s` says when.
            anomaly_deg: The chief's unwrapped true anomaly at which to pass, in deg.
            position_m: The position from the chief, three values in m.
            velocity_m_s: The velocity as seen from the rotating frame, after any burn at that moment, three values
                in m/s. In the margin, 1 mm/s counts as 1 m. Default None, for any velocity.
            frame: The axes of both: "RTN" (default), which is also "RSW", "RIC" and "QSW"; or "LVLH", with x ahead and
                z down.
            placement: A `Formation`, `ElementDifferences`, `RelativeElements` or `RelativeState`. It means what it
                would as the target of a window that ended then, and may have free parts.
            from_s: The earliest free time, in s after t = 0. Default the window's start.
            until_s: The latest free time, in s after t = 0. Default the window's end.
            rho_km: As in a scenario file, a placement's own keys may stand in for it. This is one of a `Formation`.
            alpha_deg: Likewise.
            roe_m: That of `RelativeElements`.
            da_m: One of `ElementDifferences`.
            de: Likewise.
            di_rad: Likewise.
            draan_rad: Likewise.
            dargp_rad: Likewise.
            dmean_anomaly_rad: Likewise.
            **other_units: An argument in a sibling unit, in its place, such as `time_min`: _min, _h or _days for _s;
                _rad for _deg; _km for _m; _km_s or _mm_s for _m_s.

        Raises:
            InputError: Not exactly one moment and one place are given, an argument is unknown or out of range, or a
                span is given for a time that is not free. The problem refuses a moment outside its window.

        Example:
            >>> look = ocp.Waypoint(position_m=[0, 0, 70], time_s="free", until_s=6000)
            >>> halfway = ocp.Waypoint(time_s=9000, placement=ocp.Formation(rho_km=0.5))
        """
        given = dict(locals())
        del given["placement"]
        if placement is not None:
            if not isinstance(placement, Placement):
                raise InputError("placement", "must be a relative orbit, such as ocp.Formation(rho_km=1)")
            if position_m is not None or velocity_m_s is not None or frame is not None:
                raise InputError("placement", "cannot be given with a position, a velocity or a frame; keep one")
            given["other_units"] = other_units | (placement.to_dict() or {"da_m": 0})
        self._read(given)

    def _check(self) -> None:
        self._one_of("time", "anomaly")
        for stem in "from", "until":
            if stem in self._si and not has_free_time(self):
                raise InputError(self._name(stem), 'is only for a waypoint with time_s = "free"')
        if self._si.get("from", 0) > self._si.get("until", float("inf")):
            raise InputError(self._name("until"), f"must not be before {self._name('from')}")
        vars(self)["placement"] = self._placement()
        restate_in_rtn(self._si)

    def _placement(self) -> Placement | None:
        """None for a plain position or state, which is met as it is and not through mean elements."""
        moment_stems = [key.stem for key in _MOMENT_KEYS]
        given = dict(entry for stem, entry in self._written.items() if stem not in moment_stems)
        kinds = {kind: key.stem for kind in PLACEMENTS for key in kind.KEYS if key.stem in self._si}
        if len(kinds) > 1:
            self._one_of(*kinds.values())
        kind = next(iter(kinds), RelativeState)
        if kind is RelativeState:
            if "position" not in self._si:
                raise InputError("position_m", "is missing; give a position, or a placement's keys such as rho_km")
            if None not in (*self._si["position"], *self._si.get("velocity", ())):
                return None
            if "velocity" not in self._si:
                given["velocity_m_s"] = "free"
        return read_table(kind, given)

    def _numbers(self) -> list[float]:
        moment = self._si.get("time", self._si.get("anomaly")) or 0.0
        if self.placement is not None:
            return [moment, *self.placement._numbers()]
        return [moment, *self._si["position"], *self._si.get("velocity", ())]

    def _structure(self) -> Any:
        return type(self), frozenset(self._si), self.placement and self.placement._structure()

    def _tolerance(self) -> float:
        return _POSITION_TOLERANCE_M if self.placement is None else ARRIVAL_TOLERANCE_M

    def _is_convex(self) -> bool:
        """At a given time. The planner sees for itself that a free one is not."""
        return self.placement is None or self.placement._is_convex()

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        if has_free_time(self):
            raise InputError("time_s", 'can be "free" only in a waypoint that is listed among the constraints')
        return self._met(trajectory, numbers, "waypoint")

    def _met(self, trajectory: Trajectory, numbers: Expression, name: str, time_s: Expression = None) -> Expression:
        """`name` begins those of any free parts. `time_s` stands for a free time."""
        anomaly = numbers[0]
        if "time" in self._si:
            anomaly = trajectory.anomaly_at(numbers[0] if time_s is None else time_s)
        if self.placement is not None:
            return miss_at(self.placement, trajectory, numbers[1:], name, anomaly) == 0

        state = trajectory.state(anomaly)
        error = state.position_m - numbers[1:4]
        if "velocity" in self._si:
            error = ca.vertcat(error, VELOCITY_TO_METRES * (state.velocity_m_s - numbers[4:]))
        return error == 0


def has_free_time(waypoint: Waypoint) -> bool:
    """Whether the solver chooses when it is met."""
    return "time" in si(waypoint) and si(waypoint)["time"] is None


def _numbered(constraints: Iterable[Any]) -> dict[str, Waypoint]:
    """A deputy's waypoints, by the name that begins those of their variables."""
    waypoints = (each for each in constraints if isinstance(each, Waypoint))
    return {f"waypoints[{number}]": waypoint for number, waypoint in enumerate(waypoints, 1)}


def _spans(waypoints: Mapping[str, Waypoint], reference: Reference) -> dict[str, tuple[float, float]]:
    """The earliest and the latest time of each free waypoint, as its own span and its place in the order allow."""
    free = {name: waypoint for name, waypoint in waypoints.items() if has_free_time(waypoint)}
    earliest = {}
    time_s = 0.0
    for name, waypoint in free.items():
        time_s = max(time_s, si(waypoint).get("from", 0.0))
        earliest[name] = min(time_s, reference.end_time)

    spans = {}
    time_s = reference.end_time
    for name, waypoint in reversed(free.items()):
        time_s = min(time_s, si(waypoint).get("until", time_s))
        if time_s < earliest[name]:
            latest = next(other for other in free if earliest[other] > time_s)
            reason = "begins after a later free waypoint's span has ended, and they are met in the order listed"
            raise InputError(f"{latest}.{spelt(free[latest], 'from')}", reason)
        spans[name] = earliest[name], time_s
    return dict(reversed(spans.items()))


def check_waypoints(constraints: Iterable[Any], reference: Reference) -> None:
    """Refuse a moment outside the window, spans that are out of order, and a placement that is no orbit."""
    waypoints = _numbered(constraints)
    for name, waypoint in waypoints.items():
        for stem in "time", "anomaly", "from":
            if si(waypoint).get(stem) is not None:
                reference.inside(f"{name}.{spelt(waypoint, stem)}", si(waypoint)[stem], stem != "anomaly")
        if waypoint.placement is not None:
            mean, _ = reference.locate(waypoint.placement, *reference.nominal(si(waypoint).get("time") or 0.0))
            with within(name):
                check_orbit(waypoint.placement, mean, reference.body.radius)
    _spans(waypoints, reference)


def waypoint_parts(constraints: Sequence[Any], reference: Reference) -> list[Part]:
    """A part for each of a deputy's waypoints in turn, and then one for the order of those that are free."""
    waypoints = _numbered(constraints)
    spans = _spans(waypoints, reference)
    variables = {}
    for place, (name, (earliest, latest)) in enumerate(spans.items(), 1):
        guess = earliest + (latest - earliest) * place / (len(spans) + 1)
        variables[name] = f"{name}.time_s", guess, earliest, latest

    def met(name: str, trajectory: Trajectory, numbers: Expression) -> Expression:
        time_s = trajectory.variable(*variables[name]) if name in variables else None
        return waypoints[name]._met(trajectory, numbers, name, time_s)

    def in_order(trajectory: Trajectory, _: Expression) -> Expression:
        times = [trajectory.variable(*variable) for variable in variables.values()]
        return [later - earlier for earlier, later in pairwise(times)]

    parts = []
    for name, waypoint in waypoints.items():
        part = part_of(waypoint, "constraint")
        if name in variables or waypoint.placement is not None:
            part = replace(part, express=partial(met, name), structure=(part.structure, name, variables.get(name)))
        parts.append(part)
    if len(variables) > 1:
        order = tuple(variables.values())
        parts.append(Part(order, "constraint", "waypoint_order", "s", in_order, (), order, _ORDER_TOLERANCE_S, True))
    return parts


def waypoint_times(
    constraints: Iterable[Any], variables: Mapping[str, float], reference: Reference
) -> tuple[float, ...]:
    """When a deputy meets each of its waypoints, from the solver's values for its variables."""
    times = []
    for name, waypoint in _numbered(constraints).items():
        if has_free_time(waypoint):
            if f"{name}.time_s" not in variables:
                raise InputError("variables", f"{name}.time_s is missing, and the scenario leaves that time free")
            times.append(variables[f"{name}.time_s"])
        elif "time" in si(waypoint):
            times.append(float(si(waypoint)["time"]))
        else:
            times.append(float(reference.time(si(waypoint)["anomaly"])))
    return tuple(times)
