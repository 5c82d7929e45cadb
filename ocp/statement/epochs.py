"""Epochs, kept to the nanosecond and counted across UTC leap seconds."""

import bisect
import datetime
from dataclasses import dataclass
from functools import cache

from ocp.dates import ISO, TIME_SYSTEMS
from ocp.errors import InputError

_SECOND = 10**9
_DAY_S = 86400
_BEHIND_TAI = {"TAI": 0, "TT": -32_184_000_000, "TDB": -32_184_000_000, "GPS": 19 * _SECOND}
_FIRST_UTC_DAY = datetime.date(1960, 1, 1).toordinal()
_FIRST_WHOLE_UTC_DAY = datetime.date(1972, 1, 1).toordinal()  # Until then, UTC's seconds were stretched.
_FIRST_WHOLE_DIFFERENCE_S = 10  # TAI - UTC on that day
_JULIAN_DATE_OF_DAY_ZERO = 1721424.5


@cache
def _leap_days() -> list[int]:
    """The first days after a leap second."""
    import erfa

    changes = erfa.leap_seconds.get()
    return [
        datetime.date(year, month, 1).toordinal() for year, month, ahead in changes if ahead > _FIRST_WHOLE_DIFFERENCE_S
    ]


def _behind_tai(day: int, nanoseconds: int, system: str) -> int:
    """TAI less a system's clock, in nanoseconds, when that clock shows so many into a day."""
    if system == "UTC" and day >= _FIRST_WHOLE_UTC_DAY:
        return (_FIRST_WHOLE_DIFFERENCE_S + bisect.bisect_right(_leap_days(), day)) * _SECOND
    if system not in ("UTC", "TDB"):
        return _BEHIND_TAI[system]

    import erfa

    fraction = min(nanoseconds / (_DAY_S * _SECOND), 1.0)
    if system == "TDB":  # At the Earth's centre
        ahead_of_tt_s = erfa.dtdb(_JULIAN_DATE_OF_DAY_ZERO + day, fraction, 0, 0, 0, 0)
        return _BEHIND_TAI[system] - round(ahead_of_tt_s * _SECOND)
    date = datetime.date.fromordinal(max(day, 1))
    difference_s, _status = erfa.ufunc.dat(date.year, date.month, date.day, fraction)  # Zero before UTC began
    return round(difference_s * _SECOND)


def _instant(day: int, nanoseconds: int, system: str) -> int:
    """In TAI, when a system's clock shows so many nanoseconds into a day."""
    return day * _DAY_S * _SECOND + nanoseconds + _behind_tai(day, nanoseconds, system)


def _clock(instant: int, system: str) -> tuple[int, int]:
    """The inverse of `_instant`: the day, and the nanoseconds into it."""
    day = instant // (_DAY_S * _SECOND) + 1
    while _instant(day, 0, system) > instant:
        day -= 1
    nanoseconds = instant - _instant(day, 0, system)
    return day, nanoseconds - (_instant(day, nanoseconds, system) - instant)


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
        return cls(_instant(ordinal, seconds * _SECOND + int(fraction[:9].ljust(9, "0")), system), system)

    def __sub__(self, other: "Epoch") -> float:
        return (self.tai_nanoseconds - other.tai_nanoseconds) / _SECOND

    def __str__(self) -> str:
        return f"{self.after(0).rstrip('0').rstrip('.')} {self.system}"

    @property
    def since_j2000_s(self) -> float:
        """TAI seconds after 2000-01-01T12:00 TAI."""
        return (self.tai_nanoseconds - _instant(datetime.date(2000, 1, 1).toordinal(), 0, "TAI")) / _SECOND - 43200

    @property
    def predates_its_system(self) -> bool:
        """Whether it is a date in UTC from before 1960, when UTC began. Such a date is read as TAI."""
        return self.system == "UTC" and self.tai_nanoseconds < _instant(_FIRST_UTC_DAY, 0, "TAI")

    def calendar_seconds_since(self, other: "Epoch") -> float:
        """As UTC's calendar counts them, with 86,400 to every day."""
        day, nanoseconds = _clock(self.tai_nanoseconds, "UTC")
        other_day, other_nanoseconds = _clock(other.tai_nanoseconds, "UTC")
        return (day - other_day) * _DAY_S + (nanoseconds - other_nanoseconds) / _SECOND

    def plus(self, seconds: float) -> "Epoch":
        """The instant that many SI seconds later."""
        return Epoch(self.tai_nanoseconds + round(seconds * _SECOND), self.system)

    def after(self, seconds: float) -> str:
        """The date that many SI seconds later."""
        day, nanoseconds = _clock(self.plus(seconds).tai_nanoseconds, self.system)
        whole, fraction = divmod(nanoseconds, _SECOND)
        minutes = min(whole // 60, 1439)  # A leap second is 23:59:60.
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{whole - 60 * minutes:02}.{fraction:09}"
        return f"{datetime.date.fromordinal(day).isoformat()}T{clock}"
