"""A Dask cluster as an executor, which says what is wrong with it rather than wait."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from ocp.deadline import cancel
from ocp.errors import InputError
from ocp.text import printable

PATIENCE_S = 20.0


def _watcher(client: Any, address: str) -> Callable[[], None]:
    served, last_joined = time.monotonic(), 0.0

    def watch() -> None:
        nonlocal served, last_joined
        try:
            workers = client.sync(client.scheduler.ncores, callback_timeout=PATIENCE_S)
            events = () if workers else client.sync(client.scheduler.events, topic="all", callback_timeout=PATIENCE_S)
        except Exception:
            raise InputError("scheduler", f"{address} has stopped answering; finished rows are kept") from None
        # A worker that a case keeps killing may be absent at every check, so those that came and went count too.
        joined = max((when for when, event in events if event.get("action") == "add-worker"), default=0.0)
        if workers or joined > last_joined:
            served, last_joined = time.monotonic(), max(joined, last_joined)
        if time.monotonic() > served + PATIENCE_S:
            raise InputError("scheduler", f"{address} has had no worker for {PATIENCE_S:g} s; start one, and run again")

    return watch


@contextmanager
def dask_executor(address: str, run: str) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """An executor on the cluster whose scheduler is at `address`, and a check to make while waiting for it."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("scheduler", 'needs Dask: in a clone, run pip install ".[distributed]"') from None
    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError("scheduler", f"cannot reach {address}: {error}") from None
    with client:
        watch = _watcher(client, address)
        while not client.nthreads():
            watch()
            time.sleep(0.2)
        # A lambda travels by value, so it runs where this package is absent.
        found = client.run(lambda: bool(find_spec("ocp"))) | {
            "the scheduler": client.run_on_scheduler(lambda: bool(find_spec("ocp")))
        }
        if lacking := [name for name, has in found.items() if not has]:
            raise InputError("scheduler", printable(f"formation-ocp is not installed on {', '.join(lacking)}"))
        try:
            yield client.get_executor(pure=False), watch
        except KeyboardInterrupt:
            with suppress(Exception):  # Dask forgets a cancelled case, but its thread would run on.
                client.run(cancel, run, callback_timeout=1)
            raise
