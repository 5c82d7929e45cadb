"""The result of solving a problem."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from ocp.errors import InputError
from ocp.statement.costs import SumOfComponents
from ocp.statement.problem import Problem
from ocp.statement.protocols import Target

if TYPE_CHECKING:
    from pathlib import Path

    from matplotlib.figure import Figure

    from ocp.plans.replay import Replay
    from ocp.studies.disperse import Dispersion

Vector = tuple[float, ...]
PathLike = str | os.PathLike[str]

ARRIVAL_M = 0.01
ARRIVAL_M_S = 1e-5


@dataclass(frozen=True)
class Burn:
    """An impulse. The RTN components are in the deputy's own axes just before it fires."""

    time_s: float
    chief_true_anomaly_deg: float
    delta_v_rtn_m_s: Vector
    delta_v_eci_m_s: Vector
    weight: float = 1.0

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
        speed = "" if self.velocity_m_s is None else f", {1e3 * self.velocity_m_s:.3g} mm/s"
        length = self.position_m
        return (
            f"{1e3 * length:.3g} mm" if length < 0.1 else f"{length:.3g} m" if length < 100 else f"{length:.0f} m"
        ) + speed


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

    `target` is that target, with the solver's choices for any free parts.
    """

    name: str
    position_m: Vector
    velocity_m_s: Vector
    burns: tuple[Burn, ...]
    miss: Miss
    slot: str
    target: Target
    variables: dict[str, float] = field(default_factory=dict)

    @property
    def total_delta_v_m_s(self) -> float:
        """The plain sum of the burns' sizes."""
        return math.fsum(burn.size_m_s for burn in self.burns)


@dataclass(frozen=True)
class Unrefined:
    """The mean-element optimum that a refined plan started from."""

    total_delta_v_m_s: float
    miss: Miss


@dataclass(frozen=True, repr=False)
class Plan:
    """Burns that solve a problem.

    `status` is "solved", or "missed" if refinement could not make the plan hold in the truth simulator, or an
    edit undid that; `message` then says what is missed. `lower_bound_m_s` bounds the linearised problem, so a
    plan can fall slightly under it; `bound_note` says what it covers, or why there is none.
    """

    problem: Problem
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
    _absent: dict[str, list[str]] = field(default_factory=dict)  # Python functions that a file could not carry.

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

    def replay(self, burns: Literal["physical", "mean"] = "physical") -> "Replay":
        """Fly the plan in the truth simulator. "mean" adds each delta-v to the mean velocity, as the paper does."""
        from ocp.plans.replay import Replay

        return Replay(self, burns)

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """A function of the trajectory, measured on the truth replay. A comparison gives its margin."""
        return self.replay().evaluate(function, deputy)

    def plot_primer(self, path: PathLike | None = None) -> "Figure":
        """Plot the primer's magnitude with the burns: save the figure to `path`, or else show it."""
        from ocp.plots.primer import plot_primer

        return plot_primer(self, path)

    def disperse(self, samples: int = 1000, *, seed: int = 0, **errors: float | None) -> "Dispersion":
        """Fly the plan many times with normal errors.

        Their standard deviations, per axis, are `size_percent`, `pointing_deg`, `timing_s`, and for the initial
        state `position_m` and `velocity_m_s`. With none given, the first three are 1.
        """
        from ocp.studies.disperse import Errors, disperse

        return disperse(self, samples, Errors(**errors), seed)

    def export(
        self,
        folder: PathLike,
        formats: Sequence[str] = ("opm", "oem", "csv"),
        *,
        step_s: float = 60.0,
        epoch: str | None = None,
        mass_kg: float | None = None,
        isp_s: float | None = None,
    ) -> "list[Path]":
        """Write CCSDS and CSV files into a folder. `epoch` dates t = 0 if the scenario does not.

        An OPM with manoeuvres must state masses, which come from `mass_kg` and `isp_s`, or are marked as nominal.
        """
        from ocp.files.export import Options, export

        options = Options(formats=formats, step_s=step_s, epoch=epoch, mass_kg=mass_kg, isp_s=isp_s)
        return export(self, folder, options)

    def to_dict(self) -> dict[str, Any]:
        """The content of a plan file."""
        from ocp.files.plan_file import plan_to_dict

        return plan_to_dict(self)

    def to_json(self) -> str:
        """The text of a plan file."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write a plan file, which `ocp.load_plan` reads."""
        from ocp.files.writing import write_text

        write_text(path, self.to_json() + "\n")

    def _index_of(self, deputy: str | None) -> int:
        names = [each.name for each in self.deputies]
        if deputy in names or (deputy is None and len(names) == 1):
            return 0 if deputy is None else names.index(deputy)
        raise InputError("deputy", f"must be one of {names}, not {deputy!r}")

    def __str__(self) -> str:
        from ocp.plans.report import describe

        return describe(self)

    def __repr__(self) -> str:
        burns = sum(len(deputy.burns) for deputy in self.deputies)
        return f"<Plan {self.status}: {burns} burns, {self.total_delta_v_m_s:.6g} m/s, miss {self.miss}>"
