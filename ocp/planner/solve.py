"""A whole problem: choose the deputies' targets, group them, plan for each group, and make one plan of it."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from models.formula import CASADI_LOCK, Array, cached
from ocp import limits
from ocp.convex.tables import Optimum
from ocp.deadline import Deadline, OutOfTime, limited_to
from ocp.errors import InputError, NoPlanError
from ocp.evaluation.recognition import fewest_burns, is_coupled
from ocp.flights.burns import Burns
from ocp.interrupts import interruptible
from ocp.planner.chain import Bound
from ocp.planner.fleet import PairBounds, alone, assign, best_assignment, retargeted
from ocp.planner.guess import read_guess
from ocp.planner.method import Planner, Request, Result
from ocp.plans.assembly import assemble
from ocp.plans.record import Record, SolverRun
from ocp.program.options import check_options
from ocp.progress import checkpoint, doing
from ocp.statement.costs import SumOfNorms, SumOfSquares
from ocp.statement.problem import Statement, require_targets, task_of
from ocp.statement.protocols import part_of
from ocp.statement.settings import TIME_LIMIT, ipopt_options_from
from ocp.text import printable

Pair = tuple[int, int]  # A deputy, and whose target it takes


@contextmanager
def working(words: str, shown: bool = True) -> Iterator[None]:
    """Around any use of the planner."""
    with CASADI_LOCK, interruptible(), np.errstate(all="ignore"), doing(words, shown):
        yield


def _run_of(results: list[Result], deadline: Deadline) -> SolverRun | None:
    """None if IPOPT had no part in the plan, which is then the user's guess."""
    answers = [each.answer for each in results if each.answer]
    if not answers:
        return None
    status = max((each.run.status for each in answers), key=lambda word: word != "Solve_Succeeded")
    counts = np.sum([(each.run.iterations, len(each.program.scales), len(each.program.equal)) for each in answers], 0)
    iterations, variables, constraints = counts.tolist()
    return SolverRun(status, iterations, variables, constraints, deadline.hurried)


