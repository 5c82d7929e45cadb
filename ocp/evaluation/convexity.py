"""Which requirements are convex: seen from their expressions, or declared and then put to the test."""

import numpy as np

from models.formula import Array
from ocp.errors import InputError
from ocp.evaluation.linearisation import Linearisation, PartSlopes
from ocp.evaluation.scan import Family
from ocp.evaluation.values import PartValues
from ocp.flights.grid import even_anomalies

_MOMENTS = 40
_TRIALS = 3000


def _is_concave(hessians: Array) -> bool:
    strengths = np.linalg.eigvalsh(hessians)
    return bool((strengths <= 1e-9 * np.abs(strengths).max(axis=-1, keepdims=True, initial=0)).all())


def _samples(family: Family, path: int) -> Array:
    """A path's inputs across its span, on the family's flight."""
    begin, end = family.spans[path]
    anomalies = even_anomalies(family.flight.task.reference, begin, max(begin, end), 8, _MOMENTS)
    return family.inputs(np.full(len(anomalies), path), anomalies, anomalies)


def is_seen_convex(each: PartValues, paths: list[tuple[Family, int]]) -> bool:
    """Whether its equalities are affine in the states, and its margins affine or concave quadratic."""
    trace = each.trace
    if trace.reads_moving or any(path.moving or not path.imposed for path in trace.paths):
        return False
    if not trace.is_affine:
        if not trace.is_quadratic:
            return False
        for weights, equal in zip(np.eye(trace.height)[trace.required], trace.required_equal):
            hessian = trace.curvature(each.inputs, weights)
            if hessian.any() if equal else not _is_concave(hessian):
                return False
    for family, path in paths:
        if not family.margins.is_affine:
            inputs = _samples(family, path) if family.margins.is_quadratic else None
            if inputs is None or not all(
                _is_concave(family.margins.curvature(inputs, np.full(len(inputs), component)))
                for component in range(family.margins.count)
            ):
                return False
    return True


def _chords(rng: np.random.Generator, centres: Array, units: Array) -> Array:
    """(3, trials, inputs): points at and around some centres, and two more on opposite sides. `units` are rows."""

    def steps(least: float, most: float) -> Array:
        return rng.normal(size=(_TRIALS, len(units))) * 10 ** rng.uniform(least, most, (_TRIALS, 1)) @ units

    middles, across = centres[rng.integers(len(centres), size=_TRIALS)] + steps(-4, 0), steps(-2.5, 1)
    return np.array([middles, middles + across, middles - across * rng.uniform(0.3, 3, (_TRIALS, 1))])


def _has_a_hollow(margins: Array) -> bool:
    """Whether some point is refused between two that are allowed. `margins` is (3, trials, rows)."""
    middle, one, other = margins.min(axis=2, initial=np.inf)
    return bool(((one >= 0) & (other >= 0) & (middle < -1e-6 * (one + other) - 1e-12)).any())


def _path_is_exposed(rng: np.random.Generator, family: Family, path: int, speed: float) -> bool:
    centres, states = _samples(family, path), 6 * family.margins.members
    motion = family.flight.task.reference.mean_motion
    size = max(np.abs(centres[:, :3]).max(), speed / motion)
    units = np.eye(states, centres.shape[1]) * np.resize([size] * 3 + [size * motion] * 3, states)[:, None]
    points = _chords(rng, centres, units)
    return _has_a_hollow(family.margins.values(points.reshape(3 * _TRIALS, -1)).reshape(3, _TRIALS, -1))


def _rows_are_exposed(rng: np.random.Generator, linear: Linearisation, slopes: PartSlopes) -> bool:
    each, trace = slopes.values, slopes.values.trace
    scales = np.append(linear.scaling.variables, np.ones(slopes.inputs.shape[1] - linear.width)) * linear.speed
    units = np.zeros((len(scales), trace.width))
    units[:, trace.varying] = (slopes.inputs[:, linear.free :] * scales).T
    points = _chords(rng, each.inputs[None], units)
    values = trace.graph.values(points.reshape(3 * _TRIALS, -1)).reshape(3, _TRIALS, -1)[..., trace.required]
    middle, one, other = values[..., trace.required_equal]
    ratio = np.linalg.norm(points[2] - points[0], axis=1) / (np.linalg.norm(points[1] - points[0], axis=1) + 1e-300)
    bend = np.abs(other - middle + ratio[:, None] * (one - middle))
    curved = np.median(bend / (np.abs(one - other) + 1e-300), axis=0) > 0.01
    return bool(curved.any()) or _has_a_hollow(values[..., ~trace.required_equal])


def check_declared(linear: Linearisation, each: PartValues) -> None:
    """Refuse a requirement that is declared convex, if states around a flight show that it is not."""
    rng, values = np.random.default_rng(0), linear.values
    slopes = linear.slopes.get(values.parts.index(each))
    if (slopes and not each.trace.is_affine and _rows_are_exposed(rng, linear, slopes)) or any(
        _path_is_exposed(rng, family, path, linear.speed) for family, path in values.paths_of(each)
    ):
        reason = (
            "is declared convex, but it is not: it refuses a state between two that it allows. Leave out convex=True"
        )
        raise InputError(each.part.name, reason)
