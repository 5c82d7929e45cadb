"""Change how many burns there are: gather the impulses of a grid into burns, merge neighbours, or cut burns up."""

import math
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.convex.any_count import NEGLIGIBLE
from ocp.convex.primer import Primer
from ocp.convex.step_variables import expand_ranges
from ocp.evaluation.pins import without_free
from ocp.flights.burns import ALONG_TRACK, Burns, lengths
from ocp.flights.grid import Boxes, Clock
from ocp.statement.reference import Reference
from ocp.statement.task import Task

_LEAST_WEIGHT = 1e-9  # Share. It gives an empty burn a place in the order.
_SHORT_WINDOW = 0.4  # The gathering distance is in radians, or in this share of a shorter window.
_LONGEST_GROUP = 1.5  # In gathering distances. Thrust along an arc needs several burns.
_REMAINDER = 0.02  # Of the size limit. The other burns of a group take up what is left over, if it is less.
_MOST_PIECES = 1000
_BINDING = 1e-5  # A row with a smaller multiplier has room to spare.
_MOST_BINDING = 100  # Rows for each member. As many burns may be needed, and finding them takes the cube of that.
_DEPENDENT = 1e-6  # The ratio of the least singular value to the greatest, for columns that are not independent
_NEARLY_DEPENDENT = 0.02
_FAR_RAD = 1.0  # Burns so far apart do different jobs.


def pooled(burns: Burns, groups: Array, pieces: Array | None = None) -> Burns:
    """Each run of burns with one group number as so many `pieces` of equal size, by default one.

    Lay the sizes end to end, and cut each group's stretch evenly. A piece takes its share of each burn that it
    overlaps, and fires at their mean anomaly.
    """
    if not len(burns):
        return burns
    if pieces is None:
        pieces = np.ones(groups[-1] + 1, dtype=int)
    sizes = burns.sizes + _LEAST_WEIGHT * (burns.greatest_total or 1.0)
    burn_ends = np.cumsum(sizes)
    burn_begins = burn_ends - sizes
    first_burns = groups.searchsorted(np.arange(len(pieces) + 1))

    group = np.repeat(np.arange(len(pieces)), pieces)
    place_in_group = np.arange(len(group)) - (np.cumsum(pieces) - pieces)[group]
    widths = (np.bincount(groups, sizes) / pieces)[group]
    begins = burn_begins[first_burns[group]] + place_in_group * widths
    firsts = np.maximum(burn_ends.searchsorted(begins), first_burns[group])
    stops = np.minimum(burn_begins.searchsorted(begins + widths) + 1, first_burns[group + 1])
    piece, burn = expand_ranges(stops, stops - firsts)
    overlaps = np.minimum(burn_ends[burn], (begins + widths)[piece]) - np.maximum(burn_begins[burn], begins[piece])
    overlaps = np.maximum(overlaps, 0)

    earliest = burns.anomalies[first_burns[group]]
    latest = burns.anomalies[first_burns[group + 1] - 1]
    anomalies = np.bincount(piece, overlaps * burns.anomalies[burn]) / np.bincount(piece, overlaps)
    anomalies = anomalies.clip(earliest, latest)
    impulses = np.zeros((len(group), 3))
    np.add.at(impulses, piece, (overlaps / sizes[burn])[:, None] * burns.impulses[burn])
    return Burns.of(burns.owners[first_burns[group]], anomalies, impulses, burns.end, burns.free)


def groups_from(is_linked: Array) -> Array:
    """A group number for each burn, from whether each is linked to the next."""
    return np.concatenate(([0], np.cumsum(~is_linked)))


def _are_alike(boxes: Boxes, burns: Burns) -> Array:
    """Whether each burn and the next lie in one box and push the same way."""
    box = boxes.nearest(burns.owners, burns.anomalies)
    return (box[1:] == box[:-1]) & ((burns.impulses[1:] * burns.impulses[:-1]).sum(axis=1) >= 0)


def _within_the_size_limit(task: Task, burns: Burns, groups: Array) -> Burns:
    """Each group as the fewest burns of at most the largest size."""
    limits = np.array([math.inf if member.rules.fixed else member.rules.largest for member in task.members])
    pieces = np.ceil(np.bincount(groups, burns.sizes / limits[burns.owners]) - _REMAINDER)
    return pooled(burns, groups, pieces.clip(1, _MOST_PIECES).astype(int))


