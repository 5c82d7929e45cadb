"""A plan flown in another environment, and what each force adds to its miss."""

from dataclasses import replace
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.evaluation.arrival import aim
from ocp.plans.record import Record
from ocp.plans.replay import AnyPlan, arrival_of, fly_again, with_starts
from ocp.statement.environment import Environment, Spacecraft
from ocp.statement.keys import read_table
from ocp.statement.orbit import Earth, Orbit, Window, frame_of
from ocp.statement.own_orbits import state_at
from ocp.statement.placements import Placement, placed_at
from ocp.statement.problem import DEFAULT_NAME, Statement

_PARTS = {
    "gravity field": "gravity_degree",
    "Sun": "sun",
    "Moon": "moon",
    "radiation pressure": "radiation_area_m2",
    "drag": "drag_area_m2",
    "finite burns": "thrust_n",
}


def moved(plan: AnyPlan, epoch: str | None, **sky: Any) -> AnyPlan:
    """The same initial states, burns and targets, under another environment or spacecraft."""
    flight, problem = fly_again(plan), with_starts(plan)
    if epoch is not None and problem.chief.epoch is not None:
        raise InputError("epoch", f"the plan's scenario already has one, {problem.chief.epoch}")
    dating: dict[str, Any] = {key: getattr(problem.chief, key) for key in ("time_system", "frame", "frame_epoch")} | {
        "epoch": epoch or problem.chief.epoch
    }
    dating["frame"] = dating["frame"] and frame_of(problem.chief).name
    chief = Orbit(position_m=plan.chief_position_m, velocity_m_s=plan.chief_velocity_m_s, **dating)
    deputies = []
    for index, each in enumerate(plan.deputies):
        state = aim(flight, each.target if isinstance(each.target, Placement) else arrival_of(flight, index))
        deputies.append(replace(each, target=placed_at(state)))
    earth = Earth() if sky.get("environment") else problem.earth
    window = Window(duration_s=max(plan.final_time_s, flight.task.reference.end_time))

    def pinned(name: str, target: Any) -> Any:
        """A target's orbit as its state at t = 0, which other forces leave as it is."""
        if not isinstance(target, Orbit):
            return target
        state = state_at(0.0, target, flight.task.reference, name)
        return Orbit(position_m=state[:3], velocity_m_s=state[3:])

    fleet = [replace(each, target=pinned(each.name, each.target)) for each in problem.deputies]
    sky |= {"deputies": fleet, "target": pinned(DEFAULT_NAME, problem.target)}
    problem = problem.replace(chief=chief, earth=earth, window=window, **sky)
    return replace(
        plan,
        problem=problem,
        deputies=tuple(deputies),
        lower_bound_m_s=None,
        bound_note="the plan was made for other forces",
        _proved_cost=None,
        proof_note="the plan was made for other forces",
    )


def _without(problem: Statement, keys: set[str]) -> Statement:
    def rest(table: Any, kind: Any) -> Any:
        return table and read_table(kind, {name: value for name, value in table.to_dict().items() if name not in keys})

    return problem.replace(
        environment=rest(problem.environment, Environment),
        chief_spacecraft=rest(problem.chief_spacecraft, Spacecraft),
        spacecraft=rest(problem.spacecraft, Spacecraft),
        deputies=[replace(each, spacecraft=rest(each.spacecraft, Spacecraft)) for each in problem.deputies],
    )


def contributions(plan: Record) -> dict[str, float]:
    """How far the worst deputy's arrival moves, in metres, as each force is added to those before it."""
    absent, found = set(_PARTS.values()), {}

    def arrivals(problem: Statement) -> Any:
        impulsive = [
            replace(each, burns=tuple(replace(burn, firing=None) for burn in each.burns)) for each in plan.deputies
        ]
        flight = fly_again(
            replace(plan, problem=problem, deputies=tuple(impulsive) if "thrust_n" in absent else plan.deputies)
        )
        return np.array([arrival_of(flight, index).position_m for index in range(len(plan.deputies))])

    problem = _without(plan.problem, absent)
    before = arrivals(problem.replace(environment=None))
    for name, key in _PARTS.items():
        absent.remove(key)
        if (fuller := _without(plan.problem, absent)) != problem or (name == "gravity field" and fuller.environment):
            problem, after = fuller, arrivals(fuller)
            found[name], before = float(np.linalg.norm(after - before, axis=1).max()), after
    return found
