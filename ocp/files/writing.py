"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import csv
import errno
import io
import os
import secrets
import shutil
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ocp.errors import InputError, OcpWarning
from ocp.text import printable

PathLike = str | os.PathLike[str]


class Drafts:
    """Files that are written beside those that they will replace."""

    def __init__(self) -> None:
        self.finished: list[tuple[Path, Path]] = []  # Each draft, and the file that it is for

    @contextmanager
    def of(self, path: PathLike) -> Iterator[IO[bytes]]:
        """The draft of one file. A symbolic link stays a link, and a file keeps its permissions."""
        real = Path(os.path.realpath(path))
        draft = real.parent / f".{real.name[:100]}.{secrets.token_hex(4)}.part"
        with _naming(path):
            real.parent.mkdir(parents=True, exist_ok=True)
            if real.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR))
            try:
                with draft.open("xb") as file:
                    with suppress(FileNotFoundError):
                        shutil.copymode(real, draft)
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
            except BaseException:
                draft.unlink(missing_ok=True)
                raise
        self.finished.append((draft, real))


@contextmanager
def _naming(path: PathLike) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(str(path), f"cannot be written: {error.strerror or error}") from None


@contextmanager
def replacing_together() -> Iterator[Drafts]:
    """Files that take their places only when all of them have been written."""
    drafts = Drafts()
    try:
        yield drafts
        for draft, path in drafts.finished:
            with _naming(path):
                draft.replace(path)
    finally:
        for draft, _ in drafts.finished:
            draft.unlink(missing_ok=True)


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only when all of it has been written."""
    with replacing_together() as drafts, drafts.of(path) as file:
        yield file


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text."""
    with replacing(path) as file:
        file.write(text.encode())


def warn_of_leftovers(folder: Path, patterns: Iterable[str], written: Iterable[Path]) -> None:
    """Name the files of an earlier run that this one did not replace. They are the user's to remove."""
    stale = sorted(
        {path.name for pattern in patterns for path in folder.glob(pattern)} - {path.name for path in written}
    )
    if stale:
        warnings.warn(
            f"left from an earlier run, and not current: {', '.join(stale)} in {folder}", OcpWarning, stacklevel=4
        )


def csv_line(row: Sequence[Any]) -> bytes:
    """One row on one line. Numbers keep every digit; text that a spreadsheet would run gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
    return line.getvalue().encode()


def _inert(text: str) -> str:
    text = printable(text)
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_lines(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Iterator[bytes]:
    """A table."""
    yield csv_line(header)
    yield from map(csv_line, rows)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table."""
    with replacing(path) as file:
        file.writelines(csv_lines(header, rows))
