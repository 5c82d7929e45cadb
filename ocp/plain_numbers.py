"""Numbers here are bare, with their unit in a name. One that carries a unit of its own would silently lose it."""

import datetime
from typing import Any

from ocp.errors import InputError

_DEEPEST = 4


def carries_a_unit(value: Any, depth: int = 0) -> bool:
    """Whether a value, or one in a list, is a quantity of astropy, pint or the like, a duration or a date."""
    if type(value) in (float, int, str) or value is None:
        return False
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    if isinstance(value, list | tuple) or (kind == "O" and value.ndim):
        return depth < _DEEPEST and any(carries_a_unit(each, depth + 1) for each in value)
    dated = kind in ("m", "M") or isinstance(value, datetime.timedelta) or hasattr(type(value), "jd1")
    return dated or any(
        hasattr(type(value), name) or name in getattr(value, "__dict__", ()) for name in ("unit", "units")
    )


def refuse_units(key: str, value: Any) -> None:
    """Raise `InputError` for a value that carries a unit."""
    if carries_a_unit(value):
        reason = "carries a unit or a time scale of its own; give a bare number in the unit that the name states"
        raise InputError(key, f'{reason}, as with quantity.to_value("s") or duration / numpy.timedelta64(1, "s")')
