import json

import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import write


@pytest.mark.parametrize("name", ["one_deputy.json", "fleet.json"])
def test_plans_of_format_1_open_whole(name):
    path = reference.DATA / "format_1" / name
    plan = ocp.load_plan(path)
    assert plan.to_dict() == json.loads(path.read_text())
    assert plan.replay().plan.status == "solved" and plan.replay().miss.position_m < 0.01


def test_files_of_format_2_open_whole():
    path = reference.DATA / "format_2" / "firings.json"
    plan = ocp.load_plan(path)
    assert plan.to_dict() == json.loads(path.read_text())
    assert plan.replay().plan.status == "solved" and plan.replay().miss.position_m < 0.01
    assert set(plan.problem.deputies) == set(ocp.load(path.with_name("sky.toml")).deputies)


@pytest.mark.filterwarnings("ignore:a TLE or OMM is good")
def test_files_with_real_data_open_whole():
    path = reference.DATA / "own_orbits" / "real_data.json"
    plan = ocp.load_plan(path)
    assert plan.to_dict() == json.loads(path.read_text())
    assert plan.replay().plan.status == "solved" and plan.replay().miss.position_m < 0.01
    assert ocp.load(path.with_suffix(".toml")).solve().cost == pytest.approx(plan.cost, rel=2e-3)


def test_a_saved_plan_returns_unchanged(heo_plan, tmp_path):
    heo_plan.save(tmp_path / "plan.json")
    assert ocp.load_plan(tmp_path / "plan.json") == heo_plan
    (tmp_path / "windows.json").write_bytes(
        heo_plan.to_json().replace("\n", "\r\n").replace(" -", " \u2212").encode("utf-16")
    )
    assert ocp.load_plan(tmp_path / "windows.json") == heo_plan


def test_eci_and_rtn_components_are_one_burn(heo_plan):
    (deputy,) = heo_plan.to_dict()["deputies"]
    for index, burn in enumerate(deputy["burns"]):
        before = reference.fly_saved(deputy, burn["time_s"], burns=index)(burn["time_s"])[0]
        assert reference.axes(before) @ burn["delta_v_eci_m_s"] == pytest.approx(burn["delta_v_rtn_m_s"], abs=1e-9)


EDITS = {
    "size": lambda deputy: deputy["burns"][0]["delta_v_rtn_m_s"].__setitem__(1, 0.3),
    "time": lambda deputy: deputy["burns"][1].update(time_s=1000),
    "removed": lambda deputy: deputy["burns"].pop(),
    "added": lambda deputy: deputy["burns"].append({"time_min": 5, "delta_v_rtn_mm_s": [0, 0, 50]}),
    "start": lambda deputy: deputy["position_m"].__setitem__(0, deputy["position_m"][0] + 1),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_plan_is_flown_as_it_stands(heo_plan, edit, run):
    saved = heo_plan.to_dict()
    EDITS[edit](saved["deputies"][0])
    write("edited.json", json.dumps(saved))
    flown = run("replay", "edited.json", "--json").json
    expected = np.linalg.norm((reference.arrival(flown)[1] - reference.arrival(heo_plan.to_dict())[1])[:3])
    assert (run.code, flown["status"]) == (0, "missed") and expected > 1
    assert flown["deputies"][0]["miss"]["position_m"] == pytest.approx(expected, abs=0.01)


def test_an_edit_that_has_no_effect_is_pointed_out(heo_plan, tmp_path):
    saved = heo_plan.to_dict()
    saved["deputies"][0]["burns"][0]["delta_v_eci_m_s"][0] += 1
    with pytest.warns(ocp.OcpWarning, match="delta_v_eci_m_s was changed"):
        assert ocp.load_plan(write(tmp_path / "edited.json", json.dumps(saved))).miss.position_m < 0.01


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda plan: plan.update(format=4), "upgrade"),
        (lambda plan: plan.pop("scenario"), "scenario: is missing"),
        (lambda plan: plan.update(deputies=[]), "deputies: lists 0"),
        (lambda plan: plan.update(final_time_s=1e15), "limit of 2,000"),
        (lambda plan: plan["chief"].update(position_m=[0, 0, 0]), "cannot be flown"),
        (lambda plan: plan["deputies"][0]["burns"][0].update(time_s=1e9), r"burns\[1\].time_s: is after"),
        (lambda plan: plan["deputies"][0]["burns"][0].update(time_s=float("nan")), "must be finite"),
        (lambda plan: plan["deputies"][0]["burns"][0].update(tim_s=1), "did you mean time_s"),
        (lambda plan: plan["deputies"][0]["burns"][0].update(delta_v_rtn_m_s=[0, -1500, 0]), "hits the Earth"),
    ],
)
def test_a_broken_plan_is_named(heo_plan, change, words, tmp_path):
    saved = heo_plan.to_dict()
    change(saved)
    with pytest.raises(ocp.InputError, match=words):
        ocp.load_plan(write(tmp_path / "broken.json", json.dumps(saved)))


def test_a_failed_write_leaves_the_old_file(heo_plan, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path = write(tmp_path / "plan.json", "precious")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ocp.InputError, match="No space left"):
        heo_plan.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["precious"]
