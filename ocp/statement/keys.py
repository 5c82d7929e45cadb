"""Keys with unit suffixes. One declaration serves the Python constructors, scenario files and the JSON Schema."""

import datetime
import math
import numbers
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ocp import limits
from ocp.dates import iso_date
from ocp.errors import InputError
from ocp.plain_numbers import refuse_units
from ocp.text import printable, suggestion, without_comma

FREE = "free"
AXES = {
    sign + name: tuple((-1.0 if sign == "-" else 1.0) * (name == other) + 0.0 for other in "RTN")
    for name in "RTN"
    for sign in ("", "+", "-")
}

_UNIT_FAMILIES: tuple[dict[str, float], ...] = (
    {"m": 1.0, "km": 1e3},
    {"deg": math.pi / 180, "rad": 1.0},
    {"s": 1.0, "min": 60.0, "h": 3600.0, "days": 86400.0},
    {"m_s": 1.0, "km_s": 1e3, "mm_s": 1e-3},
)


@dataclass(frozen=True)
class Key:
    """A quantity. In `shape`, 0 is a list of any length. A value that `may_be_free` reads "free" as None.

    A vector that `may_be_axis` can be written as an RTN axis, such as "-T". `alias` is another stem for it, and
    `usual` turns other names for a choice into the usual one.
    """

    stem: str
    unit: str
    help: str
    kind: type = float
    shape: tuple[int, ...] = ()
    choices: tuple[str, ...] = ()
    positive: bool = False
    non_negative: bool = False
    required: bool = False
    may_be_free: bool = False
    may_be_axis: bool = False
    alias: str = ""
    usual: Callable[[str], str] = str
    spellings: dict[str, float] = field(init=False, compare=False)  # Each with its factor to SI

    @property
    def name(self) -> str:
        """The usual spelling."""
        return f"{self.stem}_{self.unit}" if self.unit else self.stem

    @property
    def longest_list(self) -> int:
        """The most entries that a list of it may have."""
        return limits.NUMBERS_IN_A_LIST if self.kind is float else limits.LIST_LENGTH

    def __post_init__(self) -> None:
        family = next((each for each in _UNIT_FAMILIES if self.unit in each), {})
        stems = filter(None, (self.stem, self.alias))
        spellings = {f"{stem}_{unit}": factor for stem in stems for unit, factor in family.items()}
        vars(self)["spellings"] = spellings or {self.name: 1.0}

    def clean(self, name: str, value: Any, shape: tuple[int, ...]) -> Any:
        """The checked value, in the unit it was given in, with lists as tuples."""
        if self.kind in (float, int):
            refuse_units(name, value)
        if self.may_be_free and isinstance(value, str) and value.strip().lower() == FREE:
            return (FREE,) * shape[0] if shape else FREE
        if self.may_be_axis and shape and isinstance(value, str):
            if (axis := value.strip().upper().replace("\N{MINUS SIGN}", "-")) not in AXES:
                raise InputError(name, f"must be one of {', '.join(AXES)} or three RTN components, not {_shown(value)}")
            return axis
        if not shape:
            return self._clean_number(name, value) if self.kind in (float, int) else self._clean_other(name, value)
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) or not isinstance(value, Sequence):
            inner = "lists, such as [[0, 600]]" if len(self.shape) > 1 else "values in square brackets"
            raise InputError(name, f"must be a list of {inner}, not {_shown(value)}")
        limits.check(name, len(value), self.longest_list, "values")
        if shape[0] and len(value) != shape[0]:
            hint = "; a decimal comma splits a number in two: write 1.5, not 1,5" * (len(value) > shape[0])
            raise InputError(name, f"needs {shape[0]} values, not {len(value)}{hint}")
        return tuple(self.clean(name, item, shape[1:]) for item in value)

    def _clean_number(self, name: str, value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            wanted = 'a number or "free"' if self.may_be_free else "a number"
            raise InputError(name, f"must be {wanted}, not {_shown(value)}{_number_hint(value)}")
        number: Any = value
        if not abs(number) < limits.MAGNITUDE:
            raise InputError(name, f"must be finite and below {limits.MAGNITUDE:g}, not {_shown(value)}")
        if self.kind is int and number != int(number):
            raise InputError(name, f"must be a whole number, not {number}")
        if (self.positive and number <= 0) or (self.non_negative and number < 0):
            raise InputError(name, f"must be {'above 0' if self.positive else '0 or more'}, not {number}")
        return int(number) if self.kind is int or isinstance(value, numbers.Integral) else float(number)

    def _clean_other(self, name: str, value: Any) -> Any:
        if self.kind is datetime.datetime:
            return iso_date(name, value)
        if self.kind is dict and isinstance(value, Mapping):
            return value
        if not isinstance(value, self.kind):
            wanted = {bool: "true or false", dict: "a table"}.get(self.kind, "text in quotes")
            raise InputError(name, f"must be {wanted}, not {_shown(value)}")
        if not self.choices:
            return value
        text = self.usual(str(value))
        for choice in self.choices:
            if text.strip().lower().replace("-", "").replace("_", "") == choice.lower().replace("_", ""):
                return choice
        raise InputError(name, f"{_shown(value)} is not known; {suggestion(text, self.choices)}")


def _shown(value: Any) -> str:
    if isinstance(value, int) and abs(value) >= limits.MAGNITUDE:
        return "a larger number"
    text = printable(repr(value))
    return text if len(text) < 60 else text[:57] + "..."


def _number_hint(value: Any) -> str:
    if isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+,\d+\s*", value):
        return f"; leave out the quotes, and {without_comma(value.strip())}"
    if isinstance(value, str) and re.match(r"\s*[-+]?[\d.]", value):
        return "; write it without quotes, and put the unit in the key"
    return ""


def _in_si(value: Any, factor: float, key: Key) -> Any:
    if isinstance(value, tuple):
        return tuple(_in_si(item, factor, key) for item in value)
    if key.kind is not float:
        return value
    if key.may_be_axis and value in AXES:
        return AXES[value]
    return None if value == FREE else value * factor


def _plain(value: Any) -> Any:
    return [_plain(item) for item in value] if isinstance(value, tuple) else value


def find_key(name: str, keys: Sequence[Key]) -> Key:
    """The key that a lower-case name spells."""
    for key in keys:
        if name in key.spellings:
            return key
    shown = printable(name)[:80]
    for key in keys:
        if key.unit and name == key.stem:
            raise InputError(shown, f"has no unit; write {' or '.join(key.spellings)}")
    for key in sorted(keys, key=lambda key: -len(key.stem)):
        if key.unit and re.fullmatch(rf"{key.stem}_\w{{1,7}}", name) and name.count("_") <= key.name.count("_"):
            raise InputError(shown, f"unknown key or unit; write {' or '.join(key.spellings)}")
    raise InputError(shown, f"unknown key; {suggestion(name, [key.name for key in keys])}")


class Table:
    """An immutable set of checked keys. The package reads one through the functions below."""

    KEYS: ClassVar[tuple[Key, ...]] = ()

    _written: dict[str, tuple[str, Any]]
    _si: dict[str, Any]

    def __init__(self, /, **given: Any) -> None:
        self._read(given)

    def _read(self, given: Mapping[str, Any]) -> None:
        """Take keys from a mapping, which may be a constructor's `locals()`."""
        if given.get("self") is self:
            named = {name: value for name, value in given.items() if name not in ("self", "other_units")}
            given = named | given.get("other_units", {})
        written: dict[str, tuple[str, Any]] = {}
        si = {}
        for spelling, value in given.items():
            if value is None:
                continue
            name = spelling.strip().lower()
            key = find_key(name, self.KEYS)
            if key.stem in written:
                raise InputError(name, f"gives the same quantity as {written[key.stem][0]}; keep one of them")
            written[key.stem] = (name, key.clean(name, value, key.shape))
            si[key.stem] = _in_si(written[key.stem][1], key.spellings[name], key)
        for key in self.KEYS:
            if key.required and key.stem not in written:
                raise InputError(key.name, f"is missing ({key.help})")
        vars(self).update(_written=written, _si=si)
        self._check()

    def _check(self) -> None:
        """Refuse values that are wrong together."""

    def _name(self, stem: str) -> str:
        """A key as the user spelt it."""
        return self._written[stem][0] if stem in self._written else next(k.name for k in self.KEYS if k.stem == stem)

    def _one_of(self, *stems: str, required: bool = True) -> str | None:
        """Which of several forms of one quantity was given."""
        present = [stem for stem in stems if stem in self._si]
        if len(present) > 1:
            raise InputError(self._name(present[1]), f"cannot be given with {self._name(present[0])}; keep one")
        if required and not present:
            raise InputError(self._name(stems[0]), f"is missing; give {' or '.join(map(self._name, stems))}")
        return present[0] if present else None

    def to_dict(self) -> dict[str, Any]:
        """The keys as they were given."""
        return {name: _plain(value) for name, value in self._written.values()}

    def __getattr__(self, name: str) -> Any:
        """Any given key, in any of its units."""
        for key in () if name.startswith("_") else self.KEYS:
            if name in key.spellings:
                if key.stem not in self._written:  # Only defaults that `_check` fills in are known.
                    return _in_si(self._si[key.stem], 1 / key.spellings[name], key) if key.stem in self._si else None
                spelling, value = self._written[key.stem]
                return value if spelling == name else _in_si(value, key.spellings[spelling] / key.spellings[name], key)
        raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; make a new one")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Table) and type(other) is type(self) and other._si == self._si

    def __hash__(self) -> int:
        return hash((type(self), frozenset(self._si.items())))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self.to_dict().items())})"


def read_table(kind: type[Table], given: Mapping[str, Any]) -> Any:
    """A table of one kind from a mapping, whose keys need not be Python names."""
    table = kind.__new__(kind)
    table._read(given)
    return table


def si(table: Table) -> Mapping[str, Any]:
    """A table's values in SI, by stem."""
    return table._si


def written(table: Table) -> Mapping[str, tuple[str, Any]]:
    """The spelling and value of each key that was given, by stem."""
    return table._written


def spelt(table: Table, stem: str) -> str:
    """A key as the user spelt it, or else its usual spelling."""
    return table._name(stem)
