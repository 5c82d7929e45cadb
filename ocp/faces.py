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
from ocp.planner.solve import Solver, solve, warn_of_ipopt_limit, working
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
    """A manoeuvre to plan. It is checked when made and never changes; `replace` gives a changed copy.

    Give `start` and `target` for one deputy, or `deputies` for several. The arguments after `target` are keywords.

    A quantity's name ends in its unit. `Orbit`, `Window`, the placements and the built-in constraints take any sibling
    unit in its place, and give it back in any: _m and _km; _deg and _rad; _s, _min, _h and _days; _m_s, _km_s and
    _mm_s.

    Attributes:
        chief: The chief's `Orbit`. Its epoch, if it has one, is the date of t = 0.
        start: Where the deputy is at t = 0: a `Formation`, `ElementDifferences`, `RelativeElements`, `RelativeState` or
            `Orbit`. Required without `deputies`.
        target: Where it must arrive: any of those, or a function (see `Target`). Default None, which serves `propagate`
            but cannot be solved.
        window: How long the manoeuvre may take, as a `Window`. Default one orbit.
        at: When the target holds: "window_end" (default) or, for one deputy, "last_burn".
        impulses: The most burns for each deputy, up to 1,000. Default None: as many as there are `weights`, or the
            solver chooses.
        weights: The weight in the cost of each burn in order, above 0. Default None, which weighs every burn as 1.
        elements: The mean elements to plan in: "nonsingular" (default), or the paper's "classical", which refuses
            circular and equatorial chiefs.
        earth: The central body, as an `Earth`. Default the Earth's constants. Not with `environment`.
        cost: What to minimise: `SumOfNorms()` (default), `SumOfComponents()`, `SumOfSquares()`, `LeastTime(...)` or a
            function (see `Cost`).
        constraints: Built-ins such as `KeepOut`, or functions (see `Constraint`), for every deputy. Default none.
        forces: Further forces: `Drag`, or functions (see `Force`). Default none.
        deputies: Up to 500 of `Deputy`, in place of `start` and `target`; 24 if a constraint or cost joins them.
            Default none.
        fuel: Minimise the deputies' "total" cost (default), or the "worst".
        assign: Whether the solver chooses which deputy takes which target. Default False.
        parameters: Numbers by name, which functions read with `Trajectory.parameter`. Default none.
        ipopt: IPOPT's own options by name, for every solve. Default none.
        time_limit_s: The time allowed for each solve, in s. Default None, for no limit.
        environment: Real forces, as an `Environment`. It needs the chief's epoch. Default None, for J2 alone.
        chief_spacecraft: The chief's mass and areas, as a `Spacecraft` with no thruster. Default None.
        spacecraft: The `Spacecraft` of every deputy that has none of its own. Default None: burns are impulses.
        chief_burns: The known manoeuvres of the chief, each an `Impulse`. Default none.

    Raises:
        InputError: A value is wrong, or two do not fit together.

    Example:
        >>> problem = ocp.Problem(
        ...     chief=ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=50, mean_anomaly_deg=11.76),
        ...     start=ocp.Formation(rho_km=10, alpha_deg=0),
        ...     target=ocp.Formation(rho_km=20, alpha_deg=90),
        ... )
        >>> problem.solve(impulses=3).status
        'solved'
    """

    def solve(
        self,
        impulses: int | None = None,
        *,
        refine: bool = True,
        guess: Any = None,
        verbose: bool = False,
        ipopt: Mapping[str, Any] | None = None,
        time_limit_s: float | None = None,
        prove: bool | None = None,
    ) -> "Plan":
        """Find the cheapest plan.

        Args:
            impulses: The most burns for each deputy. Default None, for the problem's own `impulses`.
            refine: Whether to correct the plan in the truth simulator until it arrives within 1 cm and 0.01 mm/s.
                Default True. Otherwise it is solved on the mean-element model alone.
            guess: A start to try beside the solver's own seeds: a `Plan`; or for one deputy, a list of the chief's
                unwrapped true anomalies in deg, or of (anomaly in deg, RTN delta-v in m/s) pairs. Default None.
            verbose: Whether to print IPOPT's log. Default False.
            ipopt: IPOPT's own options by name, which go before the problem's. Default None.
            time_limit_s: The time allowed, in s. The search is cut short to return the best plan so far within it.
                Default None, for the problem's own limit.
            prove: Whether to give the plan a `proof`. Default None, which does a fixed amount of work, about a second's
                at most. True goes on until the gap is closed, or to the time limit, or for 10 s if there is none; and
                it takes in a `KeepOut`. False gives none.

        Returns:
            The cheapest `Plan` found. If refinement fails, its status is "missed", and an `OcpWarning` says so. There
            is a warning too if a limit in `ipopt` stopped IPOPT early; the plan then holds, but may not be optimal.

        Raises:
            NoPlanError: No plan was found, or time ran out before one was finished.
            InputError: A deputy has no target, or an argument, an option or a function is refused.

        Example:
            >>> plan = ocp.example("heo_grow_and_turn").solve(impulses=3)
            >>> len(plan.burns), plan.miss.arrives
            (3, True)
        """
        problem = self if impulses is None else self.replace(impulses=impulses)
        options = ({"print_level": 5} if verbose else {}) | dict(ipopt_options_from({} if ipopt is None else ipopt))
        record = solve(problem, refine, not verbose, guess=guess, ipopt=options, time_limit_s=time_limit_s, prove=prove)
        warn_of_ipopt_limit(record, {**problem.ipopt, **options}, stacklevel=3)
        return _checked(record)

    def program(self, impulses: int | None = None) -> "Program":
        """The nonlinear program, for any `casadi.nlpsol`. The problem is solved first, to give it a start.

        Args:
            impulses: The number of burns for each deputy. Default None, for the problem's own `impulses`, or else as
                many as the solver chooses.

        Returns:
            The `Program`.

        Raises:
            NoPlanError: No plan was found to start from.
            InputError: As for `solve`.
        """
        return Program(self if impulses is None else self.replace(impulses=impulses))

    def compare(
        self, impulses: Iterable[int], *, refine: bool = True, tolerance: float = 0.01, prove: bool | None = None
    ) -> "Comparison[Plan]":
        """Solve for several burn counts, to see what each further burn buys.

        Args:
            impulses: The counts, each from 1 to 1,000. A problem with weights lends each count its first ones.
            refine: Whether to correct each plan in the truth simulator. Default True.
            tolerance: How far above the best cost the recommended count may be, as a fraction of it. Default 0.01.
            prove: As for `solve`, for each count. Default None.

        Returns:
            A `Comparison`. A count with no plan is among its `failures`, and raises nothing.

        Raises:
            InputError: There is no count, a count or the tolerance is out of range, or as for `solve`.

        Example:
            >>> comparison = ocp.example("heo_grow_and_turn").compare([2, 3, 4])
            >>> comparison.recommended
            3
        """
        return compare(self, impulses, refine, tolerance, prove, _plan_of)

    def propagate(self, model: str = "calibrated", *, points: int | None = None) -> Propagation:
        """Let the deputies coast over the window on an analytic model, beside the truth. No target is needed.

        Args:
            model: "series" (the paper's eqs. 4 and 5, which warns above e = 0.05), "mean" (mean elements),
                "short_period" (with Brouwer's short-period terms), "brouwer" (with his long-period terms too), or
                "calibrated" (default: short-period terms, with the energy matched).
            points: How many times to give, 2 or more, in equal steps of the chief's true anomaly. Default None, for 180
                steps an orbit and at least 20.

        Returns:
            A `Propagation`.

        Raises:
            InputError: The model is unknown, `points` is out of range, a start has free parts, or "brouwer" is asked
                for within 0.14 deg of the critical inclination.

        Example:
            >>> ocp.example("heo_grow_and_turn").propagate(points=50).relative_position_m.shape
            (50, 3)
        """
        return propagate(self, model, points)


