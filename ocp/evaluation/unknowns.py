"""The direct unknowns of a linearisation, and the column that each has in its rows.

    [ anomaly, impulse (3) and size of each burn | free variables | auxiliary unknowns ]

An auxiliary unknown stands for an absolute value or for the least margin of a path, neither of which is smooth.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from models.formula import Array, cached
from models.secular import time_rate
from ocp.evaluation.rows import PER_BURN
from ocp.evaluation.values import Values

VariableKey = tuple[int, str]  # The member and the name of a free variable
UnknownKey = tuple[int, Any]  # That, or a part's index and the place of an auxiliary unknown among its inputs


class _Unknown(NamedTuple):
    value: float
    lower: float = -math.inf
    upper: float = math.inf
    searched: bool = False


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns beside the burns: the free `variables`, and then the auxiliary ones.

    `keys` gives the index of a free variable by its member and name, and of an auxiliary unknown by its part's index
    and its place among that part's inputs. Those that are `searched` have several guesses.
    """

    keys: dict[UnknownKey, int]
    variables: list[VariableKey]
    values: Array
    lower: Array
    upper: Array
    searched: Array

    @classmethod
    def of(cls, values: Values) -> "Unknowns":
        """Those that the parts read, at the numbers that they have in `values`."""
        variables: dict[VariableKey, _Unknown] = {}
        auxiliary: dict[tuple[int, int], _Unknown] = {}
        for index, part in enumerate(values.parts):
            for offset, variable, place in part.trace.variables:
                searched = len(variable.guesses) > 1
                unknown = _Unknown(part.inputs[place], variable.lower, variable.upper, searched)
                variables.setdefault((part.owner(offset), variable.name), unknown)
            for place in part.trace.auxiliary:
                auxiliary[index, place] = _Unknown(part.inputs[place])
        if not variables and not auxiliary:
            return _NO_UNKNOWNS

        keys: dict[UnknownKey, int] = {key: index for index, key in enumerate([*variables, *auxiliary])}
        numbers, lower, upper, is_searched = np.array([*variables.values(), *auxiliary.values()]).T
        return cls(keys, list(variables), numbers, lower, upper, is_searched > 0)

    def __len__(self) -> int:
        return len(self.values)

    def named(self, values: Array) -> dict[VariableKey, float]:
        """From a value for every unknown, those of the free variables, clipped to their bounds."""
        clipped = np.clip(values, self.lower, self.upper).tolist()
        return dict(zip(self.variables, clipped))


_NO_UNKNOWNS = Unknowns({}, [], np.zeros(0), np.zeros(0), np.zeros(0), np.zeros(0, dtype=bool))


class Layout:
    """The columns of the direct unknowns. Those of the burns stop at `free`, and those of the `unknowns` at `width`."""

    def __init__(self, values: Values) -> None:
        self.values = values
        self.unknowns = Unknowns.of(values)
        self.free = PER_BURN * len(values.burns)
        self.width = self.free + len(self.unknowns)

    def column(self, key: UnknownKey) -> int:
        """The column of a free variable or an auxiliary unknown."""
        return self.free + self.unknowns.keys[key]

    @cached
    def time_rates(self) -> Array:
        """The rate of each burn's time with its anomaly, in s/rad."""
        return time_rate.rows(self.values.burns.anomalies[:, None], self.values.task.reference.constants)
