"""Explain why there is no plan."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.formations import to_relative_elements
from models.formula import Array
from models.frames import eci_to_relative
from models.osculating import CALIBRATED
from ocp.errors import NoPlanError
from ocp.graph.controls import Controls
from ocp.graph.point import Schedule, Schedules
from ocp.graph.trace import TARGET, TooFewBurns, part_of
from ocp.graph.worlds import ModelWorld, final_anomaly
from ocp.seeding.shaping import squeezed
from ocp.solving.inspection import Inspection
from ocp.solving.settle import measure, settle
from ocp.statement.burn_constraints import FiringPoints, NoBurn
from ocp.statement.costs import SumOfNorms
from ocp.statement.path_constraints import KeepOut, MaxRange, MinSeparation, PassiveSafety, Sphere, Waypoint
from ocp.statement.placements import Placement
from ocp.statement.problem import DEFAULT_NAME
from ocp.statement.protocols import BuiltIn, name_of, unit_of
from ocp.statement.task import Task
from ocp.text import counted, printable

_ELEMENT_NAMES = ("a*da", "a*dlambda", "a*dex", "a*dey", "a*dix", "a*diy")


def _fixed_positions(task: Task) -> dict[str, list[Array]]:
    """Every member's RTN position at the start, and at the end if the targets fix it."""
    reference = task.reference
    states = {"start": (reference.state, [member.state for member in task.members])}
    targets = [m.target for m in task.members if isinstance(m.target, Placement) and not m.target._has_free_parts()]
    if len(targets) == len(task.members) and not task.at_last_burn:
        anchor, chief = reference.nominal(reference.end_time)
        states["target"] = (
            chief,
            [each._locate(anchor, chief, reference.body, reference.classical)[1] for each in targets],
        )
    return {end: list(eci_to_relative(chief, np.array(own))[:, :3]) for end, (chief, own) in states.items()}


def check_ends(task: Task) -> None:
    """Refuse at once a start, a fixed target or a waypoint that breaks a built-in path constraint."""
    spheres = [
        (k, each) for k, member in enumerate(task.members) for each in member.constraints if isinstance(each, Sphere)
    ]
    ends = _fixed_positions(task) if spheres else {}
    for index, sphere in spheres:
        member = task.members[index]
        if isinstance(sphere, MinSeparation):
            offsets = [(end, own[index] - other) for end, own in ends.items() for other in own[index + 1 :]]
        elif isinstance(sphere, PassiveSafety):
            offsets = []  # It concerns only the coasts that a failed burn leaves.
        else:
            offsets = [(end, own[index]) for end, own in ends.items()]
            offsets += [(each.NAME, each.position_m) for each in member.constraints if isinstance(each, Waypoint)]
        for place, offset in offsets:
            depth = (sphere._numbers()[0] - float(np.linalg.norm(offset))) * (-1 if isinstance(sphere, MaxRange) else 1)
            if depth > sphere._tolerance():
                whose = f" of {printable(member.name)}" * (len(task.members) > 1)
                message = (
                    f"no plan: {sphere.NAME} conflicts with the {place}{whose}, which breaks it by {_metres(depth)}"
                )
                raise NoPlanError(message, (sphere.NAME, place))


def check_first_coast(task: Task) -> None:
    """Refuse at once a sphere that a deputy breaks before it is allowed to burn."""
    for member, rules in zip(task.members, task.rules):
        spheres = tuple(each for each in member.constraints if isinstance(each, KeepOut | MaxRange))
        until = min((low for low, _ in rules.intervals), default=task.reference.last)
        if not spheres or until < task.reference.first + 1e-6 or task.reference.forces:
            continue
        coasting = replace(
            task,
            reference=replace(task.reference, last=until, end_time=float(task.reference.time(until))),
            members=(replace(member, target=None, constraints=spheres),),
            cost=SumOfNorms(),
            at_last_burn=False,
        )
        coast = measure(coasting, (Schedule.of([], []),), False)
        for each in coast.trace.requirements:
            if coast.excess_of(each) > 5:
                timing = [name_of(rule) for rule in member.constraints if isinstance(rule, NoBurn | FiringPoints)]
                names = (spheres[each.slot].NAME, *dict.fromkeys(timing))
                broken = f"{printable(member.name)} breaks it by {_metres(-coast.margin(each))} before it may burn"
                raise NoPlanError(f"no plan: {names[0]} conflicts with {' and '.join(names[1:])}: {broken}", names)