@dataclass(frozen=True, repr=False)
class Plan(Record, Shown):
    """Burns that solve a problem. `Problem.solve` and `ocp.load_plan` make one, and it prints as a table.

    Attributes:
        problem: The `Problem` that it solves.
        status: "solved"; or "missed" if refinement could not make the plan hold in the truth simulator, or an edit
            undid that.
        message: What is missed; empty if the plan is solved.
        final_time_s: When the target holds, in s after t = 0.
        chief_position_m: The chief's ECI position at t = 0, in m.
        chief_velocity_m_s: The chief's ECI velocity at t = 0, in m/s.
        deputies: A `DeputyPlan` for each deputy, in the problem's order.
        cost: The value minimised, in the cost's own unit: m/s by default.
        lower_bound_m_s: A lower bound on the fuel, in m/s, or None. It bounds the linearised problem, so a plan can
            fall slightly under it.
        bound_note: What the bound covers, or why there is none.
        proof_note: What the `proof` covers, or why there is none.
        margins: A `Margin` for each constraint.
        unrefined: The `total_delta_v_m_s` and `miss` before refinement; None if the plan is not refined.
        solver: IPOPT's last run: its `status`, `iterations`, `variables` and `constraints`, and `out_of_time` if the
            time limit cut the search short. If IPOPT failed, the burns are those that it started from, refined.
            None if the plan has no burns, is your own guess, or comes from `Program.plan`.
        inputs: Checksums of the orbit files that the problem was read from, which no export may replace.
        history: What the search tried, as rows for `pandas.DataFrame`: `round`, `step`, `source`, `burns`, `cost`,
            `violation` (in tolerances; at most 1 is feasible) and `seconds`. It is not saved.
        is_checksummed: False for a plan from a file that had no checksums.

    Example:
        >>> plan = ocp.example("heo_grow_and_turn").solve()
        >>> round(plan.total_delta_v_m_s, 2)
        2.79
        >>> plan.save("plan.json")
        >>> ocp.load_plan("plan.json").miss.arrives
        True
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
        """Fly the plan in the truth simulator, with no solving.

        Under other forces, the initial ECI states, the burns and the target are kept, and the bound is dropped.

        Args:
            burns: "physical" (default) adds each delta-v to the true velocity. "mean" adds it to the mean velocity, as
                the paper does, and is only for impulses.
            environment: An `Environment` in place of the plan's own. Default None, which keeps that.
            chief_spacecraft: A `Spacecraft` in place of the chief's. Default None, which keeps that.
            spacecraft: A `Spacecraft` in place of the problem's, for each deputy that has none of its own. With a
                thruster, impulses are flown as firings. Default None, which keeps the problem's.
            epoch: The date of t = 0, as `Orbit` takes dates, only for a plan that has none. Default None.

        Returns:
            The `Replay`.

        Raises:
            InputError: An argument is wrong, an environment has no epoch, the plan cannot be flown, or it was loaded
                without its Python forces.

        Example:
            >>> plan = ocp.example("heo_grow_and_turn").solve()
            >>> plan.replay().miss.arrives
            True
            >>> plan.replay(environment=ocp.Environment(moon=True), epoch="2026-05-17").miss.arrives
            False
        """
        sky = {"environment": environment, "chief_spacecraft": chief_spacecraft, "spacecraft": spacecraft}
        sky = {name: each for name, each in sky.items() if each is not None}
        return Replay(moved(self, epoch, **sky) if sky or epoch else self, burns)

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """Measure a function of the trajectory on the truth replay.

        Args:
            function: A function of a `Trajectory`, such as a cost or a constraint, whether built in or your own.
            deputy: The deputy's name. Default None, which serves only if there is one deputy.

        Returns:
            A float, or a flat array if there are several values. A comparison gives its margin, which is negative if it
            is broken.

        Raises:
            InputError: `deputy` does not name a deputy, or the function is refused.
            IndexError: The function reads a burn or an entry that the plan lacks.

        Example:
            >>> plan = ocp.example("heo_grow_and_turn").solve()
            >>> plan.evaluate(lambda trajectory: trajectory.state(time_s=3000).position_m).shape
            (3,)
        """
        return self.replay().evaluate(function, deputy)

    def sensitivities(self) -> dict[str, float]:
        """The derivative of the cost by each stated number of the problem, with no new search.

        They cover the starts, targets, window, constraints, cost, drag and parameters. They hold while the same burns
        and the same binding constraints stay best.

        Returns:
            Derivatives by a sweep's keys, such as "target.rho_km", each in the cost's unit per unit of its key.

        Raises:
            NoPlanError: IPOPT does not converge from this plan.
        """
        return sensitivities(self)

    def plot_primer(self, path: PathLike | None = None) -> "Figure":
        """Plot the primer's magnitude, which shows where a burn pays, with the burns.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The plan has no lower bound, or the file cannot be written.
        """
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
        """Plot the range, each path constraint's margin, any shadow and the burns of the truth replay against time.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        return self.replay().plot_timeline(path)

    def disperse(self, samples: int = 1000, *, seed: int = 0, **errors: float | None) -> Dispersion:
        """Fly the plan many times, open loop, with independent normal errors.

        Args:
            samples: How many flights, up to 1,000,000 over the number of deputies. Default 1000.
            seed: Of the random numbers, 0 or more. Default 0.
            **errors: Standard deviations. `size_percent` is that of each burn's size; `pointing_deg`, about each axis
                across a burn; `timing_s`, of each burn's time; `position_m` and `velocity_m_s`, of each component of a
                deputy's initial state. Those left out are 0, but with none given the first three are 1. A sibling unit
                serves in place of any but the first, such as `velocity_mm_s`.

        Returns:
            A `Dispersion`.

        Raises:
            InputError: An argument is unknown or out of range, the timing error is above a tenth of an orbit, or some
                samples cannot be flown.

        Example:
            >>> plan = ocp.example("heo_grow_and_turn").solve()
            >>> plan.disperse(20, size_percent=1, velocity_mm_s=1).miss_m.shape
            (1, 20)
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
        """Write CCSDS and CSV files into a folder.

        Args:
            folder: Where to write. It is made if need be.
            formats: Any of "opm" (chief.opm, deputy-1.opm, ...), "oem" (likewise) and "csv" (burns.csv and
                trajectory.csv). Default all three.
            step_s: The longest time between states in an OEM or in trajectory.csv, in s. Default 60. At 60 or less,
                an OEM gets more states wherever it would not interpolate to a centimetre; at more, a warning says so.
            epoch: The date of t = 0, only for a plan that has none. Default None, which dates such a plan
                2000-01-01T12:00:00, with an `OcpWarning`.
            mass_kg: Each deputy's initial mass in an OPM, in kg. Default None, for its spacecraft's, or else 100 kg,
                marked as nominal. Any areas are scaled with it, so that the message flies as the plan does.
            isp_s: The specific impulse behind an OPM's changes of mass, in s. Default None, for the spacecraft's, or
                else 220 s, marked as nominal.

        Returns:
            The paths of the files written.

        Raises:
            InputError: An argument is wrong; a mass or Isp is given for a plan with firings; a message is not about the
                Earth, or would replace an input or another program's file; or a file cannot be written.
        """
        from ocp.files.export import Options, export

        return export(self, folder, Options(formats=formats, step_s=step_s, epoch=epoch, mass_kg=mass_kg, isp_s=isp_s))

    def rows(self) -> list[dict[str, Any]]:
        """The burns as `pandas.DataFrame` takes them.

        Returns:
            A dict for each burn: `deputy`, `burn` (from 1), `time_s`, `chief_true_anomaly_deg`, the RTN and ECI
            components from `delta_v_r_m_s` to `delta_v_z_m_s`, and `size_m_s`. With a thruster, also `start_s`,
            `duration_s` and `propellant_kg`.
        """
        return burn_rows(self)

    def to_dict(self) -> dict[str, Any]:
        """The content of a plan file.

        Returns:
            Plain values under the keys that docs/files.md lists. Python functions appear only by name.
        """
        return plan_to_dict(self)

    def to_json(self) -> str:
        """The text of a plan file.

        Returns:
            `to_dict` as indented JSON.
        """
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write a plan file, which `ocp.load_plan` reads.

        Args:
            path: The file to write or replace. Its folder is made if need be.

        Raises:
            InputError: The file cannot be written.
        """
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
    """The paper's nonlinear program, scaled, for a solver of your own. `Problem.program` makes one.

    Args:
        problem: The `Problem`, whose `impulses` is the number of burns.

    Attributes:
        nlp: The variables "x", the objective "f" and the constraints "g", as CasADi MX.
        arguments: The bounds "lbx", "ubx", "lbg" and "ubg", and the start "x0", which is our own solution. Up to 200
            constraints, usually its multipliers "lam_x0" and "lam_g0" too.
        variable_names: A name for each entry of x: "burn1.anomaly", "burn1.dv_r", and so on.
        constraint_names: A name for each entry of g: "target[1]", and so on.
        scales: The factors that turn x into SI and radians.
        cost_scale: The factor that turns f into the cost.

    Raises:
        NoPlanError: No plan was found to start from.
        InputError: As for `Problem.solve`.

    Example:
        >>> import casadi
        >>> program = ocp.example("heo_grow_and_turn").program(impulses=3)
        >>> quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
        >>> found = casadi.nlpsol("mine", "ipopt", program.nlp, quiet)(**program.arguments)
        >>> program.plan(found["x"]).status
        'solved'
    """

    def __init__(self, problem: Problem) -> None:
        with working("the program"):
            self._built = built = OpenProgram(problem)
        self.nlp, self.arguments = built.nlp, {name: each.copy() for name, each in built.arguments.items()}
        self.variable_names, self.constraint_names = built.variable_names, built.constraint_names
        self.scales, self.cost_scale = built.scales, built.cost_scale

    def plan(self, x: ArrayLike, *, refine: bool = True) -> Plan:
        """Turn a solver's result into a checked plan.

        Args:
            x: The scaled variables, in the order of `variable_names`, such as a solver's result["x"].
            refine: Whether to correct the plan in the truth simulator. Default True.

        Returns:
            The `Plan`. If refinement fails, its status is "missed", and an `OcpWarning` says so.

        Raises:
            NoPlanError: `x` does not meet the constraints, or cannot be flown.
            InputError: `x` is not one finite number for each variable.
        """
        with working("refining"):
            record = self._built.record(x, refine)
        return _checked(record)

    def __repr__(self) -> str:
        return f"<Program: {len(self.variable_names)} variables, {len(self.constraint_names)} constraints>"


