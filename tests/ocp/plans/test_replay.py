import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP


def test_states_at_any_time_agree_with_scipy(heo_plan):
    times = np.linspace(0, 1.5 * heo_plan.final_time_s, 200)
    expected = reference.fly_saved(heo_plan.to_dict()["deputies"][0], times[-1])(times)
    assert heo_plan.replay().eci_states(times) == pytest.approx(expected, abs=2e-3)
    with pytest.raises(ocp.InputError, match="times_s"):
        heo_plan.replay().eci_states([-1])


def test_the_table_shows_the_burns_and_both_misses(heo_plan):
    text = str(heo_plan)
    assert all(f"{burn.time_s:.2f}" in text for burn in heo_plan.burns)
    assert str(heo_plan.miss) in text and str(heo_plan.unrefined.miss) in text and "linearised" in text


def test_the_plot_has_four_views_with_the_burns_marked(heo_plan):
    figure = heo_plan.replay().plot()
    assert [panel.name for panel in figure.axes] == ["3d", "rectilinear", "rectilinear", "rectilinear"]
    (marks,) = (line for line in figure.axes[1].lines if line.get_label() == "burn")
    positions = heo_plan.replay().relative_states([burn.time_s for burn in heo_plan.burns])
    assert marks.get_xydata() == pytest.approx(positions[:, [1, 0]] / 1e3)


def test_burns_sit_where_the_primer_reaches_one(heo_plan, tmp_path):
    curve, marks, _ = heo_plan.plot_primer(tmp_path / "primer.pdf").axes[0].lines
    assert marks.get_ydata() == pytest.approx(1, abs=1e-3) and curve.get_ydata().max() < 1.001
    assert (tmp_path / "primer.pdf").read_bytes().startswith(b"%PDF")


def test_a_thruster_that_fires_past_the_end_misses_by_where_it_then_is():
    replay = HOP.solve().replay(spacecraft=ocp.Spacecraft(mass_kg=200, thrust_n=0.001, isp_s=220))
    reached = replay.relative_states(replay.plan.final_time_s)[:3]
    assert replay.miss.position_m == pytest.approx(np.linalg.norm(reached - [0, 300, 0]))
