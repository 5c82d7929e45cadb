"""What a function of the burns alone amounts to, found by trying it.

A grid of possible burns has no list of burns to give such a function. But most say one thing of every burn: a size
limit, a least gap, a time to avoid. Those become `Rules`, whoever wrote them. The function itself is still imposed.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from models.formula import Array
from ocp import limits
from ocp.errors import InputError
from ocp.evaluation.trace import TooFewBurns, Trace, traced
from ocp.flights.burns import lengths
from ocp.flights.grid import even_anomalies
from ocp.statement.burn_constraints import Rules
from ocp.statement.protocols import Part
from ocp.statement.task import Task
from ocp.vocabulary.symbols import BURN_WIDTH

Fuel = Literal["norms", "components", "squares"]
_BURNS = 3
_MOST_TRIED = 8
_DIRECTIONS = np.array([[1, 0, 0], [0, -1, 0], [0, 0, 1], [-2 / 7, 3 / 7, -6 / 7]])
_IMPULSES = (
    np.array([[[0.3, -1.1, 0.7], [-2.0, 0.4, 0.1], [0.05, 0.9, -1.6]]]) * np.array([1e-3, 1, -30])[:, None, None]
)


def fewest_burns(task: Task, member: int, part: Part) -> int:
    """The fewest burns that a part can be traced with."""
    most = task.count or limits.BURNS
    for count in itertools.count():
        try:
            traced(task, member, part, [count] * len(task.members))
        except TooFewBurns as error:
            if count == most:
                raise InputError(
                    "burns.count", f"a function reads a burn or an entry that is not there ({error})"
                ) from error
        except Exception:
            # Taking the mean of no burns, or unpacking two, is no mistake unless it fails for all counts.
            if count >= min(most, _MOST_TRIED):
                raise
        else:
            break
    return count


def any_trace(task: Task, member: int, part: Part) -> Trace:
    """A part's trace for three burns, or as near to that as it and the task allow."""
    try:
        return traced(task, member, part, [min(task.count or _BURNS, _BURNS)] * len(task.members))
    except Exception:
        return traced(task, member, part, [fewest_burns(task, member, part)] * len(task.members))


def reads_others(task: Task, member: int, part: Part) -> bool:
    """Whether a part joins its deputy to the others."""
    return len(task.members) > 1 and any_trace(task, member, part).reads_others


def is_coupled(task: Task) -> bool:
    """Whether the deputies must be solved together."""
    return any(reads_others(task, *each) for each in task.parts())


class _Probe:
    """A part that reads only its own deputy's burns, to be tried on any three, or on as many as are allowed."""

    def __init__(self, task: Task, part: Part, trace: Trace) -> None:
        self.reference, self.trace, self.count = task.reference, trace, trace.counts[0]
        setting = (*task.reference.constants, task.reference.first, task.reference.last, task.reference.end_time)
        self._fixed = np.array([*part.numbers, *setting])

    @classmethod
    def of(cls, task: Task, member: int, part: Part) -> "_Probe | None":
        trace = any_trace(task, member, part)
        alone = (
            list(trace.burns) == [0]
            and 0 < trace.counts[0] <= _BURNS
            and not (any(trace.stages) or trace.variables or trace.paths)
        )
        return cls(task, part, trace) if alone else None

    def rows(self, anomalies: Array, impulses: Array, weights: Array | float = 1.0) -> Array:
        """The part's rows for (trials, 3) anomalies and (trials, 3, 3) impulses, which broadcast."""
        trace, count = self.trace, max(len(anomalies), len(impulses))
        table = np.empty((count, _BURNS, BURN_WIDTH))
        table[..., 0], table[..., 1], table[..., 6] = anomalies, self.reference.time(anomalies), weights
        table[..., 2:5], table[..., 5] = impulses, lengths(impulses)
        inputs = np.zeros((count, trace.width))
        inputs[:, : len(self._fixed)], inputs[:, trace.burns[0]] = (
            self._fixed,
            table[:, : self.count].reshape(count, -1),
        )
        for _, argument, places in trace.absolutes:
            inputs[:, places] = np.abs(trace.graph.values(inputs)[:, argument])
        return trace.graph.values(inputs)[:, trace.reported]

    def margins(self, anomalies: Array, impulses: Array, rows: Array) -> Array:
        """The least of some rows, with an equality as minus its error."""
        values = self.rows(anomalies, impulses)
        return np.where(self.trace.equal, -np.abs(values), values)[:, rows].min(axis=1)

    @property
    def anomalies(self) -> Array:
        """Three trials of three ordered anomalies."""
        shares = np.array([[0.02, 0.31, 0.57], [0.18, 0.66, 0.97], [0.4, 0.45, 0.83]])
        return self.reference.first + shares * (self.reference.last - self.reference.first)

    def dependence(self) -> tuple[Array, Array]:
        """For each row and burn, whether the row reads its moment, and whether its impulse."""
        trace = self.trace
        uses: Any = trace.uses(trace.burns[0])
        for _, argument, places in trace.absolutes:
            uses = uses | (trace.uses(places) @ uses[argument])
        uses = uses[trace.reported].reshape(-1, self.count, BURN_WIDTH)
        return uses[..., :2].any(axis=2), uses[..., 2:6].any(axis=2)

    def is_symmetric(self, rows: Array) -> bool:
        """Whether some rows say the same of every burn."""
        if not rows.any():
            return False
        turn = [*range(1, self.count), 0, *range(self.count, _BURNS)]
        plain, turned = (
            np.sort(self.rows(self.anomalies[:, k], _IMPULSES[:, k])[:, rows]) for k in (slice(None), turn)
        )
        return bool((np.abs(plain - turned) <= 1e-9 * np.abs(plain)).all())


