"""Which requirements are convex: seen from their expressions, or declared and then put to the test.

The states that a requirement allows are a convex set if its equalities are affine and its margins are concave. For
quadratic and conic expressions, the Hessian shows that. A declaration can only be disproved: random chords are
drawn around the flight, in search of one whose ends are allowed and whose middle is not.
"""

import numpy as np

from models.formula import Array
from ocp.errors import InputError
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.part_slopes import PartSlopes
from ocp.evaluation.values import PartValues
from ocp.flights.grid import even_anomalies

_SAMPLES_PER_ORBIT = 8  # Along a path. Its shape changes slowly with the moment.
_FEWEST_CELLS = 40  # Between samples of a path, however short
_ROUNDING = 1e-9  # Of a Hessian's largest eigenvalue. A smaller one counts as zero.

_CHORDS = 3000  # They are evaluated together, so many cost little.
_DECADE = 10  # Steps are spread evenly in their logarithm.
_MIDDLE_DECADES = (-4, 0)  # A chord's middle is off the flight by a typical change times ten to a power between these.
_LENGTH_DECADES = (-2.5, 1)  # The same for its first arm, since the size of an obstacle is not known
_ARM_RATIOS = (0.3, 3)  # The length of its second arm over that of its first
_CLEAR_VIOLATION = 1e-6  # Of the margins at a chord's ends. A smaller violation at its middle may be rounding.
_LEAST_VIOLATION = 1e-12  # The same in the margin's own unit, for ends that have none to spare
_CURVED = 0.01  # Of an equality's change along a chord. If it typically bends by more, it is not affine.
_TINY = 1e-300  # Keeps a divisor from being zero


def is_seen_convex(part: PartValues, paths: list[tuple[Family, int]]) -> bool:
    """Whether a part's equalities are affine in the states, and its margins affine, or quadratic or conic and concave.

    `paths` are the part's own, as `Values.paths_of` gives them.
    """
    trace = part.trace
    if trace.reads_moving or any(path.moving or not path.imposed for path in trace.paths):
        return False
    return _rows_are_convex(part) and all(_path_is_convex(family, path) for family, path in paths)


def _rows_are_convex(part: PartValues) -> bool:
    trace = part.trace
    if trace.is_affine:
        return True
    if not trace.has_one_curvature:
        return False
    for weights, is_equality in zip(np.eye(trace.height)[trace.required], trace.required_equal):
        hessian = trace.curvature(_off_any_apex(part.inputs, trace.varying), weights)
        if is_equality and hessian.any():
            return False
        if not is_equality and not _is_concave(hessian):
            return False
    return True


def _path_is_convex(family: Family, path: int) -> bool:
    margins = family.margins
    if margins.is_affine:
        return True
    if not margins.has_one_curvature:
        return False
    inputs = _off_any_apex(_inputs_along(family, path), np.arange(margins.width)[margins.states])
    for component in range(margins.count):
        hessians = margins.curvature(inputs, np.full(len(inputs), component))
        if not _is_concave(hessians):
            return False
    return True


def _off_any_apex(inputs: Array, varying: Array) -> Array:
    """Inputs whose `varying` ones are moved at random. Where a norm is zero, its Hessian says nothing."""
    moved = inputs.copy()
    moved[..., varying] += np.random.default_rng(0).normal(size=moved[..., varying].shape)
    return moved


def _is_concave(hessians: Array) -> bool:
    """Whether no Hessian has a positive eigenvalue."""
    eigenvalues = np.linalg.eigvalsh(hessians)
    largest = np.abs(eigenvalues).max(axis=-1, keepdims=True, initial=0)
    return bool((eigenvalues <= _ROUNDING * largest).all())


def _inputs_along(family: Family, path: int) -> Array:
    """Rows of a path's inputs across its span, on the family's flight."""
    begin, end = family.spans[path]
    reference = family.flight.task.reference
    anomalies = even_anomalies(reference, begin, max(begin, end), _SAMPLES_PER_ORBIT, _FEWEST_CELLS)
    return family.inputs(np.full(len(anomalies), path), anomalies, anomalies)


def check_declared(linear: Linearisation, part: PartValues) -> None:
    """Raise `InputError` for a requirement that is declared convex, if states around a flight show that it is not."""
    if _is_disproved(linear, part):
        reason = (
            "is declared convex, but it is not: it refuses a state between two that it allows. Leave out convex=True"
        )
        raise InputError(part.part.name, reason)


