"""A task's costs and requirements to first order about one flight, as rows that are all in m/s.

    minimise    the sum or the largest of costs(dx)
    subject to  rows(dx) = 0 where `equal`, and rows(dx) >= 0 elsewhere

The rows of the parts come first, and then the tangent planes of each family of paths. rows.py gives the form of a row,
unknowns.py the columns of dx, and scaling.py the way in which a row is put in m/s.
"""

import copy
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.part_slopes import PartSlopes
from ocp.evaluation.pins import Pin, beside_pins, without_free
from ocp.evaluation.planes import Planes, bend_rows, renewed, retaken, rows_of
from ocp.evaluation.rows import ANOMALY, IMPULSE, PER_BURN, SIZE, Rows, unmet_by
from ocp.evaluation.scaling import Mixing, Scaler, Scaling
from ocp.evaluation.sparse import Sparse
from ocp.evaluation.unknowns import Layout, Unknowns, VariableKey
from ocp.evaluation.values import FamilyKey, Values
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes
from ocp.statement.protocols import Part

Kept = Mapping[FamilyKey, Planes]  # Planes that are carried over from an earlier linearisation

_SHORT_STEP = 3e-3  # Of the motion that the typical delta-v gives. A run that takes no longer steps is nearly over.
_KEPT_PLANES_PER_BURN = 3  # About as many planes can bind as the impulses have components.
_PIN_RANK_CUTOFF = 1e-7  # Of the largest singular value. A combination of constants with less is not fixed by a pin.
_TINY_M_S = 1e-300  # Gives a burn of no size a direction of zero
_NO_FLAGS = np.zeros(0, dtype=bool)  # Lets a task with no rows be concatenated like any other


class _Block(NamedTuple):
    """Rows that are yet to be stacked: which of them must vanish, and the index of the part that each comes from."""

    rows: Rows
    equal: Array
    sources: list[int]


class Shortfalls(NamedTuple):
    """In shares of the typical delta-v: the length of the equalities' errors, and the worst inequality's."""

    equalities: float
    inequalities: float


