"""The primer's magnitude with a plan's burns."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure

from models.formula import Array
from ocp.files.writing import PathLike
from ocp.flights.grid import even_anomalies, is_long
from ocp.plans.record import Record
from ocp.plots.style import GREY, RED, deputy_styles, drawing, legend_below, marker_size
from ocp.statement.problem import task_of

_POINTS_PER_ORBIT = 360
_POINTS_PER_ORBIT_IF_LONG = 32
_LEAST_POINTS = 200


def plot_primer(plan: Record, primers: Sequence[Callable[[Array], Array]], path: PathLike | None) -> Figure:
    """See `Plan.plot_primer`. `primers` give the magnitude at anomalies, for the first deputies."""
    reference = task_of(plan.problem).reference
    per_orbit = _POINTS_PER_ORBIT_IF_LONG if is_long(reference) else _POINTS_PER_ORBIT
    curve = even_anomalies(reference, reference.first, reference.last, per_orbit, _LEAST_POINTS)
    names = [each.name for each in plan.deputies[: len(primers)]]
    with drawing(path, 7.5, 3.8 + 0.06 * len(names)) as figure:
        panel = figure.add_subplot()
        for primer, deputy, style in zip(primers, plan.deputies, deputy_styles(names)):
            burns = np.radians([burn.chief_true_anomaly_deg for burn in deputy.burns])
            heights = primer(curve), primer(burns)
            alone = len(plan.deputies) == 1
            style |= {"label": "primer of the linearised optimum"} if alone else {}
            panel.plot(np.degrees(curve), heights[0], **style)
            panel.plot(
                np.degrees(burns),
                heights[1],
                "^",
                color=RED if alone else "black",
                label="burn of this plan",
                markersize=marker_size(len(burns)),
                clip_on=False,
            )
        panel.axhline(1, color=GREY, linestyle="--", linewidth=1, label="a burn pays where the primer reaches 1")
        panel.set(xlabel="chief's true anomaly [deg]", ylabel="primer magnitude [-]")
        low, high = panel.get_ylim()
        panel.set_ylim(min(low, 0.999), max(high, 1.0001))  # A flat primer's rounding is not worth a look.
        panel.set_title(
            f"{plan.total_delta_v_m_s:.5g} m/s; lower bound of the linearised problem {plan.lower_bound_m_s:.5g} m/s"
        )
        legend_below(figure, panel, columns=3)
    return figure
