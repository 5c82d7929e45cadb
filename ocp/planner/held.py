"""Variables that the convex loop cannot move far: those that set a moment, and one that is the whole cost.

What is read at a moment goes round with the orbit, and has a corner at every burn, so its slopes say little. But with
such variables *held* at numbers, the problem is an ordinary one. So they are chosen first, by the any-count optimum
that each choice leads to: a spread of choices is tried, and Nelder and Mead's simplex descends from the best.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.formula import Array
from ocp import history
from ocp.convex.candidate import raised_by
from ocp.convex.clarabel_program import ConeError
from ocp.convex.relaxation import Relaxation
from ocp.convex.tables import Tables, optimum
from ocp.deadline import must_hurry
from ocp.errors import InputError
from ocp.evaluation.inspection import on_model
from ocp.evaluation.recognition import any_trace
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns, Free
from ocp.flights.model import ModelFlight
from ocp.ladder.grid_tables import GridTables
from ocp.ladder.reshaping import merged
from ocp.ladder.screening import Screen
from ocp.planner.model import Model
from ocp.progress import checkpoint, doing
from ocp.statement.protocols import Part
from ocp.statement.task import Task

_UNMET = 1e20  # The merit of a choice that cannot be met, times one more than the share by which it falls short
_DOUBLINGS = 40  # Of a variable's distance from its guess, in search of where its moments leave the window
_HALVINGS = 12
_OPEN_RANGE = 10.0  # In guesses: how far a variable with no bound and no moment is searched
_FIRST_SIMPLEX_RAD = 0.4  # Of the orbit. The any-count optimum has a valley about every half turn.
_LARGEST_SIMPLEX = 0.2  # Of a variable's range
_SETTLED_SIMPLEX = 2e-4
_SAME_CHOICE = 0.02  # Of a variable's range


class Held(NamedTuple):
    """A variable of one member, and the range in which it is searched."""

    member: int
    name: str
    guess: float
    lower: float
    upper: float
    sets_a_moment: bool


class Choice(NamedTuple):
    """Values of the held variables, and the merit by which they were chosen."""

    values: Free
    merit: float


def _is_whole_cost(task: Task, member: int, name: str) -> bool:
    """Whether a member's cost reads this variable, and nothing but variables."""
    cost = task.members[member].cost
    if cost is None:
        return False
    trace = any_trace(task, member, cost)
    return not (trace.burns or trace.stages) and any(variable.name == name for _, variable, _ in trace.variables)


def variables_to_hold(model: Model) -> list[Held]:
    """Those of the relaxation's requirements. None is held if a deputy reads another's."""
    task = model.task
    found: dict[tuple[int, str], Held] = {}
    for member, part in model.unlimited.task.parts():
        trace = model.unlimited.traces[part]
        for _, variable, place in trace.variables:
            is_moment = trace.sets_a_moment(place)
            if is_moment or ((member, variable.name) not in found and _is_whole_cost(task, member, variable.name)):
                own = Held(member, variable.name, variable.guesses[0], variable.lower, variable.upper, is_moment)
                found[member, variable.name] = own
    if found and any(offset for key in task.parts() for offset, _, _ in any_trace(task, *key).variables):
        return []
    return [_with_finite_range(variable, model.unlimited.task) for variable in found.values()]


def _is_in_the_window(task: Task, free: Free) -> bool:
    """Whether all moments that some values of the variables give lie inside the window."""
    reference = task.reference
    try:
        values = Values(ModelFlight(task, Burns.none(reference.last, free)))
    except InputError:
        return False
    moments = [taken.anomalies for part in values.parts for taken in part.taken]
    moments += [family.spans.ravel() for family in values.families.values()]
    return bool(np.abs(np.concatenate(moments) - (reference.first + reference.last) / 2).max() <= _half_window(task))


def _half_window(task: Task) -> float:
    return (task.reference.last - task.reference.first) / 2 + 1e-9


