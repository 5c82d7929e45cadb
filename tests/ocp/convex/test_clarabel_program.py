import numpy as np
import pytest

from ocp.convex.clarabel_program import ConeError, ConeProgram


def least_between(low, high):
    program = ConeProgram()
    program.price(x := program.variables(1), 1.0)
    program.add(program.rows("non_negative", np.array([-low, high])), x, np.array([1.0, -1.0]))
    return program.solve().values[0]


def test_a_program_without_a_solution_gives_no_values():
    assert least_between(2, 3) == pytest.approx(2, abs=1e-5)
    with pytest.raises(ConeError, match="PrimalInfeasible"):
        least_between(3, 2)
