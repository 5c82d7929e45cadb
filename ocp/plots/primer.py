"""The primer's magnitude with a plan's burns."""

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from models.formula import CASADI_LOCK
from ocp.errors import InputError
from ocp.graph.scan import even_anomalies
from ocp.plans.plan import PathLike, Plan
from ocp.plots.style import COLOURS, GREY, MOST_LABELS, RED, drawing, label_of, legend_below
from ocp.seeding.seeder import Seeder
from ocp.solving.fleet import Coupling


def plot_primer(plan: Plan, path: PathLike | None) -> Figure:
    """See `Plan.plot_primer`."""
    if plan.lower_bound_m_s is None:
        raise InputError("primer", f"there is none without a bound: {plan.bound_note}")
    task = plan.problem._task()
    reference, coupling = task.reference, Coupling(task)
    targets = {member.name: member.target for member in task.members}
    with drawing(path, 7.5, 3.8) as figure, CASADI_LOCK:
        panel = figure.add_subplot()
        for index, (member, deputy) in enumerate(list(zip(task.members, plan.deputies))[:MOST_LABELS]):
            convex = Seeder(
                coupling.alone(index, replace(member, target=targets[deputy.slot] or deputy.target))
            ).optima[0]
            burns = np.radians([burn.chief_true_anomaly_deg for burn in deputy.burns])
            curve = even_anomalies(reference, reference.first, reference.last, 360, 200)
            heights = [convex.primer.on(convex.linear.places(0, each, 0 * each)) for each in (curve, burns)]
            alone = len(plan.deputies) == 1
            name = "primer of the linearised optimum" if alone else f" {label_of(deputy.name)}"
            panel.plot(np.degrees(curve), heights[0], color=COLOURS[index % len(COLOURS)], label=name)
            panel.plot(
                np.degrees(burns),
                heights[1],
                "^",
                color=RED if alone else "black",
                label="burn of this plan",
                clip_on=False,
            )
        panel.axhline(1, color=GREY, linestyle="--", linewidth=1, label="a burn pays where the primer reaches 1")
        panel.set(xlabel="chief's true anomaly [deg]", ylabel="primer magnitude [-]")
        panel.set_ylim(0, 1.05 * panel.get_ylim()[1])
        panel.set_title(
            f"{plan.total_delta_v_m_s:.5g} m/s; lower bound of the linearised problem {plan.lower_bound_m_s:.5g} m/s"
        )
        legend_below(figure, panel, columns=3)
    return figure
