"""The program as an object that a user can hold, and the plan from whatever solves it.

Its variables x are each burn's anomaly and impulse and then the unknowns, all divided by `scales`. If the worst cost
is minimised, a last variable stands above every member's cost.
"""

import math
from collections import Counter
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from models.truth.refusals import FlightError
from ocp.convex.step import TIE_BREAK
from ocp.errors import InputError, NoPlanError
from ocp.evaluation.inspection import in_truth, on_model
from ocp.evaluation.rows import SIZE, unmet_by
from ocp.flights.burns import Burns
from ocp.ladder.pruning import tidied
from ocp.planner.bound import Bound
from ocp.planner.model import Model
from ocp.planner.padding import padded
from ocp.planner.resuming import burns_for, on_planning_model, slots_of, task_for
from ocp.planner.shortfalls import shortfalls
from ocp.planner.solve import Solver
from ocp.plans.assembly import assemble
from ocp.plans.record import Record, with_proof
from ocp.program.callbacks import load_plugin
from ocp.program.graph import Graph
from ocp.program.options import QUIET
from ocp.program.program import Program
from ocp.refinement.correction import corrected
from ocp.statement.problem import Statement, task_of
from ocp.tuning import TUNING

_NEARLY_MET = 1e-3  # Share. The correction then changes the cost by no more than about this.
_OBJECTIVE = 100.0  # The seed's cost, about. IPOPT's first barrier is then too slight to push it into another valley.
_SAME_VALLEY = 0.01  # Of the seed's cost
_WARMING = {"mu_init": 1e-5, "bound_push": 1e-7, "bound_frac": 1e-7, "bound_relax_factor": 0.0, "max_iter": 200}
_MOST_WARMED_ROWS = 200  # With more, solving the program once more would take longer than the user's own solve.


