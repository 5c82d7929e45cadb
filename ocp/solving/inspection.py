"""Measure how well burns meet a task in one world."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from models.formula import Array, finite
from ocp.graph.point import Point, Schedules
from ocp.graph.scales import variable_scales
from ocp.graph.scan import Scan, scan
from ocp.graph.trace import TARGET, Requirement, Tolerances, Trace, part_of, traced
from ocp.graph.worlds import World
from ocp.statement.protocols import BuiltIn, Named

_EQUALITY_ROOM = 5.0
_USER_TARGET_TOLERANCE_M = 1e-3
_USER_TOLERANCE = 1e-7  # Of how much the burns can change the expression.
_USER_PATH_TOLERANCE = 1e-6  # Of the largest margin on the path.


@dataclass(frozen=True, eq=False)
class Inspection:
    """The graph's values, with every reading of the trajectory taken from the world."""

    world: World
    trace: Trace
    point: Point
    scans: list[Scan]
    costs: Array
    rows: Array

    @property
    def schedules(self) -> Schedules:
        """The burns that were inspected."""
        return self.point.schedules

    @property
    def cost(self) -> float:
        """What is minimised."""
        return float(self.costs.max() if self.point.task.worst else self.costs.sum())

    def margin(self, requirement: Requirement) -> float:
        """The least margin; for an equality, minus the size of its error."""
        rows = self.rows[requirement.rows]
        margin = float(-np.linalg.norm(rows) if requirement.equality else rows.min())
        return -np.inf if np.isnan(margin) else margin

    def target_error(self, member: int) -> float:
        """The length of the vector that a member's target asks to vanish."""
        targets = (each for each in self.trace.requirements if (each.member, each.slot) == (member, TARGET))
        return max((-self.margin(each) for each in targets), default=0.0)

    @cached_property
    def tolerances(self) -> Tolerances:
        """The violation allowed for each (member, slot)."""
        found: Tolerances = {}
        for each in self.trace.requirements:
            found[each.member, each.slot] = max(self._tolerance(each), found.get((each.member, each.slot), 0))
        return found

    def _tolerance(self, requirement: Requirement) -> float:
        part = part_of(self.point.task, requirement.member, requirement.slot)
        stated = part._tolerance() if isinstance(part, BuiltIn) else part.tolerance if isinstance(part, Named) else None
        if stated is not None or not requirement.imposed:
            return stated or 1e-6
        if requirement.slot == TARGET:
            return _USER_TARGET_TOLERANCE_M
        if requirement.paths:
            margins = np.concatenate([self.scans[index].sample_margins for index in requirement.paths])
            return max(_USER_PATH_TOLERANCE * np.abs(margins[np.isfinite(margins)]).max(initial=0), 1e-12)
        return max(_USER_TOLERANCE * self._sensitivities[requirement.rows].max(), 1e-12)

    @cached_property
    def _sensitivities(self) -> Array:
        slopes = finite(self.trace.slopes(self.trace.pack(self.point))[1][0])
        return np.abs(slopes * variable_scales(self.trace, self.point, slopes)).max(axis=1, initial=0)

    def excess_of(self, requirement: Requirement) -> float:
        """The violation in units of the tolerance: up to one is met."""
        return -self.margin(requirement) / self.tolerances[requirement.member, requirement.slot]

    @cached_property
    def excess(self) -> float:
        """The worst violation in units of its tolerance."""
        return max([0.0, *map(self.excess_of, self.trace.requirements)])

    def meets(self, requirement: Requirement) -> bool:
        """Whether a requirement holds. Equalities are aimed well inside what is needed, to leave room for noise."""
        return self.excess_of(requirement) <= (_EQUALITY_ROOM if requirement.equality else 1)

    @cached_property
    def is_met(self) -> bool:
        """Whether every requirement holds."""
        return all(map(self.meets, self.trace.requirements))


def inspect(world: World, read_probes: bool = True) -> Inspection:
    """Calibrate the graph on a world, scan its paths, and evaluate it."""
    task, schedules = world.task, world.schedules
    trace = traced(task, tuple(map(len, schedules)))
    point = Point(task, schedules, biases=task.biases)
    probes = trace.tape.probes
    if read_probes or any(probe.kind == "state" for probe in probes):
        readings = trace.readings(trace.pack(point))
        biases = {
            probe.key: world.bias(probe, each[0], round(each[1]), each[2:]) for probe, each in zip(probes, readings)
        }
        point = replace(point, biases=biases)
    packed = trace.pack(point)
    scans = [scan(world, path, numbers) for path, numbers in zip(trace.tape.paths, trace.path_numbers(packed))]
    if scans:
        point = replace(point, lowest={index: min(found.lowest, 1e30) for index, found in enumerate(scans)})
        packed = trace.pack(point)
    costs, rows = trace.values(packed)
    return Inspection(world, trace, point, scans, costs[0], rows[0])
