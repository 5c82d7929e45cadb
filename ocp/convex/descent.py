"""The descent of a fixed number of burns, whose firing points move.

The cone program is exact in the impulses but only linear in the firing points f. So each move df costs
(stiffness * size / 2) df^2, and is limited to a trust region. The secant rule adapts each burn's stiffness: a move
that is followed by r times itself met a curvature of (1 - r) times the one that was assumed.
"""

from collections.abc import Iterator

import numpy as np

from models.formula import Array
from ocp.convex.candidate import Candidate
from ocp.convex.step import Outcome, Step
from ocp.convex.successive import Proposal, successive
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, SIZE, Rows
from ocp.tuning import Tuning

_LARGEST_GROWTH = 5.0  # Of one burn in one step, in total delta-vs
_LEAST_SIZE = 0.01  # Share. An empty burn is as stiff as one of this size, or it would move at random.
_NO_MOVE = 1e-9  # Radians
_NO_SECANT = 1e-10  # Radians squared. Two moves with a smaller product are rounding.
_LEAST_FACTOR = 0.4  # The limits on one change of a stiffness, which keep a noisy secant from ruling it
_MOST_FACTOR = 4.0
_TURNING_FACTOR = 1.3  # A burn that turns back is stiffened beyond the secant, so that it cannot swing for ever.
_WORSE_FACTOR = 1.5  # The least change after a step that made things worse
_LEAST_STIFFNESS = 0.03
_MOST_STIFFNESS = 1e5


class MovingBurns:
    """A `Freedom` in which the burns keep their number and their order, and move within their boxes."""

    def __init__(self, start: Linearisation, tuning: Tuning, held: bool) -> None:
        self._longest_move = tuning.longest_move
        self._stiffness = np.full(len(start.burns), tuning.held_stiffness if held else _first_stiffness(start))
        self._last_moves = np.zeros(len(start.burns))

    def step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> Proposal:
        burns = linear.burns
        box = linear.boxes.nearest(burns.owners, burns.anomalies)
        earliest = linear.boxes.low[box]
        latest = linear.boxes.high[box]
        trust_region = self._longest_move / np.maximum(self._stiffness, 1)
        back = np.clip((earliest - burns.anomalies) / linear.angle, -trust_region, 0)
        ahead = np.clip((latest - burns.anomalies) / linear.angle, 0, trust_region)
        can_move = ahead - back > _NO_MOVE

        step = Step(linear, burns, linear.values.flight.model.burn_slopes, can_move)
        step.require()
        step.minimise()
        step.restrain(damping, curvature)
        moves = step.variables[:, ANOMALY]
        step.program.stiffen(moves, self._stiffness * np.maximum(burns.sizes / linear.speed, _LEAST_SIZE) + damping)
        step.bound(moves[can_move], back[can_move], ahead[can_move])
        step.bound(step.variables[:, SIZE], np.full(len(burns), -np.inf), np.full(len(burns), _LARGEST_GROWTH))
        _keep_in_order(step, back, ahead, can_move)

        outcome = step.solve()
        wanted = burns.anomalies + outcome.changes[:, ANOMALY]
        outcome.changes[:, ANOMALY] = np.clip(wanted, earliest, latest) - burns.anomalies
        moved = linear.stepped(outcome.changes, outcome.free)
        return Proposal(outcome, moved, moved.anomalies - burns.anomalies)

    def adapt(self, linear: Linearisation, outcome: Outcome, is_worse: bool) -> bool:
        moves = outcome.changes[:, ANOMALY] / linear.angle
        has_moved_twice = np.abs(moves * self._last_moves) > _NO_SECANT
        ratios = np.divide(moves, self._last_moves, out=np.zeros(len(moves)), where=has_moved_twice)
        factors = np.clip(1 - ratios, _LEAST_FACTOR, _MOST_FACTOR)
        factors[ratios < 0] *= _TURNING_FACTOR
        if is_worse:
            factors = np.maximum(factors, _WORSE_FACTOR)
        self._stiffness = np.clip(self._stiffness * factors, _LEAST_STIFFNESS, _MOST_STIFFNESS)
        self._last_moves = moves
        return True


def _first_stiffness(start: Linearisation) -> float:
    """A burn's cost curves about once in a radian; along a path, about twice in the distance to the next burn."""
    burns = start.burns
    has_nodes = any(len(planes) for planes in start.planes.values())
    if not has_nodes or burns.greatest_count < 2:
        return 1.0
    spacing = np.ptp(burns.anomalies) / (burns.greatest_count - 1) / start.angle
    return max(1.0, 2 / spacing) if spacing > 0 else 1.0


def _keep_in_order(step: Step, back: Array, ahead: Array, can_move: Array) -> None:
    """Add a row for each pair of neighbours that could otherwise pass each other."""
    burns = step.burns
    apart = np.diff(burns.anomalies) / step.linear.angle
    could_pass = (np.diff(burns.owners) == 0) & (apart < ahead[:-1] - back[1:])
    earlier = np.flatnonzero(could_pass)
    rows = step.program.rows("non_negative", apart[earlier])
    step.program.add(rows, step.variables[earlier, ANOMALY], np.where(can_move[earlier], -1.0, 0.0))
    step.program.add(rows, step.variables[earlier + 1, ANOMALY], np.where(can_move[earlier + 1], 1.0, 0.0))


def descent(start: Linearisation, source: str, precision: float, tuning: Tuning, held: bool) -> Iterator[Candidate]:
    """The steps from some burns to a local optimum with as many. If `held`, the firing points at first hardly move."""
    return successive(start, MovingBurns(start, tuning, held), source, precision, tuning)
