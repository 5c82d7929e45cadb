"""A known manoeuvre of the chief."""

from collections.abc import Sequence
from typing import Any

from ocp.statement.keys import Key, Table


class Impulse(Table):
    """A known manoeuvre of the chief, for a problem's `chief_burns`. Deputies are planned about the chief as it flies.

    Args:
        time_s: When it fires, in s after t = 0, within the window. Required.
        delta_v_m_s: The delta-v in the chief's own RTN axes just before it fires, three values in m/s. Required.
        **other_units: An argument in a sibling unit, in its place, such as `time_min`: _min, _h or _days for _s; _km_s
            or _mm_s for _m_s.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.

    Example:
        >>> reboost = ocp.Impulse(time_min=50, delta_v_m_s=[0, 1.2, 0])
    """

    KEYS = (
        Key("time", "s", "when the chief fires", non_negative=True, required=True),
        Key("delta_v", "m_s", "in the chief's RTN axes", shape=(3,), required=True),
    )

    def __init__(
        self, *, time_s: float | None = None, delta_v_m_s: Sequence[float] | None = None, **other_units: Any
    ) -> None:
        self._read(locals())
