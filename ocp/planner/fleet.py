"""Several deputies: each one's own task, and which takes which target.

On common tables, the pair of start s and target g needs the constants to change by g - s. So the multipliers y of any
one solved pair bound every other: fuel >= y . (g - s) / max |primer|. The best assignment is sought on those bounds,
and only the pairs that it picks are relaxed and then solved, until it picks solved ones alone.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.tables import Optimum, Tables
from ocp.deadline import must_hurry
from ocp.evaluation.pins import without_free
from ocp.evaluation.recognition import reads_others
from ocp.flights.burns import ARRIVAL, Burns, lengths
from ocp.flights.grid import Boxes, Places
from ocp.flights.model import ModelFlight, chief_arc, units
from ocp.progress import doing
from ocp.statement.burn_constraints import bounded_by
from ocp.statement.protocols import Part
from ocp.statement.task import Member, Task

Pair = tuple[int, int]  # A deputy, and whose target it takes

_RANK_CUTOFF = 1e-7
_NO_PRIMER = 1e-9
_BARRED = 1e3  # Times the dearest assignment: the cost that stands for a pair with no plan


def retargeted(task: Task, index: int, slot: int) -> Member:
    """One member with the target of another."""
    member = task.members[index]
    target = task.members[slot].target
    if index == slot or target is None:
        return member
    return replace(member, requirements=(replace(target, traces={}), *member.requirements[1:]))


def alone(task: Task, member: Member, index: int, fuel: Part) -> Task:
    """A member's own task, without the parts that involve others. `fuel` stands in for a cost that does."""
    whole = task.only(*task.members[:index], member, *task.members[index + 1 :])
    kept = tuple(part for part in member.requirements if not reads_others(whole, index, part))
    cost = fuel if member.cost is None or reads_others(whole, index, member.cost) else member.cost
    return task.only(replace(member, requirements=kept, cost=cost))


def _influence_about_the_chief(task: Task) -> Array:
    """The 6 x 3 change of the constants by an impulse, at every place where some member may burn."""
    reference = task.reference
    distinct_rules = {member.rules for member in task.members}
    rules = distinct_rules.pop() if len(distinct_rules) == 1 else bounded_by((), reference)
    at_the_chief = task.only(replace(task.members[0], arc=chief_arc(reference), rules=rules))
    grid = Places.across(reference, Boxes.of(at_the_chief, [[]], reference.last))
    return ModelFlight(at_the_chief, Burns.none(reference.last)).influence(grid.owners, grid.anomalies)


class PairBounds:
    """`values` holds a lower bound on the fuel from each start to each target.

    `targets` holds each target's linear tables, or None where it is not convex.
    """

    def __init__(self, task: Task, targets: list[Tables | None]) -> None:
        reference = task.reference
        count = len(task.members)
        self.values = np.zeros((count, count))
        self._by_components = task.by_components
        self._influence = _influence_about_the_chief(task)
        offsets = np.array([member.arc for member in task.members]) - chief_arc(reference)
        self._starts = offsets @ units(reference).to_constants.T
        self._goals = np.zeros((count, 6))
        self._projectors = np.zeros((count, 6, 6))  # Onto the constants that each target fixes
        for slot, tables in enumerate(targets):
            if tables is not None:
                self._read_target(slot, tables)

    def _read_target(self, slot: int, tables: Tables) -> None:
        linear = tables.linearised(tables.task.reference.last, {})
        rows = linear.rows
        if not (rows.cuts == ARRIVAL).all():
            return
        slopes = np.zeros((len(rows), 6))
        np.add.at(slopes, rows.rows, rows.slopes)
        not_absorbed = without_free(linear.by_unknowns(rows))
        inverse = np.linalg.pinv(not_absorbed @ slopes, rcond=_RANK_CUTOFF) @ not_absorbed
        self._goals[slot] = self._starts[slot] - inverse @ rows.values
        self._projectors[slot] = inverse @ slopes

    def tighten(self, solved: Optimum) -> None:
        """Use the multipliers of one pair."""
        rows = solved.linear.rows
        at_arrival = rows.cuts == ARRIVAL
        dual = solved.primer.outcome.multipliers[rows.rows[at_arrival]] @ rows.slopes[at_arrival]
        duals = self._projectors @ dual
        primers = np.einsum("ti,pij->tpj", duals, self._influence, optimize=True)  # By target, place and axis
        magnitudes = np.abs(primers).max(axis=2) if self._by_components else lengths(primers)
        duals /= magnitudes.max(axis=1, initial=_NO_PRIMER, keepdims=True)
        self.values = np.maximum(self.values, (duals * self._goals).sum(axis=1) - self._starts @ duals.T)


def best_assignment(costs: Array, worst: bool) -> list[int]:
    """The target for each deputy: least total; or least worst, and then least total."""
    from scipy.optimize import linear_sum_assignment

    dearest = np.abs(costs[np.isfinite(costs)]).max(initial=0) or 1.0
    barred = _BARRED * len(costs) * dearest
    costs = np.clip(costs, -barred, barred)
    if worst:
        levels = np.unique(costs)
        while len(levels) > 1:  # Bisect for the lowest level that leaves a full assignment.
            half = (len(levels) + 1) // 2
            is_above = costs > levels[half - 1]
            levels = levels[half:] if is_above[linear_sum_assignment(is_above)].any() else levels[:half]
        costs = np.where(costs > levels[0], _BARRED * len(costs) * barred, costs)
    _, slots = linear_sum_assignment(costs)
    return slots.tolist()


def assign(
    bounds: PairBounds,
    price: float | None,
    relax: Callable[[Pair], Optimum],
    solve: Callable[[Pair], float],
    worst: bool,
    tie: float,
) -> list[int]:
    """The best assignment, to within the share `tie`. `price` turns fuel into cost; None if fuel does not bound it."""
    relaxed: set[Pair] = set()
    solved: dict[Pair, float] = {}
    while True:
        costs = np.full(bounds.values.shape, -math.inf)
        if price is not None:
            costs = (1 + tie) * price * bounds.values  # A new pair must promise more than a tie.
            for pair in relaxed:
                costs[pair] = price * bounds.values[pair]
        for pair, cost in solved.items():
            costs[pair] = cost
        slots = best_assignment(costs, worst)
        pairs = list(enumerate(slots))

        unrelaxed = [pair for pair in pairs if pair not in relaxed]
        for pair in unrelaxed:
            with doing(f"bounding pair {len(relaxed) + 1}"):
                bounds.tighten(relax(pair))
            relaxed.add(pair)
        if unrelaxed:
            continue

        unsolved = [pair for pair in pairs if pair not in solved]
        for pair in unsolved:
            with doing(f"solving pair {len(solved) + 1}"):
                solved[pair] = solve(pair)
        has_plans = all(math.isfinite(solved[pair]) for pair in pairs)
        if not unsolved or (has_plans and must_hurry()):
            return slots
