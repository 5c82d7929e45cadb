"""The reconfigurations of Sengupta, Vadali and Alfriend (AAS 03-277), and the rows that they print."""

import csv
from dataclasses import dataclass
from importlib import resources

import ocp

LOW_ORBIT = ocp.Orbit(a_km=7100, e=0.005, i_deg=70)
# The text starts this orbit at a true anomaly of 105 deg, but the tables come out only from 90 deg.
HIGH_ORBIT = ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=50, true_anomaly_deg=90)
HIGH_ORBIT_AS_WRITTEN = ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=50, true_anomaly_deg=105)


def reconfiguration(chief: ocp.Orbit, start: tuple[float, float], target: tuple[float, float]) -> ocp.Problem:
    """The paper's own problem, between two (rho in km, alpha in deg): eqs. 8, 12, 13 and 14 with two burns."""
    return ocp.Problem(
        chief,
        ocp.Formation(rho_km=start[0], alpha_deg=start[1]),
        ocp.Formation(rho_km=target[0], alpha_deg=target[1]),
        at="last_burn",
        impulses=2,
        elements="classical",
    )


@dataclass(frozen=True)
class Row:
    """A printed row. `best_known_m_s` is the least two-burn cost found by multistart within one orbit."""

    table: int
    alpha_deg: float
    anomalies_deg: tuple[float, ...]
    impulses_m_s: tuple[tuple[float, ...], ...]
    total_m_s: float
    reaches_target: bool
    best_known_m_s: float

    @property
    def problem(self) -> ocp.Problem:
        """The problem that the row answers."""
        if self.table == 1:
            return reconfiguration(LOW_ORBIT, (1, 0), (2, self.alpha_deg))
        return reconfiguration(HIGH_ORBIT, (10, 0 if self.table == 2 else 90), (20, self.alpha_deg))


def rows() -> list[Row]:
    """Tables 1-3."""
    lines = resources.files("problems").joinpath("paper_tables.csv").read_text("utf-8").splitlines()
    return [
        Row(
            int(row["table"]),
            float(row["alpha_f_deg"]),
            tuple(float(row[f"f{burn}_deg"]) for burn in "12"),
            tuple(tuple(float(row[f"dv{burn}_{axis}"]) for axis in "rtn") for burn in "12"),
            float(row["printed_total_m_s"]),
            row["printed_row_reaches_target"] == "yes",
            float(row["best_known_total_m_s"]),
        )
        for row in csv.DictReader(lines)
    ]


COASTS = {0.8182: (42095.7, 20), 0.4: (12000, 100)}  # For each e of Figures 2-9: a and rho in km.


def coast(e: float, mean_anomaly_deg: float, alpha_deg: float) -> ocp.Problem:
    """Ten orbits of a formation of Figures 2-9, to propagate."""
    a_km, rho_km = COASTS[e]
    return ocp.Problem(
        ocp.Orbit(a_km=a_km, e=e, i_deg=50, mean_anomaly_deg=mean_anomaly_deg),
        ocp.Formation(rho_km=rho_km, alpha_deg=alpha_deg),
        window=ocp.Window(orbits=10),
        elements="classical",
    )
