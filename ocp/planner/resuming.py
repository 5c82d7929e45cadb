"""From a finished plan back to the program that it solves."""

from collections.abc import Sequence
from dataclasses import replace

from ocp.errors import InputError
from ocp.evaluation.recognition import is_coupled
from ocp.flights.burns import Burns
from ocp.flights.truth import TruthFlight
from ocp.ladder.reshaping import weighted
from ocp.planner.chain import Chain
from ocp.planner.fleet import retargeted
from ocp.planner.guess import burns_in
from ocp.planner.method import with_floor
from ocp.plans.record import Record, absent_from
from ocp.statement.task import Task

_NEAR_THE_FLOOR_M = 1e3


def slots_of(plan: Record) -> list[int]:
    """For each deputy, whose target it took."""
    names = [each.name for each in plan.deputies]
    return [names.index(each.slot) for each in plan.deputies]


def groups_of(task: Task) -> list[list[int]]:
    """The members that are solved together."""
    members = list(range(len(task.members)))
    return [members] if is_coupled(task) else [[each] for each in members]


def task_for(plan: Record, task: Task, group: Sequence[int]) -> Task:
    """Some members of a task, with the targets that they took, and the default least altitude if they came near it."""
    if absent_from(plan):
        names = ", ".join(name for each in absent_from(plan).values() for name in each)
        raise InputError("python_only", f"a plan file cannot carry {names}; solve the problem again in Python")
    slots = slots_of(plan)
    task = task.only(*(retargeted(task, index, slots[index]) for index in group))
    lowest = [(plan.deputies[index].lowest_altitude_m or 1e9) - _NEAR_THE_FLOOR_M for index in group]
    return with_floor(task, lowest) or task


def burns_for(plan: Record, task: Task) -> Burns:
    """The plan's burns for a task's members."""
    own = tuple(each for each in plan.deputies if each.name in {member.name for member in task.members})
    burns = weighted(task, burns_in(replace(plan, deputies=own), task))
    return burns.ended_for(task)


def on_best_model(task: Task, burns: Burns) -> Task:
    """The task with burns that change the true velocity, and with what a flight shows of any further forces."""
    if task.reference.around.is_perturbed or not task.reference.classical:
        task = task.with_physical_burns()
    return TruthFlight(task, burns).learnt() if task.reference.around.is_perturbed else task


def on_planning_model(task: Task, burns: Burns) -> Task:
    """The task on the paper's model, unless the burns need a better one."""
    chain = Chain(task)
    return (
        on_best_model(task, burns)
        if task.reference.around.is_perturbed or chain.is_delicate or chain.is_hurried(burns)
        else task
    )
