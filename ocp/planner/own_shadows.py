"""The first model takes the chief's shadow for every deputy's. A flight shows a deputy's own."""

from dataclasses import replace

import numpy as np

from models.truth.flight import Flight
from ocp.flights.truth import TruthFlight
from ocp.statement import firing_room
from ocp.statement.burn_constraints import NoBurn, bounded_by
from ocp.statement.shadow import CLEARANCE_RAD
from ocp.statement.task import Member, Task

_SAME_EDGE_RAD = CLEARANCE_RAD / 2  # The clearance covers an edge that is out by less.


def _in_own_shadow(task: Task, member: Member, flight: Flight) -> Member:
    stated = [part.stated for part in member.requirements]
    if not any(isinstance(each, NoBurn) and each.shadow for each in stated):
        return member

    rules = bounded_by(stated, task.reference, flight)
    is_alike = len(rules.intervals) == len(member.rules.intervals)
    if is_alike and np.allclose(rules.intervals, member.rules.intervals, rtol=0, atol=_SAME_EDGE_RAD):
        return member

    requirements = [
        firing_room.firing_room(part.stated, stated, task.reference, task.at_last_burn, flight)
        if firing_room.is_firing_room(part)
        else part
        for part in member.requirements
    ]
    return replace(member, rules=rules, requirements=tuple(requirements))


def with_own_shadows(task: Task, flight: TruthFlight) -> Task:
    """The task with each deputy's shadows where a flight met them. It is the same task if none has moved."""
    members = tuple(_in_own_shadow(task, member, own) for member, own in zip(task.members, flight.deputies))
    return task if members == task.members else task.only(*members)
