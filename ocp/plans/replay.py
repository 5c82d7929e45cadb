"""A plan flown again in the truth simulator, and measured there."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from models.formula import CASADI_LOCK, Array
from models.frames import eci_to_relative, kick
from models.osculating import CALIBRATED, kicked
from models.truth.integrator import FlightError
from models.vectors import Body
from ocp import limits
from ocp.errors import InputError
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.recognition import is_coupled
from ocp.evaluation.trace import TooFewBurns
from ocp.flights.burns import Burns
from ocp.flights.truth import TruthFlight
from ocp.plans.assembly import deputy_plan, faults, margins_of, target_and_miss, total_cost
from ocp.plans.record import ARRIVAL_M, ARRIVAL_M_S, Miss, Record, absent_from, worst_miss
from ocp.statement.placements import RelativeState
from ocp.statement.problem import Statement, task_of
from ocp.statement.protocols import name_of, part_of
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
    members = tuple(
        replace(
            member,
            name=each.name,
            state=np.array(each.position_m + each.velocity_m_s, dtype=float),
            requirements=(
                part_of(each.target, "target", plan.problem.parameters),
                *(part for part in member.requirements if part.role != "target"),
            ),
        )
        for member, each in zip(task.members, plan.deputies)
    )
    return replace(task, reference=reference, members=members, at_last_burn=False)


def _mean_kick(body: Body, state: Array, impulse: Array) -> Array:
    """The paper's burn: it changes the velocity that belongs to the mean elements."""
    return CALIBRATED.state(kicked(CALIBRATED.mean_elements(state, 0.0, body), impulse, body), body)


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
    try:
        with CASADI_LOCK:
            return TruthFlight(
                task, burns, kick if kind == "physical" else partial(_mean_kick, task.reference.body), times
            )
    except FlightError as error:
        raise InputError("plan", f"cannot be flown: {error}") from None


def measured(source: AnyPlan, flight: TruthFlight) -> AnyPlan:
    """A plan with the miss, margins and status that its flight shows."""
    with CASADI_LOCK, np.errstate(all="ignore"):
        apart = len(source.deputies) > 1 and not is_coupled(flight.task)
        groups = [
            Inspection(each) for each in (map(flight.of_member, range(len(source.deputies))) if apart else [flight])
        ]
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
        message, absent = (
            faults(groups, deputies, broken) if source.refined or worse else source.message,
            absent_from(source),
        )
        cost = source.cost if "cost" in absent else total_cost(groups)
    margins += tuple(each for each in source.margins if each.name in absent.get("constraints", ()) and not worse)
    return replace(
        source, status="missed" if message else "solved", message=message, deputies=deputies, cost=cost, margins=margins
    )


def miss_of(flight: TruthFlight) -> Miss:
    """The worst miss of any deputy, with nothing else measured."""
    with CASADI_LOCK, np.errstate(all="ignore"):
        task = flight.task.keeping(lambda _, part: part.role == "target")
        flown = Inspection(flight.for_task(task.only(*(replace(each, cost=None) for each in task.members))))
        return worst_miss([target_and_miss(flown, index)[1] for index in range(len(task.members))])


def arrival_of(flight: TruthFlight, member: int) -> RelativeState:
    """The state that a deputy has reached at the end."""
    state = eci_to_relative(flight.chief.coast_states(0, flight.end), flight.deputies[member].final_state)
    return RelativeState(position_m=state[:3], velocity_m_s=state[3:])


def evaluate(flight: TruthFlight, function: Any, member: int, parameters: Mapping[str, float]) -> Any:
    """See `Replay.evaluate`."""
    reading = (replace(part_of(function, "constraint", parameters), structure=None),)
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
