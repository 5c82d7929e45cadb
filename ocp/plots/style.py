"""One look for every figure, set only while it is drawn."""

import base64
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import FigureCanvasBase
from matplotlib.figure import Figure
from matplotlib.text import Text

from models.formula import CASADI_LOCK
from ocp.errors import InputError
from ocp.files.writing import PathLike, replacing
from ocp.plots.labels import further_fonts, label_of
from ocp.statement.deputy import deputy_label

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#777777",
)
COLOURS = (BLUE, RED, GREEN, ORANGE, PURPLE, SKY, "#000000")
AXIS_NAMES = ("radial R", "along-track T", "cross-track N")
MOST_LABELS = 24

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS),
    "axes.formatter.useoffset": False,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a name stays a $.
    "text.usetex": False,
    "savefig.dpi": 130,
}


class _ShownOnce(Figure):
    """A notebook shows every open figure when a cell ends, and also the cell's value. Showing this one closes it."""

    def _ipython_display_(self) -> None:
        import matplotlib.pyplot as plt
        from IPython.display import display

        plt.close(self)
        self.savefig(picture := io.BytesIO(), format="png", dpi=100)
        display({"image/png": base64.b64encode(picture.getvalue()).decode(), "text/plain": repr(self)}, raw=True)


@contextmanager
def drawing(path: PathLike | None, width: float, height: float) -> Iterator[Figure]:
    """A figure that is saved to `path` when the block ends, or else shown if there is a screen."""
    kind = "" if path is None else Path(path).suffix[1:].lower() or "png"
    if path is None:
        import matplotlib.pyplot as plt

        # The first figure makes pyplot choose a backend and change settings, which the style's context would undo.
        plt.close(plt.figure())
        in_notebook = "inline" in plt.get_backend()
    elif kind not in FigureCanvasBase.get_supported_filetypes():
        raise InputError(str(path), "is not a kind of picture that can be written; use .png, .pdf or .svg")
    with CASADI_LOCK, mpl.rc_context(_STYLE):  # The lock keeps two threads' contexts apart.
        if path is None:
            figure = plt.figure(
                figsize=(width, height), layout="constrained", FigureClass=_ShownOnce if in_notebook else Figure
            )
        else:
            figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        for text in figure.findobj(Text) if (fonts := further_fonts()) else ():
            text.set_fontfamily([*text.get_fontfamily(), *fonts])
        if path is not None:
            with replacing(path) as file:
                figure.savefig(file, format=kind)
    if path is None and figure.canvas.required_interactive_framework:
        plt.show()


MANY_BURNS = 50  # More get small markers, and no numbers.


def marker_size(burns: int) -> float:
    """In points, for each of so many burns."""
    return 2.5 if burns > MANY_BURNS else 6.0


def colours(count: int) -> list[str]:
    """So many, all different."""
    if count <= len(COLOURS):
        return list(COLOURS[:count])
    ramp = mpl.colors.LinearSegmentedColormap.from_list("", mpl.colormaps["turbo"](np.linspace(0.03, 0.97, 64)), count)
    return [mpl.colors.to_hex(each) for each in ramp(np.arange(count))]


def deputy_styles(names: Sequence[str]) -> list[dict[str, Any]]:
    """Each one's colour and label. Of many, the legend names some, evenly through the range of colours."""
    named = set(np.linspace(0, len(names) - 1, MOST_LABELS).round().tolist())
    return [
        {"color": colour, "label": f" {label_of(deputy_label(name))}" if index in named else None}
        for index, (name, colour) in enumerate(zip(names, colours(len(names))))
    ]


def legend_below(figure: Figure, *panels: Axes, columns: int = 5, title: str | None = None) -> None:
    """One legend under the panels, where it hides nothing. Users' names begin with a space, and come last."""
    entries: dict[str, Any] = {}
    for panel in panels:
        entries |= {label: handle for handle, label in zip(*panel.get_legend_handles_labels())}
    entries = dict(sorted(entries.items(), key=lambda entry: entry[0].startswith(" ")))
    below: Any = "outside lower center"
    if entries:
        figure.legend(entries.values(), entries.keys(), loc=below, ncols=min(len(entries), columns), title=title)


def length_unit(*lengths: Any) -> tuple[float, str]:
    """Metres or kilometres, to suit the values."""
    return (1e3, "km") if max(float(np.abs(each).max(initial=0)) for each in lengths) >= 2e3 else (1.0, "m")
