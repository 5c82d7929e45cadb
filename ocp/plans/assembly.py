"""Turn burns that have been flown in the truth simulator into a plan."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, cast

from models.frames import rtn_axes
from models.truth.step import Node
from ocp.evaluation.inspection import Inspection
from ocp.flights.extremes import closest_approach, least_separation, missing_altitude_limit
from ocp.flights.truth import TruthFlight
from ocp.plans.record import Burn, DeputyPlan, Margin, Miss, Record, Separation, SolverRun, Unrefined, worst_miss
from ocp.statement.environment import firing_of
from ocp.statement.problem import Statement, fleet_of, inputs_of, objects_in
from ocp.statement.protocols import Part
from ocp.statement.reference import Reference
from ocp.statement.waypoints import waypoint_times


def target_and_miss(flown: Inspection, index: int) -> tuple[Any, Miss]:
    """A member's target, with numbers for its free parts, and by how much it is missed."""
    arrival = flown.arrivals[index]
    if arrival is not None:
        return arrival.target, Miss(arrival.miss_m, arrival.miss_m_s)
    values = next(values for values in flown.requirements() if (values.member, values.part.role) == (index, "target"))
    return values.part.stated, Miss(0.0 - min(flown.margin(values), 0), None)


def deputy_plan(flown: Inspection, index: int, slot: str) -> DeputyPlan:
    """One member's part of a plan."""
    flight, member, own = cast(TruthFlight, flown.flight), flown.task.members[index], flown.burns.of_member(index)
    deputy, times = flight.deputies[index], flight.times[flown.burns.owners == index]
    axes = rtn_axes(deputy.states_before(times))
    firings: Sequence[Any] = list(map(firing_of, deputy.firings())) or [None] * len(times)
    burns = tuple(
        Burn(time, math.degrees(anomaly), tuple(impulse.tolist()), tuple((impulse @ turn).tolist()), weight, firing)
        for time, anomaly, impulse, turn, weight, firing in zip(
            times.tolist(), own.anomalies, own.impulses, axes, own.weights.tolist(), firings
        )
    )
    target, miss = target_and_miss(flown, index)
    variables = {name: value for (_, name), value in own.free.items() if not name.startswith(("target[", "start["))}
    position, velocity = map(tuple, deputy.coasts[0][0, 1:].reshape(2, 3).tolist())
    start = member.free_start.placement_at(own.variables_of(0)) if member.free_start else None
    extremes = flight.lowest_altitudes[index], closest_approach(deputy, flight.chief)
    waypoints = waypoint_times((part.stated for part in member.requirements), variables, flown.task.reference)
    return DeputyPlan(
        member.name, position, velocity, burns, miss, slot, target, variables, *extremes, start, waypoints
    )


def chief_burns(reference: Reference) -> list[Burn]:
    """The chief's own, as far as its flight goes."""
    flight = reference.flight_by_coasts
    burns = []
    for stated, coast in zip(reference.around.chief_burns, flight.coasts[:-1]):
        before = Node(coast[-1])
        in_eci = stated.delta_v_m_s @ rtn_axes(before.state)
        anomaly_deg = math.degrees(reference.anomaly(before.time_s))
        burns.append(Burn(float(before.time_s), anomaly_deg, tuple(stated.delta_v_m_s), tuple(in_eci.tolist())))
    return burns


def identity_of(part: Part) -> Hashable:
    """The same for every deputy that a constraint was stated for."""
    return part.stated if isinstance(part.stated, Hashable) else id(part.stated)


def margins_of(groups: Sequence[Inspection]) -> tuple[tuple[Margin, ...], list[str]]:
    """Each constraint's least margin, and words for those that are broken."""
    least: dict[Any, tuple[Margin, bool]] = {}
    for flown in groups:
        for each in flown.requirements():
            part = each.part
            key = identity_of(part)
            margin = flown.margin(each) + 0.0 if part.role != "target" else math.inf
            if margin < 1e29 and (key not in least or margin < least[key][0].margin):
                entry = Margin(part.name, max(margin, -1e30), part.unit, flown.task.members[each.member].name)
                least[key] = entry, not flown.meets(each)
    words = [f"{m.name} is broken by {-m.margin:.3g} {m.unit}".rstrip() for m, broken in least.values() if broken]
    return tuple(entry for entry, _ in least.values()), words


def total_cost(groups: Sequence[Inspection]) -> float:
    """The cost of all groups together."""
    return (max if groups[0].task.worst else sum)(each.cost for each in groups)


def faults(groups: Sequence[Inspection], deputies: Sequence[DeputyPlan], broken: list[str]) -> str:
    """What keeps a plan from holding in the truth simulator; empty if nothing."""
    miss, reference = worst_miss([deputy.miss for deputy in deputies]), groups[0].task.reference
    low = [
        f"{deputy.name} flies as low as {lowest / 1e3:.1f} km, under the least altitude of {floor.altitude_km:.4g} km"
        for member, deputy in zip((member for flown in groups for member in flown.task.members), deputies)
        if (floor := missing_altitude_limit(reference, member, lowest := deputy.lowest_altitude_m or 0.0))
    ]
    return "; ".join([f"it misses the target by {miss}"] * (not miss.arrives) + broken + low[:1])


def separation_in(flights: Sequence[TruthFlight]) -> Separation | None:
    """Among the deputies of some flights about one chief. None for one deputy."""
    deputies = [deputy for flight in flights for deputy in flight.deputies]
    if len(deputies) < 2:
        return None
    names = [member.name for flight in flights for member in flight.task.members]
    distance_m, one, other = least_separation(deputies, flights[0].chief)
    return Separation(distance_m, (names[one], names[other]))


def assemble(
    problem: Statement,
    final: Sequence[Inspection],
    before: Sequence[Inspection] | None,
    slots: list[int],
    bound: float | None,
    bound_note: str,
    solver: SolverRun | None,
) -> Record:
    """`before` holds the unrefined burns as flown, if `final` is refined."""
    names = [deputy.name for deputy in fleet_of(problem)]
    members = [(flown, index) for flown in final for index in range(len(flown.task.members))]
    deputies = tuple(deputy_plan(flown, index, names[slot]) for (flown, index), slot in zip(members, slots))
    margins, broken = margins_of(final)
    unrefined, message = None, ""
    if before is not None:
        total = sum(float(flown.burns.sizes.sum()) for flown in before)
        misses = [target_and_miss(flown, index)[1] for flown in before for index in range(len(flown.task.members))]
        unrefined, message = Unrefined(total, worst_miss(misses)), faults(final, deputies, broken)
    chief = final[0].task.reference.state.tolist()
    return Record(
        problem=problem,
        status="missed" if message else "solved",
        message=message,
        final_time_s=cast(TruthFlight, final[0].flight).end,
        chief_position_m=tuple(chief[:3]),
        chief_velocity_m_s=tuple(chief[3:]),
        deputies=deputies,
        cost=total_cost(final),
        lower_bound_m_s=bound,
        bound_note=bound_note,
        margins=margins,
        unrefined=unrefined,
        solver=solver,
        inputs=inputs_of(problem),
        _separation=separation_in([cast(TruthFlight, flown.flight) for flown in final]),
        _objects=objects_in(problem),
    )
