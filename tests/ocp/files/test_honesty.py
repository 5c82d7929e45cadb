"""What is written is true of the plan, looks no newer than it is, and costs the user no file."""

import json
import re
import stat
import subprocess
from pathlib import Path

import ccsds_ndm
import erfa
import numpy as np
import oem
import pytest

import ocp
from ocp.files.examples import example_texts
from tests.scenarios import HEO_TEXT, HOP, LEO, OCP, at_rest, dense_positions, dense_ranges, write

EPOCH = "2030-01-31T12:00:00"
STATE = np.array([[6778.0, 100, 200], [-0.1, 4.7, 6.0]])


def opm(path, frame="GCRF", state=STATE, frame_epoch=None, more=""):
    names = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
    lines = ["CCSDS_OPM_VERS = 3.0", f"CREATION_DATE = {EPOCH}", "ORIGINATOR = test", "OBJECT_NAME = a"]
    lines += ["OBJECT_ID = a", "CENTER_NAME = EARTH", f"REF_FRAME = {frame}"]
    lines += [f"REF_FRAME_EPOCH = {frame_epoch}"] * bool(frame_epoch) + ["TIME_SYSTEM = TT", f"EPOCH = {EPOCH}"]
    return write(path, "\n".join([*lines, *(f"{name} = {value:.13f}" for name, value in zip(names, state.flat)), more]))


def read_state(path):
    segment = ccsds_ndm.from_file(str(path)).segment
    state = [getattr(segment.data.state_vector, name) for name in ("x", "y", "z", "x_dot", "y_dot", "z_dot")]
    return segment.metadata, np.reshape(state, (2, 3))


def date(year):
    return erfa.dtf2d("TT", year, 1, 31, 12, 0, 0)


def test_another_planet_is_not_exported_as_the_earth(tmp_path):
    plan = HOP.replace(earth=ocp.Earth(mu=4.282837e13, radius_km=3396.2, j2=1.96045e-3)).solve()
    with pytest.raises(ocp.InputError, match="another body"):
        plan.export(tmp_path, epoch=EPOCH)
    assert not list(tmp_path.iterdir()) and plan.export(tmp_path, ["csv"])


def test_frames_of_two_dates_are_told_apart_and_the_date_is_kept(tmp_path):
    chief, start = (
        ocp.read_opm(opm(tmp_path / f"{year}.opm", "TOD", STATE @ erfa.pnm06a(*date(year)).T, f"{year}-01-31T12:00:00"))
        for year in (2028, 2029)
    )
    plan = ocp.Problem(chief, start, at_rest(0, 300, 0)).solve()
    assert plan.deputies[0].position_m == pytest.approx(plan.chief_position_m, abs=1e-3)
    assert plan.deputies[0].velocity_m_s == pytest.approx(plan.chief_velocity_m_s, abs=1e-6)
    plan.export(tmp_path / "out")
    metadata, _ = read_state(tmp_path / "out/chief.opm")
    assert (metadata.ref_frame, metadata.ref_frame_epoch[:10]) == ("TOD", "2028-01-31")


def test_mean_of_date_is_exported_in_a_listed_frame(tmp_path):
    chief = ocp.read_opm(opm(tmp_path / "in.opm", "MOD", STATE @ erfa.pmat06(*date(2030)).T))
    HOP.replace(chief=chief).solve().export(tmp_path)
    metadata, state = read_state(tmp_path / "chief.opm")
    assert metadata.ref_frame == "GCRF" and state == pytest.approx(STATE, abs=1e-8)


def test_teme_is_exported_in_a_listed_frame(tmp_path):
    # Vallado's definition: TEME turns into the Earth-fixed frame by the mean sidereal time of 1982.
    into_teme = erfa.rz(erfa.era00(*date(2030)) - erfa.gmst82(*date(2030)), erfa.c2i06a(*date(2030)))
    HOP.replace(chief=ocp.read_opm(opm(tmp_path / "in.opm", "TEME", STATE @ into_teme.T))).solve().export(tmp_path)
    metadata, state = read_state(tmp_path / "chief.opm")
    assert metadata.ref_frame == "GCRF" and state == pytest.approx(STATE, abs=4e-3)


def test_an_opms_mass_is_exported(tmp_path):
    chief, start = (ocp.read_opm(opm(tmp_path / f"{mass}.opm", more=f"MASS = {mass}")) for mass in (500, 1913))
    ocp.Problem(chief, start, at_rest(0, 300, 0)).solve().export(tmp_path)
    assert float(re.search(r"^MASS *= *(\S+)", (tmp_path / "deputy-1.opm").read_text(), re.M)[1]) == 1913


def figure(plan, label):
    value, unit = re.search(rf"^{label} +([\d.]+) (k?m)", str(plan), re.M).groups()
    return float(value) * {"m": 1, "km": 1e3}[unit]


def test_the_summary_shows_a_near_miss():
    plan = ocp.example("leo_grow_and_turn").replace(chief=LEO, constraints=[]).solve()
    assert figure(plan, "closest approach") == pytest.approx(dense_ranges(plan, points=40000).min(), rel=0.02)
    assert 580e3 < figure(plan, "lowest altitude") < 600e3


