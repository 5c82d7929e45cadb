"""IPOPT for a program that is evaluated in NumPy:

    minimise f(x)    subject to    lbx <= x <= ubx  and  lbg <= g(x) <= ubg.

CasADi's interface to IPOPT is given callbacks for f, g and their derivatives, in place of the graphs that it would
derive. They read whichever program is being solved, so one instance serves every program of the same sparsity.
"""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from typing import Any, Protocol

import casadi as ca
import numpy as np

from models.formula import Array
from ocp.program.silence import silenced
from ocp.progress import checkpoint

_THREADS_VARIABLE = "OPENBLAS_NUM_THREADS"
_CACHED_SOLVERS = 48  # Enough for the counts of burns and the attempts of several problems
_SUCCESS = 0  # What a callback returns to CasADi
_FAILURE = 1

# The non-zeros of each output of a callback. None stands for an output that IPOPT does not read.
_Outputs = Sequence[Array | float | None]


class Numeric(Protocol):
    """A nonlinear program as dense arrays."""

    def values(self, x: Array) -> tuple[float, Array]:
        """The cost f and the rows g."""

    def gradient(self, x: Array) -> Array:
        """The derivative of f."""

    def jacobian(self, x: Array) -> Array:
        """The derivative of g."""

    def hessian(self, x: Array, cost_weight: float, multipliers: Array) -> Array:
        """The second derivative of cost_weight * f + multipliers . g."""


@dataclass(frozen=True, eq=False)
class Run:
    """IPOPT's last iterate and multipliers, and its own words for how it ended."""

    x: Array
    multipliers: Array
    status: str
    iterations: int


class _Callback(ca.Callback):
    """A CasADi function that calls `compute` on vectors of `input_sizes`. It fails if that returns None.

    The methods are those that CasADi asks of a callback that works on its memory with no copies.
    """

    def __init__(
        self, name: str, input_sizes: list[int], outputs: list[ca.Sparsity], compute: Callable[..., _Outputs | None]
    ) -> None:
        ca.Callback.__init__(self)
        self._input_sizes = input_sizes
        self._outputs = outputs
        self._compute = compute
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._input_sizes)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._input_sizes[index], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        outputs = self._compute(*map(_as_vector, arguments))
        if outputs is None:
            return _FAILURE
        for result, output in zip(results, outputs):
            is_wanted = result is not None and len(result) > 0
            if is_wanted and output is not None:
                np.frombuffer(result)[:] = output
        return _SUCCESS


def _as_vector(buffer: Any) -> Array:
    """A view of one of CasADi's input buffers, which may be absent or empty."""
    if buffer is None or not len(buffer):
        return np.zeros(0)
    return np.frombuffer(buffer)


def _sparsity(pattern: Array) -> ca.Sparsity:
    """A Boolean matrix in CasADi's compressed-column form."""
    row_count, column_count = pattern.shape
    columns, rows = np.nonzero(pattern.T)
    column_starts = columns.searchsorted(np.arange(column_count + 1))
    return ca.Sparsity(row_count, column_count, column_starts.tolist(), rows.tolist())


@cache
def load_plugin() -> None:
    """Load IPOPT, with one thread for its BLAS unless the user chose a number.

    That BLAS would otherwise start a thread for each core, and they spin.
    """
    user_chose = _THREADS_VARIABLE in os.environ
    os.environ.setdefault(_THREADS_VARIABLE, "1")
    ca.has_nlpsol("ipopt")
    if not user_chose:
        del os.environ[_THREADS_VARIABLE]


