import itertools
import warnings

import numpy as np
import pytest
from matplotlib.colors import to_hex
from matplotlib.path import Path as Outline

import ocp
from tests.scenarios import HOP, LEO, approach, at_rest, dense_ranges


def legend_of(figure):
    return [text.get_text().strip() for text in figure.legends[0].get_texts()]


def outline(figure, label):
    """In the plane of T and R."""
    return next(each for each in figure.axes[1].patches if each.get_label() == label).get_xy()


def test_zones_are_drawn_where_they_are(tmp_path):
    box = ocp.Box(centre_m=[0, -150, 0], half_size_m=[60, 160, 40])
    zones = box, ocp.Corridor(axis="-T", half_angle_deg=20), ocp.KeepOut(semi_axes_m=[3, 8, 5])
    figure = approach(*zones).solve().replay().plot(tmp_path / "a.png")
    assert np.sort(outline(figure, "box"), axis=0)[[0, -1]] == pytest.approx(np.array([[-310, -60], [10, 60]]))
    assert np.abs(outline(figure, "keep-out")).max(axis=0) == pytest.approx([8, 3])
    points = [(-200, 200 * np.tan(np.radians(angle))) for angle in (-21, -19, 19, 21)]
    assert Outline(outline(figure, "corridor")).contains_points(points).tolist() == [False, True, True, False]


def test_burn_numbers_do_not_overprint(tmp_path):
    plan = HOP.replace(constraints=[ocp.MaxBurn(size_m_s=0.004), ocp.MinGap(gap_s=120)]).solve()
    figure = plan.replay().plot(tmp_path / "a.png")
    figure.draw_without_rendering()
    assert len(plan.burns) > 20 and len(figure.axes[1].texts) > 3
    for panel in figure.axes[1:]:
        boxes = [text.get_window_extent() for text in panel.texts]
        assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))


def test_a_timeline_shows_the_range_margins_shadow_and_burns(tmp_path):
    chief = ocp.Orbit(a_km=6978, e=0, i_deg=0, epoch="2026-03-20T14:46")  # An equinox, with the Sun along X
    limits = [ocp.KeepOut(radius_m=150), ocp.PassiveSafety(radius_m=50, orbits=1), ocp.MaxBurn(size_m_s=1)]
    plan = HOP.replace(chief=chief, constraints=limits).solve()
    figure = plan.plot_timeline(tmp_path / "a.png")
    ranges, keep_out, passive, burns = (panel.lines[0].get_xydata() for panel in figure.axes)
    flown, margins = dense_ranges(plan), {each.name: each.margin for each in plan.margins}
    assert [ranges[:, 1].min(), ranges[:, 1].max()] == pytest.approx([flown.min(), flown.max()], abs=0.1)
    assert keep_out[:, 1] == pytest.approx(np.interp(keep_out[:, 0], *ranges.T) - 150, abs=0.1)
    assert (len(passive), passive[:, 1].min()) == (len(plan.burns), pytest.approx(margins["passive_safety"]))
    assert burns == pytest.approx(np.array([[burn.time_s / 60, burn.size_m_s] for burn in plan.burns]))
    assert "max_burn" in figure.get_suptitle()
    (shadow,) = figure.axes[0].patches
    edges = (np.pi + np.array([-1, 1]) * np.arcsin(6378 / 6978)) / (2 * np.pi) * plan.final_time_s / 60
    drawn = shadow.get_patch_transform().transform(shadow.get_path().vertices)[:, 0]
    assert [drawn.min(), drawn.max()] == pytest.approx(edges, abs=0.3)


def test_a_fleet_has_its_own_colours_and_readable_names(tmp_path):
    names = ["chief", "Спутник", "\U000e0101", *"abcdefg"]
    with pytest.warns(ocp.OcpWarning, match="chief \\(deputy\\)"):
        deputies = [ocp.Deputy(name, at_rest(0, 99 * k, 0), at_rest(0, 120 * k, 0)) for k, name in enumerate(names, 1)]
    problem = ocp.Problem(LEO, deputies=deputies, constraints=[ocp.MinSeparation(distance_m=20)])
    plan = problem.solve()
    with warnings.catch_warnings():
        warnings.simplefilter("error")  # Matplotlib warns of each glyph that it lacks.
        for draw in plan.replay().plot, plan.plot_timeline, plan.plot_primer, problem.propagate().plot:
            figure = draw(tmp_path / "a.png")
            assert legend_of(figure)[-10:][:2] == ["chief (deputy)", "Спутник"]
            assert len({to_hex(each.get_color()) for each in figure.legends[0].legend_handles[-10:]}) == 10
    assert len(plan.plot_timeline(tmp_path / "a.png").axes[1].lines) == 11  # Each deputy's separation, and the limit
    plan.export(tmp_path, ["opm"], epoch="2030-01-01")
    assert "OBJECT_NAME = chief (deputy)" in (tmp_path / "deputy-1.opm").read_text()


def test_the_primer_fills_its_panel(tmp_path):
    panel = ocp.example("leo_grow_and_turn").solve().plot_primer(tmp_path / "a.png").axes[0]
    assert np.ptp(panel.lines[0].get_ydata()) > 0.8 * np.ptp(panel.get_ylim())


def test_a_sweep_is_labelled_in_words_and_says_why_a_case_failed(tmp_path):
    axes = {"window.duration_min": [50, 60, 70], "chief.e": [0.001, 0.5]}
    result = ocp.sweep(HOP, axes, out=tmp_path, workers=1)
    figure = result.plot(tmp_path / "a.png")
    assert (figure.axes[0].get_xlabel(), figure.axes[0].get_ylabel()) == (
        "window duration [min]",
        "total delta-v [m/s]",
    )
    assert (figure.legends[0].get_title().get_text(), legend_of(figure)) == ("chief eccentricity [-]", ["0.001"])
    assert "case 1 and 2 more, bad_input: chief.a_km: perigee is" in str(result)