def _with_finite_range(variable: Held, task: Task) -> Held:
    """A bound that was not given is where the variable's moments leave the window."""
    scale = abs(variable.guess) or 1.0

    def edge(sense: float) -> float:
        if not variable.sets_a_moment:
            return variable.guess + sense * _OPEN_RANGE * scale

        def is_inside(distance: float) -> bool:
            return _is_in_the_window(task, {(variable.member, variable.name): variable.guess + sense * distance})

        inside = 0.0
        outside = next((scale * 2**k for k in range(_DOUBLINGS) if not is_inside(scale * 2**k)), _OPEN_RANGE * scale)
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            if is_inside(middle):
                inside = middle
            else:
                outside = middle
        return variable.guess + sense * inside

    lower = variable.lower if math.isfinite(variable.lower) else edge(-1)
    upper = variable.upper if math.isfinite(variable.upper) else edge(1)
    return variable._replace(lower=lower, upper=upper)


def holding(task: Task, choice: Free) -> Task:
    """The task with numbers in place of some variables."""

    def held(member: int, part: Part) -> Part:
        own = {name: value for (owner, name), value in choice.items() if owner == member}
        return replace(part, held=tuple(own), numbers=(*part.numbers, *own.values())) if own else part

    def if_it_reads_any(member: int, part: Part) -> Part:
        reads = any((member, variable.name) in choice for _, variable, _ in any_trace(task, member, part).variables)
        return held(member, part) if reads else part

    members = []
    for index, member in enumerate(task.members):
        requirements = tuple(if_it_reads_any(index, part) for part in member.requirements)
        cost = member.cost and if_it_reads_any(index, member.cost)
        members.append(replace(member, requirements=requirements, cost=cost))
    return task.only(*members)


class _Merit:
    """From a point of the unit cube, which spans the variables' ranges, to the cost of its any-count optimum.

    That optimum ignores the `count` of burns and any further paths. A `penalised` merit adds a price for both.
    """

    def __init__(self, model: Model, variables: list[Held], count: int | None, penalised: bool) -> None:
        self._model = model
        self._count = count
        self._penalised = penalised
        self._variables = variables
        self._lower, self._upper = np.array([(each.lower, each.upper) for each in variables]).T
        relaxation = model.unlimited
        self._budget = sum(member.rules.budget for member in model.task.members)
        names = {(each.member, each.name) for each in variables}
        reading = [
            part
            for member, part in relaxation.task.parts()
            if any((member, variable.name) in names for _, variable, _ in relaxation.traces[part].variables)
        ]
        # Paths are slow to solve, so they are left out unless a variable is in one.
        self.with_paths = any(map(relaxation.has_paths, reading))
        self._task = relaxation.task if self.with_paths else relaxation.point_tables.task

    def point_of(self, values: Array) -> Array:
        return ((values - self._lower) / np.maximum(self._upper - self._lower, 1e-300)).clip(0, 1)

    def choice(self, point: Array) -> Free:
        values = self._lower + point.clip(0, 1) * (self._upper - self._lower)
        return {(each.member, each.name): value for each, value in zip(self._variables, values.tolist())}

    def spread(self, count: int) -> Iterator[Array]:
        """Random points. Most have the variables in the order of their guesses, as moments usually must be."""
        rng = np.random.default_rng(0)
        guesses = np.array([each.guess for each in self._variables])
        yield self.point_of(guesses)
        order = np.argsort(guesses, kind="stable")
        strata = np.array([rng.permutation(count) for _ in guesses]).T
        for number, point in enumerate((strata + 0.5) / count):
            values = self._lower + point * (self._upper - self._lower)
            if number % self._model.tuning.one_unordered_in:
                values[order] = np.sort(values)
            yield self.point_of(values)

    def __call__(self, point: Array) -> float:
        checkpoint()
        choice = self.choice(point)
        try:
            burns, fuel, unmet = self._any_count_optimum(holding(self._task, choice))
            over_budget = fuel * (1 + self._model.tuning.budget_spare) / self._budget - 1
            if unmet > 0 or over_budget > 0:
                return _UNMET * (1 + max(unmet, over_budget))
            if not self._model.is_on_fuel:
                return self._true_cost(replace(burns, free={**burns.free, **choice}))
            return self._penalised_fuel(burns, fuel, choice) if self._penalised else fuel
        except (InputError, ConeError):  # Such as a moment before the window
            return math.inf

    def _any_count_optimum(self, task: Task) -> tuple[Burns, float, float]:
        """Its impulses and its fuel; and the share by which it falls short, if it does."""
        tuning = self._model.tuning
        if self.with_paths:
            rough = replace(tuning, route_grid_gap=tuning.held_grid_gap, route_precision=tuning.held_precision)
            found = Relaxation(task, rough).convex_optimum
        else:
            linear = Tables(task).linearised(task.reference.last, {})
            found = optimum(linear, math.inf)
        unmet = 0.0 if found.is_in_reach else found.primer.outcome.unmet
        return found.burns, found.burns.fuel(task.by_components), unmet

    def _penalised_fuel(self, burns: Burns, fuel: float, choice: Free) -> float:
        """The fuel of one deputy's few burns, if the count is low; and a penalty if the optimum breaks a path."""
        model = self._model
        is_screened = len(model.task.members) == 1 and not self.with_paths
        if is_screened and self._count is not None and self._count <= model.tuning.most_screened:
            tables = Tables(holding(self._task, choice))
            boxes = tables.linearised(burns.end, {}).boxes
            screen = Screen(GridTables(tables, boxes, {}, [], moving_end=False, limits=None), squares=False)
            fuel = max(fuel, screen.least_cost(self._count))
        scans = Values(ModelFlight(holding(model.unlimited.task, choice), burns), rough=True).scans.values()
        return raised_by(model.tuning.broken_path, fuel) if any((scan.least < 0).any() for scan in scans) else fuel

    def _true_cost(self, burns: Burns) -> float:
        task = self._model.task.keeping(lambda *_: False)
        cost = on_model(task, self._model.search.moves.fitted(merged(burns, task.count or len(burns) or 1))).cost
        return cost if math.isfinite(cost) else math.inf


