"""Read the state vector of a CCSDS Orbit Parameter Message (CCSDS 502.0-B-3), in KVN or XML."""

import os
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ocp.errors import InputError, OcpWarning
from ocp.files.reading import PLAIN_CHARACTERS, digest_of, read_text
from ocp.statement.epochs import TIME_SYSTEMS
from ocp.statement.orbit import INERTIAL_FRAMES, Orbit, with_source
from ocp.text import printable, suggestion

_UNITS = dict.fromkeys(("X", "Y", "Z"), "km") | dict.fromkeys(("X_DOT", "Y_DOT", "Z_DOT"), "km/s")
_STATE = tuple(_UNITS)
_UNITS["MASS"] = "kg"
_NEEDED = ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "EPOCH", *_STATE)
_UNUSED = {
    "MAN_EPOCH_IGNITION": "its manoeuvres are not flown",
    "SOLAR_RAD_AREA": "its area for light is not used, unless a spacecraft states it",
    "DRAG_AREA": "its area for drag is not used, unless a spacecraft states it",
    "GM": "its GM and elements are not used",
    "CX_X": "its covariance is not used",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)

Entry = tuple[str, str, str | None]  # keyword, value, unit


def _kvn_entries(text: str, source: str) -> Iterator[Entry]:
    for number, line in enumerate(text.split("\n"), 1):
        keyword, equals, value = line.strip().partition("=")
        keyword = keyword.strip().upper()
        if not line.strip() or keyword.startswith("COMMENT"):
            continue
        if keyword.startswith("CCSDS_") and keyword != "CCSDS_OPM_VERS":
            raise InputError(source, f"is not an OPM: it begins with {printable(keyword[:40])}")
        if not equals:
            raise InputError(f"{source}, line {number}", f"is not KEYWORD = value: {printable(line.strip()[:80])}")
        value, bracket, unit = value.partition("[") if keyword in _UNITS else (value, "", "")
        yield keyword, value.strip(), unit.strip("] \t") if bracket else None


def _xml_entries(text: str, source: str) -> Iterator[Entry]:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError(source, "declares a DOCTYPE or entities, which an OPM has no use for")
    try:
        root = ElementTree.fromstring(re.sub(r"^<\?xml[^>]*>", "", text.strip(), flags=re.IGNORECASE))
    except ElementTree.ParseError as error:
        raise InputError(source, f"is not well-formed XML: {error}") from None
    for element in root.iter():
        tag = element.tag.rpartition("}")[2].upper()
        yield "CCSDS_OPM_VERS" if tag == "OPM" else tag, (element.text or "").strip(), element.get("units")


def _number(key: str, keyword: str, value: str, unit: str | None) -> float:
    if unit is not None and unit.lower() != _UNITS[keyword]:
        raise InputError(key, f"must be in {_UNITS[keyword]}, as the standard requires, not {printable(unit[:20])}")
    if not _NUMBER.fullmatch(value):
        raise InputError(key, f"{value[:40]!r} is not a number" + "; use a decimal point" * ("," in value))
    return float(value.lower().replace("d", "e"))


def read_opm(path: str | os.PathLike[str]) -> Orbit:
    """The orbit of an OPM's state vector, with its epoch, time system and frame."""
    source = str(path)
    text = read_text(Path(path)).translate(PLAIN_CHARACTERS)
    found: dict[str, tuple[str, str | None]] = {}
    for keyword, value, unit in (_xml_entries if text.lstrip().startswith("<") else _kvn_entries)(text, source):
        if keyword in _NEEDED and keyword in found:
            raise InputError(f"{source}, {keyword}", "is given twice; the file must hold one state vector")
        found[keyword] = value, unit
    if "CCSDS_OPM_VERS" not in found:
        raise InputError(source, "is not an OPM: it has no CCSDS_OPM_VERS")
    for keyword in _NEEDED:
        if keyword not in found:
            raise InputError(f"{source}, {keyword}", "is missing")
    centre, frame, system = (found[keyword][0].upper() for keyword in _NEEDED[:3])
    frame = "EME2000" if frame == "J2000" else frame
    if centre != "EARTH":
        raise InputError(
            f"{source}, CENTER_NAME", f"{printable(centre[:40])} cannot be honoured: only EARTH is modelled"
        )
    if frame not in INERTIAL_FRAMES:
        known = ", ".join(INERTIAL_FRAMES)
        reason = f"{printable(frame[:40])} cannot be honoured: it must be one of {known}"
        raise InputError(f"{source}, REF_FRAME", reason)
    if system not in TIME_SYSTEMS:
        raise InputError(
            f"{source}, TIME_SYSTEM", f"{printable(system[:40])} cannot be honoured; {suggestion('', TIME_SYSTEMS)}"
        )
    state = [_number(f"{source}, {keyword}", keyword, *found[keyword]) for keyword in _STATE]
    if unused := [words for keyword, words in _UNUSED.items() if keyword in found]:
        warnings.warn(f"{source}: {'; '.join(unused)}", OcpWarning, stacklevel=2)
    epoch, more = found["EPOCH"][0], dict[str, Any]()
    if "REF_FRAME_EPOCH" in found and frame in ("TOD", "MOD", "TEME") and found["REF_FRAME_EPOCH"][0] != epoch:
        more["frame_epoch"] = found["REF_FRAME_EPOCH"][0]
    if "MASS" in found:
        more["mass_kg"] = _number(f"{source}, MASS", "MASS", *found["MASS"]) or None
    try:
        orbit = Orbit(
            position_km=state[:3], velocity_km_s=state[3:], epoch=epoch, time_system=system, frame=frame, **more
        )
        return with_source(orbit, digest_of(Path(path)))
    except InputError as error:
        raise InputError(f"{source}, {error.key}", error.reason) from None
