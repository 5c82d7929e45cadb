"""Exported messages, flown and interpolated as their text says; and writes that fail."""

import os
import re

import numpy as np
import pytest
from scipy.interpolate import KroghInterpolator

import ocp
from benchmarks.sky_judge import Judge
from ocp.statement.epochs import Epoch
from tests import reference
from tests.scenarios import HOP, at_rest

pytestmark = pytest.mark.filterwarnings("error::ocp.OcpWarning")
ZERO = "2026-08-01T00:00:00"


def seconds(date):
    return Epoch.parse(date, "UTC") - Epoch.parse(ZERO, "UTC")


@pytest.fixture(scope="module")
def in_air():
    return ocp.Problem(
        ocp.Orbit(a_km=6728, e=0.001, i_deg=51.6, epoch=ZERO),
        at_rest(0, -20_000, 0),
        at_rest(0, 20_000, 0),
        window=ocp.Window(orbits=2),
        environment=ocp.Environment(
            gravity_degree=0, atmosphere={"density_kg_m3": 9.5e-12, "altitude_km": 350, "scale_height_km": 53.3}
        ),
        chief_spacecraft=ocp.Spacecraft(mass_kg=240, drag_area_m2=4.4),
        spacecraft=ocp.Spacecraft(mass_kg=200, drag_area_m2=4.4),
    ).solve()


def miss_as_written(plan, path):
    """SciPy flies the OPM's own mass, area, impulses and losses of mass."""
    head, *manoeuvres = (
        dict(re.findall(r"(\w+) = (\S+)", part)) for part in re.split("(?=MAN_EPOCH)", path.read_text())
    )
    judge = Judge(plan.to_dict())
    craft = {"drag_area_m2": float(head["DRAG_AREA"]) * float(head["DRAG_COEFF"])}
    state = np.array(
        [*(1e3 * float(head[key]) for key in ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")), float(head["MASS"])]
    )
    now = 0.0
    for each in manoeuvres:
        assert float(each["MAN_DELTA_MASS"]) < 0
        state = judge._leg(state, now, seconds(each["MAN_EPOCH_IGNITION"]), craft)
        state[3:6] += [1e3 * float(each[f"MAN_DV_{axis}"]) for axis in "123"] @ reference.axes(state[:6])
        state[6] += float(each["MAN_DELTA_MASS"])
        now = seconds(each["MAN_EPOCH_IGNITION"])
    end = judge._leg(state, now, plan.final_time_s, craft)
    return np.linalg.norm(end[:3] - plan.replay().eci_states(plan.final_time_s)[:3])


def test_an_opm_under_drag_arrives_as_written_or_says_by_how_much_it_does_not(in_air, tmp_path):
    assert miss_as_written(in_air, in_air.export(tmp_path, ["opm"])[1]) < 0.002
    with pytest.warns(ocp.OcpWarning, match="areas are scaled"):
        lighter = in_air.export(tmp_path, ["opm"], mass_kg=100)[1]
    assert "MASS = 1.0000" in lighter.read_text() and miss_as_written(in_air, lighter) < 0.002
    with pytest.warns(ocp.OcpWarning, match="loss of mass") as caught:
        thirsty = in_air.export(tmp_path, ["opm"], isp_s=60)[1]
    told_m = float(re.search(r"arrives ([\d.]+) m", str(caught[0].message))[1])
    assert told_m == pytest.approx(miss_as_written(in_air, thirsty), rel=0.02)


def test_an_oem_under_a_rough_field_interpolates_to_a_centimetre(tmp_path):
    chief = ocp.Orbit(a_km=6778, e=0.001, i_deg=51.6, epoch=ZERO)
    plan = HOP.replace(
        chief=chief, environment=ocp.Environment(gravity_degree=40), window=ocp.Window(orbits=0.5)
    ).solve()
    rows = [line.split() for line in re.findall(r"(?m)^2026.*", plan.export(tmp_path, ["oem"])[0].read_text())]
    times = np.array([seconds(row[0]) for row in rows])
    positions = 1e3 * np.array([row[1:4] for row in rows], dtype=float)
    halfway = (times[1:] + times[:-1]) / 2
    firsts = np.clip(np.arange(len(halfway)) - 5, 0, len(times) - 12)
    found = [
        KroghInterpolator(times[k : k + 12] - time, positions[k : k + 12])(0.0) for k, time in zip(firsts, halfway)
    ]
    assert np.linalg.norm(found - plan.replay().chief_states(halfway)[:, :3], axis=1).max() < 0.01
    with pytest.warns(ocp.OcpWarning, match="interpolates only to .* step_s"):
        plan.export(tmp_path, ["oem"], step_s=200)


def test_an_export_that_fails_replaces_no_file(in_air, tmp_path, monkeypatch):
    HOP.solve().export(tmp_path, epoch=ZERO)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    calls = []

    def full_at_the_third(_):
        calls.append(None)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_at_the_third)
    with pytest.raises(ocp.InputError, match=r"deputy-1\.opm: cannot be written"):
        in_air.export(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_sweep_that_cannot_write_a_row_keeps_whole_rows_and_resumes(tmp_path, monkeypatch):
    write = os.write

    def with_room_for_a_row_and_a_half(descriptor, data):
        if data.startswith(b"1,"):
            return write(descriptor, data[:20])
        if os.lseek(descriptor, 0, os.SEEK_CUR) and not data.startswith(b"0,"):
            raise OSError(27, "File too large")
        return write(descriptor, data)

    def swept():
        return ocp.sweep(HOP, {"window.orbits": [1, 1.5, 2]}, out=tmp_path, workers=1)

    with monkeypatch.context() as patch, pytest.raises(ocp.InputError, match=r"sweep\.csv: cannot be written"):
        patch.setattr(os, "write", with_room_for_a_row_and_a_half)
        swept()
    text = (tmp_path / "sweep.csv").read_text()
    assert text.endswith("\n") and len(text.splitlines()) == 2
    assert [row["status"] for row in swept().rows()] == ["solved"] * 3