def _distance_in(task: Task, burns: Burns, near_rad: float) -> float:
    return near_rad * min(1.0, _SHORT_WINDOW * (burns.end - task.reference.first))


def gathered(task: Task, boxes: Boxes, burns: Burns, near_rad: float) -> Burns:
    """The impulses of a grid as burns: those within `near_rad` of each other on the `Clock` become one."""
    if not len(burns):
        return burns
    near = _distance_in(task, burns, near_rad)
    clock = Clock(task.reference).of(burns.anomalies).tolist()
    is_linked = _are_alike(boxes, burns)
    group_begin = clock[0]
    for index, (earlier, later) in enumerate(zip(clock, clock[1:])):
        if later - earlier >= near or later - group_begin >= _LONGEST_GROUP * near:
            is_linked[index] = False
        if not is_linked[index]:
            group_begin = later
    return _within_the_size_limit(task, burns, groups_from(is_linked))


def thinned(task: Task, burns: Burns, count: int) -> Burns:
    """A long train as about `count` burns for each member, which fire where the impulses do.

    Lay a member's sizes end to end, and cut them into `count` equal shares. Each share goes to the impulse at its
    middle. The first and the last impulse stay, since they often settle the start and the target.
    """
    sizes = burns.sizes.copy()
    is_kept = np.ones(len(burns), dtype=bool)
    for member in np.flatnonzero(np.bincount(burns.owners) > count):
        own = np.flatnonzero(burns.owners == member)
        ends = sizes[own].cumsum()
        share = ends[-1] / count
        shares = np.bincount(ends.searchsorted(share * (np.arange(count) + 0.5)), minlength=len(own))
        sizes[own] = share * shares
        is_kept[own[1:-1]] = shares[1:-1] > 0
    fewer = replace(burns, impulses=burns.impulses * (sizes / burns.sizes)[:, None]).take(is_kept)
    return _within_the_size_limit(task, fewer, np.arange(len(fewer)))


def with_the_drift_of(more: Burns, fewer: Burns, reference: Reference) -> Burns:
    """Fewer burns that leave a deputy where more would, along its track.

    Each along-track impulse is shared between the burns before and after it, as a weight is between two supports.
    """
    impulses = fewer.impulses.copy()
    for member in np.unique(fewer.owners):
        own = np.flatnonzero(fewer.owners == member)
        given = more.take(more.owners == member)
        places = np.interp(reference.time(given.anomalies), reference.time(fewer.anomalies[own]), np.arange(len(own)))
        before = places.astype(int)
        to_the_next = (places - before) * given.impulses[:, ALONG_TRACK]
        shares = np.bincount(before, given.impulses[:, ALONG_TRACK] - to_the_next, len(own) + 1)
        impulses[own, ALONG_TRACK] = (shares + np.bincount(before + 1, to_the_next, len(own) + 1))[:-1]
    return replace(fewer, impulses=impulses)


def _binding(primer: Primer) -> Array:
    return primer.linear.equal | (primer.outcome.multipliers > _BINDING)


def _effects(burns: Burns, primer: Primer) -> Array:
    """A column for each burn: what a unit of its size does to the binding rows, beyond what free variables can do."""
    linear = primer.linear
    changes = linear.values.flight.model.influence(burns.owners, burns.anomalies) @ burns.impulses[..., None]
    rows = linear.rows.take(_binding(primer))
    effects = rows.effects(burns.owners, burns.anomalies, changes)[..., 0] / burns.sizes
    return without_free(linear.by_unknowns(rows)) @ effects


def may_be_dependent(burns: Burns, primer: Primer) -> bool:
    """Whether gathered burns may have the same effects as fewer. Gathering blurs a dependence, so the test is loose."""
    if burns.greatest_count <= 2 or _binding(primer).sum() > _MOST_BINDING * len(primer.linear.task.members):
        return False
    if primer.linear.task.by_components or not burns.sizes.all():
        return True
    strengths = np.linalg.svd(_effects(burns, primer), compute_uv=False)
    return len(strengths) < len(burns) or strengths[-1] < _NEARLY_DEPENDENT * strengths[0]


