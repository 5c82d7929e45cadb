"""Whether burns meet a task. This is the one meaning of "feasible".

    violation = the greatest, over all requirements, of (how far it is from being met) / (its tolerance)

Burns are feasible if their violation is at most one. In the truth simulator, a target's tolerance is the centimetre
and the hundredth of a millimetre a second within which a plan is said to arrive.
"""

import math
from typing import NamedTuple

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.arrival import ARRIVAL_M, ARRIVAL_M_S, Arrival, arrival_at
from ocp.evaluation.linearisation import Kept, Linearisation
from ocp.evaluation.values import PartValues, Values
from ocp.flights.burns import Burns
from ocp.flights.model import Flight, ModelFlight
from ocp.flights.truth import TruthFlight
from ocp.statement.task import Task

_EQUALITY_ROOM = 5.0  # An equality cannot be met from the safe side, so it has this many tolerances.
_MODEL_TOLERANCE = 1e-4  # Of the motion that the burns give, for a target on the model, which errs by ten times more
_REACH_TOLERANCE = 1e-7  # Of how much the burns can change a row, if its constraint states no tolerance
_BOUND_TOLERANCE = 1e-6  # For a constraint that the bounds on the burns enforce, in its own unit
_ROUNDING = 1e-12  # For a row that nothing changes


class Violation(NamedTuple):
    """In tolerances: the length of the equalities' errors, and the worst inequality's."""

    equalities: float
    inequalities: float


class Inspection(Values):
    """The values of a task on a flight, with a verdict. `kept` holds planes for the linearisation to keep."""

    def __init__(self, flight: Flight, rough: bool = False, kept: Kept | None = None) -> None:
        super().__init__(flight, rough)
        self._kept = kept

    @cached
    def linear(self) -> Linearisation:
        """The task to first order about these burns."""
        return Linearisation(self, self._kept)

    @cached
    def arrivals(self) -> dict[int, Arrival | None]:
        """For each member, its arrival at a target that is a state. Empty on the model."""
        flight = self.flight
        if not isinstance(flight, TruthFlight):
            return {}
        targets = [values for values in self.parts if values.part.role == "target"]
        return {values.member: arrival_at(values.part.stated, flight, values.member) for values in targets}

    def tolerances(self, values: PartValues, outputs: slice) -> Array:
        """The violation that is allowed in some outputs of a part, in the part's own unit."""
        trace = values.trace
        if values.part.tolerance:
            return np.full(trace.height, values.part.tolerance)[outputs]
        if not values.part.imposed:
            return np.full(trace.height, _BOUND_TOLERANCE)[outputs]
        tolerances = np.full(trace.height, _ROUNDING)
        if trace.required_equal.size:
            tolerances = np.maximum(tolerances, _REACH_TOLERANCE * self._reach(values))
        for path in trace.paths:
            key = path.margins, path.after_failure
            on_path = self.scans[key].tolerances[self.paths[key].index((values, path))]
            tolerances = np.maximum(tolerances, trace.uses(path.inputs) @ on_path)
        return tolerances[outputs]

    def _reach(self, values: PartValues) -> Array:
        """How much a typical total delta-v, or a like change of a free variable, changes each output of a part."""
        linear = self.linear
        rows = linear.slopes[self.parts.index(values)].output_rows(slice(0, values.trace.height))
        return linear.speed * linear.reach(rows)

    def margin(self, values: PartValues) -> float:
        """A requirement's least margin; for its equalities, minus the length of their error."""
        self.scanned()
        rows = values.rows
        equal = values.trace.equal
        if np.isnan(rows).any():
            return -math.inf
        margin = float(rows[~equal].min(initial=math.inf))
        if equal.any():
            margin = min(margin, -float(np.linalg.norm(rows[equal])))
        return margin

    @property
    def _target_tolerance_m(self) -> float:
        if self.flight is not self.flight.model:
            return ARRIVAL_M
        motion_m = self.burns.greatest_total / self.task.reference.mean_motion
        return max(ARRIVAL_M, _MODEL_TOLERANCE * motion_m)

    def _violation_of(self, values: PartValues) -> Violation:
        part = values.part
        if values.taken and not part.imposed and self.flight is self.flight.model:
            # Its bounds come from the true flight, which the model does not follow closely enough.
            return Violation(0.0, 0.0)
        if np.isnan(values.rows).any():
            return Violation(math.inf, math.inf)
        if part.role == "target":
            arrival = self.arrivals.get(values.member)
            if arrival is None:
                return Violation(math.hypot(*values.rows) / self._target_tolerance_m, 0.0)
            return Violation(max(arrival.miss_m / ARRIVAL_M, arrival.miss_m_s / ARRIVAL_M_S), 0.0)
        ratios = values.rows / self.tolerances(values, values.trace.reported)
        equal = values.trace.equal
        return Violation(math.hypot(*ratios[equal]) / _EQUALITY_ROOM, float(-ratios[~equal].min(initial=0)))

    @cached
    def violations(self) -> dict[PartValues, Violation]:
        """For each requirement."""
        self.scanned()
        return {values: self._violation_of(values) for values in self.requirements()}

    @property
    def violation(self) -> float:
        """The worst of the `violations`."""
        return max(map(max, self.violations.values()), default=0.0)

    def meets(self, values: PartValues) -> bool:
        """Whether one requirement holds."""
        return max(self.violations[values]) <= 1

    @property
    def is_feasible(self) -> bool:
        """Whether every requirement holds."""
        return self.violation <= 1


def on_model(task: Task, burns: Burns) -> Inspection:
    """Burns as the mean-element model flies them."""
    return Inspection(ModelFlight(task, burns))


def in_truth(task: Task, burns: Burns) -> Inspection:
    """Burns as the truth simulator flies them. Raises `FlightError` if it cannot."""
    return Inspection(TruthFlight(task, burns))


def linearised(task: Task, burns: Burns, kept: Kept | None = None) -> Inspection | None:
    """Burns on the model, with paths scanned just finely enough to choose a step. None if they leave no orbit."""
    try:
        inspection = Inspection(ModelFlight(task, burns), rough=True, kept=kept)
        linear = inspection.linear
    except np.linalg.LinAlgError:
        return None
    if not math.isfinite(linear.shortfall + linear.rows.slopes.sum()):
        return None
    return inspection
