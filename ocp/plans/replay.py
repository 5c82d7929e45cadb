"""A plan flown again in the truth simulator, and measured there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from models.formula import CASADI_LOCK, Array
from models.frames import eci_to_relative, kick, rtn_axes
from models.osculating import kicked
from models.truth.flight import Flight, fly_pushes
from models.truth.refusals import FlightError
from ocp import limits
from ocp.errors import InputError, within
from ocp.evaluation.arrival import ARRIVAL_M, ARRIVAL_M_S
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.recognition import is_coupled
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.flights.truth import TruthFlight
from ocp.plans.assembly import deputy_plan, faults, margins_of, separation_in, target_and_miss, total_cost
from ocp.plans.record import DeputyPlan, Miss, Record, absent_from, worst_miss
from ocp.statement.environment import pushes_of
from ocp.statement.orbit import Orbit
from ocp.statement.own_orbits import about_the_chief
from ocp.statement.periodic import Periodic
from ocp.statement.placements import RelativeState, placed_at
from ocp.statement.problem import Statement, fleet_of, task_of
from ocp.statement.protocols import name_of, part_of
from ocp.statement.reference import Reference
from ocp.statement.task import Task

AnyPlan = TypeVar("AnyPlan", bound=Record)


def with_starts(plan: Record) -> Statement:
    """The plan's problem, with the starts that the solver chose."""
    problem = plan.problem
    if not any(each.start for each in plan.deputies):
        return problem
    if not problem.deputies:
        return problem.replace(start=plan.deputies[0].start)
    pairs = zip(problem.deputies, plan.deputies)
    return problem.replace(deputies=[replace(stated, start=own.start or stated.start) for stated, own in pairs])


def _task_of(plan: Record) -> Task:
    """The plan's problem with the states, targets and end that the plan itself states."""
    if "forces" in absent_from(plan):
        names = ", ".join(absent_from(plan)["forces"])
        reason = f"the plan was refined against the Python force {names}; pass it to ocp.load_plan(path, forces=[...])"
        raise InputError("python_only.forces", reason)
    task = task_of(with_starts(plan))
    reference = replace(task.reference, state=np.array(plan.chief_position_m + plan.chief_velocity_m_s, dtype=float))
    if plan.final_time_s != reference.end_time:
        reference = replace(reference, end_time=plan.final_time_s, last=float(reference.anomaly(plan.final_time_s)))
        limits.check("final_time_s", (reference.last - reference.first) / math.tau, limits.ORBITS, "orbits")
    stated = {each.name: each.target for each in fleet_of(plan.problem)}

    def target_of(deputy: DeputyPlan) -> Any:
        """An orbit is flown again too, since the end or the forces may have changed."""
        if isinstance(stated[deputy.slot], Periodic):
            return stated[deputy.slot]
        if not isinstance(orbit := stated[deputy.slot], Orbit):
            return deputy.target
        with within("target"):
            return about_the_chief(plan.final_time_s, orbit, reference, deputy.slot)

    members = tuple(
        replace(
            member,
            name=each.name,
            state=np.array(each.position_m + each.velocity_m_s, dtype=float),
            requirements=(
                part_of(target_of(each), "target", plan.problem.parameters),
                *(part for part in member.requirements if part.role != "target"),
            ),
        )
        for member, each in zip(task.members, plan.deputies)
    )
    crafts = reference.around.spacecraft
    renamed: dict[str | None, Any] = {
        each.name: crafts[member.name] for member, each in zip(task.members, plan.deputies)
    }
    reference = replace(reference, around=replace(reference.around, spacecraft={None: crafts[None], **renamed}))
    return replace(task, reference=reference, members=members, at_last_burn=False)


def _mean_kick(reference: Reference, state: Array, impulse: Array) -> Array:
    """The paper's burn: it changes the velocity that belongs to the mean elements."""
    return reference.state_of(kicked(reference.mean_elements(state, 0.0), impulse, reference.body))


def _fired(plan: Record, task: Task, burns: Burns, times: Array) -> TruthFlight:
    """The flight of a plan's own firings, with the impulses that stand for them."""
    reference, flown, impulses = task.reference, list[Flight](), burns.impulses.copy()
    for index, (member, deputy) in enumerate(zip(task.members, plan.deputies)):
        own, key = burns.owners == index, f"deputies[{index + 1}].burns"
        firings, craft = (
            [burn.firing for burn in deputy.burns if burn.firing],
            reference.around.spacecraft.get(member.name),
        )
        if not firings:
            flown += TruthFlight(task.only(member), burns.of_member(index), times=times[own]).deputies
            continue
        if len(firings) < len(deputy.burns) or craft is None:
            raise InputError(key, "all or none must have a firing" if craft else "a firing needs spacecraft.mass_kg")
        pushes = pushes_of(firings, craft.mass_kg, key)
        if pushes[-1].start + pushes[-1].duration > reference.end_time + 1e-6:
            raise InputError(key, f"a firing ends after final_time_s, {reference.end_time:.9g} s")
        integrator = reference.around.integrator(member.name, reference.body.radius, fires=True)
        flown.append(
            fly_pushes(member.state, reference.end_time, reference.body.gravity, integrator, craft.mass_kg, pushes)
        )
        times[own] = [np.clip(time, push.start, push.start + push.duration) for time, push in zip(times[own], pushes)]
        impulses[own] = [
            push.delta_v * (np.eye(3) if push.in_rtn else axes) @ [push.x, push.y, push.z]
            for push, axes in zip(pushes, rtn_axes(flown[-1].states_before(times[own])))
        ]
    burns = replace(burns, anomalies=reference.anomaly(times), impulses=impulses)
    return TruthFlight(task, burns, times=times, flown=flown)


