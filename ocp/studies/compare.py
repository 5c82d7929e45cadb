"""What each further burn buys."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ocp import limits
from ocp.errors import InputError, NoPlanError
from ocp.files.plan_file import failure_to_dict
from ocp.plans.plan import PathLike, Plan
from ocp.statement.costs import SumOfNorms
from ocp.statement.keys import Key
from ocp.statement.problem import Problem
from ocp.text import counted, printable, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOLERANCE = Key("tolerance", "", "", non_negative=True)


@dataclass(frozen=True)
class Comparison:
    """`plans` and `failures` are keyed by burn count; each of `counts` is in one of them."""

    counts: tuple[int, ...]
    plans: Mapping[int, Plan]
    failures: Mapping[int, NoPlanError]
    tolerance: float

    @property
    def recommended(self) -> int | None:
        """The smallest count whose cost is within the tolerance of the best; None if no count is solved."""
        costs = {count: plan.cost for count, plan in self.plans.items() if plan.status == "solved"}
        best = min(costs.values(), default=0.0)
        return min((count for count, cost in costs.items() if cost <= best + self.tolerance * abs(best)), default=None)

    def to_list(self) -> list[dict[str, Any]]:
        """The content of a plan file for each count, or the record that there is no plan."""
        return [self.plans[n].to_dict() if n in self.plans else failure_to_dict(self.failures[n]) for n in self.counts]

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The cost against the count: save the figure to `path`, or else show it."""
        from ocp.plots.studies import plot_comparison

        return plot_comparison(self, path)

    def _is_plain(self) -> bool:
        """Whether the cost is the total delta-v."""
        problems = [plan.problem for plan in self.plans.values()]
        return all(type(each.cost) is SumOfNorms and not each.weights and each.fuel == "total" for each in problems)

    def __str__(self) -> str:
        rows, costed = [], not self._is_plain()
        for count in self.counts:
            if (plan := self.plans.get(count)) is None:
                rows.append([str(count), "no plan", *["-"] * (4 + costed)])
                continue
            used = max(len(deputy.burns) for deputy in plan.deputies)
            gap = "-" if plan.gap is None else f"{plan.gap:+.3%}"
            total = f"{plan.total_delta_v_m_s:.6g}"
            rows.append(
                [str(count), plan.status, str(used), total, *[f"{plan.cost:.6g}"] * costed, gap, str(plan.miss)]
            )
        header = ["at most", "status", "burns used", "delta-v [m/s]", *["cost"] * costed, "gap to bound", "miss"]
        notes = [printable(f"{count}: {error}") for count, error in self.failures.items()]
        if self.recommended is not None:
            notes.append(f"Fewest within {100 * self.tolerance:g}% of the best: {counted(self.recommended, 'burn')}.")
        return "\n".join([table(header, rows), "", *notes])


def with_count(problem: Problem, count: int) -> Problem:
    """The problem for another burn count, with the first of its weights."""
    weights = problem.weights
    if weights is not None:
        weights = [weights[0]] * count if len(set(weights)) == 1 else weights[:count]
    return problem.replace(impulses=count, weights=weights)


def _model_cost(plan: Plan) -> float:
    return (
        plan.cost * plan.unrefined.total_delta_v_m_s / plan.total_delta_v_m_s
        if plan.unrefined and plan.cost
        else plan.cost
    )


def compare(problem: Problem, impulses: Iterable[int], refine: bool, tolerance: float) -> Comparison:
    """See `Problem.compare`."""
    if not isinstance(impulses, Iterable):
        raise InputError("impulses", "must be a list or range of burn counts")
    given = itertools.islice(impulses, limits.BURNS + 1)
    counts = tuple(limits.whole_number("impulses", count, 1, limits.BURNS, "burns") for count in given)
    if not counts:
        raise InputError("impulses", "needs at least one burn count")
    tolerance = _TOLERANCE.clean("tolerance", tolerance, ())
    problems = {count: with_count(problem, count) for count in sorted(set(counts))}
    plans, failures, fewer = {}, {}, None
    for count, each in problems.items():
        try:
            plans[count] = each.solve(refine=refine)
        except NoPlanError as error:
            failures[count] = error
        # A plan with fewer burns is still allowed, so the cost need never rise.
        new = plans.get(count)
        if fewer is not None and (new is None or new.status != "solved" or _model_cost(fewer) < _model_cost(new)):
            plans[count] = replace(fewer, problem=each)
            failures.pop(count, None)
        if count in plans and plans[count].status == "solved" and each.at == "window_end":
            fewer = plans[count]
    return Comparison(counts, plans, failures, tolerance)
