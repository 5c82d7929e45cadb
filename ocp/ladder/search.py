"""What all counts of one task share: the routes, the burns that stand for them, and the cost that ends the search."""

import math
from collections.abc import Collection
from dataclasses import replace

from models.formula import cached
from ocp.convex.candidate import Candidate, best_first, least_estimate, raised_by
from ocp.convex.race import will_do_in_a_hurry
from ocp.convex.relaxation import Relaxation, parts_of
from ocp.convex.routes import routes_from, routes_of
from ocp.convex.survey import Survey
from ocp.evaluation.recognition import Fuel, any_trace, is_sum_of_sizes
from ocp.flights.burns import Burns
from ocp.ladder.moves import Moves
from ocp.ladder.reshaping import merged
from ocp.ladder.screens import Screens
from ocp.ladder.shapes import Shapes
from ocp.ladder.transfers import lambert_seeds
from ocp.statement.protocols import Part
from ocp.statement.task import Task

RELAXATION = "any-count optimum"
_VARIABLES_PER_BURN = 4
_CARRIED = 0.9  # Of the any-count optimum's delta-v, which is not exact: what a count must be able to carry
_PAYING_PRIMER = 1.005  # A burn where the primer is lower saves next to nothing.
_MERGED_AT_ONCE = 0.2  # Of the burns, on the way down


def _for_any_count(task: Task, rule_names: Collection[str]) -> Task:
    """The task without the parts that read the burns, but for those that amount to rules. Fuel stands in for a cost."""

    def suits_any_count(member: int, part: Part) -> bool:
        return part.name in rule_names or not part.imposed or not any_trace(task, member, part).burns

    costs = [(index, member.cost) for index, member in enumerate(task.members) if member.cost]
    if any(any_trace(task, index, cost).burns for index, cost in costs):
        return task.on_fuel().keeping(suits_any_count)
    return task.keeping(suits_any_count)


