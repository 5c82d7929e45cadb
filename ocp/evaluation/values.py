"""The value of every cost and requirement of a task on one flight.

Each part is a traced function, outputs = f(inputs). This module fills in the inputs from the flight: the burns, the
free variables, the states and elements that the part reads, and the least margins of its paths.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np

from models.formula import Array, cached
from ocp.errors import InputError
from ocp.evaluation.burn_table import SIZE_COLUMN, burn_table
from ocp.evaluation.family import BEFORE_BURN_RAD, Family
from ocp.evaluation.graphs import Margins
from ocp.evaluation.scan import Scan
from ocp.evaluation.schedule import Readings, TracedPath
from ocp.evaluation.trace import Trace, traced
from ocp.flights.burns import ARRIVAL, SAME_MOMENT_RAD
from ocp.flights.model import Flight
from ocp.statement.protocols import Part

FamilyKey = tuple[Margins, bool]  # A family's margins, and whether its paths follow failed burns
_WINDOW_EDGE_RAD = 1e-6  # A moment this near an edge of the window is on it, but for rounding.
_NO_ARGUMENTS = np.zeros(1)  # For a part that reads only the arrival. Its one entry lets the index -1 be taken.


@dataclass(frozen=True, eq=False)
class Taken:
    """Whose readings were taken, after which burns, and when."""

    readings: Readings
    members: Array
    cuts: Array
    anomalies: Array


class PartValues:
    """A member's part, with numbers for all its `inputs`.

    `setting` holds the chief's constants and the window, and `table` is the burn table of all members. `given` holds,
    by place, inputs that are set in place of being worked out.
    """

    def __init__(
        self,
        flight: Flight,
        member: int,
        part: Part,
        trace: Trace,
        setting: Array,
        table: Array,
        given: Mapping[int, float],
    ) -> None:
        self.member = member
        self.part = part
        self.trace = trace
        self._flight = flight
        self._given = given

        own_numbers = len(part.numbers)
        self.inputs = np.zeros(trace.width)
        self.inputs[:own_numbers] = part.numbers
        self.inputs[own_numbers : own_numbers + len(setting)] = setting
        for offset, places in trace.burns.items():
            self.inputs[places] = table[flight.burns.owners == self.owner(offset)].ravel()
        for offset, variable, place in trace.variables:
            self.inputs[place] = flight.burns.free.get((self.owner(offset), variable.name), variable.guesses[0])
        self.read()

    def owner(self, offset: int) -> int:
        """The member that a trace means by an offset."""
        return (self.member + offset) % len(self._flight.task.members)

    def read(self) -> None:
        """Fill in the readings and the absolute values, stage by stage. `taken` records where the flight was read."""
        trace = self.trace
        self.taken: list[Taken] = []
        for stage, groups in enumerate(trace.stages):
            arguments = self.evaluate() if trace.has_arguments else _NO_ARGUMENTS
            for readings in groups:
                taken = self._locate(readings, arguments)
                self.taken.append(taken)
                values = self._flight.read(readings.kind, taken.members, taken.cuts, taken.anomalies)
                self.inputs[readings.inputs] = values
            for absolute in trace.absolutes:
                if absolute.stage == stage:
                    self.inputs[absolute.places] = np.abs(arguments[absolute.argument])
            for place, value in self._given.items():
                self.inputs[place] = value

    def _locate(self, readings: Readings, arguments: Array) -> Taken:
        """Where on the flight some readings are to be taken, given the outputs that hold their moments."""
        task = self._flight.task
        at_arrival = readings.moments < 0
        anomalies = np.where(at_arrival, self._flight.burns.end, arguments[readings.moments])
        if readings.kind == "state" and anomalies.min() < task.reference.first - _WINDOW_EDGE_RAD:
            raise InputError("trajectory", "a state was asked for before the window begins")
        cuts = anomalies + np.where(readings.before, -BEFORE_BURN_RAD, SAME_MOMENT_RAD)
        cuts[at_arrival] = ARRIVAL
        members = (self.member + readings.members) % len(task.members)
        return Taken(readings, members, cuts, anomalies)

    def evaluate(self) -> Array:
        """The trace's outputs for the inputs as they stand."""
        return self.trace.graph.values(self.inputs[None])[0]

    @cached
    def outputs(self) -> Array:
        """The trace's outputs. They are kept, so any paths must have been scanned first."""
        return self.evaluate()

    @property
    def rows(self) -> Array:
        """What the part returned."""
        return self.outputs[self.trace.reported]


