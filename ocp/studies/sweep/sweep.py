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
    """A finished sweep. `ocp.sweep` makes one, and it prints as a table.

    Attributes:
        path: The file sweep.csv, where the rows stay.
        axes: The values of each varied key, with any burn counts under "impulses".
    """

    path: Path
    axes: Mapping[str, list[Any]]

    def rows(self) -> Iterator[dict[str, Any]]:
        """The cases in order, read from disk as they are needed, as `pandas.DataFrame` takes them.

        Yields:
            A dict for each case: `case` (from 0), the varied keys, and the results `status`, `total_delta_v_m_s`,
            `cost`, `lower_bound_m_s`, `burns_used`, `final_time_s`, `miss_m`, `miss_m_s` and `reason`. The status is
            "solved", "missed", "no_plan", "bad_input" or "error". Numbers are numbers, and an empty cell is None, but
            for `reason`, which is always text.
        """
        with self.path.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                yield {name: text if name == "reason" else _cell(text) for name, text in row.items()}

    def to_dict(self) -> dict[str, Any]:
        """A summary of the sweep.

        Returns:
            `table` (the file's path), `cases` (how many), and `statuses` (how many have each).
        """
        statuses = Counter(row["status"] for row in self.rows())
        return {"table": str(self.path), "cases": statuses.total(), "statuses": dict(statuses)}

    def plot(self, path: PathLike | None = None, column: str = "total_delta_v_m_s") -> "Figure":
        """Plot a result of the solved cases as lines, or as contours if two keys each have eight or more numbers.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.
            column: "total_delta_v_m_s" (default), "cost", "lower_bound_m_s", "burns_used", "final_time_s", "miss_m" or
                "miss_m_s".

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The column is not one of those, or the file cannot be written.
        """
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
    """Solve every combination of some scenario keys' values, and of burn counts.

    Rows are written as they finish, and a rerun resumes. Give at most one of `workers`, `executor` and `scheduler`.
    Where processes are not forked, as on macOS and Windows, call this under `if __name__ == "__main__":`.

    Args:
        problem: The `Problem` to vary.
        vary: Lists of values by a scenario's key, such as "chief.e", "target.roe_m[2]" or "deputies[1].target.rho_km".
            Lists count from 1. Values are in the key's unit, and a sibling unit serves, as in "target.rho_m".
            Default None, to vary only the burn count.
        out: The folder for sweep.csv. Required.
        impulses: Burn counts to combine with those. Default None, for the problem's own.
        refine: Whether to correct each plan in the truth simulator. Default True.
        workers: How many local processes, up to 512; with 1, cases run in this process. Default None, for all cores.
        executor: A `concurrent.futures` executor to run the cases on. Default None.
        scheduler: The address of a Dask cluster to run them on. Default None.
        progress: Whether to show progress on standard error. Default True.

    Returns:
        The `Sweep`. A case that fails has a row with its status and reason, and raises nothing.

    Raises:
        InputError: Nothing is varied, a key or an argument is wrong, the folder holds another sweep, or workers cannot
            start or cannot be sent a function.

    Example:
        >>> problem = ocp.example("heo_grow_and_turn")
        >>> trade = ocp.sweep(problem, {"target.alpha_deg": [0, 90]}, out="trade", workers=1, progress=False)
        >>> [row["status"] for row in trade.rows()]
        ['solved', 'solved']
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
