"""The value of every cost and requirement of a task on one flight."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from models.formula import Array, cached
from ocp.errors import InputError
from ocp.evaluation.scan import Family, Scan
from ocp.evaluation.trace import Margins, Readings, Trace, TracedPath, traced
from ocp.flights.burns import ARRIVAL, SAME_MOMENT_RAD
from ocp.flights.model import Flight
from ocp.statement.protocols import Part
from ocp.vocabulary.symbols import BURN_WIDTH

FamilyKey = tuple[Margins, bool]


@dataclass(frozen=True, eq=False)
class Taken:
    """Whose readings were taken, when, and after which burns."""

    readings: Readings
    members: Array
    cuts: Array
    anomalies: Array


class PartValues:
    """A member's part, with numbers for all that it reads."""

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
        self._given = given
        self.member, self.part, self.trace, self._flight = member, part, trace, flight
        self.inputs = np.zeros(trace.width)
        self.inputs[: len(part.numbers)] = part.numbers
        self.inputs[len(part.numbers) : len(part.numbers) + len(setting)] = setting
        for offset, places in trace.burns.items():
            self.inputs[places] = table[flight.burns.owners == self.owner(offset)].ravel()
        for offset, variable, place in trace.variables:
            self.inputs[place] = flight.burns.free.get((self.owner(offset), variable.name), variable.guesses[0])
        self.read()

    def owner(self, offset: int) -> int:
        """The member that a trace means by an offset."""
        return (self.member + offset) % len(self._flight.task.members)

    def read(self) -> None:
        """Take the readings from the flight, stage by stage."""
        trace, flight = self.trace, self._flight
        self.taken: list[Taken] = []
        for depth, stage in enumerate(trace.stages):
            arguments = self.evaluate() if trace.has_arguments else np.zeros(1)
            for readings in stage:
                arrival = readings.moments < 0
                anomalies = np.where(arrival, flight.burns.end, arguments[readings.moments])
                if readings.kind == "state" and anomalies.min() < flight.task.reference.first - 1e-6:
                    raise InputError("trajectory", "a state was asked for before the window begins")
                cuts = np.where(arrival, ARRIVAL, anomalies + np.where(readings.before, -2, 1) * SAME_MOMENT_RAD)
                self.taken.append(Taken(readings, self.owner(readings.members), cuts, anomalies))  # type: ignore[arg-type]
                self.inputs[readings.inputs] = flight.read(readings.kind, self.taken[-1].members, cuts, anomalies)
            for _, argument, places in (each for each in trace.absolutes if each[0] == depth):
                self.inputs[places] = np.abs(arguments[argument])
            for place, value in self._given.items():
                self.inputs[place] = value

    def evaluate(self) -> Array:
        """The trace's outputs for the inputs as they stand."""
        return self.trace.graph.values(self.inputs[None])[0]

    @cached
    def outputs(self) -> Array:
        """The trace's outputs, once the paths have been scanned."""
        return self.evaluate()

    @property
    def rows(self) -> Array:
        """What the part returned."""
        return self.outputs[self.trace.reported]


