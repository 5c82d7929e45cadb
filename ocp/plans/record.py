"""The result of solving a problem, as plain values."""

import math
from dataclasses import dataclass, field
from typing import Literal

from ocp.errors import InputError
from ocp.statement.costs import SumOfComponents
from ocp.statement.environment import Firing
from ocp.statement.placements import Placement
from ocp.statement.problem import Statement
from ocp.statement.protocols import Target
from ocp.text import metres, metres_a_second

Vector = tuple[float, ...]

ARRIVAL_M = 0.01
ARRIVAL_M_S = 1e-5


@dataclass(frozen=True)
class Burn:
    """An impulse. The RTN components are in the deputy's own axes just before it fires.

    With a thruster, the `firing` is what is flown, and the impulse stands for it.
    """

    time_s: float
    chief_true_anomaly_deg: float
    delta_v_rtn_m_s: Vector
    delta_v_eci_m_s: Vector
    weight: float = 1.0
    firing: Firing | None = None

    @property
    def size_m_s(self) -> float:
        """The length of the delta-v."""
        return math.hypot(*self.delta_v_rtn_m_s)


@dataclass(frozen=True)
class Miss:
    """The distance from the target in the truth replay. A target that is a function has no velocity miss."""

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
    """The room that a constraint has left in the truth replay, for the deputy that has least. Negative is broken."""

    name: str
    margin: float
    unit: str
    deputy: str


@dataclass(frozen=True)
class DeputyPlan:
    """One deputy's ECI state at t = 0 and its burns. `slot` names the deputy whose stated target it takes.

    `target` is that target, with the solver's choices for any free parts. The lowest altitude and the closest
    approach to the chief are those of the truth replay, or None in a plan from a file that does not state them.
    `start` is the one that the solver chose, if the stated one has free parts.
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

    @property
    def total_delta_v_m_s(self) -> float:
        """The plain sum of the burns' sizes."""
        return math.fsum(burn.size_m_s for burn in self.burns)

    @property
    def propellant_kg(self) -> float | None:
        """What the firings burn; None if there are none."""
        masses = [burn.firing.propellant_kg or 0.0 for burn in self.burns if burn.firing]
        return math.fsum(masses) if masses else None


@dataclass(frozen=True)
class Unrefined:
    """The mean-element optimum that a refined plan started from."""

    total_delta_v_m_s: float
    miss: Miss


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

    @property
    def refined(self) -> bool:
        """Whether the burns were corrected against the truth simulator."""
        return self.unrefined is not None

    @property
    def burns(self) -> tuple[Burn, ...]:
        """The burns of the only deputy."""
        if len(self.deputies) > 1:
            raise AttributeError("this plan has several deputies; use plan.deputies[k].burns")
        return self.deputies[0].burns

    @property
    def total_delta_v_m_s(self) -> float:
        """The plain sum of the sizes of all burns."""
        return math.fsum(deputy.total_delta_v_m_s for deputy in self.deputies)

    @property
    def propellant_kg(self) -> float | None:
        """What all firings burn; None if there are none."""
        masses = [mass for deputy in self.deputies if (mass := deputy.propellant_kg) is not None]
        return math.fsum(masses) if masses else None

    @property
    def miss(self) -> Miss:
        """The worst miss of any deputy."""
        return worst_miss([deputy.miss for deputy in self.deputies])

    @property
    def gap(self) -> float | None:
        """How far the fuel lies above the lower bound, as a fraction of it."""
        if not self.lower_bound_m_s or not self.total_delta_v_m_s:
            return None
        fuel = self.total_delta_v_m_s
        if isinstance(self.problem.cost, SumOfComponents):
            fuel = sum(abs(part) for each in self.deputies for burn in each.burns for part in burn.delta_v_rtn_m_s)
        return fuel / self.lower_bound_m_s - 1

    def __repr__(self) -> str:
        burns = sum(len(deputy.burns) for deputy in self.deputies)
        return f"<Plan {self.status}: {burns} burns, {self.total_delta_v_m_s:.6g} m/s, miss {self.miss}>"


def absent_from(plan: Record) -> dict[str, list[str]]:
    """The names, by role, of the Python functions that a plan's file could not carry."""
    return plan._absent


def index_of(plan: Record, deputy: str | None) -> int:
    """The place of a named deputy, or of the only one."""
    names = [each.name for each in plan.deputies]
    if deputy in names or (deputy is None and len(names) == 1):
        return 0 if deputy is None else names.index(deputy)
    raise InputError("deputy", f"must be one of {names}, not {deputy!r}")
