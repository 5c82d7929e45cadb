"""From a `Problem` back to scenario tables, and the Python functions that tables cannot hold."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ocp.files.tables import CONSTRAINT_STEMS, LISTED
from ocp.statement.costs import COSTS, SumOfNorms
from ocp.statement.deputy import Deputy
from ocp.statement.forces import Drag
from ocp.statement.keys import spelt, written
from ocp.statement.orbit import Orbit, epoch_of, read_at
from ocp.statement.periodic import Periodic
from ocp.statement.placements import Placement
from ocp.statement.problem import Statement, fleet_of, relative_starts, spacecraft_of
from ocp.statement.settings import portable


def _constraint_table(constraints: Sequence[Any]) -> tuple[dict[str, Any], list[Any]]:
    """The table, and what is left over: functions, and any second constraint of one kind."""
    table: dict[str, Any] = {}
    used, left = set[str](), []
    for each in constraints:
        stems = {stem: own for stem, kind, own in CONSTRAINT_STEMS if type(each) is kind and own in written(each)}
        if listed := [name for name, kind in LISTED.items() if type(each) is kind]:
            table.setdefault(listed[0], []).append(each.to_dict())
        elif not stems or used & stems.keys():
            left.append(each)
        else:
            used |= stems.keys()
            given = each.to_dict()
            table |= {stem + spelt(each, own).removeprefix(own): given[spelt(each, own)] for stem, own in stems.items()}
    return table, left


def _first_drag(problem: Statement) -> Any:
    return next((force for force in problem.forces if type(force) is Drag), None)


def functions_of(problem: Statement) -> dict[str, list[Any]]:
    """The parts that `scenario_of` leaves out, by role."""
    forces = list(problem.forces)
    if _first_drag(problem) is not None:
        forces.remove(_first_drag(problem))
    fleet = fleet_of(problem)
    found = {
        "cost": [problem.cost] * (type(problem.cost) not in COSTS.values()),
        "targets": [each.target for each in fleet if not isinstance(each.target, Placement | Orbit | Periodic | None)],
        "constraints": [
            part
            for own in (problem.constraints, *(each.constraints for each in fleet))
            for part in _constraint_table(own)[1]
        ],
        "forces": forces,
    }
    return {role: parts for role, parts in found.items() if parts}


def with_functions(problem: Statement, original: Statement) -> Statement:
    """A problem that was read from the original's tables, with the original's functions put back."""
    functions = functions_of(original)
    if not functions:
        return problem

    def restored(new: Any, old: Any) -> dict[str, Any]:
        target = new.target if isinstance(old.target, Placement | Orbit | Periodic | None) else old.target
        return {"target": target, "constraints": (*new.constraints, *_constraint_table(old.constraints)[1])}

    return problem.replace(
        cost=functions.get("cost", [problem.cost])[0],
        forces=(*problem.forces, *functions.get("forces", ())),
        deputies=[replace(new, **restored(new, old)) for new, old in zip(problem.deputies, original.deputies)],
        at=original.at if "targets" in functions else problem.at,
        **restored(problem, original),
    )


def _end_table(end: Placement | Orbit | Periodic, problem: Statement) -> dict[str, Any]:
    if not isinstance(end, Orbit):
        return end.to_dict() or {"da_m": 0}
    keys = read_at(end, epoch_of(problem.chief)).to_dict()
    return {"eci_" * name.startswith(("position", "velocity")) + name: value for name, value in keys.items()}


def scenario_of(problem: Statement, own_starts: bool = False) -> dict[str, Any]:
    """The tables of a scenario file, in the keys and units that the user gave, and with no other file.

    A start that is an orbit is restated about the chief, unless `own_starts`.
    """
    relative = dict(zip((each.name for each in fleet_of(problem)), relative_starts(problem)))

    def placements(deputy: Deputy) -> dict[str, Any]:
        tables = {"start": _end_table(deputy.start if own_starts else relative[deputy.name], problem)}
        if isinstance(deputy.target, Placement | Orbit | Periodic):
            tables["target"] = _end_table(deputy.target, problem) | (
                {"at": problem.at} if problem.at == "last_burn" else {}
            )
        own = deputy.spacecraft if problem.spacecraft else spacecraft_of(problem, deputy)
        return tables | ({"spacecraft": own.to_dict()} if own else {})

    def present(tables: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in tables.items() if value}

    cost: Any = problem.cost
    stated = type(cost) in COSTS.values() and type(cost) is not SumOfNorms
    drag = _first_drag(problem)
    return present(
        {
            "chief": problem.chief.to_dict(),
            **({} if problem.deputies else placements(fleet_of(problem)[0])),
            "window": problem.window.to_dict(),
            "burns": present({"count": problem.impulses, "weights": list(problem.weights or ())}),
            "model": {"elements": problem.elements} if problem.elements == "classical" else None,
            "earth": problem.earth.to_dict(),
            "cost": {"kind": cost.NAME, **cost.to_dict()} if stated else None,
            "constraints": _constraint_table(problem.constraints)[0],
            "drag": drag and drag.to_dict(),
            "fleet": present({"fuel": problem.fuel * (problem.fuel == "worst"), "assign": problem.assign}),
            "environment": problem.environment and (problem.environment.to_dict() or {"sun": False}),
            "chief_spacecraft": problem.chief_spacecraft and problem.chief_spacecraft.to_dict(),
            **({"spacecraft": problem.spacecraft.to_dict()} if problem.spacecraft else {}),
            "chief_burns": [burn.to_dict() for burn in problem.chief_burns],
            "parameters": dict(problem.parameters),
            "solver": present({"time_limit_s": problem.time_limit_s, "ipopt": portable(problem.ipopt)}),
            "deputies": [
                present({"name": each.name, **placements(each), "constraints": _constraint_table(each.constraints)[0]})
                for each in problem.deputies
            ],
        }
    )
