"""Values under names that the user chooses: a problem's parameters, and IPOPT's options."""

import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.plain_numbers import refuse_units
from ocp.statement.keys import Key
from ocp.text import printable

TIME_LIMIT = Key("time_limit", "s", "when to stop, with the best plan so far", positive=True)
IPOPT = Key("ipopt", "", "IPOPT's own options", dict)
_NUMBER = Key("number", "", "")


class Settings(Mapping[str, Any]):
    """A mapping that never changes, and can be hashed."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __repr__(self) -> str:
        return repr(self._values)


def _checked(table: str, given: Any, clean: Callable[[str, Any], Any]) -> Settings:
    if not isinstance(given, Mapping):
        raise InputError(table, f"must map names to values, not {printable(repr(given))[:60]}")
    limits.check(table, len(given), limits.LIST_LENGTH, "values")
    found = {}
    for spelling, value in given.items():
        name = str(spelling).strip().lower()
        key = f"{table}.{printable(name)[:80]}"
        if not re.fullmatch(r"[a-z_]\w*", name, re.ASCII) or len(name) > limits.NAME_LENGTH:
            raise InputError(key, "a name must be letters, digits and underscores, and not start with a digit")
        if name in found:
            raise InputError(key, "is given twice; letter case does not count")
        found[name] = clean(key, value)
    return Settings(found)


def parameters_from(given: Any) -> Settings:
    """Numbers by name."""
    return _checked("parameters", given, lambda key, value: _NUMBER.clean(key, value, ()))


def ipopt_options_from(given: Any) -> Settings:
    """Numbers and words by name. Whether IPOPT knows them is checked when they are used."""

    def clean(key: str, value: Any) -> Any:
        refuse_units(key, value)
        if isinstance(value, bool):
            return "yes" if value else "no"
        if not isinstance(value, str | numbers.Real) or value != value:
            raise InputError(key, f"must be a number or text, not {printable(repr(value))[:60]}")
        return value if isinstance(value, str) else int(value) if isinstance(value, numbers.Integral) else float(value)

    return _checked("solver.ipopt", given, clean)


def portable(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that a file may hold. One from elsewhere must not make IPOPT write a file or load a library."""
    return {name: value for name, value in options.items() if not name.endswith(("_file", "_file_name", "lib"))}