def test_the_summary_of_a_fleet_shows_its_least_separation():
    ends = [((0, -300, 0), (0, 300, 0)), ((0, 900, 80), (0, 1500, 0)), ((0, -200, 40), (0, 150, -30))]
    deputies = [ocp.Deputy(name=name, start=at_rest(*a), target=at_rest(*b)) for name, (a, b) in zip("abc", ends)]
    plan = ocp.Problem(LEO, deputies=deputies).solve()
    distances = np.linalg.norm(dense_positions(plan, 0) - dense_positions(plan, 2), axis=1)
    assert figure(plan, "least separation") == pytest.approx(distances.min(), rel=5e-3)
    assert "(a and c)" in str(plan)


def edited(plan, path, change):
    document = plan.to_dict()
    change(document)
    return write(path, json.dumps(document))


def test_a_constraint_added_to_a_plan_file_is_missed_everywhere(tmp_path):
    path = edited(HOP.solve(), tmp_path / "plan.json", lambda d: d["scenario"].update(constraints={"keep_out_m": 200}))
    with pytest.warns(ocp.OcpWarning, match="bound is dropped"):
        plan = ocp.load_plan(path)
    assert plan.status == plan.replay().plan.status == "missed"
    with pytest.warns(ocp.OcpWarning, match="does not hold"):
        plan.export(tmp_path, epoch=EPOCH)
    assert "does not hold" in (tmp_path / "deputy-1.opm").read_text()


def test_edited_figures_are_measured_again_or_refused(heo_plan, tmp_path):
    path = tmp_path / "plan.json"
    assert ocp.load_plan(edited(heo_plan, path, lambda d: d.update(cost=1.0))).cost == pytest.approx(heo_plan.cost)
    with pytest.warns(ocp.OcpWarning, match="lower_bound_m_s"):
        assert ocp.load_plan(edited(heo_plan, path, lambda d: d.update(lower_bound_m_s=1.0))).lower_bound_m_s is None
    with pytest.raises(ocp.InputError, match=r"scenario\.chief"):
        ocp.load_plan(edited(heo_plan, path, lambda d: d["scenario"]["chief"].update(e=0.8)))


def test_leftovers_are_named(run):
    write("heo.toml", HEO_TEXT)
    write("stuck.toml", HEO_TEXT + "\n[constraints]\nkeep_out_km = 900\n")
    assert "warning" not in run("compare", "heo.toml", "--impulses", "2-4", "--out", "out").err
    assert "plan-4.json" in run("compare", "heo.toml", "--impulses", "2-3", "--out", "out").err
    run("solve", "heo.toml", "--out", "out")
    assert run("solve", "stuck.toml", "--out", "out").code == 1 and "plan.json" in run.err
    write("out/deputy-2.opm", "")
    assert "deputy-2.opm" in run("export", "out/plan.json", "--out", "out").err


def test_an_input_that_we_wrote_earlier_is_kept(run, heo_plan):
    heo_plan.export(".", epoch=EPOCH)
    write("next.toml", '[chief]\nopm = "chief.opm"\n[start]\nopm = "deputy-1.opm"\n[target]\nrho_km = 5\n')
    before = Path("deputy-1.opm").read_bytes()
    assert run("solve", "next.toml", "--out", "out").code == 0
    assert run("export", "out/plan.json", "--out", ".").code == 2 and "is an input" in run.err
    assert Path("deputy-1.opm").read_bytes() == before


def test_a_files_mode_and_a_link_are_kept(heo_plan, tmp_path):
    (private := write(tmp_path / "private.json", "")).chmod(0o600)
    (link := tmp_path / "link.json").symlink_to(private)
    heo_plan.save(link)
    assert link.is_symlink() and stat.S_IMODE(private.stat().st_mode) == 0o600
    assert ocp.load_plan(private).cost == heo_plan.cost


def test_a_closed_pipe_loses_no_file(tmp_path):
    write(tmp_path / "heo.toml", HEO_TEXT)
    command = [*OCP, "propagate", "heo.toml", "--json", "--points", "3000", "--out", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.stdout.close()
        assert all(line.startswith("wrote") for line in process.stderr)
    assert process.returncode == 0 and len(list((tmp_path / "out").iterdir())) == 2


@pytest.mark.filterwarnings("ignore:.*(no epoch|dubious year)")
@pytest.mark.parametrize("name", example_texts())
def test_another_library_interpolates_every_example_to_both_ends(name, tmp_path):
    plan = ocp.example(name).solve()
    plan.export(tmp_path, ["oem"], step_s=max(60, plan.final_time_s / 2000))
    segments = oem.OrbitEphemerisMessage.open(tmp_path / "deputy-1.oem").segments
    begin, replay = segments[0].useable_start_time, plan.replay()
    assert (segments[-1].useable_stop_time - begin).sec == pytest.approx(plan.final_time_s, abs=1e-3)
    for segment in segments:
        low, high = segment.useable_start_time, segment.useable_stop_time
        assert len(list(segment.states)) > int(segment.metadata["INTERPOLATION_DEGREE"])
        for moment in (low, low + 0.37 * (high - low), high):
            seconds = np.clip((moment - begin).sec, 0, plan.final_time_s)
            flown = replay.eci_states(seconds, plan.deputies[0].name)[:3]
            assert 1e3 * segment(moment).position == pytest.approx(flown, abs=1)
