"""A cone program, put together from sparse entries and solved by Clarabel.

    minimise    sum_j (price_j x_j + stiffness_j x_j^2 / 2)
    subject to  b + A x in K

The rows come in blocks, and K is the product of their cones:

    zero            every row is 0
    non_negative    every row is at least 0
    second_order    every four rows (t, u1, u2, u3) have t >= |u|

Variables and rows are known by their indices, which `ConeProgram` hands out as they are made.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import clarabel
import numpy as np

from models.formula import Array

Cone = Literal["zero", "non_negative", "second_order"]

SECOND_ORDER_ROWS = 4  # In one cone: a burn's size, and then its three components
_SOLVED = ("Solved", "AlmostSolved")
_MOST_ITERATIONS = 100  # Several times what a program with a solution takes
_QUICK_TOLERANCE = 3e-7  # On the gap and the residuals: enough for a step that will be linearised again
_HUGE = 10_000  # Variables. So many cones may use up the digits of an interior-point method.
_ROUGH_GAP = 0.01
_PRECISE_TOLERANCE = 1e-8  # The same with iterative refinement, for a last correction

# An entry of A has the key column * _KEYS_PER_COLUMN + row, so one sort puts entries in compressed-column order.
_KEYS_PER_COLUMN = 2**32
_ROW_MASK = _KEYS_PER_COLUMN - 1


def _settings(tolerance: float, iterative_refinement: bool, equilibrate: bool = False) -> Any:
    """Clarabel's settings for a small, silent solve on one thread."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.max_iter = _MOST_ITERATIONS
    settings.equilibrate_enable = equilibrate
    settings.presolve_enable = False
    settings.iterative_refinement_enable = iterative_refinement
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance
    settings.tol_feas = tolerance
    return settings


_QUICK = _settings(_QUICK_TOLERANCE, iterative_refinement=False)
_PRECISE = _settings(_PRECISE_TOLERANCE, iterative_refinement=True)
# Our rows are already scaled, but a coast of a thousand orbits still gives coefficients of 1e4.
_RESCALED = _settings(_QUICK_TOLERANCE, iterative_refinement=True, equilibrate=True)


class ConeError(ArithmeticError):
    """Clarabel did not solve a program that has a solution."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The variables, a multiplier for each row, and the dual objective."""

    values: Array
    multipliers: Array
    dual: float


