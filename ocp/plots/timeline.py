"""The range, the margins, the shadow and the burns against time."""

import textwrap
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from models.formula import Array
from ocp.files.writing import PathLike
from ocp.plans.record import Record
from ocp.plans.timeline import Timeline
from ocp.plots.labels import label_of
from ocp.plots.style import GREY, PURPLE, deputy_styles, drawing, legend_below, length_unit, marker_size

_MOST_PANELS = 8
_MOST_SHADOWS = 100  # More would grey the whole figure.
_MANY_SAMPLES = 5000  # A curve with more is drawn thin.


def _draw_curve(panel: Axes, times: Array, values: Array, style: dict[str, Any]) -> None:
    thin: dict[str, Any] = {"linewidth": 0.4} if len(times) > _MANY_SAMPLES else {}
    panel.plot(times, values, **(style | thin))


def _draw_burns(panel: Axes, plan: Record, colours: list[str], per_unit: float) -> None:
    for deputy, colour in zip(plan.deputies, colours):
        times, sizes = [burn.time_s / per_unit for burn in deputy.burns], [burn.size_m_s for burn in deputy.burns]
        size = marker_size(len(sizes))
        panel.vlines(times, 0, sizes, color=colour, linewidth=size / 6)
        panel.plot(times, sizes, "^", color=colour, markersize=size, clip_on=False)
        firings = [burn.firing for burn in deputy.burns if burn.firing]
        if firings:
            lefts = [firing.start_s / per_unit for firing in firings]
            widths = [firing.duration_s / per_unit for firing in firings]
            panel.bar(lefts, sizes, widths, align="edge", color=colour, alpha=0.35, label="firing")
    for burn in plan.problem.chief_burns:
        if burn.time_s <= plan.final_time_s:
            panel.axvline(burn.time_s / per_unit, color=PURPLE, linestyle=":", label="the chief burns")
    panel.set_ylabel("burn [m/s]")
    panel.set_ylim(bottom=0)


def plot_timeline(plan: Record, timeline: Timeline, path: PathLike | None) -> Figure:
    """See `Replay.plot_timeline`."""
    end, margins = plan.final_time_s, timeline.margins[:_MOST_PANELS]
    per_unit, unit = (86400, "days") if end > 4 * 86400 else (3600, "h") if end > 4 * 3600 else (60, "min")
    scale, length = length_unit(*(each.values for each in timeline.ranges))
    styles = dict(zip(names := [each.name for each in plan.deputies], deputy_styles(names)))
    undrawn = [each for each in plan.margins if each.name not in {name for name, *_ in margins}]
    with drawing(path, 8.5, 4.2 + 1.5 * len(margins)) as figure:
        panels = figure.subplots(2 + len(margins), sharex=True)
        for curve in timeline.ranges:
            style = styles[curve.deputy] | ({} if plan.problem.deputies else {"label": None})
            _draw_curve(panels[0], curve.times / per_unit, curve.values / scale, style)
        panels[0].set_ylabel(f"range [{length}]")
        for panel, (name, own_unit, curves) in zip(panels[1:], margins):
            for curve in curves:
                marks = {"linestyle": "", "marker": "x", "label": "least margin if that burn fails"}
                style = {"color": styles[curve.deputy]["color"]} | (marks if curve.after_failure else {})
                _draw_curve(panel, curve.times / per_unit, curve.values, style)
            panel.axhline(0, color="black", linestyle="--", linewidth=0.8, label="limit")
            panel.set_title(label_of(name), loc="left", fontsize=9)
            panel.set_ylabel(f"margin [{label_of(own_unit) or '-'}]")
        _draw_burns(panels[-1], plan, [each["color"] for each in styles.values()], per_unit)
        shadows = () if timeline.shadows is None else timeline.shadows / per_unit
        for begin, stop in shadows if len(shadows) <= _MOST_SHADOWS else ():
            for panel in panels:
                panel.axvspan(begin, stop, color=GREY, alpha=0.2, linewidth=0, label="the Earth's shadow")
        panels[-1].set_xlabel(f"time [{unit}]")
        notes = [f"Truth replay: {plan.total_delta_v_m_s:.5g} m/s, miss {plan.miss}"]
        if timeline.shadows is None or not len(timeline.shadows):
            notes[0] += "; no epoch, so no shadow" if plan.problem.chief.epoch is None else ""
            notes[0] += "; in sunlight throughout" if timeline.shadows is not None else ""
        if len(shadows) > _MOST_SHADOWS:
            notes[0] += f"; {len(shadows)} shadows are not drawn"
        listed = (f"{label_of(each.name)} = {each.margin:z.3g} {label_of(each.unit)}".rstrip() for each in undrawn)
        notes += textwrap.wrap(f"Other margins: {', '.join(listed)}", 110, max_lines=3) if undrawn else []
        figure.suptitle("\n".join(notes), fontsize=10)
        figure.align_ylabels()
        legend_below(figure, *panels)
    return figure
