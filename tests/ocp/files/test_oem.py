"""Ephemerides: our own read back, and others' against the oem package."""

import ccsds_ndm
import numpy as np
import oem
import pytest
from astropy.time import Time

import ocp
from ocp import limits
from tests import reference
from tests.scenarios import STATION, state_of, write

EPOCH = np.datetime64("2024-05-20T12:00:00", "ns")
FLIGHT = reference.integrate(np.array(STATION.position_m + STATION.velocity_m_s, dtype=float), 0, 4000)


def date(seconds):
    return EPOCH + np.timedelta64(round(seconds * 1e9), "ns")


def segment(times, method="LAGRANGE", degree=7, more="", name="one"):
    lines = [
        "META_START",
        f"OBJECT_NAME = {name}",
        "OBJECT_ID = 2024-001A",
        "CENTER_NAME = EARTH",
        "REF_FRAME = EME2000",
    ]
    lines += ["TIME_SYSTEM = UTC", f"START_TIME = {date(times[0])}", more, f"STOP_TIME = {date(times[-1])}"]
    lines += [f"INTERPOLATION = {method}", f"INTERPOLATION_DEGREE = {degree}"] * bool(method) + ["META_STOP"]
    lines += [" ".join([str(date(time)), *(f"{each / 1e3:.12f}" for each in FLIGHT(time))]) for time in times]
    return "\n".join(lines) + "\n"


def ephemeris(path, *segments):
    return write(
        path, "CCSDS_OEM_VERS = 2.0\nCREATION_DATE = 2024-05-20T00:00:00\nORIGINATOR = test\n" + "".join(segments)
    )


@pytest.mark.parametrize("form", ["kvn", "xml"])
@pytest.mark.parametrize("name", ["heo_grow_and_turn", "leo_grow_and_turn", "proba3"])
def test_a_plans_own_oems_give_its_relative_state(name, form, tmp_path):
    problem = ocp.example(name)
    plan = problem.replace(chief=ocp.Orbit(**problem.chief.to_dict() | {"epoch": EPOCH})).solve()
    for path in plan.export(tmp_path, ["oem"]):
        if form == "xml":
            write(path, ccsds_ndm.from_file(str(path)).to_str("xml"))
    replay, start = plan.replay(), ocp.read_oem(tmp_path / "deputy-1.oem")
    beside_burns = [burn.time_s + side for burn in plan.burns for side in (-7.3, 0, 7.3)]
    for time in (time for time in (0.4321 * plan.final_time_s, *beside_burns) if 0 <= time < plan.final_time_s - 1):
        again = ocp.Problem(ocp.read_oem(tmp_path / "chief.oem", epoch=date(time + 1e-9)), start)
        found, wanted = again.propagate(points=2).truth_states[0, 0], replay.relative_states(time + 1e-9)
        assert found[:3] == pytest.approx(wanted[:3], abs=1e-3) and found[3:] == pytest.approx(wanted[3:], abs=1e-5)


def test_our_own_oem_holds_a_centimetre_through_a_low_perigee(heo, tmp_path):
    plan = heo.replace(chief=ocp.Orbit(a_km=67000, e=0.9, i_deg=50, epoch=EPOCH)).solve()
    plan.export(tmp_path, ["oem"])
    for time in 17, plan.final_time_s - 17:
        found = ocp.read_oem(tmp_path / "deputy-1.oem", epoch=date(time))
        assert np.linalg.norm(found.position_m - plan.replay().eci_states(time)[:3]) < 0.01


@pytest.mark.filterwarnings("ignore:.*too far apart")
@pytest.mark.parametrize(("method", "degree"), [("LAGRANGE", 1), ("LAGRANGE", 5), ("HERMITE", 3), ("HERMITE", 7)])
def test_interpolation_is_as_stated(method, degree, tmp_path):
    path = ephemeris(tmp_path / "a.oem", segment(np.arange(0, 3601, 300.0), method, degree))
    for time in 20, 1700, 3500:
        other = oem.OrbitEphemerisMessage.open(path)(Time(date(time)))
        wanted = 1e3 * np.r_[other.position, other.velocity]
        assert state_of(ocp.read_oem(path, epoch=date(time))) == pytest.approx(wanted, abs=1e-3)


