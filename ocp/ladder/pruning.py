"""Take out the burns that a plan does not need."""

from collections.abc import Iterator

import numpy as np

from ocp.convex.candidate import Candidate, least_estimate, raised_by
from ocp.deadline import must_hurry
from ocp.evaluation.inspection import linearised
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.ladder.fitting import weighted
from ocp.ladder.reshaping import groups_from, merged, merged_at, merging_costs, pooled
from ocp.ladder.search import Search
from ocp.statement.task import Task
from ocp.tuning import Tuning

_FIRST_STRIDE = 0.25  # Of the burns beyond the few: how many are first merged away at once
_SLOW_STRETCHES = 5.0  # On paths through more, a descent takes over half a second.
_LEAST_SLOW_STRIDE = 0.15  # Of the burns: fewer are not worth a slow descent


def pruned(candidate: Candidate, search: Search, has_count: bool) -> Candidate:
    """A candidate without spare burns. With no count, also without those of a long train that save little."""
    is_a_train = candidate.burns.greatest_count > search.tuning.most_climbed
    # On long paths dozens of burns can be spare, and shortening the train drops them faster than one by one.
    has_dozens_to_spare = candidate.task.has_long_paths and is_a_train and not has_count
    if not has_dozens_to_spare and not _is_slow(candidate, search):
        candidate = _without_spare_burns(candidate, search)
    if not has_count:
        candidate = _with_shorter_trains(candidate, search)
    return candidate


def _is_slow(candidate: Candidate, search: Search) -> bool:
    """Whether a descent takes too long for burns to be tried one by one."""
    count = candidate.burns.greatest_count
    return count > search.tuning.long_train or (
        candidate.task.stretches > _SLOW_STRETCHES and count > search.tuning.most_climbed
    )


def _descended(seed: Burns, above: Candidate, search: Search, allowed: float) -> Candidate | None:
    """The descent from a seed with fewer burns, if it costs no more than is `allowed`."""
    found = search.moves.descended([search.shapes.in_place_of(above.burns, seed)], above.source, to_beat=allowed)
    if found and len(found[0].burns) < len(above.burns) and least_estimate(found) <= allowed:
        return found[0]
    return None


def _without_spare_burns(candidate: Candidate, search: Search) -> Candidate:
    """Merge the neighbours that cost least to merge, for as long as the cost stays the same."""
    tuning = search.tuning
    allowed = raised_by(tuning.same_cost, candidate.estimate)
    while len(candidate.burns) > max(search.moves.fewest, 1) and not must_hurry():
        burns = candidate.burns
        costs = merging_costs(burns)
        first = int(costs.argmin())
        own = burns.owners == burns.owners[first]
        angle = min(1.0, burns.end - candidate.task.reference.first)
        in_a_train = max(1.0, own.sum() / tuning.few_burns) ** 2  # There every burn is small, and near the next.
        if costs[first] * in_a_train > tuning.small_burn * burns.sizes[own].sum() * angle:
            break
        fewer = _descended(merged_at(burns, first), candidate, search, allowed)
        if fewer is None:
            break
        candidate = fewer
    return candidate


def _with_shorter_trains(candidate: Candidate, search: Search) -> Candidate:
    """Merge away burns beyond the few, several at a time, while they save less than a burn is worth."""
    tuning = search.tuning
    task = candidate.task
    share_of_a_member = 1 if task.worst else 1 / len(task.members)
    ceiling = raised_by(tuning.most_given_up, candidate.estimate)
    stride = max(1, round(_FIRST_STRIDE * (candidate.burns.greatest_count - tuning.few_burns)))
    while stride and not must_hurry():
        if _is_slow(candidate, search):
            stride = min(stride, round(_FIRST_STRIDE * candidate.burns.greatest_count))
            if stride < _LEAST_SLOW_STRIDE * candidate.burns.greatest_count:
                break
        count = max(candidate.burns.greatest_count - stride, tuning.few_burns)
        if count >= candidate.burns.greatest_count or not search.allows(count):
            break
        seed = merged(candidate.burns, count)
        worth = tuning.worth_a_burn * share_of_a_member * (len(candidate.burns) - len(seed))
        fewer = _descended(seed, candidate, search, min(raised_by(worth, candidate.estimate), ceiling))
        if fewer is None:
            stride //= 2
        else:
            candidate = fewer
    return candidate


def tidied(task: Task, burns: Burns, tuning: Tuning) -> Burns:
    """The burns without empty ones, and with those at one moment as one, as far as nothing needs them."""
    task = task.keeping(lambda _, part: part.imposed)
    for tidier in _tidier(task, burns, tuning):
        if _serves_as_well(task, weighted(task, tidier), burns, tuning):
            return tidied(task, weighted(task, tidier), tuning)
    return burns


def _tidier(task: Task, burns: Burns, tuning: Tuning) -> Iterator[Burns]:
    """Ways to have fewer burns at next to no change: all at once, and then one at a time."""
    is_empty = burns.sizes <= tuning.empty_burn * burns.greatest_total
    if task.at_last_burn:
        is_empty[-1:] = False  # It sets when the target holds.
    angle = min(1.0, burns.end - task.reference.first)
    is_with_next = (np.diff(burns.anomalies) < tuning.same_moment_rad * angle) & (np.diff(burns.owners) == 0)
    if is_empty.any():
        yield burns.take(~is_empty)
    if is_with_next.any():
        yield pooled(burns, groups_from(is_with_next)).ended_for(task)
    if 1 < is_with_next.sum() <= tuning.few_burns:
        yield from (merged_at(burns, first).ended_for(task) for first in np.flatnonzero(is_with_next).tolist())


def _serves_as_well(task: Task, fewer: Burns, burns: Burns, tuning: Tuning) -> bool:
    """Whether fewer burns cost no more, and are so nearly as feasible that a correction will do."""
    try:
        after = linearised(task, fewer)
    except TooFewBurns:
        return False
    before = linearised(task, burns)
    if before is None or after is None:
        return False
    is_as_near = after.linear.shortfall <= before.linear.shortfall + tuning.tie
    return is_as_near and after.cost <= raised_by(tuning.same_cost, before.cost)
