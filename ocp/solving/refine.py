"""Correct a mean-element optimum against the truth simulator until it arrives."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ocp.graph.controls import Controls
from ocp.seeding.linear import Linear
from ocp.seeding.seeder import Seeder
from ocp.solving.inspection import Inspection
from ocp.solving.polish import pruned
from ocp.solving.search import search, with_spare_burns
from ocp.solving.settle import correct, fly_and_correct, rank

_USUAL_RISE = 0.003  # A cost that rises by more suggests that other firing points would now do better.
_MOST_TILTED_BURNS = 12


def _replanned(flown: Inspection, controls: Controls) -> Iterator[Inspection | None]:
    """Search again, with the model's arrival moved by the error that the simulator showed."""
    task = flown.point.task
    if len(task.members) == 1:
        arrival = {probe.key: flown.point.biases[probe.key] for probe in flown.trace.tape.probes if probe.at_arrival}
        for found in search(Seeder(replace(task, biases=arrival)), None, controls)[:2]:
            if found.is_met:
                yield fly_and_correct(task, found.schedules, controls)


def _enlarged(flown: Inspection, controls: Controls) -> Iterator[Inspection | None]:
    """Add small burns, for errors that the plan's own cannot reach, as when they are half a turn apart."""
    task = flown.point.task
    end = float(flown.schedules[0].anomalies[-1]) if task.at_last_burn and len(flown.schedules[0]) else None
    schedules = with_spare_burns(Linear(task, tuple(dict(each.free) for each in flown.schedules), end), flown.schedules)
    if tuple(map(len, schedules)) != flown.trace.counts:
        yield fly_and_correct(task, schedules, replace(controls, frozen=True))


def refine(flown: Inspection, rivals: list[Inspection], controls: Controls) -> Inspection:
    """The best burns in the truth simulator, from the optimum as first flown and the other local optima."""
    task = flown.point.task
    best, controls = correct(flown, controls.afresh()), controls.afresh()
    limit = flown.cost + _USUAL_RISE * abs(flown.cost)

    def fallbacks() -> Iterator[Inspection | None]:
        if not best.is_met and min(flown.trace.counts) > 1 and sum(flown.trace.counts) <= _MOST_TILTED_BURNS:
            yield correct(flown, controls, tilted=True)
        if not (best.is_met and flown.scans):  # With path constraints, a second search is dear and seldom pays.
            yield from _replanned(flown, controls)
        yield from _enlarged(flown, controls)
        for rival in rivals[:4]:
            if rival.is_met and rival.cost < (best.cost if best.is_met else math.inf):
                yield fly_and_correct(task, rival.schedules, controls)

    if not (best.is_met and best.cost <= limit):
        for trial in filter(None, fallbacks()):
            # Switch only for a real gain: another structure of the same cost would only surprise.
            if rank(trial) < (rank(best)[0], rank(best)[1] - 1e-4 * abs(rank(best)[1])):
                best = trial
            if best.is_met and (best.cost <= limit or not controls.effort.has(0.2)):
                break
    return pruned(best, fly_and_correct, controls) if best.is_met and best.trace.counts != flown.trace.counts else best
