"""Stretches of the window, as ordered intervals of the chief's true anomaly."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from models.formula import Array
from ocp.statement.reference import Reference

Interval = tuple[float, float]

_PER_ORBIT = 256  # Samples. A stretch that is shorter than their spacing, 22 s in low orbit, can be missed.
_FEWEST_SAMPLES = 1024
_SECTIONS = 16  # Into which the bracket of an edge is cut, again and again


def merged(intervals: Iterable[Interval]) -> list[Interval]:
    """In order, with any that overlap as one."""
    result: list[Interval] = []
    for begin, end in sorted(intervals):
        if result and begin < result[-1][1]:
            result[-1] = result[-1][0], max(result[-1][1], end)
        else:
            result.append((begin, end))
    return result


def between(intervals: Iterable[Interval]) -> list[Interval]:
    """The moments that lie strictly inside none of some intervals."""
    edges = [-math.inf, *(edge for interval in merged(intervals) for edge in interval), math.inf]
    return list(zip(edges[::2], edges[1::2]))


def common(one: Iterable[Interval], other: Iterable[Interval]) -> list[Interval]:
    """The moments that lie in both of two ordered lists of intervals. Single moments count."""
    result = []
    first = list(one)
    second = list(other)
    place = 0
    for low, high in first:
        while place < len(second) and second[place][1] < low:
            place += 1
        for index in range(place, len(second)):
            begin, end = second[index]
            if begin > high:
                break
            result.append((max(low, begin), min(high, end)))
    return result


def on_every_orbit(arcs: Iterable[Interval], reference: Reference) -> list[Interval]:
    """Arcs of true anomaly, repeated until they cover the window."""
    turns = range(math.floor(reference.first / math.tau) - 2, math.floor(reference.last / math.tau) + 2)
    repeated = []
    for begin, end in arcs:
        first = begin % math.tau
        length = min(end - begin, math.tau)
        repeated += [(first + math.tau * turn, first + length + math.tau * turn) for turn in turns]
    return repeated


def where(holds: Callable[[Array], Array], reference: Reference, narrowings: int) -> list[Interval]:
    """The stretches of the window in which a test of anomalies holds, with ends at which it does.

    Each narrowing places those ends sixteen times as closely.
    """
    count = max(math.ceil(_PER_ORBIT * (reference.last - reference.first) / math.tau), _FEWEST_SAMPLES)
    samples = np.linspace(reference.first, reference.last, count + 1)
    verdicts = holds(samples)

    changes = np.flatnonzero(verdicts[1:] != verdicts[:-1])
    inside = samples[changes + ~verdicts[changes]]
    outside = samples[changes + verdicts[changes]]
    rows = np.arange(len(changes))
    for _ in range(narrowings if len(changes) else 0):
        trials = np.linspace(inside, outside, _SECTIONS + 1, axis=1)
        fails = np.ones(trials.shape, dtype=bool)
        fails[:, 0] = False
        fails[:, 1:-1] = ~holds(trials[:, 1:-1].ravel()).reshape(len(rows), -1)
        first_failure = fails.argmax(axis=1)
        inside = trials[rows, first_failure - 1]
        outside = trials[rows, first_failure]

    edges = inside.tolist()
    if verdicts[0]:
        edges.insert(0, reference.first)
    if verdicts[-1]:
        edges.append(reference.last)
    return list(zip(edges[::2], edges[1::2]))
