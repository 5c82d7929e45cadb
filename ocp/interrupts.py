"""CasADi turns Ctrl-C into a failed solve or an error of its own, after which a search would carry on."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_pressed = threading.Event()


def _note(*_: object) -> None:
    _pressed.set()
    raise KeyboardInterrupt


@contextmanager
def interruptible() -> Iterator[None]:
    """End with `KeyboardInterrupt` if Ctrl-C was pressed, whatever became of it. A user's own handler is kept."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    outermost = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if outermost:
        signal.signal(signal.SIGINT, _note)
    try:
        yield
    finally:
        pressed = _pressed.is_set()
        if outermost:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _pressed.clear()
        if pressed:
            raise KeyboardInterrupt from None
