"""Figures 2-9: the analytic relative motion and its errors."""

from pathlib import Path

import numpy as np

import ocp
from ocp.plots.style import AXIS_NAMES, BLUE, GREEN, RED, drawing
from ocp.plots.views import Views
from problems import paper
from problems.reproduce.markdown import page, table

_MODELS = {
    "mean": ("mean elements", RED),
    "brouwer": ("Brouwer's map (the paper)", BLUE),
    "calibrated": ("short-period + energy (default)", GREEN),
}
# The figure's number, then e, the starting point and the phase.
_ERROR_FIGURES = {
    (0.8182, "apogee", 0): 2,
    (0.8182, "apogee", 90): 3,
    (0.4, "perigee", 0): 6,
    (0.4, "perigee", 90): 7,
    (0.4, "apogee", 0): 8,
    (0.4, "apogee", 90): 9,
    (0.8182, "perigee", 0): None,
    (0.8182, "perigee", 90): None,
}


def _draw_errors(path: Path, title: str, runs: dict[str, ocp.Propagation]) -> None:
    with drawing(path, 9.5, 5.2) as figure:
        grid = figure.subplots(3, 3, sharex=True)
        for column, (model, run) in zip(grid.T, runs.items()):
            orbits = (run.chief_true_anomaly_deg - run.chief_true_anomaly_deg[0]) / 360
            for panel, error in zip(column, run.error_m.T):
                panel.plot(orbits, error, color=_MODELS[model][1], linewidth=0.8)
            column[0].set_title(_MODELS[model][0])
            column[-1].set_xlabel("orbits of the chief [-]")
        for panel, name in zip(grid[:, 0], AXIS_NAMES):
            panel.set_ylabel(f"{name} [m]")
        figure.align_ylabels()
        figure.suptitle(f"Error against the truth: {title}")


def _draw_orbit(path: Path, title: str, run: ocp.Propagation) -> None:
    with drawing(path, 7.5, 6.2) as figure:
        Views.in_quarters(figure, run.relative_position_m).draw(run.relative_position_m, color=BLUE, linewidth=0.7)
        figure.suptitle(f"Ten orbits about the chief (+): {title}")


def section(folder: Path) -> str:
    """Write the figures, and tabulate their largest errors."""
    rows = []
    for (e, start, alpha), number in _ERROR_FIGURES.items():
        problem = paper.coast(e, 0 if start == "perigee" else 180, alpha)
        runs = {model: problem.propagate(model) for model in _MODELS}
        title = f"e = {e}, ρ = {paper.COASTS[e][1]} km, phase {alpha} deg, from {start}"
        name = f"figure_{number:02}.png" if number else "perigee_start.png" if alpha else None
        if name:
            _draw_errors(folder / name, title, runs)
        if number in (2, 3):
            _draw_orbit(folder / f"figure_{number + 2:02}.png", title, runs["brouwer"])
        link = f"[{number or 'below'}]({name})" if name else ""
        rows.append([link, title, *(f"{np.abs(run.error_m).max():.1f}" for run in runs.values())])
    return page(
        "## Figures 2-9: analytic relative motion",
        "The largest error of relative position on any RTN axis over ten orbits, in metres. Figures "
        "[4](figure_04.png) and [5](figure_05.png) show the relative orbits of Figures 2 and 3.",
        table(["Figure", "Case", *(label for label, _ in _MODELS.values())], rows),
        "The paper does not show a start from perigee at its highest eccentricity. Its method drifts there, through an "
        "error of order J2² in the semi-major axis. Matching the energy removes that error.",
        "![Errors from a start at perigee](perigee_start.png)",
    )
