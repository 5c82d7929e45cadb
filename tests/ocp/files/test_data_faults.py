"""Orbit data with the faults that real files have. Each is read rightly or named, and its sound twin is silent."""

import re
import warnings

import numpy as np
import pytest
from astropy.time import Time
from sgp4.api import Satrec

import ocp
from ocp import limits
from ocp.files.orbits import library
from ocp.statement.epochs import Epoch
from tests import reference
from tests.scenarios import at_rest, state_of, write

pytestmark = pytest.mark.filterwarnings("error::ocp.OcpWarning", "ignore:a TLE or OMM is good")

ZERO = np.datetime64("2027-04-03T06:00:00", "ns")
STATION = reference.cartesian([6.8e6, 0.001, 0.9, 0.4, 0.3, 1.0])
HEADER = "CCSDS_OEM_VERS = 3.0\nCREATION_DATE = 2027-01-01T00:00:00\nORIGINATOR = test\n"


def date(seconds):
    return str(ZERO + np.timedelta64(round(seconds * 1e9), "ns"))


def flown(times, burn_s=np.inf, along_m_s=0.0, extra=None):
    times = np.asarray(times, dtype=float)
    first = reference.integrate(STATION, 0, min(times[-1], burn_s), extra=extra)
    if burn_s > times[-1]:
        return first(times).T
    state = first(burn_s)
    state[3:] += along_m_s * reference.axes(state)[1]
    return np.vstack(
        (first(times[times < burn_s]).T, reference.integrate(state, burn_s, times[-1])(times[times >= burn_s]).T)
    )


def segment(times, states, name="SAMPLE 1", more=""):
    head = f"META_START\nOBJECT_NAME = {name}\nOBJECT_ID = 2026-900A\nCENTER_NAME = EARTH\nREF_FRAME = GCRF\n"
    head += f"TIME_SYSTEM = UTC\nSTART_TIME = {date(times[0])}\nSTOP_TIME = {date(times[-1])}\n{more}META_STOP\n"
    rows = (
        [date(time), *(f"{part / 1e3:.6f}" for part in state[:3]), *(f"{part / 1e3:.9f}" for part in state[3:])]
        for time, state in zip(times, states)
    )
    return head + "".join(" ".join(row) + "\n" for row in rows)


def oem(folder, times, states, **more):
    return write(folder / "orbit.oem", HEADER + segment(times, states, **more))


def six_hours(chief, **more):
    return ocp.Problem(chief, at_rest(0, -2000, 0), at_rest(0, -200, 0), window=ocp.Window(duration_h=6), **more)


def tle(number, designator="26900A", drag=" 31000-4", kind="0", anomaly_deg=45.0):
    lines = (
        f"1 {number:>5}U {designator:8} 27093.25000000  .00000400  00000+0 {drag} {kind}  999",
        f"2 {number:>5}  97.5000 140.0000 0011000  80.0000 {anomaly_deg:8.4f} 15.12000000  120",
    )
    return [f"{line}{(sum(int(each) for each in line if each.isdigit()) + line.count('-')) % 10}" for line in lines]


# An ephemeris beside its flight

TIMES = np.arange(0, 21601, 120.0)


@pytest.mark.parametrize("along_m_s", [1.1, 0.2])
def test_a_reboost_in_the_chiefs_file_is_told_with_its_distance_and_time(tmp_path, along_m_s):
    states = flown(TIMES, 5430, along_m_s)
    with pytest.warns(ocp.OcpWarning, match="the chief .* ephemeris") as caught:
        six_hours(ocp.read_oem(oem(tmp_path, TIMES, states)))
    distance_km, size, time_s = re.search(
        r"by ([\d.]+) km.*about ([\d.]+) m/s near t = (\d+)", str(caught[0].message)
    ).groups()
    assert 1e3 * float(distance_km) == pytest.approx(
        np.linalg.norm((states - flown(TIMES))[:, :3], axis=1).max(), rel=0.01
    )
    assert (float(size), float(time_s)) == pytest.approx((along_m_s, 5460), rel=0.02)


def test_slow_thrust_in_a_targets_file_is_told(tmp_path):
    states = flown(TIMES, extra=lambda _, state: 2e-4 * reference.axes(state)[1])
    chief = ocp.Orbit(position_m=STATION[:3], velocity_m_s=STATION[3:], epoch=date(0))
    with pytest.warns(ocp.OcpWarning, match=r"the target .* ephemeris by 1\d\d\.\d km"):
        six_hours(chief).replace(target=ocp.read_oem(oem(tmp_path, TIMES, states)))


