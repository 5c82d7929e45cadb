"""What each further burn buys."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic

from ocp import limits
from ocp.errors import InputError, NoPlanError, OcpWarning
from ocp.files.plan_file import failure_to_dict, plan_to_dict
from ocp.files.writing import PathLike
from ocp.layout import Columns, Section, Shown
from ocp.planner.bound import Bound
from ocp.planner.proof import CONTRADICTED
from ocp.planner.solve import Solver, warn_of_ipopt_limit, working
from ocp.plans.record import Record, with_proof
from ocp.plans.replay import AnyPlan
from ocp.plans.report import no_outcome, outcome_of
from ocp.progress import doing
from ocp.statement.costs import SumOfNorms
from ocp.statement.keys import Key
from ocp.statement.problem import Statement
from ocp.text import counted
from ocp.tuning import TUNING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TOLERANCE = Key("tolerance", "", "", non_negative=True)


@dataclass(frozen=True)
class Comparison(Shown, Generic[AnyPlan]):
    """Plans for several burn counts. `Problem.compare` makes one, and it prints as a table.

    Attributes:
        counts: The counts that were asked for, in that order. Each is in `plans` or in `failures`.
        plans: The `Plan` by count. A plan may use fewer burns than its count.
        failures: The `NoPlanError` by count, where there is no plan.
        tolerance: How far above the best cost the `recommended` count may be, as a fraction of it.
    """

    counts: tuple[int, ...]
    plans: Mapping[int, AnyPlan]
    failures: Mapping[int, NoPlanError]
    tolerance: float

    @property
    def recommended(self) -> int | None:
        """The smallest count whose cost is within the tolerance of the best; None if no count is solved."""
        costs = {count: plan.cost for count, plan in self.plans.items() if plan.status == "solved"}
        best = min(costs.values(), default=0.0)
        return min((count for count, cost in costs.items() if cost <= best + self.tolerance * abs(best)), default=None)

    def to_list(self) -> list[dict[str, Any]]:
        """The content of `ocp compare --json`.

        Returns:
            For each of `counts`, the content of a plan file, or the record that there is no plan.
        """
        return [
            plan_to_dict(self.plans[n]) if n in self.plans else failure_to_dict(self.failures[n]) for n in self.counts
        ]

    def rows(self) -> list[dict[str, Any]]:
        """The counts as `pandas.DataFrame` takes them.

        Returns:
            A dict for each count: `impulses`, the results that `Sweep.rows` lists, `gap` and `proved_gap`.
        """
        rows = []
        for count in self.counts:
            plan = self.plans.get(count)
            if plan is None:
                results = no_outcome("no_plan", str(self.failures[count])) | {"gap": None, "proved_gap": None}
            else:
                results = outcome_of(plan) | {"gap": plan.gap, "proved_gap": plan.proof and plan.proof.gap}
            rows.append({"impulses": count} | results)
        return rows

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot the cost against the count.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        from ocp.plots.studies import plot_comparison

        solved = {count: plan for count, plan in sorted(self.plans.items()) if plan.status == "solved"}
        return plot_comparison(
            sorted(set(self.counts)), solved, self.recommended, self.tolerance, self._is_plain(), path
        )

    def _is_plain(self) -> bool:
        """Whether the cost is the total delta-v."""
        problems = [plan.problem for plan in self.plans.values()]
        return all(type(each.cost) is SumOfNorms and not each.weights and each.fuel == "total" for each in problems)

    def _sections(self) -> list[Section]:
        rows, costed = [], not self._is_plain()
        for count in self.counts:
            if (plan := self.plans.get(count)) is None:
                rows.append([str(count), "no plan", *["-"] * (5 + costed)])
                continue
            used = max(len(deputy.burns) for deputy in plan.deputies)
            gap = "-" if plan.gap is None else f"{plan.gap:+.3%}"
            proved = "-" if plan.proof is None else f"{plan.proof.gap:+.3%}"
            total = f"{plan.total_delta_v_m_s:.6g}"
            rows.append(
                [str(count), plan.status, str(used), total, *[f"{plan.cost:.6g}"] * costed, gap, proved, str(plan.miss)]
            )
        header = [
            "at most",
            "status",
            "burns used",
            "delta-v [m/s]",
            *["cost"] * costed,
            "gap to bound",
            "proved gap",
            "miss",
        ]
        notes = [f"{count}: {error}" for count, error in self.failures.items()]
        reasons = dict.fromkeys(plan.proof_note for plan in self.plans.values() if plan.proof is None)
        notes += [f"No proof: {reason}." for reason in reasons]
        if any(plan.proof for plan in self.plans.values()):
            notes.append("The proved gap is to the least cost for that count, on the linearised problem.")
        if self.recommended is not None:
            notes.append(f"Fewest within {100 * self.tolerance:g}% of the best: {counted(self.recommended, 'burn')}.")
        return [[Columns(header, rows)], notes]


def with_count(problem: Statement, count: int) -> Statement:
    """The problem for another burn count, with the first of its weights."""
    weights = problem.weights
    if weights is not None:
        weights = [weights[0]] * count if len(set(weights)) == 1 else weights[:count]
    return problem.replace(impulses=count, weights=weights)


def _standing_in(cheaper: AnyPlan, found: AnyPlan | None, problem: Statement) -> AnyPlan:
    """A plan with fewer burns, as the plan for a larger count. Only what was proved for that count holds for it."""
    plan = replace(cheaper, problem=problem)
    if found is None:
        return with_proof(plan, None, "the plan is that of a smaller count")
    proof = Bound(None if found.proof is None else found.proof.lower_bound, found.proof_note)
    if proof.value is not None and not proof.stands(plan.cost, TUNING.false_proof):
        proof = CONTRADICTED
    return with_proof(plan, proof.value, proof.note)


def compare(
    problem: Statement,
    impulses: Iterable[int],
    refine: bool,
    tolerance: float,
    prove: bool | None,
    made: Callable[[Record], AnyPlan],
) -> Comparison[AnyPlan]:
    """See `Problem.compare`."""
    if not isinstance(impulses, Iterable):
        raise InputError("impulses", "must be a list or range of burn counts")
    given = itertools.islice(impulses, limits.BURNS + 1)
    counts = tuple(limits.whole_number("impulses", count, 1, limits.BURNS, "burns") for count in given)
    if not counts:
        raise InputError("impulses", "needs at least one burn count")
    tolerance = _TOLERANCE.clean("tolerance", tolerance, ())
    problems = {count: with_count(problem, count) for count in sorted(set(counts))}
    plans: dict[int, AnyPlan] = {}
    failures: dict[int, NoPlanError] = {}
    cheapest: AnyPlan | None = None  # Among the counts so far
    with working("comparing"):
        shared = Solver(problems[max(counts)])
        for count, own in problems.items():
            try:
                with doing(f"at most {count}"):
                    plans[count] = made((Solver(own) if problem.weights else shared).solve(own, refine, prove=prove))
            except NoPlanError as error:
                failures[count] = error
            cost = plans[count].cost if count in plans and plans[count].status == "solved" else math.inf
            if cheapest is not None and cheapest.cost < cost:  # A plan with fewer burns is still allowed.
                plans[count] = _standing_in(cheapest, plans.get(count), own)
                failures.pop(count, None)
            elif math.isfinite(cost) and own.at == "window_end":
                cheapest = plans[count]
    for count, plan in plans.items():
        warn_of_ipopt_limit(plan, problem.ipopt, stacklevel=4)
        if plan.status != "solved":
            warnings.warn(
                f"the plan for {count} does not hold in the truth simulator: {plan.message}", OcpWarning, stacklevel=3
            )
    return Comparison(counts, plans, failures, tolerance)