class Ipopt:
    """A solver with IPOPT's `options`, for Boolean patterns of the Jacobian and of the Hessian's upper triangle."""

    def __init__(self, jacobian: Array, hessian: Array, options: Mapping[str, Any]) -> None:
        self._jacobian_pattern = jacobian
        self._hessian_pattern = hessian
        self._verbose = options["print_level"] > 0
        self._program: Any = None  # The `Numeric` that is being solved
        self._error: BaseException | None = None
        self._callbacks = self._make_callbacks()  # CasADi does not keep them alive.

        x = ca.MX.sym("x", jacobian.shape[1])
        no_parameters = ca.MX(0, 1)
        problem = {
            "x": x,
            "f": self._callbacks["nlp_f"](x, no_parameters),
            "g": self._callbacks["nlp_g"](x, no_parameters),
        }
        settings = {
            "print_time": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "ipopt": dict(options),
            "cache": self._callbacks,  # CasADi derives no function that it finds here by name.
            "show_eval_warnings": self._verbose,
        }
        load_plugin()
        self.solver = ca.nlpsol("ipopt", "ipopt", problem, settings)

    def _make_callbacks(self) -> dict[str, _Callback]:
        """The five functions that IPOPT needs, under CasADi's names and with its inputs and outputs."""
        row_count, size = self._jacobian_pattern.shape
        point = [size, 0]  # x, and no parameters
        point_and_weights = [*point, 1, row_count]
        cost = ca.Sparsity.dense(1, 1)
        rows = ca.Sparsity.dense(row_count, 1)
        gradient = ca.Sparsity.dense(size, 1)
        functions: dict[str, tuple[list[int], list[ca.Sparsity], Callable[..., _Outputs]]] = {
            "nlp_f": (point, [cost], self._cost),
            "nlp_g": (point, [rows], self._rows),
            "nlp_grad_f": (point, [cost, gradient], self._gradient),
            "nlp_jac_g": (point, [rows, _sparsity(self._jacobian_pattern)], self._jacobian),
            "nlp_hess_l": (point_and_weights, [_sparsity(self._hessian_pattern)], self._hessian),
        }
        return {
            name: _Callback(name, input_sizes, outputs, partial(self._guarded, compute))
            for name, (input_sizes, outputs, compute) in functions.items()
        }

    def _cost(self, x: Array) -> _Outputs:
        cost, _ = self._program.values(x)
        return [cost]

    def _rows(self, x: Array) -> _Outputs:
        _, rows = self._program.values(x)
        return [rows]

    def _gradient(self, x: Array) -> _Outputs:
        return [None, self._program.gradient(x)]

    def _jacobian(self, x: Array) -> _Outputs:
        jacobian = self._program.jacobian(x)
        return [None, jacobian.T[self._jacobian_pattern.T]]  # CasADi stores non-zeros column by column.

    def _hessian(self, x: Array, cost_weight: Array, multipliers: Array) -> _Outputs:
        hessian = self._program.hessian(x, cost_weight[0], multipliers)
        return [hessian.T[self._hessian_pattern.T]]

    def _guarded(
        self, compute: Callable[..., _Outputs], x: Array, _parameters: Array, *weights: Array
    ) -> _Outputs | None:
        """The outputs of `compute`, or None if it fails.

        An exception cannot pass through IPOPT. So it is kept, and every evaluation fails until IPOPT gives up.
        """
        try:
            checkpoint()
            if self._error is not None:
                return None
            return compute(x, *weights)
        except np.linalg.LinAlgError:  # The trial point is no orbit. IPOPT will shorten its step.
            return None
        except BaseException as error:
            self._error = error
            return None

    def solve(self, program: Numeric, **inputs: Array) -> Run:
        """Solve from `x0`, within `lbx`, `ubx`, `lbg` and `ubg`. Raises whatever the program raised."""
        buffer, run = self.solver.buffer()
        for name, array in inputs.items():
            buffer.set_arg(self.solver.index_in(name), array.data)
        x = np.full(len(inputs["x0"]), np.nan)
        multipliers = np.zeros(len(inputs["lbg"]))
        buffer.set_res(self.solver.index_out("x"), x.data)
        buffer.set_res(self.solver.index_out("lam_g"), multipliers.data)

        self._program = program
        self._error = None
        try:
            with contextlib.nullcontext() if self._verbose else silenced():
                run()
            if self._error is not None:
                raise self._error
        finally:  # This instance is cached, and must not keep the program alive.
            self._program = None
            self._error = None
        statistics = buffer.stats()
        return Run(x, multipliers, statistics["return_status"], statistics["iter_count"])


def ipopt_for(jacobian: Array, hessian: Array, options: Mapping[str, Any]) -> Ipopt:
    """The `Ipopt` for these patterns and options. Recent ones are used again."""
    return _built(jacobian.shape, jacobian.tobytes(), hessian.tobytes(), tuple(options.items()))


@lru_cache(maxsize=_CACHED_SOLVERS)
def _built(shape: tuple[int, int], jacobian: bytes, hessian: bytes, options: tuple[tuple[str, Any], ...]) -> Ipopt:
    """A new `Ipopt`, from the arguments of `ipopt_for` in hashable form."""
    size = shape[1]
    jacobian_pattern = np.frombuffer(jacobian, bool).reshape(shape)
    hessian_pattern = np.frombuffer(hessian, bool).reshape(size, size)
    return Ipopt(jacobian_pattern, hessian_pattern, dict(options))
