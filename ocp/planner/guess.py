"""Read the starting point that a user may give."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError
from ocp.flights.burns import Burns
from ocp.plain_numbers import refuse_units
from ocp.plans.record import Record
from ocp.statement.placements import Placement, free_values
from ocp.statement.task import Task


def read_guess(guess: Any, task: Task) -> Burns | None:
    """The burns that a guess gives the task's members. A plan's deputies are matched by name."""
    if guess is None:
        return None
    if not isinstance(guess, Record):
        refuse_units("guess", guess)
        if len(task.members) > 1:
            raise InputError("guess", "for several deputies, a guess must be a plan")
        return Burns.of(0, *_burns(guess, task), task.reference.last)
    return burns_in(guess, task)


def burns_in(guess: Record, task: Task) -> Burns:
    """A plan's burns and free variables."""
    names = [member.name for member in task.members]
    found, free = Burns.none(task.reference.last), dict[tuple[int, str], float]()
    for deputy in guess.deputies:
        if deputy.name in names or len(names) == len(guess.deputies) == 1:
            index = names.index(deputy.name) if deputy.name in names else 0
            found = found.joined(
                index, *_burns([(b.chief_true_anomaly_deg, b.delta_v_rtn_m_s) for b in deputy.burns], task)
            )
            values = deputy.variables | (free_values(deputy.target) if isinstance(deputy.target, Placement) else {})
            values |= free_values(deputy.start, "start") if deputy.start else {}
            free |= {(index, name): value for name, value in values.items()}
    return replace(found, free=free)


def _burns(burns: Any, task: Task) -> tuple[list[float], Any]:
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
    return [task.reference.inside("guess", anomaly, False) for anomaly in anomalies], impulses
