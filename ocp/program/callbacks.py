"""IPOPT for a program that is evaluated in NumPy. One instance serves every program of the same sparsity."""

import contextlib
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Protocol

import casadi as ca
import numpy as np

from models.formula import Array
from ocp.program.silence import silenced
from ocp.progress import checkpoint

_THREADS = "OPENBLAS_NUM_THREADS"


class Numeric(Protocol):
    """A nonlinear program as dense arrays."""

    def values(self, x: Array) -> tuple[float, Array]: ...

    def gradient(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Array: ...

    def hessian(self, x: Array, cost_weight: float, multipliers: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class Run:
    """IPOPT's last iterate and multipliers, and its own words for how it ended."""

    x: Array
    multipliers: Array
    status: str
    iterations: int


class _Callback(ca.Callback):
    def __init__(self, name: str, inputs: list[int], outputs: list[ca.Sparsity], compute: Callable[..., Any]) -> None:
        ca.Callback.__init__(self)
        self._inputs, self._outputs, self._compute = inputs, outputs, compute
        self.construct(name, {})

    def get_n_in(self) -> int:
        return len(self._inputs)

    def get_n_out(self) -> int:
        return len(self._outputs)

    def get_sparsity_in(self, index: int) -> ca.Sparsity:
        return ca.Sparsity.dense(self._inputs[index], 1)

    def get_sparsity_out(self, index: int) -> ca.Sparsity:
        return self._outputs[index]

    def has_eval_buffer(self) -> bool:
        return True

    def eval_buffer(self, arguments: Any, results: Any) -> int:
        found = self._compute(
            *(np.frombuffer(each) if each is not None and len(each) else np.zeros(0) for each in arguments)
        )
        for result, value in zip(results, found or ()):
            if result is not None and len(result) and value is not None:
                np.frombuffer(result)[:] = value
        return int(found is None)


def _sparsity(pattern: Array) -> ca.Sparsity:
    columns, rows = np.nonzero(pattern.T)
    return ca.Sparsity(*pattern.shape, columns.searchsorted(np.arange(pattern.shape[1] + 1)).tolist(), rows.tolist())


@cache
def load_plugin() -> None:
    """IPOPT's own BLAS starts a thread for each core, and they spin. Unless the user chose a number, start none."""
    chosen = _THREADS in os.environ
    os.environ.setdefault(_THREADS, "1")
    ca.has_nlpsol("ipopt")
    if not chosen:
        del os.environ[_THREADS]


class Ipopt:
    """For given patterns of the Jacobian and of the Hessian's upper triangle."""

    def __init__(self, jacobian: Array, hessian: Array, options: Mapping[str, Any]) -> None:
        (rows, size), dense = jacobian.shape, ca.Sparsity.dense
        self._program: Any = None
        self._error: BaseException | None = None

        def slopes(x: Array) -> tuple[None, Array]:
            return None, self._program.jacobian(x).T[jacobian.T]

        def curvature(x: Array, weight: Array, multipliers: Array) -> list[Array]:
            return [self._program.hessian(x, weight[0], multipliers).T[hessian.T]]

        def callback(
            name: str, outputs: list[ca.Sparsity], compute: Callable[..., Any], *more: int
        ) -> tuple[str, _Callback]:
            return name, _Callback(
                name, [size, 0, *more], outputs, lambda x, _, *rest: self._guarded(compute, x, *rest)
            )

        self._callbacks = dict(
            (
                callback("nlp_f", [dense(1, 1)], lambda x: self._program.values(x)[:1]),
                callback("nlp_g", [dense(rows, 1)], lambda x: self._program.values(x)[1:]),
                callback("nlp_grad_f", [dense(1, 1), dense(size, 1)], lambda x: (None, self._program.gradient(x))),
                callback("nlp_jac_g", [dense(rows, 1), _sparsity(jacobian)], slopes),
                callback("nlp_hess_l", [_sparsity(hessian)], curvature, 1, rows),
            )
        )
        x, settings = ca.MX.sym("x", size), {"print_time": False, "calc_lam_p": False, "no_nlp_grad": True}
        shape = {"x": x, "f": self._callbacks["nlp_f"](x, ca.MX(0, 1)), "g": self._callbacks["nlp_g"](x, ca.MX(0, 1))}
        self._verbose = options["print_level"] > 0
        settings |= {"ipopt": dict(options), "cache": self._callbacks, "show_eval_warnings": self._verbose}  # type: ignore[dict-item]
        load_plugin()
        self.solver = ca.nlpsol("ipopt", "ipopt", shape, settings)

    def _guarded(self, compute: Callable[..., Any], *arguments: Array) -> Any:
        """An error cannot pass through IPOPT. Keep it, and fail every evaluation until IPOPT gives up."""
        try:
            checkpoint()
            return compute(*arguments) if self._error is None else None
        except np.linalg.LinAlgError:  # A trial point that is no orbit
            return None
        except BaseException as error:
            self._error = error
            return None

    def solve(self, program: Numeric, **inputs: Array) -> Run:
        """Solve from `x0`, within `lbx`, `ubx`, `lbg` and `ubg`."""
        buffer, run = self.solver.buffer()
        for name, array in inputs.items():
            buffer.set_arg(self.solver.index_in(name), array.data)
        x, multipliers = np.full(len(inputs["x0"]), np.nan), np.zeros(len(inputs["lbg"]))
        buffer.set_res(0, x.data)
        buffer.set_res(self.solver.index_out("lam_g"), multipliers.data)
        self._program, self._error = program, None
        try:
            with contextlib.nullcontext() if self._verbose else silenced():
                run()
        finally:
            self._program, error, self._error = None, self._error, None
        if error is not None:
            raise error
        statistics = buffer.stats()
        return Run(x, multipliers, statistics["return_status"], statistics["iter_count"])


@lru_cache(maxsize=48)
def _built(shape: tuple[int, int], jacobian: bytes, hessian: bytes, options: tuple[tuple[str, Any], ...]) -> Ipopt:
    patterns = np.frombuffer(jacobian, bool).reshape(shape), np.frombuffer(hessian, bool).reshape(shape[1], shape[1])
    return Ipopt(*patterns, dict(options))


def ipopt_for(jacobian: Array, hessian: Array, options: Mapping[str, Any]) -> Ipopt:
    """The instance for some patterns and options."""
    return _built(jacobian.shape, jacobian.tobytes(), hessian.tobytes(), tuple(options.items()))
