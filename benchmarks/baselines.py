"""What one would write without this package: random IPOPT starts, a dense convex grid, and SciPy."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np
from scipy.integrate import solve_ivp

import ocp
from models.formula import Array
from ocp.graph.point import Point, Schedule
from ocp.graph.trace import Trace
from ocp.seeding.linear import Linear


class Multistart:
    """The paper's 4N-variable program, scaled and built once, solved by IPOPT with its default settings."""

    def __init__(self, problem: ocp.Problem, count: int) -> None:
        self._count = count
        self._trace = trace = Trace(problem.replace(impulses=count)._task(), (count,))
        scaled, speed, length = ca.MX.sym("scaled", 4 * count), ca.MX.sym("speed"), ca.MX.sym("length")
        graph = ca.Function("graph", [trace.x, trace.p], [trace.costs, trace.rows])
        cost, miss = graph(ca.vertcat(scaled[:count], speed * scaled[count:]), trace.p)
        program = {
            "x": scaled,
            "p": ca.vertcat(trace.p, speed, length),
            "f": cost / speed,
            "g": ca.vertcat(miss / length, ca.diff(scaled[:count])),
        }
        options = {"print_level": 0, "sb": "yes", "max_iter": 500}
        self._solver = ca.nlpsol(
            "multistart",
            "ipopt",
            program,
            {"expand": True, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "ipopt": options},
        )

    def costs(self, problem: ocp.Problem, starts: int, seed: int = 0) -> list[float]:
        """The cost of each random start that converges."""
        task, count, rng = (problem.replace(impulses=self._count)._task(), self._count, np.random.default_rng(seed))
        reference, trace = task.reference, self._trace
        weights = np.array(task.weights or [1.0] * count)
        idle = (Schedule(np.full(count, reference.last), np.zeros((count, 3)), weights),)
        length = float(np.linalg.norm(trace.values(trace.pack(Point(task, idle)))[1]))
        speed = float(np.linalg.norm(Linear(task).equalities().need))
        parameters = np.append(trace.tape.fill(Point(task, idle, smoothing=1e-4 * speed)), [speed, length])
        free = np.full(3 * count, np.inf)
        found = []
        for _ in range(starts):
            result = self._solver(
                x0=np.append(
                    np.sort(rng.uniform(reference.first, reference.last, count)), rng.normal(0, 0.2, 3 * count)
                ),
                p=parameters,
                lbx=np.append([reference.first] * count, -free),
                ubx=np.append([reference.last] * count, free),
                lbg=0,
                ubg=[0] * 6 + [np.inf] * (count - 1),
            )
            if self._solver.stats()["success"]:
                impulses = result["x"].full()[count:].reshape(-1, 3)
                found.append(speed * float(weights @ np.linalg.norm(impulses, axis=1)))
        return found


def dense_convex(problem: ocp.Problem, points: int = 721) -> Any:
    """A function that solves the linearised problem on a uniform grid with cvxpy and Clarabel.

    Its matrices are computed beforehand, so that only cvxpy is timed.
    """
    import cvxpy as cp

    linear = Linear(problem._task())
    rows, anomalies = linear.equalities(), np.linspace(linear.task.reference.first, linear.end, points)
    matrix = rows.effect(0, anomalies, linear.influence(0, anomalies)).transpose(1, 0, 2).reshape(len(rows), -1)

    def solve() -> float:
        impulses = cp.Variable((points, 3))
        program = cp.Problem(
            cp.Minimize(cp.sum(cp.norm(impulses, axis=1))), [matrix @ cp.vec(impulses, order="C") == rows.need]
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
