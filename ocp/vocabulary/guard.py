"""Catch what a user's function does with symbols that CasADi would take in another sense, or in silence."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

import casadi as ca

from models.formula import Expression
from ocp.errors import InputError
from ocp.plain_numbers import carries_a_unit

_CASADI = os.path.dirname(ca.__file__)
_AS_NUMBER = (
    "passes a symbol to Python's math, or to float or int; use CasADi's functions, such as casadi.cos and casadi.sqrt"
)
_AS_TRUTH = (
    "uses a symbol as true or false, as if, and, or, min, max and a < b < c do; return a list for several "
    "comparisons, and use casadi.if_else, casadi.fmin and casadi.fmax"
)
_AS_LOGIC = "joins comparisons with &, | or ~; only <=, >= and == can be imposed, so return a list to require several"
_AS_ARRAY = "puts a symbol into a NumPy array of numbers; use a list, casadi.vertcat and CasADi's functions"
_WITH_UNIT = "mixes a symbol with a value that carries a unit; use a bare number in SI, as from quantity.si.value"
_CLUES = {  # Words of the errors that Python, NumPy and CasADi raise
    "truth value": _AS_TRUTH,
    "setting an array element": _AS_ARRAY,
    **dict.fromkeys(("'to_double' not", "'to_int' not"), _AS_NUMBER),
    **dict.fromkeys(("for &: 'MX'", "for |: 'MX'", "unary ~: 'MX'"), _AS_LOGIC),
}
_COMPARISONS = (ca.OP_LE, ca.OP_LT, ca.OP_EQ, ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT)
_CONSTANT, _STEPS, _FLAG, _SMOOTH = range(4)


@contextmanager
def tracing(name: str, watched: bool = True) -> Iterator[None]:
    """Around a call of a user's function.

    CasADi turns an SX symbol into NaN for `math`, and drops a quantity's unit, with no error. So this thread's calls
    into it are `watched`, unless a profiler already has that hook.
    """
    faults: list[str] = []

    def watch(frame: FrameType, event: str, _: Any) -> None:
        code, caller = frame.f_code, frame.f_back
        if event != "call" or not code.co_filename.startswith(_CASADI):
            return
        if caller is not None and not caller.f_code.co_filename.startswith(_CASADI):
            given = list(frame.f_locals.values())
            if code.co_name in ("__float__", "__int__") and isinstance(given[0], ca.SX) and not given[0].is_constant():
                faults.append(_AS_NUMBER)
            elif carries_a_unit(given):
                faults.append(_WITH_UNIT)
            if faults:
                raise InputError(name, faults[0])

    if watched := watched and sys.getprofile() is None:
        sys.setprofile(watch)
    try:
        yield
    except Exception as error:
        faults += [reason for clue, reason in _CLUES.items() if clue in str(error)]
        faults += [_WITH_UNIT] * any(word in type(error).__name__ for word in ("Unit", "Dimensionality"))
        if not faults:
            raise
    finally:
        if watched:
            sys.setprofile(None)
    if faults:  # Even if the function caught the error and went on
        raise InputError(name, faults[0])


def _kind(node: Expression, parts: list[Expression], kinds: list[int]) -> int:
    operation = node.op()
    if operation in _COMPARISONS:
        return _FLAG
    if operation == ca.OP_IF_ELSE_ZERO:
        return max(kinds[1], _STEPS)
    branches = operation == ca.OP_ADD and all(part.op() == ca.OP_IF_ELSE_ZERO for part in parts)
    chosen = operation in (ca.OP_FMIN, ca.OP_FMAX, ca.OP_VERTCAT, ca.OP_HORZCAT)
    if (branches or chosen) and _FLAG in kinds:
        return _FLAG
    return _SMOOTH if node.is_symbolic() else max(kinds, default=_CONSTANT)


def refuse_buried_comparisons(name: str, value: Expression) -> None:
    """A comparison inside arithmetic is a 0 or a 1: never negative, and with no slope to follow."""
    kinds, pending = dict[int, int](), [value]
    while pending:
        node = pending[-1]
        parts = [node.dep(index) for index in range(node.n_dep())] if node.op() not in _COMPARISONS else []
        if unknown := [part for part in parts if hash(part) not in kinds]:
            pending += unknown
        else:
            kinds[hash(pending.pop())] = _kind(node, parts, [kinds[hash(part)] for part in parts])
    if kinds[hash(value)] in (_FLAG, _STEPS):
        raise InputError(
            name,
            "has a comparison inside arithmetic or if_else, where it is only a 0 or a 1. Return comparisons as they "
            "are, in a list; inside an expression write a margin, such as x + 110 for x >= -110; and for part of the "
            "window use always(..., from_s=, until_s=)",
        )
