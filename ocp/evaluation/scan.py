"""Find every local minimum of a path's margins, however quick the pass.

Each coast is sampled evenly, and a sample that is lower than its neighbours brackets a minimum. For three even samples
g-, g0, g+, the *bend* |g- - 2 g0 + g+| bounds how far the margin can dip between them. While that dip could matter,
the bracket is sampled more finely, and a parabola through the lowest three samples gives the minimum.
"""

from dataclasses import dataclass

import numpy as np

from models.formula import Array, cached
from ocp.evaluation.family import BEFORE_BURN_RAD, NO_MOMENTS, NO_TIE, Columns, Family, Nodes
from ocp.flights.burns import SAME_MOMENT_RAD, ordered
from ocp.flights.grid import PER_ORBIT, Clock

# A margin's *range* is its largest magnitude along its path.
TOLERANCE = 1e-6  # Of the range, if the constraint states no tolerance
_LEAST_TOLERANCE = 1e-12  # In the margin's own unit, for one that is zero all along

_ROUGH_PER_ORBIT = 24  # Samples, which are enough to choose a step
_FEWEST_CELLS = 4  # On a coast, however short
_FEWEST_ROUGH_CELLS = 2  # A bend needs three samples.
_MANY_BURNS = 8  # Of one deputy. With more, sampling each pair's own coasts is slow.
_MANY_PATHS = 25  # In one family. Likewise.

_ZOOM = np.linspace(0, 1, 9)  # Shares of a bracket at which it is sampled. A zoom leaves a quarter of it.
_MOST_ZOOMS = 10  # These narrow a bracket a million times.
_PRECISION = 1e-6  # Of the range: a minimum is found at least this closely, however loose its tolerance.
_ROUGH_PRECISION = 1e-3  # Of the range: the same in a rough scan
_ROUGH_DEFAULT_TOLERANCES = 1000  # The error that a rough scan may leave, in tolerances, if none was stated
_ROUGH_STATED_TOLERANCES = 30  # The same if one was stated, which is usually far looser than the default
_PARABOLA_GAIN = 4  # A parabola's vertex counts as good to this many times less than the bend.
_TINY = 1e-300  # Keeps a divisor from being zero

_NEARLY_BINDING = 0.02  # Of the range: a margin under this is nearly used up.
_STEP_REACH = 0.3  # Of the range: how far one step might bring a minimum down
_MOST_LOW_SAMPLES = 1500  # Of a path, which are those of a hundred orbits. The minima hold a longer one.
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_LOW_STRIDE = 5  # One in so many nearly binding samples becomes a node, since neighbours say much the same.
_ROUGH_LOW_STRIDE = 2  # The same spacing, among the fewer samples of a rough scan


@dataclass(frozen=True, eq=False)
class _Minima(Columns):
    """Local minima: the sample next to each, which margin it is of, and where it lies and how low."""

    samples: Array
    components: Array
    anomalies: Array
    values: Array


@dataclass(frozen=True, eq=False)
class _Brackets:
    """For each minimum, the anomalies between which it lies, and the bend that bounds the error of its value."""

    lows: Array
    highs: Array
    bends: Array


def _at_most(most: int, count: int) -> Array:
    """A mask that picks about `most` of `count` things, or all, in step with no period."""
    return np.arange(count) * _GOLDEN_RATIO % 1 * count < most


