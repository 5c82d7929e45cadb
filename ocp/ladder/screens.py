"""Seeds that owe nothing to the other rungs: screened sets of firing points, and burns at given moments.

Each member is screened alone, without whatever joins it to the others, and once for each of a few values of any
searched variable.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp import history
from ocp.convex.candidate import Candidate
from ocp.convex.relaxation import Relaxation
from ocp.convex.survey import Survey
from ocp.convex.tables import Tables
from ocp.evaluation.recognition import any_trace, reads_others
from ocp.evaluation.rows import IMPULSE, Rows
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes
from ocp.flights.model import ModelFlight
from ocp.ladder.grid_tables import GridTables
from ocp.ladder.moves import Moves
from ocp.ladder.reweighting import Sets
from ocp.ladder.screening import Screen
from ocp.statement.protocols import Part
from ocp.statement.task import Task

_MOST_BURNS = 24
_PAST_THE_ENDS = 0.2  # Of the window. A random time that falls so far outside it is moved to its end.
_BINDING = 1e-3  # A row with a smaller multiplier has room to spare.
_ALTERNATIVES = 6  # Values of the searched variables, beside those of the routes


def _alone(task: Task, member: int) -> Task:
    """One member's task, with fuel for its cost and its target at the window's end."""

    def is_own(owner: int, part: Part) -> bool:
        return owner == member and not reads_others(task, owner, part)

    own = task.keeping(is_own).members[member]
    return replace(task.only(own).on_fuel(), at_last_burn=False)


def _has_plain_paths(task: Task, part: Part) -> bool:
    trace = any_trace(task, 0, part)
    return not trace.burns and all(path.imposed for path in trace.paths)


def _binding_limits(routes: Sequence[Candidate]) -> list[Rows | None]:
    """For each route on which inequalities at single moments bind, their rows as they would be with no burns.

    Each route is one branch of such a limit, and few burns on that branch meet it just as the route does.
    """
    branches: list[Rows | None] = []
    for route in routes:
        if route.primer is None or not route.is_correctable:
            continue
        linear = route.primer.linear
        binds = ~linear.equal & (route.primer.outcome.multipliers > _BINDING)
        binds[linear.first_plane :] = False
        rows = linear.rows.take(binds & (np.bincount(linear.rows.rows, minlength=len(binds)) > 0))
        if len(rows):
            burns = linear.burns
            changes = linear.values.flight.model.burn_slopes[..., IMPULSE] @ burns.impulses[..., None]
            branches.append(rows.with_values(rows.values - rows.changes(burns, changes[..., 0])))
    return branches


class Screens:
    """The screens of one task, each made when it is first needed. `squares` says that the cost is a sum of squares."""

    def __init__(
        self, moves: Moves, relaxation: Relaxation, survey: Survey, routes: Sequence[Candidate], squares: bool
    ) -> None:
        self._task = moves.task
        self._boxes = moves.boxes
        self._relaxation = relaxation
        self._tuning = relaxation.tuning
        self._routes = routes
        self._squares = squares
        self._screens: dict[tuple[int, int], Screen | None] = {}
        self._sets: dict[tuple[Screen, int], Sets] = {}
        on_routes = [route.burns.free for route in routes[: self._tuning.surveyed_routes]]
        self._alternatives = on_routes[:1] or survey.alternatives
        self._branches: list[Rows | None] = [None]
        if len(survey.alternatives) <= 1 and len(self._task.members) == 1:
            self._branches = _binding_limits(routes) or [None]
            self._alternatives = self._alternatives[:1] * len(self._branches)
        if len(survey.alternatives) > 1:
            self._alternatives = on_routes + survey.alternatives[:: 1 + len(survey.alternatives) // _ALTERNATIVES]

    def _screen(self, member: int, alternative: int) -> Screen | None:
        """None for a member that may never burn."""
        if (member, alternative) not in self._screens:
            self._screens[member, alternative] = self._new_screen(member, alternative)
        return self._screens[member, alternative]

    def _new_screen(self, member: int, alternative: int) -> Screen | None:
        own = self._boxes.owners == member
        if not own.any():
            return None
        boxes = Boxes(np.zeros(own.sum(), dtype=int), self._boxes.low[own], self._boxes.high[own])
        task = _alone(self._task, member)
        coast = Burns.none(task.reference.last, self._alternatives[alternative]).of_member(member)
        paths = task.keeping(lambda _, part: _has_plain_paths(task, part))
        families = list(Values(ModelFlight(paths, coast)).families.values())
        tables = Tables(_alone(self._relaxation.point_tables.task, member))
        limits = self._branches[alternative % len(self._branches)]
        return Screen(GridTables(tables, boxes, coast.free, families, self._task.at_last_burn, limits), self._squares)

    def _sets_of(self, screen: Screen, member: int, count: int) -> Sets:
        """The best sets of a count, some of which grow from those of one burn less."""
        if (screen, count) not in self._sets:
            weights = np.array(self._task.weights or [1.0] * count)
            weights = weights[np.sort(np.argsort(weights, kind="stable")[:count])]  # The cheapest, in their order
            smaller = self._sets_of(screen, member, count - 1) if 2 < count <= self._tuning.few_burns else None
            on_routes = [route.burns.anomalies[route.burns.owners == member] for route in self._routes]
            self._sets[screen, count] = screen.search(weights, smaller, np.concatenate([np.zeros(0), *on_routes]))
        return self._sets[screen, count]

    def _best_of_member(self, member: int, count: int) -> list[Burns]:
        """A member's local optima on the tables, cheapest first, as far as they are worth a descent."""
        pool = []
        for alternative in range(len(self._alternatives)):
            screen = self._screen(member, alternative)
            if screen is not None:
                sets = self._sets_of(screen, member, count)
                costs = sets.costs * screen.cost_unit
                pool += [(costs[index], screen, sets, index) for index in np.flatnonzero(np.isfinite(costs)).tolist()]
        pool.sort(key=lambda entry: entry[0])
        pool = pool[: self._tuning.screened_seeds]
        knows_the_cost = self._squares or not self._task.members[member].cost
        if knows_the_cost and self._relaxation.is_whole_on_tables and self._relaxation.is_linear:
            pool = [entry for entry in pool if entry[0] <= (1 + self._tuning.linear_error) * pool[0][0]]
        return [screen.burns(sets, index) for _, screen, sets, index in pool]

    def best_sets(self, count: int) -> list[Burns]:
        """Each member's best set of `count` burns, then their second best, and so on."""
        if count > _MOST_BURNS:
            return []
        coast = Burns.none(self._task.reference.last)
        own = [self._best_of_member(member, count) or [coast] for member in range(len(self._task.members))]
        seeds = [self._joined([sets[rank % len(sets)] for sets in own]) for rank in range(max(map(len, own)))]
        history.note("screening", "tables", len(seeds[0]), None, None)
        return seeds

    def _joined(self, members: Sequence[Burns]) -> Burns:
        """The burns of all members, from those of each alone."""
        owners = np.repeat(np.arange(len(members)), [len(burns) for burns in members])
        anomalies = np.concatenate([burns.anomalies for burns in members])
        impulses = np.concatenate([burns.impulses for burns in members])
        free = {(owner, name): value for owner, own in enumerate(members) for (_, name), value in own.free.items()}
        return Burns.of(owners, anomalies, impulses, self._task.reference.last, free)

    def _at(self, anomalies: Sequence[Array]) -> Burns:
        """Burns at each member's anomalies, which come as near its target as they can."""
        members = []
        for member, own in enumerate(anomalies):
            screen = self._screen(member, 0) if len(own) else None
            members.append(Burns.none(self._task.reference.last) if screen is None else screen.at(own))
        return self._joined(members)

    def evenly_spread(self, count: int) -> Burns:
        """Burns at even times, the last of them at the window's end."""
        reference = self._task.reference
        times = np.linspace(reference.end_time, 0, count)[::-1]
        return self._at([reference.anomaly(times)] * len(self._task.members))

    def scattered(self, count: int) -> list[Burns]:
        """Sets of burns at random times. Cheap plans often fire at an end of the window, so many of these do."""
        reference = self._task.reference
        rng = np.random.default_rng(count)
        shares = rng.uniform(-_PAST_THE_ENDS, 1 + _PAST_THE_ENDS, (self._tuning.scattered_seeds, count)).clip(0, 1)
        sets = reference.anomaly(np.sort(shares, axis=1) * reference.end_time)
        return [self._at([anomalies] * len(self._task.members)) for anomalies in sets]

    def with_impulses(self, guess: Burns) -> Burns:
        """A guess, with impulses if it has none."""
        if guess.impulses.any():
            return guess
        return self._at([guess.anomalies[guess.owners == member] for member in range(len(self._task.members))])
