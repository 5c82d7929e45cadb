"""Several deputies: which of them depend on each other, and which takes which target."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from models.formula import Array
from ocp.graph.tape import Tape
from ocp.graph.trajectory import Trajectory
from ocp.statement.costs import SumOfNorms
from ocp.statement.path_constraints import MinSeparation
from ocp.statement.protocols import BuiltIn
from ocp.statement.task import Member, Task


class Coupling:
    """Finds the parts of a task that read other deputies, by tracing the user's functions once."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._tape = Tape(linear=False)
        self._views: list[Trajectory] = []
        self.found = False

    def _reads_others(self, part: Any, member: int) -> bool:
        task = self._task
        if len(task.members) == 1 or part is None:
            return False
        if isinstance(part, BuiltIn):
            coupled = isinstance(part, MinSeparation)
        else:
            if not self._views:
                self._views += [
                    Trajectory(self._tape, task, k, task.count or 6, self._views) for k in range(len(task.members))
                ]
            self._tape.coupled = False
            with suppress(IndexError):
                part(self._views[member])
            coupled = self._tape.coupled
        self.found |= coupled
        return coupled

    def alone(self, index: int, member: Member) -> Task:
        """One member's task without the parts that involve others."""
        constraints = tuple(each for each in member.constraints if not self._reads_others(each, index))
        target = None if self._reads_others(member.target, index) else member.target
        cost = SumOfNorms() if self._reads_others(self._task.cost, index) else self._task.cost
        return replace(self._task, members=(replace(member, target=target, constraints=constraints),), cost=cost)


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


def assign(floors: Array, solve: Callable[[int, int], float], worst: bool) -> list[int]:
    """The best assignment, solving only the pairs whose lower bounds, `floors`, do not rule them out."""
    costs, solved = floors.copy(), set[tuple[int, int]]()
    while True:
        slots = best_assignment(costs, worst)
        unsolved = set(enumerate(slots)) - solved
        if not unsolved:
            return slots
        for pair in unsolved:
            costs[pair] = solve(*pair) if costs[pair] < math.inf else math.inf
        solved |= unsolved
