"""CCSDS orbit messages (502.0-B-3) in KVN or XML, as blocks of keywords and rows of states."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from ocp import limits
from ocp.dates import TIME_SYSTEMS, iso_date
from ocp.errors import InputError, OcpWarning
from ocp.files.orbits.choice import Identity
from ocp.files.reading import PLAIN_CHARACTERS
from ocp.statement.epochs import Epoch
from ocp.statement.frames import FRAMES, FRAMES_OF_DATE, usual_name
from ocp.text import printable

STATE_UNITS = dict.fromkeys(("X", "Y", "Z"), "km") | dict.fromkeys(("X_DOT", "Y_DOT", "Z_DOT"), "km/s")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
_KINDS = ("OPM", "OEM", "OMM", "OCM")
_AMPLE_DECIMALS = 9  # Of a speed in km/s. With so many, it is good to a micrometre a second.
_RECORD_BEGINNINGS = ("META_START", "_VERS", "<segment")
_XML_PIECE = 1 << 16


def number_from(key: str, text: str) -> float:
    """A real number, perhaps with Fortran's D for the exponent."""
    if len(text) > 60 or not _NUMBER.fullmatch(text):
        raise InputError(key, f"{text[:40]!r} is not a number" + "; use a decimal point" * ("," in text))
    if not abs(value := float(text.lower().replace("d", "e"))) < limits.MAGNITUDE:
        raise InputError(key, f"must be below {limits.MAGNITUDE:g}, not {text}")
    return value


@dataclass
class Block:
    """A message, or one segment of an OEM. A row holds its place in the file, and then its date and numbers as text.

    If the file ends within one of the block's lines, with no line break, `unfinished` is its keyword or its place.
    """

    source: str
    kind: str
    values: dict[str, str] = field(default_factory=dict)
    repeated: set[str] = field(default_factory=set)
    rows: list[tuple[str, str]] = field(default_factory=list)
    unfinished: str = ""
    is_segment: bool = False

    def add(self, keyword: str, value: str) -> None:
        """Take a keyword's value, which may end in a unit in brackets. An empty one is left out."""
        if keyword in self.values:
            self.repeated.add(keyword)
        elif value:
            self.values[keyword] = value

    def key(self, keyword: str) -> str:
        """What an error names."""
        return f"{self.source}, {keyword}"

    def text(self, keyword: str, default: str | None = None) -> str:
        """A value that must be given once, unless it has a default."""
        if keyword in self.repeated:
            raise InputError(self.key(keyword), "is given twice")
        if (value := self.values.get(keyword, default)) is None:
            raise InputError(
                self.key(keyword), "is missing; is the file cut short?" if self.unfinished else "is missing"
            )
        return value

    def number(self, keyword: str, unit: str = "", default: str | None = None) -> float:
        """A value in the unit that the standard fixes."""
        value, bracket, stated = self.text(keyword, default).partition("[")
        if unit and bracket and (stated := stated.strip("] \t")).lower() != unit:
            reason = f"must be in {unit}, as the standard requires, not {printable(stated[:20])}"
            raise InputError(self.key(keyword), reason)
        return number_from(self.key(keyword), value.strip())

    def one_of(self, keyword: str, known: tuple[str, ...], default: str | None = None) -> str:
        """A value that can be honoured."""
        if (value := usual_name(self.text(keyword, default).upper())) not in known:
            reason = f"{printable(value[:40])} cannot be honoured: it must be {' or '.join(known)}"
            raise InputError(self.key(keyword), reason)
        return value

    def date(self, keyword: str, system: str) -> Epoch:
        """A value as an instant."""
        return Epoch.parse(iso_date(self.key(keyword), self.text(keyword)), system, self.key(keyword))

    @property
    def identity(self) -> Identity:
        """Whose orbit it holds."""
        return Identity(*(self.values.get(each, "") for each in ("NORAD_CAT_ID", "OBJECT_NAME", "OBJECT_ID")))

    def setting(self) -> dict[str, str]:
        """The keys of an `Orbit` for the states' frame and time system."""
        self.one_of("CENTER_NAME", ("EARTH",))
        keys = {"time_system": self.one_of("TIME_SYSTEM", TIME_SYSTEMS), "frame": self.one_of("REF_FRAME", FRAMES)}
        if keys["frame"] in FRAMES_OF_DATE and self.text("REF_FRAME_EPOCH", "") not in ("", self.values.get("EPOCH")):
            self.date("REF_FRAME_EPOCH", keys["time_system"])
            keys["frame_epoch"] = self.text("REF_FRAME_EPOCH")
        return keys


def has_lost_digits(state: list[str]) -> bool:
    """Whether a state's last number stops well short of the two speeds before it, or has lost their exponent."""
    *_, one, other, last = (text.lower().lstrip("+-") for text in state)
    if "e" in one and "e" in other:
        return "e" not in last or len(last.partition("e")[2]) < min(
            len(text.partition("e")[2]) for text in (one, other)
        )
    decimals = [len(text.partition(".")[2]) for text in (one, other, last)]
    return decimals[-1] < min(*decimals[:-1], _AMPLE_DECIMALS)