def test_sparse_states_are_doubted_by_about_their_error(tmp_path):
    path = ephemeris(tmp_path / "a.oem", segment(np.arange(0, 601, 60.0), "LINEAR", 1))
    with pytest.warns(ocp.OcpWarning, match=r"may be off by 3\.9\d* km"):
        found = ocp.read_oem(path, epoch=date(90))
    assert np.linalg.norm(found.position_m - FLIGHT(90)[:3]) == pytest.approx(3900, rel=0.02)


def test_what_others_add_is_passed_over(tmp_path):
    covariance = f"COVARIANCE_START\nEPOCH = {date(0)}\n1e-4\n1e-5 1e-4\nCOVARIANCE_STOP\n"
    first = segment(np.arange(0, 601, 30.0), None).replace("T12:01:00", " 12:01:00").rstrip() + " 0 0 0\n"
    path = ephemeris(tmp_path / "a.oem", first, covariance, segment([0, 60], name="two"))
    found = ocp.read_oem(path, satellite="ONE", epoch="20 May 2024 12:02:17 TAI", mass_kg=5)
    assert state_of(found) == pytest.approx(FLIGHT(100), abs=1e-3) and found.mass_kg == 5
    with pytest.raises(ocp.InputError, match="holds 2 satellites: one, two"):
        ocp.read_oem(path)


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (30, "12:00:30 UTC is outside the ephemeris .* from 2024-05-20T12:01:00 UTC to 2024-05-20T12:30:00 UTC"),
        (900, "in a gap between its segments, from 2024-05-20T12:10:00 UTC to 2024-05-20T12:20:00 UTC"),
        (1800.01, "is outside"),
    ],
)
def test_a_time_outside_is_refused(time, words, tmp_path):
    first = segment(np.arange(0, 601, 60.0), more=f"USEABLE_START_TIME = {date(60)}")
    start = ocp.read_oem(ephemeris(tmp_path / "a.oem", first, segment(np.arange(1200, 1801, 60.0))))
    assert start.epoch.startswith("2024-05-20T12:01:00")
    with pytest.raises(ocp.InputError, match=f"start.epoch: .*{words}"):
        ocp.Problem(ocp.Orbit(**STATION.to_dict(), epoch=date(time)), start)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("T12:02:00", "T12:01:00", "line 18: is not later than the state before it"),
        ("T12:02:00.000000000 ", "T12:02:00 1 ", "line 18: is not a date and six or nine numbers"),
        ("T12:02:00.000000000 6", "T12:02:00 6,", "decimal point"),
        ("2024-05-20T12:02", "05/06/2024T12:02", "ambiguous"),
        ("LAGRANGE", "SPLINE", "SPLINE cannot be honoured"),
        ("DEGREE = 7", "DEGREE = 700", "INTERPOLATION_DEGREE"),
        ("= UTC", "= TCB", "TCB cannot be honoured"),
    ],
)
def test_a_bad_ephemeris_is_refused_by_its_cause(old, new, words, tmp_path):
    with pytest.raises(ocp.InputError, match=words):
        ocp.read_oem(ephemeris(tmp_path / "a.oem", segment(np.arange(0, 601, 60.0)).replace(old, new)))


def test_six_weeks_of_minutes_are_within_the_limits(tmp_path):
    head, _, row = segment([0.0]).rstrip().rpartition("\n")
    dates = EPOCH + np.arange(6 * 7 * 1440) * np.timedelta64(60, "s")
    path = ephemeris(tmp_path / "long.oem", head, *(f"\n{each} {row[30:]} 0.0000000 0.0000000 0.0" for each in dates))
    assert path.stat().st_size > limits.FILE_BYTES
    assert state_of(ocp.read_oem(path, epoch=dates[-1])) == pytest.approx(FLIGHT(0))
