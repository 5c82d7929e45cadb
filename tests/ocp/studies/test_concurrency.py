"""Threads, spawned processes and Dask either finish or say why not."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import dataclass

import distributed
import pytest

import ocp
from ocp.program import callbacks
from ocp.studies.sweep import cluster, running
from tests.ocp.studies.test_sweep import rows_on_disk, table, wait_for
from tests.scenarios import HEO_TEXT, HOP, write

STRESS = """
import sys
from concurrent.futures import ThreadPoolExecutor
import matplotlib, ocp

def work(name):
    plan = ocp.example(name).solve()
    plan.replay().plot(f"{name}.png")
    return plan.status

sys.setswitchinterval(1e-5)
settings, streams = dict(dict.items(matplotlib.rcParams)), (sys.stdout, sys.stderr)
assert set(ThreadPoolExecutor(4).map(work, sys.argv[1:] * 2)) == {"solved"}
assert settings == dict(dict.items(matplotlib.rcParams)) and streams == (sys.stdout, sys.stderr)
"""
SLOW_SWEEP = """
import concurrent.futures, sys, ocp
options = eval(sys.argv[1])
ocp.sweep(ocp.load("slow.toml"), {"constraints.keep_out_km": [-1, 8.9, 9, 9.1]}, out="out", **options)
"""
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
ORBITS = {"window.orbits": [1, 1.5, 2, 2.5]}


def statuses(folder, problem, vary=ORBITS, **options):
    return [row["status"] for row in ocp.sweep(problem, vary, out=folder, progress=False, **options).rows()]


def test_threads_finish_from_a_cold_process_and_change_no_setting(tmp_path):
    names = ["heo_grow_and_turn", "paper", "leo_grow_and_turn", "carter"]
    subprocess.run([sys.executable, "-c", STRESS, *names], cwd=tmp_path, check=True, timeout=300)
    assert len(list(tmp_path.glob("*.png"))) == 4


def test_other_threads_can_print_while_ipopt_runs(monkeypatch, capsys):
    def checkpoint():
        print("from the solver's thread", file=sys.stderr)
        with ThreadPoolExecutor(1) as thread:
            thread.submit(lambda: print("from another", file=sys.stderr)).result()

    monkeypatch.setattr(callbacks, "checkpoint", checkpoint)
    HOP.solve()
    assert set(capsys.readouterr().err.splitlines()) == {"from another"}


def interrupt_a_slow_sweep(tmp_path, options):
    deputies = "[[deputies]]\nstart = { rho_km = 10 }\ntarget = { rho_km = 20, alpha_deg = 90 }\n" * 400
    write(tmp_path / "slow.toml", HEO_TEXT.partition("[start]")[0] + "[constraints]\nkeep_out_km = 9\n" + deputies)
    command = [sys.executable, "-c", SLOW_SWEEP, f"dict({options})"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, start_new_session=True) as process:
        wait_for(lambda: rows_on_disk(tmp_path / "out/sweep.csv") > 0)
        time.sleep(1)  # Every worker is then inside a case.
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does
        assert b"KeyboardInterrupt" in process.communicate(timeout=20)[1]  # The cases would take minutes.
    assert rows_on_disk(tmp_path / "out/sweep.csv") == 1


@pytest.mark.parametrize(
    "options", ["workers=2", *(f"executor=concurrent.futures.{kind}PoolExecutor(2)" for kind in ("Thread", "Process"))]
)
def test_ctrl_c_ends_a_sweep_of_slow_cases_and_keeps_its_rows(tmp_path, options):
    interrupt_a_slow_sweep(tmp_path, options)


def test_ctrl_c_frees_a_clusters_workers(tmp_path):
    with distributed.LocalCluster(n_workers=1, threads_per_worker=4, **LOCAL) as local:
        interrupt_a_slow_sweep(tmp_path, f"scheduler={local.scheduler_address!r}")
        with distributed.Client(local) as client:
            wait_for(lambda: not any(client.run(lambda dask_worker: len(dask_worker.active_threads)).values()))


def test_a_function_that_a_spawned_worker_lacks_is_refused_at_once(tmp_path, monkeypatch):
    def from_a_notebook(_):
        return []

    from_a_notebook.__module__, from_a_notebook.__qualname__ = "__main__", "from_a_notebook"
    monkeypatch.setattr(sys.modules["__main__"], "from_a_notebook", from_a_notebook, raising=False)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for index, function in enumerate((from_a_notebook, lambda _: [])):
            with pytest.raises(ocp.InputError, match="cannot be sent"):
                statuses(tmp_path / str(index), HOP.replace(constraints=[function]), executor=pool)


@dataclass
class Fatal:
    """Kills its process in a case of three burns, for as long as a file exists."""

    marker: str

    def __call__(self, trajectory):
        if len(trajectory.burns) == 3 and os.path.exists(self.marker):
            os._exit(1)
        return []


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    asked = []
    monkeypatch.setattr(running, "sys", type("sys", (), {"platform": "win32"}))
    monkeypatch.setattr(
        running, "ProcessPoolExecutor", lambda count, **_: asked.append(count) or ProcessPoolExecutor(1)
    )
    with running._pool(128):
        assert asked == [61]


def test_dask_with_four_threads_a_worker(tmp_path):
    problem = HOP.replace(constraints=[ocp.NoBurn(times_s=[[100, 900]])])
    vary = {"window.orbits": [1 + step / 8 for step in range(12)]}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=4, **LOCAL) as local:
        found = table(problem, tmp_path / "dask", vary, scheduler=local.scheduler_address)
    assert found == table(problem, tmp_path / "serial", vary, workers=1) and found.count("solved") == 12


def test_dask_without_a_worker_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 1.0)
    with distributed.LocalCluster(n_workers=0, **LOCAL) as local, pytest.raises(ocp.InputError, match="no worker"):
        statuses(tmp_path, HOP, scheduler=local.scheduler_address)


def test_a_worker_that_came_and_went_between_checks_counts(monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 2.0)
    with distributed.LocalCluster(n_workers=0, **LOCAL) as local, distributed.Client(local) as client:
        watch = cluster._watcher(client, "here")
        time.sleep(2.1)
        local.scale(1)
        client.wait_for_workers(1)
        local.scale(0)
        wait_for(lambda: not client.nthreads())
        watch()
        time.sleep(2.1)
        with pytest.raises(ocp.InputError, match="no worker"):
            watch()


def test_dask_without_the_package_says_so(tmp_path):
    with distributed.LocalCluster(n_workers=1, **LOCAL) as local, distributed.Client(local) as client:
        client.run(lambda: __import__("sys").modules.update(ocp=None))
        with pytest.raises(ocp.InputError, match="not installed on tcp"):
            statuses(tmp_path, HOP, scheduler=local.scheduler_address)


def test_a_scheduler_that_dies_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "PATIENCE_S", 3.0)
    with distributed.LocalCluster(n_workers=1, **LOCAL) as local, ThreadPoolExecutor(1) as thread:
        vary = {"window.orbits": [1 + step / 2000 for step in range(2000)]}
        sweep = thread.submit(statuses, tmp_path, HOP, vary, scheduler=local.scheduler_address)
        wait_for(lambda: rows_on_disk(tmp_path / "sweep.csv") > 2)
        local.sync(local.scheduler.close)
        with pytest.raises(ocp.InputError, match="stopped answering"):
            sweep.result(100)


def test_only_the_case_that_kills_its_worker_fails_and_a_rerun_tries_it_again(tmp_path):
    problem = HOP.replace(constraints=[Fatal(str(marker := write(tmp_path / "marker", "")))])
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **LOCAL) as local:
        assert statuses(tmp_path / "out", problem, {}, impulses=[2, 2, 2, 3], scheduler=local.scheduler_address) == [
            "solved"
        ] * 3 + ["error"]
    marker.unlink()
    assert statuses(tmp_path / "out", problem, {}, impulses=[2, 2, 2, 3], workers=1) == ["solved"] * 4
