"""Run cases on an executor, a few at a time, and lose none to a worker that dies."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from contextlib import contextmanager
from itertools import islice
from typing import Any

from ocp.errors import InputError, OcpWarning
from ocp.plans.report import no_outcome
from ocp.studies.sweep.grid import Case, run_case

_IN_FLIGHT_ELSEWHERE = 256
_MOST_ON_WINDOWS = 61
Watch = Callable[[], None] | None  # Raises if it is no use waiting
_DIED = "the worker process died on this case"


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _serve_parent(stop: Any) -> None:
    """Leave Ctrl-C to the parent, and leave when it says so or is gone."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def watch() -> None:
        while parent is not None and parent.is_alive() and os.getppid() == original and not stop.value:
            parent.join(0.2)
        os._exit(1)

    original = os.getppid()
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _pool(workers: int) -> Iterator[Executor]:
    stop = multiprocessing.RawValue("b", 0)  # It has no lock that a dying worker could keep.
    workers = min(workers, _MOST_ON_WINDOWS) if sys.platform == "win32" else workers
    pool = ProcessPoolExecutor(workers, initializer=_serve_parent, initargs=(stop,))
    try:
        try:
            pool.submit(int).result()
        except BrokenExecutor:
            reason = 'worker processes cannot start; in a script, call sweep under if __name__ == "__main__":'
            raise InputError("workers", reason) from None
        yield pool
    except BaseException:
        stop.value = 1
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def _loads(sent: bytes) -> None:
    pickle.loads(sent)


def _check_sending(executor: Executor, case: Case) -> None:
    """A function that a worker cannot rebuild would kill it, on every case."""
    if case.original is not None and isinstance(executor, ProcessPoolExecutor):
        try:
            executor.submit(_loads, pickle.dumps(case)).result()
        except (pickle.PickleError, AttributeError, ImportError, TypeError) as error:
            reason = (
                f"a function cannot be sent to a worker ({error}); define it at the top of a module, or use 1 worker"
            )
            raise InputError("workers", reason) from None


def _stream(
    executor: Executor, cases: Iterator[Case], in_flight: int, lost: list[Case], watch: Watch = None
) -> Iterator[list[Any]]:
    """Rows as they finish. If the executor breaks, or a cluster gives up on them, cases go to `lost`."""
    running: dict[Future[list[Any]], Case] = {}
    checked = False
    try:
        while True:
            for case in () if lost else islice(cases, in_flight - len(running)):
                try:
                    if not checked:
                        _check_sending(executor, case)
                        checked = True
                    running[executor.submit(run_case, case)] = case
                except BrokenExecutor:
                    lost.append(case)
                    break
            if not running:
                return
            done = wait(running, 1.0, FIRST_COMPLETED).done
            if watch and (not done or any(each.cancelled() or each.exception() for each in done)):
                watch()
            for future in done:
                case, error = running.pop(future), CancelledError() if future.cancelled() else future.exception()
                if isinstance(error, BrokenExecutor | CancelledError) or type(error).__name__ == "KilledWorker":
                    lost.append(case)
                else:
                    yield future.result()
    finally:
        for future in running:
            future.cancel()


def _on_cluster(executor: Executor, cases: Iterator[Case], watch: Watch) -> Iterator[list[Any]]:
    """Dask blames every case that a dying worker held. Only one that fails when it runs alone is guilty."""
    while True:
        lost: list[Case] = []
        yield from _stream(executor, cases, _IN_FLIGHT_ELSEWHERE, lost, watch)
        if not lost:
            return
        for case in lost:
            yield next(_stream(executor, iter([case]), 1, [], watch), case.row(no_outcome("error", _DIED)))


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
            yield lost[0].row(no_outcome("error", _DIED))
        else:
            suspects.add(lost[0].index)
            pending = iter([*lost, *pending])


def run_cases(
    cases: Iterator[Case], executor: Executor | None, workers: int, watch: Watch = None
) -> Generator[list[Any], None, None]:
    """A row for each case, in the order in which they finish."""
    lost: list[Case] = []
    if executor is not None and type(executor).__module__.startswith("distributed"):
        yield from _on_cluster(executor, cases, watch)
        return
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