class ConeProgram:
    """The module's program, built up piece by piece. `size` is the number of variables so far."""

    def __init__(self) -> None:
        self.size = 0
        self._row_count = 0
        self._prices: list[tuple[Array, Any]] = []
        self._stiffness: list[tuple[Array, Any]] = []
        self._keys: list[Array] = []
        self._coefficients: list[Array] = []
        self._constants: list[Array] = []
        self._cones: list[Any] = []

    def variables(self, count: int) -> Array:
        """Make `count` new variables, and return their indices."""
        first = self.size
        self.size += count
        return np.arange(first, self.size)

    def price(self, variables: Array, prices: Any) -> None:
        """Add price * variable to the objective."""
        self._prices.append((variables, prices))

    def stiffen(self, variables: Array, stiffness: Any) -> None:
        """Add stiffness * variable^2 / 2 to the objective."""
        self._stiffness.append((variables, stiffness))

    def rows(self, cone: Cone, constants: Array) -> Array:
        """Make a block of rows in a cone, one for each constant of b, and return their indices."""
        count = len(constants)
        if cone == "second_order":
            self._cones += [clarabel.SecondOrderConeT(SECOND_ORDER_ROWS)] * (count // SECOND_ORDER_ROWS)
        elif count and cone == "zero":
            self._cones.append(clarabel.ZeroConeT(count))
        elif count:
            self._cones.append(clarabel.NonnegativeConeT(count))
        self._constants.append(constants)
        first = self._row_count
        self._row_count += count
        return np.arange(first, self._row_count)

    def add(self, rows: Array, variables: Array, coefficients: Any) -> None:
        """Add coefficient * variable to rows. The indices broadcast together, and the coefficients to their shape."""
        keys = variables * _KEYS_PER_COLUMN + rows
        values = np.empty(keys.shape)
        values[...] = coefficients
        self._keys.append(keys.ravel())
        self._coefficients.append(values.ravel())

    def solve(self, precise: bool = False) -> Solution:
        """The optimum. Raises `ConeError` if Clarabel finds none.

        Iterative refinement is used if the answer must be `precise`, or if Clarabel fails without it. If a solve that
        need not be precise fails even so, Clarabel rescales the program.
        """
        prices = self._summed(self._prices)
        stiffness = self._summed(self._stiffness)
        keys = np.concatenate(self._keys)
        coefficients = np.concatenate(self._coefficients)
        constants = np.concatenate(self._constants)
        if not math.isfinite(coefficients.sum() + constants.sum() + prices.sum() + stiffness.sum()):
            raise ConeError("the program's numbers are not finite")

        quadratic = _SparseMatrix.diagonal(stiffness)
        # Clarabel's rows are b - A x.
        matrix = _SparseMatrix.of_entries((self._row_count, self.size), keys, -coefficients)
        attempts = [_PRECISE] if precise else [_QUICK, _PRECISE, _RESCALED]
        for settings in attempts:
            solver = clarabel.DefaultSolver(
                quadratic, prices.tolist(), matrix, constants.tolist(), self._cones, settings
            )
            result = solver.solve()
            if str(result.status) in _SOLVED or (not precise and self._is_nearly_solved(result)):
                return Solution(np.array(result.x), np.array(result.z), result.obj_val_dual)
        raise ConeError(f"Clarabel ended with {result.status}")

    def _is_nearly_solved(self, result: Any) -> bool:
        """Whether a huge program has stalled at a feasible point that is good enough for a step."""
        is_feasible = max(result.r_prim, result.r_dual) < _QUICK_TOLERANCE
        return self.size > _HUGE and is_feasible and abs(result.obj_val - result.obj_val_dual) < _ROUGH_GAP

    def _summed(self, terms: list[tuple[Array, Any]]) -> Array:
        """Each variable's total, from pairs of variables and amounts. A variable may repeat within a pair."""
        totals = np.zeros(self.size)
        for variables, amounts in terms:
            np.add.at(totals, variables, amounts)
        return totals


@dataclass(eq=False)
class _SparseMatrix:
    """The fields that Clarabel reads from a SciPy CSC matrix, under SciPy's names.

    Importing scipy.sparse would take a third of a cold solve, and building its matrices a tenth of a warm one.
    """

    shape: tuple[int, int]
    nnz: int
    data: list[float]
    indices: list[int]  # The row of each entry
    indptr: list[int]  # The first entry of each column, and then the number of entries
    has_canonical_format: ClassVar[bool] = True  # Entries are sorted, and none repeats.

    @classmethod
    def diagonal(cls, values: Array) -> "_SparseMatrix":
        """The square matrix with these values on its diagonal."""
        size = len(values)
        columns = values.nonzero()[0]
        column_starts = columns.searchsorted(np.arange(size + 1))
        return cls((size, size), len(columns), values[columns].tolist(), columns.tolist(), column_starts.tolist())

    @classmethod
    def of_entries(cls, shape: tuple[int, int], keys: Array, values: Array) -> "_SparseMatrix":
        """The matrix with values at keys. Zeros are left out, and values with the same key are summed."""
        nonzero = values.nonzero()[0]
        order = nonzero[keys[nonzero].argsort(kind="stable")]
        keys = keys[order]
        values = values[order]
        repeated = keys[1:] == keys[:-1]
        if repeated.any():
            firsts = np.flatnonzero(np.append(True, ~repeated))
            keys = keys[firsts]
            values = np.add.reduceat(values, firsts)
        rows = keys & _ROW_MASK
        column_starts = keys.searchsorted(np.arange(shape[1] + 1) * _KEYS_PER_COLUMN)
        return cls(shape, len(keys), values.tolist(), rows.tolist(), column_starts.tolist())
