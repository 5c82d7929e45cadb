"""A whole problem: choose the deputies' targets, group them, plan for each group, and make one plan of it."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from models.formula import CASADI_LOCK, Array, cached
from models.truth.refusals import FlightError
from ocp import history, limits
from ocp.convex.clarabel_program import ConeError
from ocp.convex.primer import Primer
from ocp.convex.tables import Optimum
from ocp.deadline import Deadline, OutOfTime, limited_to
from ocp.errors import InputError, NoPlanError, OcpWarning
from ocp.evaluation.recognition import fewest_burns, is_coupled
from ocp.interrupts import interruptible
from ocp.planner.bound import Bound
from ocp.planner.failure import with_thrust_advice
from ocp.planner.fleet import Pair, PairBounds, alone, assign, best_assignment, retargeted
from ocp.planner.guess import read_guess
from ocp.planner.method import Solution, plan
from ocp.planner.model import Model
from ocp.planner.proof import proof_of
from ocp.planner.request import Request
from ocp.plans.assembly import assemble
from ocp.plans.record import Record, SolverRun, with_proof
from ocp.program.ipopt import CONVERGED
from ocp.program.options import check_options
from ocp.progress import checkpoint, doing
from ocp.statement.costs import SumOfNorms, SumOfSquares
from ocp.statement.problem import Statement, require_targets, task_of
from ocp.statement.protocols import part_of
from ocp.statement.settings import TIME_LIMIT, ipopt_options_from
from ocp.text import printable
from ocp.tuning import TUNING

Group = tuple[Pair, ...]  # Deputies that are solved together

_LIMITS = {  # IPOPT's word for stopping at a limit, and the option that sets it
    "Maximum_Iterations_Exceeded": "max_iter",
    "Maximum_CpuTime_Exceeded": "max_cpu_time",
    "Maximum_WallTime_Exceeded": "max_wall_time",
}


@contextmanager
def working(words: str, shown: bool = True) -> Iterator[None]:
    """Around any use of the planner."""
    with CASADI_LOCK, interruptible(), np.errstate(all="ignore"), doing(words, shown):
        yield


def _run_of(solutions: list[Solution], deadline: Deadline) -> SolverRun | None:
    """IPOPT's worst word and its summed counts. None if it had no part in the plan: a guess, or coasting."""
    answers = [solution.result.answer for solution in solutions if solution.result.answer]
    if not answers:
        return None
    statuses = [answer.run.status for answer in answers]
    return SolverRun(
        status=max(statuses, key=lambda status: (*CONVERGED, status).index(status)),
        iterations=sum(answer.run.iterations for answer in answers),
        variables=sum(len(answer.program.scales) for answer in answers),
        constraints=sum(len(answer.program.equal) for answer in answers),
        out_of_time=deadline.hurried,
    )


def _bound_of(solutions: list[Solution], of_any_assignment: float) -> Bound:
    """The groups' bounds together."""
    value = 0.0
    for solution in solutions:
        if solution.bound.value is None:
            return solution.bound
        value += solution.bound.value
    note = max((solution.bound.note for solution in solutions), key=len)
    flights = [solution.result.final for solution in solutions]
    fuel = sum(flown.burns.fuel(flown.task.by_components) for flown in flights)
    return Bound(min(value, of_any_assignment), note).under(fuel)


def _magnitudes(primer: Primer, owner: int, anomalies: Array) -> Array:
    return primer.at(np.full(len(anomalies), owner), anomalies)


