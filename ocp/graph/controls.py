"""How IPOPT is to be run, and how much it may still do."""

from dataclasses import dataclass, field, replace


class Effort:
    """IPOPT's work on path constraints, in iterations times variables times nodes; a million takes half a minute.

    Counting work, not time, ends a hopeless search and keeps results the same on every machine.
    """

    def __init__(self, allowed: float = 1.5e6) -> None:
        self.allowed, self.spent = allowed, 0.0

    def has(self, share: float = 1.0) -> bool:
        """Whether less than this share of the allowance has been spent."""
        return self.spent < share * self.allowed


@dataclass(frozen=True)
class Controls:
    """`stiffness` pulls the answer towards the start. `elastic` lets requirements go unmet at a `price`."""

    stiffness: float = 0.0
    elastic: bool = False
    price: float = 1e3
    frozen: bool = False  # Hold every firing point.
    snap: bool = False  # Hold those that sit at the edge of their box, exactly there.
    verbose: bool = False
    effort: Effort = field(default_factory=Effort)

    def afresh(self) -> "Controls":
        """The same, with nothing yet spent."""
        return replace(self, effort=Effort(self.effort.allowed))
