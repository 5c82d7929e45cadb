"""Write files whole or not at all, and CSV that a spreadsheet will not run."""

import csv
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


@contextmanager
def replacing(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only when all of it has been written.

    A link stays a link, and a file keeps its permissions.
    """
    path = Path(os.path.realpath(given := path))
    draft = path.parent / f".{path.name[:100]}.{secrets.token_hex(4)}.part"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                with suppress(FileNotFoundError):
                    shutil.copymode(path, draft)
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(str(given), f"cannot be written: {error.strerror or error}") from None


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


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table."""
    with replacing(path) as file:
        file.write(csv_line(header))
        file.writelines(map(csv_line, rows))
