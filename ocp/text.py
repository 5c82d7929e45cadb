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
    """A length to about three digits."""
    return f"{length:.0f} m" if length >= 100 else f"{length:.3g} m"


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Aligned columns: the first to the left, the others to the right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in lines
    )
