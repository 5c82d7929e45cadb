"""A thruster's limit as rules for the grid of burns.

A thruster of acceleration A gives at most A * gap in any time `gap`. So it amounts to a largest burn of that size with
that least gap, for a gap that is short beside the orbit and long enough to leave few burns.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ocp.convex.clarabel_program import ConeError
from ocp.convex.crowding import NEAR_RAD
from ocp.convex.relaxation import Relaxation
from ocp.convex.tables import Optimum
from ocp.statement.environment import thruster_of
from ocp.statement.firing_room import LONGEST_RAD
from ocp.statement.reference import Reference
from ocp.statement.task import Member, Task

_USUAL_BURNS = 40  # That the whole delta-v is cut into, unless firings would then be too long where they are
_FEWEST_GAPS = 8  # In the window
_ROOM = 1.3  # With a count, its burns can carry this many times the delta-v of the tables.
_FINE_GAP = 0.002  # Of the window: so short that the burns stand for continuous thrust
_SLIGHT_REST = 0.1  # Of a firing


def acceleration_of(task: Task, member: Member) -> float | None:
    """That of a member's thruster at its initial mass, in m/s^2. None if it has none."""
    thruster = thruster_of(task.reference.around.spacecraft.get(member.name))
    return None if thruster is None else thruster.force / thruster.mass


def _longest_firing_s(reference: Reference, radius_share: Any) -> Any:
    """At a radius that is this share of the chief's semi-major axis."""
    return LONGEST_RAD * radius_share**1.5 / reference.mean_motion


def _limited(member: Member, acceleration: float, firing_s: float) -> Member:
    """The member with firings of at most this length, and its least gap as the rest after each."""
    rules = member.rules
    largest = min(rules.largest, acceleration * firing_s)
    return replace(member, rules=replace(rules, largest=largest, gap=rules.gap + largest / acceleration))


def within_thrust(unlimited: Relaxation) -> Relaxation:
    """The relaxation with such rules for each member whose thruster could not fire the impulses of the tables."""
    task = unlimited.stated
    reference = task.reference
    members = list(task.members)
    for index, member in enumerate(task.members):
        acceleration = acceleration_of(task, member)
        if acceleration is None:
            continue
        burns = unlimited.on_tables.burns.of_member(index)
        firing_s = burns.greatest_total / acceleration
        e = reference.chief.e
        longest_s = _longest_firing_s(reference, (1 - e**2) / (1 + e * np.cos(burns.anomalies)))
        firings = max(_USUAL_BURNS, float((burns.sizes / acceleration / longest_s).sum()))
        gap = min(max(_longest_firing_s(reference, 1 - e), firing_s / firings), reference.end_time / _FEWEST_GAPS)
        if task.count:
            gap = max(gap, _ROOM * firing_s / task.count)
        if burns.sizes_near(NEAR_RAD).max(initial=0) > acceleration * gap:
            members[index] = _limited(member, acceleration, gap)
    if tuple(members) == task.members:
        return unlimited
    return Relaxation(task.only(*members), unlimited.tuning)


def under_continuous_thrust(unlimited: Relaxation, factor: float = 1.0) -> Optimum | None:
    """The optimum on the tables for thrusters `factor` times as strong. None if they cannot reach the target."""
    task = unlimited.stated
    members = []
    for member in task.members:
        acceleration = acceleration_of(task, member)
        if acceleration is not None:
            firing_s = _FINE_GAP * task.reference.end_time
            if member.rules.gap > _SLIGHT_REST * firing_s:  # Long firings then lose least time to rests.
                firing_s = max(firing_s, _longest_firing_s(task.reference, 1.0))
            member = _limited(member, factor * acceleration, firing_s)
        members.append(member)
    try:
        found = Relaxation(task.only(*members), unlimited.tuning).on_tables
    except ConeError:
        return None
    return found if math.isfinite(found.fuel) else None
