"""A 3-D panel and the three RTN planes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox
from scipy.spatial import ConvexHull

from models.formula import Array
from ocp.plots.style import AXIS_NAMES, length_unit
from ocp.plots.zones import Shape

_PANEL_INCHES = np.array([3.4, 2.2])  # The least that a plane gets
_DIGIT_INCHES = np.array([0.08, 0.15])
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
            panel.locator_params(axis="x", nbins=6)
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
        """Write 1, 2, 3-5, ... beside positions, as far as there is room. Call it when all else is drawn."""
        for panel, plane in zip(self.planes, PLANES):
            inch = (panel.dataLim.size / _PANEL_INCHES).max()
            points, runs, boxes = positions[:, plane] / self._scale / inch, list[list[int]](), list[Bbox]()
            for index, point in enumerate(points):
                if runs and np.abs(point - points[runs[-1][0]]).max() < _DIGIT_INCHES[0]:
                    runs[-1][1] = index
                else:
                    runs.append([index, index])
            for first, last in (*runs[:1], *runs[1:][-1:], *runs[1:-1]):
                text = f"{first + 1}" + f"\N{EN DASH}{last + 1}" * (last > first)
                box = Bbox([points[first], points[first] + _DIGIT_INCHES * [len(text) + 0.5, 1]])
                if not box.count_overlaps(boxes):
                    panel.annotate(text, tuple(inch * points[first]), xytext=(5, 4), textcoords="offset points")
                    boxes.append(box)

    def shape(self, shape: Shape) -> None:
        """Wires in space, and the outline in each plane."""
        for wire in shape.wires:
            self.space.plot(*(wire[:, [1, 2, 0]] / self._scale).T, color=shape.colour, alpha=0.45, linewidth=0.7)
        points = np.concatenate([*shape.wires, *([] if shape.surface is None else [shape.surface])]) / self._scale
        for panel, plane in zip(self.planes, PLANES):
            outline = points[ConvexHull(points[:, plane], qhull_options="QJ").vertices][:, plane]
            colours: dict[str, Any] = {"facecolor": (shape.colour, 0.13), "edgecolor": (shape.colour, 0.6)}
            panel.fill(*outline.T, linewidth=0.7, label=shape.label, **colours)
