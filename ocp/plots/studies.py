"""Figures for comparisons, propagations and dispersions."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from models.formula import Array
from ocp.files.writing import PathLike
from ocp.plans.record import Record
from ocp.plots.labels import label_of
from ocp.plots.style import AXIS_NAMES, BLUE, GREY, RED, deputy_styles, drawing, legend_below
from ocp.plots.views import Views
from ocp.statement.protocols import name_of, unit_of


def plot_comparison(
    counts: list[int],
    plans: Mapping[int, Record],
    best: int | None,
    tolerance: float,
    plain: bool,
    path: PathLike | None,
) -> Figure:
    """See `Comparison.plot`. `plans` are the solved ones, whose cost is their total delta-v if `plain`."""
    with drawing(path, 6.5, 4.0) as figure:
        panel = figure.add_subplot(xlabel="most burns allowed [-]", ylabel="total delta-v [m/s]")
        panel.plot(list(plans), [plan.cost for plan in plans.values()], "o-", color=BLUE, label="plan")
        for plan in list(plans.values())[:1]:
            cost = plan.problem.cost
            if not plain:
                panel.set_ylabel(f"cost: {label_of(name_of(cost))} [{unit_of(cost) or '-'}]")
            if plan.lower_bound_m_s is not None and not plan.problem.weights and plan.problem.fuel == "total":
                panel.axhline(plan.lower_bound_m_s, color=GREY, linestyle="--", label="bound for any count")
        proved = {count: (plan.proof.lower_bound, plan.cost) for count, plan in plans.items() if plan.proof}
        if proved:
            least, costs = zip(*proved.values())
            panel.fill_between(list(proved), least, costs, color=BLUE, alpha=0.2, linewidth=0)
            panel.plot(list(proved), least, "_", color="black", markersize=16, label="proved least cost for the count")
        if best is not None:
            label = f"fewest within {100 * tolerance:g}% of the best"
            panel.plot(best, plans[best].cost, "o", color=RED, markersize=13, markerfacecolor="none", label=label)
        panel.set_xticks(counts, [str(count) if count in plans else f"{count}\nno plan" for count in counts])
        panel.set_xlim(counts[0] - 0.4, counts[-1] + 0.4)
        legend_below(figure, panel, columns=2)
    return figure


def plot_propagation(
    model_name: str, names: tuple[str, ...], anomalies_deg: Array, states: Array, truths: Array, path: PathLike | None
) -> Figure:
    """See `Propagation.plot`."""
    orbits = (anomalies_deg - anomalies_deg[0]) / 360
    with drawing(path, 12.0, 6.8) as figure:
        grid = figure.add_gridspec(6, 3)
        views = Views(figure, [grid[:3, 0], grid[:3, 1], grid[3:, 0], grid[3:, 1]], states[..., :3])
        panels = [figure.add_subplot(grid[2 * axis : 2 * axis + 2, 2]) for axis in range(3)]
        for model, truth, style in zip(states, truths, deputy_styles(names)):
            views.draw(model, linewidth=0.9, **style)
            for axis, panel in enumerate(panels):
                panel.plot(orbits, (model - truth)[:, axis], color=style["color"], linewidth=0.9)
                panel.set_ylabel(f"error, {AXIS_NAMES[axis]} [m]")
        panels[-1].set_xlabel("orbits of the chief [-]")
        figure.suptitle(f"Relative orbit from the {model_name} model, and its error against the truth")
        legend_below(figure, views.planes[0], columns=7)
    return figure


def plot_dispersion(
    names: tuple[str, ...],
    errors: Mapping[str, float],
    miss: Array,
    closest: Array,
    between: Array | None,
    path: PathLike | None,
) -> Figure:
    """See `Dispersion.plot`."""
    quantities = {"miss at arrival [m]": miss, "closest approach to the chief [m]": closest}
    if between is not None:
        quantities["closest approach to a deputy [m]"] = between
    levels = np.linspace(0, 100, 401)
    with drawing(path, 4.2 * len(quantities), 3.9) as figure:
        panels = figure.subplots(1, len(quantities), sharey=True)
        for panel, (name, values) in zip(panels, quantities.items()):
            for samples, style in zip(values, deputy_styles(names)):
                panel.plot(np.percentile(samples, levels), levels, **style)
            panel.set_xlabel(name)
            panel.locator_params(axis="x", nbins=5)
        panels[0].set_ylabel("samples below this value [%]")
        sigmas = ", ".join(f"{name} = {value:g}" for name, value in errors.items())
        figure.suptitle(f"{closest.shape[1]} samples; standard deviations {sigmas}", fontsize=10)
        legend_below(figure, panels[0])
    return figure
