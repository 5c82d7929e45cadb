import contextlib
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import pytest

import ocp
from tests.scenarios import HEO_TEXT, OCP, write

VARY = {"target.alpha_rad": [0.0, 0.5, 1.0, 1.5], "chief.e": [0.5, 0.8, 1.5]}
COMMAND = [
    *OCP,
    "sweep",
    "heo.toml",
    "--vary",
    "target.alpha_deg=0:90:1",
    "--vary",
    "target.rho_km=15,20",
    "--out",
    "out",
]


def table(problem, folder, vary=VARY, **options):
    return ocp.sweep(problem, vary, out=folder, progress=False, **options).path.read_text()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def rows_on_disk(path):
    return path.read_bytes().count(b"\n") - 1 if path.exists() else 0


@pytest.fixture(scope="module")
def serial(heo, tmp_path_factory):
    return table(heo, tmp_path_factory.mktemp("serial"), workers=1)


@pytest.fixture(scope="module")
def long_table(heo, tmp_path_factory):
    vary = {"target.alpha_deg": range(91), "target.rho_km": [15, 20]}
    return table(heo, tmp_path_factory.mktemp("long"), vary, workers=1)


def test_rows_are_the_plans_and_failures_have_reasons(heo, tmp_path):
    result = ocp.sweep(heo, {"chief.e": [0.8182, 1.5]}, impulses=[1, 3], out=tmp_path, workers=1, progress=False)
    rows = list(result.rows())
    assert [(row["chief.e"], row["impulses"], row["status"]) for row in rows] == [
        (0.8182, 1, "no_plan"),
        (0.8182, 3, "solved"),
        (1.5, 1, "bad_input"),
        (1.5, 3, "bad_input"),
    ]
    assert rows[1]["total_delta_v_m_s"] == heo.solve(3).total_delta_v_m_s
    assert "misses the target" in rows[0]["reason"] and rows[2]["reason"].startswith("chief.e")


def test_any_key_can_vary(tmp_path):
    problem = ocp.example("koenig_damico")
    vary = {"target.roe_m[6]": [400, 800], "window.orbits": [3], "constraints.axes": [["T", "N"]]}
    rows = list(ocp.sweep(problem, vary, out=tmp_path, workers=1, progress=False).rows())
    changed = problem.replace(
        target=ocp.RelativeElements(roe_m=[50, 5176.8, 100, 100, 0, 800]),
        window=ocp.Window(orbits=3),
        constraints=[ocp.ThrustAxes("TN")],
    )
    assert rows[1]["cost"] == changed.solve().cost


def test_every_executor_gives_the_same_table(heo, serial, tmp_path):
    assert table(heo, tmp_path / "default") == serial
    for number, kind in enumerate((ThreadPoolExecutor, ProcessPoolExecutor)):
        with kind(2) as executor:
            assert table(heo, tmp_path / str(number), executor=executor) == serial


