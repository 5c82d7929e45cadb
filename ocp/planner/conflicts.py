"""Conflicts that can be shown before any search, so that no plan exists.

Either a path is broken where no burn can help, or the convex relaxation needs clearly more delta-v than the rules
allow. The error then names the fewest constraints that are enough to show it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from ocp.convex.bound import lower_bound
from ocp.convex.clarabel_program import ConeError
from ocp.convex.crowding import fuel_per_size
from ocp.convex.relaxation import parts_of
from ocp.convex.tables import optimum
from ocp.errors import NoPlanError
from ocp.evaluation.family import Family
from ocp.evaluation.inspection import on_model
from ocp.evaluation.pins import Pin, is_pinned
from ocp.evaluation.scan import Scan
from ocp.evaluation.values import PartValues, Values
from ocp.flights.burns import ARRIVAL, SAME_MOMENT_RAD, Burns
from ocp.flights.model import ModelFlight
from ocp.planner.model import Model
from ocp.planner.shortfalls import amount, has_names, names, shortfalls, what_was_asked
from ocp.refinement.correction import corrected
from ocp.statement.burn_constraints import Rules, bounded_by
from ocp.statement.task import Task

COUNT = "burns.count"
_TOUCHED = 0.01  # Of a margin's range. A path that the optimum on the tables keeps clearer of is in no conflict.
_COASTING_ERROR = 5.0  # In tolerances: by how much the model may misjudge a margin on a coast
_LINEAR_ERROR = 1.05  # Times the delta-v that is allowed: what the bound must pass
_CLEARLY = 0.03  # Share. A smaller shortfall may lie within what the linear model leaves out.
_OUT_OF_REACH = 1e3  # Times the delta-v that the target alone would take
_ROUGH_GAP = 0.1


@dataclass(frozen=True, eq=False)
class _Path:
    """One path of a requirement: its family, its number there, and the tolerance of each margin."""

    values: PartValues
    family: Family
    number: int
    tolerances: Array

    @property
    def members(self) -> Array:
        return self.family.members[self.number]

    @property
    def whose(self) -> str:
        task = self.family.flight.task
        return f" of {names(task, self.members)}" if has_names(task) else ""


def _fixed_paths(values: Values) -> Iterator[_Path]:
    """The imposed paths whose spans and starts the solver cannot choose."""
    for key, family in values.families.items():
        for number, (part, path) in enumerate(values.paths[key]):
            has_free_start = any(values.task.members[member].free_start for member in family.members[number])
            if path.imposed and not path.moving and not has_free_start:
                yield _Path(part, family, number, values.scans[key].tolerances[number])


def _timing_constraints(model: Model, members: Array) -> list[str]:
    """The names of some members' constraints that say when they may burn."""
    reference = model.task.reference
    whole_window = bounded_by((), reference).intervals
    found = []
    for member in members:
        for part in model.task.members[member].requirements:
            is_a_function = part.name == model.rule_sources[member].get("intervals")
            if is_a_function or bounded_by([part.stated], reference).intervals != whole_window:
                found.append(part.name)
    return list(dict.fromkeys(found))


def _broken_before_any_burn(path: _Path, model: Model) -> NoPlanError | None:
    """The conflict of a path with the start, or with the constraints that keep the first burn back."""
    task = model.task
    reference = task.reference
    intervals = [interval for member in path.members for interval in task.members[member].rules.intervals]
    first_burn = min((low for low, _ in intervals), default=reference.last)
    if path.family.margins.reads_velocity and first_burn <= reference.first:
        return None
    begin, end = path.family.spans[path.number]
    coasting = ModelFlight(path.family.flight.task, Burns.none(reference.last))

    def broken_by(until: float, tolerances: float) -> str | None:
        if begin > until + SAME_MOMENT_RAD:
            return None
        span = begin, max(begin, min(end, until))
        (least,) = Scan(path.family.only(path.number, coasting, span), rough=False).least
        return amount(path.values, -least.min()) if (least < -tolerances * path.tolerances).any() else None

    name = path.values.part.name
    at_the_start = broken_by(reference.first, 1.0)
    if at_the_start:
        message = f"no plan: {name} conflicts with the start{path.whose}, which breaks it by {at_the_start}"
        return NoPlanError(message, (name, "start"))
    on_the_coast = broken_by(first_burn, _COASTING_ERROR)
    if on_the_coast:
        timing = _timing_constraints(model, path.members)
        reason = f"{names(task, path.members)} breaks it by {on_the_coast} before it may burn"
        return NoPlanError(f"no plan: {name} conflicts with {' and '.join(timing)}: {reason}", (name, *timing))
    return None