class Values:
    """All `parts` of a flight's task, with their numbers. Paths are scanned only once something asks for them.

    `rough` scans the paths coarsely. `smoothing`, in m/s, rounds off the burns' sizes in the cost to
    sqrt(size^2 + smoothing^2). `auxiliary` sets the unknowns that stand for absolute values and least margins, by the
    part's index and the input's place; without it they take their true values.
    """

    def __init__(
        self,
        flight: Flight,
        rough: bool = False,
        smoothing: float = 0.0,
        auxiliary: Mapping[tuple[int, Any], float] | None = None,
    ) -> None:
        task = flight.task
        burns = flight.burns
        reference = task.reference
        self.flight = flight
        self.task = task
        self.burns = burns
        self.smoothing = smoothing
        self._rough = rough

        times = reference.time(np.append(burns.anomalies, burns.end))  # Of each burn, and then of the arrival
        setting = np.concatenate((reference.constants, (reference.first, burns.end, times[-1])))
        table = burn_table((len(burns),), burns.anomalies, times[:-1], burns.impulses, burns.sizes, burns.weights)
        cost_table = table
        if smoothing:
            cost_table = table.copy()
            cost_table[:, SIZE_COLUMN] = np.hypot(burns.sizes, smoothing)

        counts = burns.counts(len(task.members)).tolist()
        self.parts: list[PartValues] = []
        for index, (member, part) in enumerate(task.parts()):
            trace = traced(task, member, part, counts)
            given = {}
            if auxiliary:
                given = {place: auxiliary[index, place] for place in trace.auxiliary}
            own_table = cost_table if part.role == "cost" else table
            self.parts.append(PartValues(flight, member, part, trace, setting, own_table, given))

    @cached
    def paths(self) -> dict[FamilyKey, list[tuple[PartValues, TracedPath]]]:
        """Every path with the part that reads it, by family."""
        paths: dict[FamilyKey, list[tuple[PartValues, TracedPath]]] = {}
        for part in self.parts:
            for path in part.trace.paths:
                paths.setdefault((path.margins, path.after_failure), []).append((part, path))
        return paths

    @cached
    def families(self) -> dict[FamilyKey, Family]:
        """The `paths` in numbers, in the same order."""
        arguments = {part: part.evaluate() for part in self.parts if part.trace.paths}
        families = {}
        for key, paths in self.paths.items():
            margins, after_failure = key
            families[key] = Family(
                self.flight,
                margins,
                after_failure,
                members=np.array([[part.owner(offset) for offset in path.members] for part, path in paths]),
                spans=np.array([arguments[part][path.span] for part, path in paths]),
                closures=np.array([arguments[part][path.closure] for part, path in paths]),
                tolerances=np.array([part.part.tolerance or np.nan for part, _ in paths]),
                imposed=np.array([path.imposed for _, path in paths]),
            )
        return families

    def paths_of(self, part: PartValues) -> list[tuple[Family, int]]:
        """A part's paths, each as its family and its number there."""
        own = []
        for key, paths in self.paths.items():
            for number, (reader, _) in enumerate(paths):
                if reader is part:
                    own.append((self.families[key], number))
        return own

    @cached
    def scans(self) -> dict[FamilyKey, Scan]:
        """The scan of each family. Making them also puts the least margins among the parts' inputs."""
        scans = {key: Scan(family, self._rough) for key, family in self.families.items()}
        for key, scan in scans.items():
            for (part, path), least in zip(self.paths[key], scan.least):
                part.inputs[path.inputs] = least
        for part in self.parts:
            if not all(path.imposed for path in part.trace.paths):
                part.read()  # What it reads may depend on a least margin.
        return scans

    def scanned(self) -> Self:
        """These values, with the paths' least margins among them."""
        _ = self.scans
        return self

    def requirements(self) -> Iterator[PartValues]:
        """The targets and constraints."""
        return (part for part in self.parts if part.part.role in ("target", "constraint"))

    @cached
    def costs(self) -> Array:
        """Each member's cost; for a task that has none, its weighted fuel."""
        stated = [part.rows[0] for part in self.scanned().parts if part.part.role == "cost"]
        if stated:
            return np.array(stated)
        burns = self.burns
        fuel = burns.sizes
        if self.task.by_components:
            fuel = np.abs(burns.impulses).sum(axis=1)
        return np.bincount(burns.owners, burns.weights * fuel, len(self.task.members))

    @property
    def cost(self) -> float:
        """What is minimised: the largest of the members' costs, or their sum."""
        if self.task.worst:
            return float(self.costs.max())
        return float(self.costs.sum())

    @cached
    def fences(self) -> list[list[float]]:
        """For each member, the fixed anomalies inside the window at which what is read jumps as a burn crosses them."""
        first = self.task.reference.first + _WINDOW_EDGE_RAD
        last = self.burns.end - _WINDOW_EDGE_RAD
        fences: list[set[float]] = [set() for _ in self.task.members]
        for member, anomaly in (*self._fixed_readings(), *self._fixed_span_edges()):
            if first < anomaly < last:
                fences[member].add(anomaly)
        return [sorted(anomalies) for anomalies in fences]

    def _fixed_readings(self) -> Iterator[tuple[int, float]]:
        """The member and the anomaly of each reading whose moment does not depend on the unknowns."""
        for part in self.parts:
            for taken in part.taken:
                for member, anomaly, moving in zip(taken.members, taken.anomalies, taken.readings.moving):
                    if not moving:
                        yield member, float(anomaly)

    def _fixed_span_edges(self) -> Iterator[tuple[int, float]]:
        """Each member of each path that reads a velocity, with each edge of the span if that is fixed."""
        for key, family in self.families.items():
            if family.after_failure or not family.margins.reads_velocity:
                continue
            for members, span, (_, path) in zip(family.members, family.spans, self.paths[key]):
                if not path.moving:
                    yield from product(members, span.tolist())
