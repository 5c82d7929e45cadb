"""A task's costs and requirements to first order about one flight, as rows that are all in m/s.

Each row is divided by the most that a burn of 1 m/s can change it, so that its violation is about the delta-v
that would mend it. That makes a user's function in any unit look the same to the solvers.
"""

import copy
import math
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array, cached
from models.secular import time_rate
from ocp.evaluation.pins import Pin, beside_pins, without_free
from ocp.evaluation.planes import Planes, bend_rows, renewed, retaken, rows_of
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows, unmet_by
from ocp.evaluation.values import FamilyKey, PartValues, Values
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes
from ocp.flights.model import ModelFlight
from ocp.statement.protocols import Part
from ocp.statement.task import Task

Kept = Mapping[FamilyKey, Planes]
_SMALLEST_MOTION_M = 0.01


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The free variables, then stand-ins for absolute values and least margins. `searched` have several guesses."""

    keys: dict[Hashable, int]
    values: Array
    lower: Array
    upper: Array
    searched: Array

    @classmethod
    def of(cls, values: Values) -> "Unknowns":
        """Those of a task."""
        found: dict[Hashable, tuple[float, float, float, bool]] = {}
        for each in values.parts:
            for offset, variable, place in each.trace.variables:
                entry = each.inputs[place], variable.lower, variable.upper, len(variable.guesses) > 1
                found.setdefault((each.owner(offset), variable.name), entry)
        for index, each in enumerate(values.parts):
            found |= {
                (index, place): (each.inputs[place], -math.inf, math.inf, False) for place in each.trace.auxiliary
            }
        numbers, lower, upper, searched = np.array(list(found.values())).reshape(-1, 4).T
        return cls({key: column for column, key in enumerate(found)}, numbers, lower, upper, searched > 0)

    def __len__(self) -> int:
        return len(self.values)

    def named(self, values: Array) -> dict[tuple[int, str], float]:
        """The free variables among some values of all."""
        clipped = np.clip(values, self.lower, self.upper).tolist()
        return {key: clipped[column] for key, column in self.keys.items() if isinstance(key[1], str)}  # type: ignore[index, misc]


class PartSlopes:
    """A part's derivatives by the direct unknowns, and then by the constants of each coast that it reads."""

    def __init__(self, linear: "Linearisation", index: int, values: PartValues) -> None:
        self.values, trace, burns, model = values, values.trace, linear.burns, linear.values.flight.model
        moved = [taken for taken in values.taken if taken.readings.kind in ("state", "elements")]
        self.members = np.concatenate([np.zeros(0, dtype=int), *(taken.members for taken in moved)])
        self.cuts = np.concatenate([np.zeros(0), *(taken.cuts for taken in moved)])
        by_varying, inputs = trace.slopes(values.inputs), np.zeros((trace.width, linear.width + 6 * len(self.cuts)))
        for offset, places in trace.burns.items():
            own, table = np.flatnonzero(burns.owners == values.owner(offset)), places.reshape(-1, 7)
            inputs[table[:, [0, 2, 3, 4, 5]], PER_BURN * own[:, None] + np.arange(PER_BURN)] = 1
            inputs[table[:, 1], PER_BURN * own + ANOMALY] = linear.time_rates[own]
        if linear.task.at_last_burn and len(burns):
            inputs[trace.end : trace.end + 2, PER_BURN * (len(burns) - 1) + ANOMALY] = 1, linear.time_rates[-1]
        for offset, variable, place in trace.variables:
            inputs[place, linear.free + linear.unknowns.keys[values.owner(offset), variable.name]] = 1
        for place in trace.auxiliary:
            inputs[place, linear.free + linear.unknowns.keys[index, place]] = 1
        column, self.moments, self.rates = linear.width, [], []
        for taken in values.taken:
            readings, moments, rates = taken.readings, None, None
            if taken in moved or readings.moving.any():
                slopes, rates = model.slopes(readings.kind, taken.members, taken.cuts, taken.anomalies)
            if taken in moved:
                columns = np.arange(column, column := column + 6 * len(slopes)).reshape(-1, 1, 6)
                inputs[readings.inputs[..., None], columns] = slopes
                for key, change in model.start_slopes.items():
                    by_start = slopes @ change * (taken.members == key[0])[:, None]
                    inputs[readings.inputs, linear.free + linear.unknowns.keys[key]] = by_start
            if readings.moving.any():
                moments = by_varying[readings.moments] @ inputs[trace.varying]
                moments[readings.moments < 0] = inputs[trace.end]
                inputs[readings.inputs] += rates[..., None] * moments[:, None]  # type: ignore[index]
            self.moments.append(moments)
            self.rates.append(rates)
        self.by_varying, self.inputs = by_varying, inputs[trace.varying]
        self.outputs = by_varying @ self.inputs

    def rows(self, values: Array, matrix: Array) -> Rows:
        """Rows from derivatives in this part's own columns."""
        return Rows.of(values, matrix, self.members, self.cuts)


