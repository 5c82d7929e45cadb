import json

import erfa
import numpy as np
import pytest

import ocp
from models.formula import Formula
from models.truth.sky_forces import standard_density
from tests import reference
from tests.scenarios import LEO, ROOT, write

CASES = json.loads((reference.DATA / "sky_propagation.json").read_text())["cases"]
STATE = np.array(CASES[2]["chief"]["state"])


def orbit_at(state, epoch="2026-02-09T07:00:00", **more):
    return ocp.Orbit(position_m=state[:3], velocity_m_s=state[3:], epoch=epoch, **more)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_against_orekit(case):
    forces, errors = dict(case["forces"]), []
    sky = ocp.Environment(gravity_degree=forces.pop("degree"), **forces)
    for each in case["chief"], case["deputy"]:
        own = each["properties"]
        craft = ocp.Spacecraft(
            mass_kg=own["mass_kg"], radiation_area_m2=own.get("cr_area_m2"), drag_area_m2=own.get("cd_area_m2")
        )
        firings = [ocp.Firing(**burn) for burn in each["burns"]]
        flown = ocp.fly(
            orbit_at(each["state"], case["epoch_utc"]),
            case["times_s"],
            environment=sky,
            spacecraft=craft,
            firings=firings,
        )
        errors.append(flown[:, :3] - np.array(each["states"])[:, :3])
    assert np.linalg.norm(errors, axis=2).max() < case["tolerance_m"]["absolute"]
    assert np.linalg.norm(errors[0] - errors[1], axis=1).max() < case["tolerance_m"]["relative"]


def test_with_no_environment_gravity_is_j2():
    assert ocp.fly(orbit_at(STATE, None), [5000, 0])[0] == pytest.approx(
        reference.integrate(STATE, 0, 5000)(5000), abs=1e-3
    )


def test_a_frame_of_date_gives_the_same_flight():
    turn, sky = erfa.pnm06a(*erfa.dtf2d("TT", 2026, 2, 9, 7, 1, 9.184)), ocp.Environment(gravity_degree=4, moon=True)
    dated = ocp.fly(orbit_at((STATE.reshape(2, 3) @ turn.T).ravel(), frame="TOD"), 9000, environment=sky)
    assert dated[:3] @ turn == pytest.approx(ocp.fly(orbit_at(STATE), 9000, environment=sky)[:3], abs=1e-4)


def test_mean_elements_refer_to_the_true_equator():
    flown = ocp.fly(
        ocp.Orbit(a_km=7000, e=0, i_deg=0, epoch="2030-01-01"), np.arange(0, 6000, 500), environment=ocp.Environment()
    )
    pole = erfa.pnm06a(*erfa.dtf2d("TT", 2030, 1, 1, 0, 1, 9.184))[2]
    assert np.abs(flown[:, :3] @ pole).max() < 0.5 < 1e4 < np.abs(flown[:, 2]).max()


def test_the_standard_atmosphere_has_the_tables_scale_heights():
    density = Formula(standard_density, (1,))
    for base_km, value, scale_km in (200, 2.789e-10, 37.105), (400, 3.725e-12, 58.515), (1000, 3.019e-15, 268):
        assert density(1e3 * (base_km + 20)) / (value * np.exp(-20 / scale_km)) == pytest.approx(1, rel=1e-3)
    air, craft = (
        {"density_kg_m3": 3.725e-12, "altitude_km": 400, "scale_height_km": 58.515},
        ocp.Spacecraft(mass_kg=50, drag_area_m2=3),
    )
    orbit = ocp.Orbit(a_km=6803, e=0, i_deg=0, epoch="2030-01-01")
    table, stated, none = (
        ocp.fly(orbit, 5000, environment=ocp.Environment(atmosphere=own), spacecraft=each)[:3]
        for own, each in ((None, craft), (air, craft), (None, None))
    )
    assert np.linalg.norm(table - stated) < 1e-3 * np.linalg.norm(table - none)


def firing(**changes):
    return ocp.Firing(
        **{"start_s": 0, "duration_s": 10, "thrust_n": 1, "isp_s": 200, "frame": "rtn", "direction": [0, 1, 0]}
        | changes
    )


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"environment": ocp.Environment()}, "epoch: is missing"),
        ({"orbit": orbit_at(STATE, "2150-01-01"), "environment": ocp.Environment()}, "within the ephemeris"),
        ({"firings": [firing()]}, "mass_kg: is missing"),
        ({"spacecraft": ocp.Spacecraft(mass_kg=9, drag_area_m2=1)}, "drag_area_m2: needs an"),
        ({"spacecraft": ocp.Spacecraft(mass_kg=9), "firings": [firing(), firing(start_s=5)]}, "before the one before"),
        ({"spacecraft": ocp.Spacecraft(mass_kg=1e-3), "firings": [firing()]}, "whole mass"),
        ({"times_s": [-1]}, "times_s"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.fly(**{"orbit": LEO, "times_s": [100]} | arguments)


def test_a_force_that_stalls_the_steps_is_refused(tmp_path):
    """With a scale height of 100 m, the air flings the deputy about, and time hardly advances."""
    saved = json.loads((ROOT / "tests/data/format_2/firings.json").read_text())
    saved["scenario"]["environment"]["atmosphere"]["scale_height_km"] = 0.1
    with pytest.raises(ocp.InputError, match=r"has reached only t = \d+ s in [\d,]+ steps"):
        ocp.load_plan(write(tmp_path / "plan.json", json.dumps(saved)))