def _target_miss(attempt: Inspection, index: int) -> tuple[float, str]:
    """The position miss on the model, and words for what is missed."""
    task = attempt.point.task
    reference, target, schedule = task.reference, task.members[index].target, attempt.schedules[index]
    if not isinstance(target, Placement):
        miss = attempt.target_error(index)
        return miss, f"misses the target by {miss:.4g} m"
    time, body, element_set = (
        reference.time(final_anomaly(task, attempt.schedules)),
        reference.body,
        reference.element_set,
    )
    anchor, chief = reference.nominal(time)
    goal, state = target._chosen(dict(schedule.free))._locate(anchor, chief, body, reference.classical)
    arc = ModelWorld(task, attempt.schedules).arcs[index][-1]
    reached = element_set.to_equinoctial(element_set.coast(arc, time, body), body)
    error = eci_to_relative(chief, CALIBRATED.state(reached, body)) - eci_to_relative(chief, state)
    offsets = to_relative_elements(anchor, reached, body) - to_relative_elements(anchor, goal, body)
    large = np.flatnonzero(np.abs(offsets) > 0.01 * np.abs(offsets).max())
    parts = ", ".join(f"{_ELEMENT_NAMES[k]} by {_metres(abs(offsets[k]))}" for k in large)
    miss = float(np.linalg.norm(error[:3]))
    return miss, f"misses the target by {_metres(miss)} and {np.linalg.norm(error[3:]):.3g} m/s ({parts})"


def _metres(length: float) -> str:
    return f"{length:.0f} m" if length >= 100 else f"{length:.3g} m"


def _shortfalls(attempt: Inspection) -> tuple[float | None, str]:
    """The miss of the target, if any, and words for every requirement that is not met."""
    task, miss, words = attempt.point.task, None, {}
    for each in sorted(attempt.trace.requirements, key=attempt.excess_of):
        if not attempt.meets(each):
            part = part_of(task, each.member, each.slot)
            if each.slot == TARGET:
                miss, words["target"] = _target_miss(attempt, each.member)
            else:
                words[name_of(part)] = f"breaks {name_of(part)} by {-attempt.margin(each):.4g} {unit_of(part)}".rstrip()
    return miss, " and ".join(words.values())


def _keeping(task: Task, names: list[str]) -> Task:
    """The task with only some constraints. Whether a plan exists does not depend on the cost."""
    members = tuple(
        replace(m, constraints=tuple(c for c in m.constraints if name_of(c) in names)) for m in task.members
    )
    return replace(task, members=members, cost=SumOfNorms(), weights=None)


def _nearest(task: Task, attempts: list[Inspection], relaxed: Schedules | None) -> Inspection | None:
    """The least violation among the attempts, doing nothing, and a relaxed plan forced to obey the rules."""
    task = replace(task, cost=SumOfNorms(), weights=None)
    found: list[Inspection | None] = list(attempts[:1])
    with suppress(TooFewBurns):
        found.append(measure(task, tuple(Schedule.of([], []) for _ in task.members), False))
    if relaxed is not None and not attempts and all(rules.intervals for rules in task.rules):
        start = tuple(squeezed(each, task.count or len(each)) for each in relaxed)
        found.append(settle(task, start, Controls(elastic=True, frozen=True)))
    return min(filter(None, found), key=lambda each: each.excess, default=None)


def explain(task: Task, attempts: list[Inspection], solve: Callable[[Task], Schedules | None]) -> NoPlanError:
    """Drop each constraint for good if there is still no plan without it. Those that are left conflict."""
    names = list(dict.fromkeys(name_of(each) for member in task.members for each in member.constraints))
    if not isinstance(task.cost, BuiltIn) and solve(_keeping(task, names)):
        return NoPlanError(
            f"the target can be reached, but IPOPT did not converge on the cost {name_of(task.cost)}. It must be "
            "smooth: write trajectory.absolute for an absolute value, and bound a trajectory.variable for a maximum"
        )
    relaxed = solve(_keeping(task, [])) if names else None
    conflicts = list(names) if relaxed else []
    for name in names if relaxed else ():
        others = [other for other in conflicts if other != name]
        if others and not solve(_keeping(task, others)):
            conflicts = others
    if task.count is not None and (uncounted := solve(replace(_keeping(task, conflicts), count=None))):
        conflicts.append("burns.count")
        relaxed = relaxed or uncounted
    alone = len(task.members) == 1 and task.members[0].name != DEFAULT_NAME
    message = "no plan was found" + f" for {printable(task.members[0].name)}" * alone
    message += f" with at most {counted(task.count, 'burn')}" if task.count else ""
    if conflicts:
        message += f": the target cannot be reached under {' and '.join(conflicts)}" + " together" * (
            len(conflicts) > 1
        )
    nearest = _nearest(task, attempts, relaxed)
    miss, words = _shortfalls(nearest) if nearest is not None else (None, "")
    return NoPlanError(message + f". The nearest attempt {words}" * bool(words), tuple(conflicts), miss)
