import json

import numpy as np
import pytest

import ocp
from ocp.statement import moments
from tests import reference
from tests.scenarios import HOP, write

SCENARIO = reference.DATA / "format_3" / "missions.toml"
PERIODIC_PAIR = [ocp.Deputy(name, HOP.start, ocp.Periodic()) for name in "ab"]


def free(**span):
    return ocp.Waypoint(position_m=[0, 0, 50], time_s="free", **span)


def reboost(time_s, delta_v_m_s=(0, 1, 0)):
    return ocp.Impulse(time_s=time_s, delta_v_m_s=delta_v_m_s)


@pytest.fixture(scope="module")
def plan():
    return ocp.load_plan(SCENARIO.with_suffix(".json"))


def test_files_of_format_3_open_whole(plan):
    assert plan.to_dict() == json.loads(SCENARIO.with_suffix(".json").read_text())
    assert plan.replay().plan.status == "solved" and plan.replay().miss.position_m < 0.01
    stated = ocp.load(SCENARIO)
    assert (stated.chief_burns, stated.target) == (plan.problem.chief_burns, ocp.Periodic())
    assert set(stated.constraints) == set(plan.problem.constraints)
    assert stated.solve().cost == pytest.approx(plan.cost, rel=0.01)


def test_the_largest_burn_of_the_chief_is_followed():
    assert HOP.replace(chief_burns=[reboost(100, [0, 220, 0])]).solve().cost == pytest.approx(220, rel=0.002)


def test_a_missing_epoch_is_the_chiefs():
    with pytest.raises(ocp.InputError, match=r"^chief\.epoch"):
        HOP.replace(constraints=[ocp.BurnOnly(when=lambda state: state.sun_direction[0])])


def test_the_chiefs_burn_is_exported_and_dispersed(plan, tmp_path):
    plan.export(tmp_path)
    assert "MAN_EPOCH_IGNITION = 2027-02-01T02:30:00" in (tmp_path / "chief.opm").read_text()
    saved = plan.to_dict()
    chief = saved["chief"] | {"burns": [{"time_s": 9000, "delta_v_rtn_m_s": [0, 0.05, 0.01]}]}
    read = ocp.read_oem(tmp_path / "chief.oem", epoch="2027-02-01T03:20:00")
    assert read.position_m == pytest.approx(reference.fly_saved(chief, 14000)(12000)[0, :3], abs=0.02)
    assert plan.disperse(20, size_percent=1e-5).miss_m.max() < 0.01


def test_a_sweep_and_the_sensitivities_agree_on_the_chiefs_burn(plan, tmp_path):
    key = "chief_burns[1].delta_v_m_s[2]"
    low, high = (row["cost"] for row in ocp.sweep(plan.problem, {key: [0.04, 0.06]}, out=tmp_path, workers=1).rows())
    assert plan.sensitivities()[key] == pytest.approx((high - low) / 0.02, rel=0.1)


@pytest.mark.parametrize(
    ("state", "key"),
    [
        (lambda: ocp.Waypoint(time_s=100, position_m=[0, 0, 0], until_s=200), "until_s"),
        (lambda: free(from_s=300, until_s=200), "until_s"),
        (lambda: ocp.Waypoint(time_s="soon", position_m=[0, 0, 0]), "time_s"),
        (lambda: ocp.Waypoint(time_s=100), "position_m"),
        (lambda: ocp.Waypoint(time_s=100, placement=[1, 2, 3]), "placement"),
        (lambda: ocp.Waypoint(time_s=1, position_m=[0, 0, 0], placement=ocp.Formation(rho_km=1)), "placement"),
        (lambda: HOP.replace(constraints=[free(), free(from_s=1e5)]), "waypoints[2].from_s"),
        (lambda: HOP.replace(constraints=[free(from_s=3000), free(until_s=2000)]), "waypoints[1].from_s"),
        (lambda: HOP.replace(constraints=[ocp.Periodic()]), "constraints"),
        (lambda: ocp.BurnOnly(times_s=[]), "times_s"),
        (lambda: ocp.BurnOnly(anomalies_deg=[[30, -30]]), "anomalies_deg"),
        (lambda: ocp.BurnOnly(when=3), "when"),
        (lambda: ocp.BurnOnly(when=abs, times_s=[[0, 1]]), "when"),
        (lambda: HOP.replace(constraints=[ocp.BurnOnly(when=lambda state: state.position_m[0])]), "when"),
        (lambda: reboost(-1), "time_s"),
        (lambda: reboost(1, [0, 1]), "delta_v_m_s"),
        (lambda: HOP.replace(chief_burns=[reboost(1e5)]), "time_s"),
        (lambda: HOP.replace(chief_burns=[(100, [0, 1, 0])]), "chief_burns"),
        (lambda: HOP.replace(chief_burns=[reboost(100, [0, -200, 0])]).solve(), "chief_burns"),
        (lambda: HOP.replace(chief_burns=[reboost(100, [0, 1000, 0])]), "chief_burns"),
        (lambda: HOP.replace(target=ocp.Periodic(), at="last_burn"), "target.at"),
        (lambda: HOP.replace(target=ocp.Periodic(), cost=ocp.LeastTime(budget_m_s=1)), "cost.kind"),
        (lambda: ocp.Problem(HOP.chief, deputies=PERIODIC_PAIR, assign=True), "fleet.assign"),
        (lambda: ocp.BurnOnly(), "times_s"),
        (lambda: HOP.replace(constraints=[ocp.BurnOnly(when=lambda state: None)]), "burn_only.when"),
        (lambda: HOP.replace(window=ocp.Window(orbits=2001)), "orbits"),
        (lambda: HOP.replace(impulses=1001), "count"),
    ],
)
def test_a_bad_value_is_named(state, key):
    with pytest.raises(ocp.InputError) as refusal:
        state()
    assert key in refusal.value.key


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ("periodic = true", "periodic = false", "target.periodic"),
        ("periodic = true", "periodic = true\nrho_km = 1", "target"),
        ("time_s = 9000", "time_s = 19000", "chief_burns[1].time_s"),
        ("[[0, 8700], [9300, 14000]]", "[[8700, 0]]", "burn_only_s"),
        ("rho_m = 100", "rho_m = -100", "waypoints[2].rho_m"),
    ],
)
def test_a_bad_key_of_a_scenario_is_named(old, new, key, tmp_path):
    with pytest.raises(ocp.InputError) as refusal:
        ocp.load(write(tmp_path / "bad.toml", SCENARIO.read_text().replace(old, new)))
    assert key in refusal.value.key


@pytest.mark.parametrize("seed", range(10))
def test_intervals_combine_as_sets_do(seed):
    rng = np.random.default_rng(seed)
    one, other = (np.sort(rng.uniform(0, 10, (4, 2))).tolist() for _ in range(2))
    points = rng.uniform(-1, 11, 300)

    def inside(intervals):
        return np.array([any(low <= point <= high for low, high in intervals) for point in points])

    assert (inside(moments.merged(one)) == inside(one)).all()
    assert (inside(moments.between(one)) == ~inside(one)).all()
    assert (inside(moments.common(moments.merged(one), moments.merged(other))) == inside(one) & inside(other)).all()
