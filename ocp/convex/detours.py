"""Other ways to start on requirements that are not convex: from each side of an obstacle."""

from collections.abc import Iterator

import numpy as np

from models.formula import Array
from ocp.evaluation.linearisation import Linearisation, roughly
from ocp.evaluation.planes import Planes, Tangents
from ocp.evaluation.rows import unmet_by
from ocp.evaluation.scan import Scan
from ocp.evaluation.values import Values
from ocp.flights.burns import lengths
from ocp.flights.model import ModelFlight

_TOUCHING, _ENCOUNTER_RAD = 0.01, 1.0
_SIDES = np.vstack((np.eye(3), -np.eye(3)))[[0, 3, 2, 5, 1, 4]]
_DISTANCES = 2.0 ** np.arange(-12, 6)  # Of the greatest separation


def _planes_beside(scan: Scan, shuffle: np.random.Generator | None) -> list[Planes] | None:
    """For each side, planes taken with the deputy moved clear to that side. None if the margins there are concave.

    With `shuffle`, margins count that are only touched, and each encounter has its own order of sides.
    """
    family, nodes = scan.family, scan.low_points(0 * scan.least)
    inputs, rows = family.inputs(nodes.paths, nodes.cuts, nodes.anomalies), np.arange(len(nodes))
    ranges = scan.ranges[nodes.paths, nodes.components]
    broken = family.values(inputs)[rows, nodes.components] < _TOUCHING * ranges * (shuffle is not None)
    if not broken.any():
        return None
    order = np.flatnonzero(broken)[np.lexsort((nodes.anomalies[broken], nodes.paths[broken]))]
    nodes, inputs, ranges, rows = nodes.take(order), inputs[order], ranges[order], rows[: len(order)]
    apart = (np.diff(nodes.paths) > 0) | ((np.diff(nodes.anomalies) > _ENCOUNTER_RAD) & (shuffle is not None))
    encounters, here = np.append(0, np.cumsum(apart)), Tangents.at(family, nodes.components, inputs)
    sides = np.tile(_SIDES, (encounters[-1] + 1, 1, 1))
    if shuffle is not None:
        sides = sides @ np.linalg.qr(shuffle.normal(size=(len(sides), 3, 3)))[0]
    size = max(lengths(inputs[:, :3]).max(), np.median(ranges / (lengths(here.slopes[:, :3]) + 1e-300)), 1e-3)
    steps = min(size, 1e7) * _DISTANCES[:, None] * sides[encounters, :, None]
    moved = np.tile(inputs[:, None, None], (1, *steps.shape[1:3], 1))
    moved[..., :3] += steps
    margins = family.values(moved.reshape(-1, inputs.shape[1])).reshape(*moved.shape[:3], -1)
    margins = margins[rows, :, :, nodes.components]
    flat = here.values(inputs)[:, None, None] + np.einsum("ni,nsdi->nsd", here.slopes[:, :3], steps)
    if (margins <= flat + 1e-9 * (np.abs(flat) + ranges[:, None, None])).all():
        return None
    needed = np.zeros(sides.shape[:2], dtype=int)
    well_clear = 0.3 * lengths(here.slopes[:, :3]) * lengths(inputs[:, :3]) * (shuffle is not None)
    clear = margins >= well_clear[:, None, None]
    np.maximum.at(needed, encounters, clear.argmax(axis=2))
    reach = np.minimum(needed[encounters] + 1, len(_DISTANCES) - 1)
    return [
        Planes(nodes, Tangents.at(family, nodes.components, moved[rows, side, reach[:, side]]))
        for side in range(len(_SIDES))
    ]


def _is_curved(linear: Linearisation, index: int) -> bool:
    """Whether a requirement at single moments may have several branches."""
    slopes = linear.slopes[index]
    return not (slopes.values.part.convex or slopes.values.trace.is_affine or slopes.values.trace.variables)


def _pushed(linear: Linearisation, impulse: Array, curved: list[int]) -> Linearisation | None:
    """The burns with a push at the start, just enough to change the curved requirements by what they lack."""
    task, boxes = linear.task, linear.boxes
    owners = np.unique([linear.values.parts[index].member for index in curved])
    firsts = boxes.low[np.minimum(boxes.owners.searchsorted(owners), len(boxes) - 1)]
    before = np.concatenate([linear.values.parts[index].rows for index in curved])
    size = max(linear.burns.total / 4, 1e-3 * task.reference.mean_motion)
    for _ in range(0 if linear.burns.total else 14):
        trial = Values(
            ModelFlight(task, linear.burns.joined(owners, firsts, np.tile(4 * size * impulse, (len(owners), 1))))
        )
        if (
            not np.abs(np.concatenate([trial.parts[index].rows for index in curved]) - before).max()
            < np.abs(before).max()
        ):
            break
        size *= 4
    burns = linear.burns.joined(owners, firsts, np.tile(2 * size * impulse, (len(owners), 1)))
    return roughly(task, burns)


def path_detours(linear: Linearisation, shuffle: np.random.Generator | None = None) -> Iterator[Linearisation]:
    """Linearisations of the same burns that lean to each side, if they break a path that is not concave."""
    beside = {key: planes for key, scan in linear.values.scans.items() if (planes := _planes_beside(scan, shuffle))}
    for side in range(len(_SIDES)) if beside else ():
        leaning = linear.planes | {key: each[side] for key, each in beside.items()}
        yield Linearisation(linear.values, leaning, fixed=True)


def detours(linear: Linearisation) -> Iterator[Linearisation]:
    """The `path_detours`, and the burns pushed each way if they break a curved requirement at single moments."""
    yield from path_detours(linear)
    unmet = unmet_by(linear.rows.values, linear.equal) > 1e-3 * linear.speed
    sources = set(np.compress(unmet[: linear.first_plane], linear.sources[: linear.first_plane]).tolist())
    if (curved := [index for index in sorted(sources) if _is_curved(linear, index)]) and len(linear.boxes):
        yield from filter(None, (_pushed(linear, side, curved) for side in _SIDES))