def fuel_of(task: Task, member: int) -> Fuel | None:
    """Which weighted sum over the burns a member's cost is, if any."""
    cost = task.members[member].cost
    if cost is None or (probe := _Probe.of(task, member, cost)) is None:
        return None
    weights = np.array([1.0, 2.5, 0.3]) if task.weights else np.ones(_BURNS)
    values, sizes = probe.rows(probe.anomalies, _IMPULSES, weights)[:, 0], lengths(_IMPULSES)
    kinds: dict[Fuel, Array] = {"norms": sizes, "components": np.abs(_IMPULSES).sum(axis=2), "squares": sizes**2}
    return next(
        (
            kind
            for kind, each in kinds.items()
            if np.abs(values / (each * weights)[:, : probe.count].sum(axis=1) - 1).max() < 1e-12
        ),
        None,
    )


def _edge(margin: Callable[[Array], Array], good: Array, bad: Array) -> Array:
    """Where margins cross zero between points that are allowed and points that are not; on the allowed side."""
    for _ in range(3):
        trials = good[:, None] + (bad - good)[:, None] * np.linspace(0, 1, 33)
        values, rows = margin(trials), np.arange(len(good))
        broken = values < 0
        broken[:, 0], broken[:, -1] = False, True  # As they were found, whatever rounding makes of them now
        last = broken.argmax(axis=1)
        (good, bad), (above, below) = trials[rows, [last - 1, last]], values[rows, [last - 1, last]]
    return good + (bad - good) * np.clip(above / np.maximum(above - below, 1e-300), 0, 1)


def _limit(margin: Callable[[Array], Array], count: int, ladder: Array) -> float | None:
    """The value beyond which each of `count` margins is always broken, if it is the same for all."""
    allowed = margin(np.tile(ladder, (count, 1))) >= 0
    if allowed[:, -1].any() or not allowed.any(axis=1).all():
        return None
    last = len(ladder) - 1 - allowed[:, ::-1].argmax(axis=1)
    found = _edge(margin, ladder[last], ladder[last + 1])
    return float(found.mean()) if np.ptp(found) <= 1e-6 * abs(found.mean()) else None