def test_dask_gives_the_same_table_although_a_worker_dies(heo, serial, long_table, tmp_path):
    distributed = pytest.importorskip("distributed")
    info = tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--scheduler-file",
        str(info),
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with contextlib.ExitStack() as stack:

        def start(*command):
            process = stack.enter_context(
                subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        start(sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", "0", *local)
        workers = [
            start(sys.executable, "-m", "distributed.cli.dask_worker", "--nthreads", "1", "--no-nanny", *local)
            for _ in range(2)
        ]
        wait_for(info.exists)
        with distributed.Client(scheduler_file=str(info), set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            address = client.scheduler.address
        assert table(heo, tmp_path / "small", scheduler=address) == serial
        write(tmp_path / "heo.toml", HEO_TEXT)
        sweep = start(*COMMAND, "--scheduler", address)
        wait_for(lambda: rows_on_disk(tmp_path / "out/sweep.csv") > 5)
        workers[0].kill()
        assert sweep.wait(200) == 0
    assert (tmp_path / "out/sweep.csv").read_text() == long_table


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_sweep_resumes_to_the_same_table(long_table, tmp_path, stop):
    write(tmp_path / "heo.toml", HEO_TEXT)
    path = tmp_path / "out/sweep.csv"
    with subprocess.Popen(COMMAND, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as first:
        wait_for(lambda: rows_on_disk(path) > 10)
        first.send_signal(stop)
        assert "Traceback" not in first.communicate(timeout=60)[1]  # This also waits for the workers to leave.
    assert first.returncode != 0 and rows_on_disk(path) < 182
    with path.open("ab") as file:
        file.write(b"181,90,20,sol")
    subprocess.run(COMMAND, cwd=tmp_path, check=True, capture_output=True)
    assert path.read_text() == long_table


@dataclass(frozen=True)
class Crash:
    """A constraint that kills its worker: once if it has a marker file to leave, and otherwise whenever N = 3."""

    marker: str = ""

    def __call__(self, trajectory):
        if self.marker and not os.path.exists(self.marker):
            write(self.marker, "")
            os._exit(9)
        if not self.marker and len(trajectory.burns) == 3:
            os._exit(9)
        return []


def test_a_worker_that_dies_loses_nothing(heo, tmp_path):
    problem = heo.replace(constraints=[Crash(str(tmp_path / "died"))], impulses=2)
    parallel = table(problem, tmp_path / "parallel", workers=2)
    assert (tmp_path / "died").exists()
    assert parallel == table(problem, tmp_path / "serial", workers=1)


def test_a_case_that_always_kills_its_worker_is_a_row(heo, tmp_path):
    result = ocp.sweep(heo.replace(constraints=[Crash()]), impulses=[2, 3, 2], out=tmp_path, workers=2, progress=False)
    assert [row["status"] for row in result.rows()] == ["solved", "error", "solved"]


def test_other_results_are_refused_and_kept(heo, serial, tmp_path):
    table(heo, tmp_path, workers=1)
    for problem, vary, options in [
        (heo.replace(impulses=2), VARY, {}),
        (heo, {"chief.e": [0.5]}, {}),
        (heo, VARY, {"refine": False}),
    ]:
        with pytest.raises(ocp.InputError, match="holds results for a different"):
            table(problem, tmp_path, vary, **options)
    (tmp_path / "sweep.json").unlink()
    with pytest.raises(ocp.InputError, match="no sweep wrote"):
        table(heo, tmp_path)
    assert (tmp_path / "sweep.csv").read_text() == serial


def test_lines_and_contours(heo, tmp_path):
    vary = {"target.rho_km": range(11, 19), "target.alpha_deg": range(0, 90, 10)}
    result = ocp.sweep(heo, vary, out=tmp_path / "a", refine=False, progress=False)
    contours = result.plot(tmp_path / "a.png").axes[0]
    assert contours.collections and (contours.get_xlabel(), contours.get_ylabel()) == (
        "target phase α [deg]",
        "target size ρ [km]",
    )
    lines = ocp.sweep(heo, VARY, out=tmp_path / "b", progress=False).plot(tmp_path / "b.png").axes[0].lines
    assert len(lines) == 2  # The third series has no plan.


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ({"chief.ecc": [1]}, "unknown key"),
        ({"cheif.e": [1]}, "did you mean chief"),
        ({"deputies[3].target.rho_km": [1]}, "no such entry"),
        ({"chief.e": []}, "at least one value"),
        ({"chief.e": range(2000), "chief.i_deg": range(2000)}, "limit of 1,000,000"),
        ({"chief.e": range(10**12)}, "limit of 1,000,000"),
    ],
)
def test_a_bad_grid_is_refused_before_any_file_is_made(heo, tmp_path, vary, words):
    with pytest.raises(ocp.InputError, match=words):
        table(heo, tmp_path, vary)
    assert not list(tmp_path.iterdir())
