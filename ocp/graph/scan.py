"""Find every local minimum of a path constraint's margin, however quick the pass."""

import math
from dataclasses import dataclass, replace

import numpy as np

from models.formula import Array
from models.kepler import stretch
from ocp.graph.point import Nodes
from ocp.graph.tape import Path
from ocp.graph.worlds import World
from ocp.statement.task import Reference

_ZOOM_POINTS = 9


def even_anomalies(reference: Reference, begin: float, end: float, per_orbit: float, least: int = 1) -> Array:
    """Anomalies from `begin` to `end`, spaced halfway between even in true and in eccentric anomaly.

    That resolves perigee and apogee alike.
    """
    e = reference.elements[1]
    ratio = ((1 - e) / (1 + e)) ** 0.25
    low, high = stretch(np.array([begin, end]), ratio)
    cells = math.ceil((high - low) / math.tau * per_orbit * max(1, 0.5 / ratio) - 1e-9)
    anomalies = stretch(np.linspace(low, high, max(cells, least) + 1), 1 / ratio)
    anomalies[[0, -1]] = begin, end
    return np.clip(anomalies, begin, end)


@dataclass(frozen=True, eq=False)
class Scan:
    """Coarse samples of a path and its refined minima, each with its margins."""

    events: Array
    samples: Nodes
    sample_margins: Array
    minima: Nodes
    minimum_margins: Array
    basins: Array  # The sample that each minimum was found from

    @property
    def lowest(self) -> float:
        """The least margin anywhere; infinite if the path has no moments."""
        return float(self.minimum_margins.min(initial=np.inf))


def states_at(world: World, path: Path, nodes: Nodes, events: Array) -> Array:
    """Rows of the path's members' states, side by side."""
    anomalies = nodes.anomalies(events)
    return np.hstack(
        [world.relative(member, nodes.fired[:, slot], anomalies) for slot, member in enumerate(path.members)]
    )


def _samples(world: World, path: Path, span: Array, per_orbit: int) -> tuple[Array, Nodes, Array]:
    """The events, samples on every coast, and the coast that each sample is on."""
    reference = world.task.reference
    burns = [world.schedules[member].anomalies for member in path.members]
    events = np.concatenate([span[:1], *burns, span[1:]])
    coasts = []  # (event before, event after, first anomaly, last anomaly, burns fired)
    if path.after_failure:
        coasts = [(k + 1, k + 1, anomaly, anomaly + span[1], [k]) for k, anomaly in enumerate(burns[0])]
    elif span[0] <= span[1]:
        events = np.clip(events, *span)
        order = np.argsort(events, kind="stable")
        owners = np.concatenate([[-1], *(np.full(len(each), slot) for slot, each in enumerate(burns)), [-1]])
        fired = np.cumsum(owners[order, None] == np.arange(len(burns)), axis=0)
        coasts = [(a, b, events[a], events[b], count) for a, b, count in zip(order, order[1:], fired)]
        coasts = [coast for coast in coasts if coast[3] - coast[2] > 1e-7] or coasts[-1:]
    if not coasts:
        return (
            events,
            Nodes(np.zeros((0, 2)), np.zeros(0), np.zeros(0), np.zeros((0, len(burns))), np.zeros((0, 2))),
            np.zeros(0),
        )
    passed = [even_anomalies(reference, begin, end, per_orbit, 2) - begin for _, _, begin, end, _ in coasts]
    coast = np.repeat(np.arange(len(coasts)), [len(each) for each in passed])
    offset = np.concatenate(passed)
    fraction = offset / np.maximum([each[-1] for each in passed], 1e-300)[coast]
    nodes = Nodes(
        np.array([each[:2] for each in coasts])[coast],
        0 * fraction if path.after_failure else fraction,
        offset if path.after_failure else 0 * offset,
        np.array([each[4] for each in coasts])[coast],
        np.zeros((len(coast), 2)),
    )
    return events, nodes, coast


def scan(world: World, path: Path, numbers: Array, rough: bool = False) -> Scan:
    """Sample each coast, then narrow every local minimum fourfold, several times. `rough` is enough for a seed."""
    events, samples, coast = _samples(world, path, numbers[:2], 24 if rough else 64)

    def margins(nodes: Nodes) -> Array:
        if not len(nodes):
            return np.zeros(0)
        found = path.margins(states_at(world, path, nodes, events), nodes.anomalies(events), numbers[2:])
        return np.nan_to_num(found, nan=-np.inf, posinf=np.inf, neginf=-np.inf)

    values = margins(samples)
    if not len(values):
        return Scan(events, samples, values, samples, values, values)
    index = np.arange(len(values))
    before = np.where(np.roll(coast, 1) == coast, np.maximum(index - 1, 0), index)
    after = np.where(np.roll(coast, -1) == coast, np.minimum(index + 1, index[-1]), index)
    found = np.flatnonzero(((values < values[before]) | (before == index)) & (values <= values[after]))
    along = "offset" if path.after_failure else "fraction"
    low, high = getattr(samples, along)[before[found]], getattr(samples, along)[after[found]]
    minima, least, rows = samples.take(found), values[found], np.arange(len(found))
    for _ in range(2 if rough else 7):
        trial = np.linspace(low, high, _ZOOM_POINTS, axis=1)
        nodes = replace(samples.take(np.repeat(found, _ZOOM_POINTS)), **{along: trial.ravel()})
        tried = margins(nodes).reshape(trial.shape)
        best = tried.argmin(axis=1)
        minima, least = nodes.take(rows * _ZOOM_POINTS + best), tried[rows, best]
        low, high = trial[rows, np.maximum(best - 1, 0)], trial[rows, np.minimum(best + 1, _ZOOM_POINTS - 1)]
    time = world.task.reference.time
    now, times = time(minima.anomalies(events)), time(samples.anomalies(events))
    reach = np.maximum(np.c_[now - times[before[found]], times[after[found]] - now], 0)
    samples = replace(samples, reach=np.c_[times - times[before], times[after] - times])
    return Scan(events, samples, values, replace(minima, reach=reach), least, found)
