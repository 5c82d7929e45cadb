"""The ladder of counts: the candidates for each count of burns, where a count means "at most".

A rung asks the seed sources in turn, until one gives a candidate near the any-count optimum or the count's own proof.
What has been worked out for one count is kept for the others, but no result depends on the order of asking.
"""

from collections.abc import Iterator, Sequence

from ocp import limits
from ocp.convex.candidate import Candidate, best_first
from ocp.flights.burns import Burns
from ocp.ladder import sources
from ocp.ladder.search import Search
from ocp.progress import doing


class Ladder:
    """For one task on one model."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._rungs: dict[int, list[Candidate]] = {}

    def rung(self, count: int | None, guesses: Sequence[Burns], proving: sources.Proving | None) -> sources.Rung:
        """The search for a count that was asked for, before any source has been."""
        most = min(count or limits.BURNS, self._search.moves.most)
        return sources.Rung(self._search, most, self._below, proving, guesses)

    def _below(self, count: int) -> list[Candidate]:
        """The candidates of a smaller count, best first. They serve as seeds, so none is finished or proved."""
        if count not in self._rungs:
            rung = sources.Rung(self._search, count, self._below)
            with doing(f"{count} burns"):
                for source in sources.SOURCES:
                    if not rung.is_done:
                        rung.found += source(rung)
            self._rungs[count] = best_first(rung.found)
        return self._rungs[count]


def candidates_of(rung: sources.Rung) -> Iterator[Candidate]:
    """In the order in which to finish them: any that is good enough as soon as it is found, then the rest.

    The search goes on only if the caller asks for more.
    """
    given: set[Candidate] = set()
    for source in sources.SOURCES:
        rung.found += source(rung)
        for candidate in best_first(rung.found):
            if candidate not in given and rung.is_enough(candidate):
                given.add(candidate)
                yield candidate
    yield from (candidate for candidate in best_first(rung.found) if candidate not in given)
