"""Fresh seeds for a count, which owe nothing to the other rungs: screened sets, and evenly spread burns."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.relaxation import Relaxation, Route
from ocp.convex.tables import Tables
from ocp.evaluation.recognition import any_trace, reads_others
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, Free
from ocp.flights.grid import Boxes
from ocp.flights.model import ModelFlight
from ocp.ladder.moves import Moves
from ocp.ladder.screening import Screen, Sets
from ocp.statement.protocols import Part
from ocp.statement.task import Task

_MOST_SCREENED_BURNS = 24
_RIVAL = 1.01  # A screened set this near the cheapest may overtake it on the nonlinear model.


class Seeds:
    """Each member is screened alone, without whatever joins it to the others."""

    def __init__(self, moves: Moves, relaxation: Relaxation, routes: Sequence[Route], squares: bool) -> None:
        self._task, self._boxes, self._relaxation = moves.task, moves.boxes, relaxation
        self._routes, self._squares = routes, squares
        self._screens: dict[tuple[int, int], Screen | None] = {}
        self._found: dict[tuple[Screen, int], Sets] = {}
        frees = [route.burns.free for route in routes[:3]] if len(relaxation.alternatives) > 1 else []
        self._frees = frees + relaxation.alternatives[:: 1 + len(relaxation.alternatives) // 6]

    def _alone(self, task: Task, member: int) -> Task:
        def is_own(owner: int, part: Part) -> bool:
            return owner == member and not reads_others(task, owner, part)

        own = (task.keeping(is_own) if len(task.members) > 1 else task).members[member]
        return replace(task.only(replace(own, cost=None)), at_last_burn=False)

    def _screen(self, member: int, alternative: int) -> Screen | None:
        if (member, alternative) not in self._screens:
            own, task = self._boxes.owners == member, self._alone(self._task, member)
            free: Free = {
                (0, name): value for (owner, name), value in self._frees[alternative].items() if owner == member
            }
            boxes = Boxes(0 * self._boxes.owners[own], self._boxes.low[own], self._boxes.high[own])
            paths = task.keeping(
                lambda _, part: (
                    not (trace := any_trace(task, 0, part)).burns and all(each.imposed for each in trace.paths)
                )
            )
            families = list(Values(ModelFlight(paths, Burns.none(task.reference.last, free))).families.values())
            tables = Tables(self._alone(self._relaxation.point_tables.task, member))
            screen = (
                Screen(tables, boxes, free, families, self._task.at_last_burn, self._squares) if own.any() else None
            )
            self._screens[member, alternative] = screen
        return self._screens[member, alternative]

    def _joined(self, members: Sequence[Burns]) -> Burns:
        owners = np.repeat(np.arange(len(members)), [len(each) for each in members])
        free = {(owner, name): value for owner, each in enumerate(members) for (_, name), value in each.free.items()}
        anomalies, impulses = (
            np.concatenate(arrays) for arrays in zip(*((each.anomalies, each.impulses) for each in members))
        )
        return Burns.of(owners, anomalies, impulses, self._task.reference.last, free)

    def _sets(self, screen: Screen, member: int, count: int) -> Sets:
        """The best sets of a count, some of which grow from those of one burn less."""
        if (screen, count) not in self._found:
            weights = np.array(self._task.weights or [1.0] * count)[:count]
            own = [each.burns.anomalies[each.burns.owners == member] for each in self._routes]
            smaller = self._sets(screen, member, count - 1) if 2 < count <= 6 and np.ptp(weights) == 0 else None
            self._found[screen, count] = screen.search(weights, smaller, np.concatenate([np.zeros(0), *own]))
        return self._found[screen, count]

    def _screened(self, member: int, count: int) -> list[Burns]:
        """Local optima on the tables, cheapest first, as far as they are worth a descent."""
        pool = []
        for screen in filter(None, (self._screen(member, each) for each in range(len(self._frees)))):
            sets, scale = self._sets(screen, member, count), screen.scale ** (1 + self._squares)
            pool += [(cost * scale, screen, sets, index) for index, cost in enumerate(sets.costs) if np.isfinite(cost)]
        pool.sort(key=lambda entry: entry[0])
        sure = self._relaxation.is_whole_on_tables and (self._squares or not self._task.members[member].cost)
        rivals = [entry for entry in pool[:4] if entry[0] <= _RIVAL * pool[0][0]] if sure else pool[:6]
        return [screen.burns(sets, index) for _, screen, sets, index in rivals]

    def _at(self, member: int, anomalies: Array) -> Burns:
        screen = self._screen(member, 0)
        return screen.at(anomalies) if screen is not None and len(anomalies) else Burns.none(self._task.reference.last)

    def spread(self, count: int) -> Burns:
        """Burns at even times."""
        reference = self._task.reference
        times = np.linspace(0, reference.end_time, count) if count > 1 else np.array([reference.end_time])
        return self._joined([self._at(member, reference.anomaly(times)) for member in range(len(self._task.members))])

    def screened(self, count: int) -> list[Burns]:
        """Each member's best sets of `count` burns, then their second best, and so on."""
        if count > _MOST_SCREENED_BURNS:
            return []
        none = [Burns.none(self._task.reference.last)]
        own = [self._screened(member, count) or none for member in range(len(self._task.members))]
        return list(itertools.islice(map(self._joined, zip(*map(itertools.cycle, own))), max(map(len, own))))

    def completed(self, guess: Burns) -> Burns:
        """A user's guess, with impulses if it has none, and with the best values known for any free variables."""
        if not guess.impulses.any():
            guess = self._joined(
                [self._at(member, guess.anomalies[guess.owners == member]) for member in range(len(self._task.members))]
            )
        return replace(guess, free={**(self._routes[0].burns.free if self._routes else {}), **guess.free})
