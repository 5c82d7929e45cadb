"""The cases of a sweep, and the work that one case is."""

import copy
import hashlib
import inspect
import json
import math
import re
import secrets
from collections.abc import Iterable, Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ocp import limits
from ocp.dates import DATE_KEYS, iso_date
from ocp.deadline import Cancelled, cancel, cancellable
from ocp.errors import InputError, NoPlanError
from ocp.files.key_paths import assign
from ocp.files.scenario import problem_from
from ocp.files.scenario_writer import functions_of, scenario_of, with_functions
from ocp.files.tables import OWN_ORBIT_KEYS
from ocp.plain_numbers import carries_a_unit, refuse_units
from ocp.planner.solve import solve
from ocp.plans.report import RESULTS, no_outcome, outcome_of
from ocp.statement.orbit import origin_of
from ocp.statement.problem import Statement, fleet_of, orbits_of, require_targets
from ocp.statement.protocols import Named, name_of
from ocp.studies.compare import with_count

COUNT = "impulses"


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _as_dates(key: str, values: Any) -> Any:
    return [iso_date(key, each) for each in values] if carries_a_unit(values) and np.ndim(values) == 1 else values


def _orbit_key(key: str) -> tuple[str, str]:
    """The table and the stem, if it is a key of an orbit."""
    table, _, name = re.sub(r"\[\d+\]", "", key).rpartition(".")
    stems = [each.stem for each in OWN_ORBIT_KEYS if name in each.spellings] + ["frame"] * (name == "frame")
    return (table.rpartition(".")[2], stems[0]) if stems else ("", "")


def _refuse_what_a_file_states(key: str, problem: Statement) -> None:
    """A case holds the states that the files gave, so another date or frame would only relabel them."""
    table, stem = _orbit_key(key)
    orbits = orbits_of(problem) if table == "chief" else [getattr(each, table, None) for each in fleet_of(problem)]
    if stem in ("epoch", "time_system", "frame", "frame_epoch") and any(origin_of(each).track for each in orbits):
        raise InputError(key, "cannot be varied, because the orbits were read from their files at one date")


@dataclass(frozen=True)
class Case:
    """Plain data for a worker. `original` is sent only if it holds Python functions. `run` names the sweep."""

    index: int
    settings: dict[str, Any]
    scenario: dict[str, Any]
    original: Statement | None
    refine: bool
    run: str

    def problem(self) -> Statement:
        """The scenario with this case's settings."""
        scenario = copy.deepcopy(self.scenario)
        for key, value in self.settings.items():
            if key != COUNT:
                assign(scenario, key, value)
        if COUNT in self.settings:
            burns = scenario.setdefault("burns", {})
            burns["count"] = len(burns["weights"]) if "weights" in burns else self.settings[COUNT]
        problem = problem_from(scenario, None, Statement)
        problem = problem if self.original is None else with_functions(problem, self.original)
        return with_count(problem, self.settings[COUNT]) if COUNT in self.settings and problem.weights else problem

    def row(self, outcome: Mapping[str, Any]) -> list[Any]:
        """A row of the table."""
        shown = [json.dumps(value) if isinstance(value, list | tuple) else value for value in self.settings.values()]
        return [self.index, *shown, *outcome.values()]


def run_case(case: Case) -> list[Any]:
    """Solve one case. Whatever goes wrong becomes its row."""
    try:
        with cancellable(case.run):
            plan = solve(case.problem(), case.refine, shown=False)
    except KeyboardInterrupt:
        cancel(case.run)  # A user's own pool has already handed this worker further cases.
        raise
    except Cancelled:
        return case.row(no_outcome("error", "the sweep was stopped"))
    except NoPlanError as error:
        return case.row(no_outcome("no_plan", str(error)))
    except InputError as error:
        return case.row(no_outcome("bad_input", str(error)))
    except Exception as error:
        return case.row(no_outcome("error", f"{type(error).__name__}: {error}"))
    return case.row(outcome_of(plan))


