"""What constraints mean for firings that last, and for a deputy's own shadow; and work that is done only once."""

import json

import erfa
import numpy as np
import pytest

import ocp
from models.truth.integrator import Integrator
from tests import reference
from tests.scenarios import HOP, LEO, at_rest, write

GROWING = ocp.Problem(
    LEO,
    ocp.Formation(rho_km=0.5),
    ocp.Formation(rho_km=2),
    window=ocp.Window(orbits=2),
    spacecraft=ocp.Spacecraft(mass_kg=200, thrust_n=0.2, isp_s=220),
)


def rests_s(plan):
    firings = [burn.firing for burn in plan.burns]
    return [later.start_s - first.start_s - first.duration_s for first, later in zip(firings, firings[1:])]


def test_a_least_gap_is_a_rest_between_firings():
    plan = GROWING.replace(constraints=[ocp.MinGap(gap_s=300)]).solve()
    assert plan.status == "solved" and min(rests_s(plan)) > 299.99
    assert plan.cost < 1.1 * GROWING.replace(spacecraft=None).solve().lower_bound_m_s


def test_a_saved_plan_whose_gap_ran_between_middles_opens_and_tells_the_truth(tmp_path):
    plan = GROWING.solve()
    between_middles_s = min(np.diff([burn.time_s for burn in plan.burns]))
    saved = plan.to_dict()
    saved["scenario"]["constraints"] = {"min_gap_s": between_middles_s}
    del saved["checksums"]
    opened = ocp.load_plan(write(tmp_path / "plan.json", json.dumps(saved)))
    (margin,) = (each.margin for each in opened.margins if each.name == "min_gap")
    assert opened.status == "missed" and rests_s(opened) == rests_s(plan)
    assert margin == pytest.approx(min(rests_s(plan)) - between_middles_s, abs=1e-3)


@pytest.mark.parametrize(
    ("start", "target", "thrust_n"),
    [
        (ocp.Formation(rho_km=17, alpha_deg=270), ocp.Formation(rho_km=12, alpha_deg=270), 10),
        (ocp.Formation(rho_km=17, alpha_deg=90), ocp.Formation(rho_km=12, alpha_deg=90), None),
        (ocp.RelativeElements(roe_m=[0, -9e5, 0, 0, 0, 0]), ocp.RelativeElements(roe_m=[0, -9e5, 900, 0, 0, 900]), 1),
    ],
)
def test_burns_are_out_of_the_deputys_own_shadow(start, target, thrust_n):
    plan = ocp.Problem(
        ocp.Orbit(a_km=6778, e=0.001, i_deg=51.6, raan_deg=60, epoch="2026-03-20T12:00:00", time_system="TT"),
        start,
        target,
        constraints=[ocp.NoBurn(shadow=True)],
        spacecraft=ocp.Spacecraft(mass_kg=100, thrust_n=thrust_n, isp_s=220),
    ).solve()
    assert plan.status == "solved"
    spans = [(burn.firing.start_s, burn.firing.duration_s) if burn.firing else (burn.time_s, 0) for burn in plan.burns]
    times = np.concatenate([begin + np.linspace(0, duration, 21) for begin, duration in spans])
    to_earth = -plan.replay().eci_states(times)[:, :3]
    to_sun = to_earth - 149597870700.0 * erfa.epv00(2461120.0, times / 86400)[0]["p"]
    earth_m, sun_m = np.linalg.norm([to_earth, to_sun], axis=2)
    apart = np.arccos((to_earth * to_sun).sum(axis=1) / earth_m / sun_m)
    assert (apart > np.arcsin(reference.RADIUS / earth_m) + np.arcsin(695.7e6 / sun_m)).all()


@pytest.fixture
def coasts(monkeypatch):
    """The first state of every coast that is flown."""
    flown = []
    nodes = Integrator._nodes
    monkeypatch.setattr(
        Integrator, "_nodes", lambda self, state, *rest: flown.append(state) or nodes(self, state, *rest)
    )
    return flown


def test_printing_a_fleets_plan_flies_nothing(coasts, tmp_path):
    deputies = [
        ocp.Deputy(name, at_rest(0, along, 0), at_rest(0, 2 * along, 0)) for name, along in (("a", 300), ("b", -300))
    ]
    plan = ocp.Problem(LEO, deputies=deputies).solve()
    plan.save(tmp_path / "plan.json")
    opened = ocp.load_plan(tmp_path / "plan.json")
    coasts.clear()
    assert "least separation" in str(plan) and str(opened) == str(plan) and plan._repr_html_()
    assert not coasts


@pytest.mark.parametrize("at", ["window_end", "last_burn"])
def test_a_target_orbit_is_flown_once(coasts, at):
    state = reference.cartesian([6978e3, 0.001, np.radians(51.6), 0, 0, 3e-4])
    plan = HOP.replace(target=ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:]), at=at).solve()
    assert plan.replay().plan.status == "solved"
    assert sum(np.allclose(first, state, rtol=0, atol=1e-3) for first in coasts) == 1


def test_a_library_option_reaches_ipopt_with_the_solver_that_needs_it(tmp_path):
    with pytest.raises(ocp.InputError, match=r"linear_solver: IPOPT cannot load 'ma27' from hsllib = .*absent\.so"):
        HOP.solve(ipopt={"linear_solver": "ma27", "hsllib": str(tmp_path / "absent.so")})
