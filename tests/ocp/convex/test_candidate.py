import pytest

import ocp
from ocp.convex.candidate import Candidate
from ocp.evaluation.inspection import linearised
from ocp.flights.burns import Burns
from ocp.statement.problem import task_of
from tests.scenarios import LEO, at_rest


@pytest.mark.parametrize(("half_width_m", "is_correctable"), [(0.1, False), (0.8, True)])
def test_a_path_that_is_far_outside_a_thin_zone_is_not_nearly_feasible(half_width_m, is_correctable):
    # 1 mm/s across the track swings the deputy by 0.92 m. A large last burn makes that a trifle of the delta-v.
    def in_the_slab(trajectory):
        return trajectory.always(lambda state: state.position_m[2] ** 2 <= half_width_m**2)

    anywhere = ocp.RelativeState(position_m="free", velocity_m_s="free")
    task = task_of(ocp.Problem(LEO, at_rest(0, -100, 0), anywhere, constraints=[in_the_slab]))
    task = task.keeping(lambda _, part: part.role != "target")
    reference = task.reference
    burns = Burns.of(0, [reference.first, reference.last], [[0, 0, 0.001], [0.1, 0, 0]], reference.last)
    candidate = Candidate.of(linearised(task, burns), "test")
    assert 1e-4 < candidate.shortfall < 0.05
    assert candidate.is_correctable == is_correctable
