"""The ladder of counts: the best burns for each count, each rung seeded by its neighbours."""

import math
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace

import numpy as np

from models.formula import cached
from ocp import limits
from ocp.convex.relaxation import Relaxation, Route
from ocp.deadline import must_hurry
from ocp.evaluation.recognition import Fuel, any_trace
from ocp.flights.burns import Burns
from ocp.ladder.moves import MODEST, Candidate, Moves, best
from ocp.ladder.reshaping import gathered, halved, independent, squeezed
from ocp.ladder.seeds import Seeds
from ocp.progress import doing
from ocp.statement.task import Task

_NEAR_FLOOR, _NEAR_FLOOR_ON_ARCS = 0.002, 0.005
_WORTH_A_BURN, _WORTH_MANY = 6e-4, 0.004  # Shares of the cost, beyond a modest count
_SLIGHT = 0.02  # Of the delta-v
_RANKING = 1e-3  # The precision for optima of the tables, which need only be ranked on the model
_POLISH, _SHAKE = 5e-6, 0.03
_MOST_CLIMBED = 10
_MOST_SCREENED = 5


class Ladder:
    """What has been worked out for one count is kept for the others, but no result depends on the order of asking.

    `givers` names the parts that amount to rules. Any other that reads the burns is never shown more than the count.
    """

    def __init__(self, task: Task, relaxation: Relaxation, fuel: Fuel | None, givers: Collection[str]) -> None:
        self._relaxation, self._fuel, self._is_fuel = relaxation, fuel, fuel in ("norms", "components")
        on_fuel = task.only(*(replace(each, cost=None) for each in task.members))
        above = on_fuel.keeping(
            lambda member, part: part.name in givers or not part.imposed or not any_trace(task, member, part).burns
        )
        self._moves = Moves(on_fuel if self._is_fuel else task)
        self._above = self._moves if list(above.parts()) == list(self._moves.task.parts()) else Moves(above)
        self._is_ordered = len(set(task.weights or ())) > 1 or fuel == "squares"  # A burn more is then a new problem.
        self._is_tabulated = fuel is not None and relaxation.is_whole_on_tables
        # Along an arc the floor takes endless burns, so a free count stops further from it.
        self._near = _NEAR_FLOOR_ON_ARCS if self._moves.has_paths and not task.count else _NEAR_FLOOR
        self._tops: dict[tuple[Route, int | None], list[Candidate]] = {}
        self._climbed: dict[int, list[Candidate]] = {}

    @cached
    def routes(self) -> list[Route]:
        """The any-count optima to come down from. If fuel is not the cost, the true one picks among those surveyed."""
        relaxation, moves = self._relaxation, self._moves
        if self._is_fuel or not relaxation.is_surveyed:
            return relaxation.routes
        shapes = (
            self._ended(gathered(moves.task, moves.boxes, each.burns)) for each in relaxation.survey if each.in_reach
        )
        judged = moves.judged(
            squeezed(each, moves.task.count or len(each)) if len(each) > MODEST else each for each in shapes
        )
        return [route for each in judged[:2] for route in relaxation.routes_from(each.burns)] + relaxation.routes[:1]

    @cached
    def _seeds(self) -> Seeds:
        return Seeds(self._moves, self._relaxation, self.routes, self._fuel == "squares")

    @cached
    def _floor(self) -> float:
        """A cost that no count is expected to beat."""
        reachable = self._is_fuel and self.routes and self.routes[0].feasible and self._relaxation.is_linear
        return self.routes[0].cost * min(self._moves.task.weights or [1]) if reachable else -math.inf

    def _is_enough(self, candidates: Iterable[Candidate]) -> bool:
        """Whether one is near the floor, or will have to do for lack of time."""
        allowed = self._floor * (1 + self._near) + 1e-12
        return any(each.feasible and (each.cost <= allowed or must_hurry()) for each in candidates)

    def _can_do_with(self, count: int) -> bool:
        """Whether so few burns are allowed, and could carry the delta-v."""
        carried = sum(member.rules.largest for member in self._moves.task.members) * count if count else 0
        needed = self.routes[0].burns.sizes.sum() if self.routes and self.routes[0].feasible else 0
        return count >= self._moves.fewest and carried >= 0.9 * needed

    def _ended(self, burns: Burns) -> Burns:
        """With a last burn at the end if that sets when the target holds, whatever its size."""
        needed = self._moves.task.at_last_burn and not (len(burns) and burns.anomalies[-1] > burns.end - 0.05)
        return burns.joined(0, [burns.end]) if needed else burns

    def _shapes(self, route: Route) -> Iterator[list[Burns]]:
        """Ways to fire a route as burns. Each list is tried only if those before it lose some of the route's cost."""
        task, boxes, burns = self._moves.task, self._moves.boxes, route.burns
        if any(burns.total > member.rules.largest and not member.rules.fixed for member in task.members):
            yield [gathered(task, boxes, burns, True, rounding) for rounding in (0.02, 0.4)]
            yield [gathered(task, boxes, burns)]
            return
        fewest = spread = gathered(task, boxes, burns)
        if spread.most > 2:
            fewest = gathered(task, boxes, independent(burns, route.linear, route.multipliers))
        yield [fewest]
        if len(spread) > len(fewest):
            yield [spread]
        for width in (0.5, 0.25) if self._moves.has_paths else ():
            if len(finer := gathered(task, boxes, burns, width=width)) > len(spread):
                yield [spread := finer]

    def _top(self, route: Route, count: int) -> list[Candidate]:
        """A route as burns, however many, in as few ways as it takes to keep its cost."""
        key = route, None if self._above is self._moves else count
        if key not in self._tops:
            found: list[Candidate] = []
            for shapes in self._shapes(route):
                seeds = list(map(self._ended, shapes))
                moves = self._above if max(each.most for each in seeds) > count else self._moves
                if self._is_tabulated and self._relaxation.is_linear:
                    burns = moves.fitted(seeds[0])
                    as_it_is = [
                        Candidate(
                            burns, route.cost * (burns.weights @ burns.sizes + 1e-300) / (burns.sizes.sum() + 1e-300)
                        )
                    ]
                else:
                    as_it_is = [] if moves.has_paths else moves.judged(seeds[:1])
                found += as_it_is if self._is_enough(as_it_is) else moves.descended(seeds)
                if self._is_enough(found):
                    break
            lost = self._is_fuel and not any(each.feasible and each.cost < 1.05 * route.cost for each in found)
            found += moves.held(seeds[0]) if lost and route.feasible and moves.has_paths else []
            self._tops[key] = best(found)[:1]
        return self._tops[key]

    def _downward(self, route: Route, count: int) -> list[Candidate]:
        """Merge a route's burns, a few at a time, until the count is met."""
        found = self._top(route, count)
        while found and (most := found[0].burns.most) > count:
            fewer = max(count, most - 1 - most // 5) if found[0].feasible else count
            found = (self._above if fewer > count else self._moves).lowered(found[0], fewer)
        return found

    def _upward(self, count: int) -> list[Candidate]:
        """All that is found with at most `count` burns: from fewer burns, from more, and from fresh seeds."""
        if count not in self._climbed:
            lowest = max(1, math.ceil(self._relaxation.equalities / 4))
            climbing = not self._is_ordered and lowest < count <= _MOST_CLIMBED and self._can_do_with(count - 1)
            found = list(self._upward(count - 1)) if climbing else []
            with doing(f"{count} burns"):
                for route in self.routes[: not self._is_enough(found)]:
                    found += self._downward(route, count)
                if not self._is_enough(found):
                    seeds = [seed for below in best(found)[:2] for seed in self._raised(below, count)]
                    seeds += [
                        squeezed(top.burns, count) for route in self.routes[1:] for top in self._top(route, count)
                    ]
                    seeds += [halved(below.burns, count) for below in best(found)[:1] if not self._is_fuel]
                    seeds += self._seeds.screened(count) if count <= _MOST_SCREENED or self._is_ordered else []
                    found += self._moves.descended(seeds, [self._seeds.spread(count)])
            self._climbed[count] = best(found)
        return self._climbed[count]

    def _raised(self, below: Candidate, count: int) -> Iterator[Burns]:
        return self._moves.raised(below, count, 1.005 if self._is_fuel else 0.0)

    def _grown(self, rung: Candidate, count: int) -> Candidate:
        """Add burns for as long as they pay."""
        while not self._is_enough([rung]):
            higher, (unmet, score) = self._moves.descended(self._raised(rung, count)), rung.rank
            if not higher or not higher[0].rank < (unmet, score - (0.1 if unmet else 2 * _WORTH_A_BURN) * abs(score)):
                break
            rung = higher[0]
        return rung

    def _polished(self, rung: Candidate) -> Candidate:
        """IPOPT holds a path at fixed nodes, so a path that can still slide does so here."""
        if not (rung.feasible and rung.iterate and self._moves.has_paths and len(rung.burns) <= MODEST):
            return rung
        # A symmetric way round can be a saddle, which a descent leaves only if it starts a little off it.
        burns, noise = rung.burns, np.random.default_rng(0).normal(0, _SHAKE, (len(rung.burns), 3))
        shaken = replace(burns, impulses=burns.impulses + noise * burns.sizes[:, None] * (burns.impulses != 0))
        return best([rung, *self._moves.descended([shaken], precision=_POLISH)])[0]

    def _pruned(self, top: Candidate, modest: bool) -> Candidate:
        """Without spare burns; if `modest`, also without those of a long train that save little."""
        ceiling = min(
            top.cost, max(self._floor, top.cost - 0.01 * abs(top.cost)) + 0.004 * abs(top.cost)
        ) + _WORTH_MANY * abs(top.cost)

        def allowed(rung: Candidate, lower: Candidate) -> float:
            same = rung.cost + (2e-4 if self._moves.has_paths else 5e-5) * abs(rung.cost)
            worth = (
                rung.cost + _WORTH_A_BURN * (len(rung.burns) - len(lower.burns)) * abs(rung.cost) / self._moves.sharing
            )
            return max(same, min(worth, ceiling)) if modest and rung.burns.most > MODEST else same

        def merge(rung: Candidate) -> bool:
            burns, first = rung.burns, self._moves.task.reference.first
            close = (np.diff(burns.anomalies) < 0.3 * min(1, burns.end - first)) & (np.diff(burns.owners) == 0)
            likely = (modest and burns.most > MODEST) or (close.any() and burns.most <= MODEST)
            return (likely or not (self._is_tabulated or self._is_enough([rung]))) and self._can_do_with(burns.most - 1)

        return self._moves.pruned(top, allowed, merge)

    def _screened(self, count: int) -> list[Candidate]:
        """Where the tables hold the whole task, screening finds all that climbing would, and sooner."""
        found: list[Candidate] = []
        for route in self.routes:
            for top in self._top(route, count) if not self._is_enough(found) else ():
                if np.sort(top.burns.sizes)[:-count].sum() <= _SLIGHT * top.burns.total:
                    found += self._downward(route, count)
        return (
            found
            if self._is_enough(found)
            else found + self._moves.descended(self._seeds.screened(count), precision=_RANKING)
        )

    def _searched(self, count: int | None, found: list[Candidate]) -> list[Candidate]:
        """Come down from each route. Unless that keeps the floor, climb up from few burns too."""
        most = min(count or limits.BURNS, self._moves.most)
        for route in self.routes:
            found = found if self._is_enough(found) else found + self._downward(route, most)
        if self._is_enough(found):
            return found
        climbed = most if count or self._is_ordered else min(max(_MOST_SCREENED, self._moves.fewest), most)
        along_arc = any(
            each.feasible and each.burns.most > _MOST_CLIMBED and each.cost < 1.03 * self._floor for each in found
        )
        if not along_arc and (count or self._can_do_with(climbed)):
            found = found + self._upward(climbed)
        return found + [self._grown(each, most) for each in best(found)[:2]]

    def rung(self, count: int | None, guess: Burns | None = None) -> list[Candidate]:
        """The candidates with at most `count` burns for each member, best first."""
        found = [] if guess is None else self._moves.descended([self._seeds.completed(guess)])
        few = count is not None and (count <= _MOST_SCREENED or self._is_ordered)
        screened = (
            self._screened(min(count, self._moves.most))
            if count and few and self._is_tabulated and self._relaxation.is_linear
            else []
        )
        found = found + screened if any(each.feasible for each in screened) else self._searched(count, found + screened)
        first = [self._pruned(self._polished(each), count is None) for each in best(found)[:1]]
        return list(dict.fromkeys([*first, *best(found)]))