def _descended(merit: _Merit, simplex: Array, evaluations: int) -> tuple[float, Array]:
    """The least merit and the last simplex, best corner first, after some of Nelder and Mead's steps."""
    from scipy.optimize import minimize

    options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": _SETTLED_SIMPLEX, "fatol": math.inf}
    found = minimize(merit, simplex[0], method="Nelder-Mead", bounds=[(0, 1)] * len(simplex[0]), options=options)
    return found.fun, found.final_simplex[0]


def best_choices(model: Model, variables: list[Held], count: int | None, penalised: bool) -> list[Choice]:
    """The bottoms of the best few valleys, cheapest first. See `_Merit` for `count` and `penalised`."""
    tuning = model.tuning
    merit = _Merit(model, variables, count, penalised)
    dimensions = len(variables)
    work = tuning.held_work_on_paths if merit.with_paths else tuning.held_work
    window_rad = model.task.reference.last - model.task.reference.first
    edge = min(_FIRST_SIMPLEX_RAD / window_rad, _LARGEST_SIMPLEX)

    with doing("choosing the moments"):
        tried = sorted(
            ((merit(point), point) for point in merit.spread(work.samples * dimensions)), key=lambda each: each[0]
        )
        runs: list[tuple[float, Array]] = []
        for value, point in tried:
            if math.isfinite(value) and all(np.abs(point - other[0]).max() > edge for _, other in runs):
                inwards = np.where(point > 0.5, -edge, edge)
                runs.append((value, np.vstack((point, point + np.diag(inwards)))))

        for survivors, evaluations in work.heats:
            if must_hurry():
                break
            runs = [_descended(merit, simplex, evaluations * dimensions) for _, simplex in runs[:survivors]]
            runs.sort(key=lambda run: run[0])

    points: list[Array] = []
    choices = []
    for value, (point, *_) in runs:
        is_promising = value <= raised_by(tuning.rival_choice, runs[0][0]) and value < _UNMET
        if is_promising and all(np.abs(point - other).max() > _SAME_CHOICE for other in points):
            history.note("relaxation", "held variables", None, value, None)
            points.append(point)
            choices.append(Choice(merit.choice(point), value))
    return choices
