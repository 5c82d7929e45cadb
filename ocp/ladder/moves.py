"""The moves between rungs: descend from a seed, merge two burns, add one, or drop those that are spare."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from models.formula import cached
from ocp import limits
from ocp.convex.descent import descents
from ocp.convex.primer import Primer, peaks
from ocp.convex.successive import Iterate, tournament
from ocp.deadline import must_hurry
from ocp.evaluation.linearisation import Kept, Linearisation, roughly
from ocp.evaluation.recognition import any_trace, fewest_burns
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes, Places
from ocp.flights.model import ModelFlight
from ocp.ladder.reshaping import fitted, squeezed
from ocp.statement.task import Task

MODEST = 6  # Burns: one for each terminal condition is enough where nothing else binds.
_SMALL = 0.01
_HELD = 1e3
_ROUNDS = (2, 4, 0.3), (2, 3, 0.02), (2, 2, 0.002)
_ROUNDS_ON_PATHS = (2, 6, 0.5), (2, 4, 0.15), (3, 2, 0.02)


@dataclass(frozen=True, eq=False)
class Candidate:
    """Burns at or near a local optimum, about what they will cost, and the last iterate of their descent if any."""

    burns: Burns
    cost: float
    feasible: bool = True
    violation: float = 0.0
    iterate: Iterate | None = None

    @property
    def planes(self) -> Kept | None:
        """The planes that held the paths in the descent."""
        return self.iterate.linear.planes if self.iterate else None

    @property
    def rank(self) -> tuple[bool, float]:
        """Sorts feasible candidates by cost, with the fewer burns first in a tie, and the rest by their violation."""
        if self.feasible:
            return False, self.cost + 2e-5 * abs(self.cost) * len(self.burns)
        return True, self.violation


def best(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Distinct candidates, best first."""
    return sorted(dict.fromkeys(candidates), key=lambda each: each.rank)


def _candidates(ends: Iterable[Iterate]) -> list[Candidate]:
    return [Candidate(each.burns, each.cost, each.is_feasible, each.linear.violation, each) for each in ends]


