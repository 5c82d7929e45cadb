"""Starts and targets that are orbits of their own, in other frames and at other epochs."""

import json

import astropy.coordinates as frames
import astropy.units as u
import casadi
import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers

import ocp
from tests import reference
from tests.scenarios import HOP, LEO, STATION, assert_arrives, at_rest, write

EPOCH = np.datetime64("2022-03-04T05:06:07", "ns")
STATE = np.array([4e6, -3e6, 4.9e6, 2900, 6800, 1700])
NEAR = STATE + [300, -200, 100, 0.1, 0.2, -0.3]
SKY = {
    "environment": ocp.Environment(gravity_degree=8, sun=True, moon=True),
    "spacecraft": ocp.Spacecraft(mass_kg=50, radiation_area_m2=3, drag_area_m2=2, thrust_n=1, isp_s=70),
}


DRAG = ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.05, density_kg_m3=3e-12, altitude_km=500, scale_height_km=60)


def orbit(state, seconds=0.0, **keys):
    epoch = EPOCH + np.timedelta64(round(1e9 * seconds), "ns")
    return ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:], epoch=epoch, **keys)


def start_of(chief, start, **more):
    return ocp.Problem(chief, start, window=ocp.Window(duration_s=10), **more).propagate(points=2).truth_states[0, 0]


def in_frame(name):
    """One satellite, as astropy turns it."""
    with iers.conf.set_temp("auto_download", False):
        time, table = Time(EPOCH), iers.earth_orientation_table.get()
        motion = frames.CartesianDifferential(STATE[3:] * u.m / u.s)
        own = frames.GCRS(frames.CartesianRepresentation(STATE[:3] * u.m, differentials=motion), obstime=time)
        turned = own.transform_to(
            {
                "EME2000": frames.PrecessedGeocentric(obstime=time),
                "MOD": frames.PrecessedGeocentric(equinox=time, obstime=time),
                "TOD": frames.TETE(obstime=time),
                "TEME": frames.TEME(obstime=time),
                "ITRF2014": frames.ITRS(obstime=time),
                "ICRF": frames.GCRS(obstime=time),
            }[name]
        )
        pole = [each.to_value("arcsec") for each in table.pm_xy(time)]
        turning = {"ut1_minus_utc_s": float(time.delta_ut1_utc), "polar_motion_arcsec": pole}
    state = np.r_[turned.cartesian.xyz.to_value("m"), turned.velocity.d_xyz.to_value("m/s")]
    return orbit(state, frame=name, **(turning if name == "ITRF2014" else {}))


@pytest.mark.parametrize("name", ["EME2000", "ICRF", "MOD", "TOD", "TEME", "ITRF2014"])
def test_one_satellite_in_each_frame_is_one_satellite(name):
    for pair in (orbit(STATE, frame="GCRF"), in_frame(name)), (in_frame(name), orbit(STATE, frame="GCRF")):
        apart = start_of(*pair)
        # astropy's velocities include the turning of a frame of date, which we take as frozen.
        assert np.linalg.norm(apart[:3]) < 1e-3 and np.linalg.norm(apart[3:]) < 2e-4


def test_an_unknown_turn_of_the_earth_is_doubted_only_beside_another_frame(recwarn):
    fixed = ocp.Orbit(**in_frame("ITRF2014").to_dict() | {"ut1_minus_utc_s": None, "polar_motion_arcsec": None})
    assert np.abs(start_of(fixed, fixed)).max() < 1e-6 and not recwarn
    with pytest.warns(ocp.OcpWarning, match="UT1 = UTC"):
        assert 10 < np.linalg.norm(start_of(orbit(STATE), fixed)[:3]) < 100
    plan = HOP.replace(chief=fixed).solve()
    assert_arrives(plan)
    assert plan.replay(environment=ocp.Environment(gravity_degree=0)).miss.position_m < 10


@pytest.mark.parametrize("seconds", [0.14, -0.14, 20000, -20000])
def test_another_epoch_is_flown_to_zero(seconds):
    later = reference.integrate(NEAR, 0, seconds)(seconds)
    assert start_of(orbit(STATE), orbit(later, seconds)) == pytest.approx(reference.relative(STATE, NEAR), abs=1e-3)


