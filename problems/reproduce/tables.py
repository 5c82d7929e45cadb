"""Tables 1-3 beside the printed values."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import ocp
from models.element_sets import ELEMENT_SETS
from models.elements import equinoctial_to_classical
from models.formations import anchor_of, from_formation_classical
from models.formula import Array
from models.kepler import mean_anomaly
from models.secular import coast_classical, time_at
from ocp.files.writing import write_csv
from problems import paper
from problems.reproduce.markdown import page, table

_ROUNDING_M_S = 0.0005
_SAME_COST = 0.005
_REACHED = 0.01  # Of the size of the target formation


def printed_miss_m(row: paper.Row) -> tuple[float, float]:
    """The a de by which the printed burns miss eq. 14 in the paper's own model, and what rounding can explain."""
    problem, elements = row.problem, ELEMENT_SETS["classical"]
    orbit, earth = problem.chief, problem.earth
    body = np.array([earth.mu, earth.radius_m, earth.j2, 1.0])
    chief = np.array([orbit.a_m, orbit.e, orbit.i_rad, 0, 0, mean_anomaly(orbit.true_anomaly_rad or 0, orbit.e)])

    def formation(placement: ocp.Formation, about: Array) -> Array:
        mean = from_formation_classical(anchor_of(about, body), [placement.rho_m, placement.alpha_rad], body)
        return equinoctial_to_classical(mean, about, body)

    assert isinstance(problem.start, ocp.Formation) and isinstance(problem.target, ocp.Formation)
    arc, rounding, anomalies = formation(problem.start, chief), 0.0, np.radians(row.anomalies_deg)
    for anomaly, impulse in zip(anomalies, row.impulses_m_s):
        rounding += _ROUNDING_M_S * np.abs(elements.influence(arc, anomaly, chief, body)[1]).sum()
        arc = elements.burn(arc, anomaly, impulse, chief, body)
    goal = formation(problem.target, coast_classical(chief, time_at(anomalies[-1], chief, body), body))
    return chief[0] * (arc[1] - goal[1]), chief[0] * rounding


@dataclass(frozen=True)
class _Result:
    row: paper.Row
    plan: ocp.Plan
    miss_m: float
    rounding_m: float

    @property
    def reaches(self) -> bool:
        return abs(self.miss_m) < _REACHED * self.row.problem.target.rho_m  # type: ignore[union-attr]

    @property
    def excess(self) -> float:
        return self.plan.total_delta_v_m_s / self.row.total_m_s - 1

    @property
    def errors(self) -> tuple[float, float]:
        """The largest differences from the printed firing points and components."""
        anomalies = [burn.chief_true_anomaly_deg for burn in self.plan.burns]
        impulses = [burn.delta_v_rtn_m_s for burn in self.plan.burns]
        return np.abs(np.subtract(anomalies, self.row.anomalies_deg)).max(), np.abs(
            np.subtract(impulses, self.row.impulses_m_s)
        ).max()

    @property
    def proved_gap(self) -> float:
        assert self.plan.proof is not None
        return self.plan.proof.gap

    @property
    def verdict(self) -> str:
        if not self.reaches:
            return f"no: printed row misses by {abs(self.miss_m) / 1e3:.1f} km"
        if abs(self.excess) > _SAME_COST:
            return "no"
        return "yes" if self.errors[0] < 1 else "same cost, other burns"


def _solve(row: paper.Row, problem: ocp.Problem) -> _Result:
    return _Result(row, problem.solve(refine=False), *printed_miss_m(row))


def _listing(results: list[_Result]) -> str:
    def burns(anomalies: Sequence[float]) -> str:
        return ", ".join(f"{anomaly:.2f}" for anomaly in anomalies)

    return table(
        [
            "Final phase [deg]",
            "Printed burns [deg]",
            "Ours [deg]",
            "Largest Δv difference [m/s]",
            "Printed total [m/s]",
            "Ours [m/s]",
            "Proved gap",
            "Reproduces",
        ],
        [
            [
                f"{each.row.alpha_deg:g}",
                burns(each.row.anomalies_deg),
                burns([burn.chief_true_anomaly_deg for burn in each.plan.burns]),
                f"{each.errors[1]:.4f}",
                f"{each.row.total_m_s:.4f}",
                f"{each.plan.total_delta_v_m_s:.4f}",
                f"{each.proved_gap:.2%}",
                each.verdict,
            ]
            for each in results
        ],
    )


