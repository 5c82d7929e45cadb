import itertools
import runpy
from pathlib import Path

import erfa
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


@pytest.mark.parametrize("name", ["docking", "station_keeping", "tetrahedron_arc", "balanced_fleet", "three_sigma"])
def test_an_example_fits_in_thirty_lines(name):
    assert len(Path(tetrahedron.__file__).with_name(f"{name}.py").read_text().splitlines()) < 30


def test_docking(script):
    plan, free = script("docking")
    assert_arrives(plan)
    r, t, n = dense_positions(plan).T
    assert (np.hypot(r, n) + np.tan(np.radians(10)) * t).max() == pytest.approx(0, abs=2e-3)
    states = plan.replay().relative_states(np.linspace(0, plan.final_time_s, 5000))
    assert (np.linalg.norm(states[:, 3:], axis=1) + 1e-3 * states[:, 1]).max() == pytest.approx(0.03, abs=1e-4)
    assert free.cost < plan.lower_bound_m_s < plan.cost


def test_station_keeping(script):
    plan, free = script("station_keeping")

    def worst(plan):
        positions = plan.replay().relative_states(np.linspace(0, 86400, 5000))[:, :3]
        return (np.abs(positions - [0, -200, 0]) / [15, 30, 15]).max()

    assert worst(plan) < 1.0002 < 2 < worst(free)


def test_a_tetrahedron_over_an_arc(script):
    plan, _ = script("tetrahedron_arc")
    a, b, c = (dense_positions(plan, deputy, begin=21 * 3600) / 1e3 for deputy in range(3))
    side = np.mean([np.linalg.norm(edge, axis=1) for edge in (a, b, c, b - a, c - b, a - c)], axis=0)
    quality = 2**0.5 * np.linalg.det(np.stack((a, b, c), axis=1)) / side**3
    assert quality.min() == pytest.approx(0.8, abs=1e-4)
    assert 8.999 < side.min() < side.max() < 12.001


def test_a_balanced_fleet(script):
    plan, _ = script("balanced_fleet")
    assert [deputy.total_delta_v_m_s for deputy in plan.deputies] == pytest.approx([plan.cost] * 3, rel=0.01)
    assert plan.cost < 0.7 * max(each.total_delta_v_m_s for each in plan.problem.replace(fuel="total").solve().deputies)


def test_three_sigma(script):
    plan, _ = script("three_sigma")
    nominal = plan.problem.replace(constraints=plan.problem.constraints[:1]).solve()
    inside = [(each.disperse(20_000, size_percent=2).closest_m < 150).mean() for each in (plan, nominal)]
    assert 0.0005 < inside[0] < 0.004  # Three sigma on one side is 0.00135.
    assert inside[1] > 0.3


def test_the_sun_line(script):
    plan, _ = script("sun_line")
    apogee_s, replay = plan.evaluate(lambda t: t.time_at(3 * np.pi)), plan.replay()
    times = apogee_s + np.linspace(-3, 3, 600) * 3600
    day, fraction = erfa.dtf2d("TT", 2026, 2, 3, 6, 1, 9.184)
    chief = replay.chief_states(times)[:, :3]
    sun = -149597870700 * erfa.epv00(day, fraction + times / 86400)[0]["p"] - chief
    error = replay.eci_states(times)[:, :3] - chief - 150 * sun / np.linalg.norm(sun, axis=1, keepdims=True)
    assert np.linalg.norm(error, axis=1).max() == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("name", ["mms", "proba3"])
def test_the_real_scenarios(name):
    plan = ocp.example(name).solve()
    assert (plan.status, plan.gap) == ("solved", pytest.approx(0, abs=0.01))


@pytest.mark.parametrize("name", ["inspection_tour", "periodic_hover", "chief_reboost"])
def test_a_mission_writes_its_plot(name, script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plan, free = script(name)
    assert plan.cost >= free.cost and all(margin.margin > -0.002 for margin in plan.margins)
    assert (tmp_path / "out" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
