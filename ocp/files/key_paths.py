"""One value in a scenario's tables, named as in "deputies[2].target.roe_m[1]"."""

import re
from collections.abc import Iterator
from typing import Any

from ocp.errors import InputError, within
from ocp.files.tables import TABLE_KEYS
from ocp.statement.keys import find_key
from ocp.text import printable, suggestion

_RIVAL_STEMS = ({"mean_anomaly", "true_anomaly"}, {"orbits", "duration", "end"})

Path = tuple[str | int, ...]


def _path(key: str) -> Path:
    """For example ("deputies", 1, "target", "roe_m", 0) for "deputies[2].target.roe_m[1]"."""
    if not re.fullmatch(r"[a-z_]\w*(\.[a-z_]\w*|\[[1-9]\d{0,3}\])+", key, re.ASCII):
        raise InputError(printable(key), "must be a table and a key, such as chief.e or deputies[2].target.rho_km")
    return tuple(int(step) - 1 if step.isdigit() else step for step in re.findall(r"\w+", key))


def assign(scenario: dict[str, Any], key: str, value: Any) -> None:
    """Set a key, in place of any other spelling or form of the same quantity."""
    path = _path(key)
    last = max(index for index, step in enumerate(path) if isinstance(step, str))
    owner = next((step for step in reversed(path[:last]) if isinstance(step, str)), "")
    if path[0] == "parameters":
        known = scenario.get("parameters", {})
        if len(path) != 2 or path[1] not in known:
            raise InputError(
                key, "is not a parameter of the problem" + f"; {suggestion(str(path[1]), known)}" * bool(known)
            )
        scenario["parameters"][path[1]] = value
        return
    if owner not in TABLE_KEYS:
        raise InputError(key, f"is not in a table that can be swept; {suggestion(str(owner), TABLE_KEYS)}")
    with within(str(owner)):
        found = find_key(str(path[last]), TABLE_KEYS[str(owner)])
    place: Any = scenario
    try:
        for step in path[:-1]:
            place = place[step] if isinstance(step, int) else place.setdefault(step, {})
        if isinstance(path[-1], int):
            place[path[-1]]  # noqa: B018  (the entry must exist)
        else:
            stems = next((stems for stems in _RIVAL_STEMS if found.stem in stems), {found.stem})
            for name in [name for name in place if find_key(name, TABLE_KEYS[str(owner)]).stem in stems]:
                del place[name]
        place[path[-1]] = value
    except (LookupError, TypeError, AttributeError):
        raise InputError(key, "the scenario has no such entry; lists count from 1") from None


def numbers_in(value: Any, key: str = "") -> Iterator[tuple[str, float]]:
    """Every number in some tables, with its key."""
    if isinstance(value, dict):
        for name, each in value.items():
            yield from numbers_in(each, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for number, each in enumerate(value, 1):
            yield from numbers_in(each, f"{key}[{number}]")
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield key, value
