"""Read the starting point that a user may give."""

import math
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.graph.point import Schedule
from ocp.plans.plan import Plan
from ocp.statement.task import Task


def read_guess(guess: Any, task: Task) -> dict[str, Schedule]:
    """A schedule for each deputy that the guess covers, by name."""
    if guess is None:
        return {}
    if isinstance(guess, Plan):
        given = {d.name: [(b.chief_true_anomaly_deg, b.delta_v_rtn_m_s) for b in d.burns] for d in guess.deputies}
        if len(task.members) == len(given) == 1:
            given = {task.members[0].name: next(iter(given.values()))}
    elif len(task.members) == 1:
        given = {task.members[0].name: guess}
    else:
        raise InputError("guess", "for several deputies, a guess must be a plan")
    return {name: _schedule(burns, task) for name, burns in given.items()}


def _schedule(burns: Any, task: Task) -> Schedule:
    try:
        pairs: list[Any] = [(burn, np.zeros(3)) if np.isscalar(burn) else burn for burn in burns]
        anomalies = [math.radians(anomaly) for anomaly, _ in pairs]
        impulses = np.array([impulse for _, impulse in pairs], dtype=float).reshape(len(pairs), 3)
        if not np.isfinite(impulses).all():
            raise ValueError
    except (TypeError, ValueError):
        reason = "must be a plan, a list of true anomalies in degrees, or a list of (anomaly, [R, T, N] in m/s)"
        raise InputError("guess", reason) from None
    limits.check("guess", len(pairs), task.count or limits.BURNS, "burns")
    return Schedule.of([task.reference.inside("guess", anomaly, False) for anomaly in anomalies], impulses)
