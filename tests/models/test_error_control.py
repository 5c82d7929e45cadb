"""The simulator's steps where a force is strong, has corners or jumps, against SciPy started afresh at each."""

import casadi as ca
import numpy as np
import pytest

import ocp
from benchmarks.sky_judge import Judge
from models.truth import refusals
from models.truth.corners import Corners, first_crossing
from models.truth.flight import fly
from models.truth.integrator import integrator_with
from models.truth.pulses import FINEST_PULSE_S
from models.truth.refusals import FlightError
from models.truth.sky_forces import LAYER_HEIGHTS_M, SPHERE_RADIUS_M
from tests import reference
from tests.scenarios import at_rest

EPOCH = "2026-08-01T00:00:00"
LOW = reference.cartesian([6978e3, 0.001, 0.9, 0, 0, 0])
HIGH = reference.cartesian([42095e3, 0.8182, 0.9, 0, 0, 2.0])


def orbit_of(state):
    return ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:], epoch=EPOCH)


def through_legs(state, legs):
    """Each leg is a begin, an end and a further acceleration."""
    for begin, end, extra in legs:
        state = reference.integrate(state, begin, end, extra=extra)(end)
    return state


@pytest.mark.parametrize("seed", range(8))
def test_a_pulse_as_short_as_the_finest_is_flown(seed):
    rng = np.random.default_rng(seed)
    state, end = (LOW, 5000.0) if seed % 2 else (HIGH, 30_000.0)
    begin = rng.uniform(0.1, 0.8) * end
    stop = begin + FINEST_PULSE_S * rng.choice([1.01, 4, 30])
    push = rng.normal(size=3) * 0.1 / (stop - begin)
    integrator = integrator_with(lambda time, *_: ca.DM(push) * (time > begin) * (time < stop), may_pulse=True)
    expected = through_legs(state, [(0, begin, None), (begin, stop, lambda *_: push), (stop, end, None)])
    assert np.linalg.norm(expected - reference.integrate(state, 0, end)(end)) > 10
    assert fly(state, end, reference.EARTH, integrator=integrator).final_state == pytest.approx(expected, abs=2e-3)


def test_a_pulse_at_a_place_is_seen_too():
    def in_the_slab(position):
        return 0.02 * (position[1] > 2.000e6) * (position[1] < 2.005e6)

    integrator = integrator_with(lambda _, position, __: ca.vertcat(0, 0, in_the_slab(position)), may_pulse=True)
    times = np.arange(400.0, 470.0)
    coast = reference.integrate(LOW, 0, 1000)(times).T
    speed_across = np.interp(2e6, coast[:, 1], coast[:, 4])
    kicks = fly(LOW, 1000.0, reference.EARTH, integrator=integrator).states(times)[:, 5] - coast[:, 5]
    assert kicks.max() == pytest.approx(0.02 * 5e3 / speed_across, rel=0.01)


@pytest.mark.parametrize(
    ("force", "words"),
    [
        (lambda time: 0.01 * ca.sign(ca.sin(40 * time)), "too abrupt"),
        (lambda time: 1e-6 * ca.sqrt(300 - time), "not finite after t = 300 s"),
    ],
)
def test_a_force_that_cannot_be_flown_is_refused(force, words):
    integrator = integrator_with(lambda time, *_: ca.vertcat(force(time), 0, 0), may_pulse=True)
    with pytest.raises(FlightError, match=words):
        fly(LOW, 5000.0, reference.EARTH, integrator=integrator)


def test_the_work_of_a_coast_is_capped(monkeypatch):
    monkeypatch.setattr(refusals, "MOST_ATTEMPTS", 11_000)
    with pytest.raises(FlightError, match="11,000 steps, the limit"):
        fly(LOW, 3e6, reference.EARTH)


