"""A plan flown in the truth simulator."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from models.elements import cartesian_to_equinoctial, equinoctial_to_cartesian
from models.formula import CASADI_LOCK, Array
from models.frames import eci_to_relative, kick
from models.osculating import CALIBRATED
from models.truth.integrator import FlightError
from ocp import limits
from ocp.errors import InputError
from ocp.graph.margins import margins
from ocp.graph.point import Schedule
from ocp.graph.tape import stack
from ocp.graph.trace import TooFewBurns
from ocp.graph.trajectory import Trajectory
from ocp.graph.worlds import TruthWorld
from ocp.plans.assembly import deputy_plan, faults, margins_of, total_cost
from ocp.plans.plan import ARRIVAL_M, ARRIVAL_M_S, Miss, PathLike, Plan
from ocp.solving.fleet import Coupling
from ocp.solving.inspection import inspect
from ocp.statement.placements import RelativeState
from ocp.statement.protocols import name_of
from ocp.statement.task import Task

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def _task_of(plan: Plan) -> Task:
    """The plan's problem with the states, targets and end that the plan itself states."""
    if "forces" in plan._absent:
        names = ", ".join(plan._absent["forces"])
        reason = f"the plan was refined against the Python force {names}; pass it to ocp.load_plan(path, forces=[...])"
        raise InputError("python_only.forces", reason)
    task = plan.problem._task()
    reference = replace(task.reference, state=np.array(plan.chief_position_m + plan.chief_velocity_m_s, dtype=float))
    if plan.final_time_s != reference.end_time:
        reference = replace(reference, end_time=plan.final_time_s, last=float(reference.anomaly(plan.final_time_s)))
        limits.check("final_time_s", (reference.last - reference.first) / math.tau, limits.ORBITS, "orbits")
    members = tuple(
        replace(
            member, name=each.name, state=np.array(each.position_m + each.velocity_m_s, dtype=float), target=each.target
        )
        for member, each in zip(task.members, plan.deputies)
    )
    return replace(task, reference=reference, members=members, at_last_burn=False)


class Replay:
    """The chief and the deputies in ECI from t = 0 to the plan's final time, and on from there without burns."""

    def __init__(self, plan: Plan, burns: str) -> None:
        if burns not in ("physical", "mean"):
            raise InputError("burns", f'must be "physical" or "mean", not {burns!r}')
        self._source = plan
        task = _task_of(plan)
        times = [np.array([burn.time_s for burn in deputy.burns], dtype=float) for deputy in plan.deputies]
        schedules = tuple(
            Schedule(
                task.reference.anomaly(moments),
                np.array([burn.delta_v_rtn_m_s for burn in deputy.burns], dtype=float).reshape(-1, 3),
                np.array([burn.weight for burn in deputy.burns], dtype=float),
                deputy.variables,
            )
            for deputy, moments in zip(plan.deputies, times)
        )
        self._body = task.reference.body
        try:
            with CASADI_LOCK:
                apply_burn = kick if burns == "physical" else self._mean_kick
                self._world = TruthWorld(task, schedules, apply_burn, times, plan.final_time_s)
        except FlightError as error:
            raise InputError("plan", f"cannot be flown: {error}") from None

    def _mean_kick(self, state: Array, impulse: Array) -> Array:
        """The paper's burn: it changes the velocity that belongs to the mean elements."""
        mean = CALIBRATED.mean_elements(state, 0.0, self._body)
        kicked = kick(equinoctial_to_cartesian(mean, self._body), impulse)
        return CALIBRATED.state(cartesian_to_equinoctial(kicked, mean[5], self._body), self._body)

    @cached_property
    def plan(self) -> Plan:
        """The plan, with the miss, margins and status that this replay measures."""
        source, world = self._source, self._world
        with CASADI_LOCK, np.errstate(all="ignore"):
            coupling = Coupling(world.task)
            alone = [coupling.alone(*each) for each in enumerate(world.task.members)]
            worlds = [world] if coupling.found else [world.of_member(index, task) for index, task in enumerate(alone)]
            groups = [inspect(each) for each in worlds]
            members = [(flown, index) for flown in groups for index in range(len(flown.schedules))]
            deputies = tuple(deputy_plan(*member, old.slot) for member, old in zip(members, source.deputies))
            measured, broken = margins_of(groups)
        if not all(math.isfinite(deputy.miss.position_m) for deputy in deputies):
            raise InputError("plan", "cannot be flown: the chief's state is not a closed orbit")
        worse = any(
            not new.miss.position_m < old.miss.position_m + ARRIVAL_M for new, old in zip(deputies, source.deputies)
        )
        worse |= any(
            (new.miss.velocity_m_s or 0) > (old.miss.velocity_m_s or math.inf) * 1.01 + ARRIVAL_M_S
            for new, old in zip(deputies, source.deputies)
        )
        message = faults(deputies, broken) if source.refined or worse else source.message
        unmeasured = tuple(
            each for each in source.margins if each.name in source._absent.get("constraints", ()) and not worse
        )
        return replace(
            source,
            status="missed" if message else "solved",
            message=message,
            deputies=deputies,
            cost=source.cost if "cost" in source._absent else total_cost(groups),
            margins=measured + unmeasured,
        )

    @property
    def miss(self) -> Miss:
        """The worst miss of any deputy."""
        return self.plan.miss

    def chief_states(self, times_s: ArrayLike) -> Array:
        """Rows of the chief's ECI position and velocity."""
        return self._world.chief.coast_states(0, self._checked(times_s))

    def eci_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """Rows of a deputy's ECI position and velocity. At the time of a burn, the burn has happened."""
        return self._world.flights[self._source._index_of(deputy)].states(self._checked(times_s))

    def relative_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """Rows of a deputy's RTN position and velocity."""
        return eci_to_relative(self.chief_states(times_s), self.eci_states(times_s, deputy))

    def _checked(self, times_s: ArrayLike) -> Array:
        times = np.asarray(times_s, dtype=float)
        longest = 2 * limits.ORBITS * math.tau / self._world.task.reference.mean_motion
        if not (times.size and np.all((times >= 0) & (times <= longest))):
            raise InputError("times_s", f"must be one or more times from 0 to {longest:.3g} s")
        return times

    def _arrival(self, deputy: str) -> RelativeState:
        state = self.relative_states(self._world.end, deputy)
        return RelativeState(position_m=state[:3], velocity_m_s=state[3:])

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """A function of the trajectory, as a number or an array. A comparison gives its margin."""
        world, index = self._world, self._source._index_of(deputy)

        def reading(trajectory: Trajectory) -> Any:
            if trajectory._index != index:
                return stack([])
            return stack([column for column, _ in margins(name_of(function), function(trajectory))])

        members = tuple(replace(member, target=None, constraints=()) for member in world.task.members)
        try:
            with CASADI_LOCK, np.errstate(all="ignore"):
                values = inspect(
                    world.for_task(replace(world.task, members=members, cost=reading, token=object()))
                ).costs
        except TooFewBurns as error:
            raise IndexError(f"{name_of(function)} reads a burn or an entry that the plan lacks") from error
        return float(values[0]) if len(values) == 1 else values

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The relative orbit before, during and after the transfer: save the figure to `path`, or else show it."""
        from ocp.plots.transfer import plot_transfer

        return plot_transfer(self, path)

    def __str__(self) -> str:
        return str(self.plan)