def _is_disproved(linear: Linearisation, part: PartValues) -> bool:
    rng = np.random.default_rng(0)
    slopes = linear.slopes.get(linear.values.parts.index(part))
    if slopes and not part.trace.is_affine and _rows_are_disproved(rng, linear, slopes):
        return True
    return any(_path_is_disproved(rng, family, path, linear.speed) for family, path in linear.values.paths_of(part))


def _rows_are_disproved(rng: np.random.Generator, linear: Linearisation, slopes: PartSlopes) -> bool:
    """Whether chords show that a part's required rows are not convex in the unknowns and the coasts' constants."""
    trace = slopes.values.trace
    constants = slopes.inputs.shape[1] - linear.width
    scales = np.append(linear.scaling.variables, np.ones(constants)) * linear.speed
    typical_changes = np.zeros((len(scales), trace.width))
    typical_changes[:, trace.varying] = (slopes.inputs[:, linear.free :] * scales).T

    chords = _random_chords(rng, slopes.values.inputs[None], typical_changes)
    outputs = trace.graph.values(chords.reshape(3 * _CHORDS, -1)).reshape(3, _CHORDS, -1)
    rows = outputs[..., trace.required]
    return _is_curved(chords, rows[..., trace.required_equal]) or _refuses_a_middle(rows[..., ~trace.required_equal])


def _path_is_disproved(rng: np.random.Generator, family: Family, path: int, speed: float) -> bool:
    """Whether chords show that the states which a path allows are not convex. `speed` is a typical delta-v."""
    centres = _inputs_along(family, path)
    mean_motion = family.flight.task.reference.mean_motion
    distance = max(np.abs(centres[:, :3]).max(), speed / mean_motion)
    state_scales = np.repeat([distance, distance * mean_motion], 3)
    scales = np.tile(state_scales, family.margins.members)
    typical_changes = np.eye(len(scales), family.margins.width) * scales[:, None]

    chords = _random_chords(rng, centres, typical_changes)
    margins = family.margins.values(chords.reshape(3 * _CHORDS, -1)).reshape(3, _CHORDS, -1)
    return _refuses_a_middle(margins)


def _random_chords(rng: np.random.Generator, centres: Array, typical_changes: Array) -> Array:
    """(3, chords, inputs): middles near some rows of `centres`, and then two ends on opposite sides of each.

    Steps are random combinations of the rows of `typical_changes`.
    """

    def random_steps(decades: tuple[float, float]) -> Array:
        directions = rng.normal(size=(_CHORDS, len(typical_changes)))
        sizes = np.power(_DECADE, rng.uniform(*decades, size=(_CHORDS, 1)))
        return (directions * sizes) @ typical_changes

    chosen = rng.integers(len(centres), size=_CHORDS)
    middles = centres[chosen] + random_steps(_MIDDLE_DECADES)
    arms = random_steps(_LENGTH_DECADES)
    ratios = rng.uniform(*_ARM_RATIOS, size=(_CHORDS, 1))
    return np.array([middles, middles + arms, middles - arms * ratios])


def _refuses_a_middle(margins: Array) -> bool:
    """Whether some chord's middle is refused though both its ends are allowed. `margins` is (3, chords, rows)."""
    middle, one_end, other_end = margins.min(axis=2, initial=np.inf)
    ends_are_allowed = (one_end >= 0) & (other_end >= 0)
    middle_is_refused = middle < -_CLEAR_VIOLATION * (one_end + other_end) - _LEAST_VIOLATION
    return bool((ends_are_allowed & middle_is_refused).any())


def _is_curved(chords: Array, equalities: Array) -> bool:
    """Whether some equality is not affine along most chords. `equalities` is (3, chords, rows)."""
    middles, one_ends, other_ends = chords
    ratios = np.linalg.norm(other_ends - middles, axis=1) / (np.linalg.norm(one_ends - middles, axis=1) + _TINY)
    at_middle, at_one_end, at_other_end = equalities
    bends = np.abs(at_other_end - at_middle + ratios[:, None] * (at_one_end - at_middle))
    changes = np.abs(at_one_end - at_other_end) + _TINY
    return bool((np.median(bends / changes, axis=0) > _CURVED).any())
