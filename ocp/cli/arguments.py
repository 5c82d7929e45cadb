"""Read the command's compound arguments, and keep outputs off the inputs."""

import math
import re
import sys
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import Any

from ocp import limits
from ocp.dates import DATE_KEYS
from ocp.errors import InputError
from ocp.files.reading import PLAIN_CHARACTERS, parse_toml
from ocp.files.writing import warn_of_leftovers
from ocp.text import printable


def parse_counts(text: str) -> list[int]:
    """ "2-6", "2,4" or both."""
    counts: list[int] = []
    for piece in text.translate(PLAIN_CHARACTERS).split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", piece, re.ASCII)
        if match is None or not 0 < int(match[1]) <= int(match[2] or match[1]):
            raise InputError("--impulses", f"{text!r} is not a list of burn counts such as 2-6 or 2,3,5")
        limits.check("--impulses", int(match[2] or match[1]), limits.BURNS, "burns")
        counts += range(int(match[1]), int(match[2] or match[1]) + 1)
    return counts


def _span(key: str, text: str) -> list[Any]:
    try:
        start, stop, step = map(Decimal, text.split(":"))  # Decimal keeps 0.1 + 0.2 at 0.3.
        count = math.floor((stop - start) / step) + 1
    except (ValueError, ArithmeticError, InvalidOperation):
        count = 0
    if count < 1:
        raise InputError(key, f"{text!r} is not FROM:TO:STEP with a step that leads from one to the other")
    limits.check(key, min(count, 10**15), limits.SWEEP_CASES, "cases")
    whole = start == int(start) and step == int(step)
    return [(int if whole else float)(start + k * step) for k in range(count)]


def parse_axes(options: Iterable[str]) -> dict[str, list[Any]]:
    """Each is KEY=FROM:TO:STEP, with both ends included, or KEY=A,B,C."""
    axes = {}
    for option in options:
        key, equals, text = (part.strip() for part in option.translate(PLAIN_CHARACTERS).partition("="))
        if not equals or not text:
            raise InputError("--vary", f"{option!r} is not KEY=FROM:TO:STEP or KEY=A,B,C")
        if key in axes:
            raise InputError(key, "is varied twice")
        if key.lower().endswith(DATE_KEYS) and '"' not in text:
            axes[key] = [each.strip() for each in text.split(",")]
        elif ":" in text and '"' not in text:
            axes[key] = _span(key, text)
        else:
            quoted = text if '"' in text else re.sub(r"(?<![\w.])(?!true\b|false\b)([A-Za-z]\w*)", r'"\1"', text)
            axes[key] = parse_toml(f"values = [{quoted}]", f"--vary {key}")["values"]
    return axes


class Outputs:
    """Files in the folder of --out. On leaving, even by an error, it names any of `names` that it did not write."""

    def __init__(self, folder: Path | None, source: Path, *names: str) -> None:
        self._folder, self._names, self._written = folder, names, list[Path]()
        if folder is not None and folder.exists() and not folder.is_dir():
            raise InputError("--out", f"{folder} is a file; give a folder")
        for name in names if folder is not None and source.exists() else ():
            if any(path.exists() and path.samefile(source) for path in folder.glob(name)):  # type: ignore[union-attr]
                raise InputError("--out", f"would overwrite the input {source}; choose another folder")

    def write(self, name: str, save: Any) -> None:
        """Call `save` with the file's path, if there is a folder."""
        if self._folder is not None:
            save(self._folder / name)
            announce(self._folder / name)
            self._written.append(self._folder / name)

    def __enter__(self) -> "Outputs":
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder is not None:
            warn_of_leftovers(self._folder, self._names, self._written)


def announce(path: Path) -> None:
    """Tell the user of a file that has been written."""
    print(printable(f"wrote {path}"), file=sys.stderr)