@pytest.mark.parametrize("degree", [None, 4])
@pytest.mark.parametrize(("a_km", "e"), [(6790, 0.001), (24400, 0.72), (42164, 0.0)])
def test_forces_that_a_problem_leaves_out_draw_no_warning(tmp_path, a_km, e, degree):
    orbit = ocp.Orbit(a_km=a_km, e=e, i_deg=51, mean_anomaly_deg=-20, epoch=date(0))
    sky = ocp.Environment(gravity_degree=20, sun=True, moon=True)
    craft = ocp.Spacecraft(mass_kg=200, drag_area_m2=3, radiation_area_m2=3)
    states = ocp.fly(orbit, TIMES, environment=sky, spacecraft=craft)
    halves = segment(TIMES[:91], states[:91]) + segment(TIMES[90:], states[90:])
    chief = ocp.read_oem(write(tmp_path / "a.oem", HEADER + halves))
    problem = six_hours(chief, environment=degree and ocp.Environment(gravity_degree=degree))
    assert state_of(problem.chief) == pytest.approx(states[0], abs=1e-3)


@pytest.mark.parametrize(
    ("times", "burn_s", "asked_s", "more"),
    [
        (np.arange(0, 3001, 60.0), 1530, 1480, ""),
        (np.r_[np.arange(0, 3000, 180), np.arange(3000, 3010, 0.5), np.arange(3190, 6000, 180)], np.inf, 2930, ""),
        (np.arange(0, 7201, 600.0), np.inf, 2394, "INTERPOLATION = HERMITE\nINTERPOLATION_DEGREE = 5\n"),
    ],
    ids=["across a burn", "uneven steps", "velocity"],
)
def test_interpolation_checks_itself(tmp_path, times, burn_s, asked_s, more):
    even = np.arange(0, 3001, 30.0)
    found = ocp.read_oem(oem(tmp_path, even, flown(even), more=more), epoch=date(asked_s))
    assert state_of(found) == pytest.approx(flown([asked_s])[0], abs=0.005)
    with pytest.warns(ocp.OcpWarning, match="may be off by .* and .*m/s"):
        ocp.read_oem(oem(tmp_path, times, flown(times, burn_s, 1.0), more=more), epoch=date(asked_s))


# Files that are cut short, or too long


def test_no_cut_of_an_oem_passes_in_silence(tmp_path):
    times = np.arange(0, 601, 60.0)
    whole = HEADER + segment(times, flown(times))
    assert ocp.read_oem(write(tmp_path / "a.oem", whole.rstrip()), epoch=date(600))
    for length in range(len(whole) - 400, len(whole) - 1):
        with pytest.raises((ocp.OcpWarning, ocp.InputError), match="cut short"):
            ocp.read_oem(write(tmp_path / "a.oem", whole[:length]))
    second = segment(times, [], name="SAMPLE 2")
    with pytest.raises(ocp.InputError, match="no states of that satellite"):
        ocp.read_oem(write(tmp_path / "a.oem", whole + second), satellite="SAMPLE 2")


def test_an_opm_that_is_cut_within_its_last_number_is_named(heo_plan, tmp_path):
    whole = heo_plan.export(tmp_path, ["opm"], epoch=date(0))[0].read_text()
    whole = re.sub(r" \[.*", "", whole).rstrip()
    assert ocp.read_opm(write(tmp_path / "a.opm", whole))
    with pytest.warns(ocp.OcpWarning, match="Z_DOT: .* cut short"):
        ocp.read_opm(write(tmp_path / "a.opm", whole[:-5]))


@pytest.mark.parametrize(
    ("read", "head", "record"),
    [
        (ocp.read_oem, HEADER, "META_START\n"),
        (ocp.read_tle, "", "\n".join(tle(99001)) + "\n"),
        (ocp.read_omm, "[", "{},"),
        (ocp.read_omm, "EPOCH,MEAN_MOTION\n", "1,2\n"),
    ],
)
def test_every_kind_of_file_has_the_limit_on_records(tmp_path, monkeypatch, read, head, record):
    monkeypatch.setattr(limits, "RECORDS", 50)
    with pytest.raises(ocp.InputError, match="above the limit of 50"):
        read(write(tmp_path / "many", head + record * 51))


# Choosing a satellite


@pytest.fixture
def catalogue(tmp_path):
    sets = {f"FILLER-{count}": tle(91000 + count, f"25{901 + count}A", anomaly_deg=count) for count in range(20)}
    sets["LANTERN 2 (LNT-B)"] = tle(92001, "26970A", anomaly_deg=310)
    sets["OLD_TIMER"] = tle("01234", "65990A", anomaly_deg=310.02)
    sets["NEWCOMER"] = tle("J1234", "05001BC", anomaly_deg=330)
    write(tmp_path / "all.tle", "".join(f"{name}\n{lines[0]}\n{lines[1]}\n" for name, lines in sets.items()))
    return tmp_path / "all.tle", sets


@pytest.mark.parametrize(
    ("name", "spellings"),
    [
        ("OLD_TIMER", [1234, "01234", "old timer", "1965-990A", "65990a"]),
        ("NEWCOMER", ["J1234", 181234, "181234", "2005-001BC", "05001BC"]),
    ],
)
def test_every_usual_spelling_chooses_a_satellite(catalogue, name, spellings):
    path, sets = catalogue
    for spelling in spellings:
        assert ocp.read_tle(path, satellite=spelling).position_km == pytest.approx(
            Satrec.twoline2rv(*sets[name]).sgp4_tsince(0)[1]
        )


