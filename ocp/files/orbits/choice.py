"""Choose one satellite in a file that holds several."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from ocp.errors import InputError
from ocp.text import printable

Record = TypeVar("Record")
_MOST_LISTED = 6


class Identity(NamedTuple):
    """A satellite's catalogue number, name and international designator. Any may be empty."""

    number: str
    name: str
    designator: str

    def __str__(self) -> str:
        return printable(" ".join(filter(None, (self.name[:40], self.number and f"({self.number[:9]})"))))


def _plain(text: str) -> str:
    return " ".join(text.casefold().split()).lstrip("0")


def records_of(
    satellite: str | int | None, records: Sequence[Record], identity_of: Callable[[Record], Identity], source: str
) -> list[Record]:
    """The records of the satellite that is named, or of the only one."""
    groups: dict[tuple[str, ...], list[Record]] = {}
    for record in records:
        identity = identity_of(record)
        groups.setdefault(tuple(map(_plain, identity[:1] if identity.number else identity)), []).append(record)
    found = list(groups.values())
    if satellite is not None:
        if isinstance(satellite, bool) or not (isinstance(satellite, str) or hasattr(satellite, "__index__")):
            raise InputError("satellite", "must be a name in quotes or a catalogue number")
        name = _plain(str(satellite))
        found = [own for own in found if name and any(name in map(_plain, identity_of(each)) for each in own)]
    if len(found) == 1:
        return found[0]
    shown = found or list(groups.values())
    listed = ", ".join(str(identity_of(own[0])) for own in shown[:_MOST_LISTED]) + ", ..." * (len(shown) > _MOST_LISTED)
    if not found:
        raise InputError("satellite", f"{printable(repr(satellite))[:60]} is not in {source}, which holds {listed}")
    reason = f"holds {len(found)} satellites{' of that name' * (satellite is not None)}: {listed}"
    raise InputError(source, f"{reason}; choose one by its name or number with the key satellite")
