"""A plan as tables for people, and as rows for programs."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from ocp.history import Row
from ocp.layout import Columns, Part, Section, as_text
from ocp.plans.record import DeputyPlan, Record, absent_from, separation_of
from ocp.statement.costs import SumOfNorms
from ocp.statement.placements import Placement, has_free_parts
from ocp.statement.problem import fleet_of
from ocp.statement.protocols import name_of, unit_of
from ocp.text import counted, metres

RESULTS = (
    "status",
    "total_delta_v_m_s",
    "cost",
    "lower_bound_m_s",
    "burns_used",
    "final_time_s",
    "miss_m",
    "miss_m_s",
    "reason",
)
_OF_A_FIRING = ("start_s", "duration_s", "propellant_kg")
_MOST_BURNS_SHOWN = 50  # For one deputy
_BURNS_AT_EACH_END = 6  # Of a longer table
_TELLING_GAP = 10  # A bound that leaves out what makes a plan dear can be next to nothing.


def _burn_table(deputy: DeputyPlan) -> Part:
    largest = max((burn.size_m_s for burn in deputy.burns), default=0) or 1
    digits = max(2, 5 - math.ceil(math.log10(largest)))
    rows = [
        [str(number), f"{burn.time_s:.2f}", f"{burn.chief_true_anomaly_deg:.3f}"]
        + [f"{value:z.{digits}f}" for value in (*burn.delta_v_rtn_m_s, burn.size_m_s)]
        for number, burn in enumerate(deputy.burns, 1)
    ]
    header = ["burn", "time [s]", "anomaly [deg]", "R [m/s]", "T [m/s]", "N [m/s]", "size [m/s]"]
    for row, firing in zip(rows, firings := [burn.firing for burn in deputy.burns if burn.firing]):
        row += [f"{firing.start_s:.2f}", f"{firing.duration_s:.3f}"]
    header += ["ignition [s]", "duration [s]"] * bool(firings)
    if len(rows) > _MOST_BURNS_SHOWN:
        rows[_BURNS_AT_EACH_END:-_BURNS_AT_EACH_END] = [["..."] + [""] * (len(header) - 1)]
    return Columns(header, rows) if rows else "No burns."


def _train_line(deputy: DeputyPlan) -> str:
    """What a shortened table leaves out."""
    sizes = [burn.size_m_s for burn in deputy.burns]
    gaps_s = [later.time_s - earlier.time_s for earlier, later in pairwise(deputy.burns)]
    return (
        f"{len(sizes)} burns of {min(sizes):.3g} to {max(sizes):.3g} m/s, {min(gaps_s):.0f} to {max(gaps_s):.0f} s "
        "apart; plan.rows() and the saved files list them all"
    )


def _deputy_section(plan: Record, deputy: DeputyPlan) -> Section:
    lines: list[Part] = []
    if plan.problem.deputies:
        slot = f", takes the target of {deputy.slot}" * (deputy.slot != deputy.name)
        lines.append(f"{deputy.name}: {deputy.total_delta_v_m_s:.6g} m/s, miss {deputy.miss}{slot}")
        if deputy.lowest_altitude_m is not None and deputy.closest_approach_m is not None:
            lowest, closest = metres(deputy.lowest_altitude_m), metres(deputy.closest_approach_m)
            lines.append(f"lowest altitude {lowest}, closest approach {closest}")
    lines.append(_burn_table(deputy))
    if len(deputy.burns) > _MOST_BURNS_SHOWN:
        lines.append(_train_line(deputy))
    stated = next(each.target for each in fleet_of(plan.problem) if each.name == deputy.slot)
    chosen = dict(deputy.variables)
    if isinstance(deputy.target, Placement) and isinstance(stated, Placement) and has_free_parts(stated):
        chosen |= deputy.target.to_dict()
    if deputy.start is not None:
        chosen |= {f"start.{name}": value for name, value in deputy.start.to_dict().items()}
    if chosen:
        lines.append("chosen: " + ", ".join(f"{name} = {_rounded(value)}" for name, value in chosen.items()))
    return lines


def _rounded(value: float | str | list[float]) -> str:
    if isinstance(value, str):
        return value
    return f"[{', '.join(map(_rounded, value))}]" if isinstance(value, list) else f"{value:.6g}"


def _proof_line(plan: Record) -> str:
    proof = plan.proof
    if proof is None:
        return f"none: {plan.proof_note}"
    gap = "" if proof.gap > _TELLING_GAP else f", gap {proof.gap:+.3%}"
    if proof.gap < 0:
        gap += ", which is the linear model's error"
    return f"no plan costs under {proof.lower_bound:.6g} m/s{gap} ({proof.note})"


def _is_only_searched(plan: Record) -> bool:
    """Whether it has burns, and neither a bound nor a proof that says anything of their cost."""
    gaps = [plan.gap, None if plan.proof is None else plan.proof.gap]
    is_bounded = any(gap is not None and gap <= _TELLING_GAP for gap in gaps)
    return not is_bounded and any(deputy.burns for deputy in plan.deputies)


def _margin_table(plan: Record) -> Part:
    """Constraints that share a name are numbered, in the order in which they were stated."""
    header = ["constraint", "margin in the replay"]
    if plan.problem.deputies:
        header.append("deputy")
    totals = Counter(margin.name for margin in plan.margins)
    seen: Counter[str] = Counter()
    rows = []
    for margin in plan.margins:
        seen[margin.name] += 1
        name = margin.name if totals[margin.name] == 1 else f"{margin.name} {seen[margin.name]}"
        row = [name, f"{margin.margin:z.4g} {margin.unit}".rstrip()]
        if plan.problem.deputies:
            row.append(margin.deputy)
        rows.append(row)
    return Columns(header, rows)


def sections_of(plan: Record) -> list[Section]:
    """The burns, the totals, the bound, the miss and the constraints' margins."""
    problem = plan.problem
    burns = counted(sum(len(deputy.burns) for deputy in plan.deputies), "burn")
    facts = {
        "status": plan.status + (f": {plan.message}" if plan.message else "" if plan.refined else ", not refined"),
        "total delta-v": f"{plan.total_delta_v_m_s:.6g} m/s in {burns}",
    }
    if (
        not isinstance(problem.cost, SumOfNorms)
        or problem.weights
        or problem.fuel == "worst"
        or "cost" in absent_from(plan)
    ):
        name = absent_from(plan).get("cost", [name_of(problem.cost)])[0]
        unit = "" if "cost" in absent_from(plan) else unit_of(problem.cost)
        facts["cost"] = f"{plan.cost:.6g} {unit}".rstrip() + f" ({name}{', worst deputy' * (problem.fuel == 'worst')})"
    if plan.propellant_kg is not None:
        facts["propellant"] = f"{plan.propellant_kg:.5g} kg"
    if plan.lower_bound_m_s is None:
        facts["lower bound"] = f"none: {plan.bound_note}"
    else:
        gap = "" if plan.gap is None or plan.gap > _TELLING_GAP else f", gap {plan.gap:+.3%}"
        facts["lower bound"] = f"{plan.lower_bound_m_s:.6g} m/s{gap} ({plan.bound_note})"
    facts["proof"] = _proof_line(plan)
    if _is_only_searched(plan):
        facts["optimality"] = "the plan was searched for, and no bound shows how near optimal it is"
    facts["arrival"] = f"t = {plan.final_time_s:.2f} s, miss {plan.miss} in the truth replay"
    for label, key in ("lowest altitude", "lowest_altitude_m"), ("closest approach", "closest_approach_m"):
        if known := [(getattr(each, key), each.name) for each in plan.deputies if getattr(each, key) is not None]:
            value, name = min(known)
            facts[label] = metres(value) + f" ({name})" * bool(problem.deputies)
    separation = separation_of(plan)
    if separation is not None:
        facts["least separation"] = f"{metres(separation.distance_m)} ({' and '.join(separation.names)})"
    if plan.unrefined is not None:
        facts["before refining"] = f"{plan.unrefined.total_delta_v_m_s:.6g} m/s, miss {plan.unrefined.miss}"
    if plan.solver is not None and not plan.solver.converged:
        facts["IPOPT"] = f"it ended with {plan.solver.status}, so these are the burns that it started from"
    if plan.solver is not None and plan.solver.out_of_time:
        facts["time limit"] = "it cut the search short, so a better plan may exist"
    sections = [_deputy_section(plan, deputy) for deputy in plan.deputies]
    if plan.margins:
        sections.append([_margin_table(plan)])
    return [*sections, [facts]]


