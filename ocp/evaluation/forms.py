"""The form of a CasADi expression in some variables, found by following its instructions one by one.

Two forms have a Hessian whose sign is the same everywhere, so that one sample of it shows whether they are concave:

    quadratic   a polynomial of degree two
    conic       affine + constant * |affine|, as a cone or a sphere is written with a norm
"""

from enum import Enum, auto

import casadi as ca

from models.formula import Expression

_MOST_INSTRUCTIONS = 5000  # A longer expression takes too long to follow in Python, and counts as of no known form.


class _Form(Enum):
    NOT_NEGATIVE = auto()  # A constant that is known to be so
    CONSTANT = auto()  # Anything that the variables do not change
    AFFINE = auto()
    SQUARES = auto()  # A sum of squares of affine terms, and perhaps of a constant that is not negative
    QUADRATIC = auto()
    CONIC = auto()
    OTHER = auto()


_CONSTANTS = {_Form.NOT_NEGATIVE, _Form.CONSTANT}
_AT_MOST_AFFINE = {*_CONSTANTS, _Form.AFFINE}
_AT_MOST_QUADRATIC = {*_AT_MOST_AFFINE, _Form.SQUARES, _Form.QUADRATIC}


def is_affine(values: Expression, variables: Expression) -> bool:
    """An expression that branches on the variables is not, though its second derivatives may vanish."""
    return _forms_of(values, variables) <= _AT_MOST_AFFINE


def has_one_curvature(values: Expression, variables: Expression) -> bool:
    """Whether each of `values` is at most quadratic in `variables`, or conic."""
    return _Form.OTHER not in _forms_of(values, variables)


def _forms_of(values: Expression, variables: Expression) -> set[_Form]:
    if not isinstance(values, ca.SX):
        return {_Form.OTHER}
    own = {hash(symbol) for symbol in ca.symvar(variables)}
    parameters = [symbol for symbol in ca.symvar(values) if hash(symbol) not in own]
    function = ca.Function("forms", [ca.vertcat(variables, *parameters)], [values])
    if function.n_instructions() > _MOST_INSTRUCTIONS:
        return {_Form.OTHER}

    registers: dict[int, _Form] = {}
    outputs = set()
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        operands = function.instruction_input(step)
        if operation == ca.OP_OUTPUT:
            outputs.add(registers[operands[0]])
            continue
        if operation == ca.OP_CONST:
            form = _Form.NOT_NEGATIVE if function.instruction_constant(step) >= 0 else _Form.CONSTANT
        elif operation == ca.OP_INPUT:
            _, entry = operands
            form = _Form.AFFINE if entry < variables.numel() else _Form.CONSTANT
        else:
            form = _form_after(operation, [registers[register] for register in operands])
        if form is _Form.OTHER:
            return {form}
        registers |= dict.fromkeys(function.instruction_output(step), form)
    return outputs


def _form_after(operation: int, forms: list[_Form]) -> _Form:
    """That of an operation's result, from those of its operands."""
    varying = [form for form in forms if form not in _CONSTANTS]
    if not varying:
        return _Form.NOT_NEGATIVE if operation == ca.OP_SQ else _Form.CONSTANT
    if operation == ca.OP_ADD and set(forms) <= {_Form.SQUARES, _Form.NOT_NEGATIVE}:
        return _Form.SQUARES
    if operation in (ca.OP_ADD, ca.OP_SUB):
        return _sum_of(varying)
    if operation == ca.OP_SQ and varying == [_Form.AFFINE]:
        return _Form.SQUARES
    if operation == ca.OP_SQRT and varying == [_Form.SQUARES]:
        return _Form.CONIC
    if operation == ca.OP_MUL and varying == [_Form.AFFINE, _Form.AFFINE]:
        return _Form.QUADRATIC

    only_scales = (
        (operation in (ca.OP_MUL, ca.OP_NEG, ca.OP_TWICE) and len(varying) == 1)
        or (operation == ca.OP_DIV and forms[1] in _CONSTANTS)
        or (operation == ca.OP_IF_ELSE_ZERO and forms[0] in _CONSTANTS)
    )
    return _sum_of(varying) if only_scales else _Form.OTHER


def _sum_of(forms: list[_Form]) -> _Form:
    """That of a sum of terms, each with a factor of either sign."""
    curved = [form for form in forms if form is not _Form.AFFINE]
    if not curved:
        return _Form.AFFINE
    if set(curved) <= _AT_MOST_QUADRATIC:
        return _Form.QUADRATIC
    return _Form.CONIC if curved == [_Form.CONIC] else _Form.OTHER