def independent(burns: Burns, primer: Primer) -> Burns:
    """As few of the impulses as have the same effect on the binding rows, for no more fuel (Caratheodory).

    If the effects of some impulses are dependent, their sizes can move along the dependence until one vanishes.
    """
    by_components = primer.linear.task.by_components
    if by_components:  # Fuel is linear only in the size of each component.
        components = (burns.impulses[:, None] * np.eye(3)).reshape(-1, 3)
        burns = Burns.of(burns.owners.repeat(3), burns.anomalies.repeat(3), components, burns.end, burns.free)
        burns = burns.take(burns.sizes > NEGLIGIBLE * burns.greatest_total)

    effects = _effects(burns, primer)
    sizes = burns.sizes.copy()
    for member in np.unique(burns.owners):
        own = burns.owners == member
        own_rows = effects[:, own].any(axis=1)
        sizes[own] = _fewest_sizes(effects[own_rows][:, own], sizes[own])

    fewer = replace(burns, impulses=burns.impulses * (sizes / burns.sizes)[:, None])
    fewer = fewer.take(sizes > NEGLIGIBLE * burns.greatest_total)
    return pooled(fewer, np.unique(fewer.keys, return_inverse=True)[1]) if by_components else fewer


def _fewest_sizes(effects: Array, sizes: Array) -> Array:
    """Sizes with the same `effects @ sizes` and no greater sum, which are zero but on independent columns."""
    while np.count_nonzero(sizes) > 1:
        used = np.flatnonzero(sizes)
        smallest = used[np.argsort(sizes[used])[: len(effects) + 1]]
        _, strengths, directions = np.linalg.svd(effects[:, smallest])
        if len(strengths) == len(smallest) and strengths[-1] > _DEPENDENT * strengths[0]:
            break
        dependence = directions[-1] if directions[-1].sum() >= 0 else -directions[-1]
        room = np.divide(sizes[smallest], dependence, out=np.full(len(smallest), np.inf), where=dependence > 0)
        sizes[smallest] = np.maximum(sizes[smallest] - room.min() * dependence, 0)
        sizes[smallest[room.argmin()]] = 0
    return sizes


def merging_costs(burns: Burns) -> Array:
    """For each burn and the next: the delta-v that merging them moves or cancels, times how far, up to a radian."""
    sizes = burns.sizes
    cancelled = sizes[:-1] + sizes[1:] - lengths(burns.impulses[:-1] + burns.impulses[1:])
    costs = (np.minimum(sizes[:-1], sizes[1:]) + cancelled) * np.minimum(np.diff(burns.anomalies), _FAR_RAD)
    return np.where(np.diff(burns.owners) == 0, costs, np.inf)


def merged_at(burns: Burns, first: int) -> Burns:
    """The burns with one and the next as one: their sum, or the larger alone if they are far apart."""
    pair = slice(first, first + 2)
    earlier, later = burns.anomalies[pair]
    sizes = burns.sizes[pair]
    anomalies = burns.anomalies.copy()
    impulses = burns.impulses.copy()
    if later - earlier < _FAR_RAD:
        share_of_later = sizes[1] / sizes.sum() if sizes.any() else 0.0
        anomalies[first] = min(earlier + share_of_later * (later - earlier), later)
        impulses[first] = impulses[pair].sum(axis=0)
    elif sizes[1] > sizes[0]:
        anomalies[first] = later
        impulses[first] = impulses[first + 1]
    return replace(burns, anomalies=anomalies, impulses=impulses).take(np.arange(len(burns)) != first + 1)


def merged(burns: Burns, count: int) -> Burns:
    """Merge the neighbours that cost least to merge, until no member has more than `count` burns."""
    while burns.greatest_count > count:
        has_too_many = (np.bincount(burns.owners) > count)[burns.owners[1:]]
        burns = merged_at(burns, int(np.where(has_too_many, merging_costs(burns), np.inf).argmin()))
    return burns


def cut_up(burns: Burns, count: int) -> Burns:
    """Cut each member's largest burns into equal pieces, until it has `count`."""
    pieces = np.ones(len(burns), dtype=int)
    for member in np.unique(burns.owners):
        own = burns.owners == member
        for _ in range(count - own.sum()):
            pieces[np.where(own, burns.sizes / pieces, -1).argmax()] += 1
    return pooled(burns, np.arange(len(burns)), pieces)
