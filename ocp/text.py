"""Text for people: users' words kept inert, suggestions, and plain tables."""

import difflib
import unicodedata
from collections.abc import Iterable, Sequence

_DIRECTION_CONTROLS = set("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: str) -> str:
    """One line, with control characters spelt out so that they cannot steer a terminal."""
    return "".join(
        ascii(character)[1:-1]
        if unicodedata.category(character) in ("Cc", "Cs", "Zl", "Zp") or character in _DIRECTION_CONTROLS
        else character
        for character in text
    )


def suggestion(word: str, known: Iterable[str]) -> str:
    """The likely meaning of a misspelt word, or else the choices."""
    known = list(known)
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"did you mean {close[0]}?" if close else f"use one of {', '.join(known)}"


def counted(count: int, noun: str) -> str:
    """For example "1 burn" or "3 burns"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def metres(length: float) -> str:
    """A length in the unit that suits it, to three digits or more."""
    if length >= 1e3:
        return f"{length / 1e3:,.{3 if length < 1e4 else 1 if length < 1e6 else 0}f} km"
    return _small(length, "m")


def metres_a_second(speed: float) -> str:
    """A speed, likewise."""
    return f"{speed:,.0f} m/s" if speed >= 1e3 else _small(speed, "m/s")


def _small(value: float, unit: str) -> str:
    if value >= 0.1 or not value >= 0:
        return f"{value:.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    return f"{1e3 * value:.3g} m{unit}" if value >= 1e-6 else f"under 0.001 m{unit}"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in lines
    )
