"""The relative orbit before, during and after a transfer."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from models.formula import Array
from ocp.files.writing import PathLike
from ocp.flights.burns import ARRIVAL, SAME_MOMENT_RAD
from ocp.flights.grid import even_anomalies
from ocp.flights.truth import TruthFlight
from ocp.plans.record import Record
from ocp.plots.style import (
    AXIS_NAMES,
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    MOST_LABELS,
    RED,
    drawing,
    label_of,
    legend_below,
    length_unit,
)
from ocp.statement.path_constraints import Obstacle
from ocp.text import counted

PLANES = ((1, 0), (1, 2), (2, 0))


class Views:
    """A 3-D panel and the three RTN planes, drawn on together."""

    def __init__(self, figure: Figure, places: Sequence[Any], extent: Array) -> None:
        self._scale, unit = length_unit(extent)
        self.space: Any = figure.add_subplot(places[0], projection="3d")
        self.planes = [figure.add_subplot(place) for place in places[1:]]
        names = [f"{name} [{unit}]" for name in AXIS_NAMES]
        self.space.set(xlabel=f"T [{unit}]", ylabel=f"N [{unit}]", zlabel=f"R [{unit}]")
        self.space.set_box_aspect(None, zoom=0.88)
        self.space.locator_params(nbins=4)
        for panel, (across, up) in zip(self.planes, PLANES):
            panel.set(xlabel=names[across], ylabel=names[up])
            panel.set_aspect("equal", adjustable="datalim")
        self.draw(np.zeros((1, 3)), marker="+", color="black", linestyle="", markersize=9, label="chief", zorder=4)

    @classmethod
    def in_quarters(cls, figure: Figure, extent: Array) -> "Views":
        """Views that fill a figure."""
        grid = figure.add_gridspec(2, 2)
        return cls(figure, [grid[k] for k in range(4)], extent)

    def draw(self, positions: Array, **style: Any) -> None:
        """Plot RTN positions in metres on every panel."""
        scaled = positions[:, :3] / self._scale
        self.space.plot(scaled[:, 1], scaled[:, 2], scaled[:, 0], **style)
        for panel, (across, up) in zip(self.planes, PLANES):
            panel.plot(scaled[:, across], scaled[:, up], **style)

    def number(self, positions: Array) -> None:
        """Write 1, 2, ... beside positions in the planes."""
        for panel, plane in zip(self.planes, PLANES):
            for number, position in enumerate(positions / self._scale, 1):
                panel.annotate(str(number), tuple(position[list(plane)]), xytext=(5, 4), textcoords="offset points")

    def ellipsoid(self, semi_axes: Sequence[float], label: str) -> None:
        """The outline of an ellipsoid about the chief."""
        for panel, plane in zip(self.planes, PLANES):
            width, height = (2 * semi_axes[axis] / self._scale for axis in plane)
            panel.add_patch(Ellipse((0, 0), width, height, color=RED, alpha=0.15, linewidth=0, label=label))


def _tracks(flight: TruthFlight, index: int) -> list[Array]:
    """RTN states: an orbit without burns, the window, an orbit after it, and the burns."""
    reference, burns = flight.task.reference, flight.burns.of_member(index).anomalies

    def states(anomalies: Array, cuts: Array | float) -> Array:
        return flight.read("state", np.full(len(anomalies), index), np.broadcast_to(cuts, len(anomalies)), anomalies)

    before, after = (
        even_anomalies(reference, begin, begin + math.tau, 240) for begin in (reference.first, reference.last)
    )
    during = np.union1d(even_anomalies(reference, reference.first, reference.last, 240, 60), burns)
    return [
        states(before, -ARRIVAL),
        states(during, during),
        states(after, ARRIVAL),
        states(burns, burns + SAME_MOMENT_RAD),
    ]


def plot_transfer(plan: Record, flight: TruthFlight, path: PathLike | None) -> Figure:
    """See `Replay.plot`."""
    tracks = [[track[:, :3] for track in _tracks(flight, index)] for index in range(len(plan.deputies))]
    alone = len(tracks) == 1
    with drawing(path, 9.0, 7.4) as figure:
        views = Views.in_quarters(figure, np.concatenate([each[1] for each in tracks]))
        for index, (deputy, (before, during, after, burns)) in enumerate(zip(plan.deputies, tracks)):
            colour = COLOURS[index % len(COLOURS)]
            name = "transfer" if alone else f" {label_of(deputy.name)}" if len(tracks) <= MOST_LABELS else None
            views.draw(before, color=GREY, linestyle=":", linewidth=1.1, label="before: one orbit with no burn")
            views.draw(after, color=GREEN if alone else GREY, linestyle="--", linewidth=1.1, label="after: one orbit")
            views.draw(during, color=BLUE if alone else colour, linewidth=1.7, label=name)
            views.draw(during[:1], color="black", marker="o", markerfacecolor="white", linestyle="", label="start")
            views.draw(during[-1:], color="black", marker="s", markerfacecolor="white", linestyle="", label="arrival")
            views.draw(burns, color=RED if alone else "black", marker="^", linestyle="", label="burn")
            if alone:
                views.number(burns)
        obstacles = [each for each in plan.problem.constraints if isinstance(each, Obstacle)]
        for semi_axes in {each.semi_axes_m or (each.radius_m,) * 3 for each in obstacles}:
            views.ellipsoid(semi_axes, "keep-out")
        count = counted(sum(len(deputy.burns) for deputy in plan.deputies), "burn")
        figure.suptitle(f"Truth replay: {count}, {plan.total_delta_v_m_s:.5g} m/s, miss {plan.miss}")
        legend_below(figure, views.planes[0], columns=4)
    return figure
