"""TLEs and OMMs, against the sgp4 package used directly."""

import pickle

import numpy as np
import pytest
from sgp4.api import Satrec, jday
from sgp4.io import fix_checksum

import ocp
from tests import reference
from tests.element_sets import CATALOGUE, LEAD, TRAIL, omm_text
from tests.scenarios import assert_arrives, state_of, write

pytestmark = pytest.mark.filterwarnings("ignore:a TLE or OMM is good")


def changed(lines, **columns):
    """Each keyword is a line and a column, as in a18."""
    lines = list(lines)
    for place, text in columns.items():
        line, at = "ab".index(place[0]), int(place[1:])
        lines[line] = fix_checksum(lines[line][:at] + text + lines[line][at + len(text) :])
    return lines


def sgp4_state(lines, *date):
    fault, position, velocity = Satrec.twoline2rv(*lines).sgp4(*jday(*date))
    assert not fault
    return 1e3 * np.array([*position, *velocity])


def start_of(problem):
    saved = problem.solve(refine=False).to_dict()
    return reference.relative(reference.state_of(saved["chief"]), reference.state_of(saved["deputies"][0]))


MOLNIYA = changed(LEAD, b8=" 63.4000", b26="7200000", b52=" 2.00600000")
PAIRS = {
    "low": (LEAD, TRAIL, (2026, 7, 19, 12, 0, 0)),
    "deep space": (MOLNIYA, changed(MOLNIYA, a18="26201.00000000", b43="271.0900"), (2026, 7, 19, 12, 0, 0)),
    "across a leap second": (
        changed(LEAD, a18="17001.12500000"),
        changed(TRAIL, a18="16366.87500000"),
        (2017, 1, 1, 3, 0, 0),
    ),
}


@pytest.mark.parametrize("name", PAIRS)
def test_two_epochs_give_the_relative_state_of_sgp4(name):
    chief, start, date = PAIRS[name]
    problem = ocp.Problem(ocp.read_tle(chief), ocp.read_tle(*start), ocp.Formation(rho_km=2))
    wanted, found = reference.relative(sgp4_state(chief, *date), sgp4_state(start, *date)), start_of(problem)
    assert found[:3] == pytest.approx(wanted[:3], abs=1e-3) and found[3:] == pytest.approx(wanted[3:], abs=1e-6)
    assert start_of(pickle.loads(pickle.dumps(problem))) == pytest.approx(found)


def test_a_chiefs_epoch_moves_both_and_the_plan_stands_alone(run):
    write("both.tle", CATALOGUE)
    text = '[chief]\ntle = "both.tle"\nsatellite = "lead"\nepoch = 2026-07-20T03:00:00Z\n'
    write("s.toml", text + '[start]\ntle = "both.tle"\nsatellite = 99002\nmass_kg = 80\n[target]\nrho_km = 2\n')
    wanted = reference.relative(*(sgp4_state(each, 2026, 7, 20, 3, 0, 0) for each in (LEAD, TRAIL)))
    assert start_of(ocp.load("s.toml")) == pytest.approx(wanted, abs=1e-3)
    assert run("solve", "s.toml", "--out", "out").code == 0
    assert_arrives(plan := ocp.load_plan("out/plan.json"))
    assert "both.tle" not in plan.to_json() and run("export", "out/plan.json").code == 0
    exported = ocp.read_opm("export/chief.opm")
    assert (exported.frame, exported.epoch[:16]) == ("GCRF", "2026-07-20T03:00")
    for axis in "chief.epoch=2026-07-20", "start.epoch=2026-07-20", "chief.time_system=GPS":
        assert "cannot be varied" in run("sweep", "s.toml", "--vary", axis).err
    assert run("sweep", "s.toml", "--vary", "window.end=2026-07-20T05:00,20 Jul 2026 06:00", "--workers", 1).code == 0


def test_the_accuracy_and_the_age_are_said():
    with pytest.warns(ocp.OcpWarning) as caught:
        ocp.read_tle(LEAD, epoch="2026-10-01")
    assert ["74 days" in str(caught[0].message), "about a kilometre" in str(caught[1].message)] == [True, True]


