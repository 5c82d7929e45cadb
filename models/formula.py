"""Write a formula once, in CasADi, and call it with symbols or with arrays of numbers."""

import threading
from collections.abc import Callable
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Expression = Any  # A CasADi SX, MX or DM value, or a plain number.

# CasADi's symbolic core, our shared buffers and MUMPS are not thread-safe.
CASADI_LOCK = threading.RLock()

_BATCH_SIZES = (256, 16, 1)


class Kernel:
    """A CasADi function of one dense vector, run on NumPy memory with no conversion."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.width_out: int = function.nnz_out(0)
        self._buffers: dict[int, tuple[Any, Callable[[], None], ca.Function]] = {}

    def __call__(self, rows: Array) -> Array:
        """Evaluate each row of a C-contiguous matrix."""
        count = len(rows)
        results = np.empty((count, self.width_out))
        done = 0
        with CASADI_LOCK:
            for size in _BATCH_SIZES if self.width_out else ():
                while count - done >= size:
                    buffer, run, _ = self._buffer(size)
                    buffer.set_arg(0, rows[done : done + size].data)
                    buffer.set_res(0, results[done : done + size].data)
                    run()
                    done += size
        return results

    def _buffer(self, size: int) -> tuple[Any, Callable[[], None], ca.Function]:
        if size not in self._buffers:
            mapped = self.function if size == 1 else self.function.map(size)
            buffer, run = mapped.buffer()
            self._buffers[size] = (buffer, run, mapped)
        return self._buffers[size]


class Formula:
    """A function of scalars and vectors that is traced on first use.

    CasADi arguments give a CasADi expression. Numbers give a NumPy array, and broadcast over leading axes.
    """

    def __init__(self, define: Callable[..., Expression], sizes: tuple[int, ...]) -> None:
        self._define = define
        self._sizes = sizes
        self._offsets = [0, *np.cumsum(sizes).tolist()]
        self.__doc__ = define.__doc__

    @cached_property
    def function(self) -> ca.Function:
        """The formula as a CasADi function."""
        with CASADI_LOCK:
            symbols = [ca.SX.sym(f"x{index}", size) for index, size in enumerate(self._sizes)]
            result = ca.densify(ca.SX(self._define(*symbols)))
            return ca.Function("formula", symbols, [result], {"cse": True})

    @cached_property
    def _kernel(self) -> tuple[Kernel, tuple[int, ...]]:
        with CASADI_LOCK:
            packed = ca.SX.sym("packed", self._offsets[-1])
            result = self.function(*ca.vertsplit(packed, self._offsets))
            rows, columns = result.shape
            shape = (rows, columns) if columns > 1 else (rows,) if rows != 1 else ()
            return Kernel(ca.Function("packed", [packed], [ca.vec(result.T)])), shape

    def __call__(self, *arguments: Any) -> Any:
        if any(isinstance(argument, ca.SX | ca.MX | ca.DM) for argument in arguments):
            return self.function(*arguments)
        kernel, shape = self._kernel
        arrays = [np.asarray(argument, dtype=float) for argument in arguments]
        arrays = [array[..., None] if size == 1 else array for array, size in zip(arrays, self._sizes)]
        if [array.shape[-1:] for array in arrays] != [(size,) for size in self._sizes]:
            raise ValueError(f"{self._define.__name__} takes vectors of sizes {self._sizes}")
        if all(array.ndim == 1 for array in arrays):
            return kernel(np.concatenate(arrays)[None]).reshape(shape)[()]
        batch = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        packed = np.empty((*batch, self._offsets[-1]))
        for array, begin, end in zip(arrays, self._offsets, self._offsets[1:]):
            packed[..., begin:end] = array
        return kernel(packed.reshape(-1, self._offsets[-1])).reshape(batch + shape)


def formula(*sizes: int) -> Callable[[Callable[..., Expression]], Formula]:
    """Turn a function of CasADi vectors of the given sizes into a `Formula`."""
    return lambda define: Formula(define, sizes)


def finite(values: Array) -> Array:
    """The values, with zero for any that is infinite or not a number."""
    return np.where(np.isfinite(values), values, 0.0)


def wrap(angle: Expression) -> Expression:
    """The same angle in [-pi, pi), for a symbol or a number."""
    floor = ca.floor if isinstance(angle, ca.SX | ca.MX | ca.DM) else np.floor
    return angle - 2 * np.pi * floor(angle / (2 * np.pi) + 0.5)


def rotate(vector: Expression, angle: Expression) -> Expression:
    """A plane vector turned anticlockwise."""
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
