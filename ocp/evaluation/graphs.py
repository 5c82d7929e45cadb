"""CasADi functions compiled to run on NumPy arrays: those of parts, and the margins of paths with their derivatives."""

from collections import OrderedDict
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Generic, TypeVar

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Kernel, cached, finite
from ocp.evaluation.forms import has_one_curvature, is_affine
from ocp.vocabulary.symbols import Path

_MOST_CACHED = 256  # Entries of a cache. This bounds the memory of a process that solves many problems.
_MOST_EXPANDED_INSTRUCTIONS = 5000  # Copying larger formulas into a scalar graph takes longer than it saves.

Entry = TypeVar("Entry")


class Cache(Generic[Entry]):
    """Keeps the entries that were used most recently."""

    def __init__(self) -> None:
        self._entries: OrderedDict[Hashable, Entry] = OrderedDict()

    def get(self, key: Hashable, make: Callable[[], Entry]) -> Entry:
        """The entry for a key. If there is none, `make` is called for it."""
        if key not in self._entries:
            self._entries[key] = make()
            if len(self._entries) > _MOST_CACHED:
                self._entries.popitem(last=False)
        self._entries.move_to_end(key)
        return self._entries[key]


def dense_kernel(name: str, inputs: Expression, matrix: Expression) -> Kernel:
    """A kernel that gives every entry of a matrix, column by column."""
    return Kernel(ca.Function(name, [inputs], [ca.densify(ca.vec(matrix))]))


class Graph:
    """A function of one vector. `inputs` is a symbol for that vector, and `values` evaluates rows of numbers.

    The function is expanded to CasADi's faster scalar form (SX) where that exists and is quick to make.
    """

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.inputs = ca.MX.sym("inputs", function.nnz_in())
        formulas = [called for called in function.find_functions(0) if called.is_a("SXFunction")]
        if sum(formula.n_instructions() for formula in formulas) < _MOST_EXPANDED_INSTRUCTIONS:
            with suppress(RuntimeError):  # Some operations have no scalar form.
                self.function = function.expand()
                self.inputs = ca.SX.sym("inputs", function.nnz_in())
        self.values = Kernel(self.function)


class Margins(Graph):
    """A path's `count` margins at one moment, as a function of `width` inputs.

    The inputs are the RTN states of its `members` deputies, and then those that `anomaly`, `time`, `chief` (its ECI
    state) and `closure` index. The closure is whatever else the expression uses, which is constant along the path.
    Paths with the same expression share one `Margins`, and are scanned together.
    """

    def __init__(self, function: ca.Function, members: int) -> None:
        super().__init__(function)
        self.members = members
        self.count = function.nnz_out()
        self.width = function.nnz_in()

        self.states = slice(0, 6 * members)
        self.anomaly = self.states.stop
        self.time = self.anomaly + 1
        self.chief = slice(self.time + 1, self.time + 1 + 6)
        self.closure = slice(self.chief.stop, self.width)

        values = self.function(self.inputs)
        self._slopes = dense_kernel("slopes", self.inputs, ca.jacobian(values, self.inputs).T)
        self.reads = np.array(ca.which_depends(values, self.inputs, 1, False))
        self.reads_time = bool(self.reads[self.time])
        self.reads_chief = bool(self.reads[self.chief].any())
        self.reads_velocity = bool(self.reads[self.states].reshape(-1, 6)[:, 3:].any())

    @classmethod
    def of(cls, path: Path) -> "Margins":
        """The compiled margins of a path."""
        members = len(path.members)
        try:
            expression = path.margins.serialize()
        except RuntimeError:  # A callback cannot be written out.
            return cls(path.margins, members)
        return _margins.get((expression, members), lambda: cls(path.margins, members))

    def slopes(self, inputs: Array) -> Array:
        """For each row of inputs, the (count, width) derivatives of the margins."""
        return finite(self._slopes(inputs).reshape(len(inputs), self.count, self.width))

    def curvature(self, inputs: Array, components: Array) -> Array:
        """For each row of inputs, the second derivatives by the states of the margin that `components` names."""
        weights = np.eye(self.count)[components]
        hessians = self._curvature(np.hstack((inputs, weights)))
        return finite(hessians.reshape(len(inputs), 6 * self.members, 6 * self.members))

    @cached
    def is_affine(self) -> bool:
        """Whether the margins are affine in the states."""
        return is_affine(*self._values_and_states)

    @cached
    def has_one_curvature(self) -> bool:
        """Whether the margins are quadratic or conic in the states."""
        return has_one_curvature(*self._values_and_states)

    @cached
    def _values_and_states(self) -> tuple[Expression, Expression]:
        """The margins as expressions, and the symbol of the states in them."""
        states = type(self.inputs).sym("states", 6 * self.members)
        rest = type(self.inputs).sym("rest", self.width - states.numel())
        return self.function(ca.vertcat(states, rest)), states

    @cached
    def _curvature(self) -> Kernel:
        weights = type(self.inputs).sym("weights", self.count)
        hessian, _ = ca.hessian(ca.dot(weights, self.function(self.inputs)), self.inputs)
        return dense_kernel("curvature", ca.vertcat(self.inputs, weights), hessian[self.states, self.states])


_margins: Cache[Margins] = Cache()
