"""Write CCSDS Orbit Parameter and Orbit Ephemeris Messages in KVN (CCSDS 502.0-B-3)."""

import datetime
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from models.formula import Array
from models.frames import turned_by
from ocp.files.opm_masses import Masses
from ocp.plans.record import Burn
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import SpaceObject

ORIGINATOR = "ORIGINATOR = formation-ocp"
DEGREE = 11  # With states a minute apart, 7 errs by 12 cm beside a burn at a low perigee, and 11 by 7 mm.
SHORTEST_SEGMENT_S = 1e-4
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
    frame_epoch: Epoch
    turn: Array | None = None  # From the plan's frame into this one

    def header(self, kind: str) -> Iterator[str]:
        """The lines before the metadata."""
        yield f"CCSDS_{kind}_VERS = 3.0"
        yield from (f"COMMENT {comment}" for comment in self.comments)
        yield f"CREATION_DATE = {datetime.datetime.now(datetime.UTC):%Y-%m-%dT%H:%M:%S}"
        yield ORIGINATOR

    def metadata(self, satellite: SpaceObject) -> Iterator[str]:
        """The object, the frame and the time system."""
        yield f"OBJECT_NAME = {_name(satellite.name)}"
        yield f"OBJECT_ID = {_name(satellite.designator) or 'UNKNOWN'}"
        yield "CENTER_NAME = EARTH"
        yield f"REF_FRAME = {self.frame}"
        if self.frame == "TOD":
            yield f"REF_FRAME_EPOCH = {self.frame_epoch.after(0)}"
        yield f"TIME_SYSTEM = {self.epoch.system}"


def opm_lines(
    setting: Setting, satellite: SpaceObject, state: Sequence[float], burns: Sequence[Burn], masses: Masses
) -> Iterator[str]:
    """The state at t = 0, before any burn, and each burn as a manoeuvre: an impulse in RTN, or its firing."""
    yield from setting.header("OPM")
    yield from setting.metadata(satellite)
    yield f"EPOCH = {setting.epoch.after(0)}"
    for keyword, value in zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), turned_by(setting.turn, np.array(state))):
        yield f"{keyword} = {_real(value / 1e3)} [{'km/s' if 'DOT' in keyword else 'km'}]"

    yield from (f"COMMENT {comment}" for comment in masses.comments)
    if masses.mass_kg is not None:
        yield f"MASS = {_real(masses.mass_kg)} [kg]"
    for stem, area in masses.areas_m2.items():
        yield f"{stem}_AREA = {_real(area)} [m**2]"
        yield f"{stem}_COEFF = 1.0"

    for burn, change_kg in zip(burns, masses.changes_kg):
        firing = burn.firing
        inertial = firing and firing.frame != "rtn"
        yield f"MAN_EPOCH_IGNITION = {setting.epoch.after(firing.start_s if firing else burn.time_s)}"
        yield f"MAN_DURATION = {_real(firing.duration_s) if firing else 0.0} [s]"
        yield f"MAN_DELTA_MASS = {_real(change_kg)} [kg]"
        yield f"MAN_REF_FRAME = {setting.frame if inertial else 'RTN'}"
        delta_v = turned_by(setting.turn, np.array(burn.delta_v_eci_m_s)) if inertial else burn.delta_v_rtn_m_s
        yield from (f"MAN_DV_{axis} = {_real(value / 1e3)} [km/s]" for axis, value in enumerate(delta_v, 1))


def oem_lines(setting: Setting, satellite: SpaceObject, coasts: Sequence[Array]) -> Iterator[str]:
    """A segment for each coast, from rows of (time, ECI state), so that no reader interpolates across a burn.

    A coast too short to interpolate has none (502.0-B-3, 5.2.4.7).
    """
    yield from setting.header("OEM")
    for coast in (each for each in coasts if each[-1, 0] - each[0, 0] > SHORTEST_SEGMENT_S):
        yield from ("", "META_START", *setting.metadata(satellite))
        yield f"START_TIME = {setting.epoch.after(coast[0, 0])}"
        yield f"STOP_TIME = {setting.epoch.after(coast[-1, 0])}"
        yield from ("INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {DEGREE}", "META_STOP", "")
        for time, state in zip(coast[:, 0].tolist(), turned_by(setting.turn, coast[:, 1:]).tolist()):
            yield " ".join([setting.epoch.after(time), *(_real(value / 1e3) for value in state)])
