"""What of one deputy's task a proof can cover, and the searches for it, one for each count."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from time import monotonic

import numpy as np

from models.formula import cached
from ocp.convex.relaxation import Relaxation, parts_of
from ocp.convex.tables import Tables
from ocp.evaluation.family import Family
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.model import ModelFlight
from ocp.proof.branching import BranchAndBound
from ocp.proof.keep_out import Zone
from ocp.proof.linear_problem import LinearProblem, fixes_the_state
from ocp.proof.walls import ConvexPaths, States
from ocp.statement.path_constraints import KeepOut, semi_axes_of
from ocp.statement.protocols import Part
from ocp.statement.task import Task


@dataclass(frozen=True)
class Effort:
    """A search may do so much `work`, and more until the time `until`. It ends at `latest` in any case.

    The times are on the monotonic clock.
    """

    work: float
    until: float = -math.inf
    latest: float = math.inf

    @property
    def is_thorough(self) -> bool:
        """Whether the user asked for more than the fixed work."""
        return self.until > -math.inf

    def allows(self, work: float) -> bool:
        """Whether a search that has done some work may go on."""
        now = monotonic()
        return now < self.latest and (work < self.work or now < self.until)


class Prover:
    """For the relaxation of one deputy's task on fuel. `rule_names` are the constraints that its cells and axes impose.

    With `physical`, burns change the true velocity, as they do in a refined plan.
    """

    def __init__(self, relaxation: Relaxation, rule_names: Collection[str], physical: bool) -> None:
        self._relaxation = relaxation
        self._rule_names = rule_names
        self._physical = physical
        self._stated = relaxation.stated
        self._tuning = relaxation.tuning
        self._searches: dict[tuple[int | None, bool], BranchAndBound] = {}

    @cached
    def _parts(self) -> list[Part]:
        """The requirements that are imposed."""
        return [part for part in parts_of(self._relaxation.convex) if self._covers(part)]

    def _covers(self, part: Part) -> bool:
        if self._stated.at_last_burn:  # Anything else may lie after the end.
            return part.role == "target"
        trace = self._relaxation.traces[part]
        if not trace.paths:
            reads_variables = trace.variables or trace.auxiliary
            return bool(trace.required_equal.all() or (trace.is_affine and not reads_variables))
        has_plain_paths = all(path.imposed and not path.moving for path in trace.paths)
        return has_plain_paths and not trace.variables and self._has_a_fixed_path

    @property
    def _has_a_fixed_path(self) -> bool:
        """Whether the burns alone decide where the deputy is, all through the window."""
        return not self._stated.at_last_burn and not self._stated.members[0].free_start

    @cached
    def _keep_out(self) -> Part | None:
        """The first, if a search can branch on it."""
        zones = [part for part in parts_of(self._stated) if type(part.stated) is KeepOut]
        return zones[0] if zones and self._has_a_fixed_path else None

    @property
    def has_zone(self) -> bool:
        """Whether a search could take in a keep-out zone."""
        return self._keep_out is not None

    def left_out(self, with_zone: bool) -> set[str]:
        """The names of the constraints that a search ignores."""
        covered = [*self._parts, self._keep_out] if with_zone else self._parts
        constraints = [part for part in parts_of(self._stated) if part.role == "constraint" and part.imposed]
        return {part.name for part in constraints if part not in covered and part.name not in self._rule_names}

    def why_no_search(self, effort: Effort) -> str | None:
        """Why there can be no search, if there cannot."""
        task = self._stated
        if not task.members[0].rules.intervals:
            return "the deputy may never burn"
        if not any(part.role == "target" for part in self._parts):
            return "the target is not linear"
        if not task.at_last_burn:
            return None
        if not fixes_the_state(self._tables.linearised(task.reference.last, {})):
            return "the target moves with the last burn, and leaves some of the state free"
        orbits = (task.reference.last - task.reference.first) / math.tau
        if orbits > self._tuning.most_orbits_of_ends and not effort.is_thorough:
            return "the target moves with the last burn through a long window; ask for a proof to get one"
        return None

    @cached
    def _task(self) -> Task:
        task = self._relaxation.convex.keeping(lambda _, part: part in self._parts)
        return task.with_physical_burns() if self._physical else task

    @cached
    def _tables(self) -> Tables:
        return Tables(self._task.keeping(lambda _, part: not self._relaxation.has_paths(part)))

    @cached
    def _families(self) -> list[Family]:
        if not any(map(self._relaxation.has_paths, self._parts)):
            return []
        coast = Burns.none(self._task.reference.last, self._relaxation.on_tables.burns.free)
        return list(Values(ModelFlight(self._task, coast)).families.values())

    @cached
    def _problem(self) -> LinearProblem:
        tuning = self._tuning
        reference = self._task.reference
        per_orbit: float = tuning.proof_cells
        orbits = (reference.last - reference.first) / math.tau
        if orbits > tuning.most_searched_orbits:
            per_orbit /= 2
        if self._stated.at_last_burn:
            per_orbit = tuning.proof_cells_of_ends
        elif self._families:
            per_orbit = max(per_orbit, min(tuning.proof_cells_on_paths, tuning.most_proof_cells / orbits))
        corners = np.array([family.spans.ravel() for family in self._families if len(family.spans) == 1]).ravel()
        found = self._relaxation.convex_optimum
        return LinearProblem(self._tables, found.burns.free, self._stated.at_last_burn, corners, per_orbit, found.fuel)

    @cached
    def _states(self) -> States:
        return States(self._problem)

    @property
    def gap(self) -> float:
        """The share by which a closed search's bound may lie under the best plan."""
        if self._stated.at_last_burn:
            return self._tuning.proved_gap_of_ends
        return self._tuning.proved_gap_on_paths if self._families else self._tuning.proved_gap

    def search(self, count: int | None, with_zone: bool = False) -> BranchAndBound:
        """The one for at most `count` burns, or for any number, as far as it has been run."""
        if (count, with_zone) not in self._searches:
            problem = self._problem
            paths = ConvexPaths(self._families, problem, self._states) if self._families else None
            zone = None
            if with_zone and self._keep_out is not None:
                semi_axes = np.array(semi_axes_of(self._keep_out.stated))
                tolerance = (self._keep_out.tolerance or 0.0) / semi_axes.min()  # A plan may enter by so much.
                zone = Zone(self._states, (1 - tolerance) * semi_axes)
            weights = self._stated.weights or (1.0,) * (count or 1)
            if count is None:
                weights = (min(weights),) * 2
            self._searches[count, with_zone] = BranchAndBound(problem, paths, zone, weights, count is None, self.gap)
        return self._searches[count, with_zone]
