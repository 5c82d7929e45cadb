"""Seeded missions that are feasible by construction.

Each starts from a drawn plan, which SciPy flies. The mission asks for what that plan does: to pass its points, to burn
at its moments, to keep its box. So the drawn plan is one answer, and the planner's must be no dearer. Odd rounds of
the families state their requirements as plain functions.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca
import numpy as np

import ocp
from benchmarks.baselines import scipy_coast
from benchmarks.constrained_problems import EARTH, Burns, Flown, burns_of
from models.formula import Array
from models.frames import eci_to_relative, kick

_ARRIVAL_M = 0.01
_ON_A_PATH_M = 0.005  # A little more than the planner's own tolerances
_DEAREST_DRAW = 5.0  # Times the free optimum
_LOWEST_RADIUS_M = 6.7e6

Faults = Callable[[ocp.Plan], list[str]]


@dataclass(frozen=True)
class Mission:
    """A problem, the cost of the plan that it was made from, and what SciPy finds wrong with another plan."""

    problem: ocp.Problem
    cost: float
    faults: Faults


@dataclass(frozen=True)
class _Drawn:
    """A plan between two relative states, and the `problem` with those ends and no constraints."""

    problem: ocp.Problem
    chief: Array
    start: Array
    burns: Burns
    end_s: float
    chief_burns: Burns = ()

    def flown(self, burns: Burns | None = None, until_s: float | None = None) -> Flown:
        until_s = self.end_s if until_s is None else until_s
        fired = [burn for burn in (self.burns if burns is None else burns) if burn[0] <= until_s]
        of_the_chief = [burn for burn in self.chief_burns if burn[0] <= until_s]
        return Flown(self.chief, self.start, fired, until_s, 0.0, of_the_chief)

    def mission(self, constraints: list[Any], faults: Callable[[ocp.Plan, Flown], dict[str, bool]]) -> Mission:
        """`faults` says, by a few words, which things are wrong."""
        target = self.flown().final

        def all_faults(plan: ocp.Plan) -> list[str]:
            flown = self.flown(burns_of(plan))
            found = {"misses": _distance(flown.final, target) > _ARRIVAL_M} | faults(plan, flown)
            return [words for words, is_so in found.items() if is_so]

        problem = self.problem.replace(target=_placed(target), constraints=constraints)
        return Mission(problem, float(self.flown().sizes.sum()), all_faults)


def _placed(state: Array) -> ocp.RelativeState:
    return ocp.RelativeState(position_m=state[:3], velocity_m_s=state[3:])


def _distance(state: Array, other: Array) -> float:
    return math.dist(state[:3], other[:3])


def _chief(rng: np.random.Generator) -> ocp.Orbit:
    e = rng.choice([0.001, 0.001, 0.01, 0.1, 0.4, 0.7])
    raan, argp, anomaly = rng.uniform(0, 360, 3)
    a_m = rng.uniform(7.0e6, 9e6) / (1 - e)
    return ocp.Orbit(a_m=a_m, e=e, i_deg=rng.uniform(5, 175), raan_deg=raan, argp_deg=argp, true_anomaly_deg=anomaly)


def _drawn(
    rng: np.random.Generator, orbits: float = 0, returns: bool = False, chief_m_s: float = 0, fewest: int = 4
) -> _Drawn:
    """A plan through random firing points. With `returns` it ends as it starts. `chief_m_s` sizes a chief's burn."""
    while True:
        size_m = 10 ** rng.uniform(1.7, 3.2)
        start, target = (np.append(size_m * rng.uniform(-1, 1, 3) * [0.2, 1, 0.4], np.zeros(3)) for _ in range(2))
        window = ocp.Window(orbits=orbits or rng.uniform(1, 3))
        problem = ocp.Problem(_chief(rng), _placed(start), _placed(start if returns else target), window=window)
        free = problem.solve()
        end_s = free.final_time_s
        chief_burns = []
        if chief_m_s:
            chief_burns = [(end_s * rng.uniform(0.2, 0.7), chief_m_s * rng.normal(size=3))]
            problem = problem.replace(
                chief_burns=[ocp.Impulse(time_s=t, delta_v_m_s=dv.tolist()) for t, dv in chief_burns]
            )
            free = problem.solve()

        times = [0.0, *np.sort(rng.uniform(0, end_s, rng.integers(fewest, fewest + 3) - 1)).tolist()]
        fixed = problem.replace(constraints=[ocp.FiringPoints(times_s=times)], cost=ocp.SumOfSquares())
        try:
            plan = fixed.solve(refine=returns)
        except ocp.NoPlanError:
            continue
        if plan.total_delta_v_m_s < _DEAREST_DRAW * free.total_delta_v_m_s:
            chief = np.array(free.chief_position_m + free.chief_velocity_m_s)
            return _Drawn(problem, chief, start, burns_of(plan), end_s, chief_burns)


