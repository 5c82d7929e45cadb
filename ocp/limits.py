"""The largest inputs accepted. docs/scenarios.md lists them."""

import math
from typing import Any

from ocp.errors import InputError
from ocp.plain_numbers import refuse_units

FILE_BYTES = 8_000_000
PLAN_BYTES = 400_000_000  # Room for the most deputies with the most burns
EPHEMERIS_BYTES = 200_000_000  # Room for the most states that an export writes
NESTING = 16
BURNS = 1000
ORBITS = 2000
SAFE_ORBITS = 200  # After a failed burn
ORBITS_BETWEEN_EPOCHS = 1000
CHIEF_SPEED_SHARE = 0.03  # Of 1 - e times its speed at perigee: the chief's burns in all
DEPUTIES = 500
COUPLED_DEPUTIES = 24
LIST_LENGTH = 200
NUMBERS_IN_A_LIST = 2000  # Or pairs of them: one for each burn, or each orbit
NAME_LENGTH = 200
MAGNITUDE = 1e20
RECORDS = 200_000
SAMPLES = 1_000_000
SWEEP_CASES = 1_000_000


def check(key: str, value: float, limit: float, what: str) -> None:
    """Refuse a value above its limit."""
    if value > limit:
        amount = f"{value:,}" if isinstance(value, int) else f"{value:.6g}"
        raise InputError(key, f"{amount} {what} is above the limit of {limit:,}")


def whole_number(key: str, value: object, least: int, limit: int, what: str) -> int:
    """An integer from `least` to `limit`."""
    refuse_units(key, value)
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(key, f"must be a whole number, {least} or more, not {value!r}")
    check(key, value.__index__(), limit, what)
    return value.__index__()


def times_within(times_s: Any, mean_motion: float) -> Any:
    """An array of times that a flight can reach."""
    import numpy as np

    refuse_units("times_s", times_s)
    try:
        times, longest = np.asarray(times_s, dtype=float), 2 * ORBITS * math.tau / mean_motion
    except (TypeError, ValueError):
        raise InputError("times_s", "must be numbers of seconds after t = 0") from None
    if not (times.size and np.all((times >= 0) & (times <= longest))):
        raise InputError("times_s", f"must be one or more times from 0 to {longest:.3g} s")
    return times
