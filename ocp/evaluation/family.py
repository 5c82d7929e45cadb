"""Paths on a flight: the families that share their margins, their coasts, and nodes on them.

A *path* is a set of margins g(states, anomaly) over a span of anomalies. Burns divide the span into *coasts*, on each
of which the margins are smooth. A *node* is one margin of one path at one moment. Its *cut* is the anomaly up to which
burns have happened, which tells the two sides of a burn apart.
"""

from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from models.formula import Array
from ocp.evaluation.graphs import Margins
from ocp.flights.burns import SAME_MOMENT_RAD, ordered
from ocp.flights.model import Flight

NO_MOMENTS = 1e30  # The least margin of a path that has none
BEFORE_BURN_RAD = 2 * SAME_MOMENT_RAD  # A cut this far ahead of a burn leaves it out, whatever the rounding.
_SHORTEST_COAST_RAD = 1e-7  # Burns that are closer leave no coast worth sampling between them.
_MANY_MOMENTS = 100  # With more, it pays to look for states that several paths share.

# What a node can tie to in place of a burn's index
NO_TIE = -1
_SPAN_BEGIN = -2
_SPAN_END = -3


class Columns:
    """Arrays of one length, as the fields of a dataclass."""

    def __len__(self) -> int:
        first_array = next(iter(vars(self).values()))
        return len(first_array)

    def take(self, which: Any) -> Self:
        """The entries that an index, a mask or a slice picks."""
        return type(self)(*(array[which] for array in vars(self).values()))

    def __add__(self, other: Self) -> Self:
        """These entries, and then the other's."""
        pairs = zip(vars(self).values(), vars(other).values())
        return type(self)(*(np.concatenate(pair) for pair in pairs))


