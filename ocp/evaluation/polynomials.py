"""The degree of a CasADi expression."""

import math

import casadi as ca

from models.formula import Expression

_MOST_INSTRUCTIONS = 5000


def degree_is_at_most(degree: int, values: Expression, variables: Expression) -> bool:
    """Whether expressions are polynomials. One that branches is not, though its derivatives may vanish."""
    if not isinstance(values, ca.SX):
        return False
    inputs = ca.vertcat(variables, *(each for each in ca.symvar(values) if not ca.depends_on(each, variables)))
    function, degrees = ca.Function("polynomial", [inputs], [values]), dict[int, float]()
    if function.n_instructions() > _MOST_INSTRUCTIONS:
        return False
    for step in range(function.n_instructions()):
        operation, places = function.instruction_id(step), function.instruction_input(step)
        if operation in (ca.OP_INPUT, ca.OP_CONST):
            found = float(operation == ca.OP_INPUT and places[1] < variables.numel())
        elif (found := _degree_after(operation, [degrees[place] for place in places])) > degree:
            return False
        if operation != ca.OP_OUTPUT:
            degrees |= dict.fromkeys(function.instruction_output(step), found)
    return True


def _degree_after(operation: int, degrees: list[float]) -> float:
    if operation in (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_OUTPUT) or not any(degrees):
        return max(degrees, default=0)
    if operation in (ca.OP_MUL, ca.OP_SQ):
        return sum(degrees) * (2 if operation == ca.OP_SQ else 1)
    by_a_constant = (operation == ca.OP_DIV and not degrees[1]) or (operation == ca.OP_IF_ELSE_ZERO and not degrees[0])
    return max(degrees) if by_a_constant else math.inf
