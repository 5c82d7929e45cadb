"""What is asked of one solve."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from time import monotonic
from typing import Any

from ocp.flights.burns import Burns
from ocp.proof.prover import Effort
from ocp.tuning import Tuning

PROOF_TIME_S = 10.0  # For a proof that was asked for, if there is no time limit
_TIME_BEFORE_THE_PLAN = 0.4  # Of a time limit: what a proof may take while it still looks for burns
_WORK_BEFORE_THE_PLAN = 0.8  # The same for the fixed work. With a better plan from elsewhere, the rest may close it.


@dataclass(frozen=True)
class Request:
    """At most `count` burns for each member, or any number. `ipopt` holds the user's options for IPOPT.

    `prove` is as in `Problem.solve`. `began` is on the monotonic clock.
    """

    count: int | None
    refine: bool = True
    guess: Burns | None = None
    ipopt: Mapping[str, Any] = field(default_factory=dict)
    prove: bool | None = None
    time_limit_s: float | None = None
    began: float = field(default_factory=monotonic)

    def effort(self, tuning: Tuning, to_the_limit: bool) -> Effort:
        """For branch and bound. Unless it may run `to_the_limit`, it leaves time to finish a plan."""
        latest = math.inf
        until = self.began + PROOF_TIME_S
        if self.time_limit_s is not None:
            latest = self.began + self.time_limit_s * (1.0 if to_the_limit else _TIME_BEFORE_THE_PLAN)
            until = latest
        work = tuning.proof_work * (1.0 if to_the_limit else _WORK_BEFORE_THE_PLAN)
        return Effort(work, until if self.prove else -math.inf, latest)
