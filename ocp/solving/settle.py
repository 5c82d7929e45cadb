"""Alternate between measuring burns in a world and re-optimising them with what was measured.

The difference between the world and the graph enters IPOPT as a constant bias. That difference hardly depends
on the burns, so each round gains two or three digits.
"""

from dataclasses import replace

from models.truth.integrator import FlightError
from ocp.graph.ipopt import Controls, optimise
from ocp.graph.point import Schedules
from ocp.graph.trace import TooFewBurns, traced
from ocp.graph.worlds import ModelWorld, TruthWorld
from ocp.solving.inspection import Inspection, inspect
from ocp.solving.nodes import NodeChooser
from ocp.statement.task import Task

_ROUNDS = 25
_PATIENCE = 5
_NOISE = 5.0  # Tolerances that are accepted once further rounds gain nothing.


def is_met(inspection: Inspection) -> bool:
    """Whether every requirement holds."""
    return inspection.excess <= _NOISE and all(
        inspection.excess_of(each) <= 1 for each in inspection.trace.requirements if not each.equality
    )


def rank(inspection: Inspection) -> tuple[bool, float]:
    """Sorts plans that meet the task by cost, and then the rest by how nearly they do."""
    return (False, inspection.cost) if is_met(inspection) else (True, inspection.excess)


def measure(task: Task, schedules: Schedules, truth: bool) -> Inspection:
    """Inspect burns in the truth simulator, or on the model."""
    return (
        inspect(TruthWorld(task, schedules))
        if truth
        else inspect(ModelWorld(task, schedules), read_probes=False)
    )


def settle(
    task: Task, schedules: Schedules, truth: bool, controls: Controls, measured: Inspection | None = None
) -> Inspection | None:
    """The best burns reached from a start. They may not meet the task; if they do, IPOPT converged on them."""
    chooser, best, idle = NodeChooser(), None, 0
    try:
        current = measured or measure(task, schedules, truth)
        if not current.trace.x.numel() or (truth and current.excess <= 1):
            return current
        best = None if is_met(current) else current
        exact = (
            not truth
            and not current.scans
            and all(each.kind != "state" for each in current.trace.tape.probes)
        )
        controls = replace(controls, stiffness=0.0 if exact else 0.03 if truth else 3e-3, snap=truth)
        for _ in range(_ROUNDS):
            point, node_counts = chooser.place(current)
            trace = traced(task, current.trace.counts, node_counts)
            schedules, converged = optimise(trace, point, current.tolerances, controls)
            if not converged:
                if controls.elastic:
                    idle += 2
                    if exact or idle >= _PATIENCE:
                        break
                    controls = replace(controls, stiffness=100 * controls.stiffness)
                controls = replace(controls, elastic=True)
                continue
            previous, current = current, measure(task, schedules, truth)
            steady = (
                truth or abs(current.cost - previous.cost) <= 1e-4 * abs(current.cost) or not current.scans
            )
            if current.excess <= 1 and steady:
                return current
            unmet, score = rank(best or previous)
            idle = 0 if rank(current) < (unmet, score * (0.7 if unmet else 1)) else idle + 1
            best = min(current, best or current, key=rank)
            if exact or idle >= _PATIENCE:
                break
            if truth or idle:  # Flat optima would otherwise wander, and the bias with them.
                controls = replace(
                    controls,
                    stiffness=min(
                        controls.stiffness * (3 if truth and not idle and current.scans else 10), 1e3
                    ),
                )
    except (FlightError, TooFewBurns):
        pass
    return best
