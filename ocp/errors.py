"""What can go wrong, in terms a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """Bad input. It is a `ValueError`, and prints as "key: reason".

    Attributes:
        key: The key, argument or file at fault, often as a scenario file spells it, such as "burns.weights". It may be
            empty.
        reason: What is wrong with it.
    """

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


class NoPlanError(RuntimeError):
    """No plan was found. It is a `RuntimeError`.

    Args:
        message: Why not. It is what the error prints as.
        conflicts: See below. Default none.
        miss_m: See below. Default None.

    Attributes:
        conflicts: The names of the constraints or limits at fault, such as "max_burn" or "burns.count". It may be
            empty.
        miss_m: How far the best attempt misses the target, in m; None if that is not known.
        history: What the search tried, as in `Plan.history`.
    """

    def __init__(self, message: str, conflicts: tuple[str, ...] = (), miss_m: float | None = None) -> None:
        super().__init__(message)
        self.conflicts = conflicts
        self.miss_m = miss_m
        self.history: list[dict[str, Any]] = []


class OcpWarning(UserWarning):
    """A result that needs a second look, such as a plan that missed, or an orbit from a TLE.

    It is a `UserWarning`. `warnings.simplefilter("error", ocp.OcpWarning)` turns each into an exception.
    """


@contextmanager
def within(table: str) -> Iterator[None]:
    """Put a table's name before the key of any input error."""
    try:
        yield
    except InputError as error:
        if table == "constraints" and error.key == "chief.epoch":  # A constraint needs it, but it is not theirs.
            raise
        raise InputError(f"{table}.{error.key}" if error.key else table, error.reason) from None
