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
from ocp.errors import InputError, NoPlanError
from ocp.evaluation.recognition import fewest_burns, is_coupled
from ocp.flights.burns import Burns
from ocp.interrupts import interruptible
from ocp.planner.chain import Bound
from ocp.planner.fleet import PairBounds, alone, assign, best_assignment, retargeted
from ocp.planner.guess import read_guess
from ocp.planner.method import Planner, Request, Result
from ocp.plans.assembly import assemble
from ocp.plans.record import Record
from ocp.progress import doing
from ocp.statement.costs import SumOfNorms, SumOfSquares
from ocp.statement.problem import Statement, require_targets, task_of
from ocp.statement.protocols import part_of
from ocp.text import printable

Pair = tuple[int, int]  # A deputy, and whose target it takes


@contextmanager
def working(words: str, shown: bool = True) -> Iterator[None]:
    """Around any use of the planner."""
    with CASADI_LOCK, interruptible(), np.errstate(all="ignore"), doing(words, shown):
        yield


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

        bounded = all(each.fuel in ("norms", "components") for each in chains) and not task.reference.forces
        slots = assign(bounds, min(task.weights or [1]) if bounded else -math.inf, relax, cost, task.worst)
        return slots, float(bounds.values[range(len(slots)), best_assignment(bounds.values, False)].sum())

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
        self, problem: Statement, refine: bool, guess: Any = None, ipopt: Mapping[str, Any] | None = None
    ) -> tuple[Record, float]:
        """The plan for this problem or the same with another count, and its cost on the model."""
        task, count = self._task, len(problem.weights) if problem.weights else problem.impulses
        self._check(count)
        start: Burns | None = read_guess(guess, replace(task, count=count))
        request, slots, least = Request(count, refine, start, ipopt or {}), list(range(len(task.members))), math.inf
        if problem.assign and len(slots) > 1:
            slots, least = self._assignment(request)
        groups = [tuple(enumerate(slots))] if self._is_coupled else [(pair,) for pair in enumerate(slots)]
        results = []
        for group in groups:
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
            burns = np.concatenate([each.final.burns.impulses for each in results])
            bound = bound.under(
                float(np.linalg.norm(burns, 1 if results[0].final.task.by_components else 2, axis=1).sum())
            )
        unrefined = [each.unrefined for each in results] if refine else None
        plan = assemble(problem, [each.final for each in results], unrefined, slots, bound.value, bound.note)
        return plan, (max if task.worst else sum)(each.model_cost for each in results)


def solve(problem: Statement, refine: bool, guess: Any = None, verbose: bool = False, shown: bool = True) -> Record:
    """See `Problem.solve`. `shown` allows a line of progress."""
    with working("solving", shown and not verbose):
        return Solver(problem).solve(problem, refine, guess, {"print_level": 5} if verbose else {})[0]
