"""The curvature of the costs and requirements themselves, in a form that a cone program takes.

The Lagrangian's Hessian in a part's own inputs is V diag(s) V'. With every s replaced by its size, it is R'R for the
rows R = sqrt|s| V', and a step pays |R change|^2 / 2.
"""

import math

import numpy as np

from models.formula import Array
from ocp.convex.long_windows import tether_rows
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, PER_BURN, Rows

_FLAT = 1e-6  # A curvature under this, in shares, changes no step.


def curvature_rows(linear: Linearisation, multipliers: Array, cost_weights: Array) -> Rows:
    """The rows R for the paths and for every curved part, at the multipliers of the rows at single moments."""
    blocks = [rows.scaled(np.full(len(rows), math.sqrt(linear.speed))) for rows in linear.bend_rows()]
    blocks.append(tether_rows(linear))
    for index, slopes in linear.slopes.items():
        trace = slopes.values.trace
        is_flat = trace.is_affine or (slopes.values.part.convex and trace.equal.all())
        if not is_flat and not trace.curves_only_in_moments:
            blocks.append(_rows_of_part(linear, index, linear.output_weights(index, multipliers, cost_weights)))
    return Rows.stacked(blocks)


def _rows_of_part(linear: Linearisation, index: int, weights: Array) -> Rows:
    slopes = linear.slopes[index]
    units = np.ones(slopes.inputs.shape[1])
    units[ANOMALY : linear.free : PER_BURN] = 0  # Each firing point has a stiffness of its own.
    units[linear.free : linear.width] = linear.scaling.variables
    used = np.flatnonzero(slopes.inputs.any(axis=0) & (units > 0))
    inputs = slopes.inputs[:, used] * units[used]
    hessian = inputs.T @ slopes.values.trace.curvature(slopes.values.inputs, weights) @ inputs * linear.speed
    strengths, directions = np.linalg.eigh(hessian)
    curved = np.abs(strengths) > _FLAT
    matrix = np.zeros((curved.sum(), len(units)))
    matrix[:, used] = (directions[:, curved] * np.sqrt(np.abs(strengths[curved]))).T / units[used]
    return slopes.rows(np.zeros(len(matrix)), matrix)
