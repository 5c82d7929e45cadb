"""Write a formula once, in CasADi, and call it with symbols or with arrays of numbers."""

import os
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import casadi as ca
import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Expression = Any  # A CasADi SX, MX or DM value, or a plain number.

# CasADi's symbolic core, our shared buffers and MUMPS are not thread-safe.
CASADI_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):  # A child must not inherit it from a thread that it lacks.
    os.register_at_fork(
        before=CASADI_LOCK.acquire, after_in_parent=CASADI_LOCK.release, after_in_child=CASADI_LOCK.release
    )

_SYMBOLIC_TYPES = frozenset((ca.SX, ca.MX, ca.DM))
_EXACT_BATCH, _LARGEST_BATCH = 8, 1024
Value = TypeVar("Value")


class cached(Generic[Value]):
    """A property that is worked out once.

    Before Python 3.12, `functools.cached_property` holds one lock for all instances, which deadlocks with ours.
    """

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


class Kernel:
    """A CasADi function of one dense vector, run on NumPy memory with no conversion."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function
        self.width_out: int = function.nnz_out(0)
        self._buffers: dict[int, tuple[Any, Callable[[], None], ca.Function]] = {}

    def __call__(self, rows: Array) -> Array:
        """Evaluate each row of a C-contiguous matrix."""
        count, done = len(rows), 0
        results = np.empty((count, self.width_out))
        with CASADI_LOCK:
            while done < count and self.width_out:
                left = count - done
                size = left if left <= _EXACT_BATCH else min(1 << left.bit_length() - 1, _LARGEST_BATCH)
                buffer, run, _ = self._buffers.get(size) or self._buffer(size)
                buffer.set_arg(0, rows[done:].data)
                buffer.set_res(0, results[done:].data)
                run()
                done += size
        return results

    def _buffer(self, size: int) -> tuple[Any, Callable[[], None], ca.Function]:
        mapped = self.function if size == 1 else self.function.map(size)
        self._buffers[size] = (*mapped.buffer(), mapped)
        return self._buffers[size]


class Formula:
    """A function of scalars and vectors that is traced on first use.

    CasADi arguments give a CasADi expression. Numbers give a NumPy array, and broadcast over leading axes.
    """

    def __init__(self, define: Callable[..., Expression], sizes: tuple[int, ...], derived: bool = False) -> None:
        self._define = define
        self._derived = derived  # Seeking common subexpressions in a derivative takes long, and finds few.
        self._sizes = sizes
        self._offsets = [0, *np.cumsum(sizes).tolist()]
        self.__doc__ = define.__doc__

    @cached
    def function(self) -> ca.Function:
        """The formula as a CasADi function."""
        with CASADI_LOCK:
            symbols = [ca.SX.sym(f"x{index}", size) for index, size in enumerate(self._sizes)]
            result = ca.densify(ca.SX(self._define(*symbols)))
            return ca.Function("formula", symbols, [result], {"cse": not self._derived})

    @cached
    def _kernel(self) -> tuple[Kernel, tuple[int, ...]]:
        with CASADI_LOCK:
            packed = ca.SX.sym("packed", self._offsets[-1])
            result = self.function(*ca.vertsplit(packed, self._offsets))
            rows, columns = result.shape
            shape = (rows, columns) if columns > 1 else (rows,) if rows != 1 else ()
            return Kernel(ca.Function("packed", [packed], [ca.vec(result.T)])), shape

    def slopes(self, leading: int) -> "Formula":
        """The formula of the Jacobian by the first few arguments."""
        return Formula(lambda *given: ca.jacobian(self(*given), ca.vertcat(*given[:leading])), self._sizes, True)

    def curvature(self, leading: int, width: int) -> "Formula":
        """The formula of the Hessian of a weighted sum of the values. It takes `width` weights first."""

        def differentiate(weights: Expression, *given: Expression) -> Expression:
            return ca.hessian(ca.dot(weights, self(*given)), ca.vertcat(*given[:leading]))[0]

        return Formula(differentiate, (width, *self._sizes), True)

    def packed(self, rows: Array) -> Array:
        """The flat values for rows that hold all arguments side by side."""
        return self._kernel[0](rows)

    def rows(self, *blocks: Array) -> Array:
        """The quick way for numbers: arguments as blocks of columns, of which a vector serves every row.

        The first or the second must have the rows.
        """
        kernel, shape = self._kernel
        count = len(blocks[0] if blocks[0].ndim > 1 else blocks[1])
        packed, begin = np.empty((count, self._offsets[-1])), 0
        for block in blocks:
            packed[:, begin : begin + block.shape[-1]] = block
            begin += block.shape[-1]
        return kernel(packed).reshape(count, *shape)

    def __call__(self, *arguments: Any) -> Any:
        if not _SYMBOLIC_TYPES.isdisjoint(map(type, arguments)):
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
    floor = ca.floor if type(angle) in _SYMBOLIC_TYPES else np.floor
    return angle - 2 * np.pi * floor(angle / (2 * np.pi) + 0.5)


def rotate(vector: Expression, angle: Expression) -> Expression:
    """A plane vector turned anticlockwise."""
    cos, sin = ca.cos(angle), ca.sin(angle)
    return ca.vertcat(cos * vector[0] - sin * vector[1], sin * vector[0] + cos * vector[1])
