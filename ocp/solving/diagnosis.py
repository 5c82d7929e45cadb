"""Explain why there is no plan."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from models.formations import to_relative_elements
from models.frames import eci_to_relative
from models.osculating import CALIBRATED
from ocp.errors import NoPlanError
from ocp.graph.point import Schedule
from ocp.graph.trace import TARGET, TooFewBurns, part_of
from ocp.graph.worlds import ModelWorld, final_anomaly
from ocp.solving.inspection import Inspection
from ocp.solving.settle import measure
from ocp.statement.path_constraints import KeepOut, MaxRange, MinSeparation, PassiveSafety
from ocp.statement.placements import Placement
from ocp.statement.protocols import name_of, unit_of
from ocp.statement.task import Task
from ocp.text import counted, printable

_ELEMENT_NAMES = ("a*da", "a*dlambda", "a*dex", "a*dey", "a*dix", "a*diy")


def check_ends(task: Task) -> None:
    """Refuse at once a start or a fixed target that breaks a built-in path constraint."""
    spheres = KeepOut | MaxRange | MinSeparation | PassiveSafety
    members = [
        replace(m, constraints=tuple(c for c in m.constraints if isinstance(c, spheres)))
        for m in task.members
    ]
    if not any(member.constraints for member in members):
        return
    reference = task.reference
    ends = {"start": [eci_to_relative(reference.state, member.state)[:3] for member in members]}
    targets = [
        m.target for m in members if isinstance(m.target, Placement) and None not in m.target._entries()
    ]
    if len(targets) == len(members) and not task.at_last_burn:
        anchor = reference.anchor(reference.end_time)
        chief = CALIBRATED.state(anchor[:6], reference.body)
        states = [target._locate(anchor, chief, reference.body, reference.classical)[1] for target in targets]
        ends["target"] = [eci_to_relative(chief, state)[:3] for state in states]
    for end, positions in ends.items():
        for index, member in enumerate(members):
            for sphere in member.constraints:
                if isinstance(sphere, PassiveSafety) and end == "target":
                    continue
                others = positions[index + 1 :] if isinstance(sphere, MinSeparation) else [np.zeros(3)]
                distance = min(
                    (float(np.linalg.norm(positions[index] - other)) for other in others), default=np.inf
                )
                radius = sphere._numbers()[0]  # type: ignore[attr-defined]
                depth = distance - radius if isinstance(sphere, MaxRange) else radius - distance
                if depth > 1e-4 * radius:
                    whose = f" of {printable(member.name)}" * (len(members) > 1)
                    message = (
                        f"{name_of(sphere)} conflicts with the {end}{whose}, which breaks it by {depth:.4g} m"
                    )
                    raise NoPlanError(f"no plan: {message}", (name_of(sphere), end))


def _target_miss(attempt: Inspection, index: int) -> tuple[float, str]:
    """The position miss on the model, and words for what is missed."""
    task = attempt.point.task
    reference, target, schedule = task.reference, task.members[index].target, attempt.schedules[index]
    if not isinstance(target, Placement):
        miss = max(
            -attempt.margin(e) for e in attempt.trace.requirements if (e.member, e.slot) == (index, TARGET)
        )
        return miss, f"misses the target by {miss:.4g} m"
    time, body, element_set = (
        reference.time(final_anomaly(task, attempt.schedules)),
        reference.body,
        reference.element_set,
    )
    anchor = reference.anchor(time)
    chief = CALIBRATED.state(anchor[:6], body)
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


def shortfalls(attempt: Inspection) -> tuple[float | None, str]:
    """The miss of the target, if any, and words for every requirement that is not met."""
    task, miss, words = attempt.point.task, None, {}
    for each in sorted(attempt.trace.requirements, key=attempt.excess_of):
        if attempt.excess_of(each) > 1:
            part = part_of(task, each.member, each.slot)
            if each.slot == TARGET:
                miss, words["target"] = _target_miss(attempt, each.member)
            else:
                words[name_of(part)] = (
                    f"breaks {name_of(part)} by {-attempt.margin(each):.4g} {unit_of(part)}".rstrip()
                )
    return miss, " and ".join(words.values())


def explain(task: Task, attempts: list[Inspection], solvable: Callable[[Task], bool]) -> NoPlanError:
    """Drop each constraint for good if there is still no plan without it. Those that are left conflict."""
    names = list(dict.fromkeys(name_of(each) for member in task.members for each in member.constraints))

    def keeping(kept: list[str]) -> Task:
        return task.only(
            *(
                replace(m, constraints=tuple(c for c in m.constraints if name_of(c) in kept))
                for m in task.members
            )
        )

    conflicts = list(names) if names and solvable(keeping([])) else []
    for name in names if conflicts else ():
        others = [other for other in conflicts if other != name]
        if others and not solvable(keeping(others)):
            conflicts = others
    limited = task.count is not None and task.minimises_fuel
    if limited and solvable(replace(keeping(conflicts), count=None, weights=None)):
        conflicts.append("burns.count")
    allowed = f" with at most {counted(task.count, 'burn')}" if task.count else ""
    whose = (
        f" for {printable(task.members[0].name)}"
        if len(task.members) == 1 and task.members[0].name != "deputy"
        else ""
    )
    message = f"no plan was found{whose}{allowed}"
    if conflicts:
        verb = "conflict with each other and" if len(conflicts) > 1 else "conflicts with"
        message += f": {' and '.join(conflicts)} {verb} the target"
    miss = None
    if not attempts:
        with suppress(TooFewBurns, KeyError):
            attempts = [measure(task, tuple(Schedule.of([], []) for _ in task.members), False)]
    if attempts:
        with suppress(KeyError):
            miss, words = shortfalls(attempts[0])
            message += f". The nearest attempt {words}" * bool(words)
    return NoPlanError(message, tuple(conflicts), miss)
