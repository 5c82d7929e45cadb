"""Beyond the paper: what more burns buy, and the cases from the literature."""

from pathlib import Path

import ocp
from ocp.plots.style import GREY, drawing, legend_below
from problems import literature
from problems.reproduce.markdown import page, table

_COUNTS = range(2, 7)
_DRAWN = ("heo_grow", "heo_grow_and_turn", "heo_turn_back", "heo_two_orbits", "carter")


def _draw(path: Path, comparisons: dict[str, ocp.Comparison]) -> None:
    with drawing(path, 6.5, 4.3) as figure:
        panel = figure.add_subplot(
            xlabel="most burns allowed [-]", ylabel="delta-v above the lower bound [%]", xticks=_COUNTS
        )
        panel.axhline(0, color=GREY, linewidth=0.8)
        for name, marker in zip(_DRAWN, "os^Dv"):
            gaps = [100 * (plan.gap or 0) for plan in comparisons[name].plans.values()]
            panel.plot(_COUNTS, gaps, marker=marker, markerfacecolor="none", label=name)
        panel.set_title("What each further burn saves")
        legend_below(figure, panel, columns=3)


def section(folder: Path) -> str:
    """Write the figures, and tabulate every case."""
    cases = literature.cases()
    comparisons = {case.name: case.problem.compare(_COUNTS, refine=False) for case in cases}
    _draw(folder / "burn_counts.png", comparisons)
    ocp.example("heo_grow_and_turn").solve().plot_primer(folder / "primer.png")
    by_count, free = [], []
    for case in cases:
        comparison, plan = comparisons[case.name], case.problem.solve()
        cells = [
            f"{each.total_delta_v_m_s:.5g}" + (f" ({case.best_m_s[count]:.5g})" if count in case.best_m_s else "")
            for count, each in comparison.plans.items()
        ]
        by_count.append([case.name, *cells, comparison.recommended])
        assert plan.unrefined is not None
        costs = (case.linear_m_s, plan.lower_bound_m_s, plan.unrefined.total_delta_v_m_s, plan.total_delta_v_m_s)
        misses = (f"{plan.unrefined.miss.position_m:.3f}", f"{1e3 * plan.miss.position_m:.2f}")
        free.append([case.name, len(plan.burns), *(f"{cost:.5g}" for cost in costs), *misses])
    return page(
        "## Burn counts",
        "Total Δv in m/s before refinement, for a target fixed at the window's end, with the best that multistart "
        "has found in brackets. `ocp example NAME` prints each case and its source.",
        table(["Case", *(f"{count} burns" for count in _COUNTS), "Fewest within 1%"], by_count),
        "![Cost against burn count](burn_counts.png) ![The primer of heo_grow_and_turn](primer.png)",
        "## Literature cases, with any number of burns",
        "Costs are in m/s. The dense-grid optimum was computed separately. The bound is for the linearised "
        "problem, so a plan can fall slightly under it.",
        table(
            ["Case", "Burns", "Dense-grid optimum", "Bound", "Plan", "Refined", "Miss [m]", "Refined miss [mm]"], free
        ),
    )
