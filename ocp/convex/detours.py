"""Other starts for requirements that are not convex.

The tangent plane of an obstacle decides on which side the deputy passes it. So a detour takes the planes afresh,
with the deputy moved clear to one of six sides. A curved requirement at single moments, such as a target on a sphere,
has no such planes; there a detour gives the deputy a push along one of the six directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.evaluation.family import Family, Nodes
from ocp.evaluation.inspection import linearised
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.planes import Planes, Tangents
from ocp.evaluation.rows import unmet_by
from ocp.evaluation.scan import Scan
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, lengths
from ocp.flights.model import ModelFlight

_SIDES = np.array([[1, 0, 0], [-1, 0, 0], [0, 0, 1], [0, 0, -1], [0, 1, 0], [0, -1, 0]], dtype=float)  # In RTN
_DISTANCES = 2.0 ** np.arange(-12, 6)  # To move by, in sizes of the motion
_LEAST_SIZE_M = 1e-3
_MOST_SIZE_M = 1e7
_TOUCHING = 0.01  # Of a margin's range: a pass this near could be made on another side.
_WELL_CLEAR = 0.3  # Of the distance from the chief. A pass that is turned must start this clear of its old side.
_ENCOUNTER_RAD = 1.0  # Nodes further apart belong to different passes.
_ROUNDING = 1e-9
_BROKEN = 1e-3  # Share by which a row at a single moment must fall short to be worth a push
_LEAST_PUSH_M = 1e-3  # The motion that the smallest push gives
_PUSH_GROWTH = 4.0
_MOST_PUSH_TRIALS = 14


@dataclass(frozen=True, eq=False)
class _Contacts:
    """Nodes where a family's paths meet an obstacle: the margins' inputs and ranges, and the pass of each."""

    family: Family
    nodes: Nodes
    inputs: Array
    ranges: Array
    passes: Array


def _contacts(scan: Scan, by_pass: bool) -> _Contacts | None:
    """Where the margins are broken, with one pass for each path; or, `by_pass`, where they are touched too."""
    family = scan.family
    nodes = scan.low_points(np.zeros(scan.least.shape))
    inputs = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies)
    ranges = scan.ranges[nodes.paths, nodes.components]
    margins = family.values(inputs)[np.arange(len(nodes)), nodes.components]
    met = np.flatnonzero(margins < (_TOUCHING * ranges if by_pass else 0))
    if not len(met):
        return None
    met = met[np.lexsort((nodes.anomalies[met], nodes.paths[met]))]
    nodes = nodes.take(met)
    begins_a_pass = np.diff(nodes.paths) > 0
    if by_pass:
        begins_a_pass |= np.diff(nodes.anomalies) > _ENCOUNTER_RAD
    return _Contacts(family, nodes, inputs[met], ranges[met], np.append(0, np.cumsum(begins_a_pass)))


def _planes_beside(scan: Scan, turning: np.random.Generator | None) -> list[Planes] | None:
    """For each side, planes that are taken with the deputy moved clear to that side. None if there is no obstacle.

    With `turning`, each pass has its own sides, turned at random.
    """
    contacts = _contacts(scan, by_pass=turning is not None)
    if contacts is None:
        return None
    family = contacts.family
    nodes = contacts.nodes
    rows = np.arange(len(nodes))
    sides = np.tile(_SIDES, (contacts.passes[-1] + 1, 1, 1))
    if turning is not None:
        sides = sides @ np.linalg.qr(turning.normal(size=(len(sides), 3, 3))).Q

    # The margins with the deputy moved, by node, side and distance
    here = Tangents.at(family, nodes.components, contacts.inputs)
    steepness = lengths(here.slopes[:, :3])
    distances_m = lengths(contacts.inputs[:, :3])
    size_m = max(distances_m.max(), np.median(contacts.ranges / np.maximum(steepness, 1e-300)), _LEAST_SIZE_M)
    offsets = min(size_m, _MOST_SIZE_M) * _DISTANCES[:, None] * sides[contacts.passes, :, None]
    moved = np.tile(contacts.inputs[:, None, None], (1, len(_SIDES), len(_DISTANCES), 1))
    moved[..., :3] += offsets
    margins = family.values(moved.reshape(-1, moved.shape[-1])).reshape(*moved.shape[:3], -1)
    margins = margins[rows, :, :, nodes.components]

    on_planes = here.values(contacts.inputs)[:, None, None] + np.einsum("ni,nsdi->nsd", here.slopes[:, :3], offsets)
    if (margins <= on_planes + _ROUNDING * (np.abs(on_planes) + contacts.ranges[:, None, None])).all():
        return None  # A concave margin has only one side.

    wanted = np.zeros(len(nodes)) if turning is None else _WELL_CLEAR * steepness * distances_m
    first_clear = (margins >= wanted[:, None, None]).argmax(axis=2)
    whole_pass_clear = np.zeros(sides.shape[:2], dtype=int)
    np.maximum.at(whole_pass_clear, contacts.passes, first_clear)
    chosen = np.minimum(whole_pass_clear[contacts.passes] + 1, len(_DISTANCES) - 1)
    return [
        Planes(nodes, Tangents.at(family, nodes.components, moved[rows, side, chosen[:, side]]))
        for side in range(len(_SIDES))
    ]


def path_detours(linear: Linearisation, turning: np.random.Generator | None = None) -> Iterator[Linearisation]:
    """Linearisations of the same burns that lean to each side, if they run into an obstacle."""
    beside = {}
    for key, scan in linear.values.scans.items():
        planes = _planes_beside(scan, turning)
        if planes is not None:
            beside[key] = planes
    if not beside:
        return
    for side in range(len(_SIDES)):
        leaning = {key: planes[side] for key, planes in beside.items()}
        yield Linearisation(linear.values, linear.planes | leaning, fixed=True)


def _broken_curved_parts(linear: Linearisation) -> list[int]:
    """The requirements at single moments that are not met, and may have several branches."""
    is_broken = unmet_by(linear.rows.values, linear.equal) > _BROKEN * linear.speed
    broken = np.unique(linear.sources[: linear.first_plane][is_broken[: linear.first_plane]])
    curved = []
    for index in broken.tolist():
        values = linear.values.parts[index]
        if not (values.part.convex or values.trace.is_affine or values.trace.variables):
            curved.append(index)
    return curved


def _pushed(linear: Linearisation, direction: Array, curved: list[int]) -> Burns:
    """The burns with a push at the start, about as large as it takes to change the curved parts by what they lack."""
    boxes = linear.boxes
    owners = np.unique([linear.values.parts[index].member for index in curved])
    earliest = boxes.low[np.minimum(boxes.owners.searchsorted(owners), len(boxes) - 1)]

    def with_push(size: float) -> Burns:
        return linear.burns.joined(owners, earliest, np.tile(size * direction, (len(owners), 1)))

    def rows_of(values: Values) -> Array:
        return np.concatenate([values.parts[index].rows for index in curved])

    if linear.burns.greatest_total:
        return with_push(linear.burns.greatest_total / 2)
    before = rows_of(linear.values)
    size = _LEAST_PUSH_M * linear.task.reference.mean_motion
    for _ in range(_MOST_PUSH_TRIALS):
        size *= _PUSH_GROWTH
        change = rows_of(Values(ModelFlight(linear.task, with_push(size)))) - before
        if not np.abs(change).max() < np.abs(before).max():
            break
    return with_push(size / 2)


def detours(linear: Linearisation) -> Iterator[Linearisation]:
    """The `path_detours`, and the burns pushed each way if they break a curved requirement at single moments."""
    yield from path_detours(linear)
    curved = _broken_curved_parts(linear)
    if not curved or not len(linear.boxes):
        return
    for direction in _SIDES:
        flown = linearised(linear.task, _pushed(linear, direction, curved))
        if flown is not None:
            yield flown.linear
