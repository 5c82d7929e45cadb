"""Rewrite the results folder."""

import argparse
import sys
import time
from pathlib import Path

from PIL import Image

from ocp.errors import InputError
from ocp.files.writing import replacing, write_text
from problems.reproduce import counts, missions, motion, reconfigurations, tables

_INTRODUCTION = """# Results

The tables and figures of Sengupta, Vadali and Alfriend, *Modeling and Control of Satellite Formations in High
Eccentricity Orbits* (AAS 03-277), computed again, and what this package adds. `python -m problems.reproduce`
writes this folder. Printed values are the paper's; the figures are rebuilt from its text and captions."""


def _shrink(path: Path) -> None:
    """Line plots need few colours, and a palette keeps the folder small."""
    with Image.open(path) as picture:
        indexed = picture.convert("RGB").quantize(96, Image.Quantize.FASTOCTREE)
    with replacing(path) as file:
        indexed.save(file, "png", optimize=True)


def main(arguments: list[str] | None = None) -> int:
    """Write every section's files, and then the page that shows them."""
    parser = argparse.ArgumentParser(prog="python -m problems.reproduce", description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder to write (default: results)")
    folder, started = parser.parse_args(arguments).out, time.time()
    steps = {
        "Tables 1-3": tables.section,
        "Figures 2-9": motion.section,
        "Figures 10-15": reconfigurations.section,
        "burn counts and literature cases": counts.section,
        "missions": missions.section,
    }
    sections = [_INTRODUCTION]
    try:
        for number, (title, section) in enumerate(steps.items(), 1):
            print(f"[{number}/{len(steps)}] {title}", file=sys.stderr)
            sections.append(section(folder))
        for picture in folder.glob("*.png"):
            if picture.stat().st_mtime >= started:
                _shrink(picture)
        write_text(folder / "README.md", "\n\n".join(sections) + "\n")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    print(f"wrote {folder} in {time.time() - started:.0f} s", file=sys.stderr)
    return 0


if __name__ == "__main__":
    sys.exit(main())
