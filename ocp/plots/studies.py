"""Figures for comparisons, propagations and dispersions."""

import numpy as np
from matplotlib.figure import Figure

from ocp.plans.plan import PathLike
from ocp.plots.style import AXIS_NAMES, BLUE, COLOURS, GREY, MOST_LABELS, RED, drawing, label_of, legend_below
from ocp.plots.transfer import Views
from ocp.statement.protocols import name_of, unit_of
from ocp.studies.compare import Comparison
from ocp.studies.disperse import Dispersion
from ocp.studies.propagate import Propagation


def _deputy_style(names: tuple[str, ...], index: int) -> dict[str, str | None]:
    return {
        "color": COLOURS[index % len(COLOURS)],
        "label": f" {label_of(names[index])}" if len(names) <= MOST_LABELS else None,
    }


def plot_comparison(comparison: Comparison, path: PathLike | None) -> Figure:
    """See `Comparison.plot`."""
    plans = {count: plan for count, plan in sorted(comparison.plans.items()) if plan.status == "solved"}
    with drawing(path, 6.5, 4.0) as figure:
        panel = figure.add_subplot(xlabel="most burns allowed [-]", ylabel="total delta-v [m/s]")
        panel.plot(list(plans), [plan.cost for plan in plans.values()], "o-", color=BLUE, label="plan")
        for plan in list(plans.values())[:1]:
            cost = plan.problem.cost
            if not comparison._is_plain():
                panel.set_ylabel(f"cost: {label_of(name_of(cost))} [{unit_of(cost) or '-'}]")
            if plan.lower_bound_m_s is not None and not plan.problem.weights and plan.problem.fuel == "total":
                panel.axhline(plan.lower_bound_m_s, color=GREY, linestyle="--", label="bound of the linearised problem")
        if (best := comparison.recommended) is not None:
            label = f"fewest within {100 * comparison.tolerance:g}% of the best"
            panel.plot(best, plans[best].cost, "o", color=RED, markersize=13, markerfacecolor="none", label=label)
        counts = sorted(set(comparison.counts))
        panel.set_xticks(counts, [str(count) if count in plans else f"{count}\nno plan" for count in counts])
        panel.set_xlim(counts[0] - 0.4, counts[-1] + 0.4)
        legend_below(figure, panel)
    return figure


def plot_propagation(propagation: Propagation, path: PathLike | None) -> Figure:
    """See `Propagation.plot`."""
    orbits = (propagation.chief_true_anomaly_deg - propagation.chief_true_anomaly_deg[0]) / 360
    with drawing(path, 12.0, 6.8) as figure:
        grid = figure.add_gridspec(6, 3)
        views = Views(figure, [grid[:3, 0], grid[:3, 1], grid[3:, 0], grid[3:, 1]], propagation.states[..., :3])
        panels = [figure.add_subplot(grid[2 * axis : 2 * axis + 2, 2]) for axis in range(3)]
        for index, (model, truth) in enumerate(zip(propagation.states, propagation.truth_states)):
            style = _deputy_style(propagation.names, index)
            views.draw(model, linewidth=0.9, **style)
            for axis, panel in enumerate(panels):
                panel.plot(orbits, (model - truth)[:, axis], color=style["color"], linewidth=0.9)
                panel.set_ylabel(f"error, {AXIS_NAMES[axis]} [m]")
        panels[-1].set_xlabel("orbits of the chief [-]")
        figure.suptitle(f"Relative orbit from the {propagation.model} model, and its error against the truth")
        legend_below(figure, views.planes[0], columns=7)
    return figure


def plot_dispersion(dispersion: Dispersion, path: PathLike | None) -> Figure:
    """See `Dispersion.plot`."""
    quantities = {"miss at arrival [m]": dispersion.miss_m, "closest approach to the chief [m]": dispersion.closest_m}
    if dispersion.closest_deputy_m is not None:
        quantities["closest approach to a deputy [m]"] = dispersion.closest_deputy_m
    levels = np.linspace(0, 100, 401)
    with drawing(path, 4.2 * len(quantities), 3.9) as figure:
        panels = figure.subplots(1, len(quantities), sharey=True)
        for panel, (name, values) in zip(panels, quantities.items()):
            for index, samples in enumerate(values):
                panel.plot(np.percentile(samples, levels), levels, **_deputy_style(dispersion.names, index))
            panel.set_xlabel(name)
            panel.locator_params(axis="x", nbins=5)
        panels[0].set_ylabel("samples below this value [%]")
        errors = ", ".join(f"{name} = {value:g}" for name, value in dispersion.errors.items())
        figure.suptitle(f"{dispersion.closest_m.shape[1]} samples; standard deviations {errors}", fontsize=10)
        legend_below(figure, panels[0])
    return figure