def test_a_dip_under_the_ground_between_two_nodes_is_a_crash():
    for depth_m, crashes in (300, True), (-300, False):
        perigee = reference.RADIUS - depth_m
        state = reference.cartesian([perigee / 0.5, 0.5, 0, 0, 0, -1.0])
        try:
            fly(state, 5000.0, [reference.MU, reference.RADIUS, 0.0])
        except FlightError as error:
            assert crashes and "hits the Earth at t = 22" in str(error)
        else:
            assert not crashes


@pytest.mark.parametrize("seed", range(20))
def test_the_first_corner_of_a_cubic_is_found(seed):
    rng = np.random.default_rng(seed)
    roots = np.sort(rng.choice(np.arange(-0.45, 1.5, 0.2), 3, replace=False)) + rng.uniform(0, 0.04)
    cubic = np.polynomial.Polynomial.fromroots(roots) * rng.choice([-1, 1]) + 5
    begin, end = (Corners(ca.DM(cubic(s)), ca.DM(cubic.deriv()(s) / 30), [-50, 5, 70]) for s in (0, 1))
    inside = roots[(roots > 0) & (roots < 1)]
    assert float(first_crossing(begin, end, 30.0)) == pytest.approx(inside.min(initial=1.0), abs=1e-3)


@pytest.mark.parametrize("perigee_km", [160, 230])
def test_a_transfer_orbit_through_the_standard_air_arrives(perigee_km):
    crafts = [ocp.Spacecraft(mass_kg=mass_kg, drag_area_m2=4.4) for mass_kg in (240, 200)]
    plan = ocp.Problem(
        ocp.Orbit(a_km=24400, e=1 - (6378.137 + perigee_km) / 24400, i_deg=27, mean_anomaly_deg=180, epoch=EPOCH),
        at_rest(0, -5000, 0),
        at_rest(0, 2000, 0),
        window=ocp.Window(orbits=2),
        environment=ocp.Environment(gravity_degree=0),
        chief_spacecraft=crafts[0],
        spacecraft=crafts[1],
    ).solve()
    assert plan.status == "solved"
    assert Judge(plan.to_dict()).arrival()[0] == pytest.approx([0, 2000, 0], abs=0.01)

    nodes = plan.replay()._flight.chief.coasts[0]
    heights_m = np.linalg.norm(nodes[:, 1:4], axis=1) - SPHERE_RADIUS_M
    passed = [height for height in LAYER_HEIGHTS_M if height > heights_m.min()]
    assert all((np.abs(heights_m - height) < 20).sum() >= 4 for height in passed)  # Down and up, on two orbits


def test_a_kick_motor_burns_half_the_mass_in_a_minute():
    flow = 3600 / (220 * 9.80665)

    def burning(time, state):
        return 3600 / (200 - flow * (time - 600)) * reference.axes(state)[1]

    firing = ocp.Firing(start_s=600, duration_s=60, thrust_n=3600, isp_s=220, frame="rtn", direction=[0, 1, 0])
    flown = ocp.fly(orbit_of(LOW), 6000, spacecraft=ocp.Spacecraft(mass_kg=200), firings=[firing])
    assert flown == pytest.approx(through_legs(LOW, [(0, 600, None), (600, 660, burning), (660, 6000, None)]), abs=2e-3)


@pytest.mark.parametrize("whose", ["chief", "deputy"])
def test_a_re_entry_is_an_error_with_the_satellite_and_the_time(whose):
    sail = ocp.Spacecraft(mass_kg=100, drag_area_m2=40)
    problem = ocp.Problem(
        ocp.Orbit(a_km=6513, e=0.001, i_deg=51.6, epoch=EPOCH),
        at_rest(0, -300, 0),
        at_rest(0, 300, 0),
        window=ocp.Window(orbits=1),
        environment=ocp.Environment(gravity_degree=0),
        impulses=2,
        **{"chief_spacecraft" if whose == "chief" else "spacecraft": sail},
    )
    with pytest.raises(
        (ocp.InputError, ocp.NoPlanError), match=rf"the {whose} (hits the Earth at|has reached only) t = \d+"
    ):
        problem.solve()
