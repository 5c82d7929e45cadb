"""Figures 10-15: the cost of reconfiguring, and four transfers."""

from pathlib import Path

import ocp
from ocp.plots.style import BLUE, RED, drawing, legend_below
from problems import paper
from problems.reproduce.markdown import page, table

_PHASES_DEG = range(0, 91, 5)
_TRANSFERS = {
    12: (paper.LOW_ORBIT, (1, 0), (2, 90)),
    13: (paper.LOW_ORBIT, (1, 90), (2, 0)),
    14: (paper.HIGH_ORBIT, (10, 0), (20, 90)),
    15: (paper.HIGH_ORBIT, (20, 0), (10, 90)),
}


def _draw_costs(path: Path, chief: ocp.Orbit, rho_km: float, tables: dict[int, int]) -> None:
    """`tables` gives the printed table for each starting phase that has one."""
    with drawing(path, 6.5, 4.3) as figure:
        panel = figure.add_subplot(xlabel="final phase [deg]", ylabel="total delta-v [m/s]")
        for start, colour, line in ((0, BLUE, "-"), (90, RED, "--")):
            problems = [paper.reconfiguration(chief, (rho_km, start), (2 * rho_km, alpha)) for alpha in _PHASES_DEG]
            costs = [problem.solve(refine=False).total_delta_v_m_s for problem in problems]
            panel.plot(_PHASES_DEG, costs, line, color=colour, label=f"ours, from phase {start} deg")
        for reaches, marker, label in ((True, "o", "printed"), (False, "x", "printed, but misses its target")):
            for start, number in tables.items():
                rows = [row for row in paper.rows() if row.table == number and row.reaches_target == reaches]
                if rows:
                    points = [row.alpha_deg for row in rows], [row.total_m_s for row in rows]
                    panel.plot(*points, marker, color=RED if start else BLUE, markerfacecolor="none")
                    panel.plot([], [], marker, color="black", markerfacecolor="none", label=label)
        panel.set_title(f"Two burns from ρ = {rho_km:g} km to {2 * rho_km:g} km at e = {chief.e}")
        legend_below(figure, panel, columns=2)


def section(folder: Path) -> str:
    """Write the figures, and tabulate the transfers."""
    _draw_costs(folder / "figure_10.png", paper.LOW_ORBIT, 1, {0: 1})
    _draw_costs(folder / "figure_11.png", paper.HIGH_ORBIT, 10, {0: 2, 90: 3})
    rows = []
    for number, (chief, start, target) in _TRANSFERS.items():
        problem = paper.reconfiguration(chief, start, target)
        rough, plan = problem.solve(refine=False), problem.solve()
        plan.replay().plot(folder / f"figure_{number}.png")
        misses = (rough.replay("mean").miss.position_m, rough.miss.position_m)
        costs = (f"{each.total_delta_v_m_s:.4f}" for each in (rough, plan))
        rows.append(
            [
                f"[{number}](figure_{number}.png)",
                chief.e,
                f"{start} → {target}",
                *costs,
                *(f"{miss:.1f}" for miss in misses),
                f"{1e3 * plan.miss.position_m:.2f}",
            ]
        )
    return page(
        "## Figures 10-15: reconfigurations",
        "![Figure 10](figure_10.png) ![Figure 11](figure_11.png)",
        "The captions of Figures 12-15 name other transfers than the text does. We follow the text, which "
        "ties Figure 14 to the last row of Table 2. The figures show the refined plans.",
        table(
            [
                "Figure",
                "e",
                "(ρ [km], phase [deg])",
                "Δv [m/s]",
                "Refined Δv [m/s]",
                "Miss with the paper's mean-velocity burns [m]",
                "Miss with physical burns [m]",
                "Refined miss [mm]",
            ],
            rows,
        ),
        "![Figure 14](figure_14.png)",
    )
