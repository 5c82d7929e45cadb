"""Turn burns that have been flown in the truth simulator into a plan."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np

from models.formula import Array
from models.frames import eci_to_relative, rtn_axes
from ocp.graph.trace import TARGET, part_of
from ocp.graph.worlds import TruthWorld
from ocp.plans.plan import Burn, DeputyPlan, Margin, Miss, Plan, Unrefined, worst_miss
from ocp.seeding.seeder import Bound
from ocp.solving.inspection import Inspection
from ocp.statement.placements import Placement
from ocp.statement.problem import Problem
from ocp.statement.protocols import name_of, unit_of


def aim(world: TruthWorld, target: Placement) -> Array:
    """The RTN state that a target stands for, about the chief as it truly arrives."""
    reference = world.task.reference
    anchor, chief = world.chief_at(world.end)
    return eci_to_relative(chief, target._locate(anchor, chief, reference.body, reference.classical)[1])


def _target_and_miss(flown: Inspection, index: int) -> tuple[Any, Miss]:
    world, target = cast(TruthWorld, flown.world), flown.point.task.members[index].target
    if not isinstance(target, Placement):
        return target, Miss(flown.target_error(index), None)
    target = target._chosen(dict(flown.schedules[index].free))
    error = eci_to_relative(world.chief_at(world.end)[1], world.flights[index].final_state) - aim(world, target)
    return target, Miss(float(np.linalg.norm(error[:3])), float(np.linalg.norm(error[3:])))


def deputy_plan(flown: Inspection, index: int, slot: str) -> DeputyPlan:
    """One member's part of a plan."""
    world, member, schedule = (cast(TruthWorld, flown.world), flown.point.task.members[index], flown.schedules[index])
    burns = tuple(
        Burn(
            float(world.times[index][k]),
            math.degrees(schedule.anomalies[k]),
            tuple(impulse.tolist()),
            tuple((rtn_axes(world.flights[index].coasts[k][-1, 1:]).T @ impulse).tolist()),
            float(schedule.weights[k]),
        )
        for k, impulse in enumerate(schedule.impulses)
    )
    target, miss = _target_and_miss(flown, index)
    variables = {name: value for name, value in schedule.free.items() if not name.startswith("target[")}
    position, velocity = tuple(member.state[:3].tolist()), tuple(member.state[3:].tolist())
    return DeputyPlan(member.name, position, velocity, burns, miss, slot, target, variables)


def margins_of(groups: Sequence[Inspection]) -> tuple[tuple[Margin, ...], list[str]]:
    """Each constraint's least margin, and words for those that are broken."""
    least: dict[Any, tuple[Margin, bool]] = {}
    for flown in groups:
        task = flown.point.task
        for each in flown.trace.requirements:
            part, margin = part_of(task, each.member, each.slot), flown.margin(each) + 0.0
            key = part if isinstance(part, Hashable) else id(part)
            if each.slot != TARGET and margin < 1e29 and (key not in least or margin < least[key][0].margin):
                entry = Margin(name_of(part), max(margin, -1e30), unit_of(part), task.members[each.member].name)
                least[key] = entry, not flown.meets(each)
    words = [f"{m.name} is broken by {-m.margin:.3g} {m.unit}".rstrip() for m, broken in least.values() if broken]
    return tuple(entry for entry, _ in least.values()), words


def total_cost(groups: Sequence[Inspection]) -> float:
    """The cost of all groups together."""
    return (max if groups[0].point.task.worst else sum)(each.cost for each in groups)


def faults(deputies: Sequence[DeputyPlan], broken: list[str]) -> str:
    """What keeps a plan from holding in the truth simulator; empty if nothing."""
    miss = worst_miss([deputy.miss for deputy in deputies])
    return "; ".join([f"it misses the target by {miss}"] * (not miss.arrives) + broken)


def assemble(
    problem: Problem, final: Sequence[Inspection], before: Sequence[Inspection] | None, slots: list[int], bound: Bound
) -> Plan:
    """`before` holds the unrefined burns as flown, if `final` is refined."""
    names = [deputy.name for deputy in problem._fleet()]
    members = [(flown, index) for flown in final for index in range(len(flown.schedules))]
    deputies = tuple(deputy_plan(flown, index, names[slot]) for (flown, index), slot in zip(members, slots))
    margins, broken = margins_of(final)
    unrefined, message = None, ""
    if before is not None:
        total = sum(float(schedule.sizes.sum()) for flown in before for schedule in flown.schedules)
        misses = [_target_and_miss(flown, index)[1] for flown in before for index in range(len(flown.schedules))]
        unrefined, message = Unrefined(total, worst_miss(misses)), faults(deputies, broken)
    world = cast(TruthWorld, final[0].world)
    chief = world.task.reference.state.tolist()
    return Plan(
        problem=problem,
        status="missed" if message else "solved",
        message=message,
        final_time_s=world.end,
        chief_position_m=tuple(chief[:3]),
        chief_velocity_m_s=tuple(chief[3:]),
        deputies=deputies,
        cost=total_cost(final),
        lower_bound_m_s=bound.value,
        bound_note=bound.note,
        margins=margins,
        unrefined=unrefined,
    )
