"""A thruster's limit as rules for the grid of burns, and the thrust that a task needs."""

import math
from dataclasses import replace

import numpy as np

from ocp.convex.clarabel_program import ConeError
from ocp.flights.burns import Burns
from ocp.ladder.reshaping import pooled
from ocp.planner.chain import Chain
from ocp.statement.environment import thruster_of
from ocp.statement.firing_room import LONGEST_RAD
from ocp.statement.task import Task
from ocp.text import printable

_USUAL_PIECES = 40
_FINE = 0.002  # Of the window
_MOST_FACTOR = 1e6


def within_thrust(chain: Chain, factor: float = 1.0, smoothly: bool = False) -> Chain:
    """The chain with a largest burn and a least gap that amount to the thrust times `factor`, where it binds.

    `smoothly` makes both so small that they stand for continuous thrust.
    """
    task, members = chain.given, list(chain.given.members)
    reference = task.reference
    for index, member in enumerate(members):
        if thruster := thruster_of(reference.around.spacecraft.get(member.name)):
            burns = chain.relaxation.on_tables.burns
            acceleration, own = factor * thruster.force / thruster.mass, burns.take(burns.owners == index)
            at_perigee = LONGEST_RAD * (1 - reference.chief.e) ** 1.5 / reference.mean_motion
            gap = min(max(at_perigee, own.total / acceleration / _USUAL_PIECES), reference.end_time / 8)
            gap = max(gap, 1.3 * own.total / acceleration / (task.count or math.inf))
            gap = reference.end_time * _FINE if smoothly else gap
            together = (np.abs(own.anomalies[:, None] - own.anomalies) < 0.1) @ own.sizes
            if smoothly or together.max(initial=0) > acceleration * gap:
                members[index] = replace(member, rules=replace(member.rules, largest=acceleration * gap, gap=gap))
    return chain if all(new is old for new, old in zip(members, task.members)) else Chain(task.only(*members))


def from_continuous_thrust(chain: Chain, limited: Chain) -> Burns | None:
    """The optimum of continuous thrust, cut into burns that `limited` allows.

    A grid of whole burns lets those at an end of an interval fire outside it, so it asks too little of a weak thruster.
    """
    try:
        optimum = within_thrust(chain, smoothly=True).relaxation.on_tables
    except ConeError:
        return None
    burns = optimum.burns.take(optimum.burns.sizes > 1e-3 * optimum.burns.sizes.max(initial=0))
    if not optimum.in_reach or not len(burns):
        return None
    times = chain.given.reference.time(burns.anomalies)
    gaps = np.array([member.rules.gap or 1.0 for member in limited.given.members])[burns.owners]
    begins = np.append(True, (np.diff(burns.owners) != 0) | (np.diff(times) > gaps[1:] / 2))
    pieces = (times - times[begins][np.cumsum(begins) - 1]) // (0.9 * gaps)
    return pooled(burns, np.cumsum(begins | np.append(False, np.diff(pieces) != 0)) - 1)


def thrust_advice(chain: Chain) -> str:
    """How much thrust the linear model needs, in words, if that is more than there is."""
    task: Task = chain.given
    thrusters = {each.name: thruster_of(task.reference.around.spacecraft.get(each.name)) for each in task.members}

    def serves(factor: float) -> bool:
        try:
            return within_thrust(chain, factor, smoothly=True).relaxation.on_tables.in_reach
        except ConeError:
            return False

    if not any(thrusters.values()) or not chain.relaxation.on_tables.in_reach or serves(1 / 1.1):
        return ""
    low, high = 1 / 1.1, _MOST_FACTOR
    while high > 1.02 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if serves(middle) else (middle, high)
    needs = (
        f"about {high * each.force:.3g} N, against {each.force:.3g} N"
        + f" for {printable(name)}" * (len(thrusters) > 1)
        for name, each in thrusters.items()
        if each
    )
    return f"Even firing all the time, the linear model needs a thrust of {'; '.join(needs)}"
