"""The relative orbit before, during and after a transfer."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from models.formula import Array
from ocp.files.writing import PathLike
from ocp.flights.burns import ARRIVAL, SAME_MOMENT_RAD
from ocp.flights.grid import even_anomalies, is_long
from ocp.flights.truth import TruthFlight
from ocp.plans.record import Record
from ocp.plots.style import (
    BLUE,
    GREEN,
    GREY,
    MANY_BURNS,
    PURPLE,
    RED,
    deputy_styles,
    drawing,
    legend_below,
    marker_size,
)
from ocp.plots.views import Views
from ocp.plots.zones import shapes_of
from ocp.text import counted

_PER_ORBIT = 240  # Samples
_MOST_SAMPLES = 60_000
_LINE_PT = 1.7
_HAIRLINE_PT = 0.3  # For hundreds of orbits, which would otherwise fill the panel


def _tracks(flight: TruthFlight, index: int) -> tuple[Array, list[Array]]:
    """The window's times; and RTN positions over an orbit without burns, the window, an orbit after, and at burns."""
    reference, burns = flight.task.reference, flight.burns.of_member(index).anomalies

    def states(anomalies: Array, cuts: Array | float) -> Array:
        return flight.read("state", np.full(len(anomalies), index), np.broadcast_to(cuts, len(anomalies)), anomalies)[
            :, :3
        ]

    before, after = (
        even_anomalies(reference, begin, begin + math.tau, _PER_ORBIT) for begin in (reference.first, reference.last)
    )
    orbits = (reference.last - reference.first) / math.tau
    per_orbit = min(_PER_ORBIT, _MOST_SAMPLES / max(orbits, 1))
    during = np.union1d(even_anomalies(reference, reference.first, reference.last, per_orbit, 60), burns)
    return reference.time(during), [
        states(before, -ARRIVAL),
        states(during, during),
        states(after, ARRIVAL),
        states(burns, burns + SAME_MOMENT_RAD),
    ]


def _positions(flight: TruthFlight, index: int, times_s: Sequence[float]) -> Array:
    anomalies = flight.task.reference.anomaly(np.array(times_s, dtype=float))
    return flight.read("state", np.full(len(anomalies), index), anomalies, anomalies)[:, :3]


def _while_within(positions: Array, reach: float) -> Array:
    return positions[np.logical_and.accumulate(np.abs(positions).max(axis=1) <= reach)]


def plot_transfer(plan: Record, flight: TruthFlight, path: PathLike | None) -> Figure:
    """See `Replay.plot`."""
    times, tracks = zip(*(_tracks(flight, index) for index in range(len(plan.deputies))))
    alone, flown = len(tracks) == 1, np.concatenate([each[1] for each in tracks])
    constraints = [*plan.problem.constraints, *(each for own in plan.problem.deputies for each in own.constraints)]
    shapes = list(shapes_of(constraints, np.concatenate(times), np.linalg.norm(flown, axis=1)))
    with drawing(path, 9.0, 7.4 + 0.04 * min(len(tracks), 24)) as figure:
        views = Views.in_quarters(figure, flown)
        for shape in shapes:
            views.shape(shape)
        for (before, during, after, burns), style in zip(tracks, deputy_styles([each.name for each in plan.deputies])):
            if shapes:  # A deputy that drifts away would shrink them to a dot.
                before, after = (_while_within(each, 1.5 * np.abs(flown).max()) for each in (before, after))
            views.draw(before, color=GREY, linestyle=":", linewidth=1.1, label="before: coast with no burn")
            views.draw(after, color=GREEN if alone else GREY, linestyle="--", linewidth=1.1, label="after: coast")
            views.draw(
                during,
                linewidth=_HAIRLINE_PT if is_long(flight.task.reference) else _LINE_PT,
                **({"color": BLUE, "label": "transfer"} if alone else style),
            )
            views.draw(during[:1], color="black", marker="o", markerfacecolor="white", linestyle="", label="start")
            views.draw(during[-1:], color="black", marker="s", markerfacecolor="white", linestyle="", label="arrival")
            views.draw(
                burns,
                color=RED if alone else "black",
                marker="^",
                markersize=marker_size(len(burns)),
                linestyle="",
                label="burn",
            )
        chief_burn_times = [burn.time_s for burn in plan.problem.chief_burns if burn.time_s <= plan.final_time_s]
        for index, deputy in enumerate(plan.deputies):
            for times_s, marker, label in (
                (deputy.waypoint_times_s, "D", "waypoint"),
                (chief_burn_times, "*", "when the chief burns"),
            ):
                if times_s:
                    views.draw(
                        _positions(flight, index, times_s), color=PURPLE, marker=marker, linestyle="", label=label
                    )
        if alone and len(plan.deputies[0].burns) <= MANY_BURNS:
            views.number(tracks[0][3])
        count = counted(sum(len(deputy.burns) for deputy in plan.deputies), "burn")
        figure.suptitle(f"Truth replay: {count}, {plan.total_delta_v_m_s:.5g} m/s, miss {plan.miss}")
        legend_below(figure, views.planes[0], columns=4)
    return figure