@dataclass(frozen=True, eq=False)
class Scaling:
    """What turns raw rows into rows in m/s: a matrix for each part, and then a factor for each row.

    `speed` is a typical total delta-v, and `variables` the change of each unknown that acts like 1 m/s.
    """

    speed: float
    mixings: dict[int, Array]
    factors: Array
    cost: float
    variables: Array


def roughly(task: Task, burns: Burns, kept: Kept | None = None) -> "Linearisation | None":
    """The linearisation on the model that is enough to choose a step; None if the burns leave no orbit."""
    try:
        linear = Linearisation(Values(ModelFlight(task, burns), rough=True), kept)
    except np.linalg.LinAlgError:
        return None
    return linear if math.isfinite(linear.violation + linear.rows.slopes.sum()) else None


class Linearisation:
    """`rows` must vanish where `equal`, and otherwise not be negative. `costs` has a row for each member, or none.

    Paths get planes at their low points and at those `kept`; with `fixed`, only the kept ones, as they are
    but for any that are `following` their margins.
    Nodes beside a pin are left out, unless `beside_pins_too`.
    `scaling` repeats that of another linearisation of the same task, as far as its rows are the same.
    """

    def __init__(
        self,
        values: Values,
        kept: Kept | None = None,
        fixed: bool = False,
        scaling: Scaling | None = None,
        following: Mapping[FamilyKey, Array] | None = None,
        beside_pins_too: bool = False,
    ) -> None:
        self.values, self.task, self.burns = values, values.task, values.burns
        scans = {} if fixed else values.scans
        self.unknowns, self.free = Unknowns.of(values), PER_BURN * len(self.burns)
        self.width = self.free + len(self.unknowns)
        self.angle = min(1.0, max(self.burns.end - self.task.reference.first, 1e-6))
        self._least_speed = self.task.reference.mean_motion * _SMALLEST_MOTION_M
        self.slopes = {
            index: PartSlopes(self, index, each)
            for index, each in enumerate(values.parts)
            if each.part.imposed and each.trace.has_slopes
        }
        mixings = scaling.mixings if scaling else {index: self._mixing(each) for index, each in self.slopes.items()}
        costs, blocks, equal, sources = [], [], [], []
        for index, each in self.slopes.items():
            trace, outputs = each.values.trace, each.values.outputs
            if each.values.part.role == "cost":
                costs.append(each.rows(outputs[:1], each.outputs[:1]))
            if len(mixings[index]):
                blocks.append(
                    each.rows(mixings[index] @ outputs[trace.required], mixings[index] @ each.outputs[trace.required])
                )
                equal.append(trace.required_equal)
                sources += [index] * len(blocks[-1])
        self.first_plane, self.planes, self.inputs = len(sources), {}, {}
        for key, family in values.families.items():
            old = (kept or {}).get(key)
            if not fixed:
                self.planes[key], inputs = renewed(family, scans[key].low_points(self._levels(key)), old)
                if not beside_pins_too:
                    imposed = ~beside_pins(family, self.planes[key].nodes, self.pins, self.angle)
                    self.planes[key], inputs = self.planes[key].take(imposed), inputs[imposed]
            elif old is not None:
                self.planes[key], inputs = retaken(family, old, (following or {}).get(key, np.zeros(0)))
            if len(self.planes.get(key, ())):
                self.inputs[key] = inputs
                blocks.append(self._path_rows(key, inputs))
                equal.append(np.zeros(len(inputs), dtype=bool))
                owners = [values.parts.index(each) for each, _ in values.paths[key]]
                sources += np.take(owners, self.planes[key].nodes.paths).tolist()
        rows, cost = Rows.stacked(blocks, self.width), Rows.stacked(costs, self.width)
        rows = rows if values.flight.model.lead is None else rows.shifted(values.flight.model.lead)
        self.equal = np.concatenate([np.zeros(0, dtype=bool), *equal])
        self.sources = np.array(sources, dtype=int)  # The part that each row comes from
        self.scaling = scaling if scaling and fixed else self._scaling(mixings, rows, cost)
        self.rows, self.costs = rows.scaled(self.scaling.factors), cost.scaled(np.full(len(cost), self.scaling.cost))
        self.speed = self.scaling.speed

    def revalued(self, values: Values) -> "Linearisation":
        """The same slopes with the values of a nearby flight. It must have no paths."""
        near, parts = copy.copy(self), values.parts
        near.values, near.burns, near.unknowns = values, values.burns, Unknowns.of(values)
        mixed = [
            mixing @ parts[index].outputs[parts[index].trace.required] for index, mixing in self.scaling.mixings.items()
        ]
        near.rows = replace(self.rows, values=np.concatenate(mixed) * self.scaling.factors)
        return near

    @cached
    def pins(self) -> list[Pin]:
        """One for each requirement whose equalities all read one member at one moment."""
        pins = []
        for slopes in self.slopes.values():
            part, trace = slopes.values.part, slopes.values.trace
            if not trace.required_equal.any() or len(set(zip(slopes.members, slopes.cuts))) != 1:
                continue
            matrix = slopes.outputs[trace.required][trace.required_equal]
            by_constants = matrix[:, self.width :].reshape(len(matrix), -1, 6).sum(axis=1)
            fixed = without_free(matrix[:, self.free : self.width]) @ by_constants
            name = "target" if part.role == "target" else part.name
            cut = float(slopes.cuts[0])
            projector = np.linalg.pinv(fixed, rcond=1e-7) @ fixed
            pins.append(Pin(name, int(slopes.members[0]), min(cut, self.burns.end), cut, projector))
        return pins

    @cached
    def time_rates(self) -> Array:
        """The rate of each burn's time with its anomaly."""
        return time_rate.rows(self.burns.anomalies[:, None], self.task.reference.constants)

    @cached
    def boxes(self) -> Boxes:
        """Where the burns may be."""
        return Boxes.of(
            self.task, self.values.fences, self.task.reference.last if self.task.at_last_burn else self.burns.end
        )

    @cached
    def _per_speed(self) -> Array:
        """For each direct unknown of a burn, its change that counts like 1 m/s."""
        amounts = np.ones((len(self.burns), PER_BURN))
        amounts[:, ANOMALY] = self.angle / max(self.burns.total, self._least_speed)
        return amounts.ravel()

    def reach(self, matrix: Array) -> Array:
        """The most that a burn of 1 m/s changes each row of a part's derivatives."""
        direct = np.abs(matrix[:, : self.free] * self._per_speed).max(axis=1, initial=0)
        return np.maximum(direct, np.sqrt((matrix[:, self.width :] ** 2).sum(axis=1)))

    def _mixing(self, slopes: PartSlopes) -> Array:
        """Scale a part's rows. Its equalities are also made independent, so that no mix of them is cheap to break."""
        trace = slopes.values.trace
        matrix, equal = slopes.outputs[trace.required], np.flatnonzero(trace.required_equal)
        reach = self.reach(matrix)
        mixing = np.diag(1 / np.where(reach > 0, reach, 1))
        equal = equal[np.abs(matrix[equal, self.width :]).any(axis=1)]
        if len(equal) > 1:
            unit = mixing[equal, equal, None] * matrix[equal, self.width :]
            strengths, directions = np.linalg.eigh(unit @ unit.T)
            whitening = directions / np.sqrt(np.maximum(strengths, 1e-8)) @ directions.T
            mixing[equal[:, None], equal] = (
                np.where(strengths[0] > 1e-8, whitening, np.eye(len(equal))) * mixing[equal, equal]
            )
        return mixing

    def _levels(self, key: FamilyKey) -> Array:
        """What each margin of a family must stay above."""
        return np.array([each.inputs[path.inputs] * (not path.imposed) for each, path in self.values.paths[key]])

    def _path_rows(self, key: FamilyKey, inputs: Array) -> Rows:
        family, planes = self.values.families[key], self.planes[key]
        nodes = planes.nodes
        rows, rates = rows_of(family, nodes, planes.tangents.slopes, planes.tangents.values(inputs), self.width)
        for variable, change in self.values.flight.model.start_slopes.items():
            by_start = rows.slopes @ change * (rows.members == variable[0])
            rows.direct[:, self.free + self.unknowns.keys[variable]] = np.bincount(rows.rows, by_start, len(rows))
        for number, (each, path) in enumerate(self.values.paths[key]):
            if path.moving or not path.imposed:
                index, own = self.values.parts.index(each), nodes.paths == number
                slopes, edges = self.slopes[index], nodes.span_edges
                matrix = planes.tangents.slopes[:, family.margins.closure] @ slopes.outputs[path.closure]
                matrix += (rates * (edges >= 0))[:, None] * slopes.outputs[path.span[edges]]
                least = path.inputs[nodes.components]
                if not path.imposed:
                    matrix -= slopes.inputs[each.trace.varying.searchsorted(least)]
                rows += slopes.rows(-each.inputs[least] * own * (not path.imposed), matrix * own[:, None])
        return rows

    def _scaling(self, mixings: dict[int, Array], rows: Rows, costs: Rows) -> Scaling:
        def reach(of: Rows) -> Array:
            terms = np.sqrt(np.bincount(of.rows, (of.slopes**2).sum(axis=1), len(of)))
            return np.maximum(terms, np.abs(of.direct[:, : self.free] * self._per_speed).max(axis=1, initial=0))

        by_burns, by_free = np.concatenate((reach(rows), reach(costs))), np.zeros(len(rows) + len(costs))
        variables = np.ones(len(self.unknowns))
        if len(variables):
            slopes = np.abs(np.concatenate((rows.direct, costs.direct))[:, self.free :])
            effect = (slopes / np.where(by_burns > 0, by_burns, np.inf)[:, None]).max(axis=0, initial=0)
            variables = 1 / np.where(effect > 0, effect, max(self.burns.total, self._least_speed))
            by_free = (slopes * variables).max(axis=1)
        total = np.maximum(by_burns, by_free)
        factors = 1 / np.where(total > 0, total, np.inf)[: len(rows)]
        factors[: self.first_plane] = np.where(by_burns > 0, 1, 1 / np.where(total > 0, total, np.inf))[
            : self.first_plane
        ]
        unmet = unmet_by(rows.values, self.equal)
        speed = max(self.burns.total or float((unmet * factors).max(initial=0)), self._least_speed)
        # A row that nothing changes is either met, or wholly unmet.
        factors = np.where(factors > 0, factors, speed / np.maximum(np.abs(rows.values), 1e-9))
        return Scaling(speed, mixings, factors, 1 / (total[len(rows) :].max(initial=0) or 1.0), variables)

    @cached
    def violations(self) -> tuple[float, float]:
        """The length of the equalities' errors and the worst inequality's, as shares of the typical delta-v."""
        values = self.rows.values / self.speed
        found = math.hypot(*values[self.equal].tolist()), float(-values[~self.equal].min(initial=0))
        return found if math.isfinite(sum(found)) else (math.inf, math.inf)

    @property
    def violation(self) -> float:
        """The two `violations` together."""
        return sum(self.violations)

    def violation_of(self, wanted: Callable[[Part], bool]) -> float:
        """The worst violation among some requirements, as a share of the typical delta-v."""
        chosen = np.array([wanted(each.part) for each in self.values.parts], dtype=bool)[self.sources]
        return float(unmet_by(self.rows.values, self.equal)[chosen].max(initial=0)) / self.speed

    def carried(self, multipliers: Array, shifts: Array | None) -> Kept:
        """The planes to keep for the next linearisation. See `Nodes.moved` for `shifts`."""
        return {
            key: planes.carried(multipliers[own], self.scaling.factors[own], shifts, 3 * len(self.burns))
            for key, planes, own in self.by_family(np.arange(len(multipliers)))
        }

    def bend_rows(self, multipliers: Array | None = None) -> list[Rows]:
        """The paths' `bend_rows` for some multipliers, or else for those that their planes had in the last step."""
        return [
            bend_rows(
                self.values.families[key],
                planes.nodes,
                self.inputs[key],
                planes.tangents.prices if multipliers is None else own,
                self.width,
            )
            for key, planes, own in self.by_family(self.scaling.factors * (0 if multipliers is None else multipliers))
            if len(planes)
        ]

    def by_family(self, numbers: Array) -> Iterator[tuple[FamilyKey, Planes, Array]]:
        """Each family's planes, with its share of one number for each row."""
        first = self.first_plane
        for key, planes in self.planes.items():
            yield key, planes, numbers[first : (first := first + len(planes))]

    def output_weights(self, index: int, multipliers: Array, cost_weights: Array) -> Array:
        """The weight of each output of a part in the Lagrangian: the costs, less the multiplied rows."""
        each = self.values.parts[index]
        own, weights = np.flatnonzero(np.equal(self.sources[: self.first_plane], index)), np.zeros(each.trace.height)
        weights[each.trace.required] = -(multipliers[own] * self.scaling.factors[own]) @ self.scaling.mixings[index]
        if each.part.role == "cost":
            weights[0] = cost_weights[each.member] * self.scaling.cost
        return weights

    def stepped(self, changes: Array, free: Array) -> Burns:
        """The burns after (burns, 4) changes of their anomalies and impulses, and changes of the unknowns."""
        burns, reference = self.burns, self.task.reference
        keys = np.clip(burns.anomalies + changes[:, ANOMALY], reference.first, reference.last)
        for member in set(burns.owners[1:][(np.diff(keys) < 0) & (np.diff(burns.owners) == 0)].tolist()):
            keys[burns.owners == member] = np.maximum.accumulate(keys[burns.owners == member])
        moved = replace(burns, anomalies=keys, impulses=burns.impulses + changes[:, IMPULSE], free=self.named(free))
        return moved.ended_for(self.task)

    def named(self, changes: Array) -> dict[tuple[int, str], float]:
        """The free variables after changes of the unknowns."""
        return (
            {**self.burns.free, **self.unknowns.named(self.unknowns.values + changes)}
            if len(changes)
            else dict(self.burns.free)
        )

    def jacobian(self, rows: Rows, in_cost: bool = False) -> Array:
        """The derivatives of rows by each burn's anomaly and impulse, and then by the unknowns."""
        burns = self.burns
        direct = rows.direct[:, : self.free].reshape(len(rows), len(burns), PER_BURN)
        total = rows.effects(burns.owners, burns.anomalies, self.values.flight.model.burn_slopes) + direct[..., :SIZE]
        total[..., IMPULSE] += direct[..., SIZE:] * self.directions(in_cost)
        return np.concatenate((total.reshape(len(rows), SIZE * len(burns)), rows.direct[:, self.free :]), axis=1)

    def directions(self, in_cost: bool = False) -> Array:
        """The derivative of each burn's size by its impulse."""
        return self.burns.impulses / np.hypot(self.burns.sizes, self.values.smoothing * in_cost + 1e-300)[:, None]
