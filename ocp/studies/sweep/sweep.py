"""A sweep from start to finish."""

import csv
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ocp import limits
from ocp.deadline import cancel
from ocp.errors import InputError
from ocp.files.writing import PathLike
from ocp.layout import Columns, Section, Shown
from ocp.plans.report import RESULTS
from ocp.statement.problem import Statement
from ocp.studies.sweep.cluster import dask_executor
from ocp.studies.sweep.grid import COUNT, Grid
from ocp.studies.sweep.journal import TABLE_NAME, open_journal
from ocp.studies.sweep.running import available_cores, run_cases
from ocp.text import counted, suggestion

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_WORKERS = 512
_MOST_ROWS, _MOST_REASONS = 40, 10  # That a summary shows


@dataclass(frozen=True)
class Sweep(Shown):
    """A finished sweep. Its rows stay on disk, at `path`."""

    path: Path
    axes: Mapping[str, list[Any]]

    def rows(self) -> Iterator[dict[str, Any]]:
        """The rows in order, as `pandas.DataFrame` takes them: numbers are numbers, and empty cells are None."""
        with self.path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                yield {name: text if name == "reason" else _cell(text) for name, text in row.items()}

    def to_dict(self) -> dict[str, Any]:
        """Where the table is, and how many cases have each status."""
        statuses = Counter(row["status"] for row in self.rows())
        return {"table": str(self.path), "cases": statuses.total(), "statuses": dict(statuses)}

    def plot(self, path: PathLike | None = None, column: str = "total_delta_v_m_s") -> "Figure":
        """Lines or contours of a column: save the figure to `path`, or else show it."""
        from ocp.plots.sweep import plot_sweep

        if column not in RESULTS[1:-1]:
            raise InputError("column", f"{column!r} is not a result; {suggestion(column, RESULTS[1:-1])}")
        return plot_sweep(self.axes, self.rows(), column, path)

    def _sections(self) -> list[Section]:
        statuses, reasons, first = Counter[str](), dict[tuple[str, str], list[int]](), list[list[str]]()
        columns = ["case", *self.axes, "status", "total_delta_v_m_s", "burns_used"]
        for row in self.rows():
            statuses[row["status"]] += 1
            if row["reason"] and (len(reasons) < _MOST_REASONS or (row["status"], row["reason"]) in reasons):
                reasons.setdefault((row["status"], row["reason"]), [row["case"], 0])[1] += 1
            if len(first) < _MOST_ROWS:
                first.append(
                    [f"{row[key]:.6g}" if isinstance(row[key], float) else _shown(row[key]) for key in columns]
                )
        notes = [
            f"case {case}{f' and {count - 1} more' * (count > 1)}, {status}: {reason}"
            for (status, reason), (case, count) in reasons.items()
        ]
        if untold := statuses.total() - statuses["solved"] - sum(count for _, count in reasons.values()):
            notes.append(f"The file has the reasons for {counted(untold, 'more case')}.")
        counts = ", ".join(f"{count} {status}" for status, count in statuses.items())
        cut_short = f"; the first {len(first)} are shown" * (statuses.total() > len(first))
        return [[Columns(columns, first)], notes, [f"{statuses.total()} cases in {self.path}: {counts}{cut_short}"]]


def _shown(value: Any) -> str:
    return "-" if value is None else str(value)


def _cell(text: str) -> Any:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text or None


@contextmanager
def _progress(total: int, done: int, shown: bool) -> Iterator[Callable[[], None]]:
    """A bar on a terminal; in a log, a line for each tenth."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    # No refresh thread: workers may be forked while it holds a lock.
    bar = Progress(
        *columns,
        console=console,
        auto_refresh=False,
        disable=not (shown and console.is_terminal),
        redirect_stdout=False,
    )
    task, drawn = bar.add_task("sweep", total=total, completed=done), 0.0

    def advance() -> None:
        nonlocal done, drawn
        done += 1
        if not bar.disable and (time.monotonic() > drawn + 0.1 or done == total):
            bar.update(task, completed=done, refresh=True)
            drawn = time.monotonic()
        elif shown and bar.disable and 10 * done // total > 10 * (done - 1) // total:
            print(f"sweep: {done}/{total}", file=sys.stderr)

    with ExitStack() as stack:
        if not bar.disable:
            stack.enter_context(bar)
        yield advance


def sweep(
    problem: Statement,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: PathLike,
    impulses: Iterable[int] | None = None,
    refine: bool = True,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Sweep:
    """Solve every combination of scenario keys, such as {"chief.e": [0.1, 0.2]}, and of burn counts.

    Rows go to sweep.csv in the folder `out` as they finish, and a rerun resumes. Cases run on `workers` local
    processes (default: all cores), on an `executor`, or on the Dask cluster at the address `scheduler`.
    """
    if sum(choice is not None for choice in (workers, executor, scheduler)) > 1:
        raise InputError("workers", "give only one of workers, executor and scheduler")
    workers = (
        available_cores() if workers is None else limits.whole_number("workers", workers, 1, _MOST_WORKERS, "workers")
    )
    grid = Grid(problem, {**(vary or {}), **({} if impulses is None else {COUNT: impulses})}, refine)
    with ExitStack() as stack:
        stack.callback(cancel, grid.run)
        watch = None
        if scheduler is not None:
            executor, watch = stack.enter_context(dask_executor(scheduler, grid.run))
        journal = stack.enter_context(open_journal(Path(out), grid))
        left = int((journal.offsets < 0).sum())
        cases = (grid.case(index) for index in range(len(grid)) if journal.offsets[index] < 0)
        advance = stack.enter_context(_progress(len(grid), len(grid) - left, progress))
        for row in stack.enter_context(closing(run_cases(cases, executor, workers, watch))) if left else ():
            journal.add(row)
            advance()
    return Sweep(Path(out) / TABLE_NAME, grid.axes)
