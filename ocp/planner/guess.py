"""Read the starting point that a user may give, as the burns of a task.

A guess is a plan, a list of the chief's true anomalies in degrees, or a list of pairs of such an anomaly and an RTN
impulse in m/s. A list serves only for one deputy.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.errors import InputError
from ocp.flights.burns import Burns
from ocp.plain_numbers import refuse_units
from ocp.plans.record import Record
from ocp.statement.placements import Placement, free_values
from ocp.statement.task import Task


def read_guess(guess: Any, task: Task) -> Burns | None:
    """The burns that a guess gives the task's members, or None for no guess. Raises `InputError` for a bad one."""
    if guess is None:
        return None
    if isinstance(guess, Record):
        return burns_in(guess, task)
    refuse_units("guess", guess)
    if len(task.members) > 1:
        raise InputError("guess", "for several deputies, a guess must be a plan")
    anomalies, impulses = _read_burns(guess, task)
    return Burns.of(0, anomalies, impulses, task.reference.last)


def burns_in(guess: Record, task: Task) -> Burns:
    """A plan's burns and free variables, for the task's members.

    Deputies are matched by name, and any others are left out. If both have only one deputy, its name does not matter.
    """
    names = [member.name for member in task.members]
    burns = Burns.none(task.reference.last)
    free: dict[tuple[int, str], float] = {}
    for deputy in guess.deputies:
        if deputy.name in names:
            member = names.index(deputy.name)
        elif len(names) == 1 and len(guess.deputies) == 1:
            member = 0
        else:
            continue

        pairs = [(burn.chief_true_anomaly_deg, burn.delta_v_rtn_m_s) for burn in deputy.burns]
        anomalies, impulses = _read_burns(pairs, task)
        burns = burns.joined(member, anomalies, impulses)

        variables = dict(deputy.variables)
        if isinstance(deputy.target, Placement):
            variables |= free_values(deputy.target)
        if deputy.start:
            variables |= free_values(deputy.start, "start")
        for name, value in variables.items():
            free[member, name] = value
    return replace(burns, free=free)


def _read_burns(entries: Any, task: Task) -> tuple[list[float], Array]:
    """One deputy's anomalies in radians and impulses in m/s, from a list. They must fit the task's count and window."""
    try:
        anomalies, impulses = _as_numbers(entries)
    except (TypeError, ValueError):
        reason = "must be a plan, a list of true anomalies in degrees, or a list of (anomaly, [R, T, N] in m/s)"
        raise InputError("guess", reason) from None
    limits.check("guess", len(anomalies), task.count or limits.BURNS, "burns")
    inside_window = [task.reference.inside("guess", anomaly, is_time=False) for anomaly in anomalies]
    return inside_window, impulses


def _as_numbers(entries: Any) -> tuple[list[float], Array]:
    """The anomalies in radians and the impulses of a list. Raises `TypeError` or `ValueError` if it is malformed."""
    anomalies = []
    vectors = []
    for entry in entries:
        pair: Any = entry
        if np.isscalar(entry):  # An anomaly alone is a burn of no size.
            pair = entry, np.zeros(3)
        anomaly_deg, impulse = pair
        anomalies.append(math.radians(anomaly_deg))
        vectors.append(impulse)
    impulses = np.array(vectors, dtype=float).reshape(len(anomalies), 3)
    if not np.isfinite(impulses).all():
        raise ValueError("an impulse is not finite")
    return anomalies, impulses
