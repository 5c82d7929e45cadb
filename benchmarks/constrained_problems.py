"""Seeded constrained problems that are feasible by construction.

Each starts from a drawn plan. SciPy flies it; its end is the target, and each limit is set where that plan meets
it and the free optimum does not. Odd seeds state their limits as plain functions.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np

import ocp
from benchmarks.baselines import scipy_coast
from models.formula import Array
from models.frames import eci_to_relative, kick, relative_to_eci
from ocp.statement.orbit import gravity_of

Burns = Sequence[tuple[float, Array]]
EARTH = gravity_of(ocp.Earth())
_CHIEF = slice(0, 6)  # In the state that SciPy flies
_DEPUTY = slice(6, 12)
_ROOM = 0.03  # Of the way from the drawn plan to the free optimum, at least


class Flown:
    """Burns as SciPy flies them: the RTN states at dense `times`, on both sides of each burn."""

    def __init__(
        self, chief: Array, start: Array, burns: Burns, end: float, period: float, chief_burns: Burns = ()
    ) -> None:
        self.burns = burns
        self.end = end
        self._period = period
        self._before = []
        state = np.append(chief, relative_to_eci(chief, start))
        events = [(time, _DEPUTY, impulse) for time, impulse in burns]
        events += [(time, _CHIEF, impulse) for time, impulse in chief_burns]
        now = 0.0
        pieces = []
        for time, whose, impulse in [*sorted(events, key=lambda event: event[0]), (end, _DEPUTY, np.zeros(3))]:
            if time > now + 1e-4:
                pieces.append(self._coast(state, now, time))
            if time > now:
                state = scipy_coast(state, now, time, EARTH, 1e-13).y[:, -1].copy()
            if whose == _DEPUTY:
                self._before.append((time, state.copy()))
            state[whose] = kick(state[whose], impulse)
            now = time
        self.final = eci_to_relative(state[:6], state[6:])
        self.times, self.states = (np.concatenate(each) for each in zip(*pieces, ([end], [self.final])))

    def _coast(self, state: Array, begin: float, end: float) -> tuple[Array, Array]:
        run = scipy_coast(state, begin, end, EARTH, 1e-12, dense_output=True)
        times = np.interp(np.linspace(0, len(run.t) - 1, 40 * len(run.t)), np.arange(len(run.t)), run.t)
        states = run.sol(times).T
        return times, eci_to_relative(states[:, :6], states[:, 6:])

    def after_failures(self) -> Array:
        """The positions for an orbit from each burn, if it and all later ones fail."""
        coasts = [self._coast(state, time, time + self._period)[1] for time, state in self._before[:-1]]
        return np.concatenate([np.full((1, 6), 1e9), *coasts])[:, :3]

    @property
    def sizes(self) -> Array:
        """The size of each burn."""
        return np.array([np.linalg.norm(impulse) for _, impulse in self.burns])


@dataclass(frozen=True)
class Limit:
    """`measure` of a flight must be at least `level`. `state(level)` is a built-in, and `write(level)` a function."""

    name: str
    measure: Callable[[Flown], float]
    write: Callable[[float], Any]
    state: Callable[[float], Any] | None = None
    level: float = math.nan

    def shortfall(self, flown: Flown) -> float:
        """By what share of the level a flight breaks the limit."""
        return (self.level - self.measure(flown)) / abs(self.level)


def _always(margin: Callable[[Any, float], Any]) -> Callable[[float], Any]:
    return lambda level: lambda trajectory: trajectory.always(lambda state: margin(state, level))


def _limits(rng: np.random.Generator, end: float) -> list[Limit]:
    def ranges(flown: Flown) -> Array:
        return np.linalg.norm(flown.states[:, :3], axis=1)

    side, moment = rng.normal(size=3), end * rng.uniform(0.1, 0.9)
    side /= np.linalg.norm(side)
    return [
        Limit(
            "keep_out",
            lambda flown: ranges(flown).min(),
            _always(lambda state, level: ca.sumsqr(state.position_m) >= level**2),
            lambda level: ocp.KeepOut(radius_m=level),
        ),
        Limit(
            "max_range",
            lambda flown: -ranges(flown).max(),
            _always(lambda state, level: ca.norm_2(state.position_m) <= -level),
            lambda level: ocp.MaxRange(radius_m=-level),
        ),
        Limit(
            "passive_safety",
            lambda flown: np.linalg.norm(flown.after_failures(), axis=1).min(),
            lambda level: lambda t: t.after_any_failure(lambda state: ca.norm_2(state.position_m) >= level, orbits=1),
            lambda level: ocp.PassiveSafety(radius_m=level, orbits=1),
        ),
        Limit(
            "max_burn",
            lambda flown: -flown.sizes.max(initial=0),
            lambda level: lambda t: [burn.size_m_s <= -level for burn in t.burns],
            lambda level: ocp.MaxBurn(size_m_s=-level),
        ),
        Limit(
            "min_gap",
            lambda flown: np.diff([time for time, _ in flown.burns]).min(initial=end),
            lambda level: (
                lambda t: [late.time_s - early.time_s >= level for early, late in itertools.pairwise(t.burns)]
            ),
            lambda level: ocp.MinGap(gap_s=level),
        ),
        Limit(
            "no_burn",
            lambda flown: min((abs(time - moment) for time, _ in flown.burns), default=end),
            lambda level: lambda t: [(burn.time_s - moment) ** 2 >= level**2 for burn in t.burns],
            lambda level: ocp.NoBurn(times_s=[[moment - level, moment + level]]),
        ),
        Limit(
            "wall",
            lambda flown: (flown.states[:, :3] @ side).min(),
            _always(lambda state, level: ca.dot(state.position_m, side) >= level),
        ),
        Limit(
            "speed",
            lambda flown: -np.linalg.norm(flown.states[:, 3:], axis=1).max(),
            _always(lambda state, level: ca.norm_2(state.velocity_m_s) <= -level),
        ),
    ]


@dataclass(frozen=True)
class Draw:
    """A problem, its limits, and the burns and cost of the plan that it was made from."""

    problem: ocp.Problem
    limits: list[Limit]
    burns: int
    cost: float
    fly: Callable[[Burns], Flown]
    target: Array


def burns_of(plan: ocp.Plan) -> Burns:
    """A plan's times and impulses."""
    return [(burn.time_s, np.array(burn.delta_v_rtn_m_s)) for burn in plan.burns]


