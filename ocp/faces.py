"""`Problem`, `Plan`, `Program` and `Replay`: plain values from below, with the verbs that users call on them."""

import json
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from models.formula import Array, cached
from models.frames import eci_to_relative
from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.files.examples import example_text
from ocp.files.plan_file import plan_to_dict, read_plan
from ocp.files.reading import parse_toml
from ocp.files.scenario import problem_from, read_scenario
from ocp.files.writing import PathLike, write_text
from ocp.layout import Section, Shown
from ocp.planner.open_program import OpenProgram
from ocp.planner.solve import Solver, solve, working
from ocp.plans.elsewhere import contributions, moved
from ocp.plans.record import Miss, Record, index_of
from ocp.plans.replay import evaluate, fly_again, measured, miss_of
from ocp.plans.report import burn_rows, sections_of
from ocp.statement.environment import Environment, Spacecraft
from ocp.statement.problem import Statement, fleet_of
from ocp.statement.protocols import Force
from ocp.statement.settings import ipopt_options_from
from ocp.studies.compare import Comparison, compare
from ocp.studies.disperse import Dispersion, Errors, disperse
from ocp.studies.propagate import Propagation, propagate
from ocp.studies.sensitivities import sensitivities

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Problem(Statement):
    """A manoeuvre to plan. It is checked when made and never changes; `replace` gives a changed copy."""

    def solve(
        self,
        impulses: int | None = None,
        *,
        refine: bool = True,
        guess: Any = None,
        verbose: bool = False,
        ipopt: Mapping[str, Any] | None = None,
        time_limit_s: float | None = None,
    ) -> "Plan":
        """The cheapest plan found with at most `impulses` burns for each deputy; raises `NoPlanError` if none.

        `refine` corrects it against the truth simulator. `guess` is a plan, a list of true anomalies in degrees,
        or a list of (anomaly, RTN delta-v) pairs, and is tried beside the solver's own seeds. `verbose` prints
        IPOPT's log. `ipopt` holds IPOPT's own options. At `time_limit_s`, the best plan so far is returned.
        """
        problem = self if impulses is None else self.replace(impulses=impulses)
        options = ({"print_level": 5} if verbose else {}) | dict(ipopt_options_from({} if ipopt is None else ipopt))
        return _checked(solve(problem, refine, not verbose, guess=guess, ipopt=options, time_limit_s=time_limit_s))

    def program(self, impulses: int | None = None) -> "Program":
        """The nonlinear program for so many burns, for any `casadi.nlpsol`. Raises `NoPlanError` with no seed."""
        return Program(self if impulses is None else self.replace(impulses=impulses))

    def compare(self, impulses: Iterable[int], *, refine: bool = True, tolerance: float = 0.01) -> "Comparison[Plan]":
        """A plan for each burn count, and the smallest count whose cost is within `tolerance` of the best."""
        return compare(self, impulses, refine, tolerance, _plan_of)

    def propagate(self, model: str = "calibrated", *, points: int | None = None) -> Propagation:
        """The deputies' analytic coast over the window, beside the truth.

        `model` is "series", "mean", "short_period", "brouwer" or "calibrated".
        """
        return propagate(self, model, points)


