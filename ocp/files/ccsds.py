"""Write CCSDS Orbit Parameter and Orbit Ephemeris Messages in KVN (CCSDS 502.0-B-3)."""

import datetime
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from models.formula import Array
from ocp.plans.record import Burn
from ocp.statement.epochs import Epoch

ORIGINATOR = "ORIGINATOR = formation-ocp"
_STANDARD_GRAVITY = 9.80665
_LONGEST_NAME = 200  # A line may have 254 characters.


def _real(value: float) -> str:
    """Sixteen digits, the most that the standard allows."""
    return f"{value:.15e}"


def _name(text: str) -> str:
    """One line of printable ASCII. Readers take brackets for a unit, so those are escaped too."""
    escaped = re.sub(r"[^ -~]|[][]", lambda match: f"\\u{ord(match[0]):04x}", text)
    return escaped[:_LONGEST_NAME].strip()


@dataclass(frozen=True)
class Setting:
    """What every message of one export shares."""

    epoch: Epoch
    frame: str
    comments: Sequence[str]

    def header(self, kind: str) -> Iterator[str]:
        """The lines before the metadata."""
        yield f"CCSDS_{kind}_VERS = 3.0"
        yield from (f"COMMENT {comment}" for comment in self.comments)
        yield f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
        yield ORIGINATOR

    def metadata(self, name: str) -> Iterator[str]:
        """The object, the frame and the time system."""
        yield f"OBJECT_NAME = {_name(name)}"
        yield "OBJECT_ID = UNKNOWN"
        yield "CENTER_NAME = EARTH"
        yield f"REF_FRAME = {self.frame}"
        if self.frame in ("TOD", "MOD", "TEME"):
            yield f"REF_FRAME_EPOCH = {self.epoch.after(0)}"
        yield f"TIME_SYSTEM = {self.epoch.system}"


def opm_lines(
    setting: Setting,
    name: str,
    state: Sequence[float],
    burns: Sequence[Burn],
    mass_kg: float | None,
    isp_s: float | None,
) -> Iterator[str]:
    """The state at t = 0, before any burn, and each burn as an impulsive manoeuvre in RTN."""
    yield from setting.header("OPM")
    yield from setting.metadata(name)
    yield f"EPOCH = {setting.epoch.after(0)}"
    for keyword, value in zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), state):
        yield f"{keyword} = {_real(value / 1e3)} [{'km/s' if 'DOT' in keyword else 'km'}]"
    if not burns:
        return
    mass, isp = mass_kg or 100.0, isp_s or 220.0
    if mass_kg is None or isp_s is None:
        yield f"COMMENT Masses are nominal ({mass:g} kg, Isp {isp:g} s). The delta-v does not depend on them."
    yield f"MASS = {_real(mass)} [kg]"
    for burn in burns:
        change = mass * math.expm1(-burn.size_m_s / (isp * _STANDARD_GRAVITY))  # The rocket equation
        mass += change
        yield f"MAN_EPOCH_IGNITION = {setting.epoch.after(burn.time_s)}"
        yield "MAN_DURATION = 0.0 [s]"
        yield f"MAN_DELTA_MASS = {_real(change)} [kg]"
        yield "MAN_REF_FRAME = RTN"
        yield from (
            f"MAN_DV_{axis} = {_real(value / 1e3)} [km/s]" for axis, value in enumerate(burn.delta_v_rtn_m_s, 1)
        )


def oem_lines(setting: Setting, name: str, coasts: Sequence[Array]) -> Iterator[str]:
    """A segment for each coast, from rows of (time, ECI state), so that no reader interpolates across a burn."""
    yield from setting.header("OEM")
    for coast in coasts:
        yield from ("", "META_START", *setting.metadata(name))
        yield f"START_TIME = {setting.epoch.after(coast[0, 0])}"
        yield f"STOP_TIME = {setting.epoch.after(coast[-1, 0])}"
        if len(coast) > 7:
            yield from ("INTERPOLATION = LAGRANGE", "INTERPOLATION_DEGREE = 7")
        yield from ("META_STOP", "")
        for time, *state in coast.tolist():
            yield " ".join([setting.epoch.after(time), *(_real(value / 1e3) for value in state)])
