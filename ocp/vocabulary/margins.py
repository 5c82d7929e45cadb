"""Read what a user's constraint returns as margins and equalities."""

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from models.formula import Expression
from ocp.errors import InputError
from ocp.plain_numbers import refuse_units
from ocp.text import printable
from ocp.vocabulary.guard import refuse_buried_comparisons


def as_expression(name: str, value: Any) -> Expression:
    """A returned value as one MX column."""
    refuse_units(name, value)
    if isinstance(value, np.ndarray) and not value.ndim:
        return as_expression(name, value.item())
    if isinstance(value, list | tuple | np.ndarray):
        return ca.vertcat(ca.MX(0, 1), *(as_expression(name, item) for item in value))
    if isinstance(value, bool | np.bool_) or not isinstance(
        value, ca.MX | ca.DM | int | float | np.integer | np.floating
    ):
        raise InputError(name, f"must return a CasADi expression of the trajectory, not {printable(repr(value))[:80]}")
    return ca.vec(ca.densify(ca.MX(value)))


def vanishing(column: Expression) -> Expression:
    """Rows that are zero where `column` is. A length has no slope at zero, so its vector stands in for it."""
    operation = column.op()
    if operation == ca.OP_VERTCAT:
        return ca.vertcat(*(vanishing(column.dep(index)) for index in range(column.n_dep())))
    if operation in (ca.OP_NEG, ca.OP_SQRT, ca.OP_SQ, ca.OP_FABS, ca.OP_NORMF, ca.OP_NORM1, ca.OP_NORMINF) or (
        operation == ca.OP_DOT and ca.is_equal(column.dep(0), column.dep(1))
    ):
        return vanishing(ca.vec(ca.densify(column.dep(0))))
    return column


def _column(name: str, value: Any, checked: bool) -> Expression:
    column = as_expression(name, value)
    if checked:
        refuse_buried_comparisons(name, column)
    return column


def margins(name: str, value: Any, checked: bool = False) -> Iterator[tuple[Expression, bool]]:
    """Each column that must not be negative, or, with True, that must be zero."""
    if isinstance(value, list | tuple):
        for item in value:
            yield from margins(name, item, checked)
        return
    operation = value.op() if isinstance(value, ca.MX) else None
    if operation in (ca.OP_LE, ca.OP_LT, ca.OP_EQ):
        sides = value.dep(0), value.dep(1)
        yield _column(name, sides[1] - sides[0], checked), operation == ca.OP_EQ
    elif operation in (ca.OP_NE, ca.OP_AND, ca.OP_OR, ca.OP_NOT):
        raise InputError(name, "only <=, >= and == can be imposed; return a list to require several")
    elif operation in (ca.OP_VERTCAT, ca.OP_HORZCAT):
        yield from margins(name, [value.dep(index) for index in range(value.n_dep())], checked)
    else:
        yield _column(name, value, checked), False
