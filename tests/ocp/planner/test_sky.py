"""Plans under real forces and thrusters. SciPy flies them again, with forces that are written a second time."""

import json

import erfa
import numpy as np
import pytest
from ccsds_ndm import from_file
from scipy import sparse
from scipy.optimize import linprog

import ocp
from benchmarks import sky
from benchmarks.sky_judge import Judge
from tests import reference
from tests.scenarios import HEO_TEXT, HOP, at_rest, write

AIR = {"density_kg_m3": 1.454e-13, "altitude_km": 600, "scale_height_km": 71.835}
SKY = ocp.Environment(gravity_degree=4, sun=True, moon=True, atmosphere=AIR)
CHIEF = ocp.Spacecraft(mass_kg=240, radiation_area_m2=2.6, drag_area_m2=4.4)


def craft(thrust_n=None, **more):
    return ocp.Spacecraft(mass_kg=200, radiation_area_m2=2.6, drag_area_m2=4.4, thrust_n=thrust_n, isp_s=220, **more)


def low(thrust_n=None, *constraints, **more):
    chief = ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6, epoch="2026-08-01")
    return HOP.replace(
        chief=chief,
        environment=SKY,
        chief_spacecraft=CHIEF,
        spacecraft=craft(thrust_n, **more),
        constraints=constraints,
    )


def spans(plan):
    return np.array([(burn.firing.start_s, burn.firing.start_s + burn.firing.duration_s) for burn in plan.burns])


def assert_flies(plan):
    assert plan.status == "solved"
    assert sky.firings_fit(plan)
    position, mass = Judge(plan.to_dict()).arrival()
    assert position == pytest.approx(plan.problem.target.position_m, abs=5e-3)
    assert 200 - mass == pytest.approx(plan.propellant_kg or 0, abs=1e-9)


@pytest.mark.parametrize(
    "thruster", [{}, {"thrust_n": 1, "isp_s": 220}, {"thrust_n": 1, "isp_s": 220, "attitude": "rtn"}]
)
def test_the_papers_orbit_in_the_real_sky(thruster):
    state = {
        "position_m": [-4568926.7231, 10960471.5004, 13062181.2871],
        "velocity_m_s": [-5169.827257, 1924.4535211, 2293.4743975],
    }
    plan = ocp.Problem(
        ocp.Orbit(**state, epoch="2026-05-17T00:00:00"),
        ocp.RelativeState(position_m=[7966.687, 2155.691, 4052.822], velocity_m_s=[-0.922184, -2.879338, 0.71212]),
        ocp.RelativeState(
            position_m=[-6791.548, -56986.319, -2134.786], velocity_m_s=[-6.009526, -3.991339, -2.439311]
        ),
        window=ocp.Window(duration_s=85950),
        environment=ocp.Environment(gravity_degree=12, sun=True, moon=True),
        chief_spacecraft=ocp.Spacecraft(mass_kg=240, radiation_area_m2=2.6),
        spacecraft=ocp.Spacecraft(mass_kg=200, radiation_area_m2=2.6, **thruster),
    ).solve()
    assert_flies(plan)
    assert plan.cost == pytest.approx(2.73933, rel=2e-3)
    assert abs(plan.gap) < 0.005


@pytest.mark.parametrize("seed", [1, 2, 3, 25])
def test_drawn_problems_arrive_near_their_bound(seed):
    fault, (_, gap_percent, *_), _ = sky.attempt(seed)
    assert (fault, gap_percent) == ("", pytest.approx(0, abs=3))


def least_under_continuous_thrust(acceleration, steps=300, sides=64):
    """The hop in Hill's equations, as a linear program with thrust along the sides of a polygon."""
    rate = (3.986004418e14 / 6978e3**3) ** 0.5
    left, turns = (np.arange(steps) + 0.5) * 2 * np.pi / steps, np.arange(sides) * 2 * np.pi / sides
    sin, cos = np.sin(left), np.cos(left)
    radial = [sin, 2 * (cos - 1), cos, -2 * sin]
    along = [2 * (1 - cos), 4 * sin - 3 * left, 2 * sin, 4 * cos - 3]
    effects = np.multiply.outer(radial, np.cos(turns)) + np.multiply.outer(along, np.sin(turns))
    most = np.full(steps, acceleration * 2 * np.pi / rate / steps)
    each_step = sparse.kron(sparse.eye(steps), np.ones(sides))
    return linprog(np.ones(steps * sides), each_step, most, effects.reshape(4, -1), [0, 600 * rate, 0, 0]).fun


