"""The program as an object that a user can hold, and the plan from whatever solves it."""

import math
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Array
from models.truth.integrator import FlightError
from ocp.convex.step import TIE_BREAK
from ocp.errors import InputError, NoPlanError
from ocp.evaluation.inspection import in_truth, on_model
from ocp.evaluation.linearisation import roughly
from ocp.evaluation.rows import SIZE, unmet_by
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.ladder.moves import Moves
from ocp.ladder.reshaping import halved, pooled, weighted
from ocp.planner.chain import Bound, Chain
from ocp.planner.diagnosis import shortfalls
from ocp.planner.resuming import burns_for, on_planning_model, slots_of, task_for
from ocp.planner.solve import Solver
from ocp.plans.assembly import assemble
from ocp.plans.record import Record
from ocp.program.callbacks import load_plugin
from ocp.program.graph import Graph
from ocp.program.options import QUIET
from ocp.program.program import Program
from ocp.refinement.correction import corrected
from ocp.statement.problem import Statement, task_of
from ocp.statement.task import Task

_NEARLY_MET = 1e-3  # Of the delta-v. The correction then changes the cost by no more than about this.
_OBJECTIVE = 100.0  # The seed's cost, about. IPOPT's first barrier is then too slight to push it into another valley.
_WARMING = {"mu_init": 1e-5, "bound_push": 1e-7, "bound_frac": 1e-7, "bound_relax_factor": 0.0, "max_iter": 200}
_MOST_WARMED_ROWS = 200
_SPARE = 3e-4
_SAME_POINT_RAD = 1e-3


def _with_empty_burns(task: Task, burns: Burns, count: int) -> Burns:
    """Each weight that a member left out goes to a burn of no size, in its place in the order."""
    reference, wanted = task.reference, task.weights or (1.0,) * count
    for member in range(len(task.members)):
        own = burns.take(burns.owners == member)
        edges, used, anomalies = [reference.first, *own.anomalies, burns.end], 0, []
        for index, weight in enumerate(wanted):
            if used < len(own) and own.weights[used] == weight:
                used += 1
            else:
                anomalies.append(edges[used] + (edges[used + 1] - edges[used]) * (index + 1) / (count + 1))
        burns = burns.joined(member, anomalies)
    return replace(burns, weights=np.tile(wanted, len(task.members)))


def _apart(burns: Burns, task: Task) -> Burns:
    """Burns that share a point, moved a hair apart, so that the coast between them has its nodes."""
    first, hair = task.reference.first, 1e-5 * (burns.end - task.reference.first) / len(burns)
    inwards = np.where(burns.anomalies - first < burns.end - burns.anomalies, 1, -1)
    repeats = np.arange(len(burns)) - burns.keys.searchsorted(burns.keys)
    return Burns.of(burns.owners, burns.anomalies + hair * repeats * inwards, burns.impulses, burns.end, burns.free)


def _padded(task: Task, burns: Burns, count: int) -> Burns:
    """A plan as `count` burns for each member at no cost, if that breaks nothing. Halves keep off the norm's kink."""
    if (burns.counts(len(task.members)) == count).all():
        return burns
    cost, moves = on_model(task, burns).cost, Moves(task)
    halves = [weighted(task, _apart(halved(burns, count), task))] if burns.counts(len(task.members)).all() else []
    for seed in (*halves, _with_empty_burns(task, burns, count)):
        seed = (
            replace(moves.fitted(seed), weights=seed.weights) if len(seed) <= moves.most * len(task.members) else burns
        )
        linear = roughly(task, seed)
        if linear and linear.violation < 0.01 and linear.values.cost < cost + 1e-3 * abs(cost):
            return seed
    return burns


