"""How well burns meet a task, in the units and tolerances of its own constraints."""

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.values import PartValues, Values
from ocp.flights.burns import Burns
from ocp.flights.model import ModelFlight
from ocp.flights.truth import TruthFlight
from ocp.statement.task import Task

_EQUALITY_ROOM = 5.0  # Equalities are aimed well inside what is needed, to leave room for noise.
_TOLERANCE = 1e-7  # Of how much the burns can change a row, if its constraint states none
_BOUND_TOLERANCE = 1e-6


class Inspection(Values):
    """Values with a verdict."""

    @cached
    def linear(self) -> Linearisation:
        """The task to first order about these burns."""
        return Linearisation(self)

    def tolerances(self, each: PartValues, outputs: slice) -> Array:
        """The violation allowed in some outputs of a part."""
        trace, stated = each.trace, each.part.tolerance
        if stated or not each.part.imposed:
            return np.full(trace.height, stated or _BOUND_TOLERANCE)[outputs]
        found = np.full(trace.height, 1e-12)
        if trace.required_equal.size:
            linear = self.linear
            matrix = linear.slopes[self.parts.index(each)].outputs
            by_free = np.abs(matrix[:, linear.free : linear.width] * linear.scaling.variables).max(axis=1, initial=0)
            found = np.maximum(found, _TOLERANCE * linear.speed * np.maximum(linear.reach(matrix), by_free))
        for path in trace.paths:
            key = path.margins, path.after_failure
            allowed = self.scans[key].tolerances[self.paths[key].index((each, path))]
            found = np.maximum(found, trace.uses(path.inputs) @ allowed)
        return found[outputs]

    def margin(self, each: PartValues) -> float:
        """A requirement's least margin; for its equalities, minus the length of their error."""
        self.scanned()
        rows, equal = each.rows, each.trace.equal
        margin = min(rows[~equal].min(initial=np.inf), -np.linalg.norm(rows[equal]) if equal.any() else np.inf)
        return -np.inf if np.isnan(rows).any() else float(margin)

    def _excesses(self, each: PartValues) -> tuple[float, float]:
        self.scanned()
        if each.taken and not each.part.imposed and self.flight is self.flight.model:
            return 0.0, 0.0  # Its bounds come from the true flight, which the model does not follow closely enough.
        ratios, equal = each.rows / self.tolerances(each, each.trace.reported), each.trace.equal
        if np.isnan(ratios).any():
            return np.inf, np.inf
        return float(np.linalg.norm(ratios[equal])), float(-ratios[~equal].min(initial=0))

    @cached
    def excesses(self) -> dict[PartValues, tuple[float, float]]:
        """For each requirement, the violations of its equalities and of its inequalities, in tolerances."""
        return {each: self._excesses(each) for each in self.requirements()}

    @property
    def excess(self) -> float:
        """The worst violation in units of its tolerance."""
        return max(map(max, self.excesses.values()), default=0.0)

    def meets(self, each: PartValues) -> bool:
        """Whether a requirement holds."""
        return self.excesses[each][0] <= _EQUALITY_ROOM and self.excesses[each][1] <= 1

    @property
    def is_met(self) -> bool:
        """Whether every requirement holds."""
        return all(map(self.meets, self.excesses))

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts burns that meet the task by cost, and then the rest by how nearly they do."""
        return (False, self.cost) if self.is_met else (True, self.linear.violation)


def on_model(task: Task, burns: Burns, rough: bool = False) -> Inspection:
    """Burns as the mean-element model flies them."""
    return Inspection(ModelFlight(task, burns), rough)


def in_truth(task: Task, burns: Burns) -> Inspection:
    """Burns as the truth simulator flies them."""
    return Inspection(TruthFlight(task, burns))
