"""The linear tables: a task to first order about coasting deputies, and the optimum on them."""

import math
from dataclasses import dataclass

import numpy as np

from models.formula import Array, cached
from ocp.convex.any_count import Anywhere
from ocp.convex.primer import Primer
from ocp.convex.step import Outcome
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, Free
from ocp.flights.model import ModelFlight
from ocp.progress import checkpoint
from ocp.statement.task import Task

GAP = 1e-4
_MOST_STEPS = 14
_SLIGHT_DRIFT_RAD = 1e-4
_A = 0  # The semi-major axis comes first in either set of elements.


@dataclass(frozen=True, eq=False)
class Optimum:
    """Burns in any number, the step that gave them, and its linearisation."""

    burns: Burns
    linear: Linearisation
    outcome: Outcome
    freedom: Anywhere

    @property
    def in_reach(self) -> bool:
        """Whether the linearised requirements can be met."""
        return self.outcome.unmet < 1e-4

    @property
    def cost(self) -> float:
        """The fuel, with that of the impulses that were too small to keep."""
        return self.outcome.dual if self.in_reach else math.inf

    @property
    def primer(self) -> Primer:
        """The primer of the last step."""
        return Primer(self.linear, self.outcome)


class Tables:
    """For a task that has no paths and reads no burns. Any drift by further forces is in their offsets."""

    def __init__(self, task: Task) -> None:
        self.task = task

    @cached
    def steady_arcs(self) -> Array | None:
        """The coasts to linearise about: the deputies' own, less the drift that the burns will have to cancel.

        Left alone for many orbits, a deputy can drift thousands of kilometres from where its burns will fire.
        """
        reference, own = self.task.reference, np.array([member.arc for member in self.task.members])
        if (
            1.5 * np.abs(own[:, _A] / reference.chief.a - 1).max() * (reference.last - reference.first)
            < _SLIGHT_DRIFT_RAD
        ):
            return None
        level, targets = own.copy(), self.task.keeping(lambda _, part: part.role == "target")
        level[:, _A] = reference.chief.a
        drifting, held = (Values(ModelFlight(targets, Burns.none(reference.last), arcs)).parts for arcs in (own, level))
        for one, other in zip(drifting, held):
            change = np.nan_to_num(other.rows - one.rows)
            share = np.clip(-np.nan_to_num(one.rows) @ change / (change @ change + 1e-300), 0, 1)
            own[one.member] += share * (level - own)[one.member]
        return own

    def linearised(self, end: float, free: Free) -> Linearisation:
        """The rows, for targets that hold at `end`, about some values of the free variables."""
        return Linearisation(Values(ModelFlight(self.task, Burns.none(end, free), self.steady_arcs)))


def optimum(linear: Linearisation, gap: float = GAP, price: float = 1.0) -> Optimum:
    """The least fuel on one linearisation. An infinite `gap` takes one step, on the coarse grid."""
    freedom = Anywhere(linear, gap, price)
    for count in range(_MOST_STEPS):
        checkpoint()
        outcome, burns, _ = freedom.step(linear, 0.0, None)
        if gap == np.inf or count == _MOST_STEPS - 1 or freedom.adapt(linear, outcome, False):
            break
    return Optimum(burns, linear, outcome, freedom)