@dataclass(frozen=True, eq=False)
class Nodes(Columns):
    """Moments on paths, each for the margin that `components` names. Burns up to `cuts` have happened.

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
        return np.where(self.ties <= _SPAN_BEGIN, _SPAN_BEGIN - self.ties, -1)

    def distinct(self, apart: float) -> Array:
        """The indices of the nodes that do not repeat an earlier one to within the anomaly `apart`."""
        is_after_burn = self.cuts > self.anomalies
        sides = np.where(self.ties >= 0, 2 * self.ties + is_after_burn, NO_TIE)  # A number for each side of each burn
        keys = np.column_stack((self.paths, self.components, sides, np.rint(self.anomalies / apart)))
        _, firsts = np.unique(keys, axis=0, return_index=True)
        return firsts

    def moved(self, shifts: Array | None) -> "Nodes":
        """The nodes after each burn's anomaly has changed by its shift.

        With None the burns are not the same ones, so the nodes stay where they are and lose their ties.
        """
        if shifts is None or not len(shifts):
            ties = np.full(len(self), NO_TIE)
            slides = np.zeros(len(self), dtype=bool)
            return Nodes(self.paths, self.components, self.anomalies, self.cuts, ties, slides)
        shift = np.where(self.ties >= 0, shifts[np.maximum(self.ties, 0)], 0)
        anomalies = self.anomalies + shift * self.slides
        return Nodes(self.paths, self.components, anomalies, self.cuts + shift, self.ties, self.slides)


@dataclass(frozen=True, eq=False)
class Coasts(Columns):
    """Stretches of paths, each with its first and last anomaly and what those two tie to."""

    paths: Array
    begins: Array
    ends: Array
    begin_ties: Array
    end_ties: Array


class _Edge(NamedTuple):
    """Where a coast begins or ends. `tie` is the index of the burn there, or stands for an edge of the span."""

    anomaly: float
    tie: int


@dataclass(frozen=True, eq=False)
class Family:
    """Paths that share their margins, on one flight. Each array has a row for each path.

    With `after_failure`, a path is followed from each burn as if that burn had failed, for the angle at which its span
    ends. A tolerance of NaN means that none was stated.
    """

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
        return replace(
            self,
            flight=flight,
            members=self.members[[path]],
            spans=np.array([span]),
            closures=self.closures[[path]],
            tolerances=self.tolerances[[path]],
            imposed=self.imposed[[path]],
        )

    def inputs(self, paths: Array, cuts: Array, anomalies: Array) -> Array:
        """A row of the margins' inputs for each moment, which is given by its path, its cut and its anomaly."""
        margins = self.margins
        inputs = np.zeros((len(paths), margins.width))
        inputs[:, margins.states] = self._states(paths, cuts, anomalies).reshape(-1, 6 * margins.members)
        inputs[:, margins.anomaly] = anomalies
        inputs[:, margins.closure] = self.closures[paths]
        if margins.reads_time:
            inputs[:, margins.time] = self.flight.task.reference.time(anomalies)
        if margins.reads_chief:
            inputs[:, margins.chief] = self.flight.read("chief", self.members[paths, 0], cuts, anomalies)
        return inputs

    def _states(self, paths: Array, cuts: Array, anomalies: Array) -> Array:
        """A row for the state of each member of each moment's path."""
        members = self.members[paths].ravel()
        cuts = cuts.repeat(self.margins.members)
        anomalies = anomalies.repeat(self.margins.members)
        if len(self.spans) <= 1 or len(paths) <= _MANY_MOMENTS:
            return self.flight.read("state", members, cuts, anomalies)
        keys = ordered(self.flight.burns.coasts(members, cuts), anomalies)
        _, distinct, copies = np.unique(keys, return_index=True, return_inverse=True)
        return self.flight.read("state", members[distinct], cuts[distinct], anomalies[distinct])[copies]

    def values(self, inputs: Array) -> Array:
        """The margins for rows of inputs. One that is not a number counts as broken."""
        return np.fmin(np.fmax(self.margins.values(inputs), -NO_MOMENTS), NO_MOMENTS)

    def coasts(self, across_burns: bool = False) -> Coasts:
        """The coasts of every path, in order. With `across_burns`, a path's whole span counts as one."""
        burns_of = {} if across_burns else self._burns_by_member()
        of_the_chief = [_Edge(anomaly, NO_TIE) for anomaly in self.flight.task.reference.chief_burn_edges.tolist()]
        rows = []
        for path, (members, (begin, end)) in enumerate(zip(self.members.tolist(), self.spans.tolist())):
            burns = sorted(burn for member in set(members) for burn in burns_of.get(member, ()))
            if self.after_failure:
                coasts = [(burn, _Edge(burn.anomaly + end, burn.tie)) for burn in burns]
            else:
                coasts = self._divided(begin, end, sorted(burns + of_the_chief))
            rows += [(path, first.anomaly, last.anomaly, first.tie, last.tie) for first, last in coasts]
        table = np.array(rows, dtype=float).reshape(-1, len(fields(Coasts)))
        paths, begins, ends, begin_ties, end_ties = table.T
        return Coasts(paths.astype(int), begins, ends, begin_ties.astype(int), end_ties.astype(int))

    def _burns_by_member(self) -> dict[int, list[_Edge]]:
        burns = self.flight.burns
        burns_of: dict[int, list[_Edge]] = {}
        for index, (owner, anomaly) in enumerate(zip(burns.owners.tolist(), burns.anomalies.tolist())):
            burns_of.setdefault(owner, []).append(_Edge(anomaly, index))
        return burns_of

    def _divided(self, begin: float, end: float, burns: list[_Edge]) -> list[tuple[_Edge, _Edge]]:
        """The coasts into which some sorted burns divide a span."""
        has_moments = begin <= end + SAME_MOMENT_RAD
        if not has_moments:
            return []
        inside = [burn for burn in burns if begin - SAME_MOMENT_RAD <= burn.anomaly <= end + SAME_MOMENT_RAD]
        edges = [_Edge(begin, _SPAN_BEGIN), *inside, _Edge(max(end, begin), _SPAN_END)]
        *earlier, final = pairwise(edges)
        coasts = [coast for coast in earlier if _is_long(*coast)]
        # A burn at the very end changes the velocity there, and a span of one moment still needs its coast.
        if _is_long(*final) or self.margins.reads_velocity or not coasts:
            coasts.append(final)
        return coasts


def _is_long(first: _Edge, last: _Edge) -> bool:
    return last.anomaly - first.anomaly > _SHORTEST_COAST_RAD