class Linearisation:
    """The `rows` and `costs` of a task about the flight of some `values`. `costs` has a row for each member, or none.

    Paths get planes at their low points and at those `kept`. Nodes beside a pin are left out, unless `beside_pins_too`.
    With `fixed`, paths get only the kept planes, as they are but for those that the masks `following` say to take
    afresh. `scaling` repeats that of another linearisation of the same task: all of it with `fixed`, and otherwise its
    matrices for the parts.

    Attributes:
        free, width: the column of the first of the `unknowns`, and the number of direct unknowns.
        slopes: the derivatives of each imposed part that has any, by its index.
        first_plane: the first row that is a plane of a path.
        planes, inputs: by family, the planes and the margins' inputs at their nodes.
        sources: for each row, the index of the part that it comes from.
        speed, angle: a typical total delta-v in m/s, and a typical move of a burn in rad.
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
        if not fixed:
            values.scanned()  # The least margins are among the inputs of what follows.
        self.values = values
        self.task = values.task
        self.burns = values.burns
        self._layout = Layout(values)
        self.unknowns = self._layout.unknowns
        self.free = self._layout.free
        self.width = self._layout.width
        self._scaler = Scaler(self._layout)
        self.angle = self._scaler.angle
        self.least_speed = self._scaler.least_speed

        self.slopes = {
            index: PartSlopes(self._layout, index, part)
            for index, part in enumerate(values.parts)
            if part.part.imposed and part.trace.has_slopes
        }
        if scaling:
            mixings = scaling.mixings
        else:
            mixings = {index: self._scaler.mixing(slopes) for index, slopes in self.slopes.items()}
        blocks = [self._part_block(index, mixings[index]) for index in self.slopes if len(mixings[index].diagonal)]
        self.first_plane = sum(len(block.rows) for block in blocks)

        self.planes: dict[FamilyKey, Planes] = {}
        self.inputs: dict[FamilyKey, Array] = {}
        if fixed:
            self._keep_planes(kept or {}, following or {})
        else:
            self._renew_planes(kept or {}, beside_pins_too)
        blocks += [self._path_block(key) for key in self.inputs]

        self.equal = np.concatenate([_NO_FLAGS, *(block.equal for block in blocks)])
        self.sources = np.array([source for block in blocks for source in block.sources], dtype=int)
        rows = self._stacked(blocks)
        costs = self._cost_rows()
        if not (scaling and fixed):
            scaling = self._scaler.scaling(mixings, rows, self.equal, self._steepness_of_planes(), costs)
        self.scaling = scaling
        self.speed = scaling.speed
        self.rows = rows.scaled(scaling.factors)
        self.costs = costs
        if len(costs):
            self.costs = costs.scaled(np.full(len(costs), scaling.cost))

    # The rows of the parts

    def _part_block(self, index: int, mixing: Mixing) -> _Block:
        """A part's required rows, times its mixing matrix."""
        slopes = self.slopes[index]
        rows = mixing.rows_of(slopes)
        return _Block(rows, slopes.values.trace.required_equal, [index] * len(rows))

    def _cost_rows(self) -> Rows:
        """The costs, unscaled. A cost is the first output of its part."""
        costs = [
            slopes.output_rows(slice(0, 1)) for slopes in self.slopes.values() if slopes.values.part.role == "cost"
        ]
        return Rows.stacked(costs)

    def _stacked(self, blocks: list[_Block]) -> Rows:
        """The rows of all blocks, unscaled."""
        rows = Rows.stacked([block.rows for block in blocks])
        lead = self.values.flight.model.lead
        if lead is not None:  # The model was flown from other starts than the members' own.
            rows = rows.shifted(lead)
        return rows

    # The rows of the paths

    def _renew_planes(self, kept: Kept, beside_pins_too: bool) -> None:
        """Give each family planes at its low points, and at its kept nodes."""
        for key, family in self.values.families.items():
            low_points = self.values.scans[key].low_points(self._levels(key))
            planes, inputs = renewed(family, low_points, kept.get(key))
            if not beside_pins_too:
                is_clear = ~beside_pins(family, planes.nodes, self.pins, self.angle)
                planes = planes.take(is_clear)
                inputs = inputs[is_clear]
            self._set_planes(key, planes, inputs)

    def _keep_planes(self, kept: Kept, following: Mapping[FamilyKey, Array]) -> None:
        """Give each family its kept planes and no others."""
        for key, family in self.values.families.items():
            if key in kept:
                planes, inputs = retaken(family, kept[key], following.get(key, np.zeros(0)))
                self._set_planes(key, planes, inputs)

    def _set_planes(self, key: FamilyKey, planes: Planes, inputs: Array) -> None:
        self.planes[key] = planes
        if len(planes):
            self.inputs[key] = inputs

    def _steepness_of_planes(self) -> Array:
        """For each plane, the lengths of its slopes by the positions and by the velocities."""
        squares = [np.zeros((0, 2))]
        for key in self.inputs:
            margins, _ = key
            by_states = self.planes[key].tangents.slopes[:, margins.states]
            squares.append((by_states.reshape(len(by_states), -1, 2, 3) ** 2).sum(axis=(1, 3)))
        return np.sqrt(np.concatenate(squares))

    def _levels(self, key: FamilyKey) -> Array:
        """What each margin of each path of a family must stay above: zero, or the unknown for its least value."""
        paths = self.values.paths[key]
        levels = np.zeros((len(paths), self.values.families[key].margins.count))
        for number, (part, path) in enumerate(paths):
            if not path.imposed:
                levels[number] = part.inputs[path.inputs]
        return levels

    def _path_block(self, key: FamilyKey) -> _Block:
        """A row for each of a family's planes."""
        family = self.values.families[key]
        paths = self.values.paths[key]
        nodes = self.planes[key].nodes
        tangents = self.planes[key].tangents
        rows, rates = rows_of(family, nodes, tangents.slopes, tangents.values(self.inputs[key]))

        for (member, name), constants_by_variable in self.values.flight.model.start_slopes.items():
            terms = rows.slopes @ constants_by_variable * (rows.members == member)
            columns = np.full(len(rows), self._layout.column((member, name)))
            by_variable = Sparse(np.arange(len(rows)), columns, np.bincount(rows.rows, terms, len(rows)))
            rows = replace(rows, direct=Sparse.summed((rows.direct, by_variable)))
        for number, (_, path) in enumerate(paths):
            if path.moving or not path.imposed:
                rows += self._rows_through_part(key, number, rates)

        part_of_path = [self.values.parts.index(part) for part, _ in paths]
        sources = np.take(part_of_path, nodes.paths).tolist()
        return _Block(rows, np.zeros(len(rows), dtype=bool), sources)

    def _rows_through_part(self, key: FamilyKey, number: int, rates: Array) -> Rows:
        """What one path's part adds to a family's rows, whose `rates` with their nodes' anomalies are given.

        The path's closure and the edges of its span may depend on the unknowns. And if the path is not imposed, its
        rows are its margins less the unknowns that stand for their least values.
        """
        part, path = self.values.paths[key][number]
        slopes = self.slopes[self.values.parts.index(part)]
        planes = self.planes[key]
        is_own = planes.nodes.paths == number

        by_closure = planes.tangents.slopes[:, path.margins.closure]
        matrix = by_closure @ slopes.outputs[path.closure]
        edges = planes.nodes.span_edges
        by_edge = np.where(edges >= 0, rates, 0.0)
        matrix += by_edge[:, None] * slopes.outputs[path.span[edges]]

        if path.imposed:
            values = np.zeros(len(planes))
        else:
            places = path.inputs[planes.nodes.components]
            values = -part.inputs[places] * is_own
            matrix -= slopes.inputs[part.trace.varying.searchsorted(places)]
        return slopes.rows(values, matrix * is_own[:, None])

    @cached
    def pins(self) -> list[Pin]:
        """One for each requirement that has equalities, and reads only one member at one moment."""
        return [
            self._pin_of(slopes)
            for slopes in self.slopes.values()
            if slopes.values.trace.required_equal.any() and len(set(zip(slopes.members, slopes.cuts))) == 1
        ]

    def _pin_of(self, slopes: PartSlopes) -> Pin:
        part = slopes.values.part
        trace = slopes.values.trace
        matrix = slopes.outputs[trace.required][trace.required_equal]
        by_constants = matrix[:, self.width :].reshape(len(matrix), -1, 6).sum(axis=1)  # All are of the same coast.
        fixed = without_free(matrix[:, self.free : self.width]) @ by_constants
        _, strengths, directions = np.linalg.svd(fixed, full_matrices=False)
        # Where free parts absorb every row, only rounding is left, so the measure is the rows as they were.
        directions = directions[strengths > _PIN_RANK_CUTOFF * np.linalg.norm(by_constants, 2)]
        projector = directions.T @ directions
        name = "target" if part.role == "target" else part.name
        cut = float(slopes.cuts[0])
        return Pin(name, int(slopes.members[0]), min(cut, self.burns.end), cut, projector)

    # How far the flight is from meeting the task

    @property
    def shortfalls(self) -> Shortfalls:
        """About the share of their delta-v by which the burns must change to meet the rows."""
        values = self.rows.values / self.speed
        of_equalities = math.hypot(*values[self.equal].tolist())
        of_inequalities = float(-values[~self.equal].min(initial=0))
        if not math.isfinite(of_equalities + of_inequalities):
            return Shortfalls(math.inf, math.inf)
        return Shortfalls(of_equalities, of_inequalities)

    @property
    def shortfall(self) -> float:
        """The sum of the two `shortfalls`."""
        return sum(self.shortfalls)

    def shortfall_of(self, wanted: Callable[[Part], bool]) -> float:
        """The worst shortfall among the requirements that are `wanted`, as a share of the typical delta-v."""
        is_wanted = np.array([wanted(part.part) for part in self.values.parts], dtype=bool)
        unmet = unmet_by(self.rows.values, self.equal)[is_wanted[self.sources]]
        return float(unmet.max(initial=0)) / self.speed

    @cached
    def plane_slopes(self) -> Array:
        """For each plane, about how much its margin changes when the deputies' motion changes by a metre."""
        return self._steepness_of_planes() @ (1.0, self.task.reference.mean_motion)

    def revalued(self, values: Values) -> "Linearisation":
        """The same slopes with the values of a nearby flight. The task must have no paths."""
        mixed = [np.zeros(0)]
        for index, mixing in self.scaling.mixings.items():
            part = values.parts[index]
            mixed.append(mixing.times(part.outputs[part.trace.required]))
        nearby = copy.copy(self)
        nearby.values = values
        nearby.burns = values.burns
        nearby.unknowns = Unknowns.of(values)
        nearby.rows = self.rows.with_values(np.concatenate(mixed) * self.scaling.factors)
        return nearby

    # Derivatives

    @property
    def variable_scales(self) -> Array:
        """A typical change of each burn's anomaly and impulse, and then of each unknown."""
        of_burns = np.full((len(self.burns), SIZE), self.speed)
        of_burns[:, ANOMALY] = self.angle
        return np.concatenate((of_burns.ravel(), self.scaling.variables * self.speed))

    def reach(self, rows: Rows) -> Array:
        """The most that a burn of 1 m/s, or a like change of an unknown, changes each of some rows."""
        by_unknowns = rows.direct.between(self.free, self.width).largest(self.scaling.variables, len(rows))
        return np.maximum(self._scaler.reach(rows), by_unknowns)

    def by_unknowns(self, rows: Rows) -> Array:
        """The dense derivatives of rows by the unknowns."""
        return rows.direct.between(self.free, self.width).dense(len(rows), len(self.unknowns))

    def jacobian(self, rows: Rows, in_cost: bool = False) -> Array:
        """The dense derivatives of rows by each burn's anomaly and impulse, and then by the unknowns.

        A burn's size counts as a function of its impulse. With `in_cost` it is smoothed, as it is in the cost.
        """
        burns = self.burns
        dense = rows.direct.dense(len(rows), self.width)
        direct = dense[:, : self.free].reshape(len(rows), len(burns), PER_BURN)
        through_constants = rows.effects(burns.owners, burns.anomalies, self.values.flight.model.burn_slopes)
        by_burns = through_constants + direct[..., :SIZE]
        by_burns[..., IMPULSE] += direct[..., SIZE:] * self.directions(in_cost)
        by_unknowns = dense[:, self.free :]
        return np.concatenate((by_burns.reshape(len(rows), SIZE * len(burns)), by_unknowns), axis=1)

    def directions(self, in_cost: bool = False) -> Array:
        """The derivative of each burn's size by its impulse. With `in_cost`, that of the smoothed size."""
        smoothing = self.values.smoothing if in_cost else 0.0
        return self.burns.impulses / np.hypot(self.burns.sizes, smoothing + _TINY_M_S)[:, None]

    def output_weights(self, index: int, multipliers: Array, cost_weights: Array) -> Array:
        """The weight of each output of a part in the Lagrangian, cost_weights . costs - multipliers . rows."""
        part = self.values.parts[index]
        own_rows = np.flatnonzero(self.sources[: self.first_plane] == index)
        on_mixed_rows = -(multipliers[own_rows] * self.scaling.factors[own_rows])
        weights = np.zeros(part.trace.height)
        weights[part.trace.required] = self.scaling.mixings[index].transposed_times(on_mixed_rows)
        if part.part.role == "cost":
            weights[0] = cost_weights[part.member] * self.scaling.cost
        return weights

    def bend_rows(self, multipliers: Array | None = None) -> list[Rows]:
        """Each family's `bend_rows` for some multipliers, or else for those that its planes had in the last step."""
        if not self.inputs:
            return []
        if multipliers is None:
            prices = {key: planes.tangents.prices for key, planes in self.planes.items()}
        else:
            prices = {key: own for key, _, own in self.by_family(self.scaling.factors * multipliers)}
        step_m = _SHORT_STEP * self.speed / self.task.reference.mean_motion
        return [
            bend_rows(self.values.families[key], self.planes[key].nodes, inputs, prices[key], step_m)
            for key, inputs in self.inputs.items()
        ]

    def by_family(self, numbers: Array) -> Iterator[tuple[FamilyKey, Planes, Array]]:
        """From one number for each row: each family's key, its planes, and the numbers of their rows."""
        first = self.first_plane
        for key, planes in self.planes.items():
            stop = first + len(planes)
            yield key, planes, numbers[first:stop]
            first = stop

    # Taking a step

    @cached
    def boxes(self) -> Boxes:
        """Where the burns may be."""
        end = self.task.reference.last if self.task.at_last_burn else self.burns.end
        return Boxes.of(self.task, self.values.fences, end)

    def stepped(self, changes: Array, free: Array) -> Burns:
        """The burns after (burns, 4) `changes` of their anomalies and impulses, and the changes `free` of the unknowns.

        Burns stay inside the window, and none comes before an earlier one of the same member.
        """
        burns = self.burns
        owners = burns.owners
        reference = self.task.reference
        anomalies = np.clip(burns.anomalies + changes[:, ANOMALY], reference.first, reference.last)
        is_out_of_order = (anomalies[1:] < anomalies[:-1]) & (owners[1:] == owners[:-1])
        for member in set(owners[1:][is_out_of_order].tolist()):
            is_own = owners == member
            anomalies[is_own] = np.maximum.accumulate(anomalies[is_own])
        impulses = burns.impulses + changes[:, IMPULSE]
        return Burns(owners, anomalies, impulses, burns.weights, burns.end, self.named(free)).ended_for(self.task)

    def named(self, changes: Array) -> dict[VariableKey, float]:
        """The free variables after changes of the unknowns."""
        variables = dict(self.burns.free)
        if len(changes):
            variables |= self.unknowns.named(self.unknowns.values + changes)
        return variables

    def carried(self, multipliers: Array, shifts: Array | None) -> Kept:
        """The planes to keep after a step, from its multiplier for each row. See `Nodes.moved` for `shifts`."""
        if not self.planes:
            return {}
        most = _KEPT_PLANES_PER_BURN * len(self.burns)
        return {
            key: planes.carried(multipliers[rows], self.scaling.factors[rows], shifts, most)
            for key, planes, rows in self.by_family(np.arange(len(multipliers)))
        }
