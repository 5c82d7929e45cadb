"""A plan with fewer burns than were asked for, as exactly that many at the same cost."""

from dataclasses import replace

import numpy as np

from ocp.convex.candidate import raised_by
from ocp.evaluation.inspection import linearised, on_model
from ocp.flights.burns import Burns
from ocp.ladder.fitting import weighted
from ocp.ladder.moves import Moves
from ocp.ladder.reshaping import cut_up
from ocp.statement.task import Task
from ocp.tuning import Tuning

_HAIR = 1e-5  # Of the mean distance between burns
_NEARLY_FEASIBLE = 0.01  # Share


def _with_empty_burns(task: Task, burns: Burns, count: int) -> Burns:
    """Each weight that a member left out goes to a burn of no size, in its place in the order."""
    wanted = task.weights or (1.0,) * count
    padded = burns
    for member in range(len(task.members)):
        own = burns.take(burns.owners == member)
        edges = [task.reference.first, *own.anomalies, burns.end]
        fired = 0
        anomalies = []
        for index, weight in enumerate(wanted):
            if fired < len(own) and own.weights[fired] == weight:
                fired += 1
            else:
                anomalies.append(edges[fired] + (edges[fired + 1] - edges[fired]) * (index + 1) / (count + 1))
        padded = padded.joined(member, anomalies)
    return replace(padded, weights=np.tile(wanted, len(task.members)))


def _apart(task: Task, burns: Burns) -> Burns:
    """Burns that share a point, moved a hair apart, so that the coast between them has its nodes."""
    first = task.reference.first
    hair = _HAIR * (burns.end - first) / len(burns)
    inwards = np.where(burns.anomalies - first < burns.end - burns.anomalies, 1, -1)
    repeats = np.arange(len(burns)) - burns.keys.searchsorted(burns.keys)
    return Burns.of(burns.owners, burns.anomalies + hair * repeats * inwards, burns.impulses, burns.end, burns.free)


def padded(task: Task, burns: Burns, count: int, tuning: Tuning) -> Burns:
    """`count` burns for each member, if that breaks nothing. Burns that are cut up keep off the norm's kink."""
    counts = burns.counts(len(task.members))
    moves = Moves(task, tuning)
    if (counts == count).all() or count > moves.most:
        return burns
    seeds = [_with_empty_burns(task, burns, count)]
    if counts.all():
        seeds.insert(0, weighted(task, _apart(task, cut_up(burns, count))))
    allowed = raised_by(tuning.tie, on_model(task, burns).cost)
    for seed in seeds:
        flown = linearised(task, replace(moves.fitted(seed), weights=seed.weights))
        if flown is not None and flown.linear.shortfall < _NEARLY_FEASIBLE and flown.cost <= allowed:
            return flown.burns
    return burns