def fly_again(plan: Record, kind: str = "physical") -> TruthFlight:
    """The flight of a plan's own states, times and RTN components."""
    if kind not in ("physical", "mean"):
        raise InputError("burns", f'must be "physical" or "mean", not {kind!r}')
    task, listed = _task_of(plan), [burn for deputy in plan.deputies for burn in deputy.burns]
    times = np.array([burn.time_s for burn in listed], dtype=float)
    burns = Burns(
        np.repeat(np.arange(len(plan.deputies)), [len(deputy.burns) for deputy in plan.deputies]),
        task.reference.anomaly(times),
        np.array([burn.delta_v_rtn_m_s for burn in listed], dtype=float).reshape(-1, 3),
        np.array([burn.weight for burn in listed], dtype=float),
        task.reference.last,
        {(index, name): value for index, each in enumerate(plan.deputies) for name, value in each.variables.items()},
    )
    if kind == "mean" and any(each and each.thrust_n for each in task.reference.around.spacecraft.values()):
        raise InputError("burns", '"mean" is for impulses, and this plan is flown by a thruster')
    try:
        with CASADI_LOCK:
            if any(burn.firing for burn in listed):
                return _fired(plan, task, burns, times)
            return TruthFlight(task, burns, kick if kind == "physical" else partial(_mean_kick, task.reference), times)
    except FlightError as error:
        raise InputError("plan", f"cannot be flown: {error}") from None


def inspections_of(flight: TruthFlight) -> list[Inspection]:
    """One for each deputy, or one for all if something joins them."""
    apart = (count := len(flight.deputies)) > 1 and not is_coupled(flight.task)
    return [Inspection(each) for each in (map(flight.of_member, range(count)) if apart else [flight])]


def measured(source: AnyPlan, flight: TruthFlight) -> AnyPlan:
    """A plan with the miss, margins and status that its flight shows."""
    with CASADI_LOCK, np.errstate(all="ignore"):
        groups = inspections_of(flight)
        members = [(flown, index) for flown in groups for index in range(len(flown.task.members))]
        deputies = tuple(
            replace(deputy_plan(*member, old.slot), start=old.start) for member, old in zip(members, source.deputies)
        )
        margins, broken = margins_of(groups)
        if not all(math.isfinite(deputy.miss.position_m) for deputy in deputies):
            raise InputError("plan", "cannot be flown: the chief's state is not a closed orbit")
        worse = any(
            not new.miss.position_m < old.miss.position_m + ARRIVAL_M
            or (new.miss.velocity_m_s or 0) > (old.miss.velocity_m_s or math.inf) * 1.01 + ARRIVAL_M_S
            for new, old in zip(deputies, source.deputies)
        )
        listed = {each.name: each.margin for each in source.margins}
        worse |= any(each.margin < min(listed.get(each.name, 0), 0) * 1.01 - 1e-9 for each in margins) and bool(broken)
        message, absent = (
            faults(groups, deputies, broken) if source.refined or worse else source.message,
            absent_from(source),
        )
        cost = source.cost if "cost" in absent else total_cost(groups)
    margins += tuple(each for each in source.margins if each.name in absent.get("constraints", ()) and not worse)
    return replace(
        source,
        status="missed" if message else "solved",
        message=message,
        deputies=deputies,
        cost=cost,
        margins=margins,
        _separation=separation_in([flight]),
    )


def miss_of(flight: TruthFlight) -> Miss:
    """The worst miss of any deputy, with nothing else measured."""
    with CASADI_LOCK, np.errstate(all="ignore"):
        task = flight.task.keeping(lambda _, part: part.role == "target")
        flown = Inspection(flight.for_task(task.only(*(replace(each, cost=None) for each in task.members))))
        return worst_miss([target_and_miss(flown, index)[1] for index in range(len(task.members))])


def arrival_of(flight: TruthFlight, member: int) -> RelativeState:
    """The state that a deputy has reached at the end."""
    return placed_at(eci_to_relative(flight.chief.coast_states(0, flight.end), flight.final_state(member)))


def evaluate(flight: TruthFlight, function: Any, member: int, parameters: Mapping[str, float]) -> Any:
    """See `Replay.evaluate`."""
    reading = (replace(part_of(function, "reading", parameters), structure=None),)
    members = (
        replace(each, cost=None, requirements=reading * (index == member))
        for index, each in enumerate(flight.task.members)
    )
    try:
        with CASADI_LOCK, np.errstate(all="ignore"):
            flown = Inspection(flight.for_task(flight.task.only(*members)))
            values = flown.scanned().parts[0].rows
    except TooFewBurns as error:
        raise IndexError(f"{name_of(function)} reads a burn or an entry that the plan lacks") from error
    return float(values[0]) if len(values) == 1 else values