class Grid:
    """Every combination of the axes' values; the last axis changes fastest."""

    def __init__(self, problem: Statement, axes: Mapping[str, Iterable[Any]], refine: bool) -> None:
        self.axes: dict[str, list[Any]] = {}
        keys = [key.strip().lower() for key in axes]
        own_starts = any(_orbit_key(key)[0] == "start" for key in keys)
        self._scenario, self._refine = scenario_of(problem, own_starts), refine
        for key in keys:
            _refuse_what_a_file_states(key, problem)
        self._functions, self.run = functions_of(problem), secrets.token_hex(8)
        self._original = problem if self._functions else None
        if not axes:
            raise InputError("vary", "needs at least one key to vary, or burn counts")
        require_targets(problem)
        trial = copy.deepcopy(self._scenario)
        for given, values in axes.items():
            key = given.strip().lower()
            values = _as_dates(key, values) if key.endswith(DATE_KEYS) else values
            refuse_units(key, values)
            if isinstance(values, str) or not isinstance(values, Iterable):
                raise InputError(key, "needs a list of values")
            limits.check(key, len(values) if isinstance(values, Sized) else 0, limits.SWEEP_CASES, "cases")
            refuse_units(key, listed := list(islice(values, limits.SWEEP_CASES + 1)))
            listed = list(map(_plain, listed))
            if not listed or key in self.axes or (key == COUNT and "burns.count" in self.axes):
                raise InputError(key, "is varied twice" if listed else "needs at least one value")
            self.axes[key] = listed
            limits.check("sweep", len(self), limits.SWEEP_CASES, "cases")
            if key == COUNT:
                self.axes[key] = [limits.whole_number(key, count, 1, limits.BURNS, "burns") for count in listed]
            else:
                assign(trial, key, listed[0])

    def __len__(self) -> int:
        return min(math.prod(map(len, self.axes.values())), 2**62)

    @property
    def header(self) -> list[str]:
        """The table's columns."""
        return ["case", *self.axes, *RESULTS]

    def case(self, index: int) -> Case:
        """One case."""
        places = np.unravel_index(index, [len(values) for values in self.axes.values()])
        settings = {key: values[place] for (key, values), place in zip(self.axes.items(), places)}
        return Case(index, settings, self._scenario, self._original, self._refine, self.run)

    def identity(self) -> dict[str, Any]:
        """What must be the same for earlier rows to count."""
        axes = json.dumps(list(self.axes.items()), default=str)
        functions = {role: list(map(_signature, parts)) for role, parts in self._functions.items()}
        digest = hashlib.sha256(axes.encode()).hexdigest()
        return {
            "format": 1,
            "scenario": _without_masses(self._scenario),
            "functions": functions,
            "refine": self._refine,
            "grid": digest,
        }


def _without_masses(tables: dict[str, Any]) -> dict[str, Any]:
    """A mass alone, as an OPM states it, changes no row. Nor does the date of a frame with no environment."""
    idle = {"mass_kg"} | ({"frame_epoch"} if "environment" not in tables else set())
    kept = {name: each for name, each in tables.items() if name != "spacecraft" or each.keys() != {"mass_kg"}}
    kept |= (
        {"chief": {name: each for name, each in kept["chief"].items() if name not in idle}} if "chief" in kept else {}
    )
    return kept | ({"deputies": list(map(_without_masses, kept["deputies"]))} if "deputies" in kept else {})


def _signature(part: Any) -> str:
    """A function's name and a digest of its source and of the plain values that it closes over."""
    function: Any = part.function if isinstance(part, Named) else part
    text = re.sub(r" at 0x\w+", "", repr(function))
    with suppress(OSError, TypeError):
        text = inspect.getsource(function)
        captured = inspect.getclosurevars(function)
        values = {**captured.globals, **captured.nonlocals, "defaults": function.__defaults__}
        text += repr(
            [
                item
                for item in sorted(values.items())
                if isinstance(item[1], int | float | str | tuple | list | np.ndarray)
            ]
        )
    return f"{name_of(part)} {hashlib.sha256(text.encode()).hexdigest()[:16]}"
