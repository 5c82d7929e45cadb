"""Read two-line element sets, with or without a line for the name."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ocp import limits
from ocp.errors import InputError
from ocp.files.orbits.choice import Identity, records_of
from ocp.files.orbits.element_sets import ElementSet, orbit_of_sets
from ocp.files.reading import PLAIN_CHARACTERS, digest_of, read_text
from ocp.files.writing import PathLike
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit
from ocp.text import printable

_BEGINNING = re.compile(r"[12]\s+[A-Za-z]?\d+[A-Za-z]?\s.{25}", re.ASCII)
_ANGLE, _POWER = r" [ \d]{2}\d\.\d{4}", r" [-+ ][ \d]{5}[-+ ]\d"
# sgp4 takes what it finds in each column, so a line that has lost a blank would be misread.
_LAYOUTS = (
    rf"1 [ \dA-Z][ \d]{{4}}[A-Z ] [ -~]{{8}} \d\d[ \d]{{2}}\d\.\d{{8}} [-+ 0]\.\d{{8}}{_POWER * 2} [ \d] [ \d]{{4}}\d?",
    rf"2 [ \dA-Z][ \d]{{4}}{_ANGLE * 2} [ \d]{{7}}{_ANGLE * 2} [ \d]\d\.\d{{8}}[ \d]{{5}}\d?",
)
_COLUMNS = 69


class _Line(NamedTuple):
    key: str
    text: str


class _Entry(NamedTuple):
    identity: Identity
    lines: tuple[_Line, _Line]


def _entries(text: str, source: str) -> Iterator[_Entry]:
    name, first = "", None
    for number, whole in enumerate(text.translate(PLAIN_CHARACTERS).split("\n"), 1):
        line = _Line(f"{source}, line {number}", whole.strip())
        kind = line.text[0] if _BEGINNING.match(line.text[:200]) else ""
        if not line.text or line.text.startswith("#"):
            continue
        if (kind == "2") != (first is not None):
            fault = "must be the second line of a TLE, whole" if first else "has no first line of a TLE above it"
            raise InputError(line.key, f"{fault}: {printable(line.text[:80])}")
        if first is not None:
            yield _Entry(Identity(first.text[2:7].strip(), name, first.text[9:17].strip()), (first, line))
            name, first = "", None
        elif kind:
            first = line
        else:
            name = line.text.removeprefix("0 ")
    if first is not None:
        raise InputError(first.key, "has no second line of a TLE below it")


def _checked(line: _Line, layout: str) -> str:
    from sgp4.io import compute_checksum

    text = line.text[:_COLUMNS].upper()
    if not re.fullmatch(layout, text, re.ASCII) or line.text[_COLUMNS : _COLUMNS + 1].strip():
        reason = f"is not laid out in a TLE's {_COLUMNS} columns, where every blank counts"
        raise InputError(line.key, f"{reason}: {printable(line.text[:80])}")
    if text[_COLUMNS - 1 :] not in ("", str(tally := compute_checksum(text))):
        raise InputError(line.key, f"its checksum is {text[-1]}, but its digits give {tally}; the line was changed")
    return text


def _record(first: str, second: str) -> Any:
    from sgp4.api import Satrec

    return Satrec.twoline2rv(first, second)


def _set_of(entry: _Entry) -> ElementSet:
    (first, second), key = map(_checked, entry.lines, _LAYOUTS), entry.lines[0].key
    if first[2:7] != second[2:7]:
        raise InputError(key, f"is of satellite {first[2:7]}, but the line below it is of {second[2:7]}")
    if first[62] == "4":
        raise InputError(key, "ephemeris type 4 is for SGP4-XP, which cannot be honoured")
    year, day = 1957 + (int(first[18:20]) - 57) % 100, first[20:23].replace(" ", "0")
    epoch = Epoch.parse(f"{year}-{day}", "UTC", key).plus(int(first[24:32]) * 864e-6)
    return ElementSet(epoch, partial(_record, first, second))


def read_tle(
    *given: PathLike | Sequence[str],
    epoch: Any = None,
    time_system: str | None = None,
    satellite: str | int | None = None,
    **orbit_keys: Any,
) -> Orbit:
    """Read a two-line element set. It is good only to about a kilometre, and an `OcpWarning` says so.

    Args:
        *given: A file's path; or the lines themselves, as one text, a list or separate arguments. A line for the name
            is optional.
        epoch: The date to give the orbit at, as `Orbit` takes dates. Of several sets, the nearest in time serves.
            Default None, for the first set's own date; as a start or a target, SGP4 then brings it to the problem's
            t = 0.
        time_system: That of `epoch`: "UTC", "TAI", "TT" or "GPS". Default None, for the date's own, or else UTC.
        satellite: The name, catalogue number or designator of one among several. Default None, for the only one.
        **orbit_keys: `mass_kg`, the satellite's mass in kg.

    Returns:
        The `Orbit` of the state that SGP4 gives, in TEME.

    Raises:
        InputError: The file cannot be read, a line's columns or checksum are wrong, no one satellite is chosen, or SGP4
            fails at the date.
    """
    lines: Any = given[0] if len(given) == 1 and isinstance(given[0], list | tuple) else given
    if lines is given and len(given) == 1 and isinstance(path := given[0], str | os.PathLike) and not is_text(path):
        source, text, checksum = str(path), read_text(path, limits.EPHEMERIS_BYTES), digest_of(Path(path))
    elif all(isinstance(each, str) for each in lines):
        source, text, checksum = "tle", "\n".join(line for each in lines for line in each.splitlines()), None
    else:
        raise InputError("tle", "must be a file's name, or a list of the lines in quotes")
    if not (entries := list(_entries(text, source))):
        raise InputError(source, "holds no TLE, whose two lines begin with 1 and 2" + "; use omm" * ("EPOCH" in text))
    sets = list(map(_set_of, records_of(satellite, entries, lambda each: each.identity, source)))
    return orbit_of_sets(source, sets, checksum, epoch, time_system, orbit_keys)


def is_text(given: object) -> bool:
    """Whether it is a TLE's lines, and not a file's name."""
    return isinstance(given, str) and ("\n" in given.strip() or bool(_BEGINNING.match(given.strip()[:200])))
