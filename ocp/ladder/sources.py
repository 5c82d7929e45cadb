"""The seed sources, which all problems share. Each is a function from a rung to further candidates for it.

To add one, write such a function and list it in `SOURCES`. They are asked in that order, and none is asked once a
candidate is near enough to a lower bound, so put a source first to see what it does.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ocp import history, limits
from ocp.convex.candidate import Candidate, best_first, least_estimate, raised_by
from ocp.convex.station_keeping import station_keeping
from ocp.convex.thrust import under_continuous_thrust
from ocp.flights.burns import Burns
from ocp.ladder.reshaping import groups_from, pooled
from ocp.ladder.search import Search
from ocp.proof.prover import Effort, Prover
from ocp.statement.task import Task

_RAISED_FROM = 2  # The best candidates of the rung below that get a further burn
_ALONG_AN_ARC = 0.03  # Share. Many burns that come this near the least cost will not be beaten by few.
_CLEARLY = 2.0  # Times what a burn is worth: what a further one must save
_NEARER = 0.9  # Of a shortfall: what a further burn must bring it down to
_IDLE_THRUST = 1e-3  # Of the greatest impulse of continuous thrust
_FIRING_IN_GAPS = 0.9  # The length of the pieces that continuous thrust is cut into


class Proving(NamedTuple):
    """The searches of branch and bound, and how much each may do."""

    prover: Prover
    effort: Effort


@dataclass
class Rung:
    """The search for one count: at most `count` burns for each member.

    `found` holds the candidates so far, and `below` gives all those of a smaller count. `proving` is given where
    branch and bound covers the whole task.
    """

    search: Search
    count: int
    below: Callable[[int], list[Candidate]]
    proving: Proving | None = None
    guesses: Sequence[Burns] = ()
    found: list[Candidate] = field(default_factory=list)
    proved_enough: float = -math.inf  # A cost that branch and bound has shown to be near the least for this count

    @property
    def task(self) -> Task:
        """What the burns must meet."""
        return self.search.moves.task

    @property
    def is_done(self) -> bool:
        """Whether some candidate ends the search."""
        return any(map(self.is_enough, self.found))

    def is_enough(self, candidate: Candidate) -> bool:
        """Whether a candidate is near the least cost for any count, or for this one."""
        is_proved = candidate.is_correctable and candidate.estimate <= self.proved_enough
        return is_proved or self.search.is_enough(candidate)

    def descended(self, seeds: Iterable[Burns], source: str, every_side: bool = False) -> list[Candidate]:
        """The local optima that some seeds lead to, unless they lag behind what has been found."""
        to_beat = least_estimate(self.found)
        moves = self.search.moves
        return moves.descended(seeds, source, every_side=every_side, enough=self.search.enough, to_beat=to_beat)


def from_guesses(rung: Rung) -> list[Candidate]:
    """The user's guess, and the burns that were found on an earlier model."""
    search = rung.search
    seeds = [search.with_free_variables(search.screens.with_impulses(guess)) for guess in rung.guesses]
    return rung.descended(seeds, "guess")


def from_lambert_arcs(rung: Rung) -> list[Candidate]:
    """For a large transfer, the cheapest two-burn arcs between the deputy's orbit and its target's."""
    if rung.count < 2:
        return []
    return rung.descended(rung.search.lambert_arcs, "Lambert arc")


def from_any_count_optimum(rung: Rung) -> list[Candidate]:
    """Each route, gathered into burns and merged down to the count."""
    found: list[Candidate] = []
    for route in rung.search.routes:
        found += rung.search.merged_down(route, rung.count)
        if any(map(rung.search.is_enough, found)):
            break
    return found


def from_station_keeping(rung: Rung) -> list[Candidate]:
    """For a count on long paths: burns at even times that cancel the drift.

    Merging leaves uneven gaps, and in the longest of them the deputy drifts out of its zone.
    """
    has_count = rung.count < limits.BURNS
    if not (rung.task.has_long_paths and has_count):
        return []
    seed = rung.search.with_free_variables(station_keeping(rung.task, rung.count))
    return rung.descended([seed], "station keeping")


def from_continuous_thrust(rung: Rung) -> list[Candidate]:
    """Where a thruster binds: the optimum of continuous thrust, cut into firings.

    A grid of whole burns lets those at an end of an interval fire outside it, so it asks too little of a weak thruster.
    """
    search = rung.search
    optimum = None if search.relaxation is search.unlimited else under_continuous_thrust(search.unlimited)
    if optimum is None or not len(optimum.burns):
        return []
    task = rung.task
    impulses = optimum.burns.take(optimum.burns.sizes > _IDLE_THRUST * optimum.burns.sizes.max())
    times = task.reference.time(impulses.anomalies)
    gaps = np.array([member.rules.gap or 1.0 for member in task.members])[impulses.owners]
    is_one_arc = (np.diff(impulses.owners) == 0) & (np.diff(times) <= gaps[1:] / 2)
    arcs = groups_from(is_one_arc)
    firings = (times - times[arcs.searchsorted(arcs)]) // (_FIRING_IN_GAPS * gaps)
    seed = pooled(impulses, groups_from(is_one_arc & (np.diff(firings) == 0)))
    return rung.descended([seed] if seed.greatest_count <= rung.count else [], "continuous thrust")