class Scan:
    """The samples and the local minima of a family's paths. A `rough` scan is enough to choose the next step.

    `least`, `ranges` and `tolerances` have an entry for each path and margin. `sampled` has a row of margins for each
    sample, and `minimum_values` an entry for each of the `minima`.
    """

    def __init__(self, family: Family, rough: bool) -> None:
        self.family = family
        self._rough = rough
        self._is_continuous = not (family.margins.reads_velocity or family.after_failure)  # Across a burn

        across_burns = self._samples_across_burns()
        self._coasts = family.coasts(across_burns)
        self._anomalies, self._coast_of = self._spread_samples(across_burns)
        self._path_of = self._coasts.paths[self._coast_of]
        self.sampled = self._margins_at(self._coast_of, self._anomalies)

        shape = (len(family.spans), family.margins.count)
        self.least = np.full(shape, NO_MOMENTS)
        np.minimum.at(self.least, self._path_of, self.sampled)
        self.ranges = np.zeros(shape)
        magnitudes = np.abs(self.sampled)
        np.maximum.at(self.ranges, self._path_of, np.where(magnitudes < NO_MOMENTS, magnitudes, 0.0))

        stated = family.tolerances[:, None]
        default = np.maximum(TOLERANCE * self.ranges, _LEAST_TOLERANCE)
        self.tolerances = np.where(np.isnan(stated), default, stated)

        self._minima = self._find_minima()
        self.minimum_values = self._minima.values

    @cached
    def minima(self) -> Nodes:
        """Where the `minimum_values` are."""
        return self._nodes(self._minima.samples, self._minima.components, self._minima.anomalies)

    @property
    def greatest(self) -> Array:
        """For each path and margin, the highest sample."""
        greatest = np.full(self.least.shape, -NO_MOMENTS)
        np.maximum.at(greatest, self._path_of, self.sampled)
        return greatest

    def everywhere(self) -> Nodes:
        """Nodes for every margin at every sample, and at its nearly binding minima between them."""
        minima = self._minima
        ranges = self.ranges[self._path_of[minima.samples], minima.components]
        wanted = self._is_between_samples(minima) & (minima.values < _NEARLY_BINDING * ranges)
        samples, components = np.nonzero(self.sampled < NO_MOMENTS)
        return self._nodes(
            np.append(samples, minima.samples[wanted]),
            np.append(components, minima.components[wanted]),
            np.append(self._anomalies[samples], minima.anomalies[wanted]),
        )

    def low_points(self, levels: Array) -> Nodes:
        """Nodes at the minima that a step might bring down to their levels, and at some samples that are about there.

        `levels` holds what each margin of each path must stay above.
        """
        # Among many paths, each has less room.
        reach = _STEP_REACH * min(1, _MANY_PATHS / max(len(self.family.spans), 1))
        thresholds = (levels + reach * self.ranges)[self._path_of[self._minima.samples], self._minima.components]
        minima = self._minima.take(self._minima.values < thresholds)

        is_low = self._low_samples(levels)
        is_low[minima.samples, minima.components] &= self._is_between_samples(minima)  # No node is wanted twice.
        low_samples, low_components = np.nonzero(is_low)

        samples = np.append(minima.samples, low_samples)
        components = np.append(minima.components, low_components)
        anomalies = np.append(minima.anomalies, self._anomalies[low_samples])
        if not self._is_continuous:
            return self._nodes(samples, components, anomalies)

        # One node serves both sides of a burn: the lower.
        order = np.argsort(np.append(minima.values, self.sampled[is_low]), kind="stable")
        keys = ordered(self._path_of[samples] * self.family.margins.count + components, anomalies)
        _, firsts = np.unique(keys[order], return_index=True)
        kept = order[firsts]
        return self._nodes(samples[kept], components[kept], anomalies[kept])

    def _low_samples(self, levels: Array) -> Array:
        """For each sample and margin, whether it nearly binds and is among the few that are worth a node."""
        is_first, is_last = self._coast_edges
        stride = _ROUGH_LOW_STRIDE if self._rough else _LOW_STRIDE
        is_chosen = is_first | is_last | (np.arange(len(self.sampled)) % stride == 0)
        is_chosen[is_chosen] = _at_most(_MOST_LOW_SAMPLES * len(self.family.spans), int(is_chosen.sum()))
        nearly_binds = self.sampled < (levels + _NEARLY_BINDING * self.ranges)[self._path_of]
        return nearly_binds & is_chosen[:, None]

    def _is_between_samples(self, minima: _Minima) -> Array:
        return minima.anomalies != self._anomalies[minima.samples]

    def _nodes(self, samples: Array, components: Array, anomalies: Array) -> Nodes:
        """Nodes at some anomalies, each on the coast of a sample."""
        coasts = self._coast_of[samples]
        at_begin = anomalies <= self._coasts.begins[coasts]
        slides = at_begin | (anomalies >= self._coasts.ends[coasts])
        ties = self._coasts.end_ties[coasts]
        if not self.family.after_failure:
            ties = np.where(slides, ties, NO_TIE)
        ties = np.where(at_begin, self._coasts.begin_ties[coasts], ties)
        return Nodes(self._path_of[samples], components, anomalies, self._cuts(coasts, anomalies), ties, slides)

    # Sampling

    def _samples_across_burns(self) -> bool:
        """Whether to sample whole spans, not coasts, so that a deputy's states serve all the pairs that it is in."""
        family = self.family
        is_large = family.flight.burns.greatest_count > _MANY_BURNS or len(family.spans) > _MANY_PATHS
        return self._rough and self._is_continuous and family.margins.members > 1 and is_large

    def _spread_samples(self, across_burns: bool) -> tuple[Array, Array]:
        """The anomaly of each sample, and its coast."""
        per_orbit = _ROUGH_PER_ORBIT if self._rough else PER_ORBIT
        if across_burns:
            fewest_cells = per_orbit
        elif self._rough:
            fewest_cells = _FEWEST_ROUGH_CELLS
        else:
            fewest_cells = _FEWEST_CELLS
        begins = self._coasts.begins
        ends = np.maximum(self._coasts.ends, begins)
        return Clock(self.family.flight.task.reference).spread(begins, ends, per_orbit, fewest_cells)

    def _cuts(self, coasts: Array, anomalies: Array) -> Array:
        """The cuts of some moments: after the burn that begins the coast unless it failed, and before the next."""
        begins = self._coasts.begins[coasts]
        if self.family.after_failure:
            return begins - BEFORE_BURN_RAD
        latest = self._coasts.ends[coasts] - BEFORE_BURN_RAD
        return np.maximum(np.minimum(anomalies, latest), begins + SAME_MOMENT_RAD)

    def _margins_at(self, coasts: Array, anomalies: Array) -> Array:
        """A row of margins for each anomaly, on its coast."""
        if not len(coasts):
            return np.zeros((0, self.family.margins.count))
        inputs = self.family.inputs(self._coasts.paths[coasts], self._cuts(coasts, anomalies), anomalies)
        return self.family.values(inputs)

    @cached
    def _coast_edges(self) -> tuple[Array, Array]:
        """Which samples are the first of their coast, and which the last."""
        is_edge = np.ones(len(self._coast_of) + 1, dtype=bool)
        is_edge[1:-1] = self._coast_of[1:] != self._coast_of[:-1]
        return is_edge[:-1], is_edge[1:]

    # Minima

    def _find_minima(self) -> _Minima:
        """Narrow down every local minimum, and lower `least` to them."""
        is_lowest, minima, brackets = self._bracket_minima()
        paths = self._path_of[minima.samples]
        precisions, levels = self._precisions_and_levels(paths, minima.components)
        for _ in range(_MOST_ZOOMS):
            is_coarse = brackets.bends > 2 * precisions
            could_matter = minima.values - brackets.bends < levels
            doubtful = np.flatnonzero(is_coarse & could_matter)
            if not len(doubtful):
                break
            self._zoom(minima, brackets, doubtful)
        np.minimum.at(self.least, (paths, minima.components), minima.values)

        if not self._is_continuous:
            return minima
        # Even where the margin goes on down past a burn, it may dip between that burn and the sample beside it.
        falls_further = self._falls_past_burn(is_lowest)[minima.samples, minima.components]
        return minima.take(~falls_further | self._is_between_samples(minima))

    def _bracket_minima(self) -> tuple[Array, _Minima, _Brackets]:
        """The samples that are lower than their neighbours on the coast: as a mask, as minima, and their brackets."""
        values = self.sampled
        is_first, is_last = self._coast_edges
        indices = np.arange(len(values))
        previous = indices - ~is_first  # At an end of a coast, a sample is its own neighbour.
        following = indices + ~is_last
        is_lowest = ((values < values[previous]) | is_first[:, None]) & (values <= values[following])
        samples, components = np.nonzero(is_lowest)
        minima = _Minima(samples, components, self._anomalies[samples], values[samples, components])

        middle = samples + is_first[samples] - is_last[samples]  # At an end of a coast, one sample further in
        bends = np.abs(values[middle - 1, components] - 2 * values[middle, components] + values[middle + 1, components])
        brackets = _Brackets(self._anomalies[previous[samples]], self._anomalies[following[samples]], bends)
        return is_lowest, minima, brackets

    def _precisions_and_levels(self, paths: Array, components: Array) -> tuple[Array, Array]:
        """For some margins of some paths, how closely a minimum is wanted, and the level above which none matters."""
        tolerances = self.tolerances[paths, components]
        ranges = self.ranges[paths, components]
        levels = np.maximum(self.least[paths, components], 0)
        if not self._rough:
            return np.minimum(tolerances, _PRECISION * ranges), levels

        is_default = np.isnan(self.family.tolerances[paths])
        allowances = np.where(is_default, _ROUGH_DEFAULT_TOLERANCES, _ROUGH_STATED_TOLERANCES)
        precisions = np.minimum(allowances * tolerances, _ROUGH_PRECISION * ranges)
        # A step needs to know an imposed margin closely only where it is nearly used up.
        levels = np.where(self.family.imposed[paths], np.minimum(levels, _NEARLY_BINDING * ranges), levels)
        return precisions, levels

    def _zoom(self, minima: _Minima, brackets: _Brackets, which: Array) -> None:
        """Sample some of the brackets more finely, and update them and their minima in place."""
        rows = np.arange(len(which))
        lows = brackets.lows[which]
        highs = brackets.highs[which]
        anomalies = lows[:, None] + (highs - lows)[:, None] * _ZOOM
        anomalies[:, -1] = highs  # Exactly, since it may be the end of a coast
        coasts = self._coast_of[minima.samples[which]].repeat(len(_ZOOM))
        margins = self._margins_at(coasts, anomalies.ravel()).reshape(*anomalies.shape, -1)
        values = margins[rows, :, minima.components[which]]

        # The parabola through the lowest sample and its neighbours has its vertex `offset` steps from the centre.
        lowest = values.argmin(axis=1)
        centre = np.minimum(np.maximum(lowest, 1), len(_ZOOM) - 2)
        left = values[rows, centre - 1]
        middle = values[rows, centre]
        right = values[rows, centre + 1]
        bend = left - 2 * middle + right
        fall = (left - right) / 2  # For each step
        offset = fall / np.maximum(bend, _TINY)
        has_vertex = np.abs(offset) < 1
        step = anomalies[:, 1] - anomalies[:, 0]
        vertex_anomalies = anomalies[rows, centre] + offset * step
        vertex_values = middle - fall * np.where(has_vertex, offset, 0) / 2

        minima.anomalies[which] = np.where(has_vertex, vertex_anomalies, anomalies[rows, lowest])
        minima.values[which] = np.where(has_vertex, vertex_values, values[rows, lowest])
        brackets.lows[which] = anomalies[rows, np.maximum(lowest - 1, 0)]
        brackets.highs[which] = anomalies[rows, np.minimum(lowest + 1, len(_ZOOM) - 1)]
        brackets.bends[which] = np.abs(bend) / np.where(has_vertex, _PARABOLA_GAIN, 1)

    def _falls_past_burn(self, is_lowest: Array) -> Array:
        """For each sample and margin, whether the sample is at a burn on whose other side the margin goes on down."""
        _, is_last = self._coast_edges
        before_burns = np.flatnonzero(is_last[:-1] & (self._path_of[1:] == self._path_of[:-1]))
        after_burns = before_burns + 1
        falls = np.zeros(is_lowest.shape, dtype=bool)
        falls[before_burns] = ~is_lowest[after_burns]
        falls[after_burns] = ~is_lowest[before_burns]
        return falls
