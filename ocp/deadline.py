"""A time limit. The search winds down before it, so that its best plan can be finished; past it, work stops."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from time import monotonic

_SEARCH_SHARE = 0.6
_GRACE_S = 1.0


class OutOfTime(Exception):
    """Raised in any long loop, once the limit and its grace have passed."""


@dataclass
class Deadline:
    """`hurried` records that some search was cut short."""

    wind_down: float = math.inf
    stop: float = math.inf
    hurried: bool = False


_deadline: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


@contextmanager
def limited_to(seconds: float | None) -> Iterator[Deadline]:
    """Around one solve."""
    now, limit = monotonic(), math.inf if seconds is None else seconds
    token = _deadline.set(deadline := Deadline(now + _SEARCH_SHARE * limit, now + limit + _GRACE_S))
    try:
        yield deadline
    finally:
        _deadline.reset(token)


def must_hurry() -> bool:
    """Whether to make do with what has been found. Ask only when that is possible."""
    if (deadline := _deadline.get()) is None or monotonic() < deadline.wind_down:
        return False
    deadline.hurried = True
    return True


class Cancelled(BaseException):
    """Raised in any long loop of work that has been called off."""


_work: ContextVar[str] = ContextVar("work", default="")
_cancelled: set[str] = set()


@contextmanager
def cancellable(name: str) -> Iterator[None]:
    """Around work that another thread may `cancel` by this name."""
    token = _work.set(name)
    try:
        yield
    finally:
        _work.reset(token)


def cancel(name: str) -> None:
    """Call off work in this process."""
    _cancelled.add(name)


def check_time() -> None:
    """Raise `Cancelled` or `OutOfTime` if the work is."""
    if _work.get() in _cancelled:
        raise Cancelled
    if (deadline := _deadline.get()) is not None and monotonic() > deadline.stop:
        deadline.hurried = True
        raise OutOfTime
