"""Find every local minimum of a path's margins, however quick the pass."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.trace import Margins
from ocp.flights.burns import SAME_MOMENT_RAD, ordered
from ocp.flights.grid import PER_ORBIT, Clock
from ocp.flights.model import Flight

NO_MOMENTS = 1e30  # The least margin of a path that has none
TOLERANCE = 1e-6  # Of the largest margin on a path, if its constraint states none
_SHORTEST_COAST_RAD = 1e-7
_ROUGH_PER_ORBIT = 24
_ZOOM = np.linspace(0, 1, 9)
_MOST_ZOOMS = 10
_MANY_BURNS, _MANY_PAIRS = 8, 25
_BEGIN, _END = -2, -3  # In place of a burn: a node at an edge of its path's span


class Columns:
    """Arrays of one length, as the fields of a dataclass."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def take(self, which: Any) -> Self:
        """Some of the entries."""
        return type(self)(*(array[which] for array in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(vars(self).values(), vars(other).values())))


@dataclass(frozen=True, eq=False)
class Nodes(Columns):
    """Moments on paths. Burns up to `cuts` have happened.

    A node at an end of its coast `slides` with the burn that it `ties` to. On the coast that a failed burn leaves,
    every node ties to that burn.
    """

    paths: Array
    components: Array
    anomalies: Array
    cuts: Array
    ties: Array
    slides: Array

    @property
    def span_edges(self) -> Array:
        """0 for a node at the beginning of its path's span, 1 at its end, and otherwise -1."""
        return np.where(self.ties <= _BEGIN, _BEGIN - self.ties, -1)

    def distinct(self, apart: float) -> Array:
        """The indices of the nodes that do not repeat an earlier one to within an anomaly."""
        sides = np.where(self.ties >= 0, 2 * self.ties + (self.cuts > self.anomalies), -1)
        keys = np.column_stack((self.paths, self.components, sides, np.rint(self.anomalies / apart)))
        return np.unique(keys, axis=0, return_index=True)[1]

    def moved(self, shifts: Array | None) -> "Nodes":
        """The nodes after each burn has moved by its shift; with None, for burns that are not the same ones."""
        if shifts is None or not len(shifts):
            return replace(self, ties=np.full(len(self), -1), slides=np.zeros(len(self), dtype=bool))
        shift = np.where(self.ties >= 0, shifts[np.maximum(self.ties, 0)], 0)
        return replace(self, anomalies=self.anomalies + shift * self.slides, cuts=self.cuts + shift)


@dataclass(frozen=True, eq=False)
class Family:
    """Paths that share their margins. Each array has a row for each path; NaN stands for no stated tolerance."""

    flight: Flight
    margins: Margins
    after_failure: bool
    members: Array
    spans: Array
    closures: Array
    tolerances: Array
    imposed: Array

    def only(self, path: int, flight: Flight, span: tuple[float, float]) -> "Family":
        """One of the paths, on another flight and over another span."""
        own = {name: getattr(self, name)[[path]] for name in ("members", "closures", "tolerances", "imposed")}
        return replace(self, flight=flight, spans=np.array([span]), **own)

    def inputs(self, paths: Array, cuts: Array, anomalies: Array) -> Array:
        """What the margins take at some moments."""
        margins, count = self.margins, self.margins.members
        inputs = np.zeros((len(paths), margins.width))
        moments, back = (self.members[paths].ravel(), cuts.repeat(count), anomalies.repeat(count)), slice(None)
        if len(self.spans) > 1 and len(paths) > 100:
            keys = ordered(self.flight.burns.coasts(*moments[:2]), moments[2])
            _, distinct, back = np.unique(keys, return_index=True, return_inverse=True)  # type: ignore[assignment]
            moments = moments[0][distinct], moments[1][distinct], moments[2][distinct]
        states = self.flight.read("state", *moments)[back]
        inputs[:, : 6 * count], inputs[:, margins.anomaly] = states.reshape(-1, 6 * count), anomalies
        inputs[:, margins.closure] = self.closures[paths]
        if margins.reads_time:
            inputs[:, margins.time] = self.flight.task.reference.time(anomalies)
        if margins.reads_chief:
            inputs[:, margins.chief] = self.flight.read("chief", self.members[paths, 0], cuts, anomalies)
        return inputs

    def values(self, inputs: Array) -> Array:
        """The margins. One that is not a number counts as broken."""
        return np.fmin(np.fmax(self.margins.values(inputs), -NO_MOMENTS), NO_MOMENTS)

    def coasts(self, across_burns: bool = False) -> Array:
        """Rows of: the path, the coast's first and last anomaly, and what each of the two ties to."""
        burns, rows = self.flight.burns, []
        own: dict[int, list[tuple[float, int]]] = {}
        for index, (owner, anomaly) in enumerate(zip(burns.owners.tolist(), burns.anomalies.tolist())):
            own.setdefault(owner, []).append((anomaly, index))
        for path, (members, (begin, end)) in enumerate(zip(self.members.tolist(), self.spans.tolist())):
            events = sorted(event for member in set(members) for event in own.get(member, ()) if not across_burns)
            if self.after_failure:
                rows += [(path, anomaly, anomaly + end, index, index) for anomaly, index in events]
            elif begin <= end + SAME_MOMENT_RAD:
                inside = [each for each in events if begin - SAME_MOMENT_RAD <= each[0] <= end + SAME_MOMENT_RAD]
                edges = [(begin, _BEGIN), *inside, (max(end, begin), _END)]
                coasts = [(path, a[0], b[0], a[1], b[1]) for a, b in zip(edges, edges[1:])]
                long = [coast for coast in coasts[:-1] if coast[2] - coast[1] > _SHORTEST_COAST_RAD]
                final = coasts[-1][2] - coasts[-1][1] > _SHORTEST_COAST_RAD or self.margins.reads_velocity
                rows += long + coasts[-1:] * (final or not long)
        return np.array(rows, dtype=float).reshape(-1, 5)


