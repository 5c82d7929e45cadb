"""The result of solving a problem, as plain values."""

import math
from dataclasses import dataclass, field, replace
from typing import Literal, TypeVar

from ocp.errors import InputError
from ocp.evaluation.arrival import ARRIVAL_M, ARRIVAL_M_S
from ocp.history import Row
from ocp.program.ipopt import CONVERGED
from ocp.statement.costs import SumOfComponents
from ocp.statement.environment import Firing
from ocp.statement.orbit import SpaceObject
from ocp.statement.placements import Placement
from ocp.statement.problem import Statement
from ocp.statement.protocols import Target
from ocp.text import metres, metres_a_second

Vector = tuple[float, ...]


@dataclass(frozen=True)
class Burn:
    """An impulse. With a thruster, the `firing` is what is flown, and the impulse stands for it.

    Attributes:
        time_s: When it fires, in s after t = 0. With a thruster, the middle of the firing.
        chief_true_anomaly_deg: The unwrapped true anomaly of the chief's mean orbit then, in deg.
        delta_v_rtn_m_s: The delta-v in the deputy's own RTN axes just before it fires, in m/s.
        delta_v_eci_m_s: The same in ECI, in m/s.
        weight: Its weight in the cost. Default 1.
        firing: The thruster's `Firing`. Default None, for an impulse.
    """

    time_s: float
    chief_true_anomaly_deg: float
    delta_v_rtn_m_s: Vector
    delta_v_eci_m_s: Vector
    weight: float = 1.0
    firing: Firing | None = None

    @property
    def size_m_s(self) -> float:
        """The length of the delta-v, in m/s."""
        return math.hypot(*self.delta_v_rtn_m_s)


@dataclass(frozen=True)
class Miss:
    """The distance from the target in the truth replay.

    Attributes:
        position_m: The length of the position error, in m. For a target that is a function, how far that is from
            vanishing.
        velocity_m_s: The length of the velocity error, in m/s; None for a target that is a function.
    """

    position_m: float
    velocity_m_s: float | None

    @property
    def arrives(self) -> bool:
        """Whether it is under 1 cm and 0.01 mm/s."""
        return self.position_m < ARRIVAL_M and (self.velocity_m_s or 0) < ARRIVAL_M_S

    def __str__(self) -> str:
        return metres(self.position_m) + (
            "" if self.velocity_m_s is None else f", {metres_a_second(self.velocity_m_s)}"
        )


def worst_miss(misses: list[Miss]) -> Miss:
    """The largest position miss and the largest velocity miss."""
    speeds = [miss.velocity_m_s for miss in misses if miss.velocity_m_s is not None]
    return Miss(max(miss.position_m for miss in misses), max(speeds, default=None))


@dataclass(frozen=True)
class Margin:
    """The room that a constraint has left in the truth replay, for the deputy that has least.

    Attributes:
        name: The constraint's name, such as "keep_out".
        margin: The least room, in `unit`. Negative is broken, though a solved plan may be so within a tolerance.
        unit: Such as "m" or "m/s"; empty for a function that `Named` has given none.
        deputy: The name of the deputy that has least.
    """

    name: str
    margin: float
    unit: str
    deputy: str


@dataclass(frozen=True)
class DeputyPlan:
    """One deputy's part of a plan.

    Attributes:
        name: The deputy's name; "deputy" in a problem with one `start`.
        position_m: Its ECI position at t = 0, in m.
        velocity_m_s: Its ECI velocity at t = 0, in m/s.
        burns: Each `Burn`, in order of time.
        miss: Its `Miss` in the truth replay.
        slot: The name of the deputy whose stated target it takes. It is its own unless the problem has `assign`.
        target: That target, with the solver's choices for any free parts. An orbit becomes a `RelativeState` on
            arrival.
        variables: The solver's value for each `Trajectory.variable`, by name. Default empty.
        lowest_altitude_m: Its least height in the truth replay, in m, above a sphere of the equatorial radius.
            Default None, as in a plan from a file that does not state it.
        closest_approach_m: Its least distance from the chief in the truth replay, in m. Default None, likewise.
        start: The start that the solver chose, if the stated one has free parts. Default None.
        waypoint_times_s: When it meets each `Waypoint`, in s after t = 0: the problem's and then its own, in the order
            listed. Default none.
    """

    name: str
    position_m: Vector
    velocity_m_s: Vector
    burns: tuple[Burn, ...]
    miss: Miss
    slot: str
    target: Target
    variables: dict[str, float] = field(default_factory=dict)
    lowest_altitude_m: float | None = None
    closest_approach_m: float | None = None
    start: Placement | None = None
    waypoint_times_s: tuple[float, ...] = ()

    @property
    def total_delta_v_m_s(self) -> float:
        """The plain sum of the burns' sizes, in m/s."""
        return math.fsum(burn.size_m_s for burn in self.burns)

    @property
    def propellant_kg(self) -> float | None:
        """What the firings burn, in kg; None if there are none."""
        masses = [burn.firing.propellant_kg or 0.0 for burn in self.burns if burn.firing]
        return math.fsum(masses) if masses else None


@dataclass(frozen=True)
class Unrefined:
    """The mean-element optimum that a refined plan started from."""

    total_delta_v_m_s: float
    miss: Miss


@dataclass(frozen=True)
class Separation:
    """The least distance between any two deputies in the truth replay, and their names."""

    distance_m: float
    names: tuple[str, str]


