"""The record of a search: a row for each step, which users see as `plan.history`."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import perf_counter
from typing import Any

Row = dict[str, Any]


class _History:
    def __init__(self) -> None:
        self.rows: list[Row] = []
        self.round = 0
        self.clock = perf_counter()


_history: ContextVar[_History | None] = ContextVar("history", default=None)


@contextmanager
def recording() -> Iterator[list[Row]]:
    """Around one solve. The list fills as the solve goes on."""
    history = _History()
    token = _history.set(history)
    try:
        yield history.rows
    finally:
        _history.reset(token)


def begin_round(number: int) -> None:
    """Number the rows from here on. Round 0 is what is tried before any search."""
    history = _history.get()
    if history is not None:
        history.round = number


def note(step: str, source: str, burns: int | None, cost: float | None, violation: float | None) -> None:
    """Add a row, with the time since the row before it."""
    history = _history.get()
    if history is None:
        return
    now = perf_counter()
    row = {"round": history.round, "step": step, "source": source, "burns": burns, "cost": cost, "violation": violation}
    history.rows.append(row | {"seconds": now - history.clock})
    history.clock = now
