"""A result for people, as sections that a terminal or a notebook can show. Users' words stay text in both."""

import html
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from ocp.text import printable


@dataclass(frozen=True)
class Columns:
    """A table. Its first `words` columns are set to the left, and the others to the right."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: int = 1


Part = str | Columns | Mapping[str, str]  # A line, a table, or named facts
Section = Sequence[Part]


def _part_as_text(part: Part) -> str:
    if isinstance(part, str):
        return printable(part)
    if not isinstance(part, Columns):
        return "\n".join(f"{name:<16} {printable(value)}" for name, value in part.items())
    lines = [[printable(cell) for cell in row] for row in (part.header, *part.rows)]
    widths = [max(map(len, column)) for column in zip(*lines)]
    lines.insert(1, ["-" * width for width in widths])
    sides = "<" * part.words + ">" * len(widths)
    return "\n".join("  ".join(map("{:{}{}}".format, row, sides, widths)).rstrip() for row in lines)


def as_text(sections: Iterable[Section]) -> str:
    """With aligned columns, and a blank line between sections."""
    return "\n\n".join("\n".join(map(_part_as_text, section)) for section in sections if section)


def _html_row(tag: str, cells: Sequence[str], words: int) -> str:
    sides = ["left"] * words + ["right"] * len(cells)
    shown = (
        f'<{tag} style="text-align: {side}">{html.escape(printable(cell))}</{tag}>' for cell, side in zip(cells, sides)
    )
    return f"<tr>{''.join(shown)}</tr>"


def _part_as_html(part: Part) -> str:
    if isinstance(part, str):
        return f"<p>{html.escape(printable(part))}</p>"
    if not isinstance(part, Columns):
        return f"<table>{''.join(_html_row('td', fact, 2) for fact in part.items())}</table>"
    body = "".join(_html_row("td", row, part.words) for row in part.rows)
    return f"<table><thead>{_html_row('th', part.header, part.words)}</thead><tbody>{body}</tbody></table>"


class Shown:
    """Prints as text, and shows as tables in a notebook."""

    def _sections(self) -> Iterable[Section]:
        raise NotImplementedError

    def __str__(self) -> str:
        return as_text(self._sections())

    def _repr_html_(self) -> str:
        parts = "\n".join(_part_as_html(part) for section in self._sections() for part in section)
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{parts}\n</div>'  # A $ in a name stays a $.
