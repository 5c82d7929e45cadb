"""A sweep's table on disk: rows are added as they finish, and put in order at the end."""

import csv
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from ocp.errors import InputError
from ocp.files.writing import csv_line, replacing, write_text
from ocp.studies.sweep.grid import Grid

TABLE_NAME, IDENTITY_NAME = "sweep.csv", "sweep.json"


class Journal:
    """`offsets` holds each finished row's place in the file, and -1 for the others."""

    def __init__(self, file: IO[bytes], grid: Grid) -> None:
        self._file, self._header = file, csv_line(grid.header)
        self.offsets = np.full(len(grid), -1, dtype=np.int64)
        file.seek(0)
        if file.readline().rstrip(b"\r\n") != self._header.rstrip(b"\n"):
            raise InputError(
                str(file.name),
                "does not have this sweep's columns; was it saved from a spreadsheet? Choose another folder",
            )
        end = file.tell()
        for number, line in enumerate(file, 2):
            if not line.endswith(b"\n"):  # A run was killed as it wrote this row.
                break
            case = line.partition(b",")[0]
            if not case.isdigit() or int(case) >= len(grid):
                raise InputError(
                    f"{file.name}, line {number}", "is not a row of this sweep; remove it, or choose another folder"
                )
            cells = next(csv.reader([line.decode(errors="replace").replace("\0", "")]))
            if cells[1 + len(grid.axes) :][:1] != ["error"]:  # That may have been the machine's fault, so try again.
                self.offsets[int(case)] = end
            end += len(line)
        file.truncate(end)
        file.seek(end)

    def add(self, row: Sequence[Any]) -> None:
        """Put a finished row on disk, whole or not at all."""
        line = csv_line(row)
        end = self._file.tell()
        descriptor = self._file.fileno()  # A buffer would keep a row that failed, and write it later.
        try:
            os.lseek(descriptor, end, os.SEEK_SET)
            while line:
                line = line[os.write(descriptor, line) :]
        except OSError as error:
            os.ftruncate(descriptor, end)
            reason = f"cannot be written: {error.strerror or error}. Its finished rows are kept for the next run"
            raise InputError(str(self._file.name), reason) from None
        self._file.seek(0, os.SEEK_END)
        self.offsets[row[0]] = end

    def copy_in_order(self, target: IO[bytes]) -> None:
        """Write the whole table by case number."""
        target.write(self._header)
        for offset in self.offsets:
            self._file.seek(int(offset))
            target.write(self._file.readline())


def _claim(folder: Path, grid: Grid) -> None:
    """Start a new table, or check that the one there belongs to the same sweep."""
    identity, table, marker = (json.loads(json.dumps(grid.identity())), folder / TABLE_NAME, folder / IDENTITY_NAME)
    if marker.exists() or table.exists():
        try:
            earlier = dict(json.loads(marker.read_bytes()))
        except (OSError, ValueError, TypeError):
            raise InputError(
                str(folder), f"holds a {TABLE_NAME} or {IDENTITY_NAME} that no sweep wrote; choose another folder"
            ) from None
        changed = [key for key in identity if earlier.get(key) != identity[key]]
        if changed:
            raise InputError(
                str(folder), f"holds results for a different {' and '.join(changed)}; choose another folder"
            )
    else:
        write_text(marker, json.dumps(identity, indent=2) + "\n")
    if not table.exists():
        write_text(table, csv_line(grid.header).decode())


def _lock(file: IO[bytes]) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(str(file.name), "is being written by another sweep") from None


@contextmanager
def open_journal(folder: Path, grid: Grid) -> Iterator[Journal]:
    """The journal of a folder. If the block completes, the table is left in order."""
    _claim(folder, grid)
    with (folder / TABLE_NAME).open("r+b") as file:
        _lock(file)
        journal = Journal(file, grid)
        yield journal
        with replacing(folder / TABLE_NAME) as ordered:
            journal.copy_in_order(ordered)
            file.close()  # Windows cannot replace an open file.
