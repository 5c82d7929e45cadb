"""Text for people: users' words kept inert, suggestions, and sizes."""

import difflib
import re
import unicodedata
from collections.abc import Iterable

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
        return f"{length / 1e3:.{3 if length < 1e4 else 1 if length < 1e7 else 0}f} km"
    return _small(length, "m")


def metres_a_second(speed: float) -> str:
    """A speed, likewise."""
    return _small(speed, "m/s")


def _small(value: float, unit: str) -> str:
    if value >= 0.1 or not value >= 0:
        return f"{value:.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"
    return f"{1e3 * value:.3g} m{unit}" if value >= 1e-6 else f"< 0.001 m{unit}"


def without_comma(number: str) -> str:
    """Advice for a number that was written with a comma."""
    if re.fullmatch(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?", number):
        return f"write {number.replace(',', '')} with no separator, or use a decimal point for a fraction"
    return f"use a decimal point and no separators, as in {'.'.join(number.split(',')[:2])}"
