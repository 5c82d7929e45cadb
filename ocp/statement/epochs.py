"""Epochs, kept to the nanosecond and counted across UTC leap seconds."""

import bisect
import datetime
from dataclasses import dataclass
from functools import cache

from ocp.dates import ISO, TIME_SYSTEMS
from ocp.errors import InputError

_SECOND = 10**9
_BEHIND_TAI = {"UTC": 10 * _SECOND, "TAI": 0, "TT": -32_184_000_000, "GPS": 19 * _SECOND}


@cache
def _leap_days() -> list[int]:
    """The first days after a leap second. TAI - UTC was 10 s before the first, in 1972."""
    import erfa

    return [datetime.date(year, month, 1).toordinal() for year, month, ahead in erfa.leap_seconds.get() if ahead > 10]


def _midnight(day: int, system: str) -> int:
    leaps = bisect.bisect_right(_leap_days(), day) if system == "UTC" else 0
    return (day * 86400 + leaps) * _SECOND + _BEHIND_TAI[system]


def split_system(text: str) -> tuple[str, str | None]:
    """A date from `iso_date`, and the time system that it names."""
    date, _, system = text.rpartition(" ")
    return (date, system) if system in TIME_SYSTEMS else (text, None)


def implied_system(text: str, otherwise: str) -> str:
    """For a user's date from `iso_date`: UTC if it ends in Z or in an offset."""
    match = ISO.fullmatch(text.strip())
    return "UTC" if match and (match[9] or match[0][-1] in "Zz") else otherwise


@dataclass(frozen=True)
class Epoch:
    """An instant, and the time system that it is written in. One less another is in SI seconds."""

    tai_nanoseconds: int
    system: str

    @classmethod
    def parse(cls, text: str, system: str, key: str = "epoch") -> "Epoch":
        """Read a date from `iso_date`, in `system` unless it names its own."""
        date, named = split_system(text.strip())
        match, system = ISO.fullmatch(date), named or system
        try:
            if match is None:
                raise ValueError
            year, month, day, yearday, hour, minute, second, fraction, sign, east_h, east_min = match.groups("0")
            clock = datetime.datetime(
                int(year), *((1, 1) if match[4] else (int(month), int(day))), int(hour), int(minute)
            )
            if match[4]:
                clock += datetime.timedelta(days=int(yearday) - 1)
            if clock.year != int(year) or clock.year > 9000:
                raise ValueError
            if match[9]:
                if int(east_h) > 23 or int(east_min) > 59:
                    raise InputError(key, f"{sign}{east_h}:{east_min} is not an offset from UTC")
                clock -= datetime.timedelta(hours=int(sign + east_h), minutes=int(sign + east_min))
            ordinal, seconds = clock.toordinal(), clock.hour * 3600 + clock.minute * 60 + int(second)
            if int(second) > 59 and not (seconds == 86400 and system == "UTC" and ordinal + 1 in _leap_days()):
                raise ValueError
        except InputError:
            raise
        except (ValueError, OverflowError):
            raise InputError(key, f"{text[:60]!r} is not a date such as 2030-01-31T12:00:00") from None
        return cls(_midnight(ordinal, system) + seconds * _SECOND + int(fraction[:9].ljust(9, "0")), system)

    def __sub__(self, other: "Epoch") -> float:
        return (self.tai_nanoseconds - other.tai_nanoseconds) / _SECOND

    def __str__(self) -> str:
        return f"{self.after(0).rstrip('0').rstrip('.')} {self.system}"

    @property
    def since_j2000_s(self) -> float:
        """TAI seconds after 2000-01-01T12:00 TAI."""
        return (self.tai_nanoseconds - _midnight(datetime.date(2000, 1, 1).toordinal(), "TAI")) / _SECOND - 43200

    @property
    def leap_seconds(self) -> int:
        """How many UTC has had."""
        return bisect.bisect_right(_leap_days(), _day_of(self.tai_nanoseconds, "UTC"))

    def plus(self, seconds: float) -> "Epoch":
        """The instant that many SI seconds later."""
        return Epoch(self.tai_nanoseconds + round(seconds * _SECOND), self.system)

    def after(self, seconds: float) -> str:
        """The date that many SI seconds later."""
        instant = self.plus(seconds).tai_nanoseconds
        day = _day_of(instant, self.system)
        whole, fraction = divmod(instant - _midnight(day, self.system), _SECOND)
        minutes = min(whole // 60, 1439)  # A leap second is 23:59:60.
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{whole - 60 * minutes:02}.{fraction:09}"
        return f"{datetime.date.fromordinal(day).isoformat()}T{clock}"


def _day_of(instant: int, system: str) -> int:
    day = instant // (86400 * _SECOND) + 1
    while _midnight(day, system) > instant:
        day -= 1
    return day