@pytest.mark.parametrize("typed", ["Lantern 2", "LANTERM 2 LNT-B"])
def test_a_name_that_is_nearly_right_is_offered(catalogue, typed):
    with pytest.raises(ocp.InputError, match=r"did you mean LANTERN 2 \(LNT-B\)"):
        ocp.read_tle(catalogue[0], satellite=typed)


def test_exports_of_a_saved_plan_name_the_real_satellites(catalogue, tmp_path, monkeypatch):
    reads = []
    monkeypatch.setattr(library, "read_bytes", lambda path, _: reads.append(path) or path.read_bytes())
    text = '[chief]\ntle = "all.tle"\nsatellite = 92001\n[start]\ntle = "all.tle"\nsatellite = 1234\n'
    text += "[target]\nrho_km = 1\n"
    ocp.load(write(tmp_path / "pair.toml", text)).solve().save(tmp_path / "plan.json")
    assert len(reads) == 1
    for path in ocp.load_plan(tmp_path / "plan.json").export(tmp_path / "out", ["opm", "oem"]):
        found = set(re.findall(r"OBJECT_NAME = (.*)\nOBJECT_ID = (.*)", path.read_text()))
        assert found == {("LANTERN 2 (LNT-B)", "2026-970A") if path.stem == "chief" else ("OLD_TIMER", "1965-990A")}


def test_a_tles_long_exponent_is_read_and_another_theory_is_named():
    later = {"epoch": date(7200)}
    dragless = ocp.read_tle(tle(99001, drag=" 00000+0"), **later)
    assert ocp.read_tle(tle(99001, drag="64000-10"), **later).position_m == pytest.approx(dragless.position_m, abs=0.01)
    assert ocp.read_tle(tle(99001, kind="2")) == ocp.read_tle(tle(99001))
    for kind, theory in ("3", "PPT3"), ("6", "special perturbations"):
        with pytest.warns(ocp.OcpWarning, match=theory):
            ocp.read_tle(tle(99001, kind=kind))
    with pytest.raises(ocp.InputError, match=r"B\* belongs in columns 54 to 61"):
        ocp.read_tle(tle(99001, drag="0.000031"))


# Frames and time


@pytest.mark.filterwarnings("ignore::erfa.ErfaWarning")
@pytest.mark.parametrize(
    ("text", "system"),
    [
        ("1965-03-01T00:00:00", "UTC"),
        ("1968-07-09T17:30:00", "UTC"),
        ("2027-04-03T06:00:00", "TDB"),
        ("2020-10-03T23:59:59.9995", "TDB"),
    ],
)
def test_old_utc_and_tdb_are_astropys(text, system):
    epoch = Epoch.parse(text, system)
    in_tai = Time(text, scale=system.lower(), precision=9).tai.isot
    assert epoch - Epoch.parse(in_tai, "TAI") == pytest.approx(0, abs=1e-6)
    assert Epoch.parse(epoch.after(0), system) - epoch == pytest.approx(0, abs=2e-9)


@pytest.mark.parametrize(
    ("chiefs", "starts", "later_s", "words"),
    [
        ({}, {}, 0, None),
        ({"ut1_minus_utc_s": 0.4, "polar_motion_arcsec": [0.2, 0.3]},) * 2 + (600, None),
        ({"ut1_minus_utc_s": 0.4, "polar_motion_arcsec": [0.2, 0.3]}, {}, 0, "different Earth orientations"),
        ({}, {}, 600, "two dates"),
        ({"ut1_minus_utc_s": 0.4}, {"frame": "GCRF"}, 0, "no polar motion"),
    ],
)
def test_an_earth_orientation_that_does_not_cancel_is_named(chiefs, starts, later_s, words):
    state = {
        "position_m": STATION[:3],
        "velocity_m_s": STATION[3:] - np.cross([0, 0, 7.29e-5], STATION[:3]),
        "frame": "ITRF",
    }
    start = state | starts | ({"velocity_m_s": STATION[3:]} if "frame" in starts else {})
    with warnings.catch_warnings(record=True, action="always") as caught:
        ocp.Problem(ocp.Orbit(**state, **chiefs, epoch=date(0)), ocp.Orbit(**start, epoch=date(later_s)))
    assert [words in str(each.message) for each in caught] == ([True] if words else [])


def test_a_covariance_in_xml_leaves_the_frames_date(tmp_path):
    def elements(**values):
        return "".join(f"<{tag}>{value}</{tag}>" for tag, value in values.items())

    frame_date = date(864_000)
    metadata = elements(
        OBJECT_NAME="a", CENTER_NAME="EARTH", REF_FRAME="TOD", REF_FRAME_EPOCH=frame_date, TIME_SYSTEM="UTC"
    )
    state = elements(EPOCH=date(0), **dict(zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), STATION / 1e3)))
    data = elements(stateVector=state, covarianceMatrix=elements(EPOCH=frame_date, CX_X=1))
    path = write(tmp_path / "a.xml", elements(oem=elements(segment=elements(metadata=metadata, data=data))))
    assert Epoch.parse(ocp.read_oem(path).frame_epoch, "UTC") == Epoch.parse(frame_date, "UTC")
