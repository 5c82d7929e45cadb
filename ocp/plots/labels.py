"""Users' text and scenario keys as labels that can be read."""

import re
from contextlib import suppress

from matplotlib import font_manager

from ocp.files.tables import TABLE_KEYS
from ocp.text import printable

_LONGEST = 30
_FAMILIES: dict[str, str | None] = {}  # For each character that was looked up, a font that has it
_UNITS = {"m_s": "m/s", "km_s": "km/s", "mm_s": "mm/s", "m2": "m²", "m2_kg": "m²/kg", "kg_m3": "kg/m³", "n": "N"}
_WORDS = {
    "a": "semi-major axis",
    "e": "eccentricity",
    "i": "inclination",
    "raan": "node",
    "argp": "argument of perigee",
    "rho": "size ρ",
    "alpha": "phase α",
    "roe": "relative element",
}
_COLUMNS = {
    "impulses": "most burns allowed [-]",
    "total_delta_v_m_s": "total delta-v [m/s]",
    "cost": "cost",
    "lower_bound_m_s": "lower bound [m/s]",
    "burns_used": "burns used [-]",
    "final_time_s": "time of arrival [s]",
    "miss_m": "miss [m]",
    "miss_m_s": "miss [m/s]",
}


def _family_with(character: str) -> str | None:
    if character not in _FAMILIES:
        _FAMILIES[character] = None
        upright = (each for each in font_manager.fontManager.ttflist if (each.style, each.weight) == ("normal", 400))
        for font in sorted(upright, key=lambda each: (each.name != "DejaVu Sans", each.name)):
            with suppress(OSError, RuntimeError):
                # The last resort has a box for everything, and the fonts for mathematics misuse their codes.
                is_for_text = not re.match(r"\.?Last ?Resort|cm|STIX", font.name)
                if is_for_text and font_manager.get_font(font.fname).get_char_index(ord(character)):
                    _FAMILIES[character] = font.name
                    break
    return _FAMILIES[character]


def further_fonts() -> list[str]:
    """The families that the labels so far need."""
    return sorted(set(filter(None, _FAMILIES.values())))


def label_of(name: str) -> str:
    """A user's text as a short label. A character that no installed font has is spelt out."""
    text = printable(name)
    text = text if len(text) <= _LONGEST else text[: _LONGEST - 3] + "..."
    return "".join(each if each.isascii() or _family_with(each) else ascii(each)[1:-1] for each in text)


def quantity_of(key: str) -> str:
    """A sweep's key or column in words, as in "target phase α [deg]"."""
    if key in _COLUMNS:
        return _COLUMNS[key]
    *tables, last = re.sub(r"\[(\d+)\]", r" \1", key).replace("deputies", "deputy").split(".")
    name, _, entry = last.partition(" ")
    known = next((each for each in TABLE_KEYS.get(tables[-1].partition(" ")[0], ()) if name in each.spellings), None)
    if known is None:
        return last.replace("_", " ")
    stem = known.stem if name.startswith(known.stem) else known.alias
    stem, unit = ("specific impulse", "s") if name == "isp_s" else (stem, name.removeprefix(stem).lstrip("_"))
    words = [*(each for each in tables if each != "constraints"), _WORDS.get(stem, stem), entry and f"(entry {entry})"]
    return " ".join(filter(None, words)).replace("_", " ") + f" [{_UNITS.get(unit, unit) or '-'}]" * (
        known.kind is float
    )