class Solver:
    """Plans for a problem and for the same with other counts, which share their first models."""

    def __init__(self, problem: Statement) -> None:
        require_targets(problem)
        self._problem = problem
        self._task = task_of(problem)
        self._models: dict[Group, Model] = {}
        self._solutions: dict[tuple[Group, int | None], Solution] = {}

    @cached
    def _is_coupled(self) -> bool:
        coupled = is_coupled(self._task)
        if coupled:
            limits.check("deputies", len(self._task.members), limits.COUPLED_DEPUTIES, "coupled deputies")
        return coupled

    def _groups(self, slots: list[int]) -> list[Group]:
        pairs = tuple(enumerate(slots))
        return [pairs] if self._is_coupled else [(pair,) for pair in pairs]

    def _model(self, group: Group) -> Model:
        if group not in self._models:
            members = [retargeted(self._task, index, slot) for index, slot in group]
            task = self._task.only(*members)
            if len(group) == 1 and self._is_coupled:
                index, _ = group[0]
                task = alone(self._task, members[0], index, part_of(SumOfNorms(), "cost"))
            self._models[group] = Model.for_task(task, TUNING)
        return self._models[group]

    def _solution(self, group: Group, request: Request) -> Solution:
        if (group, request.count) not in self._solutions:
            guess = request.guess
            if guess is not None and len(group) == 1:
                index, _ = group[0]
                guess = guess.of_member(index)
            model = self._model(group)
            try:
                self._solutions[group, request.count] = plan(model, replace(request, guess=guess or None))
            except NoPlanError as error:
                raise with_thrust_advice(error, model) from None
        return self._solutions[group, request.count]

    def _assignment(self, request: Request) -> tuple[list[int], float]:
        """Each deputy's target, judged before whatever joins the deputies; and a bound on the fuel of any choice."""
        task = self._task
        models = [self._model(((slot, slot),)) for slot in range(len(task.members))]
        targets = [model.unlimited.target_tables for model in models]
        bounds = PairBounds(replace(task, by_components=models[0].task.by_components), targets)

        def relax(pair: Pair) -> Optimum:
            return self._model((pair,)).unlimited.on_tables

        def cost(pair: Pair) -> float:
            try:
                return self._solution((pair,), request).result.predicted.cost
            except NoPlanError:
                return math.inf

        has_free_starts = any(member.free_start for member in task.members)
        is_on_fuel = all(model.is_on_fuel for model in models)
        is_bounded = is_on_fuel and not has_free_starts and not task.reference.around.is_perturbed
        price = min(task.weights or [1.0]) if is_bounded else None
        slots = assign(bounds, price, relax, cost, task.worst, TUNING.tie)
        least = bounds.values[range(len(slots)), best_assignment(bounds.values, worst=False)].sum()
        return slots, 0.0 if has_free_starts else float(least)

    def primers(self, slots: list[int], most: int) -> list[Callable[[Array], Array]]:
        """For the first few deputies, the magnitude of the convex optimum's primer at anomalies."""
        owners = [(group, owner) for group in self._groups(slots) for owner in range(len(group))]
        return [
            partial(_magnitudes, self._model(group).unlimited.convex_optimum.primer, owner)
            for group, owner in owners[:most]
        ]

    def _check(self, count: int | None) -> None:
        task = replace(self._task, count=count)
        has_fixed_points = all(member.rules.fixed for member in task.members)
        if isinstance(self._problem.cost, SumOfSquares) and not count and not has_fixed_points:
            raise InputError("burns.count", "is needed: a sum of squares falls with every burn that is added")
        for member, part in task.parts():
            fewest_burns(task, member, part)
        try:
            self._task.reference.flight  # noqa: B018 (Every plan needs it, and it is kept.)
        except FlightError as error:
            key = "chief_burns" if self._problem.chief_burns else "chief"
            raise InputError(key, f"cannot be flown: {error}") from None

    def solve(
        self,
        problem: Statement,
        refine: bool,
        guess: Any = None,
        ipopt: Mapping[str, Any] | None = None,
        time_limit_s: float | None = None,
        prove: bool | None = None,
    ) -> Record:
        """The plan for this problem, or for the same with another count.

        IPOPT's options and the time limit go before the problem's own.
        """
        if prove is not None and not isinstance(prove, bool | np.bool_):
            raise InputError("prove", "must be True, False or None")
        options = {**problem.ipopt, **ipopt_options_from({} if ipopt is None else ipopt)}
        limit = problem.time_limit_s if time_limit_s is None else TIME_LIMIT.clean("time_limit_s", time_limit_s, ())
        count = len(problem.weights) if problem.weights else problem.impulses
        with limited_to(limit) as deadline, history.recording() as rows:
            check_options(options)
            self._check(count)
            seed = read_guess(guess, replace(self._task, count=count))
            request = Request(count, refine, seed, options, None if prove is None else bool(prove), limit)
            try:
                return replace(self._solve(problem, request, deadline), history=rows)
            except OutOfTime:
                message = f"no plan was found: time ran out at the limit of {limit:g} s, before a plan was finished"
                raise NoPlanError(message, ("solver.time_limit_s",)) from None
            except (ConeError, np.linalg.LinAlgError) as error:
                raise NoPlanError(
                    f"no plan was found: the linear model breaks down for this problem ({error})"
                ) from None
            except NoPlanError as error:
                error.history = rows
                raise

    def _solve(self, problem: Statement, request: Request, deadline: Deadline) -> Record:
        slots = list(range(len(self._task.members)))
        least_of_any_assignment = math.inf
        if problem.assign and len(slots) > 1:
            slots, least_of_any_assignment = self._assignment(request)
        groups = self._groups(slots)
        solutions = []
        for group in groups:
            checkpoint()
            with doing(self._words_for(group, len(groups))):
                solutions.append(self._solution(group, request))

        bound = _bound_of(solutions, least_of_any_assignment)
        final = [solution.result.final for solution in solutions]
        unrefined = [solution.result.unrefined for solution in solutions] if request.refine else None
        plan = assemble(problem, final, unrefined, slots, bound.value, bound.note, _run_of(solutions, deadline))
        if plan.status != "solved":
            return with_proof(plan, None, "the plan does not hold")
        proof = self._proof(groups, solutions, request, least_of_any_assignment)
        return with_proof(plan, proof.value, proof.note)

    def _proof(
        self, groups: list[Group], solutions: list[Solution], request: Request, of_any_assignment: float
    ) -> Bound:
        """The groups' proofs together."""
        proofs = []
        for group, solution in zip(groups, solutions):
            each_alone = [self._model((pair,)) for pair in group]
            proof = proof_of(solution.result, solution.bound, self._model(group), each_alone, request)
            if proof.value is None:
                return proof
            proofs.append(proof)
        values = [proof.value or 0.0 for proof in proofs]
        value = max(values) if self._task.worst else sum(values)
        note = max((proof.note for proof in proofs), key=len)
        if self._task.worst:
            of_any_assignment /= len(self._task.members)
        of_any_assignment *= min(self._task.weights or [1.0])
        if of_any_assignment < value:
            return Bound(of_any_assignment, "for the linearised problem, with any assignment and any number of burns")
        return Bound(value, note)

    def _words_for(self, group: Group, groups: int) -> str:
        """For the line of progress."""
        if groups > 1:
            index, _ = group[0]
            return printable(self._task.members[index].name)
        return f"{len(group)} at once" if len(group) > 1 else "searching"


def warn_of_ipopt_limit(plan: Record, options: Mapping[str, Any], stacklevel: int) -> None:
    """Warn if one of the user's own `options` stopped IPOPT."""
    if plan.solver is None:
        return
    limit = _LIMITS.get(plan.solver.status)
    if limit is not None and limit in options:
        message = (
            f"IPOPT ended with {plan.solver.status}, because of your limit {limit} = {options[limit]}. "
            "The plan has the burns that it started from, which may not be optimal"
        )
        warnings.warn(message, OcpWarning, stacklevel=stacklevel)


def solve(problem: Statement, refine: bool, shown: bool = True, **options: Any) -> Record:
    """See `Problem.solve`. `shown` allows a line of progress."""
    with working("solving", shown):
        return Solver(problem).solve(problem, refine, **options)