@dataclass(frozen=True)
class _Box:
    """A little larger than a flight."""

    centre: Array
    half_size: Array

    @classmethod
    def around(cls, flown: Flown) -> "_Box":
        low = flown.states[:, :3].min(axis=0)
        high = flown.states[:, :3].max(axis=0)
        return cls((low + high) / 2, 1.02 * (high - low) / 2 + 0.5)

    def holds(self, state: ocp.State) -> Any:
        offset = state.position_m - ca.DM(self.centre)
        return [offset <= ca.DM(self.half_size), offset >= -ca.DM(self.half_size)]

    def stated(self, as_function: bool) -> Any:
        if as_function:
            return lambda trajectory: trajectory.always(self.holds)
        return ocp.Box(centre_m=self.centre.tolist(), half_size_m=self.half_size.tolist())

    def is_left_by(self, flown: Flown) -> bool:
        return bool((np.abs(flown.states[:, :3] - self.centre) > self.half_size + _ON_A_PATH_M).any())


def tour(rng: np.random.Generator, as_functions: bool) -> Mission:
    """Two or three points in order, at times of the solver's choice."""
    drawn = _drawn(rng)
    times = np.sort(rng.uniform(0.1, 0.9, rng.integers(2, 4))) * drawn.end_s
    points = [drawn.flown(until_s=time).final[:3] for time in times]

    def visits(trajectory: ocp.Trajectory) -> Any:
        guesses = drawn.end_s * np.arange(1, len(points) + 1) / (len(points) + 1)
        moments = [trajectory.variable(f"visit_{k}", guess, 0, drawn.end_s) for k, guess in enumerate(guesses)]
        met = [trajectory.state(time_s=time).position_m == ca.DM(point) for time, point in zip(moments, points)]
        return [*met, *(earlier <= later for earlier, later in itertools.pairwise(moments))]

    def faults(plan: ocp.Plan, _: Flown) -> dict[str, bool]:
        (deputy,) = plan.deputies
        met_s = deputy.waypoint_times_s or [deputy.variables[f"visit_{k}"] for k in range(len(points))]
        misses = [_distance(drawn.flown(burns_of(plan), time).final, point) for time, point in zip(met_s, points)]
        return {"misses a point": max(misses) > _ARRIVAL_M, "is out of order": bool((np.diff(met_s) < -1e-3).any())}

    waypoints = [ocp.Waypoint(position_m=point, time_s="free") for point in points]
    return drawn.mission([visits] if as_functions else list(waypoints), faults)


def passes(rng: np.random.Generator, as_functions: bool) -> Mission:
    """Burns only in short passes, which hold those of the drawn plan."""
    drawn = _drawn(rng)
    half_s = drawn.end_s * rng.uniform(0.005, 0.03)
    middles = np.array([time for time, _ in drawn.burns]) + half_s * rng.uniform(-0.9, 0.9, len(drawn.burns))

    def in_a_pass(trajectory: ocp.Trajectory) -> Any:
        return [half_s - ca.mmin(ca.fabs(burn.time_s - ca.DM(middles))) for burn in trajectory.burns]

    def faults(_: ocp.Plan, flown: Flown) -> dict[str, bool]:
        return {"burns outside": any(np.abs(time - middles).min() > half_s + 1e-3 for time, _ in flown.burns)}

    spans = np.column_stack((middles - half_s, middles + half_s)).clip(0).tolist()
    return drawn.mission([in_a_pass if as_functions else ocp.BurnOnly(times_s=spans)], faults)


def hover(rng: np.random.Generator, as_functions: bool) -> Mission:
    """A cycle in a box, from any start."""
    drawn = _drawn(rng, orbits=rng.uniform(0.3, 0.8), returns=True)
    box = _Box.around(drawn.flown())

    def faults(plan: ocp.Plan) -> list[str]:
        (deputy,) = plan.deputies
        start = eci_to_relative(drawn.chief, np.array(deputy.position_m + deputy.velocity_m_s))
        flown = replace(drawn, start=start).flown(burns_of(plan))
        found = {"does not repeat": _distance(flown.final, start) > _ARRIVAL_M, "leaves": box.is_left_by(flown)}
        return [words for words, is_so in found.items() if is_so]

    anywhere = ocp.RelativeState(position_m="free", velocity_m_s="free")
    problem = drawn.problem.replace(start=anywhere, target=ocp.Periodic(), constraints=[box.stated(as_functions)])
    return Mission(problem, float(drawn.flown().sizes.sum()), faults)


