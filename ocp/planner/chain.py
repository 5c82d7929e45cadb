"""One group of deputies on one model: tables, any-count optimum, ladder of counts, and IPOPT."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from models.formula import cached
from ocp.convex.bound import lower_bound
from ocp.convex.clarabel_program import ConeError
from ocp.convex.relaxation import Relaxation
from ocp.convex.tables import optimum
from ocp.errors import InputError
from ocp.evaluation.inspection import Inspection, on_model
from ocp.evaluation.linearisation import Kept
from ocp.evaluation.recognition import fuel_of, rules_of
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.ladder.ladder import Ladder
from ocp.ladder.moves import Candidate
from ocp.ladder.reshaping import weighted
from ocp.program.ipopt import Answer, Attempt, solve_program
from ocp.program.program import Program
from ocp.progress import doing
from ocp.refinement.correction import corrected
from ocp.statement.burn_constraints import bounded_by
from ocp.statement.protocols import Part
from ocp.statement.task import Task

_ATTEMPTS = (Attempt(3e-3, warm=True), Attempt(0.3, warm=True), Attempt(1.0), Attempt(30.0, elastic=True, frozen=True))
_SPARE = 1e-3  # Of the total delta-v
_GAUSS_ERROR = 1e-3
_MOST_CANDIDATES = 4
_TIGHT = 0.995


@dataclass(frozen=True)
class Bound:
    """A lower bound on fuel for the linearised problem, or none; `note` says what it covers, or why there is none."""

    value: float | None
    note: str

    def under(self, fuel: float) -> "Bound":
        """The bound, unless burns that are known to serve show that the linear model does not hold."""
        return self if self.value is None or self.value <= 1.01 * fuel + 1e-12 else TOO_LARGE


TOO_LARGE = Bound(None, "the manoeuvre is too large for the linear model")


@dataclass(frozen=True, eq=False)
class Solution:
    """Burns that meet a task on the model, and the run of IPOPT that they come from."""

    inspection: Inspection
    answer: Answer


class Chain:
    """`task` is the given one, with the rules and the kind of fuel that its functions amount to."""

    def __init__(self, task: Task) -> None:
        self.given, recognised = task, [rules_of(task, member) for member in range(len(task.members))]
        self._givers = [givers for _, givers in recognised]
        self.givers = {name for givers in self._givers for name in givers.values()}  # The parts that amount to rules
        fuels = {fuel_of(task, member) for member in range(len(task.members))}
        self.fuel = fuels.pop() if len(fuels) == 1 else None
        members = tuple(replace(member, rules=rules) for member, (rules, _) in zip(task.members, recognised))
        self.task = replace(task, members=members, by_components=self.fuel == "components")
        self.relaxation = Relaxation(self.task)
        self.last_answer: Answer | None = None

    @cached
    def ladder(self) -> Ladder:
        """The ladder that every count climbs."""
        return Ladder(self.task, self.relaxation, self.fuel, self.givers)

    def timing(self, member: int) -> list[Part]:
        """A member's constraints that say when it may burn."""
        reference, requirements = self.task.reference, self.task.members[member].requirements
        whole, giver = bounded_by((), reference).intervals, self._givers[member].get("intervals")
        return [
            part
            for part in requirements
            if part.name == giver or bounded_by([part.stated], reference).intervals != whole
        ]

    def is_hurried(self, burns: Burns) -> bool:
        """Whether burns are too large, or their transfer too quick, for Gauss's equations.

        Those misplace the deputy by about a (dv / v)^2, while the burns move it only by dv times the duration.
        """
        reference = self.task.reference
        angle = reference.mean_motion * max(float(reference.time(burns.end)), 1e-9)
        error = burns.total / (reference.mean_motion * reference.chief.a) * max(1 / angle - 1, 0.1)
        return error > _GAUSS_ERROR and reference.could_burn_physically

    def is_within_gauss_error(self, candidate: Candidate) -> bool:
        """Whether a candidate fails by no more than Gauss's equations shift a position: J2 of a burn's effect."""
        reference = self.task.reference
        return candidate.violation < 3 * abs(reference.body.j2) and reference.could_burn_physically

    @property
    def is_delicate(self) -> bool:
        """Whether some element is so hard to change that what J2 adds to a burn's effect matters."""
        reference, linear = self.task.reference, self.relaxation.on_tables
        hardest = np.abs(linear.outcome.multipliers).max(initial=0) * (not linear.freedom.capped)
        return hardest * abs(reference.body.j2) > 0.1 and reference.could_burn_physically

    @cached
    def with_physical_burns(self) -> "Chain":
        """The same on a model whose burns change the true velocity, as a thruster does."""
        return Chain(self.given.with_physical_burns())

    def _optimised(
        self, burns: Burns, kept: Kept | None, expected: float, options: Mapping[str, Any]
    ) -> Solution | None:
        """IPOPT's answer, made to hold to the letter. A run serves if it also keeps the `expected` cost."""
        program, found = Program(self.task, burns, kept), []
        if not np.isfinite(program.start.costs.values).all():
            raise InputError(
                program.start.values.parts[0].part.name,
                "the cost is not a finite number at the solver's starting point",
            )
        # Planes stand for a path only near where they were taken.
        for attempt in _ATTEMPTS[any(map(len, program.planes.values())) :]:
            self.last_answer = answer = solve_program(program, attempt, options)
            if answer.converged:
                result = corrected(on_model(self.task, weighted(self.task, answer.burns)), on_model, answer)
                found += [Solution(result, answer)] * result.is_met
                if found and result.cost <= expected + 1e-3 * abs(expected):
                    break
        return min(found, key=lambda each: each.inspection.cost, default=None)

    def _solved(self, candidate: Candidate, options: Mapping[str, Any]) -> Solution | None:
        """A candidate through IPOPT, and again without any burn that IPOPT has emptied."""
        solution = self._optimised(candidate.burns, candidate.planes, candidate.cost, options)
        while (
            solution
            and (
                spare := (burns := solution.inspection.burns).sizes < _SPARE * burns.total / max(1, burns.most / 6)
            ).any()
        ):
            allowed, fewer = solution.inspection.cost + 5e-5 * abs(solution.inspection.cost), None
            with suppress(TooFewBurns):
                rest = weighted(self.task, burns.take(~spare))
                rest = rest.ended_for(self.task)
                if len(rest) < len(candidate.burns) - (candidate.burns.sizes < _SPARE * burns.total).sum():
                    fewer = self._optimised(rest, None, math.inf, options)
            if fewer is None or fewer.inspection.cost > allowed:
                break
            solution = fewer
        return solution

    def solutions(self, candidates: list[Candidate], options: Mapping[str, Any]) -> Iterator[Solution]:
        """Those of the best few candidates on which IPOPT converges."""
        for candidate in candidates[:_MOST_CANDIDATES]:
            with doing("IPOPT"):
                solution = self._solved(candidate, options) if candidate.feasible else None
            if solution is not None:
                yield solution

    @cached
    def bound(self) -> Bound:
        """The bound of the convex relaxation, where that is one."""
        task, relaxation, cost = self.task, self.relaxation, self.task.members[0].cost
        targets = [member.target for member in task.members if member.target]
        reasons = {
            f"the cost, {cost and cost.name}, is not a sum of the burns' sizes": self.fuel
            not in ("norms", "components"),
            "the target moves with the last burn, which is not convex": task.at_last_burn,
            "unequal weights are not convex": len(set(task.weights or ())) > 1,
            "a free angle or searched variable is not convex": len(relaxation.alternatives) > 1,
            "a user's target may not be convex": not all(map(relaxation.is_convex, targets)),
            "the linear model knows the further forces only along one flight": bool(task.reference.around.forces),
        }
        if any(reasons.values()):
            return Bound(None, max(reasons, key=lambda reason: reasons[reason]))
        if not relaxation.is_linear:
            return TOO_LARGE
        ignored = {
            part.name
            for _, part in task.parts()
            if part.role == "constraint" and part.imposed and not relaxation.is_convex(part)
        }
        counted = ["intervals", "axes", *["largest", "gap"] * relaxation.convex_optimum.freedom.capped]
        ignored -= {givers.get(rule, "") for givers in self._givers for rule in counted}
        convex = relaxation.convex_optimum
        value = max(map(lower_bound, {relaxation.on_tables, convex}))
        if convex is not relaxation.on_tables and value < _TIGHT * convex.outcome.dual:
            with suppress(
                ConeError
            ):  # The last step's primer carried its curvature. That of its planes alone does not.
                value = max(value, lower_bound(optimum(convex.linear, 2e-3)))
        note = "for the linearised problem, with any number of burns"
        note += ", and the forces as on a coasting flight" * task.reference.around.is_perturbed
        return Bound(value, note + f", without {', '.join(sorted(ignored))}" * bool(ignored))
