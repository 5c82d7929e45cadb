"""What is asked of one solve."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ocp.flights.burns import Burns


@dataclass(frozen=True)
class Request:
    """At most `count` burns for each member, or any number. `ipopt` holds the user's options for IPOPT."""

    count: int | None
    refine: bool = True
    guess: Burns | None = None
    ipopt: Mapping[str, Any] = field(default_factory=dict)
