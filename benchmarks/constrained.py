"""300 constrained problems that are known to have a plan. SciPy flies and judges each answer."""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field

import numpy as np

import ocp
from benchmarks.constrained_problems import Draw, burns_of, draw
from benchmarks.ipopt_share import share_of_successes, word_of
from benchmarks.timing import percentiles

_COMPARED_EVERY = 3


@dataclass
class Outcome:
    """What became of one problem. Each fault is a few words."""

    seed: int
    names: str
    solved: bool = False
    seconds: float = np.nan
    cost_share: float = np.nan
    burns: float = np.nan
    row_difference: float = np.nan
    ipopt: list[str | None] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


def faults_of(drawn: Draw, plan: ocp.Plan) -> list[str]:
    """How a plan that is called solved fails when SciPy flies it."""
    flown = drawn.fly(burns_of(plan))
    miss = float(np.linalg.norm((flown.final - drawn.target)[:3]))
    broken = [
        f"{limit.name} broken by {share:.1e}" for limit in drawn.limits if (share := limit.shortfall(flown)) > 2e-4
    ]
    return [f"wrongly solved: {each}" for each in broken + [f"miss {miss:.3g} m"] * (miss > 0.01)]


def _compare(drawn: Draw, outcome: Outcome) -> None:
    """The table up to the drawn plan's own count, and that count solved alone."""
    rows = {
        n: plan for n, plan in drawn.problem.compare(range(2, drawn.burns + 1)).plans.items() if plan.status == "solved"
    }
    outcome.faults += ["the cost rises with the count"] * bool(
        (np.diff([rows[n].cost for n in sorted(rows)]) > 0).any()
    )
    if drawn.burns not in rows or rows[drawn.burns].cost > drawn.cost:
        outcome.faults.append(f"with {drawn.burns} burns, no plan as cheap as the drawn one")
    for count, row in rows.items():
        outcome.faults += faults_of(drawn, row)
        outcome.ipopt.append(word_of(row))
        try:
            difference = abs(drawn.problem.solve(count).cost / row.cost - 1)
        except ocp.NoPlanError:
            difference = np.inf
        outcome.row_difference = np.fmax(outcome.row_difference, 100 * difference)
        outcome.faults += [f"solve({count}) is {difference:.1%} from its row"] * (difference > 0.005)


def attempt(seed: int) -> Outcome:
    """Solve one problem with a free count, and for some compare the counts too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ocp.OcpWarning)
        drawn = draw(seed)
        outcome, begin = Outcome(seed, ", ".join(limit.name for limit in drawn.limits)), time.perf_counter()
        try:
            plan = drawn.problem.solve()
        except ocp.NoPlanError as error:
            outcome.faults.append(str(error))
            return outcome
        outcome.seconds, outcome.solved = time.perf_counter() - begin, plan.status == "solved"
        outcome.cost_share, outcome.burns = plan.cost / drawn.cost, len(plan.burns)
        outcome.ipopt.append(word_of(plan))
        outcome.faults += faults_of(drawn, plan) if outcome.solved else [plan.message]
        outcome.faults += ["dearer than the drawn plan"] * (plan.cost > drawn.cost)
        if seed % _COMPARED_EVERY == 0:
            _compare(drawn, outcome)
    return outcome


def run(count: int = 300) -> str:
    """The distributions, and every fault."""
    with ProcessPoolExecutor() as pool:
        outcomes = list(pool.map(attempt, range(count), chunksize=2))
    columns = {
        "Time with built-ins [s]": [each.seconds for each in outcomes[::2]],
        "Time with functions [s]": [each.seconds for each in outcomes[1::2]],
        "Cost over the drawn plan's": [each.cost_share for each in outcomes],
        "Burns": [each.burns for each in outcomes],
        "`solve(N)` against its row of `compare` [%]": [each.row_difference for each in outcomes],
    }
    faults = [f"- seed {each.seed} ({each.names}): {fault}" for each in outcomes for fault in each.faults]
    wrong = sum(any(fault.startswith("wrongly") for fault in each.faults) for each in outcomes)
    heading = f"{sum(each.solved for each in outcomes)} of {count} are solved; {wrong} wrongly."
    heading += " " + share_of_successes(word for each in outcomes for word in each.ipopt)
    return "\n\n".join([heading, percentiles(columns), "\n".join(faults)]).strip()
