"""Choose one satellite in a file that holds several."""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from ocp.errors import InputError
from ocp.statement.orbit import SpaceObject
from ocp.text import printable

Record = TypeVar("Record")

_MOST_LISTED = 6
_LONGEST_SHOWN = 40  # Characters of a name
_MOST_COMPARED = 50_000  # Names that a misspelt one is compared with, which takes about a second
_FIRST_LAUNCH_YEAR = 1957
# Alpha-5 writes the numbers from 100,000 with a letter for the first two digits: A is 10, and there is no I or O.
_ALPHA_5_LETTERS = "abcdefghjklmnpqrstuvwxyz"
_ALPHA_5_FIRST = 10
_ALPHA_5 = re.compile(rf"([{_ALPHA_5_LETTERS}])(\d{{4}})", re.ASCII)
_DESIGNATOR = re.compile(r"(\d\d|\d{4})[- ]?(\d{3}) ?([a-z]{1,3})", re.ASCII | re.IGNORECASE)


def full_year(two_digits: int) -> int:
    """As a TLE means it."""
    return _FIRST_LAUNCH_YEAR + (two_digits - _FIRST_LAUNCH_YEAR) % 100


def standard_designator(text: str) -> str:
    """An international designator as in 2026-971C (502.0-B-3, table 5-3). Any other text stays as it is."""
    match = _DESIGNATOR.fullmatch(text.strip())
    if match is None:
        return text
    year, launch, piece = match.groups()
    return f"{full_year(int(year)) if len(year) == 2 else year}-{launch}{piece.upper()}"


def _plain(text: str) -> str:
    """In a message's text, letter case does not count, and an underscore is a blank (502.0-B-3, 7.5.9)."""
    return " ".join(text.casefold().replace("_", " ").split())


def _plain_number(text: str) -> str:
    text = _plain(text)
    match = _ALPHA_5.fullmatch(text)
    if match is None:
        return text.lstrip("0")
    return f"{_ALPHA_5_FIRST + _ALPHA_5_LETTERS.index(match[1])}{match[2]}"


class Identity(NamedTuple):
    """A satellite's catalogue number, name and international designator. Any may be empty."""

    number: str
    name: str
    designator: str

    def __str__(self) -> str:
        number = self.number and f"({self.number[:9]})"
        return printable(" ".join(filter(None, (self.name[:_LONGEST_SHOWN], number))))

    @property
    def plain(self) -> "Identity":
        """The same for all ways of writing it."""
        designator = _plain(standard_designator(self.designator))
        return Identity(_plain_number(self.number), _plain(self.name).lstrip("0"), designator.lstrip("0"))

    @property
    def object(self) -> SpaceObject:
        """What an exported message says of it. UNKNOWN is the standard's word for nothing."""
        texts = self.name, standard_designator(self.designator)
        return SpaceObject(*("" if _plain(text) == "unknown" else text for text in texts))


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text.casefold()))


def _nearly_named(typed: str, identities: list[Identity]) -> list[Identity]:
    """Those whose names hold what was typed, the shortest first; or else those whose names are most like it."""
    wanted = _letters(typed)[:_LONGEST_SHOWN]
    by_letters = {_letters(each.name): each for each in identities[:_MOST_COMPARED]}
    holding = sorted((name for name in by_letters if wanted and wanted in name), key=len)
    return [by_letters[name] for name in holding or difflib.get_close_matches(wanted, by_letters, _MOST_LISTED)]


def _listed(identities: list[Identity]) -> str:
    words = ", ".join(map(str, identities[:_MOST_LISTED]))
    return f"{words}, ..." if len(identities) > _MOST_LISTED else words


def records_of(
    satellite: str | int | None, records: Sequence[Record], identity_of: Callable[[Record], Identity], source: str
) -> list[Record]:
    """The records of the satellite that is named, or of the only one."""
    is_named = satellite is not None
    if is_named and (
        isinstance(satellite, bool) or not (isinstance(satellite, str) or hasattr(satellite, "__index__"))
    ):
        raise InputError("satellite", "must be a name in quotes or a catalogue number")
    typed = Identity(*[str(satellite)] * len(Identity._fields)).plain

    groups: dict[object, list[Record]] = {}
    matching = {}
    for record in records:
        plain = identity_of(record).plain
        key = plain.number or plain
        groups.setdefault(key, []).append(record)
        if not is_named or any(wanted and wanted == own for wanted, own in zip(typed, plain)):
            matching[key] = groups[key]

    if len(matching) == 1:
        return next(iter(matching.values()))
    identities = [identity_of(own[0]) for own in (matching or groups).values()]
    if matching:
        reason = f"holds {len(matching)} satellites{' of that name' if is_named else ''}: {_listed(identities)}"
        raise InputError(source, f"{reason}; choose one by its name or number with the key satellite")

    reason = f"{printable(repr(satellite))[:60]} is not in {source}"
    close = _nearly_named(str(satellite), identities)
    if close and len(identities) > _MOST_LISTED:
        raise InputError("satellite", f"{reason}; did you mean {_listed(close)}?")
    raise InputError("satellite", f"{reason}, which holds {_listed(identities)}")
