"""A plain controller, which keeps deputies abreast of where they start. Its burns are a start for the convex loop.

Without its paths, the optimum of a long window lets a deputy drift as far as halfway round the Earth, and back. No
tangent plane that is taken out there says anything about a box beside the chief.

With L a deputy's mean longitude less the chief's, a burn every few orbits cancels the change of dL/dt since the last.
By Kepler's third law, a change da of the semi-major axis changes that rate by -3 n da / 2 a.
"""

from dataclasses import replace

import numpy as np

from models.formula import Array
from models.vectors import Anchor, Equinoctial
from ocp.flights.burns import ALONG_TRACK, Burns, Free
from ocp.flights.grid import Boxes, even_anomalies
from ocp.flights.model import ModelFlight, chief_arc
from ocp.statement.task import Task

_BURNS_PER_ORBIT = 0.23  # In step with no whole number of orbits, so that the eccentricity does not build up
_PASSES = 3  # The rate is right to about J2, so each leaves a few thousandths of the drift.
_SEMI_MAJOR_AXIS = 0  # It comes first in either set of elements.


def station_keeping(task: Task, free: Free) -> Burns:
    """Burns along the track, at moments that the rules allow. A deputy that may not fire so gets none."""
    burns = _empty_burns(task, free)
    for _ in range(_PASSES):
        flight = ModelFlight(task, burns)
        impulses = burns.impulses.copy()
        for member in np.unique(burns.owners):
            own = burns.owners == member
            impulses[own, ALONG_TRACK] += _corrections(flight, member, burns.anomalies[own])
        burns = replace(burns, impulses=impulses)
    return burns


def _empty_burns(task: Task, free: Free) -> Burns:
    reference = task.reference
    burns = Burns.none(reference.last, free)
    boxes = Boxes.of(task, [()] * len(task.members), reference.last)
    even = even_anomalies(reference, reference.first, reference.last, _BURNS_PER_ORBIT)
    for member in np.unique(boxes.owners):
        if task.members[member].rules.axes[ALONG_TRACK]:
            box = boxes.nearest(np.full(len(even), member), even)
            allowed = np.unique(even.clip(boxes.low[box], boxes.high[box]))
            burns = burns.joined(member, allowed[allowed < reference.last])
    return burns


def _corrections(flight: ModelFlight, member: int, anomalies: Array) -> Array:
    """What to add to each of a member's burns, so that it neither gains nor loses on the chief until the next."""
    reference = flight.task.reference
    element_set = reference.element_set
    moments = np.append(anomalies, reference.last)
    members = np.full(len(moments), member)
    deputy = element_set.to_equinoctial(flight.read("elements", members, moments, moments), reference.body)
    chief = flight.read("anchor", members, moments, moments)
    leads_rad = Equinoctial.of(deputy.T).longitude - Anchor.of(chief.T).longitude
    rates = np.diff(leads_rad) / np.diff(reference.time(moments))

    places = flight.as_flown(anomalies)[:, None]
    influence = element_set.influence.rows(chief_arc(reference), places, reference.constants)
    rate_per_impulse = -1.5 * reference.mean_motion / reference.chief.a * influence[:, _SEMI_MAJOR_AXIS, ALONG_TRACK]
    return -np.diff(rates, prepend=0.0) / rate_per_impulse
