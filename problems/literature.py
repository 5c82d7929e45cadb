"""The bundled cases with the best costs known for them, before refinement."""

import csv
from dataclasses import dataclass
from importlib import resources

import ocp


@dataclass(frozen=True)
class Case:
    """`linear_m_s` comes from a dense-grid convex solve, and `best_m_s`, by burn count, from IPOPT multistart."""

    name: str
    linear_m_s: float
    best_m_s: dict[int, float]

    @property
    def problem(self) -> ocp.Problem:
        """The scenario that `ocp example` prints under this name."""
        return ocp.example(self.name)


def cases() -> list[Case]:
    """Every case."""
    lines = resources.files("problems").joinpath("best_known.csv").read_text("utf-8").splitlines()
    return [
        Case(
            row["case"],
            float(row["linear_optimum_m_s"]),
            {count: float(cost) for count in (2, 3, 4) if (cost := row[f"best_{count}_burns_m_s"])},
        )
        for row in csv.DictReader(lines)
    ]