class Scan:
    """Samples of every coast, and each local minimum narrowed down. `rough` is enough to choose the next step."""

    def __init__(self, family: Family, rough: bool) -> None:
        self.family, self._rough = family, rough
        self._is_continuous = not (family.margins.reads_velocity or family.after_failure)
        # Many pairs, or pairs with many burns, are sampled across those, so that a deputy's states serve all its pairs.
        many = family.flight.burns.most > _MANY_BURNS or len(family.spans) > _MANY_PAIRS
        shared = rough and self._is_continuous and family.margins.members > 1 and many
        self._coasts = family.coasts(across_burns=shared)
        shape = len(family.spans), family.margins.count
        self.least, self.ranges = np.full(shape, NO_MOMENTS), np.zeros(shape)
        clock, per_orbit = Clock(family.flight.task.reference), _ROUGH_PER_ORBIT if rough else PER_ORBIT
        begins, ends = self._coasts[:, 1], self._coasts[:, 2]
        self._anomalies, self._coast = clock.spread(
            begins, np.maximum(ends, begins), per_orbit, per_orbit if shared else 2 if rough else 4
        )
        self._paths = self._coasts[self._coast, 0].astype(int)
        self.sampled = self._at(self._coast, self._anomalies)
        np.minimum.at(self.least, self._paths, self.sampled)
        np.maximum.at(self.ranges, self._paths, np.abs(self.sampled) * (np.abs(self.sampled) < NO_MOMENTS))
        self.tolerances = np.where(
            np.isnan(family.tolerances[:, None]), np.maximum(TOLERANCE * self.ranges, 1e-12), family.tolerances[:, None]
        )
        self._narrow()

    def _cuts(self, coast: Array, anomalies: Array) -> Array:
        begins, ends = self._coasts[coast, 1], self._coasts[coast, 2]
        if self.family.after_failure:
            return begins - 2 * SAME_MOMENT_RAD
        return np.maximum(np.minimum(anomalies, ends - 2 * SAME_MOMENT_RAD), begins + SAME_MOMENT_RAD)

    def _at(self, coast: Array, anomalies: Array) -> Array:
        if not len(coast):
            return np.zeros((0, self.family.margins.count))
        paths = self._coasts[coast, 0].astype(int)
        return self.family.values(self.family.inputs(paths, self._cuts(coast, anomalies), anomalies))

    @cached
    def _edges(self) -> tuple[Array, Array]:
        edge = np.ones(len(self._coast) + 1, dtype=bool)
        edge[1:-1] = self._coast[1:] != self._coast[:-1]
        return edge[:-1], edge[1:]

    def _narrow(self) -> None:
        """Zoom in on a minimum while its second difference, which bounds any dip between samples, still matters."""
        values, (first, last) = self.sampled, self._edges
        index = np.arange(len(values))
        before, after = index - ~first, index + ~last
        lowest = ((values < values[before]) | first[:, None]) & (values <= values[after])
        passed = np.zeros(values.shape, dtype=bool)  # At a burn, past which the path goes on down
        if self._is_continuous:
            joints = np.flatnonzero(last[:-1] & (self._paths[1:] == self._paths[:-1]))
            passed[joints], passed[joints + 1] = ~lowest[joints + 1], ~lowest[joints]
        found, components = np.nonzero(lowest)
        middle, paths = found + first[found] - last[found], self._paths[found]
        low, high = self._anomalies[before[found]], self._anomalies[after[found]]
        least, where = values[found, components], self._anomalies[found]
        bends = np.abs(values[middle - 1, components] - 2 * values[middle, components] + values[middle + 1, components])
        tolerances, ranges = self.tolerances[paths, components], self.ranges[paths, components]
        precision = (
            np.minimum(1000 * tolerances, 1e-3 * ranges) if self._rough else np.minimum(tolerances, 1e-6 * ranges)
        )
        stated = ~np.isnan(self.family.tolerances[paths])
        precision = np.where(stated & self._rough, np.minimum(precision, 30 * tolerances), precision)
        level = np.maximum(self.least[paths, components], 0)
        # A step needs to know an imposed margin closely only where it is nearly used up.
        level = np.where(self.family.imposed[paths] & self._rough, np.minimum(level, 0.02 * ranges), level)
        for _ in range(_MOST_ZOOMS):
            doubtful = np.flatnonzero((bends > 2 * precision) & (least - bends < level))
            if not len(doubtful):
                break
            trials = low[doubtful, None] + (high - low)[doubtful, None] * _ZOOM
            trials[:, -1], rows = high[doubtful], np.arange(len(doubtful))
            tried = self._at(self._coast[found[doubtful]].repeat(len(_ZOOM)), trials.ravel())
            tried = tried.reshape(*trials.shape, -1)[rows, :, components[doubtful]]
            best = tried.argmin(axis=1)
            centre = np.minimum(np.maximum(best, 1), len(_ZOOM) - 2)
            left, here, right = tried[rows, centre - 1], tried[rows, centre], tried[rows, centre + 1]
            bend, step = left - 2 * here + right, trials[:, 1] - trials[:, 0]
            vertex = (left - right) / (2 * np.maximum(bend, 1e-300))
            inside = np.abs(vertex) < 1
            where[doubtful] = np.where(inside, trials[rows, centre] + vertex * step, trials[rows, best])
            least[doubtful] = np.where(
                inside, here - (left - right) * np.where(inside, vertex, 0) / 4, tried[rows, best]
            )
            low[doubtful] = trials[rows, np.maximum(best - 1, 0)]
            high[doubtful] = trials[rows, np.minimum(best + 1, len(_ZOOM) - 1)]
            bends[doubtful] = np.abs(bend) / np.where(inside, 4, 1)
        np.minimum.at(self.least, (paths, components), least)
        true = ~passed[found, components] | (where != self._anomalies[found])  # It may dip before the next sample.
        self._minima, self.minimum_values = (found[true], components[true], where[true]), least[true]

    def _nodes(self, samples: Array, components: Array, anomalies: Array) -> Nodes:
        coast = self._coast[samples]
        _, begins, ends, early, late = self._coasts[coast].T
        slides = (anomalies <= begins) | (anomalies >= ends)
        ties = np.where(anomalies <= begins, early, np.where(slides | self.family.after_failure, late, -1))
        return Nodes(
            self._paths[samples], components, anomalies, self._cuts(coast, anomalies), ties.astype(int), slides
        )

    @cached
    def minima(self) -> Nodes:
        """Where the `minimum_values` are."""
        return self._nodes(*self._minima)

    def everywhere(self) -> Nodes:
        """Every margin at every sample, and at its minima between them."""
        (found, components, where), (samples, sampled) = self._minima, np.nonzero(self.sampled < NO_MOMENTS)
        between = (where != self._anomalies[found]) & (
            self.minimum_values < 0.02 * self.ranges[self._paths[found], components]
        )
        anomalies = np.append(self._anomalies[samples], where[between])
        return self._nodes(np.append(samples, found[between]), np.append(sampled, components[between]), anomalies)

    def low_points(self, levels: Array) -> Nodes:
        """The minima that a step might bring down to their `levels`, and some samples that are at or under them."""
        (found, components, where), (first, last) = self._minima, self._edges
        reach = 0.3 * min(1, _MANY_PAIRS / max(len(self.family.spans), 1))  # Among many paths, each has less room.
        near = self.minimum_values < (levels + reach * self.ranges)[self._paths[found], components]
        low = self.sampled < (levels + 0.02 * self.ranges)[self._paths]
        low &= (first | last | (np.arange(len(low)) % (2 if self._rough else 5) == 0))[:, None]
        low[found[near], components[near]] &= where[near] != self._anomalies[found[near]]
        samples, sampled = np.nonzero(low)
        values = np.append(self.minimum_values[near], self.sampled[low])
        anomalies = np.append(where[near], self._anomalies[samples])
        samples, components = np.append(found[near], samples), np.append(components[near], sampled)
        if self._is_continuous:  # One node serves both sides of a burn.
            order = np.argsort(values, kind="stable")
            keys = ordered(self._paths[samples] * low.shape[1] + components, anomalies)
            single = order[np.unique(keys[order], return_index=True)[1]]
            samples, components, anomalies = samples[single], components[single], anomalies[single]
        return self._nodes(samples, components, anomalies)
