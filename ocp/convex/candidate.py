"""The candidate: burns, their cost and their violation. Every step of the search takes and returns these."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from models.formula import cached
from ocp import history
from ocp.convex.primer import Primer
from ocp.evaluation.inspection import Inspection, on_model
from ocp.evaluation.linearisation import Kept
from ocp.flights.burns import Burns
from ocp.statement.task import Task

IN_REACH = 1e-3  # Share. The model errs by about as much, so rows that a step leaves short by less may yet be met.
_CORRECTABLE = 0.05  # Share. Burns that fall short by more are too far off for IPOPT and refinement.
_SLIGHT = 5e-5  # Share. A path that rides on its limit is broken by about this at the end of a descent.
_PRICE_OF_A_BURN = 2e-5  # Of the cost. It puts the plan with fewer burns first where costs are all but equal.


@dataclass(frozen=True, eq=False)
class Candidate:
    """Burns for a task, and the name of the seed source that they descend from.

    `estimate` is what they are expected to cost once they are feasible. `inspection` holds their values, on the model
    or in the simulator, unless they have only been seen on the tables. `primer` is that of the step that gave them.
    """

    task: Task
    burns: Burns
    source: str
    estimate: float
    inspection: Inspection | None = None
    primer: Primer | None = None

    @classmethod
    def of(cls, inspection: Inspection, source: str) -> "Candidate":
        """Burns that are taken as they are, so that their estimate is their cost."""
        return cls(inspection.task, inspection.burns, source, inspection.cost, inspection)

    @cached
    def values(self) -> Inspection:
        """The task's values: those of `inspection`, or else those on the model."""
        return self.inspection or on_model(self.task, self.burns)

    @property
    def cost(self) -> float:
        """What the burns cost as they are."""
        return self.values.cost

    @property
    def violation(self) -> float:
        """The worst violation of any requirement, in its tolerances."""
        return self.values.violation

    @property
    def is_feasible(self) -> bool:
        """Whether every requirement holds."""
        return self.values.is_feasible

    @cached
    def shortfall(self) -> float:
        """About the share of their delta-v by which the burns must change to be feasible."""
        return self.unmet if self.inspection is None else self.inspection.linear.shortfall

    @property
    def planes(self) -> Kept | None:
        """The planes that held the paths in the last step."""
        return None if self.inspection is None else self.inspection.linear.planes

    @property
    def has_planes(self) -> bool:
        """Whether any path came near enough to its limit to need one."""
        return any(map(len, (self.planes or {}).values()))

    @property
    def unmet(self) -> float:
        """The share of the delta-v by which even the linear step to these burns fell short of its rows."""
        return 0.0 if self.primer is None else self.primer.outcome.unmet

    @property
    def is_correctable(self) -> bool:
        """Whether the burns are so nearly feasible that their estimate means something."""
        is_near = math.isfinite(self.estimate) and self.unmet < IN_REACH and self.shortfall < _CORRECTABLE
        return is_near and not self._misses_a_narrow_zone

    @cached
    def _misses_a_narrow_zone(self) -> bool:
        """Whether a path is broken by more than it ever has to spare.

        Any one node could then be mended for a trifle, but not all together, as in a tube that is far thinner than
        the motion is large.
        """
        if self.inspection is None or self.inspection.linear.shortfalls.inequalities < _SLIGHT:
            return False
        return any(
            (scan.family.imposed & (-scan.least.min(axis=1) > scan.greatest.max(axis=1))).any()
            for scan in self.inspection.scans.values()
        )

    @property
    def with_price_of_burns(self) -> float:
        """The estimate, and a trifle for each burn."""
        return raised_by(_PRICE_OF_A_BURN * len(self.burns), self.estimate)

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts correctable candidates by their estimate, and then the rest by their shortfall."""
        if self.is_correctable:
            return False, self.with_price_of_burns
        return True, self.shortfall

    def noted(self, step: str) -> "Candidate":
        """This candidate, after it has been entered in the history as the outcome of a step."""
        if self.inspection is None:
            history.note(step, self.source, len(self.burns), self.estimate, None)
        else:
            history.note(step, self.source, len(self.burns), self.cost, self.violation)
        return self


def best_first(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Distinct candidates in order of their rank."""
    return sorted(dict.fromkeys(candidates), key=lambda candidate: candidate.rank)


def least_estimate(candidates: Iterable[Candidate]) -> float:
    """That of the correctable ones; infinite if there is none."""
    return min((candidate.estimate for candidate in candidates if candidate.is_correctable), default=math.inf)


def raised_by(share: float, cost: float) -> float:
    """A cost plus a share of its size. A user's cost may be negative."""
    return cost + share * abs(cost) if math.isfinite(cost) else cost
