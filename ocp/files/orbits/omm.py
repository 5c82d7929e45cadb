"""Read SGP4's elements from a CCSDS Orbit Mean-Elements Message, or from the JSON and CSV that catalogues give."""

import csv
import io
import json
import math
import re
from functools import partial
from typing import Any

from ocp import limits
from ocp.errors import InputError
from ocp.files.orbits.choice import records_of
from ocp.files.orbits.element_sets import ElementSet, check_theory, orbit_of_sets
from ocp.files.orbits.library import parsed
from ocp.files.orbits.messages import Block, blocks_of, warn_of_cut
from ocp.files.reading import PLAIN_CHARACTERS
from ocp.files.writing import PathLike
from ocp.statement.epochs import Epoch
from ocp.statement.orbit import Orbit, Origin

_TITLE_LINES = 20  # The most above a table
_HEADER = re.compile(r"MEAN_MOTION\W{0,3}[,;\t]|[,;\t]\W{0,3}MEAN_MOTION", re.IGNORECASE)
_ANGLES = ("ARG_OF_PERICENTER", "INCLINATION", "MEAN_ANOMALY", "RA_OF_ASC_NODE")
_ELEMENTS = (*_ANGLES, "MEAN_MOTION", "ECCENTRICITY", "BSTAR")
_CONVENTIONS = {  # 502.0-B-3, 4.2.4.6. Catalogues leave them out of JSON and CSV.
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4"),
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
}


def _tabulated(text: str, source: str) -> list[Block] | None:
    """None if the text is neither JSON nor CSV."""
    text = (text if text.isascii() else text.translate(PLAIN_CHARACTERS)).strip()
    lines = text.split("\n", _TITLE_LINES)
    titles = next((count for count, line in enumerate(lines[:-1]) if _HEADER.search(line[:2000])), None)
    try:
        if text.startswith(("[", "{")):
            limits.check(source, text.count("{"), limits.RECORDS, "element sets")
            rows = json.loads(text if text[0] == "[" else f"[{text}]", parse_float=str, parse_int=str)
        elif titles is not None and not text.startswith("<") and "CCSDS_OMM_VERS=" not in text[:2000].replace(" ", ""):
            limits.check(source, text.count("\n") - titles, limits.RECORDS, "element sets")
            table = io.StringIO("\n".join(lines[titles:]))
            rows = list(csv.DictReader(table, delimiter=max(",;\t", key=lines[titles].count)))
        else:
            return None
    except InputError:
        raise
    except (ValueError, RecursionError, csv.Error) as error:
        raise InputError(source, f"is not valid JSON or CSV, or is cut short: {error}") from None
    if not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError(source, "is not an OMM: it lists no element sets")
    is_csv = not text.startswith(("[", "{"))
    blocks = []
    for number, row in enumerate(rows, 1):
        if None in row:
            raise InputError(f"{source}, set {number}", "has more values than the header; is there a decimal comma?")
        if is_csv and None in row.values() and number == len(rows):
            raise InputError(f"{source}, set {number}", "has fewer values than the header, as if cut short")
        blocks.append(Block(f"{source}, set {number}", "OMM"))
        for keyword, value in row.items():
            blocks[-1].add(keyword.strip().upper(), value.strip() if isinstance(value, str) else "")
    return [each for each in blocks if each.values] or blocks


def _parse(text: str, source: str) -> list[Block]:
    return _tabulated(text, source) or blocks_of(text, source, "OMM")


def _record(*elements: float) -> Any:
    from sgp4.api import WGS72, Satrec

    record = Satrec()
    record.sgp4init(WGS72, "i", 0, *elements)
    return record


def _set_of(block: Block) -> ElementSet:
    for keyword, known in _CONVENTIONS.items():
        block.one_of(keyword, known, known[0])
    check_theory(block.key("EPHEMERIS_TYPE"), block.text("EPHEMERIS_TYPE", "0"))
    if block.unfinished in _ELEMENTS:
        warn_of_cut(block, block.unfinished)
    epoch, origin = block.date("EPOCH", "UTC"), Epoch.parse("1949-12-31", "UTC")
    e, turns_a_day = block.number("ECCENTRICITY"), block.number("MEAN_MOTION", "rev/day")
    if not (0 <= e < 1 and 0 < turns_a_day < 20):
        raise InputError(block.key("MEAN_MOTION" if 0 <= e < 1 else "ECCENTRICITY"), "is not that of an Earth orbit")
    argp, i, anomaly, raan = (math.radians(block.number(each, "deg")) for each in _ANGLES)
    days, drag = epoch.calendar_seconds_since(origin) / 86400, block.number("BSTAR")
    rates = 0.0, 0.0  # SGP4 does not use the derivatives of the mean motion.
    return ElementSet(
        epoch, partial(_record, days, drag, *rates, e, argp, i, anomaly, turns_a_day * math.pi / 720, raan)
    )


def read_omm(
    path: PathLike,
    *,
    epoch: Any = None,
    time_system: str | None = None,
    satellite: str | int | None = None,
    **orbit_keys: Any,
) -> Orbit:
    """Read SGP4's elements from an OMM. They are good only to about a kilometre, and an `OcpWarning` says so.

    Args:
        path: A CCSDS Orbit Mean-Elements Message in KVN or XML, or a catalogue's JSON or CSV.
        epoch: The date to give the orbit at, as `Orbit` takes dates. Of several sets, the nearest in time serves.
            Default None, for the first set's own date; as a start or a target, SGP4 then brings it to the problem's
            t = 0.
        time_system: That of `epoch`: "UTC", "TAI", "TT", "TDB" or "GPS". Default None, for
            the date's own, or else UTC.
        satellite: The name, catalogue number or designator of one among several. Default None, for the only one.
        **orbit_keys: `mass_kg`, the satellite's mass in kg.

    Returns:
        The `Orbit` of the state that SGP4 gives, in TEME.

    Raises:
        InputError: The file cannot be read or does not hold SGP4's elements, no one satellite is chosen, or SGP4 fails
            at the date.
    """
    source = str(path)
    blocks, checksum = parsed(path, limits.EPHEMERIS_BYTES, _parse)
    own = records_of(satellite, blocks, lambda each: each.identity, source)
    origin = Origin(checksum, object=own[0].identity.object)
    return orbit_of_sets(source, list(map(_set_of, own)), origin, epoch, time_system, orbit_keys)