class Moves:
    """Moves on one task. Each gives candidates, best first."""

    def __init__(self, task: Task) -> None:
        self.task = task
        traces = [any_trace(task, *each) for each in task.parts()]
        self.has_paths = any(trace.paths for trace in traces)
        self.fewest = max(
            (fewest_burns(task, *each) for each, trace in zip(task.parts(), traces) if trace.burns), default=0
        )
        self._reads_moments = any(trace.paths or trace.has_arguments for trace in traces)
        points = max(
            len(each.rules.intervals) if each.rules.fixed and each.rules.gap else limits.BURNS for each in task.members
        )
        self.most = max(min(len(task.weights or ()) or limits.BURNS, points), self.fewest, 1)
        self.sharing = 1 if task.worst else len(task.members)  # A burn is worth a share of its own member's cost.
        self._lowered: dict[tuple[Candidate, int], list[Candidate]] = {}

    @cached
    def boxes(self) -> Boxes:
        """Where burns may be."""
        last = self.task.reference.last
        boxes = Boxes.of(self.task, [[]] * len(self.task.members), last)
        if not self._reads_moments:
            return boxes
        coasting = Values(ModelFlight(self.task, fitted(self.task, boxes, Burns.none(last), self.fewest)))
        return Boxes.of(self.task, coasting.fences, last)

    def fitted(self, seed: Burns) -> Burns:
        """A seed that obeys the rules on the number and the moments of burns."""
        return fitted(self.task, self.boxes, squeezed(seed, self.most), self.fewest)

    def judged(self, seeds: Iterable[Burns]) -> list[Candidate]:
        """Seeds as they are, but for the miss that comes of the tables."""
        flown: Iterable[Linearisation] = filter(None, (roughly(self.task, self.fitted(seed)) for seed in seeds))
        return best(
            Candidate(
                each.burns, each.values.cost, each.violations[0] < 0.01 and each.violations[1] < 1e-4, each.violation
            )
            for each in flown
        )

    def descended(
        self,
        seeds: Iterable[Burns],
        sided: Iterable[Burns] = (),
        precision: float | None = None,
        to_beat: float = math.inf,
    ) -> list[Candidate]:
        """The local optima that the more promising of some seeds lead to. `sided` ones go round each way.

        `precision` is the share of the cost at which they may stop.
        """
        precision = precision or (3e-4 if self.has_paths else 1e-4)
        distinct = {(np.round(each.keys, 3).tobytes(), str(each.free)): each for each in map(self.fitted, seeds)}
        runs = [run for seed in distinct.values() for run in descents(self.task, seed, precision)]
        runs += [run for seed in sided for run in descents(self.task, self.fitted(seed), precision, sided=True)]
        rounds, sharing = _ROUNDS_ON_PATHS if self.has_paths else _ROUNDS, self.sharing if to_beat < math.inf else 1
        ends = tournament(runs, [(steps, kept, slack / sharing) for steps, kept, slack in rounds], to_beat)
        return _candidates(ends)

    def held(self, seed: Burns) -> list[Candidate]:
        """The descent with firing points that hardly move at first, for a valley too narrow for the usual steps."""
        return _candidates(tournament(descents(self.task, self.fitted(seed), 3e-4, stiffness=_HELD), []))

    def lowered(self, above: Candidate, count: int) -> list[Candidate]:
        """Merge neighbours until `count` burns are left."""
        if (above, count) not in self._lowered:
            self._lowered[above, count] = self.descended([squeezed(above.burns, count)])
        return self._lowered[above, count]

    def raised(self, below: Candidate, count: int, level: float) -> Iterator[Burns]:
        """Seeds with a further burn where the primer peaks above a level, for each member that has room for one."""
        if below.iterate is None or not len(self.boxes):
            return
        burns, reference, members = below.burns, self.task.reference, self.task.members
        grid = Places.across(reference, self.boxes)
        heights = Primer(below.iterate.before, below.iterate.outcome).at(grid.owners, grid.anomalies)
        apart = np.abs(reference.time(grid.anomalies)[:, None] - reference.time(burns.anomalies))
        apart = np.where(grid.owners[:, None] == burns.owners, apart, np.inf).min(axis=1, initial=np.inf)
        gaps = np.array([member.rules.gap for member in members])[grid.owners]
        room = (apart > 0.7 * gaps + 1e-6) & (burns.counts(len(members)) < count)[grid.owners]
        tops, heights = peaks(grid, heights * room)
        order = [k for k in np.argsort(-heights) if heights[k] > level]
        for skipped in range(min(2, len(order))):
            chosen = list({tops.owners[k]: k for k in reversed(order[skipped:])}.values())
            yield burns.joined(tops.owners[chosen], tops.anomalies[chosen])

    def pruned(
        self, rung: Candidate, allowed: Callable[[Candidate, Candidate], float], merge: Callable[[Candidate], bool]
    ) -> Candidate:
        """Drop small burns, and where it is worth trying to `merge` some do that, while the cost is `allowed`."""
        stride, shares = 1 + rung.burns.most // 6, [_SMALL, 0.03 * _SMALL]

        def lighter(rung: Candidate) -> Iterator[Candidate]:
            """It resumes only after a refusal, and what was refused is not tried again."""
            nonlocal stride
            burns, to_beat, refused = rung.burns, rung.cost + 0.01 * abs(rung.cost) / self.sharing, 0
            own = np.bincount(burns.owners, burns.sizes)[burns.owners] + 1e-300
            for share in list(shares):
                small = burns.sizes / own * max(burns.most / MODEST, 1) < share
                if small.sum() not in (0, refused):
                    yield from self.descended([burns.take(~small)], to_beat=to_beat)
                    shares.remove(share)
                    refused = small.sum()
            while merge(rung) and stride and burns.most > self.fewest:
                stride = max(1, min(stride, burns.most - MODEST))
                yield from self.descended([squeezed(burns, burns.most - stride)], to_beat=to_beat)
                stride //= 3

        while rung.feasible and len(rung.burns) and not must_hurry():
            fewer = (each for each in lighter(rung) if each.feasible and len(each.burns) < len(rung.burns))
            if (lower := next((each for each in fewer if each.cost <= allowed(rung, each)), None)) is None:
                break
            rung = lower
        return rung
