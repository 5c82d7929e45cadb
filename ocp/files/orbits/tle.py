"""Read two-line element sets, with or without a line for the name."""

import os
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from ocp import limits
from ocp.errors import InputError
from ocp.files.orbits.choice import Identity, full_year, records_of
from ocp.files.orbits.element_sets import ElementSet, check_theory, orbit_of_sets
from ocp.files.orbits.library import parsed
from ocp.files.orbits.tle_lines import (
    DAY,
    DESIGNATOR,
    EPHEMERIS_TYPE,
    FIRST_LINE,
    NUMBER,
    SECOND_LINE,
    YEAR,
    Line,
    checked,
    with_short_powers,
)
from ocp.files.reading import PLAIN_CHARACTERS
from ocp.files.writing import PathLike
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit, Origin
from ocp.text import printable

_BEGINNING = re.compile(r"[12]\s+[A-Za-z]?\d+[A-Za-z]?\s.{25}", re.ASCII)
_FIRST_LINES = re.compile(r"^[ 	]*1 ", re.MULTILINE)
_DAY_S = 86400


class _Entry(NamedTuple):
    identity: Identity
    lines: tuple[Line, Line]


def _parse(text: str, source: str) -> list[_Entry]:
    limits.check(source, len(_FIRST_LINES.findall(text)), limits.RECORDS, "element sets")
    entries = list(_entries(text, source))
    if not entries:
        hint = "; use omm" if "EPOCH" in text else ""
        raise InputError(source, f"holds no TLE, whose two lines begin with 1 and 2{hint}")
    return entries


def _entries(text: str, source: str) -> Iterator[_Entry]:
    name, first = "", None
    for number, whole in enumerate((text if text.isascii() else text.translate(PLAIN_CHARACTERS)).split("\n"), 1):
        line = Line(f"{source}, line {number}", whole.strip())
        kind = line.text[0] if _BEGINNING.match(line.text[:200]) else ""
        if not line.text or line.text.startswith("#"):
            continue
        if (kind == "2") != (first is not None):
            fault = (
                "must be the second line of a TLE, whole and not cut short"
                if first
                else "has no first line of a TLE above it"
            )
            raise InputError(line.key, f"{fault}: {printable(line.text[:80])}")
        if first is not None:
            yield _Entry(
                Identity(NUMBER.of(first.text).strip(), name, DESIGNATOR.of(first.text).strip()), (first, line)
            )
            name, first = "", None
        elif kind:
            first = line
        else:
            name = line.text.removeprefix("0 ")
    if first is not None:
        raise InputError(first.key, "has no second line of a TLE below it, as if the file were cut short")


def _record(first: str, second: str) -> Any:
    from sgp4.api import Satrec

    return Satrec.twoline2rv(first, second)


def _set_of(entry: _Entry) -> ElementSet:
    key = entry.lines[0].key
    first, second = map(checked, entry.lines, (FIRST_LINE, SECOND_LINE))
    if NUMBER.of(first) != NUMBER.of(second):
        raise InputError(key, f"is of satellite {NUMBER.of(first)}, but the line below it is of {NUMBER.of(second)}")
    check_theory(key, EPHEMERIS_TYPE.of(first))

    day, fraction = DAY.of(first).replace(" ", "0").split(".")
    midnight = Epoch.parse(f"{full_year(int(YEAR.of(first)))}-{day}", "UTC", key)
    epoch = midnight.plus(int(fraction) * _DAY_S / 10 ** len(fraction))
    return ElementSet(epoch, partial(_record, with_short_powers(first), second))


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
        time_system: That of `epoch`: "UTC", "TAI", "TT", "TDB" or "GPS". Default None, for
            the date's own, or else UTC.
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
        source = str(path)
        entries, checksum = parsed(path, limits.EPHEMERIS_BYTES, _parse)
    elif all(isinstance(each, str) for each in lines):
        source = "tle"
        entries = _parse("\n".join(line for each in lines for line in each.splitlines()), source)
        checksum = None
    else:
        raise InputError("tle", "must be a file's name, or a list of the lines in quotes")

    own = records_of(satellite, entries, lambda each: each.identity, source)
    origin = Origin(checksum, object=own[0].identity.object)
    return orbit_of_sets(source, list(map(_set_of, own)), origin, epoch, time_system, orbit_keys)


def is_text(given: object) -> bool:
    """Whether it is a TLE's lines, and not a file's name."""
    return isinstance(given, str) and ("\n" in given.strip() or bool(_BEGINNING.match(given.strip()[:200])))
