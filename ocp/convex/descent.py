"""The descent of a fixed number of burns, whose firing points move."""

import math
from collections.abc import Iterator

import numpy as np

from models.formula import Array
from ocp.convex.detours import path_detours
from ocp.convex.step import Outcome, Step
from ocp.convex.successive import Iterate, successive
from ocp.evaluation.linearisation import Linearisation, roughly
from ocp.evaluation.rows import ANOMALY, SIZE, Rows
from ocp.flights.burns import Burns
from ocp.statement.task import Task

_LARGEST_GROWTH = 5.0  # Of one burn in one step, in total delta-vs
_LONGEST_MOVE = 0.4  # Of a radian, or of a shorter window


class Moving:
    """A `Freedom` in which each burn moves against its own stiffness, which grows when it turns back."""

    def __init__(self, start: Linearisation, stiffness: float = 1.0) -> None:
        burns = start.burns
        # Burns that share an arc can move only by a part of their spacing before the linearisation fails.
        spacing = np.ptp(burns.anomalies) / (burns.most - 1) / start.angle if burns.most > 1 else math.inf
        crowded = any(map(len, start.planes.values())) and spacing > 0
        self._stiffness, self._moves = (
            np.full(len(burns), max(stiffness, crowded and 2.0 / spacing)),
            np.zeros(len(burns)),
        )

    def step(self, linear: Linearisation, damping: float, curvature: Rows | None) -> tuple[Outcome, Burns, Array]:
        burns, boxes = linear.burns, linear.boxes
        box, reach = boxes.nearest(burns.owners, burns.anomalies), _LONGEST_MOVE / np.maximum(self._stiffness, 1)
        back = np.clip((boxes.low[box] - burns.anomalies) / linear.angle, -reach, 0)
        ahead = np.clip((boxes.high[box] - burns.anomalies) / linear.angle, 0, reach)
        moving = ahead - back > 1e-9
        step = Step(linear, burns, linear.values.flight.model.burn_slopes, moving)
        step.require()
        step.minimise()
        step.restrain(damping, curvature)
        program, anomalies = step.program, step.variables[:, ANOMALY]
        # A burn's cost curves about once in a radian, in proportion to its size.
        program.stiffen(anomalies, self._stiffness * np.maximum(burns.sizes / linear.speed, 0.01) + damping)
        step.bound(anomalies[moving], back[moving], ahead[moving])
        step.bound(step.variables[:, SIZE], np.full(len(burns), -np.inf), np.full(len(burns), _LARGEST_GROWTH))
        apart = np.diff(burns.anomalies) / linear.angle
        close = np.flatnonzero((np.diff(burns.owners) == 0) & (apart < ahead[:-1] - back[1:]))
        pairs = np.column_stack((close, close + 1))
        program.add(program.rows("non_negative", apart[close])[:, None], anomalies[pairs], [-1.0, 1.0] * moving[pairs])
        outcome = step.solve()
        moves = outcome.changes[:, ANOMALY]
        moves[:] = np.clip(burns.anomalies + moves, boxes.low[box], boxes.high[box]) - burns.anomalies
        moved = linear.stepped(outcome.changes, outcome.free)
        return outcome, moved, moved.anomalies - burns.anomalies

    def adapt(self, linear: Linearisation, outcome: Outcome, worse: bool) -> bool:
        moves = outcome.changes[:, ANOMALY] / linear.angle
        turned, onward = moves * self._moves < -1e-10, moves * self._moves > 1e-10
        # By the secant, a move that is followed by r times itself was 1 - r times too timid.
        ratio = np.where(turned | onward, moves / np.where(self._moves == 0, 1, self._moves), 0)
        factor = np.clip(1 - ratio, 0.4, 4.0) * np.where(turned, 1.3, 1)
        self._stiffness = np.clip(self._stiffness * (np.maximum(factor, 1.5) if worse else factor), 0.03, 1e5)
        self._moves = moves
        return True

    def is_done(self, found: Iterate, settled: bool, steady: int, precision: float) -> bool:
        return steady > 0 and found.mending(found.linear) < 3 * precision


def descents(
    task: Task, burns: Burns, precision: float, sided: bool = False, stiffness: float = 1.0
) -> list[Iterator[Iterate]]:
    """Runs from some burns to a local optimum with as many: one, or if `sided` one for each side of an obstacle."""
    start = roughly(task, burns)
    starts = [] if start is None else [start, *(path_detours(start) if sided else ())]
    return [successive(each, Moving(each, stiffness), precision) for each in starts]
