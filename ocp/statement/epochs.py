"""Epochs, kept to the nanosecond and counted across UTC leap seconds."""

import datetime
import re
from dataclasses import dataclass
from functools import cache

from ocp.errors import InputError

TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS")

_SECOND = 10**9
_BEHIND_TAI = {"UTC": 10 * _SECOND, "TAI": 0, "TT": -32_184_000_000, "GPS": 19 * _SECOND}
_PATTERN = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?(?:Z|([-+])(\d\d):(\d\d))?",
    re.IGNORECASE | re.ASCII,
)


@cache
def _leap_days() -> list[int]:
    """The first days after a leap second. TAI - UTC was 10 s before the first, in 1972."""
    import erfa

    return [datetime.date(year, month, 1).toordinal() for year, month, ahead in erfa.leap_seconds.get() if ahead > 10]


def _midnight(day: int, system: str) -> int:
    leaps = sum(day >= leap for leap in _leap_days()) if system == "UTC" else 0
    return (day * 86400 + leaps) * _SECOND + _BEHIND_TAI[system]


@dataclass(frozen=True)
class Epoch:
    """An instant, and the time system that it is written in."""

    tai_nanoseconds: int
    system: str

    @classmethod
    def parse(cls, text: str, system: str) -> "Epoch":
        """Read an ISO 8601 calendar or day-of-year date."""
        match = _PATTERN.fullmatch(text.strip())
        try:
            if match is None:
                raise ValueError
            year, month, day, yearday, hour, minute, second, _, _, east_h, east_min = (
                int(part) if part and part.isdigit() else 0 for part in match.groups()
            )
            clock = datetime.datetime(year, *((1, 1) if yearday else (month, day)), hour, minute)
            clock += datetime.timedelta(days=max(yearday - 1, 0))
            if clock.year != year:
                raise ValueError
            clock -= datetime.timedelta(hours=east_h, minutes=east_min) * (-1 if match[9] == "-" else 1)
            leap = system == "UTC" and clock.toordinal() + 1 in _leap_days() and clock.time() == datetime.time(23, 59)
            if second > 59 + leap or year > 9000:
                raise ValueError
        except (ValueError, OverflowError):
            raise InputError("epoch", f"{text[:60]!r} is not a date such as 2030-01-31T12:00:00") from None
        seconds = clock.hour * 3600 + clock.minute * 60 + second
        fraction = int((match[8] or "")[:9].ljust(9, "0"))
        return cls(_midnight(clock.toordinal(), system) + seconds * _SECOND + fraction, system)

    @property
    def since_j2000_s(self) -> float:
        """TAI seconds after 2000-01-01T12:00 TAI."""
        return (self.tai_nanoseconds - _midnight(datetime.date(2000, 1, 1).toordinal(), "TAI")) / _SECOND - 43200

    def after(self, seconds: float) -> str:
        """The date that many SI seconds later."""
        instant = self.tai_nanoseconds + round(seconds * _SECOND)
        day = instant // (86400 * _SECOND) + 1
        while _midnight(day, self.system) > instant:
            day -= 1
        whole, fraction = divmod(instant - _midnight(day, self.system), _SECOND)
        minutes = min(whole // 60, 1439)  # A leap second is 23:59:60.
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{whole - 60 * minutes:02}.{fraction:09}"
        return f"{datetime.date.fromordinal(day).isoformat()}T{clock}"
