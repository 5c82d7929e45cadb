"""Several deputies: which of them depend on each other, and which takes which target."""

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

_TIE = 1e-3  # An assignment that may be better by less than this share is not looked into.


def retargeted(task: Task, index: int, slot: int) -> Member:
    """One member with the target of another."""
    member, target = task.members[index], task.members[slot].target
    if index == slot or target is None:
        return member
    return replace(member, requirements=(replace(target, traces={}), *member.requirements[1:]))


def alone(task: Task, member: Member, index: int, fuel: Part) -> Task:
    """A member's own task, without the parts that involve others. `fuel` stands in for a cost that does."""
    whole = task.only(*task.members[:index], member, *task.members[index + 1 :])
    kept = tuple(part for part in member.requirements if not reads_others(whole, index, part))
    cost = fuel if member.cost is None or reads_others(whole, index, member.cost) else member.cost
    return task.only(replace(member, requirements=kept, cost=cost))


class PairBounds:
    """A lower bound on the fuel from each start to each target.

    On common tables a pair needs goal - start, so the dual vector of any one pair bounds every other.
    `targets` holds each target's linear tables, or None where it is not convex.
    """

    def __init__(self, task: Task, targets: list[Tables | None]) -> None:
        reference, count = task.reference, len(task.members)
        rules = {member.rules for member in task.members}
        chief = replace(
            task.members[0],
            arc=chief_arc(reference),
            rules=rules.pop() if len(rules) == 1 else bounded_by((), reference),
        )
        grid = Places.across(reference, Boxes.of(task.only(chief), [[]], reference.last))
        self._influence = ModelFlight(task.only(chief), Burns.none(reference.last)).influence(
            grid.owners, grid.anomalies
        )
        self._starts = (np.array([member.arc for member in task.members]) - chief.arc) @ units(reference)[1].T
        self._goals, self._fixed, self.values = np.zeros((count, 6)), np.zeros((count, 6, 6)), np.zeros((count, count))
        for slot, tables in enumerate(targets):
            linear = tables and tables.linearised(reference.last, {})
            if linear and (linear.rows.cuts == ARRIVAL).all():
                slopes, absorbing = np.zeros((len(linear.rows), 6)), without_free(linear.rows.direct)
                np.add.at(slopes, linear.rows.rows, linear.rows.slopes)
                inverse = np.linalg.pinv(absorbing @ slopes, rcond=1e-7) @ absorbing
                self._goals[slot], self._fixed[slot] = (
                    self._starts[slot] - inverse @ linear.rows.values,
                    inverse @ slopes,
                )
        self._by_components = task.by_components

    def tighten(self, solved: Optimum) -> None:
        """Use the dual vector of one pair."""
        rows = solved.linear.rows
        duals = self._fixed @ ((solved.outcome.multipliers[rows.rows] * (rows.cuts == ARRIVAL)) @ rows.slopes)
        primers = (duals[:, None] @ self._influence.transpose(1, 0, 2).reshape(6, -1)).reshape(len(duals), -1, 3)
        duals /= (np.abs(primers).max(axis=2) if self._by_components else lengths(primers)).max(axis=1, initial=1e-9)[
            :, None
        ]
        self.values = np.maximum(self.values, (duals * self._goals).sum(axis=1) - self._starts @ duals.T)


def best_assignment(costs: Array, worst: bool) -> list[int]:
    """The target for each deputy: least total; or least worst, and then least total."""
    from scipy.optimize import linear_sum_assignment

    finite = np.abs(costs[np.isfinite(costs)])
    barred = 1e3 * len(costs) * (finite.max(initial=0) + 1e-12)
    costs = np.clip(costs, -barred, barred)
    if worst:
        levels = np.unique(costs)
        while len(levels) > 1:  # Bisect for the lowest level that leaves a full assignment.
            half = (len(levels) + 1) // 2
            above = costs > levels[half - 1]
            levels = levels[half:] if above[linear_sum_assignment(above)].any() else levels[:half]
        costs = np.where(costs > levels[0], 4 * len(costs) * barred, costs)
    return linear_sum_assignment(costs)[1].tolist()


def assign(
    bounds: PairBounds,
    price: float,
    relax: Callable[[int, int], Optimum],
    solve: Callable[[int, int], float],
    worst: bool,
) -> list[int]:
    """The best assignment. A pair is relaxed, and then solved, only if the bounds do not rule it out.

    `price` turns fuel into cost, and is minus infinity for a cost that fuel does not bound.
    """
    relaxed, solved = set[tuple[int, int]](), dict[tuple[int, int], float]()
    while True:
        costs = bounds.values * price * (1 + _TIE) if math.isfinite(price) else np.full(bounds.values.shape, price)
        for pair in relaxed - solved.keys():
            costs[pair] -= _TIE * bounds.values[pair] * max(price, 0)
        for pair, cost in solved.items():
            costs[pair] = cost
        pairs = list(enumerate(best_assignment(costs, worst)))
        if fresh := [pair for pair in pairs if pair not in relaxed]:
            for pair in fresh:
                with doing(f"bounding pair {len(relaxed) + 1}"):
                    bounds.tighten(relax(*pair))
                relaxed.add(pair)
        elif fresh := [pair for pair in pairs if pair not in solved]:
            for pair in fresh:
                with doing(f"solving pair {len(solved) + 1}"):
                    solved[pair] = solve(*pair)
            if all(math.isfinite(solved[pair]) for pair in pairs) and must_hurry():
                return [slot for _, slot in pairs]
        else:
            return [slot for _, slot in pairs]
