"""Why a satellite cannot be flown: it meets the ground, or no steps can meet the tolerance within the allowed work."""

import math

import numpy as np

from models.formula import Array
from models.truth.control import Progress
from models.truth.step import Node
from models.vectors import Gravity

MOST_ATTEMPTS = 2_000_000  # For one coast, whose nodes then take 180 MB
_SPARE_ATTEMPTS = 10_000  # Allowed to any coast, however short. A jump of a force takes about a hundred.
_ATTEMPTS_PER_RADIAN = 2000  # Of an orbit at the surface. The fullest gravity field takes under a tenth of that.
_LEAST_ANGLE_RAD = 1e-20  # Such a step is far shorter than the time can resolve.
_NEAR_GROUND = 1.01  # Of the radius. Between two nodes that are higher, no step dips as far as the surface.
_GROUND_SAMPLES = 65  # In a step near the ground. They see a dip of a few metres.
_M_PER_KM = 1e3


class FlightError(ValueError):
    """A trajectory that cannot be flown."""


def is_above(position: Array, radius: float) -> bool:
    """Whether a position is at least this far from the centre. One that is not a number is not."""
    x, y, z = position.tolist()  # Plain floats are quicker than NumPy for three numbers.
    return x * x + y * y + z * z >= radius**2


def _radii_across(begin: Node, end: Node, shares: Array) -> Array:
    """Hermite's cubic for the radius, with a row for each step and a column for each share of it."""
    h = (end.time_s - begin.time_s)[:, None]
    first, last = (np.linalg.norm(node.position, axis=1, keepdims=True) for node in (begin, end))
    first_rate = (begin.position * begin.velocity).sum(axis=1, keepdims=True) / first
    last_rate = (end.position * end.velocity).sum(axis=1, keepdims=True) / last
    change = last - first
    bulge = (1 - shares) * (h * first_rate - change) - shares * (h * last_rate - change)
    return first + shares * change + shares * (1 - shares) * bulge


def check_aloft(nodes: Array, earth: Gravity, satellite: str) -> None:
    """Raise `FlightError` if a coast meets the ground, at a node or between two."""
    positions = Node(nodes).position
    squared_radii = np.einsum("ij,ij->i", positions, positions)
    if squared_radii.min() >= (_NEAR_GROUND * earth.radius) ** 2:
        return
    if not np.isfinite(squared_radii[0]):
        raise FlightError(f"the state of {satellite} is not finite at t = {Node(nodes[0]).time_s:.0f} s")
    if squared_radii[0] < earth.radius**2:
        raise FlightError(f"{satellite} is inside the Earth at t = {Node(nodes[0]).time_s:.0f} s")

    is_near = squared_radii < (_NEAR_GROUND * earth.radius) ** 2
    steps = np.flatnonzero(is_near[:-1] | is_near[1:])
    begin = Node(nodes[steps])
    end = Node(nodes[steps + 1])
    shares = np.linspace(0, 1, _GROUND_SAMPLES)
    for step, sample in np.argwhere(_radii_across(begin, end, shares) < earth.radius)[:1]:
        time = begin.time_s[step] + shares[sample] * (end.time_s[step] - begin.time_s[step])
        raise FlightError(f"{satellite} hits the Earth at t = {time:.0f} s")


def check_progress(progress: Progress, attempts: int, start: float, earth: Gravity, satellite: str) -> None:
    """Raise `FlightError` if a coast's steps have shrunk to nothing, or it has taken far more than an orbit needs."""
    has_stalled = not progress.angle_rad > _LEAST_ANGLE_RAD
    if attempts <= _SPARE_ATTEMPTS and not has_stalled:
        return
    time = progress.time_s
    if has_stalled and not math.isfinite(progress.error):
        raise FlightError(f"the acceleration of {satellite} is not finite after t = {time:.0f} s")
    if attempts > MOST_ATTEMPTS:
        raise FlightError(f"{satellite} has reached only t = {time:.0f} s in {MOST_ATTEMPTS:,} steps, the limit")
    turned_rad = abs(time - start) * math.sqrt(earth.mu / earth.radius**3)
    if has_stalled or attempts > _SPARE_ATTEMPTS + _ATTEMPTS_PER_RADIAN * turned_rad:
        altitude_km = (np.linalg.norm(progress.position) - earth.radius) / _M_PER_KM
        raise FlightError(
            f"{satellite} has reached only t = {time:.0f} s in {attempts:,} steps, at an altitude of "
            f"{altitude_km:.0f} km; the air is too dense, or a force too strong or too abrupt, for the simulator's "
            "tolerance"
        )
