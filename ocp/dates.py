"""Dates as people and other tools write them, restated in ISO 8601."""

import datetime
import re
from typing import Any

import numpy as np

from ocp.errors import InputError
from ocp.text import printable

TIME_SYSTEMS = ("UTC", "TAI", "TT", "GPS", "TDB")
DATE_KEYS = ("epoch", "window.end")  # How the keys that hold dates end
ISO = re.compile(
    r"(\d{4})-(?:(\d\d)-(\d\d)|(\d{3}))(?:[T ](\d\d):(\d\d)(?::(\d\d)(?:\.(\d+))?)?)?(?:Z|([-+])(\d\d):(\d\d))?",
    re.IGNORECASE | re.ASCII,
)

_LONGEST = 100
_ASTROPY_SCALES = ("utc", "tai", "tt")  # Astropy restates a date of any other scale in TT.
_MONTHS = (
    *("JANUARY", "FEBRUARY", "MARCH", "APRIL", "MAY", "JUNE"),
    *("JULY", "AUGUST", "SEPTEMBER", "OCTOBER", "NOVEMBER", "DECEMBER"),
)
# STK adds a G for Gregorian, and calls TT by its older name.
_SCALES = {name + tail: name for name in TIME_SYSTEMS for tail in ("", "G")} | {"TDT": "TT", "TDTG": "TT", "GMT": "UTC"}
_DAYS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=T)",
    r"(?P<year>\d{4})[-:](?P<yearday>\d{3})",
    r"(?P<yearday>\d{3})/(?P<year>\d{4})",
    r"(?P<day>\d\d?)[- ](?P<name>[A-Z]{3,9})[- ](?P<year>\d{4})",
    r"(?P<name>[A-Z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?:(?:T|,? |:)(?P<hour>\d\d?)"
    r"(?:(?P<mark>:?)(?P<minute>\d\d)(?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?)?"
    r"(?: ?(?P<sign>[-+])(?P<east>\d\d)(?::?(?P<east_minutes>\d\d))?)?)? ?Z?(?: ?(?P<scale>[A-Z][A-Z1]{1,3}))?"
)


def iso_date(key: str, value: Any) -> str:
    """From text, a datetime, a NumPy datetime64 or an astropy Time. Any time system that it names follows a blank."""
    if isinstance(value, datetime.date):
        value = value.isoformat()
    elif isinstance(value, np.datetime64):
        value = str(value if np.datetime_data(value.dtype)[0] not in "YMW" else value.astype("datetime64[D]"))
    elif hasattr(type(value), "jd1") and value.isscalar and value.scale != "local":
        time = (value if value.scale in _ASTROPY_SCALES else value.tt).copy()
        time.precision, time.format, time.out_subfmt = 9, "isot", "*"
        value = f"{time.isot} {time.scale}"
    elif isinstance(value, int | float) and not isinstance(value, bool):
        value = f"{min(abs(value), 1e99):.15g}"
    if not isinstance(value, str):
        raise InputError(key, f"must be one date, such as 2030-01-31T12:00:00, not {printable(repr(value))[:60]}")
    return value if ISO.fullmatch(value.strip()) else _restated(key, " ".join(value[:_LONGEST].upper().split()), value)


def _restated(key: str, text: str, given: str) -> str:
    match = next(filter(None, (re.fullmatch(day + _CLOCK, text, re.ASCII) for day in _DAYS)), None)
    found = {name: part for name, part in match.groupdict().items() if part} if match else {}
    months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(found.get("name", "?"))]
    if not found or ("name" in found and not months) or found.get("scale") in ("AM", "PM"):
        raise InputError(key, f"{given[:60]!r} {_fault(text)}")
    if found.get("scale", "UTC") not in _SCALES:
        reason = f"{found['scale']} is not one of {', '.join(TIME_SYSTEMS)}; write a time zone as in +02:00"
        raise InputError(key, reason)
    day = found.get("yearday") or f"{found.get('month') or months[0]:0>2}-{found['day']:0>2}"
    clock = ":".join(found.get(name, "").zfill(2) for name in ("hour", "minute", "second"))
    clock += f".{found['part']}" if "part" in found else ""
    clock += f"{found['sign']}{found['east']}:{found.get('east_minutes', '00')}" if "sign" in found else ""
    return f"{found['year']}-{day}T{clock}" + (f" {_SCALES[found['scale']]}" if "scale" in found else "")


def _fault(text: str) -> str:
    if re.match(r"\d\d?[-/.]\d\d?[-/.]\d", text):
        return "is ambiguous, since the day, the month or the year may come first; write it as in 2030-01-31T12:00:00"
    if re.match(r"(\d{3}/|\d\d?[- ][A-Z]+[- ])\d\d\b", text):
        return "is ambiguous; write the year with four digits"
    if re.fullmatch(r"(M?JD ?)?[\d.]+", text):
        return "is ambiguous, since tools count days from different origins; write it as in 2030-01-31T12:00:00"
    return "is not a date such as 2030-01-31T12:00:00 or 31 Jan 2030 12:00:00"
