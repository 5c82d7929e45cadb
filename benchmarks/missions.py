"""200 missions that are known to have a plan, which SciPy judges."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import ocp
from benchmarks.mission_problems import FAMILIES, draw
from problems.reproduce.markdown import table


@dataclass
class Outcome:
    """What became of one mission. `saving` is the share of the drawn plan's cost that its plan saves."""

    seed: int
    solved: bool = False
    seconds: float = np.nan
    saving: float = np.nan
    faults: list[str] = field(default_factory=list)


def attempt(seed: int) -> Outcome:
    """Solve one mission, and judge its plan."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.OcpWarning)
        mission = draw(seed)
        begin = time.perf_counter()
        try:
            plan = mission.problem.solve()
        except ocp.NoPlanError as error:
            return Outcome(seed, seconds=time.perf_counter() - begin, faults=[str(error)])
        seconds = time.perf_counter() - begin
    if plan.status != "solved":
        return Outcome(seed, seconds=seconds, faults=[plan.message])
    saving = (mission.cost - plan.cost) / abs(mission.cost)
    faults = [f"wrongly solved: it {fault}" for fault in mission.faults(plan)]
    if saving < 0:
        faults.append(f"dearer than the drawn plan, by {-saving:.2%}")
    return Outcome(seed, True, seconds, saving, faults)


def _row(name: str, outcomes: list[Outcome]) -> list[object]:
    seconds = [outcome.seconds for outcome in outcomes]
    saving = np.nanmedian([outcome.saving for outcome in outcomes])
    solved = sum(outcome.solved for outcome in outcomes)
    return [name, f"{solved} of {len(outcomes)}", f"{saving:.0%}", f"{np.median(seconds):.2g}", f"{max(seconds):.2g}"]


def run_campaign(count: int = 200) -> str:
    """A row for each family, and every fault."""
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(count)))
    names = [family.__name__.replace("_", " ") for family in FAMILIES]
    rows = [_row(name, outcomes[number :: len(names)]) for number, name in enumerate(names)]
    header = ["Family", "Solved", "Median saving on the drawn plan", "Median time [s]", "Longest [s]"]
    faults = [
        f"- seed {outcome.seed} ({names[outcome.seed % len(names)]}): {fault}"
        for outcome in outcomes
        for fault in outcome.faults
    ]
    wrong = sum(any(fault.startswith("wrongly") for fault in outcome.faults) for outcome in outcomes)
    heading = f"{sum(outcome.solved for outcome in outcomes)} of {count} missions are solved; {wrong} wrongly."
    return "\n\n".join([heading, table(header, rows), "\n".join(faults)]).strip()
