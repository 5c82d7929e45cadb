"""A problem reduced to numbers in SI: what every step of the planner works on."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from models.formula import Array
from models.truth.flight import Flight
from ocp.statement.burn_constraints import Rules
from ocp.statement.free_start import FreeStart
from ocp.statement.protocols import Part
from ocp.statement.reference import Reference


@dataclass(frozen=True, eq=False)
class Member:
    """One deputy: its first arc of mean elements, its true ECI state at t = 0, and what is asked of it.

    With no `cost`, it is the plain fuel. `drift` gives what further forces have added to the arc by some anomalies.
    """

    name: str
    arc: Array
    state: Array
    cost: Part | None
    requirements: tuple[Part, ...]
    rules: Rules
    drift: Callable[[Array], Array] | None = None
    free_start: FreeStart | None = None  # If given, `arc` and `state` are those with its free parts at zero.

    @property
    def target(self) -> Part | None:
        """The requirement that is the target."""
        return next((part for part in self.requirements if part.role == "target"), None)


@dataclass(frozen=True, eq=False)
class Goal:
    """An orbit to arrive on, at a time that the solver chooses: its arc of mean elements, and its true flight."""

    arc: Array
    flight: Flight


@dataclass(frozen=True, eq=False)
class Task:
    """Deputies that are solved together. `count` is the most burns for each."""

    reference: Reference
    members: tuple[Member, ...]
    count: int | None
    weights: tuple[float, ...] | None
    at_last_burn: bool
    worst: bool
    by_components: bool = False  # Whether plain fuel is the sum of absolute components, and not of sizes
    # By kind of reading: what further forces have done to the chief or the goal by some anomalies. Targets follow it.
    chief_drift: Mapping[str, Callable[[Array], Array]] = field(default_factory=dict)
    flown_chief: Flight | None = None  # If given, the chief's ECI state is read from it, and not from mean elements.
    # In a long window: the time by which the flown chief is ahead of the model's, at some anomalies of the model's
    chief_lead: Callable[[Array], Array] | None = None
    stretches: float = 1.0  # Of a long window, if convex paths confine the deputies: each then needs burns of its own
    goal: Goal | None = None
    may_lap: bool = False  # Whether a deputy may gain or lose whole turns on the chief, as in a large transfer

    @property
    def has_long_paths(self) -> bool:
        """Whether convex paths, such as a box, confine the deputies for more than one stretch."""
        return self.stretches > 1

    def parts(self) -> Iterator[tuple[int, Part]]:
        """Every member's cost, and then their requirements, each with the member's index."""
        yield from ((index, member.cost) for index, member in enumerate(self.members) if member.cost)
        yield from ((index, part) for index, member in enumerate(self.members) for part in member.requirements)

    def with_physical_burns(self) -> "Task":
        """The same task on a model whose burns change the true velocity, as a thruster does."""
        return replace(self, reference=replace(self.reference, physical_burns=True))

    def on_fuel(self) -> "Task":
        """The same task with plain fuel for its cost."""
        return self.only(*(replace(member, cost=None) for member in self.members))

    def without_drift(self) -> "Task":
        """The same task on a model that knows nothing of further forces."""
        members = tuple(replace(member, drift=None) for member in self.members)
        return replace(self, members=members, chief_drift={}, flown_chief=None, chief_lead=None)

    def only(self, *members: Member) -> "Task":
        """The same task for other members."""
        return replace(self, members=members)

    def keeping(self, wanted: Callable[[int, Part], bool]) -> "Task":
        """The same task with only some requirements. A free start stays free."""
        return self.only(
            *(
                replace(
                    member,
                    requirements=tuple(
                        part for part in member.requirements if part.role == "start" or wanted(index, part)
                    ),
                )
                for index, member in enumerate(self.members)
            )
        )
