"""The dual program, against the primal one on the same places."""

import numpy as np
import pytest

import ocp
from benchmarks.random_problems import draw
from ocp.convex.any_count import BurnsAnywhere
from ocp.convex.dual import has_only_impulses_to_choose
from ocp.planner.model import Model
from ocp.statement.problem import task_of
from ocp.tuning import TUNING


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("cost", [ocp.SumOfNorms(), ocp.SumOfComponents()])
def test_the_dual_gives_the_fuel_of_the_primal_and_impulses_that_meet_the_rows(seed, cost):
    task = task_of(draw(seed).problem.replace(cost=cost))
    linear = Model.for_task(task, TUNING).unlimited.tables.linearised(task.reference.last, {})
    assert has_only_impulses_to_choose(linear)
    freedom = BurnsAnywhere(linear, TUNING.grid_gap)
    _, primal = freedom._primal_step(linear, 0.0, None)
    outcome, burns, _ = freedom.step(linear, 0.0, None)

    by_components = linear.task.by_components
    assert burns.fuel(by_components) == pytest.approx(primal.fuel(by_components), rel=1e-3)
    assert outcome.dual == pytest.approx(primal.fuel(by_components), rel=1e-3)
    changes = linear.values.flight.model.influence(burns.owners, burns.anomalies) @ burns.impulses[..., None]
    left = linear.rows.values + linear.rows.effects(burns.owners, burns.anomalies, changes).sum(axis=(1, 2))
    assert np.linalg.norm(left) < 1e-3 * linear.speed