def _in_a_box(drawn: _Drawn, as_functions: bool) -> Mission:
    box = _Box.around(drawn.flown())
    return drawn.mission([box.stated(as_functions)], lambda _, flown: {"leaves": box.is_left_by(flown)})


def chief_burn(rng: np.random.Generator, as_functions: bool) -> Mission:
    """A box about a chief that manoeuvres."""
    return _in_a_box(_drawn(rng, chief_m_s=10 ** rng.uniform(-1.5, 0)), as_functions)


def long_window(rng: np.random.Generator, as_functions: bool) -> Mission:
    """A box for 20 to 50 orbits."""
    return _in_a_box(_drawn(rng, orbits=rng.uniform(20, 50), fewest=8), as_functions)


def stages(rng: np.random.Generator, as_functions: bool) -> Mission:
    """A relative orbit on the way."""
    drawn = _drawn(rng, fewest=6)
    time_s = drawn.end_s * rng.uniform(0.3, 0.7)
    state = drawn.flown(until_s=time_s).final

    def on_the_way(trajectory: ocp.Trajectory) -> Any:
        there = trajectory.state(time_s=time_s)
        return [there.position_m == ca.DM(state[:3]), there.velocity_m_s == ca.DM(state[3:])]

    def faults(plan: ocp.Plan, _: Flown) -> dict[str, bool]:
        return {"misses the stage": _distance(drawn.flown(burns_of(plan), time_s).final, state) > _ARRIVAL_M}

    return drawn.mission(
        [on_the_way if as_functions else ocp.Waypoint(time_s=time_s, placement=_placed(state))], faults
    )


def dodge(rng: np.random.Generator, as_functions: bool) -> Mission:
    """Clear, at one moment, the point that the free optimum passes; with as many burns as were drawn."""
    drawn = _drawn(rng, fewest=3)
    time_s = drawn.end_s * rng.uniform(0.3, 0.7)
    free = drawn.mission([], lambda *_: {}).problem.solve()
    debris = drawn.flown(burns_of(free), time_s).final[:3] + rng.normal(size=3)
    clearance_m = 0.9 * _distance(drawn.flown(until_s=time_s).final, debris)

    def clear(trajectory: ocp.Trajectory) -> Any:
        offset = trajectory.state(time_s=time_s).position_m - ca.DM(debris)
        return ca.norm_2(offset) >= clearance_m if as_functions else ca.sumsqr(offset) >= clearance_m**2

    def faults(plan: ocp.Plan, _: Flown) -> dict[str, bool]:
        return {"is hit": _distance(drawn.flown(burns_of(plan), time_s).final, debris) < clearance_m - _ON_A_PATH_M}

    mission = drawn.mission([clear], faults)
    return replace(mission, problem=mission.problem.replace(impulses=len(drawn.burns)))


def cone(rng: np.random.Generator, as_functions: bool) -> Mission:
    """The last part of the approach within a cone from the chief."""
    while True:
        drawn = _drawn(rng)
        from_s = drawn.end_s * rng.uniform(0.5, 0.85)
        flown = drawn.flown()
        positions = flown.states[flown.times >= 0.99 * from_s, :3]
        directions = positions / np.linalg.norm(positions, axis=1, keepdims=True)
        axis = directions.mean(axis=0) / np.linalg.norm(directions.mean(axis=0))
        half_angle = 1.02 * math.acos((directions @ axis).min())
        if half_angle < math.radians(70):
            break

    def inside(state: ocp.State) -> Any:
        return ca.dot(state.position_m, ca.DM(axis)) >= math.cos(half_angle) * ca.norm_2(state.position_m)

    def faults(_: ocp.Plan, flown: Flown) -> dict[str, bool]:
        held = flown.states[flown.times >= from_s, :3]
        return {
            "leaves": bool((held @ axis < math.cos(half_angle) * np.linalg.norm(held, axis=1) - _ON_A_PATH_M).any())
        }

    if as_functions:
        return drawn.mission([lambda trajectory: trajectory.always(inside, from_s=from_s)], faults)
    return drawn.mission([ocp.Corridor(axis=axis, half_angle_rad=half_angle, from_s=from_s)], faults)


