import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

import ocp
from problems import own_formulation, tetrahedron
from tests.scenarios import assert_arrives, dense_positions, dense_ranges


@pytest.fixture
def script(monkeypatch, capsys):
    """Run an example as a user would, and give its plan, and the plan without its constraints."""

    def run(name):
        plans, solve = [], ocp.Problem.solve
        monkeypatch.setattr(ocp.Problem, "solve", lambda problem: plans.append(solve(problem)) or plans[-1])
        runpy.run_path(str(Path(tetrahedron.__file__).with_name(f"{name}.py")), run_name="__main__")
        assert "solved" in capsys.readouterr().out
        return plans[0], solve(plans[0].problem.replace(constraints=[]))

    return run


def test_fly_around(script):
    plan, free = script("fly_around")
    assert dense_ranges(free).min() < 150
    assert dense_ranges(plan).min() == pytest.approx(200, rel=1e-3)
    assert plan.margins[0].margin == pytest.approx(dense_ranges(plan).min() - 200, abs=1e-3)
    assert_arrives(plan)


def test_safe_approach(script):
    def least_after_a_failure(plan):
        period = plan.final_time_s
        return min(
            dense_ranges(plan, begin=burn.time_s, end=burn.time_s + period, burns=k).min()
            for k, burn in enumerate(plan.burns)
        )

    plan, free = script("safe_approach")
    assert least_after_a_failure(free) < 165
    assert least_after_a_failure(plan) == pytest.approx(175, rel=1e-3)
    assert dense_ranges(plan).min() > 175 * 0.999
    assert_arrives(plan)


def test_tetrahedron(script):
    def separations(plan):
        tracks = [dense_positions(plan, deputy) for deputy in range(4)]
        return np.array([np.linalg.norm(one - other, axis=1) for one, other in itertools.combinations(tracks, 2)])

    plan, free = script("tetrahedron")
    assert separations(free).min() < 4000
    assert separations(plan).min() == pytest.approx(6000, rel=1e-3)
    assert separations(plan)[:, -1] == pytest.approx(25e3, abs=0.02)
    assert plan.replay().miss.position_m < 0.01


def test_own_formulation(script):
    plan, free = script("own_formulation")
    assert len(Path(own_formulation.__file__).read_text().splitlines()) < 25
    assert dense_positions(free)[:, 0].max() > 20e3
    assert dense_positions(plan)[:, 0].max() == pytest.approx(18e3, rel=1e-3)
    assert plan.cost == pytest.approx(sum(burn.size_m_s * (1 + burn.time_s / 86400) for burn in plan.burns))
    assert_arrives(plan)
