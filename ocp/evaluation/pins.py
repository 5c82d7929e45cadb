"""Pins: moments at which an equality, such as the target or a waypoint, fixes a deputy's state.

A pin fixes some combinations of the six constants. With P the projector onto those, a reading whose slopes by the
constants are s is fixed as well if s = s P. No choice of burns can then change it.
"""

from dataclasses import dataclass

import numpy as np

from models.formula import Array
from ocp.evaluation.family import Family, Nodes
from ocp.flights.burns import lengths

_SLOPE_ERROR = 0.01  # A share of a slope that is too small to tell from the model's error, which is about J2.
_NEAR_RAD = 0.005  # Burns that fire this near a pin change the position there by little more than that error.

_DEPENDENT = 1e-9  # Of the largest singular value of unit columns. A direction with less repeats the others.
_TINY = 1e-300  # Keeps a divisor from being zero


@dataclass(frozen=True, eq=False)
class Pin:
    """One member's state at `anomaly`, after its burns up to `cut`, is fixed by the requirement called `name`."""

    name: str
    member: int
    anomaly: float
    cut: float
    projector: Array


def without_free(columns: Array) -> Array:
    """The projector that removes from rows whatever free variables with these columns can absorb."""
    identity = np.eye(len(columns))
    if not columns.size:
        return identity
    directions = columns / np.maximum(np.linalg.norm(columns, axis=0), _TINY)
    return identity - directions @ np.linalg.pinv(directions, rcond=_DEPENDENT)


def is_pinned(family: Family, path: int, pin: Pin, pins: list[Pin]) -> bool:
    """Whether `pins` fix all that a path reads of its members' states, at the moment of one of them."""
    members = family.members[path]
    if members[0] != pin.member:
        return False
    cuts = np.full(len(members), pin.cut)
    anomalies = np.full(len(members), pin.anomaly)
    slopes, _ = family.flight.model.slopes("state", members, cuts, anomalies)
    reads = family.margins.reads[: 6 * len(members)].reshape(-1, 6)
    for member, own_slopes, own_reads in zip(members, slopes, reads):
        read = own_slopes[own_reads]
        projectors = [other.projector for other in pins if other.member == member and other.cut == pin.cut]
        if not any((lengths(read - read @ fixed) <= _SLOPE_ERROR * lengths(read)).all() for fixed in projectors):
            return False
    return True


def beside_pins(family: Family, nodes: Nodes, pins: list[Pin], angle: float) -> Array:
    """Which nodes lie so near a pin that the model cannot tell how burns change their margins.

    Where a target lies on a zone's wall, such a node has no margin to spare. A solver that imposed it would spend
    fuel on the model's error. `angle` is the window's length in anomaly, or a radian if that is less.
    """
    beside = np.zeros(len(nodes), dtype=bool)
    if family.margins.reads_velocity or family.after_failure:
        return beside
    for pin in pins:
        near = np.abs(nodes.anomalies - pin.anomaly) < _NEAR_RAD * angle
        for path in np.unique(nodes.paths[near]):
            if is_pinned(family, path, pin, pins):
                beside |= near & (nodes.paths == path)
    return beside