@dataclass(frozen=True)
class SolverRun:
    """IPOPT's own word for how its last run ended, and its counts, summed over deputies that were solved apart.

    `out_of_time` says that the time limit cut the search short, so that a better plan may exist.
    """

    status: str
    iterations: int
    variables: int
    constraints: int
    out_of_time: bool = False

    @property
    def converged(self) -> bool:
        """Whether the status is one of IPOPT's words for success."""
        return self.status in CONVERGED


@dataclass(frozen=True)
class Proof:
    """On the linearised problem, no plan with at most so many burns costs less than `lower_bound`.

    That is in the unit of the plan's cost. `gap` is cost / lower_bound - 1, and `note` says what is covered.
    """

    lower_bound: float
    gap: float
    note: str


@dataclass(frozen=True, repr=False)
class Record:
    """The values of a plan. `ocp.Plan` adds what can be done with them."""

    problem: Statement
    status: Literal["solved", "missed"]
    message: str
    final_time_s: float
    chief_position_m: Vector
    chief_velocity_m_s: Vector
    deputies: tuple[DeputyPlan, ...]
    cost: float
    lower_bound_m_s: float | None
    bound_note: str
    margins: tuple[Margin, ...]
    unrefined: Unrefined | None
    _absent: dict[str, list[str]] = field(default_factory=dict)
    solver: SolverRun | None = None
    inputs: tuple[str, ...] = ()  # Checksums of the files that the problem was read from, which no export may replace
    is_checksummed: bool = True  # False for a plan from a file that had none
    history: list[Row] = field(default_factory=list, compare=False)
    proof_note: str = "the plan was not made with one"
    _proved_cost: float | None = None
    _separation: Separation | None = field(default=None, compare=False)  # None for one deputy, or if never flown
    _objects: tuple[SpaceObject, ...] = ()  # Of the chief and then of each deputy, if any came from a file

    @property
    def proof(self) -> Proof | None:
        """What is proved for this count of burns; None if nothing is, and then `proof_note` says why.

        Its `lower_bound` is a cost, in the unit of `cost`, that no plan with at most as many burns as were allowed can
        beat on the linearised problem. Its `gap` is cost / lower_bound - 1, which can be slightly negative. Its `note`
        says what is covered and what is left out.
        """
        least = self._proved_cost
        if least is None or (not least and self.cost):
            return None
        return Proof(least, self.cost / least - 1 if least else 0.0, self.proof_note)

    @property
    def refined(self) -> bool:
        """Whether the burns were corrected against the truth simulator."""
        return self.unrefined is not None

    @property
    def burns(self) -> tuple[Burn, ...]:
        """Each `Burn` of the only deputy, in order of time.

        Raises:
            AttributeError: The plan has several deputies. Read `plan.deputies[k].burns`.
        """
        if len(self.deputies) > 1:
            raise AttributeError("this plan has several deputies; use plan.deputies[k].burns")
        return self.deputies[0].burns

    @property
    def total_delta_v_m_s(self) -> float:
        """The plain sum of the sizes of all deputies' burns, in m/s, whatever the cost and the weights."""
        return math.fsum(deputy.total_delta_v_m_s for deputy in self.deputies)

    @property
    def propellant_kg(self) -> float | None:
        """What all firings burn, in kg; None if there are none."""
        masses = [mass for deputy in self.deputies if (mass := deputy.propellant_kg) is not None]
        return math.fsum(masses) if masses else None

    @property
    def miss(self) -> Miss:
        """The largest position miss (m) and velocity miss (m/s) of any deputy in the truth replay, as a `Miss`."""
        return worst_miss([deputy.miss for deputy in self.deputies])

    @property
    def gap(self) -> float | None:
        """How far the fuel lies above the lower bound, as a fraction of it. It can be slightly negative.

        The fuel is the total delta-v, or with `SumOfComponents` the sum of absolute RTN components. The gap is None if
        there is no bound, or if the bound or the fuel is zero.
        """
        if not self.lower_bound_m_s or not self.total_delta_v_m_s:
            return None
        fuel = self.total_delta_v_m_s
        if isinstance(self.problem.cost, SumOfComponents):
            fuel = sum(abs(part) for each in self.deputies for burn in each.burns for part in burn.delta_v_rtn_m_s)
        return fuel / self.lower_bound_m_s - 1

    def __repr__(self) -> str:
        burns = sum(len(deputy.burns) for deputy in self.deputies)
        return f"<Plan {self.status}: {burns} burns, {self.total_delta_v_m_s:.6g} m/s, miss {self.miss}>"


_Plan = TypeVar("_Plan", bound=Record)


def with_proof(plan: _Plan, lower_bound: float | None, note: str) -> _Plan:
    """A plan with a proved cost and what it covers; or with none, and the reason."""
    if lower_bound == 0 and plan.cost:
        return replace(plan, _proved_cost=None, proof_note="what a proof can cover takes no fuel")
    return replace(plan, _proved_cost=lower_bound, proof_note=note)


def absent_from(plan: Record) -> dict[str, list[str]]:
    """The names, by role, of the Python functions that a plan's file could not carry."""
    return plan._absent


def separation_of(plan: Record) -> Separation | None:
    """That which the plan's flight showed."""
    return plan._separation


def objects_of(plan: Record) -> tuple[SpaceObject, ...]:
    """Who the chief and each deputy are, as far as their files said."""
    return plan._objects or (SpaceObject(),) * (1 + len(plan.deputies))


def index_of(plan: Record, deputy: str | None) -> int:
    """The place of a named deputy, or of the only one."""
    names = [each.name for each in plan.deputies]
    if deputy in names or (deputy is None and len(names) == 1):
        return 0 if deputy is None else names.index(deputy)
    raise InputError("deputy", f"must be one of {names}, not {deputy!r}")
