"""What a part amounts to, found by trying it: how many burns it needs, whom it reads, and what it says of the burns.

A grid of possible burns has no list of burns to give a function of them. But most such functions say one thing of every
burn: a size limit, a least gap, a time to avoid. Those become `Rules`, whoever wrote them, and a cost may turn out to
be fuel. The function itself is still imposed.
"""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.errors import InputError
from ocp.evaluation.probe import PROBE_BURNS, SAMPLE_IMPULSES_M_S, Probe
from ocp.evaluation.probed_rules import with_rules_of
from ocp.evaluation.trace import TooFewBurns, Trace, traced
from ocp.flights.burns import lengths
from ocp.statement.burn_constraints import Rules
from ocp.statement.moments import merged
from ocp.statement.protocols import Part
from ocp.statement.task import Task

Fuel = Literal["norms", "components", "squares"]  # What is summed over the burns: |dv|, |dv|_1 or |dv|^2

_MOST_FAILED_BURNS = 8  # A function that raises for every count up to this has a mistake of its own.
_SAMPLE_WEIGHTS = np.array([1.0, 2.5, 0.3])  # Unequal, to show whether a cost applies them
_REACH = 3.0  # In starting distances from the chief: how far off a deputy is tried
_LEAST_REACH_M = 1e3
_LOOSENED = 1.1  # Times the moments that are allowed at the chief itself
_ROUNDING = 1e-12  # Of a cost. One that differs from fuel by less is fuel.


def _traced_with(task: Task, member: int, part: Part, count: int) -> Trace:
    """A part's trace when every member has `count` burns."""
    return traced(task, member, part, [count] * len(task.members))


def fewest_burns(task: Task, member: int, part: Part) -> int:
    """The fewest burns that a part can be traced with. Raises if no count that the task allows will do."""
    most = task.count or limits.BURNS
    count = 0
    while True:
        try:
            _traced_with(task, member, part, count)
        except TooFewBurns as error:
            if count == most:
                reason = f"a function reads a burn or an entry that is not there ({error})"
                raise InputError("burns.count", reason) from error
        except Exception:
            # Taking the mean of no burns, or unpacking two, is no mistake unless it fails for all counts.
            if count >= min(most, _MOST_FAILED_BURNS):
                raise
        else:
            return count
        count += 1


def any_trace(task: Task, member: int, part: Part) -> Trace:
    """A part's trace for three burns, or as near to that as it and the task allow."""
    count = min(task.count or PROBE_BURNS, PROBE_BURNS)
    try:
        return _traced_with(task, member, part, count)
    except Exception:
        return _traced_with(task, member, part, fewest_burns(task, member, part))


def reads_others(task: Task, member: int, part: Part) -> bool:
    """Whether a part joins its deputy to the others."""
    return len(task.members) > 1 and any_trace(task, member, part).reads_others


def is_coupled(task: Task) -> bool:
    """Whether the deputies must be solved together."""
    return any(reads_others(task, member, part) for member, part in task.parts())


def _probe_of(task: Task, member: int, part: Part) -> Probe | None:
    """A probe of a part, or None if it reads more than its own deputy's burns."""
    trace = any_trace(task, member, part)
    if not Probe.suits(trace):
        return None
    return Probe(task, part, trace)


def fuel_of(task: Task, member: int) -> Fuel | None:
    """Which weighted sum over the burns a member's cost is, if any."""
    cost = task.members[member].cost
    if cost is None:
        return None
    probe = _probe_of(task, member, cost)
    if probe is None or any(probe.trace.stages):
        return None

    weights = _SAMPLE_WEIGHTS if task.weights else np.ones(PROBE_BURNS)
    costs = probe.rows(probe.anomalies, SAMPLE_IMPULSES_M_S, weights)[:, 0]
    sizes = lengths(SAMPLE_IMPULSES_M_S)
    fuel_per_burn: dict[Fuel, Array] = {
        "norms": sizes,
        "components": np.abs(SAMPLE_IMPULSES_M_S).sum(axis=2),
        "squares": sizes**2,
    }
    for kind, fuel in fuel_per_burn.items():
        totals = (fuel * weights)[:, : probe.count].sum(axis=1)
        if np.abs(costs / totals - 1).max() < _ROUNDING:
            return kind
    return None


def rules_of(task: Task, member: int) -> tuple[Rules, dict[str, str]]:
    """A member's rules with what its constraints add; and, by field of the rules, the last constraint to change it."""
    rules = task.members[member].rules
    sources: dict[str, str] = {}
    for part in task.members[member].requirements:
        if not part.imposed:
            continue
        probe = _probe_of(task, member, part)
        if probe is None:
            continue
        tightened = with_rules_of(probe, rules)
        if probe.reads_the_deputy:
            tightened = _wherever_the_deputy_is(task, member, part, rules, tightened)
        for field, value in vars(tightened).items():
            if value != getattr(rules, field):
                sources[field] = part.name
        rules = tightened
    return rules, sources


def _wherever_the_deputy_is(task: Task, member: int, part: Part, rules: Rules, at_the_chief: Rules) -> Rules:
    """For a part that reads the deputy at each burn, the moments that it allows anywhere near the chief.

    That is a rule only if it hardly depends on where, as a station's view does not. Otherwise `rules` stay as they are.
    """
    if at_the_chief.intervals == rules.intervals:
        return rules
    reference = task.reference
    distance = max(math.dist(task.members[member].state[:3], reference.state[:3]), _LEAST_REACH_M)
    reach = _REACH * distance * np.repeat([1, reference.mean_motion], 3)
    trace = any_trace(task, member, part)
    allowed = list(at_the_chief.intervals)
    for direction in *np.eye(3), *-np.eye(3):
        allowed += with_rules_of(Probe(task, part, trace, reach * np.tile(direction, 2)), rules).intervals
    loosest = merged(allowed)
    is_steady = np.diff(loosest or [(0, 0)]).sum() <= _LOOSENED * np.diff(at_the_chief.intervals or [(0, 0)]).sum()
    return replace(rules, intervals=tuple(loosest)) if is_steady else rules


def is_sum_of_sizes(fuel: Fuel | None) -> bool:
    """Whether a cost is the delta-v, by norms or by components, so that the primer bounds it."""
    return fuel in ("norms", "components")
