"""The incumbent: the best result so far. Burns that hold are never lost, whatever fails after them."""

from ocp.convex.candidate import raised_by
from ocp.planner.finishing import Result

_ROUNDING = 1e-6  # Of the cost. Within it the later result is taken, since a search follows a guess.


class Incumbent:
    """`result` is the cheapest feasible one that was offered, or else the nearest to feasible."""

    def __init__(self) -> None:
        self.result: Result | None = None
        self._is_outdated = False

    @property
    def is_feasible(self) -> bool:
        """Whether there is a plan."""
        return self.result is not None and self.result.is_feasible

    def offer(self, result: Result | None) -> None:
        """Keep a result if it is the best so far."""
        if result is not None and self._is_beaten_by(result):
            self.result = result
            self._is_outdated = False

    def _is_beaten_by(self, rival: Result) -> bool:
        if self.result is None:
            return True
        if not (rival.is_feasible and self.is_feasible):
            return rival.rank < self.result.rank
        allowed = raised_by(_ROUNDING, self.result.judged.with_price_of_burns)
        return self._is_outdated or rival.judged.with_price_of_burns <= allowed

    def doubt_the_model(self) -> None:
        """Let any feasible result replace one that was judged on a model that has since been improved."""
        self._is_outdated = self.result is not None and self.result.judged is self.result.predicted
