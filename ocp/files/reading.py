"""Read text, TOML and JSON as people save them. Every input file passes through here."""

import codecs
import hashlib
import json
import os
import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.text import printable, without_comma

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
PLAIN_CHARACTERS = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\ufeff\x1a", "")
)
# A string that is never closed matches too, so that no text is searched twice.
_STRING = "|".join([r'"""(?:[^\\]|\\.?)*?(?:"""|\Z)', r"'''.*?(?:'''|\Z)", r'"(?:[^"\\\n]|\\.)*+"?', r"'[^'\n]*+'?"])
_CURLY = r"[\u201c\u201e][^\u201c\u201d\n]{0,400}+[\u201d\u201c]|\u2018[^\u2018\u2019\n]{0,400}+\u2019"
_TEXT = re.compile(rf"({_STRING}|{_CURLY}|#[^\n]*+)", re.DOTALL)


def read_text(path: str | os.PathLike[str], most_bytes: int = limits.FILE_BYTES) -> str:
    """See `decoded`."""
    return decoded(read_bytes(path, most_bytes), path)


def read_bytes(path: str | os.PathLike[str], most_bytes: int) -> bytes:
    """A file's content, unless it is too large."""
    if not isinstance(path, str | os.PathLike):
        raise InputError("path", f"must be a file's name, not {printable(repr(path))[:60]}")
    try:
        with Path(path).open("rb") as file:
            data = file.read(most_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(str(path), f"cannot be read: {getattr(error, 'strerror', None) or error}") from None
    if len(data) > most_bytes:
        raise InputError(str(path), f"is larger than the limit of {most_bytes:,} bytes")
    return data


def decoded(data: bytes, path: str | os.PathLike[str]) -> str:
    """A file's text with Unix line ends: UTF-8, UTF-16 or UTF-32, or else Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) // 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding is not None:
            raise InputError(str(path), f"is not valid {encoding} text") from None
        # Byte by byte, since a UTF-8 file may have had just one word pasted in from a code page.
        text = data.decode("utf-8", errors="surrogateescape").translate(_WINDOWS_1252)
        if any(not piece.isascii() for piece in _TEXT.findall(text) if not piece.startswith("#")):
            message = f"{path} is not UTF-8, so it was read as Windows-1252; if a name looks wrong, save it as UTF-8"
            warnings.warn(message, OcpWarning, stacklevel=2)
    if "\0" in text:
        raise InputError(str(path), "is not a text file")
    return re.sub(r"\r+\n?", "\n", text) if "\r\r\n" in text else text.replace("\r\n", "\n").replace("\r", "\n")


def _tidied(text: str, source: str) -> str:
    """Undo what word processors do to code, and leave strings and comments alone."""
    pieces = _TEXT.split(text)
    for index, piece in enumerate(pieces):
        if index % 2 == 0:
            piece = piece.translate(PLAIN_CHARACTERS)
            pieces[index] = re.sub(r"(?i)\b(true|false)\b", lambda match: match[0].lower(), piece)
        elif piece[0] in "\u201c\u201e\u2018":
            pieces[index] = json.dumps(piece[1:-1], ensure_ascii=False)
    depth, code = 0, "".join(pieces[::2])
    for bracket in re.findall(r"[][{}]", code):
        depth += 1 if bracket in "[{" else -1
        limits.check(source, depth, limits.NESTING, "levels of nesting")
    if re.search(rf"(?m)^[^\n=,.]*+(?:\.[^\n=,.]*+){{{limits.NESTING}}}", code):
        raise InputError(source, f"a dotted key is deeper than the limit of {limits.NESTING} levels of nesting")
    return "".join(pieces)


def _syntax_error(source: str, text: str, line: int, reason: str) -> InputError:
    content = text.split("\n")[line - 1].strip()[:120]
    code = _TEXT.sub('""', content)
    if match := re.search(r"[=:]\s*([-+]?\d+(?:,\d+)+(?:\.\d+)?)", code):
        reason = f"a number has a comma; {without_comma(match[1])}"
    elif re.search(r"=\s*[-+]?[\d.]+(?:[eE][-+]?\d+)?\s*[a-df-zA-DF-Z°]", code):
        reason = "a value cannot carry a unit; put it in the key, as in a_km = 7000"
    elif re.search(r"=\s*[-+]?(\.\d|\d+\.(\s|$))", code):
        reason = "a number needs a digit on both sides of its point, as in 0.5 or 5.0"
    elif "overwrite" in reason or "twice" in reason:
        reason = "this key or table is given twice; keep one"
    elif re.search(r"=\s*\[?\s*[A-Za-z]", code):
        reason += "; text needs quotes"
    return InputError(f"{source}, line {line}", f"{reason}: {printable(content)}")


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """TOML, with errors that show the line and suggest a remedy."""
    text = _tidied(text, source)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        place = re.search(r" \(at line (\d+).*| \(at end of document\)", str(error))
        line = int(place[1]) if place and place[1] else text.rstrip("\n").count("\n") + 1
        reason = str(error)[: place.start()] if place else str(error)
        if text.lstrip().startswith("{"):
            reason = "this is JSON, perhaps a plan, and a scenario is TOML"
        raise _syntax_error(source, text, line, reason) from None
    except ValueError:
        raise InputError(source, "holds a number with too many digits") from None


def lower_keys(pairs: Any) -> dict[str, Any]:
    """A table with lower-case keys, none of them twice."""
    table: dict[str, Any] = {}
    for key, value in pairs:
        name = key.strip().lower()
        if name in table:
            raise InputError(printable(name), "is given twice; keep one")
        table[name] = value
    return table


def parse_json(text: str, source: str) -> Any:
    """JSON, with the same care."""
    text = _tidied(text, source)
    try:
        return json.loads(text, object_pairs_hook=lower_keys)
    except json.JSONDecodeError as error:
        reason = (
            error.msg if text.lstrip()[:1] == "{" else "this is not a plan, which is the JSON that ocp solve writes"
        )
        raise _syntax_error(source, text, error.lineno, reason) from None
    except InputError:
        raise
    except ValueError:
        raise InputError(source, "holds a number with too many digits") from None


def digest_of(data: bytes) -> str:
    """A checksum of a file's bytes."""
    return hashlib.sha256(data).hexdigest()[:24]