class Solver:
    """Plans for a problem and for the same with other counts, which share their ladders."""

    def __init__(self, problem: Statement) -> None:
        require_targets(problem)
        self._problem, self._task = problem, task_of(problem)
        self._planners: dict[tuple[Pair, ...], Planner] = {}
        self._results: dict[tuple[tuple[Pair, ...], int | None], Result] = {}

    @cached
    def _is_coupled(self) -> bool:
        coupled = is_coupled(self._task)
        limits.check("deputies", len(self._task.members) * coupled, limits.COUPLED_DEPUTIES, "coupled deputies")
        return coupled

    def _planner(self, *pairs: Pair) -> Planner:
        if pairs not in self._planners:
            task, members = self._task, [retargeted(self._task, *pair) for pair in pairs]
            apart = len(pairs) == 1 and self._is_coupled
            group = (
                alone(task, members[0], pairs[0][0], part_of(SumOfNorms(), "cost")) if apart else task.only(*members)
            )
            self._planners[pairs] = Planner(group)
        return self._planners[pairs]

    def _result(self, pairs: tuple[Pair, ...], request: Request) -> Result:
        if (pairs, request.count) not in self._results:
            guess = request.guess if request.guess is None or len(pairs) > 1 else request.guess.of_member(pairs[0][0])
            self._results[pairs, request.count] = self._planner(*pairs).plan(
                replace(request, guess=guess if guess else None)
            )
        return self._results[pairs, request.count]

    def _assignment(self, request: Request) -> tuple[list[int], float]:
        """Each deputy's target, judged before whatever joins the deputies; and a bound on the fuel of any choice."""
        task, chains = self._task, [self._planner((slot, slot)).chain for slot in range(len(self._task.members))]
        targets = [each.relaxation.target_tables for each in chains]
        bounds = PairBounds(replace(task, by_components=chains[0].task.by_components), targets)

        def relax(*pair: int) -> Optimum:
            return self._planner(pair).chain.relaxation.on_tables  # type: ignore[arg-type]

        def cost(*pair: int) -> float:
            try:
                return self._result((pair,), request).model_cost  # type: ignore[arg-type]
            except NoPlanError:
                return math.inf

        bounded = (
            all(each.fuel in ("norms", "components") for each in chains) and not task.reference.around.is_perturbed
        )
        bounded &= not any(member.free_start for member in task.members)
        slots = assign(bounds, min(task.weights or [1]) if bounded else -math.inf, relax, cost, task.worst)
        least = bounds.values[range(len(slots)), best_assignment(bounds.values, False)].sum()
        return slots, float(least) * (not any(member.free_start for member in task.members))

    def primers(self, slots: list[int], most: int) -> list[Callable[[Array], Array]]:
        """For the first few deputies, the magnitude of the convex optimum's primer at anomalies."""
        pairs, found = list(enumerate(slots)), list[Callable[..., Array]]()
        for index, pair in enumerate(pairs[:most]):
            planner, owner = (self._planner(*pairs), index) if self._is_coupled else (self._planner(pair), 0)
            primer = planner.chain.relaxation.convex_optimum.primer
            found.append(
                lambda anomalies, primer=primer, owner=owner: primer.at(np.full(len(anomalies), owner), anomalies)
            )
        return found

    def _check(self, count: int | None) -> None:
        task = replace(self._task, count=count)
        if isinstance(self._problem.cost, SumOfSquares) and not (
            count or all(each.rules.fixed for each in task.members)
        ):
            raise InputError("burns.count", "is needed: a sum of squares falls with every burn that is added")
        for member, part in task.parts():
            fewest_burns(task, member, part)

    def solve(
        self,
        problem: Statement,
        refine: bool,
        guess: Any = None,
        ipopt: Mapping[str, Any] | None = None,
        time_limit_s: float | None = None,
    ) -> tuple[Record, float]:
        """The plan for this problem or the same with another count, and its cost on the model.

        IPOPT's options and the time limit go before the problem's own.
        """
        options = {**problem.ipopt, **ipopt_options_from({} if ipopt is None else ipopt)}
        limit = problem.time_limit_s if time_limit_s is None else TIME_LIMIT.clean("time_limit_s", time_limit_s, ())
        with limited_to(limit) as deadline:
            check_options(options)
            try:
                return self._solve(problem, refine, guess, options, deadline)
            except OutOfTime:
                message = f"no plan was found: time ran out at the limit of {limit:g} s, before a plan was finished"
                raise NoPlanError(message, ("solver.time_limit_s",)) from None

    def _solve(
        self, problem: Statement, refine: bool, guess: Any, ipopt: Mapping[str, Any], deadline: Deadline
    ) -> tuple[Record, float]:
        task, count = self._task, len(problem.weights) if problem.weights else problem.impulses
        self._check(count)
        start: Burns | None = read_guess(guess, replace(task, count=count))
        request, slots, least = Request(count, refine, start, ipopt), list(range(len(task.members))), math.inf
        if problem.assign and len(slots) > 1:
            slots, least = self._assignment(request)
        groups = [tuple(enumerate(slots))] if self._is_coupled else [(pair,) for pair in enumerate(slots)]
        results = []
        for group in groups:
            checkpoint()
            with doing(
                printable(task.members[group[0][0]].name)
                if len(groups) > 1
                else f"{len(group)} at once"
                if len(group) > 1
                else "searching"
            ):
                results.append(self._result(group, request))
        bound = next((each.bound for each in results if each.bound.value is None), None)
        if bound is None:
            bound = Bound(
                min(least, sum(each.bound.value or 0.0 for each in results)),
                max((each.bound.note for each in results), key=len),
            )
            bound = bound.under(sum(each.final.burns.fuel(each.final.task.by_components) for each in results))
        unrefined = [each.unrefined for each in results] if refine else None
        plan = assemble(
            problem,
            [each.final for each in results],
            unrefined,
            slots,
            bound.value,
            bound.note,
            _run_of(results, deadline),
        )
        return plan, (max if task.worst else sum)(each.model_cost for each in results)


def solve(problem: Statement, refine: bool, shown: bool = True, **options: Any) -> Record:
    """See `Problem.solve`. `shown` allows a line of progress."""
    with working("solving", shown):
        return Solver(problem).solve(problem, refine, **options)[0]
