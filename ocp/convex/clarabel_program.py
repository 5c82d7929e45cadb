"""A cone program, put together from sparse entries and solved by Clarabel."""

from dataclasses import dataclass
from typing import Any, Literal

import clarabel
import numpy as np

from models.formula import Array

Cone = Literal["zero", "non_negative", "second_order"]
_SOLVED = ("Solved", "AlmostSolved")


def _settings(precise: bool) -> Any:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method, settings.max_iter = False, 1, "qdldl", 100
    settings.equilibrate_enable = settings.presolve_enable = False  # Our rows are already scaled.
    settings.iterative_refinement_enable = precise
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-8 if precise else 3e-7
    return settings


_SETTINGS = _settings(False), _settings(True)


class ConeError(ArithmeticError):
    """Clarabel did not solve a program that has a solution."""


@dataclass(frozen=True, eq=False)
class Solution:
    """The variables, a multiplier for each row, and the dual objective."""

    values: Array
    multipliers: Array
    dual: float


class ConeProgram:
    """Minimises the sum of price * x + stiffness * x^2 / 2, with each block of affine rows in its cone."""

    def __init__(self) -> None:
        self.size = self._height = 0
        self._prices: list[tuple[Any, Any]] = []
        self._stiffness: list[tuple[Any, Any]] = []
        self._entries: list[tuple[Array, Array]] = []
        self._constants: list[Array] = []
        self._cones: list[Any] = []

    def variables(self, count: int) -> Array:
        """The indices of new variables."""
        self.size += count
        return np.arange(self.size - count, self.size)

    def price(self, variables: Array, prices: Any) -> None:
        """Add to the linear part of the objective."""
        self._prices.append((variables, prices))

    def stiffen(self, variables: Array, stiffness: Any) -> None:
        """Add to the diagonal of its quadratic part."""
        self._stiffness.append((variables, stiffness))

    def rows(self, cone: Cone, constants: Array) -> Array:
        """The indices of new rows. Second-order cones take four rows each."""
        count = len(constants)
        if cone == "second_order":
            self._cones += [clarabel.SecondOrderConeT(4)] * (count // 4)
        elif count:
            self._cones.append((clarabel.ZeroConeT if cone == "zero" else clarabel.NonnegativeConeT)(count))
        self._constants.append(constants)
        self._height += count
        return np.arange(self._height - count, self._height)

    def add(self, rows: Array, variables: Array, coefficients: Any) -> None:
        """Add coefficient * variable to rows. The three broadcast together."""
        keys = variables * 2**32 + rows
        self._entries.append((keys.ravel(), (np.zeros(keys.shape) + coefficients).ravel()))

    def solve(self, precise: bool = False) -> Solution:
        """Solve, with iterative refinement if it must be `precise` or if Clarabel fails without."""
        prices, stiffness = np.zeros((2, self.size))
        for total, parts in ((prices, self._prices), (stiffness, self._stiffness)):
            for variables, amounts in parts:
                np.add.at(total, variables, amounts)
        keys, coefficients = map(np.concatenate, zip(*self._entries))
        constants, stiff = np.concatenate(self._constants), np.flatnonzero(stiffness)
        if not np.isfinite(coefficients.sum() + constants.sum() + prices.sum() + stiffness.sum()):
            raise ConeError("the program's numbers are not finite")
        quadratic = _Compressed((self.size, self.size), stiff * 2**32 + stiff, stiffness[stiff])
        matrix = _Compressed((self._height, self.size), keys, -coefficients)
        for settings in _SETTINGS[precise:]:
            found = clarabel.DefaultSolver(
                quadratic, prices.tolist(), matrix, constants.tolist(), self._cones, settings
            ).solve()
            if str(found.status) in _SOLVED:
                return Solution(np.array(found.x), np.array(found.z), found.obj_val_dual)
        raise ConeError(f"Clarabel ended with {found.status}")


class _Compressed:
    """The fields that Clarabel reads from a SciPy CSC matrix, from keys of column * 2^32 + row.

    Importing scipy.sparse would take a third of a cold solve, and building its matrices a tenth of a warm one.
    """

    has_canonical_format = True

    def __init__(self, shape: tuple[int, int], keys: Array, values: Array) -> None:
        order = np.flatnonzero(values)
        order = order[keys[order].argsort(kind="stable")]
        keys, values = keys[order], values[order]
        if (repeated := keys[1:] == keys[:-1]).any():
            firsts = np.flatnonzero(np.append(True, ~repeated))
            keys, values = keys[firsts], np.add.reduceat(values, firsts)
        self.shape, self.nnz = shape, len(keys)
        self.data, self.indices = values.tolist(), (keys & (2**32 - 1)).tolist()
        self.indptr = keys.searchsorted(np.arange(shape[1] + 1) * 2**32).tolist()
