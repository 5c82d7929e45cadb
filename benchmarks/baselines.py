"""What one would write without this package: random IPOPT starts, a dense convex grid, and SciPy."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import ocp
from models.formula import Array
from ocp.convex.relaxation import Relaxation
from ocp.flights.burns import Burns
from ocp.program.graph import Graph
from ocp.program.program import Program
from ocp.statement.problem import task_of
from ocp.tuning import TUNING


class Multistart:
    """The paper's 4N-variable program, scaled and built once, solved by IPOPT with its default settings."""

    def __init__(self, problem: ocp.Problem, count: int) -> None:
        task = task_of(problem.replace(impulses=count))
        self._window, self._weights = (
            (task.reference.first, task.reference.last),
            np.array(task.weights or [1.0] * count),
        )
        self._speed = speed = Relaxation(task, TUNING).on_tables.linear.speed
        even = Burns.of(0, np.linspace(*self._window, count), np.full((count, 3), speed / count), task.reference.last)
        scaled = ca.MX.sym("scaled", 4, count)
        graph = Graph(
            Program(task, replace(even, weights=self._weights)).start,
            ca.vec(scaled) * np.tile([1, *[speed] * 3], count),
        )
        program = {"x": ca.vec(scaled), "f": graph.costs, "g": ca.vertcat(graph.rows, ca.diff(scaled[0, :].T))}
        options = {"print_level": 0, "sb": "yes", "max_iter": 500}
        self._solver = ca.nlpsol(
            "multistart",
            "ipopt",
            program,
            {"expand": True, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "ipopt": options},
        )

    def costs(self, starts: int, seed: int = 0) -> list[float]:
        """The cost of each random start that converges."""
        count, rng, found = len(self._weights), np.random.default_rng(seed), []
        for _ in range(starts):
            result = self._solver(
                x0=np.c_[np.sort(rng.uniform(*self._window, count)), rng.normal(0, 0.2, (count, 3))].ravel(),
                lbx=np.tile([self._window[0], *[-np.inf] * 3], count),
                ubx=np.tile([self._window[1], *[np.inf] * 3], count),
                lbg=0,
                ubg=[0] * 6 + [np.inf] * (count - 1),
            )
            if self._solver.stats()["success"]:
                impulses = result["x"].full().reshape(-1, 4)[:, 1:]
                found.append(self._speed * float(self._weights @ np.linalg.norm(impulses, axis=1)))
        return found


def dense_rows(problem: ocp.Problem, points: int) -> tuple[Array, Array]:
    """The linearised terminal conditions on a uniform grid: the effect of each component of each burn, and the need."""
    task = task_of(problem)
    linear = Relaxation(task, TUNING).on_tables.linear
    owners, anomalies = np.zeros(points, dtype=int), np.linspace(task.reference.first, task.reference.last, points)
    effects = linear.rows.effects(owners, anomalies, linear.values.flight.model.influence(owners, anomalies))
    return effects.reshape(len(effects), -1), -linear.rows.values


def dense_convex(problem: ocp.Problem, points: int = 721) -> Any:
    """A function that solves the linearised problem on a uniform grid with cvxpy and Clarabel.

    Its matrices are computed beforehand, so that only cvxpy is timed.
    """
    import cvxpy as cp

    matrix, need = dense_rows(problem, points)

    def solve() -> float:
        impulses = cp.Variable((points, 3))
        program = cp.Problem(
            cp.Minimize(cp.sum(cp.norm(impulses, axis=1))), [matrix @ cp.vec(impulses, order="C") == need]
        )
        return float(program.solve(solver="CLARABEL"))

    return solve


def scipy_coast(
    states: Array, begin: float, end: float, earth: Sequence[float], tolerance: float, **options: Any
) -> Any:
    """DOP853 for one or more satellites in one state vector, with a lean scalar right-hand side."""
    mu, oblate = earth[0], 1.5 * earth[2] * earth[1] ** 2

    def rates(_: float, state: Array) -> list[float]:
        values, change = state.tolist(), []
        for first in range(0, len(values), 6):
            x, y, z, *velocity = values[first : first + 6]
            squared = x * x + y * y + z * z
            central, k = -mu / (squared * math.sqrt(squared)), oblate / squared
            flat = central * (1 + k * (1 - 5 * z * z / squared))
            change += [*velocity, flat * x, flat * y, (flat + 2 * central * k) * z]
        return change

    return solve_ivp(rates, (begin, end), states, "DOP853", rtol=tolerance, atol=1e3 * tolerance, **options)


def scipy_flight(
    state: Array, burns: Sequence[tuple[float, Any]], end: float, earth: Sequence[float], tolerance: float
) -> Array:
    """The final state after RTN impulses. A first satellite in `state` does not burn."""
    now, state = 0.0, np.array(state, dtype=float)
    for time, impulse in [*burns, (end, np.zeros(3))]:
        if time > now:
            state, now = scipy_coast(state, now, time, earth, tolerance).y[:, -1], time
        radial, normal = state[-6:-3], np.cross(state[-6:-3], state[-3:])
        axes = np.array([radial, np.cross(normal, radial), normal])
        state[-3:] += impulse @ (axes / np.linalg.norm(axes, axis=1, keepdims=True))
    return state
