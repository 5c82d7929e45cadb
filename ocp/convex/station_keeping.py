"""A plain controller, which keeps deputies abreast of where they start. Its burns are a start for the convex loop.

Without its paths, the optimum of a long window lets a deputy drift as far as halfway round the Earth, and back. No
tangent plane that is taken out there says anything about a box beside the chief.

With L a deputy's mean longitude less the chief's, a burn every few orbits cancels the change of dL/dt since the last.
By Kepler's third law, a change da of the semi-major axis changes that rate by -3 n da / 2 a.
"""

import math
from dataclasses import replace

import numpy as np

from models.formula import Array
from models.vectors import Anchor
from ocp.flights.burns import ALONG_TRACK, SAME_MOMENT_RAD, Burns
from ocp.flights.grid import Boxes
from ocp.flights.model import SEMI_MAJOR_AXIS, ModelFlight, chief_arc
from ocp.statement.task import Task

_BURNS_PER_ORBIT = 0.23  # In step with no whole number of orbits, so that the eccentricity does not build up
_PASSES = 3  # The rate is right to about J2, so each leaves a few thousandths of the drift.


def station_keeping(task: Task, count: int | None = None) -> Burns:
    """Burns at moments that the rules allow: a copy of each of the chief's, and others at even times along the track.

    With a `count`, each deputy has that many at most. One that may not fire along its track gets none.
    """
    burns = _first_burns(task, count)
    for _ in range(_PASSES):
        flight = ModelFlight(task, burns)
        impulses = burns.impulses.copy()
        for member in np.unique(burns.owners):
            own = (burns.owners == member) & (burns.anomalies < burns.end - SAME_MOMENT_RAD)
            impulses[own, ALONG_TRACK] += _corrections(flight, member, burns.anomalies[own])
        burns = replace(burns, impulses=impulses)
    return burns


def _first_burns(task: Task, count: int | None) -> Burns:
    """The copies of the chief's burns, and empty ones."""
    reference = task.reference
    of_the_chief = [burn for burn in reference.around.chief_burns if burn.time_s < reference.end_time][:count]
    if count is None:
        count = len(of_the_chief) + 1 + math.ceil(_BURNS_PER_ORBIT * (reference.last - reference.first) / math.tau)
    even_times = np.linspace(0, reference.end_time, count - len(of_the_chief))
    wanted = reference.anomaly(np.append([burn.time_s for burn in of_the_chief], even_times))
    impulses = np.zeros((count, 3))
    impulses[: len(of_the_chief)] = np.reshape([burn.delta_v_m_s for burn in of_the_chief], (-1, 3))

    burns = Burns.none(reference.last)
    boxes = Boxes.of(task, [()] * len(task.members), reference.last)
    for member in np.unique(boxes.owners):
        axes = task.members[member].rules.axes
        if axes[ALONG_TRACK]:
            box = boxes.nearest(np.full(count, member), wanted)
            allowed, firsts = np.unique(wanted.clip(boxes.low[box], boxes.high[box]), return_index=True)
            burns = burns.joined(member, allowed, impulses[firsts] * axes)
    return burns


def _corrections(flight: ModelFlight, member: int, anomalies: Array) -> Array:
    """What to add to each of a member's burns, so that it neither gains nor loses on the chief until the next."""
    reference = flight.task.reference
    moments = np.append(anomalies, reference.last)
    members = np.full(len(moments), member)
    deputy = flight.read("elements", members, moments, moments)
    chief = flight.read("anchor", members, moments, moments)
    leads_rad = reference.mean_longitudes(deputy) - Anchor.of(chief.T).longitude
    rates = np.diff(leads_rad) / np.diff(reference.time(moments))

    places = flight.as_flown(anomalies)[:, None]
    influence = reference.element_set.influence.rows(chief_arc(reference), places, reference.constants)
    rate_per_impulse = -1.5 * reference.mean_motion / reference.chief.a * influence[:, SEMI_MAJOR_AXIS, ALONG_TRACK]
    return -np.diff(rates, prepend=0.0) / rate_per_impulse