def _attempt(rng: np.random.Generator, as_functions: bool) -> Draw | None:
    e = rng.choice([0.0, 0.01, 0.1, 0.3, 0.5, 0.7, 0.85])
    a, (raan, argp, anomaly) = rng.uniform(7.1e6, 1e7) / (1 - e), rng.uniform(0, 360, 3)
    chief = ocp.Orbit(a_m=a, e=e, i_deg=rng.uniform(5, 175), raan_deg=raan, argp_deg=argp, true_anomaly_deg=anomaly)
    size, window = 10 ** rng.uniform(1.5, 3.7), ocp.Window(orbits=rng.choice([0.6, 1, 1.5, 2, 3, 4]))
    ends = [ocp.RelativeElements(roe_m=size * rng.uniform(-1, 1, 6) * [0.02, 1, 1, 1, 1, 1]) for _ in range(2)]

    # A plan through a few random firing points is dearer than the optimum, and goes another way.
    rough = ocp.Problem(chief, *ends, window=window)
    free, period = rough.solve(), 1.002 * math.tau * math.sqrt(a**3 / EARTH.mu)
    end, state = free.final_time_s, np.array(free.chief_position_m + free.chief_velocity_m_s)
    start = eci_to_relative(state, free.deputies[0].position_m + free.deputies[0].velocity_m_s)
    times = np.sort(rng.uniform(0, end, rng.integers(3, 7)))
    drawn = rough.replace(constraints=[ocp.FiringPoints(times_s=times.tolist())], cost=ocp.SumOfSquares()).solve(
        refine=False
    )
    if drawn.total_delta_v_m_s > 5 * free.total_delta_v_m_s:
        return None

    def fly(burns: Burns, horizon: float = period / 1.004) -> Flown:
        return Flown(state, start, burns, end, horizon)

    flown = fly(burns_of(drawn), period)
    placed = (ocp.RelativeState(position_m=each[:3], velocity_m_s=each[3:]) for each in (start, flown.final))
    problem = ocp.Problem(chief, *placed, window=window)
    optimum, wanted, chosen = fly(burns_of(problem.solve())), rng.choice([1, 1, 2, 3]), list[Limit]()
    for limit in rng.permutation(np.array(_limits(rng, end))):
        met, broken = limit.measure(flown), limit.measure(optimum)
        if len(chosen) < wanted and met - broken > 0.05 * abs(met) and (as_functions or limit.state):
            level = met - rng.uniform(_ROOM, 0.6) * (met - broken)
            chosen.append(Limit(limit.name, limit.measure, limit.write, limit.state, float(level)))
    stated = [
        ocp.Named(each.write(each.level), each.name) if as_functions or not each.state else each.state(each.level)
        for each in chosen
    ]
    made = Draw(
        problem.replace(constraints=stated), chosen, len(flown.burns), float(flown.sizes.sum()), fly, flown.final
    )
    return made if chosen else None


def draw(seed: int) -> Draw:
    """e from 0 to 0.85, 30 m to 5 km, 0.6 to 4 orbits, and one to three limits."""
    rng = np.random.default_rng([277, seed])
    return next(filter(None, (_attempt(rng, seed % 2 == 1) for _ in itertools.count())))
