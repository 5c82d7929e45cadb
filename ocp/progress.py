"""A line on the terminal that says what long work is doing."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from time import monotonic

from ocp.deadline import check_time
from ocp.text import printable

_QUIET_S, _REDRAW_S, _WIDTH = 1.0, 0.2, 70


class _Line:
    def __init__(self, shown: bool) -> None:
        self.shown, self.began, self.drawn = shown, monotonic(), 0.0
        self.words: dict[int, str] = {}

    def draw(self) -> None:
        now = monotonic()
        if self.shown and now > self.began + _QUIET_S and now > self.drawn + _REDRAW_S:
            text = printable(f"{now - self.began:.0f} s: {', '.join(self.words.values())}")
            print(f"\r{text[:_WIDTH]:<{_WIDTH}}", end="", file=sys.stderr, flush=True)
            self.drawn = now

    def clear(self) -> None:
        if self.drawn:
            print(f"\r{'':<{_WIDTH}}\r", end="", file=sys.stderr, flush=True)


_line: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def doing(words: str, shown: bool = True) -> Iterator[None]:
    """Name a piece of work. The outermost one owns the line, and decides whether it is `shown`."""
    outer = _line.get()
    line = outer or _Line(shown and sys.stderr is not None and sys.stderr.isatty())
    token, depth = _line.set(line), len(line.words)
    line.words[depth] = words
    try:
        line.draw()
        yield
    finally:
        del line.words[depth]
        _line.reset(token)
        if outer is None:
            line.clear()


def checkpoint() -> None:
    """Called in every long loop."""
    check_time()
    if (line := _line.get()) is not None:
        line.draw()