def test_flights_back_and_forth_agree_under_real_forces():
    later = ocp.fly(orbit(NEAR), [100000], **SKY)[0]
    assert start_of(orbit(STATE), orbit(later, 1e5), **SKY) == pytest.approx(reference.relative(STATE, NEAR), abs=0.02)
    assert np.abs(start_of(orbit(later, 1e5), orbit(NEAR), **SKY)).max() < 1e-3


def test_mean_elements_under_real_forces_mean_one_orbit_in_any_frame():
    chief, start = (ocp.Orbit(**LEO.to_dict(), epoch=EPOCH, frame=frame) for frame in ("GCRF", "TOD"))
    assert np.abs(start_of(chief, start, **SKY)).max() < 1e-3


@pytest.mark.parametrize(
    "more", [{}, {"window": ocp.Window(duration_days=0.2)}, {"cost": ocp.LeastTime(budget_m_s=3), "impulses": 2}]
)
def test_a_target_orbit_is_met(more, tmp_path):
    earlier = orbit(reference.integrate(NEAR, 0, -900)(-900), -900)
    plan = ocp.Problem(orbit(STATE), at_rest(0, -500, 0), earlier, **more).solve()
    plan.save(tmp_path / "plan.json")
    again, end = ocp.load_plan(tmp_path / "plan.json"), plan.final_time_s + 100
    flown, wanted = (
        reference.fly_saved(again.to_dict()["deputies"][0], end)(end)[0],
        reference.integrate(NEAR, 0, end)(end),
    )
    assert flown[:3] == pytest.approx(wanted[:3], abs=0.01) and flown[3:] == pytest.approx(wanted[3:], abs=1e-5)
    assert (again.status, again.problem) == ("solved", plan.problem)
    assert ("cost" in more) == (plan.final_time_s < 2000)


@pytest.mark.parametrize("forces", [SKY, {"forces": [DRAG]}])
def test_the_quickest_rendezvous_arrives_under_real_forces(forces):
    quickest = {"cost": ocp.LeastTime(budget_m_s=3), "window": ocp.Window(orbits=3), "impulses": 2}
    plan = ocp.Problem(orbit(STATE), at_rest(0, -500, 0), orbit(NEAR), **quickest, **forces).solve()
    coasting = plan.problem.replace(start=orbit(NEAR), window=ocp.Window(duration_s=plan.final_time_s))
    wanted, found = coasting.propagate(points=2).truth_states[0, -1], plan.replay().relative_states(plan.final_time_s)
    assert plan.status == "solved" and plan.final_time_s < 2000 and plan.miss.velocity_m_s < 1e-5
    assert found[:3] == pytest.approx(wanted[:3], abs=0.01) and found[3:] == pytest.approx(wanted[3:], abs=1e-5)


def test_the_program_of_a_quickest_rendezvous_has_our_optimum():
    problem = ocp.Problem(orbit(STATE), at_rest(0, -500, 0), orbit(NEAR), cost=ocp.LeastTime(budget_m_s=3), impulses=2)
    program = problem.program()
    found = casadi.nlpsol("own", "ipopt", program.nlp, {"ipopt.print_level": 0})(**program.arguments)
    assert program.plan(found["x"]).cost == pytest.approx(problem.solve().cost, rel=1e-3)


def test_a_replay_flies_a_target_orbit_again(tmp_path):
    plan = ocp.Problem(orbit(STATE), at_rest(0, -500, 0), orbit(NEAR)).solve()
    saved = plan.to_dict()
    later = write(tmp_path / "later.json", json.dumps(saved | {"final_time_s": plan.final_time_s + 600}))
    assert ocp.load_plan(later).miss.position_m < 0.01
    saved["scenario"]["target"]["eci_position_m"][0] += 10
    with pytest.warns(ocp.OcpWarning, match="the bound is dropped"):
        assert ocp.load_plan(write(tmp_path / "moved.json", json.dumps(saved))).status == "missed"
    replay, wanted = plan.replay(**SKY), ocp.fly(orbit(NEAR), [plan.final_time_s], **SKY)[0]
    assert replay.miss.position_m == pytest.approx(np.linalg.norm((replay.eci_states(plan.final_time_s) - wanted)[:3]))


