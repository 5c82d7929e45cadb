import csv
import os
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest

import ocp
from tests import reference
from tests.scenarios import HOP, ROOT, at_rest, write

# The Orekit project's sample messages, which may not be copied here.
PUBLIC = Path(os.environ.get("OCP_CCSDS_SAMPLES", ROOT.parent / "shared" / "reference" / "ccsds"))
EPOCH = "2030-01-31T12:00:00"
GOES_9_X_KM = pytest.approx(42164 * np.cos(np.radians(81.7939 + 249.2363 + 150.1602)), abs=100)  # Nearly a circle


@pytest.fixture(scope="module")
def exported(heo, tmp_path_factory):
    chief = ocp.Orbit(**heo.chief.to_dict(), epoch=EPOCH)
    plan = heo.replace(chief=chief, target=at_rest(500, 9000, -2000), window=ocp.Window(orbits=3)).solve()
    folder = tmp_path_factory.mktemp("export")
    plan.export(folder, step_s=300)
    return plan, folder


def seconds(date):
    return (np.datetime64(date) - np.datetime64(EPOCH)) / np.timedelta64(1, "s")


def read_by_another_library(path):
    data = ccsds_ndm.from_file(str(path)).segment.data
    state = 1e3 * np.array([getattr(data.state_vector, name) for name in ("x", "y", "z", "x_dot", "y_dot", "z_dot")])
    assert all(each.man_ref_frame == "RTN" and each.man_duration == 0 for each in data.maneuver_parameters)
    burns = [
        {
            "time_s": seconds(each.man_epoch_ignition),
            "delta_v_rtn_m_s": 1e3 * np.array([each.man_dv_1, each.man_dv_2, each.man_dv_3]),
        }
        for each in data.maneuver_parameters
    ]
    return {"position_m": state[:3], "velocity_m_s": state[3:], "burns": burns}


def test_an_opm_read_by_another_library_and_flown_by_scipy_arrives(exported):
    plan, folder = exported
    chief, deputy = (read_by_another_library(folder / name) for name in ("chief.opm", "deputy-1.opm"))
    end = plan.final_time_s + 1e-9
    arrival = reference.relative(*(reference.fly_saved(each, end)(end)[0] for each in (chief, deputy)))
    assert np.linalg.norm(arrival[:3] - [500, 9000, -2000]) < 0.01 and np.linalg.norm(arrival[3:]) < 1e-5


def test_an_oem_has_a_segment_for_each_coast(exported):
    plan, folder = exported
    segments = ccsds_ndm.from_file(str(folder / "deputy-1.oem")).segments
    assert len(segments) == len(plan.burns) + 1
    saved = plan.to_dict()["deputies"][0]
    for fired, segment in enumerate(segments):
        last = segment.data.state_vector[-1]
        expected = reference.fly_saved(saved, seconds(last.epoch) + 1e-9, burns=fired)(seconds(last.epoch) + 1e-9)[0]
        assert 1e3 * np.array([last.x, last.y, last.z]) == pytest.approx(expected[:3], abs=2e-3)
        assert 1e3 * np.array([last.x_dot, last.y_dot, last.z_dot]) == pytest.approx(expected[3:], abs=1e-5)


def test_csv_keeps_every_digit(exported):
    plan, folder = exported
    burns, states = (list(csv.DictReader((folder / name).open())) for name in ("burns.csv", "trajectory.csv"))
    assert [tuple(float(row[f"delta_v_{axis}_m_s"]) for axis in "rtn") for row in burns] == [
        burn.delta_v_rtn_m_s for burn in plan.burns
    ]
    assert tuple(float(states[0][f"{axis}_m"]) for axis in "xyz") == plan.deputies[0].position_m
    assert [float(states[-1][f"{axis}_m"]) for axis in "rtn"] == pytest.approx([500, 9000, -2000], abs=0.01)


