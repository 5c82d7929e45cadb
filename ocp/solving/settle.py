"""Alternate between measuring burns in a world and re-optimising them with what was measured.

The difference between the world and the graph enters IPOPT as a constant bias. That difference hardly depends
on the burns, so each round gains two or three digits. Optima are often flat; a spring towards the last burns,
stiffer with each round, keeps them from wandering and taking the bias with them.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.formula import Array
from models.truth.integrator import FlightError
from ocp.graph.controls import Controls
from ocp.graph.ipopt import optimise
from ocp.graph.point import Schedules
from ocp.graph.scales import burn_scales
from ocp.graph.trace import TooFewBurns, row_indices, traced
from ocp.graph.worlds import ModelWorld, TruthWorld
from ocp.solving.inspection import Inspection, inspect
from ocp.solving.nodes import NodeChooser
from ocp.statement.task import Task

_ROUNDS = 25
_PATIENCE = 5
_SHORT_MOVE_RAD = 0.03
_HIGHEST_PRICE = 5e5


def rank(inspection: Inspection) -> tuple[bool, float]:
    """Sorts plans that meet the task by cost, and then the rest by how nearly they do."""
    return (False, inspection.cost) if inspection.is_met else (True, inspection.excess)


def measure(task: Task, schedules: Schedules, truth: bool) -> Inspection:
    """Inspect burns in the truth simulator, or on the model."""
    if truth:
        return inspect(TruthWorld(task, schedules))
    return inspect(ModelWorld(task, schedules), read_probes=False)


def _step(
    current: Inspection, chooser: NodeChooser, controls: Controls, tilt: Array | None = None
) -> tuple[Schedules | None, Controls]:
    """One converged solve. If IPOPT fails, try a stiffer spring, and then elastic requirements too."""
    point, node_counts = chooser.place(current)
    trace = traced(point.task, current.trace.counts, node_counts)
    stiffer = max(controls.stiffness, 0.03)
    ladder = [controls, replace(controls, stiffness=stiffer), replace(controls, stiffness=stiffer, elastic=True)]
    for attempt in dict.fromkeys([*ladder, replace(ladder[-1], stiffness=30 * stiffer)]):
        if not controls.effort.has():
            break
        schedules, converged = optimise(trace, point, current.tolerances, attempt, tilt)
        if converged:
            return schedules, attempt
    return None, controls


def _firmer(controls: Controls, growth: float) -> Controls:
    """A stiffer spring; or, while requirements are elastic and could be bought off, a higher price first."""
    if controls.elastic and controls.price < _HIGHEST_PRICE:
        return replace(controls, price=30 * controls.price)
    return replace(controls, stiffness=min(growth * controls.stiffness, 1e8))


def _is_steady(current: Inspection, previous: Inspection) -> bool:
    """Whether the spring, or the old nodes, no longer hold the burns back from a lower cost."""
    if abs(current.cost - previous.cost) <= (1e-4 if current.scans else 1e-5) * abs(current.cost):
        return True
    moves = [new.anomalies - old.anomalies for new, old in zip(current.schedules, previous.schedules)]
    return not current.scans and np.abs(np.concatenate(moves)).max(initial=0) < _SHORT_MOVE_RAD


def settle(task: Task, start: Schedules, controls: Controls) -> Inspection | None:
    """Optimise on the model. The result may not meet the task; if it does, IPOPT converged on it."""
    chooser, best, idle = NodeChooser(), None, 0
    try:
        current = measure(task, start, False)
        if not current.trace.x.numel():
            return current
        best = None if current.is_met else current
        controls = replace(controls, stiffness=3e-3 if current.scans else 3e-4)
        biased = bool(current.scans) or any(probe.kind == "state" for probe in current.trace.tape.probes)
        for _ in range(_ROUNDS if biased else 8):
            schedules, controls = _step(current, chooser, controls)
            if schedules is None:
                break
            previous, current = current, measure(task, schedules, False)
            floored = current.is_met and current.excess > 0.9 * previous.excess
            if (current.excess <= 1 or floored) and _is_steady(current, previous):
                return current
            unmet, score = rank(best or previous)
            idle = 0 if rank(current) < (unmet, score * (0.7 if unmet else 1)) else idle + 1
            best = min(current, best or current, key=rank)
            stuck = not current.is_met and abs(current.excess - previous.excess) < 1e-4 * current.excess
            if (stuck and idle > 1) or idle >= (
                _PATIENCE if biased else 2 if controls.elastic and not current.is_met else 1
            ):
                break
            if idle:
                controls = _firmer(controls, 10)
    except (FlightError, TooFewBurns):
        pass
    return best


def _tilt(current: Inspection) -> Array:
    """The truth's derivatives of the equalities less the graph's, by finite differences."""
    trace, task, schedules = current.trace, current.point.task, current.schedules
    rows = row_indices(each for each in trace.requirements if each.equality)
    x, steps = trace.pack(current.point)[0, : trace.x.numel()], 1e-3 * np.array(burn_scales(current.point))
    middle = (task.reference.first + task.reference.last) / 2
    steps[x[: len(steps)] > middle] *= -1  # Firing points step into the window; for an impulse, either way serves.
    tilt = np.zeros((len(rows), len(x)))
    for column, step in enumerate(steps):
        moved = trace.unpack(x + step * np.eye(1, len(x), column)[0], schedules)
        predicted = trace.values(trace.pack(replace(current.point, schedules=moved)))[1][0]
        tilt[:, column] = (measure(task, moved, True).rows - predicted)[rows] / step
    return tilt


def correct(current: Inspection, controls: Controls, tilted: bool = False) -> Inspection:
    """From burns inspected in the truth simulator, the burns that come nearest to meeting the task there.

    `tilted` also corrects the graph's derivatives. That costs a flight for each variable, and is needed where the
    burns can hardly change some element, as when two are a half or a whole turn apart.
    """
    chooser, best, idle = NodeChooser(), current, 0
    controls = replace(controls, stiffness=0.03, snap=not tilted)
    with suppress(FlightError):
        for _ in range(_ROUNDS if current.trace.x.numel() else 0):
            if best.excess <= 1 or idle >= _PATIENCE:
                break
            schedules, controls = _step(current, chooser, controls, _tilt(current) if tilted else None)
            if schedules is None:
                break
            current = measure(current.point.task, schedules, True)
            idle = 0 if current.excess < 0.8 * best.excess else idle + 1
            best = min(current, best, key=lambda each: each.excess)
            if idle or not tilted:
                controls = _firmer(controls, 5 if tilted or (current.scans and not idle) else 30)
    return best


def fly_and_correct(task: Task, start: Schedules, controls: Controls) -> Inspection | None:
    """`correct`, for burns that may not be flyable."""
    try:
        return correct(measure(task, start, True), controls)
    except (FlightError, TooFewBurns):
        return None
