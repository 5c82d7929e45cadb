"""From a seed to a local optimum with no spare burns."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ocp.graph.controls import Controls, Effort
from ocp.graph.point import Schedule, Schedules
from ocp.graph.scales import SMOOTHING, typical_delta_v
from ocp.seeding.shaping import merged
from ocp.solving.inspection import Inspection
from ocp.solving.settle import rank, settle
from ocp.statement.costs import LeastTime, SumOfSquares
from ocp.statement.task import Task

_SMALL = 30 * SMOOTHING
_CLOSE_RAD = 0.02


def _simpler(task: Task, member: int, schedule: Schedule, scale: float) -> Iterator[Schedule]:
    """The schedule without its small burns, or with two close ones merged."""
    sizes = schedule.sizes / scale
    if task.at_last_burn and len(schedule) > 1 and not isinstance(task.cost, LeastTime):
        sizes[-1] = np.inf  # It sets when the target holds, whatever its size.
    small = np.sort(sizes[sizes < _SMALL])
    for limit in sorted({small[-1], small[len(small) // 2], small[0]} if len(small) else (), reverse=True):
        yield schedule.take(sizes > limit)
    rules = task.rules[member]
    if not rules.fixed and not isinstance(task.cost, SumOfSquares):
        for first in np.flatnonzero(np.diff(schedule.anomalies) < _CLOSE_RAD):
            if np.linalg.norm(schedule.impulses[first : first + 2].sum(axis=0)) <= rules.largest:
                yield merged(schedule, int(first))


def pruned(
    best: Inspection, resolve: Callable[[Task, Schedules, Controls], Inspection | None], controls: Controls
) -> Inspection:
    """Drop or merge burns for as long as the cost stays."""
    task = best.point.task
    allowed = best.cost + (1e-4 if best.scans or not task.minimises_fuel else 2e-5) * abs(best.cost)
    scale, controls = typical_delta_v(best.schedules), replace(controls, effort=Effort(controls.effort.allowed / 4))

    def attempt(schedules: Schedules) -> Inspection | None:
        trial = resolve(task, schedules, controls)
        return trial if trial is not None and trial.is_met and trial.cost <= allowed else None

    def trials() -> Iterator[Schedules]:
        options = [list(_simpler(task, member, each, scale)) for member, each in enumerate(best.schedules)]
        if sum(map(bool, options)) > 1:
            yield tuple(mine[0] if mine else kept for mine, kept in zip(options, best.schedules))
        for member, mine in enumerate(options):
            for option in mine:
                yield (*best.schedules[:member], option, *best.schedules[member + 1 :])

    while (simpler := next(filter(None, map(attempt, trials())), None)) is not None:
        best = simpler
    return best


def polish(task: Task, seed: Schedules, controls: Controls) -> Inspection | None:
    """Optimise a seed on the mean-element model."""
    found = settle(task, seed, controls)
    if (found is None or not found.is_met) and task.minimises_fuel and any(map(len, seed)):
        # With the firing points held, the problem is nearly convex: a safe way to a feasible start.
        held = settle(task, seed, replace(controls, frozen=True))
        if held is not None and held.is_met:
            found = min(held, settle(task, held.schedules, controls) or held, key=rank)
    return found