class Values:
    """`smoothing` rounds off the burns' sizes in the cost, in m/s. `rough` scans the paths coarsely.

    `auxiliary` sets what stands for absolute values and least margins, by part and input, in place of their values.
    """

    def __init__(
        self,
        flight: Flight,
        rough: bool = False,
        smoothing: float = 0.0,
        auxiliary: Mapping[Hashable, float] | None = None,
    ) -> None:
        self.flight, self.task, self.burns, self.smoothing = flight, flight.task, flight.burns, smoothing
        task, burns, reference = self.task, self.burns, self.task.reference
        times = reference.time(np.append(burns.anomalies, burns.end))
        setting = np.concatenate((reference.constants, (reference.first, burns.end, times[-1])))
        table = np.empty((len(burns), BURN_WIDTH))
        table[:, 0], table[:, 1], table[:, 2:5], table[:, 6] = (
            burns.anomalies,
            times[:-1],
            burns.impulses,
            burns.weights,
        )
        counts = burns.counts(len(task.members)).tolist()
        self.parts: list[PartValues] = []
        for index, (member, part) in enumerate(task.parts()):
            trace = traced(task, member, part, counts)
            given = {place: auxiliary[index, place] for place in trace.auxiliary} if auxiliary else {}
            table[:, 5] = np.hypot(burns.sizes, smoothing) if part.role == "cost" else burns.sizes
            self.parts.append(PartValues(flight, member, part, trace, setting, table, given))
        self._rough = rough

    @cached
    def paths(self) -> dict[FamilyKey, list[tuple[PartValues, TracedPath]]]:
        """Every path, by family."""
        found: dict[FamilyKey, list[tuple[PartValues, TracedPath]]] = {}
        for each in self.parts:
            for path in each.trace.paths:
                found.setdefault((path.margins, path.after_failure), []).append((each, path))
        return found

    @cached
    def families(self) -> dict[FamilyKey, Family]:
        """The paths in numbers."""
        arguments, found = {each: each.evaluate() for each in self.parts if each.trace.paths}, {}
        for key, paths in self.paths.items():
            found[key] = Family(
                self.flight,
                *key,
                np.array([[each.owner(offset) for offset in path.members] for each, path in paths]),
                np.array([arguments[each][path.span] for each, path in paths]),
                np.array([arguments[each][path.closure] for each, path in paths]),
                np.array([each.part.tolerance or np.nan for each, _ in paths]),
                np.array([path.imposed for _, path in paths]),
            )
        return found

    def paths_of(self, part: PartValues) -> list[tuple[Family, int]]:
        """A part's paths, each as its family and its number there."""
        return [
            (self.families[key], number)
            for key, paths in self.paths.items()
            for number, (each, _) in enumerate(paths)
            if each is part
        ]

    @cached
    def scans(self) -> dict[FamilyKey, Scan]:
        """Scan the paths, and give each part their least margins."""
        found = {key: Scan(family, self._rough) for key, family in self.families.items()}
        for key, scan in found.items():
            for (each, path), least in zip(self.paths[key], scan.least):
                each.inputs[path.inputs] = least
        for each in self.parts:
            if not all(path.imposed for path in each.trace.paths):
                each.read()
        return found

    def scanned(self) -> Self:
        """These values, with the paths' least margins among them."""
        self.scans  # noqa: B018
        return self

    def requirements(self) -> Iterator[PartValues]:
        """The targets and constraints."""
        return (each for each in self.parts if each.part.role in ("target", "constraint"))

    @cached
    def costs(self) -> Array:
        """Each member's cost; for a task that has none, its fuel."""
        stated = [each.rows[0] for each in self.scanned().parts if each.part.role == "cost"]
        if stated:
            return np.array(stated)
        burns = self.burns
        fuel = np.abs(burns.impulses).sum(axis=1) if self.task.by_components else burns.sizes
        return np.bincount(burns.owners, burns.weights * fuel, len(self.task.members))

    @property
    def cost(self) -> float:
        """What is minimised."""
        return float(self.costs.max() if self.task.worst else self.costs.sum())

    @cached
    def fences(self) -> list[list[float]]:
        """For each member, the fixed moments inside the window at which what is read jumps with a burn."""
        found: list[set[float]] = [set() for _ in self.task.members]
        for taken in (taken for each in self.parts for taken in each.taken):
            for member, anomaly, moving in zip(taken.members, taken.anomalies, taken.readings.moving):
                found[member] |= set() if moving else {float(anomaly)}
        for key, family in self.families.items():
            for members, span, (_, path) in zip(family.members, family.spans, self.paths[key]):
                if family.margins.reads_velocity and not (family.after_failure or path.moving):
                    for member in members:
                        found[member] |= set(span.tolist())
        first, end = self.task.reference.first + 1e-6, self.burns.end - 1e-6
        return [sorted(anomaly for anomaly in own if first < anomaly < end) for own in found]