def _save(path: Path, results: list[_Result]) -> None:
    names = [name for k in "12" for name in (f"f{k}_deg", *(f"dv{k}_{axis}_m_s" for axis in "rtn"))] + ["total_m_s"]
    rows = []
    for each in results:
        row, burns = each.row, each.plan.burns
        printed = [
            value for anomaly, impulse in zip(row.anomalies_deg, row.impulses_m_s) for value in (anomaly, *impulse)
        ]
        ours = [value for burn in burns for value in (burn.chief_true_anomaly_deg, *burn.delta_v_rtn_m_s)]
        rounded = [round(value, 4) + 0.0 for value in (*ours, each.plan.total_delta_v_m_s)]
        judged = [round(each.proved_gap, 5), round(each.miss_m), each.verdict]
        rows.append([row.table, row.alpha_deg, *printed, row.total_m_s, *rounded, *judged])
    write_csv(
        path,
        [
            "table",
            "alpha_deg",
            *(f"printed_{name}" for name in names),
            *names,
            "proved_gap",
            "printed_miss_a_de_m",
            "reproduces",
        ],
        rows,
    )


def section(folder: Path) -> str:
    """Write tables.csv, and describe it."""
    results = [_solve(row, row.problem) for row in paper.rows()]
    _save(folder / "tables.csv", results)
    same = [each for each in results if each.verdict == "yes"]
    low, high = ([each for each in same if (each.row.table == 1) == wanted] for wanted in (True, False))
    missing = [each for each in results if not each.reaches]
    as_written = paper.HIGH_ORBIT_AS_WRITTEN
    shifted = [_solve(each.row, each.row.problem.replace(chief=as_written)) for each in high]
    misses = [abs(each.miss_m) / 1e3 for each in missing]

    def worst(group: list[_Result]) -> str:
        return f"{max(each.errors[0] for each in group):.3f} deg and {max(each.errors[1] for each in group):.4f} m/s"

    tied = sum(each.verdict.startswith("same") for each in results)
    excesses = [each.excess for each in missing]
    blocks = [
        "## Tables 1-3",
        "Each row is solved with no guess, as the paper states it: classical elements, two burns, the target at "
        "the last burn, no refinement. The window is one orbit. [tables.csv](tables.csv) has every component.",
        f"**{len(same)} of the {len(results)} rows reproduce:** {len(low)} of Table 1, within {worst(low)}, and "
        f"{len(high)} of Tables 2 and 3, within {worst(high)}. Another {tied} has several optima of the printed "
        "cost, and we find a different one.",
        f"**{len(missing)} rows do not reproduce, because their printed burns do not reach the target.** In the "
        f"paper's own model they miss a·δe by {min(misses):.1f} to {max(misses):.1f} km; rounding to three "
        f"decimals explains at most {max(each.rounding_m for each in missing):.0f} m. Plans that do arrive cost "
        f"{min(excesses):+.2%} to {max(excesses):+.1%} against them.",
        f"**Every row is proved to {max(each.proved_gap for each in results):.2%}:** on the linearised problem, no two "
        "burns within the window cost less than ours by more than the proved gap.",
        "**Tables 2 and 3 start at a true anomaly of 90 deg,** not at the 105 deg of the text. From 105 deg, the "
        f"rows that reproduce would differ by up to {worst(shifted)}.",
    ]
    titles = (
        "low orbit, 1 km to 2 km, from phase 0",
        "high eccentricity, 10 km to 20 km, from phase 0",
        "the same from phase 90 deg",
    )
    for number, title in enumerate(titles, 1):
        blocks += [f"### Table {number}: {title}", _listing([each for each in results if each.row.table == number])]
    return page(*blocks)
