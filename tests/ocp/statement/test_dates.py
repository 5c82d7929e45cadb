import datetime

import numpy as np
import pandas as pd
import pytest
from astropy.time import Time

import ocp
from ocp.statement.orbit import epoch_of
from tests.scenarios import HOP, LEO

NOON = Time("2024-05-20T12:00:00")


def dated(epoch, **more):
    return ocp.Orbit(**LEO.to_dict(), epoch=epoch, **more)


@pytest.mark.parametrize(
    "epoch",
    [
        "20 May 2024 12:00:00.000",
        " 20 may 2024  12:00:00.000 UTCG",
        "20-May-2024 12:00",
        "May 20, 2024 12:00:00",
        "141/2024 12:00:00.0000",
        "2024/05/20 12:00:00",
        "2024-05-20 12:00:00 UTC",
        "2024-05-20T14:00:00+0200",
        "2024-05-20 06:30:00,0 -05:30",
        "20240520T120000Z",
        "20 May 2024 12:00:37 TAI",
        "20 May 2024 12:01:09.184 TDTG",
        NOON.yday,
        NOON.iso,
        NOON,
        NOON.tt,
        NOON.tdb,
        Time(NOON.mjd, format="mjd"),
        np.datetime64("2024-05-20T12"),
        np.datetime64("2024-05-20T12:00:00.000000000"),
        pd.Timestamp("2024-05-20T21:00", tz="+09:00"),
        datetime.datetime(2024, 5, 20, 12),
    ],
    ids=str,
)
def test_one_instant_in_many_spellings(epoch):
    orbit = dated(epoch)
    assert epoch_of(orbit) - epoch_of(dated(NOON.isot)) == pytest.approx(0, abs=2e-9)
    assert ocp.Orbit(**orbit.to_dict()) == orbit


@pytest.mark.parametrize(
    ("epoch", "words"),
    [
        ("05/06/2024", "ambiguous"),
        ("05.06.2024 12:00", "ambiguous"),
        ("24-05-20", "ambiguous"),
        ("20 May 24", "four digits"),
        ("141/24 12:00:00", "four digits"),
        (30451.0, "different origins"),
        ("MJD 60450.5", "different origins"),
        ("2024-05-20T12:00:00+99:99", "not an offset"),
        ("2024-05-20T12:00:00+0299", "not an offset"),
        ("20 May 2024 12:00 CEST", "CEST is not one of"),
        ("20 May 2024 1:00 PM", "not a date"),
        ("31 Apr 2024", "not a date"),
        ("20 Mai 2024", "not a date"),
        (np.datetime64("NaT", "s"), "not a date"),
        (Time([NOON, NOON]), "one date"),
    ],
    ids=str,
)
def test_a_doubtful_date_is_refused(epoch, words):
    with pytest.raises(ocp.InputError, match=f"epoch: .*{words}"):
        dated(epoch)


def test_two_time_systems_are_refused():
    with pytest.raises(ocp.InputError, match="is in UTC, but time_system is TT"):
        dated(NOON, time_system="TT")


def test_a_window_in_days_or_to_a_date_counts_leap_seconds(tmp_path):
    problem = HOP.replace(chief=dated("2016-12-31T23:00"), window=ocp.Window(duration_days=0.125))
    assert problem.solve().final_time_s == 10800
    assert problem.replace(window=ocp.Window(end="1 Jan 2017 01:00")).solve().final_time_s == 7201
    ends = np.array(["2017-01-01T01:00", "2017-01-01T02:00"], dtype="datetime64[ns]")
    rows = ocp.sweep(problem, {"window.end": ends}, out=tmp_path, workers=1).rows()
    assert [row["final_time_s"] for row in rows] == [7201, 10801]


@pytest.mark.parametrize(("end", "ahead"), [("14:00", 0), ("14:00Z", 18), ("16:00+02:00", 18), ("14:00 UTC", 18)])
def test_a_zone_means_utc_beside_a_chief_in_another_system(end, ahead):
    problem = HOP.replace(chief=dated(NOON.isot, time_system="GPS"), window=ocp.Window(end=f"2024-05-20T{end}"))
    assert problem.solve().final_time_s == 7200 + ahead


def test_an_export_takes_any_date(tmp_path):
    HOP.solve().export(tmp_path, ["opm"], epoch=NOON.tt)
    exported = ocp.read_opm(tmp_path / "chief.opm")
    assert (exported.epoch, exported.time_system) == ("2024-05-20T12:01:09.184000000", "TT")
