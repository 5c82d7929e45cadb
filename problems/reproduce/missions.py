"""Beyond the paper: the worked missions, each with its plot."""

from pathlib import Path

from problems import chief_reboost, inspection_tour, month_in_a_box, periodic_hover
from problems.reproduce.markdown import page, table

_IN_SPACE = (inspection_tour, periodic_hover)  # The others are drawn against time.


def section(folder: Path) -> str:
    """Solve and draw each."""
    rows = []
    figures = []
    for example in (*_IN_SPACE, chief_reboost, month_in_a_box):
        name = example.__name__.removeprefix("problems.")
        plan = example.problem.solve()
        replay = plan.replay()
        draw = replay.plot if example in _IN_SPACE else replay.plot_timeline
        draw(folder / f"{name}.png")
        rows.append(
            [f"`{name}`", plan.status, len(plan.burns), f"{plan.cost:.4g}", f"{1e3 * plan.miss.position_m:.2f}"]
        )
        figures.append(f"![{name.replace('_', ' ').capitalize()}]({name}.png)")
    return page(
        "## Missions",
        "Four worked examples in `problems/`. The first line of each module says what it asks for.",
        table(["Module", "Status", "Burns", "Δv [m/s]", "Miss [mm]"], rows),
        " ".join(figures),
    )
