"""The moves that every seed source is made of: descend from some seeds, and add a burn where the primer peaks."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from models.formula import cached
from ocp import history, limits
from ocp.convex.candidate import Candidate
from ocp.convex.descent import descent
from ocp.convex.detours import detours
from ocp.convex.primer import peaks
from ocp.convex.race import race
from ocp.evaluation.inspection import Inspection, linearised
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.recognition import any_trace, fewest_burns
from ocp.evaluation.values import Values
from ocp.flights.burns import Burns
from ocp.flights.grid import Boxes, Places
from ocp.flights.model import ModelFlight
from ocp.ladder.fitting import fitted
from ocp.ladder.reshaping import merged
from ocp.progress import doing
from ocp.statement.task import Task
from ocp.tuning import Tuning

_SAME_SEED_DIGITS = 3  # Seeds whose anomalies agree to this many decimals of a radian are descended once.
_ROOM_IN_GAPS = 0.7  # A new burn may go this near another, since the descent will push them apart.
_ROOM_S = 1e-6
_PEAKS_TRIED = 2


class Moves:
    """Moves on one task. Each member has from `fewest` to `most` burns."""

    def __init__(self, task: Task, tuning: Tuning) -> None:
        self.task = task
        self._tuning = tuning
        traces = {(member, part): any_trace(task, member, part) for member, part in task.parts()}
        self.has_paths = any(trace.paths for trace in traces.values())
        self._reads_moments = self.has_paths or any(trace.has_arguments for trace in traces.values())
        self.fewest = max((fewest_burns(task, *key) for key, trace in traces.items() if trace.burns), default=0)
        self.most = max(_most_burns(task), self.fewest, 1)

    @cached
    def boxes(self) -> Boxes:
        """Where burns may be."""
        task = self.task
        end = task.reference.last
        unfenced = Boxes.of(task, [[]] * len(task.members), end)
        if not self._reads_moments:
            return unfenced
        coasting = Values(ModelFlight(task, fitted(task, unfenced, Burns.none(end), self.fewest)))
        return Boxes.of(task, coasting.fences, end)

    def fitted(self, seed: Burns) -> Burns:
        """A seed that obeys the rules on the number and the moments of burns."""
        return fitted(self.task, self.boxes, merged(seed, self.most), self.fewest)

    def priced(self, seeds: Iterable[Burns], source: str, price: float) -> Iterator[Candidate]:
        """Seeds as they are. An estimate counts each m/s of shortfall as `price` m/s."""
        for flown in self._starts(seeds):
            linear = flown.linear
            estimate = flown.cost + price * linear.shortfall * linear.speed / linear.scaling.cost
            yield Candidate(self.task, flown.burns, source, estimate, flown)

    def descended(
        self,
        seeds: Iterable[Burns],
        source: str,
        *,
        every_side: bool = False,
        held: bool = False,
        enough: float = -math.inf,
        to_beat: float = math.inf,
        precision: float | None = None,
    ) -> list[Candidate]:
        """The local optima that the more promising of some seeds lead to, best first.

        With `every_side`, each seed also takes its detours.
        See `descent` for `held`, and `race` for `enough` and `to_beat`.
        """
        tuning = self._tuning
        starts = [flown.linear for flown in self._starts(seeds)]
        if not starts:
            return []
        if every_side:
            starts += [detour for start in starts for detour in self._detours(start)]
        runs = (descent(start, source, precision or tuning.precision, tuning, held) for start in starts)
        with doing(f"descending {len(starts[0].burns)} burns"):
            found = race(runs, tuning.heats, tuning, enough, to_beat)
        for candidate in found:
            candidate.noted("descent")
        if not found:
            history.note("descent", source, len(starts[0].burns), None, None)
        return found

    def _detours(self, start: Linearisation) -> Iterator[Linearisation]:
        """With no more burns than the start has. A push is merged into a neighbour."""
        count = start.burns.greatest_count
        for detour in detours(start):
            if detour.burns.greatest_count <= count:
                yield detour
            elif count:
                yield from (flown.linear for flown in self._starts([merged(detour.burns, count)]))

    def _starts(self, seeds: Iterable[Burns]) -> Iterator[Inspection]:
        """The model's flight of each distinct seed that has one."""
        seen = set()
        for seed in map(self.fitted, seeds):
            key = seed.keys.round(_SAME_SEED_DIGITS).tobytes(), str(seed.free)
            flown = None if key in seen else linearised(self.task, seed)
            seen.add(key)
            if flown is not None:
                yield flown

    def raised(self, below: Candidate, count: int, level: float) -> list[Burns]:
        """Seeds with a further burn at a peak of the primer above a level, for each member with fewer than `count`."""
        if below.primer is None or not len(self.boxes):
            return []
        burns = below.burns
        reference = self.task.reference
        members = self.task.members
        grid = Places.across(reference, self.boxes)
        after = burns.keys.searchsorted(grid.keys)
        beside = after[:, None] + (0, 1)  # Among the burns with one of no member at each end
        times = np.concatenate(([0.0], reference.time(burns.anomalies), [0.0]))[beside]
        is_own = np.concatenate(([-1], burns.owners, [-1]))[beside] == grid.owners[:, None]
        to_nearest_s = np.where(is_own, np.abs(reference.time(grid.anomalies)[:, None] - times), np.inf).min(axis=1)
        gaps = np.array([member.rules.gap for member in members])
        has_room = to_nearest_s > _ROOM_IN_GAPS * gaps[grid.owners] + _ROOM_S
        has_room &= (burns.counts(len(members)) < count)[grid.owners]
        tops, heights = peaks(grid, np.where(has_room, below.primer.at(grid.owners, grid.anomalies), 0))

        highest = np.argsort(-heights)[: np.count_nonzero(heights > level)]
        seeds = []
        for skipped in range(min(_PEAKS_TRIED, len(highest))):
            left = tops.take(highest[skipped:])
            chosen = left.take(np.unique(left.owners, return_index=True)[1])  # Each member's highest
            seeds.append(burns.joined(chosen.owners, chosen.anomalies))
        return seeds


def _most_burns(task: Task) -> int:
    """The most that any member can use: one for each weight, and with a least gap one for each firing point."""
    most = len(task.weights) if task.weights else limits.BURNS
    if all(member.rules.fixed and member.rules.gap for member in task.members):
        most = min(most, max(len(member.rules.intervals) for member in task.members))
    return most
