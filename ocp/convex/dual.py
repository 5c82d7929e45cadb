"""The least fuel at some places, from the dual program. It is the smaller one where the rows are few.

With B_k the change of the rows by a unit impulse at place k, and w the change that they need:

    maximise  y . w   subject to   |B_k' y| <= 1,   y >= 0 for an inequality,   |y| <= the price of an unmet row

The multiplier of the cone at place k is the impulse there, and that of a price is what its row is left short by.
"""

import numpy as np

from models.formula import Array
from ocp.convex.clarabel_program import SECOND_ORDER_ROWS, ConeProgram, Solution
from ocp.convex.step import EQUALITY_PRICE, INEQUALITY_PRICE, Outcome
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import IMPULSE, SIZE
from ocp.flights.grid import Places


class PrimerLimits:
    """The rows |B_k' y| <= W_k of a dual program. `effects` holds B by place, axis and multiplier."""

    def __init__(
        self, program: ConeProgram, multipliers: Array, effects: Array, weights: Array, by_components: bool
    ) -> None:
        self._by_components = by_components
        places, axes, _ = effects.shape
        if by_components:  # The dual of the sum of components is the largest component, of either sign.
            self._rows = program.rows("non_negative", np.tile(weights.repeat(axes), 2)).reshape(2, places, axes)
            program.add(self._rows[..., None], multipliers, np.array([-effects, effects]))
        else:
            constants = np.zeros((places, SECOND_ORDER_ROWS))
            constants[:, 0] = weights
            self._rows = program.rows("second_order", constants.ravel()).reshape(constants.shape)[:, 1:]
            program.add(self._rows[..., None], multipliers, effects)

    def impulses(self, solution: Solution) -> Array:
        """The impulse at each place, which is the multiplier of its rows."""
        multipliers = solution.multipliers[self._rows]
        if self._by_components:
            positive, negative = multipliers
            return positive - negative
        return -multipliers


def has_only_impulses_to_choose(linear: Linearisation) -> bool:
    """Whether a step from a linearisation is the module's program."""
    task = linear.task
    return not (len(linear.burns) or len(linear.unknowns) or linear.planes or task.worst) and len(linear.rows) > 0


def dual_step(linear: Linearisation, places: Places, influence: Array, price: float) -> Outcome:
    """The same outcome as a `Step` with an empty burn at each place. `price` multiplies that of an unmet row."""
    equal = linear.equal
    effects = linear.rows.effects(places.owners, places.anomalies, influence).transpose(1, 2, 0)  # Place, axis, row
    program = ConeProgram()
    multipliers = program.variables(len(equal))
    program.price(multipliers, linear.rows.values / linear.speed)

    prices = price * np.where(equal, EQUALITY_PRICE, INEQUALITY_PRICE)
    under_price, above_least = program.rows("non_negative", np.append(np.ones(len(equal)), equal)).reshape(2, -1)
    program.add(under_price, multipliers, -1 / prices)
    program.add(above_least, multipliers, np.where(equal, 1 / prices, 1.0))

    primer_limits = PrimerLimits(program, multipliers, effects, np.ones(len(places)), linear.task.by_components)
    solution = program.solve()

    changes = np.zeros((len(places), SIZE))
    changes[:, IMPULSE] = linear.speed * primer_limits.impulses(solution)
    slacks = np.maximum(solution.multipliers[under_price], np.where(equal, solution.multipliers[above_least], 0))
    found = solution.values[multipliers]
    return Outcome(
        changes=changes,
        free=np.zeros(0),
        multipliers=np.where(equal, found, np.maximum(found, 0)),
        cost_weights=np.ones(len(linear.task.members)),
        rationed=0.0,
        unmet=float((slacks / prices).max()),
        dual=float(-linear.rows.values @ found),
    )
