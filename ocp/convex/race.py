"""Many runs of the convex loop advance side by side, and those that lag are dropped after each heat."""

import math
from collections.abc import Iterable, Iterator, Sequence

from ocp.convex.candidate import IN_REACH, Candidate, best_first, raised_by
from ocp.deadline import must_hurry
from ocp.tuning import Heat, Tuning

_USABLE = 3e-3  # Share. When time is short, burns that fall short by no more than this will do.


class _Run:
    """A run of the convex loop, and the last candidate that it gave."""

    def __init__(self, steps: Iterator[Candidate]) -> None:
        self._steps = steps
        self.latest: Candidate | None = None
        self._best: Candidate | None = None  # Of those that are all but feasible
        self.has_ended = False
        self.steps = 0

    def advance(self) -> None:
        candidate = next(self._steps, None)
        self.steps += 1
        self.has_ended = candidate is None
        self.latest = candidate or self.latest
        if candidate is not None and candidate.shortfall < _USABLE and candidate.is_correctable:
            self._best = min(self._best or candidate, candidate, key=lambda each: each.estimate)

    @property
    def result(self) -> Candidate | None:
        """The last candidate, unless the run has strayed from a better one, as it can where a path has no room."""
        if self.latest is None or self._best is None:
            return self.latest
        has_strayed = not self.latest.is_correctable or self.estimate > raised_by(_USABLE, self._best.estimate)
        return self._best if has_strayed else self.latest

    @property
    def estimate(self) -> float:
        return math.inf if self.latest is None else self.latest.estimate

    @property
    def is_in_reach(self) -> bool:
        return self.latest is not None and self.latest.unmet < IN_REACH

    @property
    def is_settling(self) -> bool:
        """Whether its steps meet their rows, but leave the burns too far from feasible to be judged."""
        return self.latest is not None and self.is_in_reach and not self.latest.is_correctable

    def keeps_up(self, lag: float, leader: float, to_beat: float) -> bool:
        """A rival that has ended is compared with the bare cost, since a young run's estimate is still too high."""
        if self.latest is None:
            return False
        return self.estimate <= raised_by(lag, leader) and self.latest.cost <= raised_by(lag, to_beat)


def will_do_in_a_hurry(candidate: Candidate | None) -> bool:
    """Whether the time limit is near, and a candidate could be finished as it is."""
    return candidate is not None and must_hurry() and candidate.shortfall < _USABLE


def race(
    runs: Iterable[Iterator[Candidate]],
    heats: Sequence[Heat],
    tuning: Tuning,
    enough: float = -math.inf,
    to_beat: float = math.inf,
) -> list[Candidate]:
    """The end of each run that lasts through the heats, best first.

    A run that ends with an estimate of at most `enough` wins at once, and later runs are never started.
    `to_beat` is the estimate of a rival from elsewhere, which the runs must keep up with too.
    """
    field: Iterable[_Run] = map(_Run, runs)
    for heat in heats:
        advanced = []
        for run in field:
            if _wins(run, heat.steps, enough, tuning):
                return _ends([run])
            advanced.append(run)
        advanced.sort(key=lambda run: (not run.is_in_reach, run.estimate))
        leader = min((run.estimate for run in advanced if run.is_in_reach), default=math.inf)
        field = [run for run in advanced[: heat.survivors] if run.keeps_up(heat.lag, leader, to_beat)]

    finalists = list(field)
    for run in finalists:
        if _wins(run, math.inf, enough, tuning):
            return _ends([run])
    return _ends(finalists)


def _wins(run: _Run, steps: float, enough: float, tuning: Tuning) -> bool:
    """Advance a run by some steps. It takes more while its estimate means little, or its cost is under `enough`."""
    last_step = run.steps + steps
    while not run.has_ended:
        is_settling = run.steps < tuning.settling_steps and run.is_settling
        if run.steps >= last_step and not is_settling and not (run.latest and run.latest.cost <= enough):
            break
        run.advance()
        if will_do_in_a_hurry(run.latest):
            return True
    return run.has_ended and run.is_in_reach and run.estimate <= enough


def _ends(runs: list[_Run]) -> list[Candidate]:
    return best_first(run.result for run in runs if run.result is not None)