def stay(rng: np.random.Generator, as_functions: bool) -> Mission:
    """The longest stay in a box on the drawn plan's budget. The cost is minus that time."""
    drawn = _drawn(rng, orbits=rng.uniform(0.3, 0.6), returns=True)
    box = _Box.around(drawn.flown())
    budget_m_s = float(drawn.flown().sizes.sum())
    window_s = 3 * drawn.end_s

    def stay_s(trajectory: ocp.Trajectory) -> Any:
        return trajectory.variable("stay_s", window_s / 10, 0, window_s)

    def on_budget(trajectory: ocp.Trajectory) -> Any:
        spent = sum(burn.size_m_s for burn in trajectory.burns)
        return spent <= budget_m_s if as_functions else budget_m_s - spent

    def faults(plan: ocp.Plan) -> list[str]:
        flown = drawn.flown(burns_of(plan), plan.deputies[0].variables["stay_s"])
        found = {"leaves": box.is_left_by(flown), "overspends": plan.total_delta_v_m_s > budget_m_s * (1 + 1e-6)}
        return [words for words, is_so in found.items() if is_so]

    problem = drawn.problem.replace(
        target=ocp.RelativeState(position_m="free", velocity_m_s="free"),
        window=ocp.Window(duration_s=window_s),
        constraints=[lambda trajectory: trajectory.always(box.holds, until_s=stay_s(trajectory)), on_budget],
        cost=lambda trajectory: -stay_s(trajectory),
    )
    return Mission(problem, -drawn.end_s, faults)


def transfer(rng: np.random.Generator, as_functions: bool) -> Mission:
    """Two burns of up to 1.5 km/s, to an orbit of its own. With `as_functions`, the cost is one."""
    chief = ocp.Orbit(a_km=rng.uniform(6900, 12000), e=0.005, i_deg=rng.uniform(10, 100), raan_deg=rng.uniform(0, 360))
    state = ocp.fly(chief, [0.0])[0]
    period_s = math.tau * math.sqrt(np.linalg.norm(state[:3]) ** 3 / EARTH.mu)
    while True:
        end_s = period_s * rng.uniform(1.5, 4)
        impulses = rng.uniform(100, 1200, (2, 1)) * ([0, 1, 0] + rng.normal(size=(2, 3)) * [0.1, 0.1, 0.3])
        burns = list(zip(np.sort(rng.uniform(0, end_s, 2)).tolist(), impulses))
        final, lowest = _fly_alone(state, burns, end_s)
        backwards = scipy_coast(final, end_s, 0.0, EARTH, 1e-13).y
        if min(lowest, np.linalg.norm(backwards[:3], axis=0).min()) > _LOWEST_RADIUS_M and _is_bound(final):
            break

    def faults(plan: ocp.Plan) -> list[str]:
        return ["misses"] if _distance(_fly_alone(state, burns_of(plan), end_s)[0], final) > _ARRIVAL_M else []

    target = ocp.Orbit(position_m=backwards[:3, -1], velocity_m_s=backwards[3:, -1])
    problem = ocp.Problem(chief, _placed(np.zeros(6)), target, window=ocp.Window(duration_s=end_s))
    if as_functions:
        problem = problem.replace(cost=lambda trajectory: sum(burn.size_m_s for burn in trajectory.burns))
    return Mission(problem, float(np.linalg.norm(impulses, axis=1).sum()), faults)


def _is_bound(state: Array) -> bool:
    """Whether an orbit is well short of escape, and has its perigee above the air."""
    radius = np.linalg.norm(state[:3])
    a = 1 / (2 / radius - state[3:] @ state[3:] / EARTH.mu)
    latus_rectum = np.linalg.norm(np.cross(state[:3], state[3:])) ** 2 / EARTH.mu
    return bool(0 < a < 5e7 and a * (1 - math.sqrt(max(1 - latus_rectum / a, 0))) > _LOWEST_RADIUS_M)


def _fly_alone(state: Array, burns: Burns, end_s: float) -> tuple[Array, float]:
    """The ECI state at the end, and about the least radius on the way."""
    now_s = 0.0
    lowest = math.inf
    for time_s, impulse in [*burns, (end_s, np.zeros(3))]:
        if time_s > now_s:
            states = scipy_coast(state, now_s, time_s, EARTH, 1e-13).y
            state = states[:, -1]
            lowest = min(lowest, np.linalg.norm(states[:3], axis=0).min())
        state = kick(state, impulse)
        now_s = time_s
    return state, lowest


FAMILIES = (tour, passes, hover, chief_burn, stages, dodge, cone, stay, transfer, long_window)


def draw(seed: int) -> Mission:
    """The families take turns."""
    round_number, family = divmod(seed, len(FAMILIES))
    return FAMILIES[family](np.random.default_rng([278, seed]), round_number % 2 == 1)
