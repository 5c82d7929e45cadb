"""A scenario's table that states an orbit, or names a file that does."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ocp.errors import InputError
from ocp.files.orbits.oem import read_oem
from ocp.files.orbits.omm import read_omm
from ocp.files.orbits.opm import read_opm
from ocp.files.orbits.tle import is_text, read_tle
from ocp.statement.keys import Key, find_key, read_table
from ocp.statement.orbit import Orbit

FILE_KEYS = (
    Key("tle", "", "a file of two-line element sets, from the scenario's folder; or a list of the lines", str),
    *(Key(kind, "", f"a CCSDS {kind.upper()} file, from the scenario's folder", str) for kind in ("omm", "oem", "opm")),
    Key("satellite", "", "the name or catalogue number of one satellite in that file", str),
)
_READERS: dict[str, Any] = {"tle": read_tle, "omm": read_omm, "oem": read_oem, "opm": read_opm}


def orbit_in(table: Mapping[str, Any], folder: Path | None) -> Orbit:
    """An OPM is left at its own epoch, since only the whole problem can fly it to another."""
    for name in table:
        find_key(name, (*Orbit.KEYS, *FILE_KEYS))
    kind, *others = [name for name in table if name in _READERS] or [""]
    if others:
        raise InputError(others[0], f"cannot be given with {kind}; keep one")
    if not kind:
        if "satellite" in table:
            raise InputError("satellite", "needs a file to choose from, in tle, omm, oem or opm")
        return read_table(Orbit, table)
    given, unused = table[kind], (kind, *("epoch", "time_system") * (kind == "opm"))
    if kind != "tle" or (isinstance(given, str) and not is_text(given)):
        if folder is None:
            raise InputError(kind, "can name a file only in a scenario file")
        given = folder / FILE_KEYS[0].clean(kind, given, ())
    try:
        return _READERS[kind](given, **{name: value for name, value in table.items() if name not in unused})
    except InputError as error:
        if error.key.startswith(str(given)):
            raise InputError(kind, str(error)) from None
        raise
