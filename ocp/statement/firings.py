"""What constraints on burns mean for a thruster, whose impulses are flown as firings that last.

With exhaust speed c and force F, a delta-v from the mass m takes (m c / F) (1 - exp(-delta-v / c)). A firing is centred
on its burn, unless the window's start or the arrival is in the way.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from models.formula import Expression
from models.truth.push import Thruster
from ocp.statement.burn_constraints import MinGap, NoBurn
from ocp.statement.protocols import Part, part_of
from ocp.tuning import TUNING
from ocp.vocabulary.readings import shadow_margin_deg
from ocp.vocabulary.trajectory import Trajectory

_SHADOW_SAMPLES = 5  # Across a firing. It is a short arc, so a shadow cannot hide between them.
_NO_MARGIN = 1e30  # A plan does not report it.


class _Span(NamedTuple):
    begin_s: Expression
    end_s: Expression

    @property
    def half_s(self) -> Expression:
        return (self.end_s - self.begin_s) / 2


def _spans(trajectory: Trajectory, mass: Expression, force: Expression, exhaust: Expression) -> list[_Span]:
    """Those of a long train are as long as at the initial mass, so that each reads only its own burn."""
    if len(trajectory.burns) > TUNING.long_train:
        halves_s = [burn.size_m_s * mass / force / 2 for burn in trajectory.burns]
        return [_Span(burn.time_s - half_s, burn.time_s + half_s) for burn, half_s in zip(trajectory.burns, halves_s)]

    spans = []
    for burn in trajectory.burns:
        propellant = -mass * ca.expm1(-burn.size_m_s / exhaust)
        duration = propellant * exhaust / force
        begin = ca.fmax(ca.fmin(burn.time_s - duration / 2, trajectory.final_time_s - duration), 0)
        spans.append(_Span(begin, begin + duration))
        mass = mass - propellant
    return spans


def _rests(trajectory: Trajectory, numbers: Expression) -> Expression:
    mass, force, exhaust, gap_s = ca.vertsplit(numbers)
    spans = _spans(trajectory, mass, force, exhaust)
    if len(spans) > TUNING.long_train:  # The first and the last may be moved inwards, by up to half their length.
        first, *between, last = spans
        spans = [
            first._replace(end_s=first.end_s + first.half_s),
            *between,
            last._replace(begin_s=last.begin_s - last.half_s),
        ]
    return [later.begin_s - earlier.end_s - gap_s for earlier, later in zip(spans, spans[1:])]


def _sunlight(trajectory: Trajectory, numbers: Expression) -> Expression:
    """Only where it is broken. Otherwise the margin is that of the burns' own moments, as for impulses."""
    margins = [
        shadow_margin_deg(trajectory.state(time_s=begin + share * (end - begin)))
        for begin, end in _spans(trajectory, *ca.vertsplit(numbers))
        for share in np.linspace(0, 1, _SHADOW_SAMPLES).tolist()
    ]
    return [ca.if_else(margin < 0, margin, _NO_MARGIN) for margin in margins]


def over_whole_firings(thruster: Thruster, constraints: Iterable[Any]) -> list[Part]:
    """Further parts for the constraints that say more of a firing than of the moment at its middle."""
    of_thruster = thruster.mass, thruster.force, thruster.exhaust
    parts = []
    for constraint in constraints:
        if isinstance(constraint, MinGap):
            part = part_of(constraint, "constraint")
            parts.append(replace(part, express=_rests, numbers=(*of_thruster, constraint.gap_s), structure=_rests))
        elif isinstance(constraint, NoBurn) and constraint.shadow:
            parts.append(replace(part_of(constraint, "constraint"), express=_sunlight, numbers=of_thruster))
    return parts