@pytest.mark.filterwarnings("ignore:.*manoeuvres are not flown")
@pytest.mark.parametrize("form", ["kvn", "xml"])
def test_a_scenario_takes_its_chief_and_start_from_opms(exported, form, tmp_path):
    plan, folder = exported
    for name in ("chief", "deputy-1"):
        write(tmp_path / name, ccsds_ndm.from_file(str(folder / f"{name}.opm")).to_str(form))
    text = '[chief]\nopm = "chief"\n[start]\nopm = "deputy-1"\n[target]\nrho_km = 5\n'
    again = ocp.load(write(tmp_path / "scenario.toml", text)).solve()
    assert again.deputies[0].position_m == pytest.approx(plan.deputies[0].position_m, abs=1e-6)
    assert again.to_dict()["scenario"]["chief"]["epoch"].startswith(EPOCH) and "opm" not in again.to_json()
    later = ocp.load(write(tmp_path / "later.toml", text.replace("[start]", 'epoch = "2030-01-31T13:00"\n[start]')))
    moved, saved = later.solve().to_dict(), plan.to_dict()
    for new, old in (moved["chief"], saved["chief"]), (moved["deputies"][0], saved["deputies"][0]):
        flown = reference.integrate(reference.state_of(old), 0, 3600)(3600)
        assert new["position_m"] == pytest.approx(flown[:3], abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= GCRF", "= TDR", "REF_FRAME: TDR cannot be honoured"),
        ("= EARTH", "= MOON", "CENTER_NAME: MOON cannot be honoured"),
        ("= UTC", "= MET", "TIME_SYSTEM: MET cannot be honoured"),
        ("[km]", "[m]", "X: must be in km"),
        ("X = -", "X = -0,", "decimal point"),
        ("Z_DOT", "Z_DT", "Z_DOT: is missing"),
        ("CCSDS_OPM", "CCSDS_OEM", "is not an OPM"),
        ("CCSDS_OPM", '<!DOCTYPE a [<!ENTITY b "c">]>', "DOCTYPE"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(exported, old, new, words, tmp_path):
    text = (exported[1] / "chief.opm").read_text()
    with pytest.raises(ocp.InputError, match=words):
        ocp.read_opm(write(tmp_path / "bad.opm", text.replace(old, new, 1)))


def test_an_export_replaces_its_own_files_and_no_others(exported, tmp_path):
    assert exported[0].export(tmp_path, ["opm"]) == exported[0].export(tmp_path, ["opm"])
    write(tmp_path / "deputy-1.opm", "ORIGINATOR = GSOC")
    with pytest.raises(ocp.InputError, match="deputy-1.opm: was not written by formation-ocp"):
        exported[0].export(tmp_path, ["opm"])
    assert (tmp_path / "deputy-1.opm").read_text() == "ORIGINATOR = GSOC"


def test_an_undated_export_says_so(tmp_path):
    with pytest.warns(ocp.OcpWarning, match="no epoch"):
        HOP.solve().export(tmp_path, ["opm"])
    assert "placeholder" in (tmp_path / "chief.opm").read_text()


@pytest.mark.skipif(not PUBLIC.is_dir(), reason="the public CCSDS samples are absent")
@pytest.mark.filterwarnings("ignore::ocp.OcpWarning")
@pytest.mark.parametrize(
    ("name", "outcome"),
    [
        ("OEMExample1.txt", "CENTER_NAME: MARS BARYCENTER cannot be honoured"),
        ("OEMExample3.xml", "CENTER_NAME: MARS BARYCENTER cannot be honoured"),
        ("OEMExample5.txt", (2906.2752178573, "GCRF", "UTC")),
        ("OEMExample6.txt", "CENTER_NAME: MARS cannot be honoured"),
        ("OMMExample1.txt", (GOES_9_X_KM, "TEME", "UTC")),
        ("OMMExample2.xml", (GOES_9_X_KM, "TEME", "UTC")),
        ("OMMExample3.txt", "MEAN_ELEMENT_THEORY: SOME THEORY cannot be honoured"),
        ("OPMExample1.txt", (6503.514, "ITRF", "UTC")),
        ("OPMExample2.txt", (6655.9942, "TOD", "UTC")),
        ("OPMExample3.xml", (6503.514, "TOD", "UTC")),
        ("OPMExample4.txt", (6655.9942, "TOD", "UTC")),
        ("OPMExample5.txt", (6655.9942, "GCRF", "GPS")),
    ],
)
def test_public_messages(name, outcome):
    read = getattr(ocp, f"read_{name[:3].lower()}")
    if isinstance(outcome, str):
        with pytest.raises(ocp.InputError, match=outcome):
            read(PUBLIC / name)
        return
    chief = read(PUBLIC / name)
    assert (chief.position_km[0], chief.frame, chief.time_system) == outcome
    assert HOP.replace(chief=chief).solve().status == "solved"
