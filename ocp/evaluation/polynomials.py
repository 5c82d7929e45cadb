"""The degree of a CasADi expression as a polynomial, found by following its instructions one by one."""

import math

import casadi as ca

from models.formula import Expression

_MOST_INSTRUCTIONS = 5000  # A longer expression takes too long to follow in Python, and counts as no polynomial.
_KEEP_THE_DEGREE = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_OUTPUT)


def degree_is_at_most(degree: int, values: Expression, variables: Expression) -> bool:
    """Whether `values` are polynomials in `variables` of at most `degree`.

    An expression that branches on the variables is no polynomial, though its higher derivatives may vanish.
    """
    if not isinstance(values, ca.SX):
        return False
    parameters = [symbol for symbol in ca.symvar(values) if not ca.depends_on(symbol, variables)]
    function = ca.Function("polynomial", [ca.vertcat(variables, *parameters)], [values])
    if function.n_instructions() > _MOST_INSTRUCTIONS:
        return False

    degrees: dict[int, float] = {}  # Of what each of the function's registers holds
    for step in range(function.n_instructions()):
        operation = function.instruction_id(step)
        operands = function.instruction_input(step)
        if operation == ca.OP_CONST:
            result = 0.0
        elif operation == ca.OP_INPUT:
            _, entry = operands
            result = 1.0 if entry < variables.numel() else 0.0
        else:
            result = _degree_after(operation, [degrees[register] for register in operands])
            if result > degree:
                return False
        if operation != ca.OP_OUTPUT:
            for register in function.instruction_output(step):
                degrees[register] = result
    return True


def _degree_after(operation: int, degrees: list[float]) -> float:
    """The degree of an operation's result, from those of its operands. It is infinite for no polynomial."""
    if operation in _KEEP_THE_DEGREE or not any(degrees):
        return max(degrees, default=0)
    if operation == ca.OP_MUL:
        return sum(degrees)
    if operation == ca.OP_SQ:
        return 2 * sum(degrees)
    divides_by_a_constant = operation == ca.OP_DIV and degrees[1] == 0
    branches_on_a_constant = operation == ca.OP_IF_ELSE_ZERO and degrees[0] == 0
    if divides_by_a_constant or branches_on_a_constant:
        return max(degrees)
    return math.inf