def _broken_at_a_pin(path: _Path, pins: list[Pin]) -> NoPlanError | None:
    """The conflict of a path with a target or a waypoint that fixes the state."""
    family = path.family
    begin, end = family.spans[path.number]
    name = path.values.part.name
    for pin in pins:
        is_in_span = begin - SAME_MOMENT_RAD <= pin.anomaly <= end + SAME_MOMENT_RAD
        if not (is_in_span and is_pinned(family, path.number, pin, pins)):
            continue
        (margins,) = family.values(family.inputs(np.array([path.number]), np.array([pin.cut]), np.array([pin.anomaly])))
        if (margins < -path.tolerances).any():
            by = amount(path.values, -margins.min())
            message = f"no plan: {name} conflicts with the {pin.name}{path.whose}, which breaks it by {by}"
            return NoPlanError(message, (name, pin.name))
    return None


def _path_conflict(model: Model) -> NoPlanError | None:
    relaxation = model.relaxation
    if not any(map(relaxation.has_paths, parts_of(relaxation.task))):
        return None
    scans = Values(ModelFlight(relaxation.task, relaxation.on_tables.burns), rough=True).scans
    if not any((scan.least < _TOUCHED * scan.ranges).any() for scan in scans.values()):
        return None

    pinned = corrected(on_model(relaxation.tables.task, relaxation.on_tables.burns), on_model, model.tuning)
    pins = pinned.linear.pins if pinned.is_feasible else []
    if model.task.at_last_burn:  # The state that the target stands for depends on when that is.
        pins = [pin for pin in pins if pin.cut != ARRIVAL]
    for path in _fixed_paths(Values(ModelFlight(relaxation.task, pinned.burns), rough=True)):
        conflict = _broken_before_any_burn(path, model) or _broken_at_a_pin(path, pins)
        if conflict is not None:
            return conflict
    return None


def _most_delta_v(rules: Rules, task: Task, count: float) -> float:
    """The most that one member's rules let it spend."""
    if rules.gap:
        count = min(count, 1 + task.reference.end_time // rules.gap)
        if rules.fixed:
            count = min(count, len(rules.intervals))
    return min(rules.budget, rules.largest * count) if count else 0.0


def _is_out_of_reach(model: Model, count: float) -> bool:
    """Whether the convex relaxation needs clearly more delta-v than the rules allow, or than any plan could use."""
    task = model.task
    relaxation = model.relaxation
    if task.at_last_burn or any(part.role == "start" and not part.convex for part in parts_of(task)):
        return False
    allowed = fuel_per_size(task) * sum(_most_delta_v(member.rules, task, count) for member in relaxation.task.members)
    found = relaxation.convex_optimum
    if found.is_in_reach:
        return found.fuel >= allowed and relaxation.is_linear and lower_bound(found) > _LINEAR_ERROR * allowed
    if not len(found.freedom.grid):
        return found.primer.outcome.unmet > _CLEARLY
    if found.primer.outcome.unmet < _CLEARLY:
        return False

    # The rows may have gone unmet only because their price was too low.
    if not found.freedom.is_limited:
        try:
            found = optimum(found.linear, _ROUGH_GAP, price=_OUT_OF_REACH)
        except ConeError:
            found = relaxation.convex_optimum
    usable = math.inf if found.is_in_reach else _OUT_OF_REACH * found.linear.speed
    return lower_bound(found) > min(_LINEAR_ERROR * allowed, usable)


def _with_only(model: Model, constraints: list[str]) -> Model:
    """The model for a task with only some of its constraints."""
    task = model.stated.keeping(lambda _, part: part.role == "target" or part.name in constraints)
    members = [
        replace(member, rules=bounded_by((part.stated for part in member.requirements), task.reference))
        for member in task.members
    ]
    return Model(task.only(*members), model.tuning)


def _reach_conflict(model: Model, count: int | None) -> NoPlanError | None:
    most = count or math.inf
    if not _is_out_of_reach(model, most):
        return None
    conflicts = list(dict.fromkeys(part.name for part in parts_of(model.task) if part.role == "constraint"))
    for name in reversed(conflicts):
        others = [other for other in conflicts if other != name]
        if _is_out_of_reach(_with_only(model, others), most):
            conflicts = others
    if count and not _is_out_of_reach(_with_only(model, conflicts), math.inf):
        conflicts.append(COUNT)

    message = f"no plan{what_was_asked(model.task, count)}: the target cannot be reached"
    if conflicts:
        message += f" under {' and '.join(conflicts)}"
    if len(conflicts) > 1:
        message += " together"
    message += ", as the convex relaxation shows"
    miss_m, words = shortfalls(on_model(model.relaxation.task, model.relaxation.convex_optimum.burns))
    if words:
        message += f". The nearest attempt {words}"
    return NoPlanError(message, tuple(conflicts), miss_m)


def conflict_in(model: Model, count: int | None) -> NoPlanError | None:
    """The error that shows why no plan with at most `count` burns exists. None if that cannot be shown."""
    return _path_conflict(model) or _reach_conflict(model, count)