def test_a_scenario_states_orbits_as_python_does_and_they_can_be_swept(tmp_path):
    keys = "".join(f"{name} = {value}\n" for name, value in LEO.to_dict().items())
    target = ocp.Orbit(**LEO.to_dict(), raan_deg=0.01)
    text = f"[chief]\n{keys}[start]\n{keys}mean_anomaly_deg = 0.01\n[target]\n{keys}raan_deg = 0.01\n"
    problem = ocp.load(write(tmp_path / "s.toml", text))
    assert problem == ocp.Problem(LEO, ocp.Orbit(**LEO.to_dict(), mean_anomaly_deg=0.01), target)
    axes = {"start.mean_anomaly_deg": [0.02], "window.orbits": [2]}
    row = next(ocp.sweep(problem, axes, out=tmp_path / "sweep", workers=1).rows())
    alike = ocp.Problem(LEO, ocp.Orbit(**LEO.to_dict(), mean_anomaly_deg=0.02), target, window=ocp.Window(orbits=2))
    assert row["cost"] == pytest.approx(alike.solve().cost)
    step = ocp.Orbit(**LEO.to_dict(), raan_deg=0.0101)
    slope = (problem.replace(target=step).solve().cost - (plan := problem.solve()).cost) / 1e-4
    assert plan.sensitivities()["target.raan_deg"] == pytest.approx(slope, rel=0.02)


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ('position_m = [1, 2, 3]\nvelocity_m_s = [0, 0, 0]\nframe = "GCRF"', "start.frame: .*eci_position_m"),
        ("rho_km = 1\na_km = 7000", "start.a_km: is for an orbit of its own"),
        ("eci_position_m = [7000, 0, 0]\neci_velocity_m_s = [0, 7500, 0]", "write eci_position_km"),
        ('a_km = 7000\ne = 0\ni_deg = 5\nframe = "ITRF"', "ITRF turns with the Earth"),
        ('a_km = 7000\ne = 0\ni_deg = 5\nepoch = "2032-01-01"', "start.epoch: .*between two epochs"),
        ('tle = "a"\noem = "b"', "start.oem: cannot be given with tle"),
        ('oem = "absent"', "start.oem: .*cannot be read"),
        ('rho_km = 1\n[window]\nend = "2029-01-01"', "window.end: .*is not after t = 0"),
    ],
)
def test_bad_orbits_are_refused_by_key(start, words, tmp_path):
    text = f'[chief]\na_km = 7000\ne = 0\ni_deg = 5\nepoch = "2030-01-01"\n[start]\n{start}\n'
    with pytest.raises(ocp.InputError, match=words):
        ocp.load(write(tmp_path / "s.toml", text))


def test_a_date_needs_the_chiefs():
    with pytest.raises(ocp.InputError, match="give chief.epoch"):
        ocp.Problem(STATION, orbit(NEAR))
    with pytest.raises(ocp.InputError, match="window.end: needs chief.epoch"):
        HOP.replace(window=ocp.Window(end="2030-01-01"))


def test_lvlh_is_ahead_and_down():
    stated = {"position_m": [100, 20, 3], "velocity_m_s": [0.1, 0.02, 0.003]}
    plan = ocp.Problem(STATION, ocp.RelativeState(**stated, frame="lvlh"), at_rest(0, 50, 0)).solve()
    down, across = -np.array(STATION.position_m) / 6774611, -np.cross(STATION.position_m, STATION.velocity_m_s)
    across /= np.linalg.norm(across)
    offset = np.subtract(plan.deputies[0].position_m, STATION.position_m)
    assert offset == pytest.approx(100 * np.cross(across, down) + 20 * across + 3 * down, abs=1e-6)
    rtn = {"position_m": [-3, 100, -20], "velocity_m_s": [-0.003, 0.1, -0.02]}
    assert {ocp.RelativeState(**rtn, frame=name) for name in ("RSW", "RIC", "QSW", None)} == {plan.problem.start}
    assert ocp.Waypoint(time_s=5, **stated, frame="LVLH") == ocp.Waypoint(time_s=5, **rtn)


def test_a_free_part_is_chosen_in_the_users_axes(tmp_path):
    plan = HOP.replace(
        target=ocp.RelativeState(position_m=["free", 7, 30], velocity_m_s=[0, 0, 0], frame="LVLH")
    ).solve()
    plan.save(tmp_path / "plan.json")
    chosen, reached = (
        ocp.load_plan(tmp_path / "plan.json").deputies[0].target,
        plan.replay().relative_states(plan.final_time_s),
    )
    assert chosen.position_m == pytest.approx([reached[1], 7, 30], abs=0.01) and reached[0] == pytest.approx(
        -30, abs=0.01
    )
