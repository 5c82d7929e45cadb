"""What a flight shows against time: each deputy's range, each path constraint's margin, and the shadow."""

from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from models.formula import CASADI_LOCK, Array
from ocp.errors import InputError
from ocp.evaluation.family import NO_MOMENTS, Family
from ocp.evaluation.inspection import Inspection
from ocp.flights.burns import SAME_MOMENT_RAD, lengths
from ocp.flights.grid import even_anomalies
from ocp.flights.truth import TruthFlight
from ocp.plans.assembly import identity_of
from ocp.plans.replay import inspections_of
from ocp.statement.orbit import is_the_earth
from ocp.statement.protocols import Part
from ocp.statement.shadow import shadows


@dataclass(frozen=True)
class Curve:
    """One deputy's values. Those `after_failure` are the least that follow if the burn at that time fails."""

    deputy: str
    times: Array
    values: Array
    after_failure: bool = False


@dataclass(frozen=True)
class Timeline:
    """`margins` holds each constraint's name, unit and curves. `shadows` is None if there is no date."""

    ranges: list[Curve]
    margins: list[tuple[str, str, list[Curve]]]
    shadows: Array | None


def _least_margins(flown: Inspection, paths: list[tuple[Family, int]], grid: Array) -> Iterator[Curve]:
    """For each deputy, the least margin of the paths that it takes part in."""
    reference, names = flown.task.reference, [each.name for each in flown.task.members]
    lasting, anomalies = [], [grid]
    for family, number in paths:
        scan = flown.scans[family.margins, family.after_failure]
        own = scan.minima.paths == number
        if family.after_failure:
            burns, which = np.unique(scan.minima.ties[own], return_inverse=True)
            np.minimum.at(worst := np.full(len(burns), np.inf), which, scan.minimum_values[own])
            yield Curve(names[family.members[number, 0]], reference.time(flown.burns.anomalies[burns]), worst, True)
        else:
            lasting.append((family, number))
            anomalies += [scan.minima.anomalies[own], family.spans[number]]
    moments = np.unique(np.concatenate(anomalies).clip(grid[0], grid[-1]))
    least = np.full((len(names), len(moments)), NO_MOMENTS)
    for family, number in lasting:
        begin, end = family.spans[number]
        if len(inside := np.flatnonzero((moments >= begin) & (moments <= end))):
            inputs = family.inputs(np.full(len(inside), number), moments[inside] + SAME_MOMENT_RAD, moments[inside])
            cells = np.ix_(family.members[number], inside)
            least[cells] = np.minimum(least[cells], family.values(inputs).min(axis=1))
    for name, values, known in zip(names, least, np.abs(least) < NO_MOMENTS):
        if known.any():
            yield Curve(name, reference.time(moments), np.where(known, values, np.nan))


def _imposed_paths(flown: Inspection) -> Iterable[tuple[Part, list[tuple[Family, int]]]]:
    found: dict[Hashable, tuple[Part, list[tuple[Family, int]]]] = {}
    for each in flown.scanned().requirements():
        if paths := [(family, number) for family, number in flown.paths_of(each) if family.imposed[number]]:
            found.setdefault(identity_of(each.part), (each.part, []))[1].extend(paths)
    return found.values()


def timeline_of(flight: TruthFlight) -> Timeline:
    """From t = 0 to the arrival."""
    reference, ranges, dark = flight.task.reference, [], None
    grid = even_anomalies(reference, reference.first, flight.burns.end, 120, 400)
    margins: dict[Hashable, tuple[str, str, list[Curve]]] = {}
    with CASADI_LOCK, np.errstate(all="ignore"):
        for flown in inspections_of(flight):
            for index, member in enumerate(flown.task.members):
                own = np.union1d(grid, flown.burns.of_member(index).anomalies)
                states = flown.flight.read("state", np.full(len(own), index), own, own)
                ranges.append(Curve(member.name, reference.time(own), lengths(states[:, :3])))
            moments = np.union1d(grid, np.add.outer(flown.burns.anomalies, [-3 * SAME_MOMENT_RAD, 0]))
            for part, paths in _imposed_paths(flown):
                curves = _least_margins(flown, paths, moments[moments >= reference.first])
                margins.setdefault(identity_of(part), (part.name, part.unit, []))[2].extend(curves)
        with suppress(InputError):  # There is no date.
            if is_the_earth(reference.body.mu, reference.body.radius):
                dark = reference.time(np.clip(shadows(reference), grid[0], grid[-1]).reshape(-1, 2))
    return Timeline(ranges, list(margins.values()), dark)
