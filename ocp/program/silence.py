"""CasADi and IPOPT write to Python's streams, which all threads share."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from typing import Any

from models.formula import CASADI_LOCK


class _Diverted:
    """A stream that sends one thread's text elsewhere, and is unchanged for the others."""

    def __init__(self, stream: Any, elsewhere: io.StringIO) -> None:
        self._stream, self._elsewhere, self._thread = stream, elsewhere, threading.current_thread()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._elsewhere if threading.current_thread() is self._thread else self._stream, name)


@contextmanager
def silenced() -> Iterator[io.StringIO]:
    """Collects what this thread prints."""
    said = io.StringIO()
    with CASADI_LOCK:
        out: Any = _Diverted(sys.stdout, said)
        err: Any = _Diverted(sys.stderr, said)
        with redirect_stdout(out), redirect_stderr(err):
            yield said