class OpenProgram:
    """The values of `ocp.Program`."""

    def __init__(self, problem: Statement) -> None:
        self._problem, self._seed = problem, Solver(problem).solve(problem, refine=False)[0]
        whole = task_of(problem)
        self._true_task = task = task_for(self._seed, whole, range(len(whole.members)))
        burns = burns_for(self._seed, task)
        task = Chain(on_planning_model(task, burns)).task
        self._program = program = Program(
            task, _padded(task, burns, task.count) if task.count else burns, everywhere=True
        )
        start, own = program.start, program.start.burns
        origin = np.append(np.column_stack((own.anomalies, own.impulses)), start.unknowns.values) / program.scales
        self._origin, x = origin, ca.MX.sym("x", len(origin))
        graph, (apart, order) = Graph(start, x * program.scales), program.ordering(0 * origin)
        rows, cost = ca.vertcat(graph.rows, apart + ca.sparsify(ca.DM(order)) @ (x - origin)), ca.sum1(graph.costs)
        self.variable_names, self.constraint_names = self._variable_names(), self._constraint_names()
        self.scales, self.cost_scale = program.scales.copy(), start.speed / start.scaling.cost / _OBJECTIVE
        first, lower, upper, equal = origin, origin + program.lower, origin + program.upper, program.equal
        if task.worst and len(task.members) > 1:
            worst = ca.MX.sym("worst")
            x, rows, cost = ca.vertcat(x, worst), ca.vertcat(rows, worst - graph.costs), worst + TIE_BREAK * cost
            first = np.append(first, start.costs.values.max() / start.speed)
            lower, upper = np.append(lower, -np.inf), np.append(upper, np.inf)
            equal, self.scales = (
                np.append(equal, [False] * len(task.members)),
                np.append(self.scales, self.cost_scale * _OBJECTIVE),
            )
            self.variable_names += ["worst_cost"]
            self.constraint_names += [f"{member.name}.under_worst_cost" for member in task.members]
        self._rows, self._equal = ca.Function("rows", [x], [rows]), equal
        self.nlp: dict[str, Any] = {"x": x, "f": _OBJECTIVE * cost, "g": rows}
        self.arguments: dict[str, Array] = {
            "x0": first,
            "lbx": lower,
            "ubx": upper,
            "lbg": np.zeros(len(equal)),
            "ubg": np.where(equal, 0, np.inf),
        }
        self.arguments |= self._warm_start() if len(equal) <= _MOST_WARMED_ROWS else {}

    def _warm_start(self) -> dict[str, Array]:
        """The seed to full precision, with its multipliers. A solver that takes no indefinite Hessian needs both."""
        load_plugin()
        solver = ca.nlpsol("seed", "ipopt", self.nlp, {"print_time": False, "ipopt": QUIET | _WARMING})
        found, before = (
            solver(**self.arguments),
            ca.Function("cost", [self.nlp["x"]], [self.nlp["f"]])(self.arguments["x0"]),
        )
        if solver.stats()["return_status"] != "Solve_Succeeded" or abs(found["f"] - before) > 0.01 * _OBJECTIVE:
            return {}
        return {f"{name}0": found[name].full().ravel() for name in ("x", "lam_x", "lam_g")}

    def _whose(self, member: int) -> str:
        return f"{self._true_task.members[member].name}." * bool(self._problem.deputies)

    def _burn_names(self) -> list[str]:
        owners = self._program.start.burns.owners
        return [f"{self._whose(owner)}burn{k - owners.searchsorted(owner) + 1}" for k, owner in enumerate(owners)]

    def _variable_names(self) -> list[str]:
        parts, keys = self._program.start.values.parts, list[Any](self._program.start.unknowns.keys)
        names = [f"{burn}.{entry}" for burn in self._burn_names() for entry in ("anomaly", "dv_r", "dv_t", "dv_n")]
        return names + [
            self._whose(index) + name
            if isinstance(name, str)
            else f"{self._whose(parts[index].member)}{parts[index].part.name}.epigraph{number}"
            for number, (index, name) in enumerate(keys, 1)
        ]

    def _constraint_names(self) -> list[str]:
        start, burns, names, counts = self._program.start, self._burn_names(), [], dict[str, int]()
        for each in (start.values.parts[index] for index in start.sources):
            name = self._whose(each.member) + ("target" if each.part.role == "target" else each.part.name)
            counts[name] = counts.get(name, 0) + 1
            names.append(f"{name}[{counts[name]}]")
        return names + [f"{burns[k + 1]}.in_order" for k in np.flatnonzero(np.diff(start.burns.owners) == 0)]

    def _burns_at(self, x: Any) -> Burns:
        try:
            values = np.array(x, dtype=float).ravel()
        except (TypeError, ValueError):
            values = np.zeros(0)
        if len(values) != len(self.scales) or not np.isfinite(values).all():
            raise InputError("x", f'must be {len(self.scales)} finite numbers, such as a solver\'s result["x"]')
        within = np.clip(values, self.arguments["lbx"], self.arguments["ubx"])
        start, count = self._program.start, len(self._program.start.burns)
        changes = (within[: len(self._origin)] - self._origin) * self._program.scales
        own = changes[: SIZE * count].reshape(-1, SIZE)
        return start.stepped(own, changes[SIZE * count :])

    def _tidied(self, burns: Burns) -> Burns:
        """Without burns of no size, and with those at one point as one, unless that breaks a requirement."""
        task = self._program.task
        rest = burns.take(burns.sizes > _SPARE * burns.total)
        apart = (np.diff(rest.anomalies) > _SAME_POINT_RAD * self._program.start.angle) | (np.diff(rest.owners) > 0)
        for fewer in pooled(rest, np.cumsum(np.append(0, apart))), rest:
            try:
                linear = roughly(task, weighted(task, fewer))
            except TooFewBurns:
                continue
            moved = task.at_last_burn and (not len(fewer) or fewer.anomalies[-1] < burns.end - _SAME_POINT_RAD)
            if linear and linear.violation < _NEARLY_MET and not moved:
                return linear.burns.ended_for(task)
        return burns

    def record(self, x: Any, refine: bool) -> Record:
        """The plan for some values of the variables. Raises `NoPlanError` unless they meet the problem."""
        attempt = on_model(self._program.task, self._tidied(self._burns_at(x)))
        rows = self._rows(np.array(x, dtype=float).ravel()).full().ravel()
        near = unmet_by(rows, self._equal).max(initial=0) < _NEARLY_MET and math.isfinite(attempt.cost)
        if not (near and (result := corrected(attempt, on_model)).is_met):
            miss, words = shortfalls(attempt) if math.isfinite(attempt.excess) else (None, "")
            raise NoPlanError("no plan: x does not solve the program" + f". It {words}" * bool(words), (), miss)
        try:
            flown = in_truth(self._true_task, result.burns)
        except FlightError as error:
            raise NoPlanError(f"no plan: x cannot be flown: {error}") from None
        final = corrected(flown, in_truth) if refine else flown
        bound = Bound(self._seed.lower_bound_m_s, self._seed.bound_note).under(
            final.burns.fuel(self._program.task.by_components)
        )
        return assemble(
            self._problem, [final], [flown] if refine else None, slots_of(self._seed), bound.value, bound.note, None
        )
