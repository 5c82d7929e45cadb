"""A rough map of the any-count optimum over what the tables cannot choose.

That is a variable with several guesses, such as a free phase, and the moment of a target at the last burn. Each
combination of the two gets one cone program on the coarse grid.
"""

import itertools
import math

import numpy as np

from models.formula import Array, cached
from ocp import history
from ocp.convex.relaxation import Relaxation
from ocp.convex.tables import Optimum, optimum
from ocp.flights.burns import Free
from ocp.flights.grid import Boxes, Places

_LEAST_STRIDE = 4  # Through the fine grid, from one end to the next
_SHORTEST_TRANSFER_RAD = 1e-6


class Survey:
    """For one relaxation. Nothing is solved until `optima` is asked for."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation = relaxation
        self._tuning = relaxation.tuning

    @property
    def is_needed(self) -> bool:
        """Whether the optimum depends on a searched variable, or on when the last burn comes."""
        return self._relaxation.stated.at_last_burn or len(self.alternatives) > 1

    @cached
    def alternatives(self) -> list[Free]:
        """Each combination of the guesses of the searched variables; a fixed sample of them if they are many."""
        task = self._relaxation.task
        guesses = {}
        for member, part in task.parts():
            for offset, variable, _ in self._relaxation.traces[part].variables:
                if len(variable.guesses) > 1:
                    guesses[(member + offset) % len(task.members), variable.name] = variable.guesses
        counts = [len(own) for own in guesses.values()]
        if math.prod(counts) <= self._tuning.most_alternatives:
            return [dict(zip(guesses, values)) for values in itertools.product(*guesses.values())]
        rng = np.random.default_rng(0)
        count = max(*counts, self._tuning.most_alternatives)
        shuffled = [np.resize(rng.permutation(own), count) for own in guesses.values()]
        return [dict(zip(guesses, values)) for values in np.transpose(shuffled).tolist()]

    def _ends(self) -> Array:
        """Anomalies at which the targets might hold."""
        task = self._relaxation.task
        reference = task.reference
        if not self._relaxation.stated.at_last_burn:
            return np.array([reference.last])
        grid = Places.across(reference, Boxes.of(task, [[]], reference.last))
        stride = max(_LEAST_STRIDE, math.ceil(len(grid) / self._tuning.most_ends))
        ends = grid.anomalies[grid.thinned(round(stride * math.sqrt(len(self.alternatives))))]
        if len(ends) > 1:
            return ends[ends > reference.first + _SHORTEST_TRANSFER_RAD]
        return ends if len(ends) else np.array([reference.last])

    @cached
    def optima(self) -> list[Optimum]:
        """One for each alternative and end: the bottom of every valley, cheapest first, and then the rest."""
        tables = self._relaxation.point_tables
        ends = self._ends()
        optima = [optimum(tables.linearised(end, free), math.inf) for free in self.alternatives for end in ends]
        costs = np.reshape([found.primer.outcome.dual for found in optima], (len(self.alternatives), len(ends)))
        padded = np.pad(costs, 1, constant_values=np.inf)
        neighbours = np.min([padded[:-2, 1:-1], padded[2:, 1:-1], padded[1:-1, :-2], padded[1:-1, 2:]], axis=0)
        is_on_a_slope = costs > neighbours
        optima = [optima[index] for index in np.lexsort((costs.ravel(), is_on_a_slope.ravel()))]
        history.note("relaxation", "survey", len(optima[0].burns), optima[0].fuel, None)
        return optima
