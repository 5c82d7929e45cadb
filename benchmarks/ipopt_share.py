"""How often IPOPT reports success. A plan holds even where it does not, so that is counted apart."""

from collections import Counter
from collections.abc import Iterable

import ocp


def word_of(plan: ocp.Plan) -> str | None:
    """IPOPT's word for a plan. None if it had no part in it, as for a coast."""
    return None if plan.solver is None else plan.solver.status


def share_of_successes(words: Iterable[str | None]) -> str:
    """A sentence. Only `Solve_Succeeded` counts, and every other word is listed."""
    counts = Counter(word for word in words if word is not None)
    total = counts.total()
    successes = counts.pop("Solve_Succeeded", 0)
    others = "".join(f"; {word} on {count}" for word, count in counts.most_common())
    return f"IPOPT reports success on {successes} of {total} plans ({successes / max(total, 1):.1%}){others}."