def from_branch_and_bound(rung: Rung) -> list[Candidate]:
    """The best firing points on the tables. If the search proves them the best, no other source is asked."""
    tuning = rung.search.tuning
    weights = rung.task.weights
    has_few_burns = rung.count == len(weights) if weights else rung.count <= tuning.most_proved
    if rung.proving is None or not has_few_burns:
        return []
    prover, effort = rung.proving
    proof = prover.search(rung.count)
    to_beat = least_estimate(rung.found)
    proof.run(to_beat, effort.allows)
    history.note("proof", "branch and bound", rung.count, proof.bound, None)
    if proof.is_closed and not proof.is_out_of_reach:
        rung.proved_enough = raised_by(prover.gap + tuning.cost_error, proof.bound)
    if proof.burns is None or raised_by(tuning.same_cost, proof.cost) >= to_beat:
        return []
    seed = rung.search.with_free_variables(proof.burns)
    return rung.search.moves.descended([seed], "branch and bound")


def from_screening(rung: Rung) -> list[Candidate]:
    """The best sets of firing points on the tables. With many burns, only where their order or their number matters."""
    search = rung.search
    wants_every_burn = len(set(rung.task.weights or ())) > 1 or search.fuel == "squares"
    if rung.count > search.tuning.most_screened and not wants_every_burn:
        return []
    return rung.descended(search.screens.best_sets(rung.count), "screening")


def from_fewer_burns(rung: Rung) -> list[Candidate]:
    """The candidates of a smaller count, as they are and with a burn more. So one more burn never costs more."""
    search = rung.search
    tuning = search.tuning
    if rung.count > tuning.most_climbed and any(_follows_an_arc(candidate, search) for candidate in rung.found):
        return []
    fewer = rung.count - 1 if rung.count <= tuning.most_climbed else max(tuning.most_screened, search.moves.fewest)
    if not search.fewest_with_freedom <= fewer < rung.count or not search.allows(fewer):
        return []
    below = rung.below(fewer)
    if any(map(rung.is_enough, below)):
        return below
    found = list(below)
    for candidate in below[:_RAISED_FROM]:
        found += search.with_a_burn_more(candidate, rung.count)
    return found


def _follows_an_arc(candidate: Candidate, search: Search) -> bool:
    is_a_train = candidate.burns.greatest_count > search.tuning.most_climbed
    return is_a_train and candidate.estimate < raised_by(_ALONG_AN_ARC, search.least_cost)


def from_even_spread(rung: Rung) -> list[Candidate]:
    """Burns at even times, passing on each side of any obstacle."""
    if rung.count > rung.search.tuning.most_climbed and not rung.task.count:
        return []
    return rung.descended([rung.search.screens.evenly_spread(rung.count)], "even spread", every_side=True)


def from_scatter(rung: Rung) -> list[Candidate]:
    """Burns at random times, where some part reads the burns in a way that the tables cannot see."""
    search = rung.search
    if not search.has_unseen_parts or rung.count != rung.task.count or rung.count > search.tuning.most_screened:
        return []
    return rung.descended(search.screens.scattered(rung.count), "scatter")


def from_spare_room(rung: Rung) -> list[Candidate]:
    """The best candidate so far, with burns added at the primer's peaks for as long as they are allowed and pay."""
    search = rung.search
    found = best_first(rung.found)[:1]
    while found and not search.is_enough(found[0]):
        higher = search.with_a_burn_more(found[0], rung.count)
        if not higher or not _is_clearly_better(higher[0], found[0], search):
            break
        found = higher[:1]
    return found


def _is_clearly_better(higher: Candidate, lower: Candidate, search: Search) -> bool:
    if lower.is_correctable:
        return least_estimate([higher]) < raised_by(-_CLEARLY * search.tuning.worth_a_burn, lower.estimate)
    return higher.is_correctable or higher.shortfall < _NEARER * lower.shortfall


SOURCES: tuple[Callable[[Rung], list[Candidate]], ...] = (
    from_guesses,
    from_lambert_arcs,
    from_any_count_optimum,
    from_station_keeping,
    from_continuous_thrust,
    from_branch_and_bound,
    from_screening,
    from_fewer_burns,
    from_even_spread,
    from_scatter,
    from_spare_room,
)
