"""The ways to fire a route, whose impulses lie on a grid, as burns that a descent can start from."""

import math
from collections.abc import Iterator

from ocp.convex.any_count import significant
from ocp.convex.candidate import Candidate
from ocp.convex.relaxation import Relaxation
from ocp.evaluation.inspection import linearised
from ocp.flights.burns import Burns
from ocp.ladder.moves import Moves
from ocp.ladder.reshaping import gathered, independent, may_be_dependent, thinned, with_the_drift_of

_AT_THE_END_RAD = 0.05  # A last burn this near the end of its route can set when the target holds.
_FINER = (0.5, 0.25)  # Of the gathering distance, for an arc that needs more burns
_ROOM_IN_A_TRAIN = 1.05  # Times the burns of the largest size that would carry the delta-v
_LONGER_TRAIN = 1.6  # From one train that is tried to the next
_ENDS_OF_A_TRAIN = 2  # Thinning keeps the first and the last impulse, beside those that it is asked for.


class Shapes:
    """A shape is a set of burns that stands for a route. A train is a shape of very many burns."""

    def __init__(self, moves: Moves, relaxation: Relaxation) -> None:
        self._moves = moves
        self._task = moves.task
        self._relaxation = relaxation
        self._tuning = relaxation.tuning

    def of(self, route: Candidate) -> Iterator[Burns]:
        """A route's shapes, with the fewest burns first."""
        impulses = significant(route.burns)
        shape = self.gathered(impulses)
        is_a_train = shape.greatest_count > self._tuning.long_train
        if route.primer is not None and may_be_dependent(shape, route.primer):
            fewest = self.gathered(independent(impulses, route.primer))
            may_be_far_off = is_a_train or self._task.has_long_paths
            if len(fewest) < len(shape) and not (may_be_far_off and self._is_far_off(fewest)):
                yield fewest
        if is_a_train:
            yield from self._trains(route.burns, shape)
            return
        yield shape
        if self._moves.has_paths:
            for share in _FINER:
                finer = self.gathered(impulses, share)
                if len(finer) > len(shape):
                    shape = finer
                    yield shape

    def gathered(self, impulses: Burns, share: float = 1.0) -> Burns:
        """One burn for each group of impulses that lie within a `share` of the gathering distance."""
        burns = gathered(self._task, self._moves.boxes, impulses, share * self._tuning.gathering_rad)
        return self._with_last_burn(burns)

    def in_place_of(self, more: Burns, fewer: Burns) -> Burns:
        """A seed with fewer burns. On long paths it keeps the drift, or the deputy would be carried far from them."""
        return with_the_drift_of(more, fewer, self._task.reference) if self._task.has_long_paths else fewer

    def _with_last_burn(self, burns: Burns) -> Burns:
        """With a burn at the end, if that sets when the target holds, whatever its size."""
        if not self._task.at_last_burn or (len(burns) and burns.anomalies[-1] > burns.end - _AT_THE_END_RAD):
            return burns
        return burns.joined(0, [burns.end])

    def _is_far_off(self, shape: Burns) -> bool:
        """Whether it breaks limits that did not bind its route, and by more than all its delta-v could mend."""
        flown = linearised(self._relaxation.task, shape) if self._moves.has_paths else None
        return flown is not None and flown.linear.shortfalls.inequalities > 1

    def _trains(self, impulses: Burns, shape: Burns) -> Iterator[Burns]:
        """Ever longer trains that stand for many impulses, up to their gathered `shape`."""
        task = self._task
        by_size = [
            impulses.of_member(index).sizes.sum() / each.rules.largest for index, each in enumerate(task.members)
        ]
        count = max(self._tuning.long_train, _ROOM_IN_A_TRAIN * max(by_size))
        most = min(shape.greatest_count, self._moves.most)
        while count < most:
            train = self.in_place_of(impulses, self._with_last_burn(thinned(task, impulses, math.ceil(count))))
            if not self._is_far_off(train):
                yield train
            count *= _LONGER_TRAIN
        if shape.greatest_count <= most:
            yield shape
        else:
            yield self.in_place_of(impulses, thinned(task, impulses, most - _ENDS_OF_A_TRAIN))
