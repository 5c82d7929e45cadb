"""Formulations that defeat a local solver, each with the best cost that is known for it."""

import casadi as ca
import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, LEO, assert_arrives, at_rest, dense_ranges

LOW = ocp.Orbit(a_km=6778, e=0.0005, i_deg=51.6)
CIRCULAR = ocp.Orbit(a_km=7000, e=0, i_deg=50)
KEPLER = ocp.Earth(j2=0)


def relative(*roe_m):
    return ocp.RelativeElements(roe_m=roe_m)


BOUNDED = relative(0, *["free"] * 5)


def assert_no_dearer(plan, known):
    assert plan.status == "solved"
    assert plan.cost < 1.01 * known


@pytest.mark.parametrize("count", [2, 3, 4, None])
def test_spare_burns_are_not_inflated_to_a_least_size(count):
    ends = relative(0, -100, 0, 200, 0, 200), relative(0, 0, 20, 215, 0, 204)
    least = [lambda t: [burn.size_m_s >= 0.01 for burn in t.burns]]
    plan = ocp.Problem(LOW, *ends, window=ocp.Window(orbits=2), constraints=least).solve(count)
    assert_no_dearer(plan, 0.020021)
    assert min(burn.size_m_s for burn in plan.burns) >= 0.01


@pytest.mark.parametrize("count", [4, None])
def test_balanced_fuel(count):
    def beside_the_first(*offset):
        return lambda t: t.relative_elements_m() - t.others[0].relative_elements_m() - ca.DM(offset)

    deputies = [
        ocp.Deputy("A", relative(0, 0, 0, 0, 0, 0), BOUNDED),
        ocp.Deputy("B", relative(0, 0, 0, 300, 0, 300), beside_the_first(0, 0, 0, 900, 0, 900)),
        ocp.Deputy("C", relative(0, 0, 0, -100, 0, -100), beside_the_first(0, 0, 300, -100, 300, -100)),
    ]
    assert_no_dearer(ocp.Problem(LOW, deputies=deputies, fuel="worst").solve(count), 0.4768)


def test_a_tetrahedron_at_five_moments():
    def well_shaped(trajectory):
        for anomaly in range(520, 561, 10):
            a, b, c = (t.state(anomaly_deg=anomaly).position_m / 1e3 for t in (trajectory, *trajectory.others))
            side = sum(ca.norm_2(edge) for edge in (a, b, c, b - a, c - b, a - c)) / 6
            yield from (np.sqrt(2) * ca.dot(a, ca.cross(b, c)) / side**3 >= 0.8, side >= 9, side <= 12)

    deputies = [
        ocp.Deputy("A", relative(0, 15000, 0, 0, 0, 0), BOUNDED, [lambda t: list(well_shaped(t))]),
        ocp.Deputy("B", relative(0, 8000, 7000, 0, 0, 0), BOUNDED),
        ocp.Deputy("C", relative(0, 8000, 2000, 0, 0, 3000), BOUNDED),
    ]
    chief = ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=28.5, true_anomaly_deg=180)
    rules = [ocp.NoBurn(anomalies_deg=[[-30, 30]])]
    problem = ocp.Problem(chief, deputies=deputies, window=ocp.Window(orbits=19 / 18), constraints=rules)
    assert_no_dearer(problem.solve(), 0.5734)


@pytest.mark.parametrize(
    ("start", "target", "known", "range_m"),
    [
        (-300, lambda t: ca.norm_2(t.state().position_m), 0.01722, 0),
        (0, lambda t: ca.sumsqr(t.state().position_m) / 2000 - 500, 0.05571, 1000),
    ],
)
def test_targets_with_no_slope_at_one_end(start, target, known, range_m):
    plan = ocp.Problem(CIRCULAR, at_rest(0, start, 0), target).solve()
    assert_no_dearer(plan, known)
    assert dense_ranges(plan)[-1] == pytest.approx(range_m, abs=0.01)


def test_a_plane_change_of_thirty_degrees():
    plan = ocp.Problem(
        LOW, ocp.ElementDifferences(di_deg=30), at_rest(0, -1000, 0), window=ocp.Window(orbits=2)
    ).solve()
    assert_arrives(plan)
    assert_no_dearer(plan, 3977.5)


def test_beyond_the_linear_model_there_is_no_bound():
    raised = ocp.ElementDifferences(da_km=3900.0685, de=0.372212, dmean_anomaly_deg="free")
    plan = ocp.Problem(ocp.Orbit(a_km=6578, e=0, i_deg=0), ocp.ElementDifferences(da_m=0), raised, earth=KEPLER).solve()
    assert_no_dearer(plan, np.sqrt(reference.MU / 6578e3) * (np.sqrt(1.372212) - 1))
    assert (plan.lower_bound_m_s, plan.bound_note) == (None, "the manoeuvre is too large for the linear model")


@pytest.mark.parametrize(("constraints", "floor_km"), [([], 120), ([ocp.MinAltitude(altitude_km=183)], 183)])
def test_phasing_stays_out_of_the_air(constraints, floor_km):
    ends = (ocp.ElementDifferences(dmean_anomaly_deg=lead) for lead in (-45, 0))
    chief, window = ocp.Orbit(a_km=6778, e=0, i_deg=51.6), ocp.Window(orbits=3)
    plan = ocp.Problem(chief, *ends, window=window, earth=KEPLER, constraints=constraints).solve()
    assert_no_dearer(plan, 251.3)
    saved = plan.to_dict()["deputies"][0]
    flown = reference.fly_saved(saved, plan.final_time_s, 0)(np.linspace(0, plan.final_time_s, 50_000))
    lowest = np.linalg.norm(flown[:, :3], axis=1).min() - reference.RADIUS
    assert lowest == pytest.approx(saved["lowest_altitude_m"], abs=1)
    assert floor_km - 1e-3 < lowest / 1e3 < floor_km + 1


def test_a_chief_under_the_default_floor_lowers_it():
    plan = HOP.replace(chief=ocp.Orbit(a_km=6478, e=0, i_deg=30)).solve()
    assert_arrives(plan)
    assert plan.deputies[0].lowest_altitude_m < 110e3


def test_the_closest_approach_is_reported():
    plan = HOP.solve()
    assert plan.deputies[0].closest_approach_m == pytest.approx(dense_ranges(plan).min(), abs=0.01)
    assert "closest approach" in str(plan)


def test_a_hundred_small_burns():
    ends, rules = (ocp.Formation(rho_km=1), ocp.Formation(rho_km=2, alpha_deg=90)), [ocp.MinGap(gap_s=20)]
    plan = ocp.Problem(LEO, *ends, constraints=[ocp.MaxBurn(size_m_s=0.02957), *rules]).solve()
    assert_arrives(plan)
    assert max(burn.size_m_s for burn in plan.burns) <= 0.02957
    assert 0 < plan.gap < 0.01
