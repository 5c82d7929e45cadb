"""A sweep as lines or contours."""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ocp.files.writing import PathLike
from ocp.plots.labels import label_of, quantity_of
from ocp.plots.style import COLOURS, MOST_LABELS, colours, drawing, legend_below

_MOST_PANELS = 6
_MARKERS = "os^Dv<>"


def plot_sweep(
    varied: Mapping[str, list[Any]], cases: Iterable[dict[str, Any]], column: str, path: PathLike | None
) -> Figure:
    """The longest axis runs across. The next gives lines or, if it is long too, contours. Others give panels."""
    results = (row[column] if row["status"] == "solved" and row[column] is not None else math.nan for row in cases)
    values = np.fromiter(results, float).reshape([len(each) for each in varied.values()])
    order = sorted(range(values.ndim), key=lambda axis: -values.shape[axis])
    axes = [list(varied.items())[axis] for axis in order] + [("", [None])] * (values.ndim == 1)
    values = values.transpose(order).reshape(len(axes[0][1]), len(axes[1][1]), -1)
    (across, xs), (second, ys), *rest = axes
    numeric = [all(type(value) in (int, float) for value in each) for each in (xs, ys)]
    titles = [
        "\n".join(f"{quantity_of(key)} = {label_of(str(value))}" for (key, _), value in zip(rest, chosen))
        for chosen in itertools.islice(itertools.product(*(each for _, each in rest)), _MOST_PANELS)
    ]
    columns = min(len(titles), 3)
    rows = math.ceil(len(titles) / columns)
    x_order = np.argsort(xs) if numeric[0] else np.arange(len(xs))
    x = [xs[k] if numeric[0] else label_of(str(xs[k])) for k in x_order]
    with drawing(path, 2.5 + 4.0 * columns, 0.7 + 3.6 * rows) as figure:
        panels = [
            figure.add_subplot(rows, columns, k + 1, xlabel=quantity_of(across), title=title)
            for k, title in enumerate(titles)
        ]
        for panel, layer in zip(panels, values[x_order].transpose(2, 1, 0)):
            if all(numeric) and len(ys) > len(COLOURS) and np.isfinite(layer).any():
                filled = panel.contourf(x, np.sort(ys), layer[np.argsort(ys)], levels=12, cmap="cividis")
                figure.colorbar(filled, ax=panel, label=quantity_of(column))
                panel.set_ylabel(quantity_of(second))
                continue
            for line, y, colour, marker in zip(layer, ys, colours(len(ys)), itertools.cycle(_MARKERS)):
                label = f" {label_of(str(y))}" if second and len(ys) <= MOST_LABELS else None
                if np.isfinite(line).any():
                    panel.plot(x, line, color=colour, marker=marker, markersize=4 if len(x) < 60 else 1, label=label)
            if numeric[0] and all(isinstance(each, int) for each in x):
                panel.locator_params(axis="x", integer=True)
            panel.set_ylabel(quantity_of(column))
        shown = f"; the first {len(titles)} of {values.shape[2]} panels" * (values.shape[2] > len(titles))
        blank = f", {np.isnan(values).sum()} with no value" * bool(np.isnan(values).any())
        figure.suptitle(f"{values.size} cases{blank}{shown}", fontsize=10)
        legend_below(figure, *panels, columns=6, title=second and quantity_of(second))
    return figure