class Replay(Shown):
    """A plan as flown in the truth simulator. `Plan.replay` makes one, and it prints as a table.

    It holds the chief and the deputies from t = 0 to the plan's final time, and on from there without burns.

    Args:
        plan: The `Plan` to fly.
        burns: "physical" or "mean", as in `Plan.replay`.

    Raises:
        InputError: As for `Plan.replay`.

    Example:
        >>> replay = ocp.example("heo_grow_and_turn").solve().replay()
        >>> replay.relative_states([0, 3600]).shape
        (2, 6)
    """

    def __init__(self, plan: Plan, burns: str) -> None:
        self._source, self._flight = plan, fly_again(plan, burns)

    @cached
    def plan(self) -> Plan:
        """The `Plan`, with the miss, margins and status that this replay measures."""
        return measured(self._source, self._flight)

    @cached
    def miss(self) -> Miss:
        """The largest position miss (m) and velocity miss (m/s) of any deputy, as a `Miss`."""
        return miss_of(self._flight)

    def contributions(self) -> dict[str, float]:
        """How far each force moves the arrival, as the forces are added to J2 one by one.

        Returns:
            The largest move of any deputy, in m, for those of "gravity field", "Sun", "Moon", "radiation pressure",
            "drag" and "finite burns" that the plan has. The moves have directions, so they do not sum to the miss.

        Raises:
            InputError: The plan cannot be flown under some of the forces.
        """
        with working("flying each force"):
            return contributions(self._source)

    def chief_states(self, times_s: ArrayLike) -> Array:
        """The chief's ECI states.

        Args:
            times_s: One time or an array of them, in s after t = 0, up to 400 orbits.

        Returns:
            Position (m) and velocity (m/s): six values for one time, or a row of six for each.

        Raises:
            InputError: There is no time, or one is out of range.
        """
        return self._flight.chief.coast_states(0, self._checked(times_s))

    def eci_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """A deputy's ECI states. At the time of a burn, the burn has happened.

        Args:
            times_s: One time or an array of them, in s after t = 0, up to 400 orbits.
            deputy: The deputy's name. Default None, which serves only if there is one deputy.

        Returns:
            Position (m) and velocity (m/s): six values for one time, or a row of six for each.

        Raises:
            InputError: There is no time, one is out of range, or `deputy` does not name a deputy.
        """
        return self._flight.deputies[index_of(self._source, deputy)].states(self._checked(times_s))

    def relative_states(self, times_s: ArrayLike, deputy: str | None = None) -> Array:
        """A deputy's states in the chief's RTN. At the time of a burn, the burn has happened.

        Args:
            times_s: One time or an array of them, in s after t = 0, up to 400 orbits.
            deputy: The deputy's name. Default None, which serves only if there is one deputy.

        Returns:
            Position (m), and velocity (m/s) as seen from that turning frame: six values for one time, or a row of six
            for each.

        Raises:
            InputError: There is no time, one is out of range, or `deputy` does not name a deputy.
        """
        return eci_to_relative(self.chief_states(times_s), self.eci_states(times_s, deputy))

    def _checked(self, times_s: ArrayLike) -> Array:
        return limits.times_within(times_s, self._flight.task.reference.mean_motion)

    def evaluate(self, function: Any, deputy: str | None = None) -> Any:
        """Measure a function of the trajectory on this flight.

        Args:
            function: A function of a `Trajectory`, such as a cost or a constraint, whether built in or your own.
            deputy: The deputy's name. Default None, which serves only if there is one deputy.

        Returns:
            A float, or a flat array if there are several values. A comparison gives its margin, which is negative if it
            is broken.

        Raises:
            InputError: `deputy` does not name a deputy, or the function is refused.
            IndexError: The function reads a burn or an entry that the plan lacks.
        """
        return evaluate(self._flight, function, index_of(self._source, deputy), self._source.problem.parameters)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot the relative orbit about the transfer, in 3-D and in three planes, with any zones.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        from ocp.plots.transfer import plot_transfer

        return plot_transfer(self.plan, self._flight, path)

    def plot_timeline(self, path: PathLike | None = None) -> "Figure":
        """Plot the range, each path constraint's margin, any shadow and the burns against time.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        from ocp.plans.timeline import timeline_of
        from ocp.plots.timeline import plot_timeline

        return plot_timeline(self.plan, timeline_of(self._flight), path)

    def _sections(self) -> list[Section]:
        return sections_of(self.plan)


def load(path: PathLike) -> Problem:
    """Read a scenario file.

    Args:
        path: A TOML file with the tables that docs/scenarios.md lists. Paths in it count from its folder.

    Returns:
        The `Problem`.

    Raises:
        InputError: The file cannot be read, or a key in it is unknown or wrong.
    """
    return read_scenario(path, Problem)


def example(name: str) -> Problem:
    """A bundled scenario.

    Args:
        name: Such as "paper", "heo_grow_and_turn" or "proba3". The command `ocp example` lists them all.

    Returns:
        The `Problem`.

    Raises:
        InputError: There is no such example.

    Example:
        >>> ocp.example("paper").chief.e
        0.8182
    """
    return problem_from(parse_toml(example_text(name), name), None, Problem)


def load_plan(path: PathLike, forces: Sequence[Force] = ()) -> Plan:
    """Read a plan file, and fly it again. If it has been edited, its miss and status are those of that flight.

    Args:
        path: A JSON file from `Plan.save` or `ocp solve`.
        forces: Any Python forces that the plan was refined against, which a file cannot carry. Without them the plan
            opens as it was saved, but cannot be flown. Default none.

    Returns:
        The `Plan`.

    Raises:
        InputError: The file cannot be read, is not a valid plan, or cannot be flown.
    """
    return read_plan(path, forces, Plan, Problem)