def warn_of_cut(block: Block, keyword: str) -> None:
    """For a number at the very end of a file."""
    message = f"{block.key(keyword)}: the file ends within this line, so the number may be cut short"
    warnings.warn(message, OcpWarning, stacklevel=4)


def _kvn_blocks(text: str, source: str) -> Iterator[Block]:
    block, in_covariance = Block(source, ""), False
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        keyword, equals, value = (line := line.strip()).partition("=")
        keyword = keyword[:60].strip().upper()
        if not line or keyword.startswith("COMMENT"):
            continue
        if number == len(lines):
            block.unfinished = keyword if equals else f"line {number}"
        if begins := re.fullmatch(r"CCSDS_(\w+)_VERS", keyword):
            yield (block := Block(source, begins[1]))
        elif keyword == "META_START" and block.kind == "OEM":
            yield (block := Block(source, block.kind, is_segment=True))
            in_covariance = False
        elif keyword in ("COVARIANCE_START", "COVARIANCE_STOP"):
            in_covariance = keyword == "COVARIANCE_START"
        elif in_covariance or keyword in ("META_START", "META_STOP") or block.kind not in _KINDS[:3]:
            continue
        elif equals:
            block.add(keyword, value.strip())
        elif block.kind == "OEM":
            block.rows.append((f"line {number}", line))
        else:
            raise InputError(f"{source}, line {number}", f"is not KEYWORD = value: {printable(line[:80])}")


def _xml_events(text: str, source: str) -> Iterator[tuple[str, ElementTree.Element]]:
    if re.search(r"<!(DOCTYPE|ENTITY)", text, re.IGNORECASE):
        raise InputError(source, "declares a DOCTYPE or entities, which an orbit message has no use for")
    text = re.sub(r"^<\?xml[^>]*>", "", text.strip(), flags=re.IGNORECASE)
    parser: ElementTree.XMLPullParser = ElementTree.XMLPullParser(("start", "end"))
    try:
        for begin in range(0, len(text), _XML_PIECE):
            parser.feed(text[begin : begin + _XML_PIECE])
            yield from parser.read_events()  # type: ignore[misc]
        parser.close()
    except ElementTree.ParseError as error:
        raise InputError(source, f"is not well-formed XML, or is cut short: {error}") from None
    yield from parser.read_events()  # type: ignore[misc]


def _xml_blocks(text: str, source: str) -> Iterator[Block]:
    block = filled = Block(source, "")
    depth = 0
    for event, element in _xml_events(text, source):
        tag, depth = element.tag.rpartition("}")[2].upper(), depth + (1 if event == "start" else -1)
        is_row = tag == "STATEVECTOR" and block.kind == "OEM"
        is_covariance = tag == "COVARIANCEMATRIX" and block.kind == "OEM"
        if is_covariance:  # Its EPOCH is not the segment's.
            filled = Block(source, "") if event == "start" else block
        if event == "start":
            limits.check(source, depth, limits.NESTING, "levels of nesting")
            if tag in _KINDS or (tag == "SEGMENT" and block.kind == "OEM"):
                yield (block := Block(source, tag if tag in _KINDS else block.kind, is_segment=tag == "SEGMENT"))
                filled = block
            elif is_row:
                filled = Block(f"{source}, state {len(block.rows) + 1}", "")
            continue
        if is_row:
            numbers = (repr(filled.number(*each)) for each in STATE_UNITS.items())
            block.rows.append((f"state {len(block.rows) + 1}", " ".join([filled.text("EPOCH"), *numbers])))
            filled = block
        else:
            unit = element.get("units")
            filled.add(tag, (element.text or "").strip() + (f" [{unit}]" if unit else ""))
        element.clear()


def blocks_of(text: str, source: str, kind: str) -> list[Block]:
    """The blocks of one kind of message. For an OEM, they are its segments."""
    text = text if text.isascii() else text.translate(PLAIN_CHARACTERS)
    # Counting words is far quicker than parsing, so most files that are too long are refused at once.
    limits.check(source, max(map(text.count, _RECORD_BEGINNINGS)), limits.RECORDS, "messages and segments")
    blocks = []
    for block in (_xml_blocks if text.lstrip().startswith("<") else _kvn_blocks)(text, source):
        blocks.append(block)
        limits.check(source, len(blocks), limits.RECORDS, "messages and segments")
    if wanted := [each for each in blocks if each.kind == kind]:
        return wanted
    other = printable(blocks[0].kind) if blocks else ""
    hint = f"; it is an {other}" + f", so use {other.lower()}" * (other in _KINDS[:3]) if other else ""
    raise InputError(source, f"is not an {kind}{hint or f': it has no CCSDS_{kind}_VERS'}")