def burn_columns(plan: Record) -> list[str]:
    """The keys of `burn_rows`."""
    components = (f"delta_v_{axis}_m_s" for axis in "rtnxyz")
    fired = _OF_A_FIRING * (plan.propellant_kg is not None)
    return ["deputy", "burn", "time_s", "chief_true_anomaly_deg", *components, "size_m_s", *fired]


def burn_rows(plan: Record) -> list[dict[str, Any]]:
    """See `Plan.rows`."""
    columns, rows = burn_columns(plan), []
    for deputy in plan.deputies:
        for number, burn in enumerate(deputy.burns, 1):
            head = deputy.name, number, burn.time_s, burn.chief_true_anomaly_deg
            fired = (getattr(burn.firing, name, None) for name in _OF_A_FIRING)
            rows.append(
                dict(zip(columns, (*head, *burn.delta_v_rtn_m_s, *burn.delta_v_eci_m_s, burn.size_m_s, *fired)))
            )
    return rows


def outcome_of(plan: Record) -> dict[str, Any]:
    """The `RESULTS` of a plan, for a row of a comparison or a sweep."""
    burns, miss = sum(len(deputy.burns) for deputy in plan.deputies), plan.miss
    totals = plan.total_delta_v_m_s, plan.cost, plan.lower_bound_m_s, burns, plan.final_time_s
    return dict(zip(RESULTS, (plan.status, *totals, miss.position_m, miss.velocity_m_s, plan.message)))


def no_outcome(status: str, reason: str) -> dict[str, Any]:
    """The same where there is no plan."""
    return dict.fromkeys(RESULTS) | {"status": status, "reason": reason}


def describe_sensitivities(slopes: dict[str, float]) -> str:
    """A row for each number."""
    return as_text([[Columns(["number", "cost per unit"], [[key, f"{slope:z.5g}"] for key, slope in slopes.items()])]])


def describe_history(rows: Sequence[Row]) -> str:
    """A line for each step of a search."""

    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    header = ["round", "step", "source", "burns", "cost", "violation", "seconds"]
    lines = [
        [
            str(row["round"]),
            row["step"],
            row["source"],
            shown(row["burns"], "d"),
            shown(row["cost"], ".6g"),
            shown(row["violation"], ".2g"),
            shown(row["seconds"], ".4f"),
        ]
        for row in rows
    ]
    return as_text([[Columns(header, lines, words=3)]])


def describe_contributions(added: dict[str, float]) -> str:
    """A row for each force."""
    rows = [[name, metres(length)] for name, length in added.items()]
    return as_text([[Columns(["force", "moves the arrival by"], rows)]])
