"""Markdown for generated pages."""

import textwrap
from collections.abc import Iterable, Sequence


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in (header, ["---"] * len(header), *rows))


def page(*blocks: str) -> str:
    """Blocks with blank lines between them. Plain paragraphs are wrapped."""
    return "\n\n".join(
        block if block[0] in "|#!" else textwrap.fill(block, 116, break_on_hyphens=False) for block in blocks
    )
