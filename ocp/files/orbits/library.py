"""The orbit files of one scenario. Each is read and parsed once, however many tables name it."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from ocp.files.reading import decoded, digest_of, read_bytes
from ocp.files.writing import PathLike

Content = TypeVar("Content")

_parsed: ContextVar[dict[tuple[str, Any], Any] | None] = ContextVar("parsed", default=None)


@contextmanager
def reading_each_file_once() -> Iterator[None]:
    """Around the reading of a scenario."""
    token = _parsed.set({})
    try:
        yield
    finally:
        _parsed.reset(token)


def parsed(path: PathLike, most_bytes: int, parse: Callable[[str, str], Content]) -> tuple[Content, str]:
    """What `parse(text, name)` makes of a file, and the file's checksum."""
    known = _parsed.get()
    key = None
    if known is not None and "\0" not in str(path):
        key = os.path.realpath(path), parse
        if key in known:
            return known[key]

    data = read_bytes(path, most_bytes)
    result = parse(decoded(data, path), str(path)), digest_of(data)
    if known is not None and key is not None:
        known[key] = result
    return result
