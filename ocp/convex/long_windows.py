"""What keeps steps steady on paths that confine a deputy for long, where one step can cause a vast drift."""

import math

import numpy as np

from models.formula import Array
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import Rows
from ocp.evaluation.sparse import NO_ENTRIES
from ocp.flights.grid import even_anomalies

_TETHER = 0.03  # Share of the delta-v. Half of it is the price of moving a whole path by its own extent.
_TETHERS_PER_ORBIT = 0.73  # In step with no whole number of orbits


def _in_metres(margins: Array, linear: Linearisation) -> Array:
    """The distances that change each plane's margin by some amounts. It is zero for a plane that reads no state."""
    return margins / np.where(linear.plane_slopes > 0, linear.plane_slopes, np.inf)


def doubts(linear: Linearisation) -> Array:
    """For each row, the error that it may have after a step that mends the paths. It is zero but for planes.

    To move a deputy by d along an orbit of radius a also takes it d^2 / 2a off the tangent. A step that had to meet
    its planes more closely than that would spend fuel on their error.
    """
    errors = np.zeros(len(linear.rows))
    if not linear.task.has_long_paths:
        return errors
    planes = slice(linear.first_plane, None)
    factors = linear.scaling.factors[planes]
    distance_m = _in_metres(-linear.rows.values[planes] / factors, linear).max(initial=0)
    errors[planes] = factors * linear.plane_slopes * distance_m**2 / linear.task.reference.chief.a
    return errors


def tether_rows(linear: Linearisation) -> Rows:
    """Rows whose squares price the change of the deputies' states, in a window of many stretches.

    A path has planes only where it is near a limit. Over hundreds of orbits, a step could save a trifle by swinging
    it kilometres past the opposite limit, and the next step would swing it back.
    """
    reference = linear.task.reference
    strength = _TETHER * (1 - 1 / linear.task.stretches)
    if not strength or not linear.inputs:
        return Rows.empty()
    ranges = [
        linear.values.scans[key].ranges[planes.nodes.paths, planes.nodes.components]
        for key, planes in linear.planes.items()
    ]
    extent_m = _in_metres(np.concatenate(ranges), linear).max()
    if not extent_m > 0:
        return Rows.empty()

    moments = even_anomalies(reference, reference.first, linear.burns.end, _TETHERS_PER_ORBIT)
    members = np.arange(len(linear.task.members)).repeat(len(moments))
    cuts = np.tile(moments, len(linear.task.members))
    slopes, _ = linear.values.flight.model.slopes("state", members, cuts, cuts)
    slopes[:, 3:] /= reference.mean_motion
    slopes *= math.sqrt(strength / len(moments)) * linear.speed / extent_m
    count = 6 * len(cuts)
    return Rows(np.zeros(count), NO_ENTRIES, np.arange(count), members.repeat(6), cuts.repeat(6), slopes.reshape(-1, 6))
