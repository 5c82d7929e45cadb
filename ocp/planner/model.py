"""A task on one model of the motion, with all that has been worked out on it; and how a flight improves that model.

The first model is the paper's: Gauss's equations on mean elements. Further forces enter it as the drift that a
coasting flight shows. An improved model has burns that change the true velocity, and the drift of a plan's own flight.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from models.formula import cached
from models.truth.refusals import FlightError
from ocp.convex.relaxation import Relaxation, parts_of
from ocp.convex.station_keeping import station_keeping
from ocp.convex.thrust import within_thrust
from ocp.evaluation.recognition import fuel_of, is_sum_of_sizes, rules_of
from ocp.flights.burns import ALONG_TRACK, Burns
from ocp.flights.extremes import missing_altitude_limit
from ocp.flights.grid import is_long, stretches_in
from ocp.flights.truth import TruthFlight
from ocp.ladder.ladder import Ladder
from ocp.ladder.search import Search
from ocp.planner.own_shadows import with_own_shadows
from ocp.proof.prover import Prover
from ocp.statement.protocols import part_of
from ocp.statement.task import Task
from ocp.tuning import Tuning

TOO_LARGE_FOR_THE_MODEL = "the manoeuvre is too large for the linear model"
_UNDERGROUND_M = -1.0  # The lowest altitude that stands for a flight which hit the ground


class Model:
    """`stated` is the task as it was given. `task` is the same with the rules that its functions amount to.

    For each member, `rule_sources` names the constraint that gave each field of its rules.
    """

    def __init__(self, stated: Task, tuning: Tuning) -> None:
        self.stated = stated
        self.tuning = tuning
        members = []
        self.rule_sources: list[dict[str, str]] = []
        for index, member in enumerate(stated.members):
            rules, sources = rules_of(stated, index)
            members.append(replace(member, rules=rules))
            self.rule_sources.append(sources)
        fuels = {fuel_of(stated, index) for index in range(len(members))}
        self.fuel = fuels.pop() if len(fuels) == 1 else None
        self.is_on_fuel = is_sum_of_sizes(self.fuel)
        self.task = replace(stated, members=tuple(members), by_components=self.fuel == "components")
        self.unlimited = Relaxation(self.task, tuning)  # Without the limit of a thruster
        if is_long(stated.reference) and any(map(self.unlimited.has_paths, parts_of(self.unlimited.convex))):
            self.task = replace(self.task, stretches=stretches_in(stated.reference))
            self.unlimited = Relaxation(self.task, tuning)
        self._provers: dict[bool, Prover] = {}

    @classmethod
    def for_task(cls, task: Task, tuning: Tuning) -> "Model":
        """The first model."""
        if not task.reference.around.is_perturbed:
            return cls(task, tuning)
        model = cls(with_coasting_drift(task), tuning)
        return model._with_drift_on_station() if model.task.has_long_paths else model

    def _with_drift_on_station(self) -> "Model":
        """Over a long window, a coasting deputy drifts to where the forces differ from those on its path.

        So the drift is taken from flights that keep station, until the delta-v which that takes has settled.
        """
        model = self
        burns = station_keeping(model.task)
        for _ in range(self.tuning.rounds):
            try:
                flight = TruthFlight(model.stated.with_physical_burns(), burns)
            except FlightError:
                break
            model = Model(flight.learnt(), self.tuning)
            flown_m_s = burns.greatest_total
            burns = station_keeping(model.task)
            if abs(burns.greatest_total - flown_m_s) <= self.tuning.model_error * flown_m_s:
                break
        return model

    @cached
    def relaxation(self) -> Relaxation:
        """The task with any number of burns, which a thruster could fire."""
        return within_thrust(self.unlimited)

    @property
    def rule_names(self) -> set[str]:
        """The constraints that amount to rules."""
        return {name for sources in self.rule_sources for name in sources.values()}

    @cached
    def search(self) -> Search:
        """What the seed sources work with."""
        return Search(self.relaxation, self.unlimited, self.fuel, self.rule_names)

    @cached
    def ladder(self) -> Ladder:
        """The ladder that every count climbs."""
        return Ladder(self.search)

    @cached
    def why_no_bound(self) -> str | None:
        """Why the relaxation says nothing about the cost, at any count. None if it does."""
        task = self.task
        if not self.is_on_fuel:
            cost = task.members[0].cost
            return f"the cost, {cost and cost.name}, is not a sum of the burns' sizes"
        if len(self.search.survey.alternatives) > 1:
            return "a free angle or searched variable is not convex"
        if not all(self.relaxation.is_convex(member.target) for member in task.members if member.target):
            return "a user's target may not be convex"
        if task.reference.around.forces:
            return "the linear model knows the further forces only along one flight"
        return None

    @cached
    def why_no_proof(self) -> str | None:
        """That, or why the linear model cannot be trusted to the fraction of a percent that a proof claims."""
        if self.why_no_bound is not None:
            return self.why_no_bound
        if not all(member.rules.axes[ALONG_TRACK] for member in self.task.members):
            return "burns with no thrust along T hardly change the energy, so the linear model does not hold"
        return None if self.relaxation.is_linear else TOO_LARGE_FOR_THE_MODEL

    def prover(self, refine: bool) -> Prover:
        """For a model of one deputy. A plan that will be refined is judged by burns that change the true velocity."""
        physical = refine and self.task.reference.could_burn_physically
        if physical not in self._provers:
            (sources,) = self.rule_sources
            imposed = {sources[rule] for rule in ("intervals", "axes") if rule in sources}
            others = {name for rule, name in sources.items() if rule not in ("intervals", "axes")}
            self._provers[physical] = Prover(self.unlimited, imposed - others, physical)
        return self._provers[physical]

    def for_a_large_transfer(self) -> "Model":
        """Gauss's equations are of no use there, and the deputy may lap the chief."""
        return Model(replace(self.stated.with_physical_burns(), may_lap=True), self.tuning)

    def improved_by(self, flight: TruthFlight | None, learn: bool) -> "Model | None":
        """A model that would have predicted a flight better, or None if there is none.

        A `flight` of None is one that hit the ground. Without `learn`, the model takes no drift from the flight.
        """
        lowest = [_UNDERGROUND_M] * len(self.stated.members) if flight is None else flight.lowest_altitudes
        task = with_altitude_limit(self.stated, lowest)
        if task is not None:
            return Model(task, self.tuning)
        if flight is None:
            return None

        task = with_own_shadows(self.stated, flight)
        if learn:
            return Model(flight.for_task(task.with_physical_burns()).learnt(), self.tuning)
        if task.reference.could_burn_physically:
            task = task.with_physical_burns()
        return None if task is self.stated else Model(task, self.tuning)


def with_coasting_drift(task: Task) -> Task:
    """The task on a model that drifts as its deputies do when they coast in the simulator, if they can."""
    with suppress(FlightError):
        return TruthFlight(task, Burns.none(task.reference.last)).learnt()
    return task


def with_altitude_limit(task: Task, lowest: Sequence[float]) -> Task | None:
    """The task with the default least altitude, if a member's `lowest` one breaks it. Few do, so it is added late."""
    members = list(task.members)
    for index, member in enumerate(task.members):
        limit = missing_altitude_limit(task.reference, member, lowest[index])
        if limit is not None:
            members[index] = replace(member, requirements=(*member.requirements, part_of(limit, "constraint")))
    return None if tuple(members) == task.members else task.only(*members)