def _on_impulses(rules: Rules, probe: _Probe, rows: Array, shares: Array) -> tuple[Rules, float]:
    """The axes that some rows allow, and their limit on a delta-v that is shared among the burns in several ways."""

    def margin(sizes: Array, directions: Array) -> Array:
        impulses = sizes[..., None, None] * directions[:, None]
        return probe.margins(probe.anomalies[:1], impulses.reshape(-1, _BURNS, 3), rows).reshape(sizes.shape)

    ladder, pure = np.geomspace(1e-9, 1e5, 29), np.repeat(np.vstack((np.eye(3), -np.eye(3)))[:, None], _BURNS, axis=1)
    possible = (margin(np.tile(ladder, (6, 1)), pure) >= 0).any(axis=1).reshape(2, 3).any(axis=0)
    mixed = _DIRECTIONS[-1] * ~possible + 1e3 * possible * np.array([[1], [-1]])
    if possible.any() and (margin(np.tile(ladder, (2, 1)), np.repeat(mixed[:, None], _BURNS, axis=1)) < 0).all():
        rules = replace(rules, axes=tuple(np.logical_and(possible, rules.axes).tolist()))
    directions = _DIRECTIONS * rules.axes
    directions = directions[lengths(directions) > 0]
    directions = (directions / lengths(directions)[:, None])[:, None] * shares[
        np.arange(len(directions)) % len(shares), :, None
    ]
    return rules, _limit(lambda sizes: margin(sizes, directions), len(directions), ladder) or math.inf


def _on_moments(rules: Rules, probe: _Probe, rows: Array) -> Rules:
    """The rules without the stretches of the window in which some rows forbid a burn."""
    reference = probe.reference

    def margin(anomalies: Array) -> Array:
        return probe.margins(anomalies.reshape(-1, 1), _IMPULSES[1:2], rows).reshape(anomalies.shape)

    samples = even_anomalies(reference, reference.first, reference.last, 128, 512)
    allowed = margin(samples) >= 0
    changes = np.flatnonzero(allowed[1:] != allowed[:-1])
    if not len(changes):  # Single firing points are not found by sampling.
        return rules
    edges = _edge(margin, samples[changes + ~allowed[changes]], samples[changes + allowed[changes]]).tolist()
    edges = [reference.first - 1] * (not allowed[0]) + edges + [reference.last + 1] * (not allowed[-1])
    for begin, end in zip(edges[::2], edges[1::2]):
        rules = rules.clear_of(begin, end)
    return rules


def _least_gap(probe: _Probe, rows: Array) -> float:
    """The least time that some rows ask between each burn and the next."""
    reference = probe.reference
    starts, others = np.array([0.0, 0.3, 0.1, 0.5])[:, None] * reference.end_time, 2 * reference.end_time

    def margin(shortfalls: Array) -> Array:
        gaps, long = -shortfalls, np.full(shortfalls.shape, others)
        first, second = np.where(np.arange(4)[:, None] < (2 if probe.count > 2 else 4), [gaps, long], [long, gaps])
        times = starts[..., None] + np.stack((0 * gaps, first, first + second), axis=-1)
        return probe.margins(reference.anomaly(times.reshape(-1, _BURNS)), _IMPULSES[1:2], rows).reshape(gaps.shape)

    return -(_limit(margin, 4, -np.geomspace(others, 1e-3, 25)) or 0.0)


def rules_of(task: Task, member: int) -> tuple[Rules, dict[str, str]]:
    """A member's rules with what its constraints add, and which constraint gave each of their fields."""
    rules, givers = task.members[member].rules, dict[str, str]()
    for part in task.members[member].requirements:
        if not part.imposed or (probe := _Probe.of(task, member, part)) is None:
            continue
        (moments, impulses), old = probe.dependence(), rules
        timed, sized = moments.sum(axis=1), impulses.sum(axis=1)
        if probe.is_symmetric(rows := (timed == 1) & (sized == 0)):
            rules = _on_moments(rules, probe, rows)
        if probe.is_symmetric(rows := (timed == 0) & (sized == 1)):
            rules, largest = _on_impulses(rules, probe, rows, np.ones((1, _BURNS)))
            rules = replace(rules, largest=min(rules.largest, largest))
        if probe.is_symmetric(rows := (timed == 0) & (sized == probe.count) & (sized > 1)):
            budget = _on_impulses(rules, probe, rows, np.array([[1, 0, 0], [0.4, 0.6, 0]]))[1]
            rules = replace(rules, budget=min(rules.budget, budget))
        if (rows := (timed == 2) & (sized == 0)).any():
            rules = replace(rules, gap=max(rules.gap, _least_gap(probe, rows)))
        givers |= {name: part.name for name, value in vars(rules).items() if value != vars(old)[name]}
    return rules, givers