class Search:
    """`unlimited` is the relaxation without a thruster's limit, and `rule_names` names the parts that amount to rules.

    Any other part that reads the burns is never shown more of them than the count, so `above` leaves it out.
    """

    def __init__(
        self, relaxation: Relaxation, unlimited: Relaxation, fuel: Fuel | None, rule_names: Collection[str]
    ) -> None:
        task = relaxation.stated.keeping(lambda _, part: part.imposed)  # The boxes stand for the other parts.
        self.relaxation = relaxation
        self.unlimited = unlimited
        self.tuning = relaxation.tuning
        self.survey = Survey(relaxation)
        self.fuel = fuel
        self.is_on_fuel = is_sum_of_sizes(fuel)
        self.moves = Moves(task.on_fuel() if self.is_on_fuel else task, self.tuning)
        self.shapes = Shapes(self.moves, relaxation)
        above = _for_any_count(self.moves.task, rule_names)
        self._above = self.moves if parts_of(above) == parts_of(self.moves.task) else Moves(above, self.tuning)
        self._tops: dict[tuple[Candidate, int, Moves], list[Candidate]] = {}
        self._raised: dict[tuple[Candidate, int], list[Candidate]] = {}
        self._merged: dict[tuple[Candidate, int, Moves], list[Candidate]] = {}

    @cached
    def routes(self) -> list[Candidate]:
        """The any-count optima to come down from. If fuel is not the cost, the true cost picks among those surveyed."""
        routes = self._routes_on_fuel()
        if self.is_on_fuel or not self.survey.is_needed:
            return routes
        shapes = [self.shapes.gathered(found.burns) for found in self.survey.optima if found.is_in_reach]
        shapes = [merged(shape, max(self.tuning.few_burns, self.moves.task.count or len(shape))) for shape in shapes]
        valleys = best_first(self.moves.priced(shapes, RELAXATION, self.tuning.survey_price))
        if not valleys:
            return routes[:1]
        return routes_from(valleys[0].burns, self.relaxation) + routes[:1]

    def _routes_on_fuel(self) -> list[Candidate]:
        """A large transfer also has those round its best Lambert arc. On a path, the tables' optimum is of no use."""
        if not self.lambert_arcs:
            return routes_of(self.relaxation, self.survey)
        routes = routes_from(self.lambert_arcs[0], self.relaxation)
        return routes if self.moves.has_paths else best_first([*routes, *routes_of(self.relaxation, self.survey)])

    @cached
    def ideal(self) -> Candidate | None:
        """The best route, unless it cannot meet its requirements."""
        return self.routes[0] if self.routes and self.routes[0].is_correctable else None

    @cached
    def least_cost(self) -> float:
        """A cost that no count is expected to beat. Minus infinity if none is known."""
        ideal = self.ideal if self.is_on_fuel and self.relaxation.is_nearly_convex else None
        if ideal is None:
            return -math.inf
        fuel = ideal.estimate if ideal.inspection is None else ideal.cost
        return fuel * min(self.moves.task.weights or [1])

    @cached
    def enough(self) -> float:
        """The cost at which the search ends."""
        is_along_arcs = self.moves.has_paths and not self.moves.task.count
        return raised_by(self.tuning.near_bound_on_arcs if is_along_arcs else self.tuning.near_bound, self.least_cost)

    def is_enough(self, candidate: Candidate) -> bool:
        """Whether a candidate is near the least cost, or will have to do for lack of time.

        One that is far cheaper shows that the routes missed the best valley, so that their cost says nothing.
        """
        is_near = raised_by(-self.tuning.lost_route, self.least_cost) <= candidate.estimate <= self.enough
        return (is_near and candidate.is_correctable) or will_do_in_a_hurry(candidate)

    @cached
    def lambert_arcs(self) -> list[Burns]:
        """Two-burn seeds for a large transfer, and none for any other."""
        if not self.moves.task.may_lap:
            return []
        return lambert_seeds(self.moves.task, self.moves.boxes, self.tuning.lambert_seeds)

    @property
    def has_unseen_parts(self) -> bool:
        """Whether some cost or constraint reads the burns, and amounts neither to a rule nor to fuel."""
        return self._above is not self.moves and self.fuel != "squares"

    @cached
    def screens(self) -> Screens:
        """The screening of sets of firing points."""
        return Screens(self.moves, self.relaxation, self.survey, self.routes, self.fuel == "squares")

    @cached
    def fewest_with_freedom(self) -> int:
        """The fewest burns whose four variables each are as many as the conditions that they must meet."""
        linear = self.relaxation.point_tables.linearised(self.moves.task.reference.last, {})
        conditions = (int(linear.equal.sum()) - len(linear.unknowns)) // len(self.moves.task.members)
        return math.ceil(conditions / _VARIABLES_PER_BURN)

    def with_free_variables(self, seed: Burns) -> Burns:
        """A seed, with the best route's values for the free variables that it lacks."""
        known = self.routes[0].burns.free if self.routes else {}
        return replace(seed, free={**known, **seed.free})

    def allows(self, count: int) -> bool:
        """Whether so few burns are allowed, and could carry the delta-v."""
        if count < max(self.moves.fewest, 1):
            return False
        carried = count * sum(member.rules.largest for member in self.moves.task.members)
        return self.ideal is None or carried >= _CARRIED * self.ideal.burns.sizes.sum()

    def _moves_for(self, burns: int, count: int) -> Moves:
        return self._above if burns > count else self.moves

    def top(self, route: Candidate, count: int) -> list[Candidate]:
        """A route as burns, however many: the best of as few of its shapes as it takes to keep its cost."""
        found: list[Candidate] = []
        for number, shape in enumerate(self.shapes.of(route)):
            moves = self._moves_for(shape.greatest_count, count)
            key = route, number, moves
            if key not in self._tops:
                self._tops[key] = self._as_tabulated(route, shape, moves) or self._descended(route, shape, moves)
            found += self._tops[key]
            if any(map(self.is_enough, found)):
                break
        return best_first(found)[:1]

    def _descended(self, route: Candidate, shape: Burns, moves: Moves) -> list[Candidate]:
        """The descent from a shape. Moving burns can throw a path out of a narrow zone, so held ones may follow."""
        found = moves.descended([shape], RELAXATION)
        is_lost = least_estimate(found) > raised_by(self.tuning.lost_route, route.estimate)
        if is_lost and moves.has_paths and route.is_correctable and shape.greatest_count < self.tuning.long_train:
            found += moves.descended([shape], RELAXATION, held=True)
        return found

    def _as_tabulated(self, route: Candidate, shape: Burns, moves: Moves) -> list[Candidate]:
        """The shape with no descent, if the tables hold the whole task and it keeps the route's cost on them."""
        if not (self.is_on_fuel and self.relaxation.is_whole_on_tables and len(shape)) or moves.task.at_last_burn:
            return []
        burns = moves.fitted(shape)
        mean_weight = burns.weights @ burns.sizes / burns.sizes.sum()
        candidate = replace(route, task=moves.task, burns=burns, source=RELAXATION, inspection=None)
        candidate = replace(candidate, estimate=route.estimate * mean_weight)
        return [candidate.noted("gathering")] if candidate.estimate <= self.enough else []

    def with_a_burn_more(self, below: Candidate, count: int) -> list[Candidate]:
        """The descents from a candidate with a burn added at a peak of its primer, for members that have room."""
        key = below, min(count, below.burns.greatest_count + 1)
        if key not in self._raised:
            seeds = self.moves.raised(below, count, _PAYING_PRIMER if self.is_on_fuel else 0.0)
            self._raised[key] = self.moves.descended(seeds, "primer peak", enough=self.enough)
        return self._raised[key]

    def merged_down(self, route: Candidate, count: int) -> list[Candidate]:
        """A route's burns, merged a few at a time with a descent after each, until at most `count` are left."""
        found = self.top(route, count)
        while found and found[0].burns.greatest_count > count:
            above = found[0]
            present = above.burns.greatest_count
            fewer = max(count, present - 1 - int(_MERGED_AT_ONCE * present)) if above.is_correctable else count
            moves = self._moves_for(fewer, count)
            if (above, fewer, moves) not in self._merged:
                seed = self.shapes.in_place_of(above.burns, merged(above.burns, fewer))
                self._merged[above, fewer, moves] = moves.descended([seed], RELAXATION)
            found = self._merged[above, fewer, moves]
        return found
