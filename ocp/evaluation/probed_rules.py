"""The `Rules` that a constraint on the burns amounts to, found by searching for where its margins cross zero.

What a row reads says which rule it may be:

    one burn's moment        moments at which no burn may fire
    one burn's delta-v       allowed axes, and a largest burn
    every burn's delta-v     a budget
    two burns' moments       a least gap
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from models.formula import Array
from ocp.evaluation.probe import ORDINARY_IMPULSES_M_S, PROBE_BURNS, Probe
from ocp.flights.burns import lengths
from ocp.flights.grid import even_anomalies
from ocp.statement.burn_constraints import Rules

Margin = Callable[[Array], Array]  # From (cases, trials) values of one quantity to a margin for each

_SECTIONS = np.linspace(0, 1, 33)  # Shares of a bracket at which a margin is tried
_NARROWINGS = 3  # These leave 3e-5 of a bracket, across which a margin is as good as linear.
_AGREEMENT = 1e-6  # Of a limit. Cases that differ by more have no limit in common.
_TINY = 1e-300  # Keeps a divisor from being zero

_TRIAL_SIZES_M_S = np.geomspace(1e-9, 1e5, 29)  # Two to a decade, from nothing to more than any orbital speed
_BOTH_WAYS = np.array([[1], [-1]])
_ALONG_AXES = np.vstack((np.eye(3), -np.eye(3)))
_OBLIQUE = np.array([-2 / 7, 3 / 7, -6 / 7])  # A unit vector with a share of every axis
_DIRECTIONS = np.array([[1, 0, 0], [0, -1, 0], [0, 0, 1], _OBLIQUE])  # A limit on a size must be the same along all.
_ALLOWED_OVER_FORBIDDEN = 1e3  # An axis is forbidden only if a burn may not have even so slight a share of it.
_ALL_BURNS_ALIKE = np.ones((1, PROBE_BURNS))  # Each burn's share of a trial size
_SHARED_AMONG_BURNS = np.array([[1, 0, 0], [0.4, 0.6, 0]])  # A budget must be the same however it is shared.

_MOMENTS_PER_ORBIT = 128  # A forbidden stretch that is shorter than their spacing can be missed.
_FEWEST_MOMENTS = 512  # However short the window
_OUTSIDE_RAD = 1  # How far past the window a forbidden stretch is continued, so that it covers the edge

_GAP_STARTS = np.array([0.0, 0.3, 0.1, 0.5])  # For each case, the first burn's time as a share of the window
_TRIES_FIRST_GAP = np.array([True, True, False, False])  # For each case; the others try the second gap.
_SHORTEST_GAP_S = 1e-3  # A shorter least gap would change nothing on a grid.
_TRIAL_GAPS = 25  # About three to a decade


def with_rules_of(probe: Probe, rules: Rules) -> Rules:
    """Some rules, tightened by whatever the probed constraint amounts to."""
    moments, delta_vs = probe.burns_read()

    on_one_moment = (moments == 1) & (delta_vs == 0)
    if probe.is_symmetric(on_one_moment):
        rules = _with_forbidden_moments(rules, probe, on_one_moment)

    on_one_delta_v = (moments == 0) & (delta_vs == 1)
    if probe.is_symmetric(on_one_delta_v):
        rules = _with_allowed_axes(rules, probe, on_one_delta_v)
        largest = _size_limit(probe, on_one_delta_v, rules.axes, _ALL_BURNS_ALIKE)
        rules = replace(rules, largest=min(rules.largest, largest))

    on_every_delta_v = (moments == 0) & (delta_vs == probe.count) & (delta_vs > 1)
    if probe.is_symmetric(on_every_delta_v):
        axes = _with_allowed_axes(rules, probe, on_every_delta_v).axes
        budget = _size_limit(probe, on_every_delta_v, axes, _SHARED_AMONG_BURNS)
        rules = replace(rules, budget=min(rules.budget, budget))

    on_two_moments = (moments == 2) & (delta_vs == 0)
    if on_two_moments.any():
        rules = replace(rules, gap=max(rules.gap, _least_gap(probe, on_two_moments)))
    return rules


def _crossings(margin: Margin, allowed: Array, refused: Array) -> Array:
    """For each case, where the margin first crosses zero on the way from an allowed value to a refused one."""
    cases = np.arange(len(allowed))
    for _ in range(_NARROWINGS):
        trials = allowed[:, None] + (refused - allowed)[:, None] * _SECTIONS
        margins = margin(trials)
        is_refused = margins < 0
        # The ends stay as they were found, whatever rounding makes of them now.
        is_refused[:, 0] = False
        is_refused[:, -1] = True
        first_refused = is_refused.argmax(axis=1)
        allowed = trials[cases, first_refused - 1]
        refused = trials[cases, first_refused]
    above = margins[cases, first_refused - 1]
    below = margins[cases, first_refused]
    shares = np.clip(above / np.maximum(above - below, _TINY), 0, 1)
    return allowed + (refused - allowed) * shares


def _common_limit(margin: Margin, cases: int, trials: Array) -> float | None:
    """The value above which the margin is always broken, if that is the same in all cases. `trials` ascend."""
    is_allowed = margin(np.tile(trials, (cases, 1))) >= 0
    if is_allowed[:, -1].any() or not is_allowed.any(axis=1).all():
        return None
    last_allowed = len(trials) - 1 - is_allowed[:, ::-1].argmax(axis=1)
    limits = _crossings(margin, trials[last_allowed], trials[last_allowed + 1])
    limit = float(limits.mean())
    return limit if np.ptp(limits) <= _AGREEMENT * abs(limit) else None


def _margin_by_size(probe: Probe, rows: Array, impulses: Array) -> Margin:
    """The margin of some rows as a function of a size that multiplies (cases, burns, 3) impulses."""

    def margin(sizes: Array) -> Array:
        trials = (sizes[..., None, None] * impulses[:, None]).reshape(-1, PROBE_BURNS, 3)
        return probe.margins(probe.anomalies[:1], trials, rows).reshape(sizes.shape)

    return margin


def _margins_along(probe: Probe, rows: Array, directions: Array) -> Array:
    """For each direction and each trial size, the margin when every burn is that."""
    impulses = np.repeat(directions[:, None], PROBE_BURNS, axis=1)
    sizes = np.tile(_TRIAL_SIZES_M_S, (len(directions), 1))
    return _margin_by_size(probe, rows, impulses)(sizes)


def _with_allowed_axes(rules: Rules, probe: Probe, rows: Array) -> Rules:
    """The rules without the axes of which some rows allow no share at all."""
    is_allowed_one_way = (_margins_along(probe, rows, _ALONG_AXES) >= 0).any(axis=1)
    is_allowed = is_allowed_one_way.reshape(2, 3).any(axis=0)
    if not is_allowed.any():
        return rules
    slightly_off_axes = np.where(is_allowed, _ALLOWED_OVER_FORBIDDEN * _BOTH_WAYS, _OBLIQUE)
    if not (_margins_along(probe, rows, slightly_off_axes) < 0).all():
        return rules
    return replace(rules, axes=tuple(np.logical_and(is_allowed, rules.axes).tolist()))


def _size_limit(probe: Probe, rows: Array, axes: tuple[bool, bool, bool], shares: Array) -> float:
    """The limit in m/s that some rows put on a size, in any direction on `axes`; infinite if there is none.

    Each row of `shares` is a way to give each burn a share of that size. The directions take them in turn.
    """
    directions = _DIRECTIONS * axes
    directions = directions[lengths(directions) > 0]
    directions = directions / lengths(directions)[:, None]
    cases = len(directions)
    own_shares = shares[np.arange(cases) % len(shares)]
    impulses = directions[:, None] * own_shares[..., None]
    return _common_limit(_margin_by_size(probe, rows, impulses), cases, _TRIAL_SIZES_M_S) or math.inf


def _with_forbidden_moments(rules: Rules, probe: Probe, rows: Array) -> Rules:
    """The rules without the stretches of the window in which some rows forbid a burn."""
    reference = probe.reference

    def margin(anomalies: Array) -> Array:
        return probe.margins(anomalies.reshape(-1, 1), ORDINARY_IMPULSES_M_S, rows).reshape(anomalies.shape)

    samples = even_anomalies(reference, reference.first, reference.last, _MOMENTS_PER_ORBIT, _FEWEST_MOMENTS)
    is_allowed = margin(samples) >= 0
    changes = np.flatnonzero(is_allowed[1:] != is_allowed[:-1])
    if not len(changes):  # Single firing points are not found by sampling.
        return rules

    allowed = np.where(is_allowed[changes], samples[changes], samples[changes + 1])
    refused = np.where(is_allowed[changes], samples[changes + 1], samples[changes])
    edges = _crossings(margin, allowed, refused).tolist()
    if not is_allowed[0]:
        edges.insert(0, reference.first - _OUTSIDE_RAD)
    if not is_allowed[-1]:
        edges.append(reference.last + _OUTSIDE_RAD)
    return rules.clear_of(zip(edges[::2], edges[1::2]))


def _least_gap(probe: Probe, rows: Array) -> float:
    """The least time in s that some rows ask between each burn and the next; zero if there is none.

    One gap is tried while the other is long. The search is for an upper limit, so it runs over minus the gap.
    """
    reference = probe.reference
    starts = _GAP_STARTS[:, None] * reference.end_time
    long_gap = 2 * reference.end_time
    has_one_gap = probe.count <= 2
    tries_first_gap = _TRIES_FIRST_GAP[:, None] | has_one_gap

    def margin(negated_gaps: Array) -> Array:
        gaps = -negated_gaps
        first_gaps = np.where(tries_first_gap, gaps, long_gap)
        second_gaps = np.where(tries_first_gap, long_gap, gaps)
        delays = np.stack((np.zeros(gaps.shape), first_gaps, first_gaps + second_gaps), axis=-1)
        times = (starts[..., None] + delays).reshape(-1, PROBE_BURNS)
        return probe.margins(reference.anomaly(times), ORDINARY_IMPULSES_M_S, rows).reshape(gaps.shape)

    trials = -np.geomspace(long_gap, _SHORTEST_GAP_S, _TRIAL_GAPS)
    limit = _common_limit(margin, len(starts), trials)
    return 0.0 if limit is None else -limit
