"""Timing and memory, and the form in which results are printed."""

import json
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from problems.reproduce.markdown import table

Row = tuple[str, str, str, str]
_LEVELS = (0, 5, 50, 95, 99, 100)


def seconds(action: Callable[[], object]) -> float:
    """The duration of one call."""
    begin = time.perf_counter()
    action()
    return time.perf_counter() - begin


def side_by_side(*actions: Callable[[], object], repeats: int = 7) -> list[float]:
    """Median durations, taken in turns after one warm-up each, so that all see the same machine."""
    rounds = [[seconds(action) for action in actions] for _ in range(repeats + 1)][1:]
    return [statistics.median(column) for column in zip(*rounds)]


def duration(value: float) -> str:
    """Seconds or milliseconds."""
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def ratio_row(what: str, numerator: float, denominator: float, goal: str) -> Row:
    """A ratio of two durations beside its goal."""
    return what, f"{duration(numerator)} / {duration(denominator)}", f"{numerator / denominator:.3g}", goal


def report(rows: list[Row]) -> str:
    """A Markdown table."""
    return table(["Measure", "Measured", "Ratio", "Goal"], rows)


def in_new_process(code: str) -> tuple[Any, float]:
    """The `result` that some code leaves, and the peak memory in MB of the process or any of its children."""
    ending = (
        "\nimport json, resource"
        "\nown = next(int(line.split()[1]) for line in open('/proc/self/status') if line.startswith('VmHWM'))"
        "\nprint(json.dumps([result, max(own, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss) / 1024]))"
    )
    output = subprocess.run([sys.executable, "-c", code + ending], check=True, capture_output=True, text=True).stdout
    result, peak = json.loads(output.splitlines()[-1])
    return result, peak


def percentiles(columns: Mapping[str, Any]) -> str:
    """A table with a row for each named list of values."""
    rows = [[name, *(f"{each:.2g}" for each in np.nanpercentile(values, _LEVELS))] for name, values in columns.items()]
    return table(["Percentile", *map(str, _LEVELS)], rows)