@dataclass(frozen=True, repr=False)
class Plan(Record, Shown):
    """Burns that solve a problem.

    `status` is "solved", or "missed" if refinement could not make the plan hold in the truth simulator, or an
    edit undid that; `message` then says what is missed. `lower_bound_m_s` bounds the linearised problem, so a
    plan can fall slightly under it; `bound_note` says what it covers, or why there is none.
    """

    problem: Problem

    def replay(
        self,
        burns: Literal["physical", "mean"] = "physical",
        *,
        environment: Environment | None = None,
        chief_spacecraft: Spacecraft | None = None,
        spacecraft: Spacecraft | None = None,
        epoch: Any = None,
    ) -> "Replay":
        """Fly the plan in the truth simulator. "mean" adds each delta-v to the mean velocity, as the paper does.

        An environment or a spacecraft replaces the plan's own. `epoch` dates t = 0 if the scenario does not.
        """
        sky = {"environment": environment, "chief_spacecraft": chief_spacecraft, "spacecraft": spacecraft}
        sky = {name: each for name, each in sky.items() if each is not None}
        return Replay(moved(self, epoch, **sky) if sky or epoch else self, burns)

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """A function of the trajectory, measured on the truth replay. A comparison gives its margin."""
        return self.replay().evaluate(function, deputy)

    def sensitivities(self) -> dict[str, float]:
        """The derivative of the cost by each number of the starts, targets, window, constraints and parameters.

        Keys are those of a sweep, and each derivative is per unit of its key.
        """
        return sensitivities(self)

    def plot_primer(self, path: PathLike | None = None) -> "Figure":
        """Plot the primer's magnitude with the burns: save the figure to `path`, or else show it."""
        from ocp.plots.primer import plot_primer
        from ocp.plots.style import MOST_LABELS

        if self.lower_bound_m_s is None:
            raise InputError("primer", f"there is none without a bound: {self.bound_note}")
        names, problem = [each.name for each in fleet_of(self.problem)], self.problem
        if not problem.deputies and problem.target is None:  # A file holds a function's target as the state reached.
            problem = problem.replace(target=self.deputies[0].target)
        reached = {each.slot: each.target for each in self.deputies}
        problem = problem.replace(
            deputies=[each if each.target else replace(each, target=reached[each.name]) for each in problem.deputies]
        )
        with working("the primer"):
            primers = Solver(problem).primers([names.index(each.slot) for each in self.deputies], MOST_LABELS)
        return plot_primer(self, primers, path)

    def plot_timeline(self, path: PathLike | None = None) -> "Figure":
        """See `Replay.plot_timeline`."""
        return self.replay().plot_timeline(path)

    def disperse(self, samples: int = 1000, *, seed: int = 0, **errors: float | None) -> Dispersion:
        """Fly the plan many times with normal errors.

        Their standard deviations, per axis, are `size_percent`, `pointing_deg`, `timing_s`, and for the initial
        state `position_m` and `velocity_m_s`. With none given, the first three are 1.
        """
        return disperse(self, samples, Errors(**errors), seed)

    def export(
        self,
        folder: PathLike,
        formats: Sequence[str] = ("opm", "oem", "csv"),
        *,
        step_s: float = 60.0,
        epoch: Any = None,
        mass_kg: float | None = None,
        isp_s: float | None = None,
    ) -> list[Path]:
        """Write CCSDS and CSV files into a folder. `epoch` dates t = 0 if the scenario does not.

        An OPM with manoeuvres must state masses, which come from `mass_kg` and `isp_s`, or are marked as nominal.
        """
        from ocp.files.export import Options, export

        return export(self, folder, Options(formats=formats, step_s=step_s, epoch=epoch, mass_kg=mass_kg, isp_s=isp_s))

    def rows(self) -> list[dict[str, Any]]:
        """A flat row for each burn, as `pandas.DataFrame` takes them."""
        return burn_rows(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of a plan file."""
        return plan_to_dict(self)

    def to_json(self) -> str:
        """The text of a plan file."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write a plan file, which `ocp.load_plan` reads."""
        write_text(path, self.to_json() + "\n")

    def _sections(self) -> list[Section]:
        return sections_of(self)


def _plan_of(record: Record) -> Plan:
    return Plan(*(getattr(record, field.name) for field in fields(record)))


def _checked(record: Record) -> Plan:
    if record.status != "solved":
        warnings.warn(f"the plan does not hold in the truth simulator: {record.message}", OcpWarning, stacklevel=3)
    return _plan_of(record)


class Program:
    """The paper's program, scaled: `casadi.nlpsol(name, solver, program.nlp)(**program.arguments)` solves it.

    `arguments` holds the bounds and the start. Times `scales`, the variables are in SI; times `cost_scale`, the
    objective is the cost.
    """

    def __init__(self, problem: Problem) -> None:
        with working("the program"):
            self._built = built = OpenProgram(problem)
        self.nlp, self.arguments = built.nlp, {name: each.copy() for name, each in built.arguments.items()}
        self.variable_names, self.constraint_names = built.variable_names, built.constraint_names
        self.scales, self.cost_scale = built.scales, built.cost_scale

    def plan(self, x: ArrayLike, *, refine: bool = True) -> Plan:
        """The plan for a solver's result, checked and refined. Raises `NoPlanError` if it does not meet the problem."""
        with working("refining"):
            record = self._built.record(x, refine)
        return _checked(record)

    def __repr__(self) -> str:
        return f"<Program: {len(self.variable_names)} variables, {len(self.constraint_names)} constraints>"


class Replay(Shown):
    """The chief and the deputies in ECI from t = 0 to the plan's final time, and on from there without burns."""

    def __init__(self, plan: Plan, burns: str) -> None:
        self._source, self._flight = plan, fly_again(plan, burns)

    @cached
    def plan(self) -> Plan:
        """The plan, with the miss, margins and status that this replay measures."""
        return measured(self._source, self._flight)

    @cached
    def miss(self) -> Miss:
        """The worst miss of any deputy."""
        return miss_of(self._flight)

    def contributions(self) -> dict[str, float]:
        """How far each force of the environment, and then the thruster, moves the arrival from J2's, in metres."""
        with working("flying each force"):
            return contributions(self._source)

    def chief_states(self, times_s: ArrayLike) -> Array:
        """Rows of the chief's ECI position and velocity."""
        return self._flight.chief.coast_states(0, self._checked(times_s))

    def eci_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """Rows of a deputy's ECI position and velocity. At the time of a burn, the burn has happened."""
        return self._flight.deputies[index_of(self._source, deputy)].states(self._checked(times_s))

    def relative_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """Rows of a deputy's RTN position and velocity."""
        return eci_to_relative(self.chief_states(times_s), self.eci_states(times_s, deputy))

    def _checked(self, times_s: ArrayLike) -> Array:
        return limits.times_within(times_s, self._flight.task.reference.mean_motion)

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """A function of the trajectory, as a number or an array. A comparison gives its margin."""
        return evaluate(self._flight, function, index_of(self._source, deputy), self._source.problem.parameters)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The relative orbit about the transfer, with any zones: save the figure to `path`, or else show it."""
        from ocp.plots.transfer import plot_transfer

        return plot_transfer(self.plan, self._flight, path)

    def plot_timeline(self, path: PathLike | None = None) -> "Figure":
        """The range, each margin, the shadow and the burns against time: save the figure to `path`, or else show it."""
        from ocp.plans.timeline import timeline_of
        from ocp.plots.timeline import plot_timeline

        return plot_timeline(self.plan, timeline_of(self._flight), path)

    def _sections(self) -> list[Section]:
        return sections_of(self.plan)


def load(path: PathLike) -> Problem:
    """Read a scenario file."""
    return read_scenario(path, Problem)


def example(name: str) -> Problem:
    """A bundled scenario; `ocp example` lists them."""
    return problem_from(parse_toml(example_text(name), name), None, Problem)


def load_plan(path: PathLike, forces: Sequence[Force] = ()) -> Plan:
    """Read a plan file. If it has been edited, its miss and status are measured again.

    `forces` supplies any Python forces that the plan was refined against, which a file cannot carry.
    """
    return read_plan(path, forces, Plan, Problem)