@pytest.mark.parametrize("thrust_n", [0.0077, 0.007912, 0.0085])
def test_a_weak_thruster_splits_its_burns(thrust_n):
    plan = low(thrust_n).solve()
    assert_flies(plan)
    assert len(plan.burns) > 6
    assert np.diff(spans(plan)).max() < 0.4 / 1.08e-3
    assert plan.cost == pytest.approx(least_under_continuous_thrust(thrust_n / 200), rel=0.015)


def test_too_weak_a_thruster_is_told_what_it_needs():
    with pytest.raises(ocp.NoPlanError, match="needs a thrust of about") as caught:
        low(0.001).solve()
    needed = float(str(caught.value).partition("thrust of about ")[2].split()[0])
    assert "thruster" in caught.value.conflicts
    assert_flies(low(1.15 * needed).solve())
    with pytest.raises(ocp.NoPlanError):
        low(0.85 * needed).solve()


def test_firings_keep_out_of_no_burn_times():
    plan = low(0.1, ocp.NoBurn(times_s=[[20, 600], [5000, 5770]])).solve()
    assert_flies(plan)
    assert all(end <= low or high <= start for start, end in spans(plan) for low, high in ((20, 600), (5000, 5770)))


def test_no_burns_in_shadow():
    def shadowed(plan):
        times = np.concatenate([np.linspace(*span, 9) for span in spans(plan)])
        sun = -erfa.epv00(*erfa.dtf2d("TT", 2026, 8, 1, 0, 1, 9.184))[0]["p"]
        positions, sun = plan.replay().eci_states(times)[:, :3], sun / np.linalg.norm(sun)
        return ((positions @ sun < 0) & (np.linalg.norm(np.cross(positions, sun), axis=1) < reference.RADIUS)).any()

    plan = low(0.1, ocp.NoBurn(shadow=True)).solve()
    assert_flies(plan)
    assert (shadowed(low(0.1).solve()), shadowed(plan)) == (True, False)


def test_the_suns_direction():
    plan = low().solve()
    chief = plan.replay().chief_states(3000.0)
    sun = -149597870700 * erfa.epv00(*erfa.dtf2d("TT", 2026, 8, 1, 0, 51, 9.184))[0]["p"] - chief[:3]
    found = plan.evaluate(lambda t: t.state(time_s=3000).sun_direction)
    assert found == pytest.approx(reference.axes(chief) @ sun / np.linalg.norm(sun), abs=1e-7)
    with pytest.raises(ocp.InputError, match="epoch: is missing; the Sun's direction"):
        HOP.solve().evaluate(lambda t: t.state().sun_direction)


@pytest.mark.parametrize("thrust_n", [None, 0.1])
def test_paths_hold_under_real_forces(thrust_n):
    plan = low(thrust_n, ocp.KeepOut(radius_m=200), ocp.PassiveSafety(radius_m=100, orbits=1)).solve()
    assert_flies(plan)
    ranges = np.linalg.norm(plan.replay().relative_states(np.linspace(0, plan.final_time_s, 4000))[:, :3], axis=1)
    assert ranges.min() == pytest.approx(200, abs=0.02)


def test_a_thruster_under_j2_alone_and_a_target_at_the_last_burn():
    plan = ocp.example("paper").replace(spacecraft=ocp.Spacecraft(mass_kg=200, thrust_n=1, isp_s=220)).solve()
    assert (plan.status, plan.cost) == ("solved", pytest.approx(1.80, rel=0.01))
    assert spans(plan)[-1, 1] == pytest.approx(plan.final_time_s)


def test_a_fleet_with_spacecraft_of_their_own(tmp_path):
    deputies = [
        ocp.Deputy("a", HOP.start, HOP.target),
        ocp.Deputy("b", at_rest(0, 300, 0), HOP.start, spacecraft=craft(0.1)),
    ]
    plan = low(None, ocp.MinSeparation(distance_m=300)).replace(start=None, target=None, deputies=deputies).solve()
    assert plan.status == "solved"
    assert [each.propellant_kg is None for each in plan.deputies] == [True, False]
    plan.save(tmp_path / "plan.json")
    assert ocp.load_plan(tmp_path / "plan.json") == plan


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: HOP.replace(environment=SKY), "chief.epoch: is missing"),
        (lambda: low().replace(chief=ocp.Orbit(a_km=7000, e=0, i_deg=5, epoch="1850-01-01")), "ephemeris"),
        (lambda: low().replace(earth=ocp.Earth(j2=0)), "earth: cannot be given with"),
        (lambda: ocp.Spacecraft(thrust_n=1, isp_s=200), "mass_kg: is missing"),
        (lambda: ocp.Spacecraft(mass_kg=1, thrust_n=1), "isp_s: is missing"),
        (lambda: ocp.Environment(gravity_degree=71), "gravity_degree"),
        (lambda: ocp.Environment(atmosphere={"density_kg_m3": 1}), "atmosphere.altitude_km: is missing"),
        (lambda: low().replace(chief_spacecraft=craft(1)), "only deputies have thrusters"),
        (lambda: HOP.replace(constraints=[ocp.NoBurn(shadow=True)]), "chief.epoch: is missing"),
    ],
)
def test_refusals(make, words):
    with pytest.raises(ocp.InputError, match=words):
        make()


