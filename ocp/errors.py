"""What can go wrong, in terms a user can act on."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. `key` names the key, argument or file at fault."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(key, reason)
        self.key = key
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.key}: {self.reason}" if self.key else self.reason


class NoPlanError(RuntimeError):
    """No plan was found. `conflicts` names the constraints at fault; `miss_m` is the best attempt's miss."""

    def __init__(self, message: str, conflicts: tuple[str, ...] = (), miss_m: float | None = None) -> None:
        super().__init__(message)
        self.conflicts = conflicts
        self.miss_m = miss_m


class OcpWarning(UserWarning):
    """A result that needs a second look."""


@contextmanager
def within(table: str) -> Iterator[None]:
    """Put a table's name before the key of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{table}.{error.key}" if error.key else table, error.reason) from None
