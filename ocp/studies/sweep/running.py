"""Run cases on an executor, a few at a time, and lose none to a worker that dies."""

import multiprocessing
import os
import signal
import threading
import warnings
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ocp.errors import InputError, OcpWarning
from ocp.studies.sweep.grid import Case, run_case

_IN_FLIGHT_ELSEWHERE = 256
_DIED = "the worker process died on this case"


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        while parent is not None and parent.is_alive() and os.getppid() == original:
            parent.join(0.5)
        os._exit(1)

    original = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(workers, initializer=_serve_parent)
    try:
        try:
            pool.submit(int).result()
        except BrokenExecutor:
            reason = 'worker processes cannot start; in a script, call sweep under if __name__ == "__main__":'
            raise InputError("workers", reason) from None
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _stream(executor: Executor, cases: Iterator[Case], in_flight: int, lost: list[Case]) -> Iterator[list[Any]]:
    """Rows as they finish. If the executor breaks, the cases that it held go to `lost`."""
    running: dict[Future[list[Any]], Case] = {}
    try:
        while True:
            for case in () if lost else islice(cases, in_flight - len(running)):
                try:
                    running[executor.submit(run_case, case)] = case
                except BrokenExecutor:
                    lost.append(case)
                    break
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                case, error = running.pop(future), future.exception()
                if isinstance(error, BrokenExecutor):
                    lost.append(case)
                elif type(error).__name__ == "KilledWorker":  # Dask has already tried other workers.
                    yield case.row("error", _DIED)
                else:
                    yield future.result()
    finally:
        for future in running:
            future.cancel()


def _one_by_one(cases: list[Case]) -> Iterator[list[Any]]:
    """Run cases alone, so that one which kills its worker is known. It gets a second chance."""
    pending, suspects = iter(cases), set()
    while True:
        lost: list[Case] = []
        with _pool(1) as pool:
            yield from _stream(pool, pending, 1, lost)
        if not lost:
            return
        if lost[0].index in suspects:
            yield lost[0].row("error", _DIED)
        else:
            suspects.add(lost[0].index)
            pending = iter([*lost, *pending])


def run_cases(cases: Iterator[Case], executor: Executor | None, workers: int) -> Generator[list[Any], None, None]:
    """A row for each case, in the order in which they finish."""
    lost: list[Case] = []
    if executor is not None:
        yield from _stream(executor, cases, _IN_FLIGHT_ELSEWHERE, lost)
        if not lost:
            return
        warnings.warn("the executor broke; the sweep goes on in local processes", OcpWarning, stacklevel=2)
    elif workers == 1:
        yield from map(run_case, cases)
        return
    while True:
        if lost:
            yield from _one_by_one(lost)
        lost = []
        with _pool(workers) as pool:
            yield from _stream(pool, cases, 3 * workers, lost)
        if not lost:
            return


@contextmanager
def dask_executor(address: str) -> Iterator[Executor]:
    """An executor on the Dask cluster whose scheduler is at `address`."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler", 'needs Dask: in a clone, run pip install ".[distributed]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError("scheduler", f"cannot reach {address}: {error}") from None
    with client:
        yield client.get_executor(pure=False)