@pytest.mark.parametrize(
    "content",
    [
        "\r\n".join(f"  {line}   " for line in CATALOGUE.split("\n")).encode("utf-16"),
        CATALOGUE.replace("\n", "\r\r").encode("utf-8-sig"),
        ("# from a catalogue\n" + CATALOGUE.replace(" ", "\u00a0").replace("-", "\u2212")).encode(),
        CATALOGUE.encode("cp1252"),
        "\n".join(line[:68] for line in CATALOGUE.split("\n")).encode(),
        CATALOGUE.replace(LEAD[0], LEAD[0][:-1] + "0").encode(),  # Another satellite's fault
    ],
)
def test_a_catalogue_as_people_save_it(content, tmp_path):
    (tmp_path / "all.txt").write_bytes(content)
    assert ocp.read_tle(tmp_path / "all.txt", satellite="trail É") == ocp.read_tle("\n".join(TRAIL))


def test_the_nearest_set_of_a_history_serves():
    later = changed(LEAD, a18="26203.00000000")
    for day, lines in (20, LEAD), (21, later):
        found = ocp.read_tle([*LEAD, *later], epoch=f"2026-07-{day}T18:00" if day == 21 else "2026-07-20")
        assert state_of(found) == pytest.approx(sgp4_state(lines, 2026, 7, day, 18 * (day == 21), 0, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ([LEAD[0], LEAD[1].replace("97.4450", "97.4460")], {}, "line 2: its checksum is 7, but its digits give 8"),
        ([" ".join(line.split()) for line in LEAD], {}, "line 1: .*every blank counts"),
        ([LEAD[0], LEAD[1][:40]], {}, "line 2: .*69 columns"),
        ([LEAD[0], TRAIL[1]], {}, "satellite 99001, but the line below it is of 99002"),
        (LEAD[:1], {}, "no second line"),
        (LEAD[::-1], {}, "no first line"),
        (["LEAD"], {}, "holds no TLE"),
        (changed(LEAD, a62="4"), {}, "SGP4-XP"),
        (changed(LEAD, a20="367"), {}, "is not a date"),
        (changed(LEAD, a53=" 90000-1"), {"epoch": "2027-07-29"}, "SGP4 fails"),
        (CATALOGUE, {}, r"holds 2 satellites: LEAD \(99001\), Trail é \(99002\)"),
        (CATALOGUE, {"satellite": "ISS"}, "'ISS' is not in"),
        (LEAD, {"a_km": 7000}, "a_km: cannot be given with a file"),
        ([1, 2], {}, "a list of the lines"),
    ],
)
def test_a_bad_tle_is_refused_by_its_cause(lines, options, words):
    with pytest.raises(ocp.InputError, match=words):
        ocp.read_tle(lines, **options)


@pytest.mark.parametrize("form", ["kvn", "xml", "json", "csv"])
def test_an_omm_is_its_tle(form, tmp_path):
    far = changed(MOLNIYA, a2="99003", b2="99003")
    path = write(tmp_path / "all.omm", omm_text(form, LEAD, far))
    for lines in LEAD, far:
        found = ocp.read_omm(path, satellite=int(lines[0][2:7]), epoch="2026-07-22")
        assert state_of(found) == pytest.approx(sgp4_state(lines, 2026, 7, 22, 0, 0, 0), abs=1e-3)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("= SGP4", "= DSST", "DSST cannot be honoured"),
        ("= TEME", "= GCRF", "GCRF cannot be honoured"),
        ("BSTAR", "BTERM", "BSTAR: is missing"),
        ("= 0.0012", "= 1.0012", "ECCENTRICITY"),
        ("_OMM_", "_OEM_", "it is an OEM, so use oem"),
    ],
)
def test_a_bad_omm_is_refused_by_name(old, new, words, tmp_path):
    with pytest.raises(ocp.InputError, match=words):
        ocp.read_omm(write(tmp_path / "bad.omm", omm_text("kvn", LEAD).replace(old, new, 1)))
