"""The two lines of a TLE, checked field by field.

The sgp4 package takes what it finds in each column, so a line that has lost a blank would be misread.
"""

import re
from typing import NamedTuple

from ocp.errors import InputError
from ocp.text import printable

COLUMNS = 69
_ANGLE = r"[ \d]{2}\d\.\d{4}"
_NUMBER = r"[ \dA-Z][ \d]{4}"
# A fraction and its power of ten. Catalogues give a power of two digits the column of the sign.
_POWER = r"[-+ ][ \d]{5}[-+ ]\d|\d{5}-\d\d"
_LONG_POWER = re.compile(r"(\d{5})-(\d\d)", re.ASCII)
_LEAST_SHORT_POWER = 9


class Line(NamedTuple):
    """`key` is what an error names."""

    key: str
    text: str


class Field(NamedTuple):
    """`first` and `last` are columns as the format counts them, from 1."""

    name: str
    first: int
    last: int
    pattern: str

    def of(self, text: str) -> str:
        """The field's part of a line."""
        return text[self.first - 1 : self.last]


NUMBER = Field("catalogue number", 3, 7, _NUMBER)
DESIGNATOR = Field("designator", 10, 17, "[ -~]{8}")
YEAR = Field("epoch's year", 19, 20, r"\d\d")
DAY = Field("epoch's day", 21, 32, r"[ \d]{2}\d\.\d{8}")
EPHEMERIS_TYPE = Field("ephemeris type", 63, 63, r"[ \d]")
_POWERS = Field("second derivative of the mean motion", 45, 52, _POWER), Field("drag term B*", 54, 61, _POWER)
FIRST_LINE = (
    NUMBER,
    Field("classification", 8, 8, "[A-Z ]"),
    DESIGNATOR,
    YEAR,
    DAY,
    Field("derivative of the mean motion", 34, 43, r"[-+ 0]\.\d{8}"),
    *_POWERS,
    EPHEMERIS_TYPE,
    Field("element set's number", 65, 68, r"[ \d]{4}"),
)
SECOND_LINE = (
    NUMBER,
    Field("inclination", 9, 16, _ANGLE),
    Field("node", 18, 25, _ANGLE),
    Field("eccentricity", 27, 33, r"[ \d]{7}"),
    Field("argument of perigee", 35, 42, _ANGLE),
    Field("mean anomaly", 44, 51, _ANGLE),
    Field("mean motion", 53, 63, r"[ \d]\d\.\d{8}"),
    Field("count of revolutions", 64, 68, r"[ \d]{5}"),
)


def _fault(text: str, fields: tuple[Field, ...]) -> str | None:
    """Words for the first place at which a line departs from its layout."""
    column = 2
    for field in fields:
        if len(text) < field.last:
            return f"it ends before its {field.name} does, as if cut short"
        is_apart = not text[column - 1 : field.first - 1].strip(" ")
        if not (is_apart and re.fullmatch(field.pattern, field.of(text), re.ASCII)):
            return f"the {field.name} belongs in columns {field.first} to {field.last}"
        column = field.last + 1
    if not re.fullmatch(r"\d?\s?", text[COLUMNS - 1 : COLUMNS + 1], re.ASCII):
        return f"the checksum belongs in column {COLUMNS}"
    return None


def checked(line: Line, fields: tuple[Field, ...]) -> str:
    """A line's columns in upper case, if they have this layout and any checksum is right."""
    from sgp4.io import compute_checksum

    fault = _fault(line.text.upper(), fields)
    if fault is not None:
        reason = f"is not laid out in a TLE's {COLUMNS} columns, where every blank counts; {fault}"
        raise InputError(line.key, f"{reason}: {printable(line.text[:80])}")
    text = line.text[:COLUMNS].upper()
    tally = compute_checksum(text)
    if text[COLUMNS - 1 :] not in ("", str(tally)):
        raise InputError(line.key, f"its checksum is {text[-1]}, but its digits give {tally}; the line was changed")
    return text


def with_short_powers(first_line: str) -> str:
    """The line with each power of ten in one digit, which is all that sgp4 reads: 64000-10 is 06400-9."""
    for field in _POWERS:
        match = _LONG_POWER.fullmatch(field.of(first_line))
        if match is not None:
            power = min(int(match[2]), _LEAST_SHORT_POWER)
            digits = round(int(match[1]) / 10 ** (int(match[2]) - power))
            first_line = f"{first_line[: field.first - 1]} {digits:05}-{power}{first_line[field.last :]}"
    return first_line
