"""The model's error, as a flight measures it."""

import math
from typing import NamedTuple

import numpy as np

from ocp.evaluation.inspection import Inspection
from ocp.evaluation.linearisation import Linearisation
from ocp.program.ipopt import Answer


class ModelError(NamedTuple):
    """With e the difference of the equalities between a flight and the model, in shares of the delta-v."""

    size: float  # |e|
    cost: float  # |y . e| for IPOPT's multipliers y: the share by which refinement will move the cost


def model_error(predicted: Inspection, flown: Inspection, answer: Answer | None = None) -> ModelError:
    """From the same burns on the model and in the simulator. Without IPOPT's `answer`, the cost counts as zero."""
    linear: Linearisation = predicted.linear if answer is None else answer.point.linear
    errors = np.zeros(len(linear.rows))
    for index, mixing in linear.scaling.mixings.items():
        trace = predicted.parts[index].trace
        if trace.required_equal.any() and not trace.burns:
            difference = flown.parts[index].evaluate() - predicted.parts[index].evaluate()
            errors[np.flatnonzero(linear.sources[: linear.first_plane] == index)] = mixing.times(
                difference[trace.required]
            )
    errors = np.where(linear.equal, errors * linear.scaling.factors / linear.speed, 0)
    if not np.isfinite(errors).all():
        return ModelError(math.inf, math.inf)
    if answer is None or not answer.converged:
        return ModelError(math.hypot(*errors), 0.0)
    return ModelError(math.hypot(*errors), abs(float(answer.multipliers[: len(errors)] @ errors)))
