"""Read the state vector of a CCSDS Orbit Parameter Message."""

import warnings
from typing import Any

from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.choice import records_of
from ocp.files.orbits.dating import with_keys
from ocp.files.orbits.library import parsed
from ocp.files.orbits.messages import STATE_UNITS, Block, blocks_of, has_lost_digits, warn_of_cut
from ocp.files.writing import PathLike
from ocp.statement.orbit import Orbit, Origin, with_origin

_UNUSED = {
    "MAN_EPOCH_IGNITION": "its manoeuvres are not flown",
    "SOLAR_RAD_AREA": "its area for light is not used, unless a spacecraft states it",
    "DRAG_AREA": "its area for drag is not used, unless a spacecraft states it",
    "GM": "its GM and elements are not used",
    "CX_X": "its covariance is not used",
}


def _parse(text: str, source: str) -> list[Block]:
    return blocks_of(text, source, "OPM")


def read_opm(path: PathLike, *, satellite: str | int | None = None, **orbit_keys: Any) -> Orbit:
    """Read the state vector of an OPM. Any manoeuvres, areas, covariance and GM are not used, and draw an `OcpWarning`.

    Args:
        path: A CCSDS Orbit Parameter Message in KVN or XML.
        satellite: The name, catalogue number or designator of one among several. Default None, for the only one.
        **orbit_keys: `mass_kg`; and for ITRF, `ut1_minus_utc_s` and `polar_motion_arcsec`, as `Orbit` takes them.

    Returns:
        The `Orbit`, with the file's epoch, time system, frame and any mass.

    Raises:
        InputError: The file cannot be read or is not a valid OPM about the Earth, no one satellite is chosen, or it has
            several state vectors.
    """
    source = str(path)
    blocks, checksum = parsed(path, limits.FILE_BYTES, _parse)
    block, *others = records_of(satellite, blocks, lambda each: each.identity, source)
    if others:
        raise InputError(source, f"holds {len(others) + 1} state vectors of one satellite; keep one")
    keys: dict[str, Any] = {"epoch": block.text("EPOCH"), **block.setting()}
    state = [block.number(*each) for each in STATE_UNITS.items()]
    if block.unfinished == "Z_DOT" and has_lost_digits([block.text(keyword) for keyword in STATE_UNITS]):
        warn_of_cut(block, "Z_DOT")
    keys["mass_kg"] = block.number("MASS", "kg", "0") or None
    if unused := [words for keyword, words in _UNUSED.items() if keyword in block.values]:
        warnings.warn(f"{source}: {'; '.join(unused)}", OcpWarning, stacklevel=2)
    try:
        orbit = Orbit(position_km=state[:3], velocity_km_s=state[3:], **keys)
    except InputError as error:
        raise InputError(block.key(error.key), error.reason) from None
    return with_origin(with_keys(orbit, orbit_keys), Origin(checksum, object=block.identity.object))
