"""The linear tables, and the least fuel on them.

To first order about coasting deputies, an impulse dv at anomaly f changes the rows of the requirements by B(f) dv.
With w the change that the rows need, the optimum for any number of burns is the cone program

    minimise  sum |dv_k|   subject to   sum B(f_k) dv_k = w      (or >= w, for an inequality)
"""

import math
from dataclasses import dataclass

import numpy as np

from models.formula import Array, cached
from ocp.convex.any_count import BurnsAnywhere
from ocp.convex.candidate import Candidate
from ocp.convex.primer import Primer
from ocp.convex.successive import UNMET
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, Free
from ocp.flights.model import SEMI_MAJOR_AXIS, ModelFlight
from ocp.progress import checkpoint
from ocp.statement.task import Task

_MOST_STEPS = 14  # Each about squares the primer's excess over one; three are usual.
_SLIGHT_DRIFT_RAD = 1e-4  # Along the track, over the window. The tables err by about as much.


@dataclass(frozen=True, eq=False)
class Optimum:
    """Impulses in any number, the primer of the step that gave them, and the places that they could choose from."""

    burns: Burns
    primer: Primer
    freedom: BurnsAnywhere

    @property
    def linear(self) -> Linearisation:
        """The rows that the impulses were chosen for."""
        return self.primer.linear

    @property
    def is_in_reach(self) -> bool:
        """Whether those rows can be met."""
        return self.primer.outcome.unmet <= UNMET

    @property
    def fuel(self) -> float:
        """In m/s, with that of the impulses that were too small to keep. Infinite if the rows cannot be met."""
        return self.primer.outcome.dual if self.is_in_reach else math.inf

    def as_candidate(self, task: Task, source: str) -> Candidate:
        """The impulses, with their fuel as their estimate."""
        return Candidate(task, self.burns, source, self.fuel, primer=self.primer)


class Tables:
    """For a task that has no paths and reads no burns. Any drift by further forces is in their offsets."""

    def __init__(self, task: Task) -> None:
        self.task = task

    def linearised(self, end: float, free: Free) -> Linearisation:
        """The rows, for targets that hold at the anomaly `end`, about some values of the free variables."""
        return Linearisation(Values(ModelFlight(self.task, Burns.none(end, free), self._steady_arcs)))

    @cached
    def _steady_arcs(self) -> Array | None:
        """The coasts to linearise about: the deputies' own, less the drift that the burns will have to cancel.

        Left alone for many orbits, a deputy can drift thousands of kilometres from where its burns will fire.
        None stands for the deputies' own coasts.
        """
        reference = self.task.reference
        arcs = np.array([member.arc for member in self.task.members])
        drift_rates = 1.5 * np.abs(arcs[:, SEMI_MAJOR_AXIS] / reference.chief.a - 1)  # Kepler's third law
        if drift_rates.max() * (reference.last - reference.first) < _SLIGHT_DRIFT_RAD:
            return None

        level_arcs = arcs.copy()
        level_arcs[:, SEMI_MAJOR_AXIS] = reference.chief.a
        targets = self.task.keeping(lambda _, part: part.role == "target")
        drifting = Values(ModelFlight(targets, Burns.none(reference.last), arcs))
        level = Values(ModelFlight(targets, Burns.none(reference.last), level_arcs))
        for with_drift, without_drift in zip(drifting.parts, level.parts):
            miss = np.nan_to_num(with_drift.rows)
            change = np.nan_to_num(without_drift.rows - with_drift.rows)
            if change.any():
                cancelled = np.clip(-miss @ change / (change @ change), 0, 1)  # The share that misses the target least
                arcs[with_drift.member] += cancelled * (level_arcs - arcs)[with_drift.member]
        return arcs


def optimum(linear: Linearisation, gap: float, price: float = 1.0) -> Optimum:
    """The least fuel on one linearisation. Raises `ConeError`.

    The primer may pass one by `gap`; an infinite gap takes one step, on the coarse grid. `price` multiplies that of
    a row that is left unmet.
    """
    freedom = BurnsAnywhere(linear, gap, price)
    for steps in range(1, _MOST_STEPS + 1):
        checkpoint()
        outcome, burns, _ = freedom.step(linear, 0.0, None)
        if gap == math.inf or steps == _MOST_STEPS or freedom.adapt(linear, outcome, is_worse=False):
            break
    return Optimum(burns, Primer(linear, outcome), freedom)