@pytest.fixture(scope="module")
def fired():
    return low(0.1).solve()


def test_the_firings_are_what_is_flown(fired, tmp_path):
    saved = fired.to_dict()
    assert saved["format"] == 2
    assert ocp.load_plan(write(tmp_path / "plan.json", json.dumps(saved))) == fired
    saved["deputies"][0]["burns"][0]["firing"]["duration_s"] *= 0.9
    edited = ocp.load_plan(write(tmp_path / "plan.json", json.dumps(saved)))
    assert edited.status == "missed"
    assert edited.miss.position_m == pytest.approx(np.linalg.norm(Judge(saved).arrival()[0] - [0, 300, 0]), abs=2e-3)
    assert edited.burns[0].size_m_s == pytest.approx(0.9 * fired.burns[0].size_m_s, rel=1e-5)


def test_an_opm_has_real_durations_and_masses(fired, tmp_path):
    fired.export(tmp_path)
    data = from_file(str(tmp_path / "deputy-1.opm")).segment.data
    assert data.spacecraft_parameters.mass == 200
    assert [each.man_duration for each in data.maneuver_parameters] == pytest.approx(np.diff(spans(fired)).ravel())
    assert -sum(each.man_delta_mass for each in data.maneuver_parameters) == pytest.approx(fired.propellant_kg)
    assert len(from_file(str(tmp_path / "deputy-1.oem")).segments) == 2 * len(fired.burns) + 1


def test_the_studies_honour_the_environment(fired, tmp_path):
    assert fired.disperse(20, size_percent=0).miss_m.max() < 0.01
    assert np.median(fired.disperse(300, size_percent=1).miss_m) == pytest.approx(
        np.median(low().solve().disperse(300, size_percent=1).miss_m), rel=0.3
    )
    problem = fired.problem
    chief, deputy = ({**each, "burns": []} for each in (fired.to_dict()["chief"], *fired.to_dict()["deputies"]))
    coast = Judge(fired.to_dict() | {"chief": chief, "deputies": [deputy]}).arrival()[0]
    assert problem.propagate().truth_states[0, -1, :3] == pytest.approx(coast, abs=2e-3)
    vary = {"spacecraft.thrust_n": [0.02, 0.1], "environment.atmosphere.density_kg_m3": [1.454e-13]}
    weak, same = ocp.sweep(problem, vary, out=tmp_path, workers=1, progress=False).rows()
    assert weak["cost"] > same["cost"] == pytest.approx(fired.cost)
    assert fired.sensitivities()["target.position_m[2]"] == pytest.approx(1.146e-4, rel=0.1)


def test_a_j2_plan_in_another_environment(run):
    assert run("solve", write("case.toml", HEO_TEXT), "--out", "out").code == 0
    write(
        "sky.toml",
        "[environment]\ngravity_degree = 4\nmoon = true\n[spacecraft]\nmass_kg = 200\nthrust_n = 1\nisp_s = 220\n",
    )
    assert run("replay", "out/plan.json", "--environment", "sky.toml").code == 2
    assert "epoch" in run.err
    saved = run("replay", "out/plan.json", "--environment", "sky.toml", "--epoch", "2026-05-17", "--json").json
    added, miss = saved["contributions_m"], saved["deputies"][0]["miss"]["position_m"]
    assert (saved["status"], list(added)) == ("missed", ["gravity field", "Moon", "finite burns"])
    assert 1 < miss < sum(added.values())
    assert miss == pytest.approx(
        np.linalg.norm(Judge(saved).arrival()[0] - saved["deputies"][0]["chosen_target"]["position_m"]), abs=0.01
    )
    assert ocp.load_plan(write("moved.json", run.out)).miss.position_m == pytest.approx(miss)
