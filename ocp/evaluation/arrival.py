"""How far from its target a deputy arrives in the truth simulator."""

import math
from typing import Any, NamedTuple

from models.formula import Array
from models.frames import eci_to_relative
from models.truth.step import Node
from ocp.flights.truth import TruthFlight
from ocp.statement.own_orbits import OnGoal
from ocp.statement.periodic import Periodic
from ocp.statement.placements import Placement, chosen, placed_at

ARRIVAL_M = 0.01
ARRIVAL_M_S = 1e-5


class Arrival(NamedTuple):
    """A target with numbers for its free parts, and the deputy's distance from it in RTN position and velocity."""

    target: Placement
    miss_m: float
    miss_m_s: float


def aim(flight: TruthFlight, target: Placement) -> Array:
    """The RTN state that a target stands for, about the chief as it truly arrives."""
    anchor, chief = flight.arrival
    _, state = flight.task.reference.locate(target, anchor, chief)
    return eci_to_relative(chief, state)


def arrival_at(stated: Any, flight: TruthFlight, member: int) -> Arrival | None:
    """A member's arrival at its stated target. None if that is a function, which has no state to compare with."""
    _, chief = flight.arrival
    goal = flight.task.goal
    if isinstance(stated, OnGoal) and goal is not None:
        stated = placed_at(eci_to_relative(chief, goal.flight.states(flight.end)))
    if isinstance(stated, Periodic):
        first_states = (Node(each.coasts[0][0]).state for each in (flight.chief, flight.deputies[member]))
        stated = placed_at(eci_to_relative(*first_states))
    if not isinstance(stated, Placement):
        return None
    target = chosen(stated, flight.burns.variables_of(member))
    error = eci_to_relative(chief, flight.final_state(member)) - aim(flight, target)
    return Arrival(target, math.hypot(*error[:3]), math.hypot(*error[3:]))