class OpenProgram:
    """The values of `ocp.Program`."""

    def __init__(self, problem: Statement) -> None:
        self._problem = problem
        self._seed = Solver(problem).solve(problem, refine=False)
        whole = task_of(problem)
        self._true_task = task_for(self._seed, whole, range(len(whole.members)))
        burns = burns_for(self._seed, self._true_task)
        task = Model(on_planning_model(self._true_task, burns, TUNING), TUNING).task
        if task.count:
            burns = padded(task, burns, task.count, TUNING)
        self._program = Program(task, burns, everywhere=True)

        start = self._program.start
        of_burns = np.column_stack((burns.anomalies, burns.impulses))
        self._origin = np.append(of_burns, start.unknowns.values) / self._program.scales
        self.scales = self._program.scales.copy()
        self.cost_scale = start.speed / start.scaling.cost / _OBJECTIVE
        self.variable_names = self._variable_names()
        self.constraint_names = self._constraint_names()
        self.nlp: dict[str, Any] = {}
        self.arguments: dict[str, Array] = {}
        costs = self._state_the_program()
        if task.worst and len(task.members) > 1:
            self._minimise_the_worst(costs)
        self._rows = ca.Function("rows", [self.nlp["x"]], [self.nlp["g"]])
        if len(self.constraint_names) <= _MOST_WARMED_ROWS:
            self.arguments |= self._warm_start()

    def _state_the_program(self) -> Expression:
        """Fill `nlp` and `arguments`. Returns each member's cost."""
        program = self._program
        x = ca.MX.sym("x", len(self._origin))
        graph = Graph(program.start, x * program.scales)
        apart, order_slopes = program.ordering(np.zeros(len(self._origin)))
        in_order = apart + ca.sparsify(ca.DM(order_slopes)) @ (x - self._origin)
        self.nlp = {"x": x, "f": _OBJECTIVE * ca.sum1(graph.costs), "g": ca.vertcat(graph.rows, in_order)}
        self.arguments = {
            "x0": self._origin,
            "lbx": self._origin + program.lower,
            "ubx": self._origin + program.upper,
            "lbg": np.zeros(len(program.equal)),
            "ubg": np.where(program.equal, 0, np.inf),
        }
        return graph.costs

    def _minimise_the_worst(self, costs: Expression) -> None:
        start = self._program.start
        members = start.task.members
        worst = ca.MX.sym("worst")
        self.nlp = {
            "x": ca.vertcat(self.nlp["x"], worst),
            "f": _OBJECTIVE * worst + TIE_BREAK * self.nlp["f"],
            "g": ca.vertcat(self.nlp["g"], worst - costs),
        }
        further = {
            "x0": [start.costs.values.max() / start.speed],
            "lbx": [-np.inf],
            "ubx": [np.inf],
            "lbg": [0.0] * len(members),
            "ubg": [np.inf] * len(members),
        }
        self.arguments = {name: np.append(values, further[name]) for name, values in self.arguments.items()}
        self.scales = np.append(self.scales, self.cost_scale * _OBJECTIVE)
        self.variable_names.append("worst_cost")
        self.constraint_names += [f"{member.name}.under_worst_cost" for member in members]

    def _warm_start(self) -> dict[str, Array]:
        """The seed to full precision, with its multipliers. A solver that takes no indefinite Hessian needs both."""
        load_plugin()
        solver = ca.nlpsol("seed", "ipopt", self.nlp, {"print_time": False, "ipopt": QUIET | _WARMING})
        found = solver(**self.arguments)
        before = ca.Function("cost", [self.nlp["x"]], [self.nlp["f"]])(self.arguments["x0"])
        if solver.stats()["return_status"] != "Solve_Succeeded" or abs(found["f"] - before) > _SAME_VALLEY * _OBJECTIVE:
            return {}
        return {f"{name}0": found[name].full().ravel() for name in ("x", "lam_x", "lam_g")}

    def _whose(self, member: int) -> str:
        return f"{self._true_task.members[member].name}." if self._problem.deputies else ""

    def _burn_names(self) -> list[str]:
        owners = self._program.start.burns.owners
        numbers = np.arange(len(owners)) - owners.searchsorted(owners) + 1
        return [f"{self._whose(owner)}burn{number}" for owner, number in zip(owners, numbers)]

    def _variable_names(self) -> list[str]:
        start = self._program.start
        names = [f"{burn}.{entry}" for burn in self._burn_names() for entry in ("anomaly", "dv_r", "dv_t", "dv_n")]
        for number, (index, name) in enumerate(start.unknowns.keys, 1):
            if isinstance(name, str):  # A variable of the member `index`
                names.append(self._whose(index) + name)
            else:  # What stands for an absolute value or a least margin in the part `index`
                values = start.values.parts[index]
                names.append(f"{self._whose(values.member)}{values.part.name}.epigraph{number}")
        return names

    def _constraint_names(self) -> list[str]:
        start = self._program.start
        names = []
        counts: Counter[str] = Counter()
        for index in start.sources:
            values = start.values.parts[index]
            name = self._whose(values.member) + ("target" if values.part.role == "target" else values.part.name)
            counts[name] += 1
            names.append(f"{name}[{counts[name]}]")
        burn_names = self._burn_names()
        later = np.flatnonzero(np.diff(start.burns.owners) == 0) + 1
        return names + [f"{burn_names[burn]}.in_order" for burn in later]

    def _numbers(self, x: Any) -> Array:
        try:
            numbers = np.array(x, dtype=float).ravel()
        except (TypeError, ValueError):
            numbers = np.zeros(0)
        if len(numbers) != len(self.scales) or not np.isfinite(numbers).all():
            raise InputError("x", f'must be {len(self.scales)} finite numbers, such as a solver\'s result["x"]')
        return numbers

    def _burns_at(self, numbers: Array) -> Burns:
        start = self._program.start
        within = numbers.clip(self.arguments["lbx"], self.arguments["ubx"])
        changes = (within[: len(self._origin)] - self._origin) * self._program.scales
        of_burns = SIZE * len(start.burns)
        return start.stepped(changes[:of_burns].reshape(-1, SIZE), changes[of_burns:])

    def record(self, x: Any, refine: bool) -> Record:
        """The plan for some values of the variables. Raises `NoPlanError` unless they meet the problem."""
        task = self._program.task
        numbers = self._numbers(x)
        attempt = on_model(task, tidied(task, self._burns_at(numbers), TUNING))
        shortfall = unmet_by(self._rows(numbers).full().ravel(), self.arguments["ubg"] == 0).max(initial=0)
        predicted = corrected(attempt, on_model, TUNING) if shortfall < _NEARLY_MET else None
        if predicted is None or not (predicted.is_feasible and math.isfinite(predicted.cost)):
            miss_m, words = shortfalls(attempt) if math.isfinite(attempt.violation) else (None, "")
            reason = f". It {words}" if words else ""
            raise NoPlanError(f"no plan: x does not solve the program{reason}", (), miss_m)
        try:
            flown = in_truth(self._true_task, predicted.burns)
        except FlightError as error:
            raise NoPlanError(f"no plan: x cannot be flown: {error}") from None
        final = corrected(flown, in_truth, TUNING) if refine else flown
        bound = Bound(self._seed.lower_bound_m_s, self._seed.bound_note).under(final.burns.fuel(task.by_components))
        unrefined = [flown] if refine else None
        plan = assemble(self._problem, [final], unrefined, slots_of(self._seed), bound.value, bound.note, None)
        return with_proof(plan, None, "the plan comes from a solver of your own")
