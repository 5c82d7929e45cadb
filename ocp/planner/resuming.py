"""From a finished plan back to the task that it solves, and to its burns there."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ocp.errors import InputError
from ocp.evaluation.inspection import in_truth, on_model
from ocp.evaluation.recognition import is_coupled
from ocp.flights.burns import Burns
from ocp.flights.truth import TruthFlight
from ocp.ladder.fitting import weighted
from ocp.planner.fleet import retargeted
from ocp.planner.guess import burns_in
from ocp.planner.model import with_altitude_limit
from ocp.plans.record import Record, absent_from
from ocp.refinement.model_error import model_error
from ocp.statement.task import Task
from ocp.tuning import Tuning

_NEAR_THE_LIMIT_M = 1e3  # A plan that comes this near the default least altitude may have been held up by it.


def slots_of(plan: Record) -> list[int]:
    """For each deputy, whose target it took."""
    names = [deputy.name for deputy in plan.deputies]
    return [names.index(deputy.slot) for deputy in plan.deputies]


def groups_of(task: Task) -> list[list[int]]:
    """The members that are solved together."""
    members = list(range(len(task.members)))
    return [members] if is_coupled(task) else [[member] for member in members]


def task_for(plan: Record, task: Task, group: Sequence[int]) -> Task:
    """Some members of a task, with the targets that they took, and the default least altitude if they came near it."""
    if absent_from(plan):
        names = ", ".join(name for of_a_role in absent_from(plan).values() for name in of_a_role)
        raise InputError("python_only", f"a plan file cannot carry {names}; solve the problem again in Python")
    slots = slots_of(plan)
    task = task.only(*(retargeted(task, index, slots[index]) for index in group))
    lowest = [(plan.deputies[index].lowest_altitude_m or math.inf) - _NEAR_THE_LIMIT_M for index in group]
    return with_altitude_limit(task, lowest) or task


def burns_for(plan: Record, task: Task) -> Burns:
    """The plan's burns for a task's members."""
    names = {member.name for member in task.members}
    own = tuple(deputy for deputy in plan.deputies if deputy.name in names)
    return weighted(task, burns_in(replace(plan, deputies=own), task)).ended_for(task)


def on_best_model(task: Task, burns: Burns) -> Task:
    """The task with burns that change the true velocity, and with what a flight shows of any further forces."""
    reference = task.reference
    if reference.around.is_perturbed:
        return TruthFlight(task.with_physical_burns(), burns).learnt()
    return task.with_physical_burns() if reference.could_burn_physically else task


def on_planning_model(task: Task, burns: Burns, tuning: Tuning) -> Task:
    """The task on the paper's model, unless the flight of some burns shows that they need a better one."""
    is_perturbed = task.reference.around.is_perturbed
    if is_perturbed or model_error(on_model(task, burns), in_truth(task, burns)).size > tuning.model_error:
        return on_best_model(task, burns)
    return task
