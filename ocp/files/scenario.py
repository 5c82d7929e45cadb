"""Scenario files: from TOML tables to a `Problem`."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from ocp import limits
from ocp.errors import InputError, within
from ocp.files.orbits.dating import date_from
from ocp.files.orbits.library import reading_each_file_once
from ocp.files.orbits.table import FILE_KEYS, orbit_in
from ocp.files.reading import lower_keys, parse_toml, read_text
from ocp.files.tables import (
    CONSTRAINT_STEMS,
    LISTED,
    NAME,
    OWN_ORBIT_KEYS,
    PLACEMENT_KEYS,
    TABLE_KEYS,
    Burns,
    Constraints,
    CostTable,
    Fleet,
    Model,
    SolverTable,
)
from ocp.statement.costs import COSTS
from ocp.statement.deputy import Deputy
from ocp.statement.environment import Environment, Spacecraft
from ocp.statement.forces import Drag
from ocp.statement.frames import FRAMES, RELATIVE_FRAME, usual_name
from ocp.statement.impulse import Impulse
from ocp.statement.keys import find_key, read_table, si, written
from ocp.statement.orbit import Earth, Orbit, Window
from ocp.statement.own_orbits import flown_to
from ocp.statement.path_constraints import PassiveSafety
from ocp.statement.periodic import Periodic
from ocp.statement.placements import PLACEMENTS, Formation, Placement
from ocp.statement.problem import AT, Statement, task_of
from ocp.statement.protocols import BuiltIn
from ocp.statement.settings import ipopt_options_from, portable
from ocp.text import printable, suggestion

AnyProblem = TypeVar("AnyProblem", bound=Statement)
FORMAT = 1
SKY = {"environment": Environment, "chief_spacecraft": Spacecraft, "spacecraft": Spacecraft}
TABLES = (
    "chief",
    "start",
    "target",
    "window",
    "burns",
    "model",
    "earth",
    "constraints",
    "cost",
    "drag",
    "fleet",
    "deputies",
    "chief_burns",
    "parameters",
    "solver",
    *SKY,
)
DEPUTY_KEYS = ("name", "start", "target", "constraints", "spacecraft")


def read_scenario(path: str | os.PathLike[str], kind: type[AnyProblem]) -> AnyProblem:
    """The problem in a scenario file."""
    with reading_each_file_once():
        return problem_from(parse_toml(read_text(path), str(path)), Path(path).parent, kind)


def as_table(value: Any, known: tuple[str, ...] | None = None) -> dict[str, Any]:
    """A table with lower-case keys, all of them `known` if that is given."""
    if not isinstance(value, Mapping):
        raise InputError("", "must be a table of keys" + ", with single brackets" * isinstance(value, list))
    table = lower_keys(value.items())
    for name in table if known else ():
        if name not in known:  # type: ignore[operator]
            raise InputError(printable(name)[:80], f"unknown table or key; {suggestion(name, known or ())}")
    return table


def placement_from(value: Any) -> Placement:
    """The one kind of placement that a table's keys belong to."""
    table, kinds = as_table(value), {}
    for name in table:
        key = find_key(name, [*PLACEMENT_KEYS, RELATIVE_FRAME])
        kinds[next(kind for kind in PLACEMENTS if key in kind.KEYS)] = name
    if not kinds:
        forms = "rho_km and alpha_deg, element differences, roe_m, position_m and velocity_m_s, or an orbit"
        raise InputError("", f"is empty; give {forms}")
    if len(kinds) > 1:
        first, second = list(kinds.values())[:2]
        raise InputError(second, f"cannot be given with {first}: they are two forms of one placement; keep one form")
    return read_table(next(iter(kinds)), table)


def _end_from(table: dict[str, Any], folder: Path | None, name: str) -> Placement | Orbit:
    """A start or a target: a place about the chief, or an orbit of its own."""
    keys = {spelt: find_key(spelt, (*TABLE_KEYS[name], *FILE_KEYS)) for spelt in table}
    relative = [spelt for spelt, key in keys.items() if key in PLACEMENT_KEYS]
    own = [spelt for spelt, key in keys.items() if key in (*OWN_ORBIT_KEYS, *FILE_KEYS)]
    own += ["frame"] * (usual_name(str(table.get("frame"))).upper() in FRAMES)
    if own and relative:
        reason = f"is for an orbit of its own, but {relative[0]} is relative to the chief; keep one form"
        raise InputError(own[0], reason + ", such as eci_position_m" * relative[0].startswith(("position", "velocity")))
    return orbit_in(table, folder) if own else placement_from(table)


def _target_from(table: dict[str, Any], folder: Path | None) -> Placement | Orbit | Periodic:
    if "periodic" not in table:
        return _end_from(table, folder, "target")
    for name in sorted(table.keys() - {"periodic"}):
        raise InputError(printable(name)[:80], "cannot be given with periodic, whose target is the start; keep one")
    return read_table(Periodic, table)


def _listed(key: str, listed: Any, each: str, plural: str, limit: int) -> list[Any]:
    """The tables under a name in double brackets, of which there is one for `each` thing."""
    if not isinstance(listed, list):
        raise InputError(key, f"needs double brackets, [[{key}]], once for each {each}")
    limits.check(key, len(listed), limit, plural)
    return listed


def _chief_burns(listed: Any) -> list[Impulse]:
    burns = []
    for number, entry in enumerate(_listed("chief_burns", listed, "burn", "burns", limits.LIST_LENGTH), 1):
        with within(f"chief_burns[{number}]"):
            burns.append(read_table(Impulse, as_table(entry)))
    return burns


def _chief_at(table: Mapping[str, Any], chief: Orbit, fields: Mapping[str, Any]) -> Orbit:
    """A chief from an OPM, flown under the problem's forces to any epoch that is given beside it."""
    if "opm" not in table or "epoch" not in table:
        return chief
    forces = {name: fields[name] for name in fields.keys() & {"earth", "forces", "environment", "chief_spacecraft"}}
    reference = task_of(Statement(chief, Formation(rho_km=0), **forces)).reference
    with within("chief"):
        return flown_to(date_from(table["epoch"], table.get("time_system"), chief.time_system), chief, reference)


def _passive_safety(stated: Mapping[str, tuple[str, Any]]) -> list[BuiltIn]:
    """With no shape of its own, it takes that of the keep-out."""

    def shapes(prefix: str) -> list[dict[str, Any]]:
        stems = {prefix: "radius", f"{prefix}_semi_axes": "semi_axes"}
        return [{stated[stem][0].replace(stem, own): stated[stem][1]} for stem, own in stems.items() if stem in stated]

    if "passive_safety_orbits" not in stated:
        if shapes("passive_safety"):
            raise InputError("passive_safety_orbits", "is missing; give passive_safety_orbits")
        return []
    orbits, found = stated["passive_safety_orbits"][1], shapes("passive_safety") or shapes("keep_out")
    if not found:
        raise InputError("passive_safety_orbits", "needs keep_out_m, or a radius of its own in passive_safety_m")
    if len(found) > 1:
        raise InputError(
            "passive_safety_orbits", "needs one shape; give passive_safety_m or passive_safety_semi_axes_m"
        )
    limits.check("passive_safety_orbits", orbits, limits.SAFE_ORBITS, "orbits")
    return [read_table(PassiveSafety, found[0] | {"orbits": orbits})]


def _constraints(value: Any) -> list[BuiltIn]:
    table = read_table(Constraints, as_table(value))
    stated = written(table)
    found = _passive_safety(stated)
    for stem, kind, own in CONSTRAINT_STEMS:
        if stem in stated and kind is not PassiveSafety:
            name, given = stated[stem]
            try:
                found.append(read_table(kind, {own + name.removeprefix(stem): given}))
            except InputError as error:
                raise InputError(name, error.reason) from None
    for name, kind in LISTED.items():
        for number, entry in enumerate(si(table).get(name, ()), 1):
            with within(f"{name}[{number}]"):
                found.append(read_table(kind, as_table(entry)))
    return found


def sky_from(tables: Mapping[str, Any]) -> dict[str, Any]:
    """The environment and the spacecraft that some tables state."""
    found = {}
    for name in SKY.keys() & tables.keys():
        with within(name):
            found[name] = read_table(SKY[name], as_table(tables[name]))
    return found


def _deputy_fields(tables: dict[str, Any], folder: Path | None) -> tuple[dict[str, Any], str | None]:
    """The start, target and constraints, and when the target holds."""
    fields: dict[str, Any] = {}
    at = None
    if "start" in tables:
        with within("start"):
            fields["start"] = _end_from(as_table(tables["start"]), folder, "start")
    if "target" in tables:
        with within("target"):
            target = as_table(tables["target"])
            at = AT.clean("at", target.pop("at"), ()) if "at" in target else None
            fields["target"] = _target_from(target, folder)
    fields |= sky_from({name: tables[name] for name in ("spacecraft",) if name in tables})
    with within("constraints"):
        fields["constraints"] = _constraints(tables.get("constraints", {}))
    return fields, at


def problem_from(document: Any, folder: Path | None, made: type[AnyProblem]) -> AnyProblem:
    """A problem from parsed tables. `folder` is where the files that they name are."""
    tables = as_table(document, (*TABLES, "format"))
    if tables.get("format", FORMAT) != FORMAT:
        raise InputError("format", f"this release reads scenario format {FORMAT}; a later one needs an upgrade")
    if "chief" not in tables:
        raise InputError("chief", "is missing; run ocp example to see complete scenarios")

    def read(name: str, kind: Any) -> Any:
        with within(name):
            table = as_table(tables.get(name, {}))
            return orbit_in(table, folder) if kind is Orbit else read_table(kind, table)

    chief = read("chief", Orbit)
    fields, at = _deputy_fields(tables, folder)
    listed = _listed("deputies", tables.get("deputies", []), "deputy", "deputies", limits.DEPUTIES)
    deputies = []
    for number, entry in enumerate(listed, 1):
        with within(f"deputies[{number}]"):
            entry = as_table(entry, DEPUTY_KEYS)
            own, own_at = _deputy_fields(entry, folder)
            if "start" not in own:
                raise InputError("start", "is missing")
            deputies.append(Deputy(NAME.clean("name", entry.get("name", f"deputy {number}"), ()), **own))
            at = own_at if own_at == "last_burn" else at
    burns, cost, fleet = read("burns", Burns), read("cost", CostTable).to_dict(), read("fleet", Fleet)
    kind = COSTS[cost.pop("kind", "norms")]
    if cost and not kind.KEYS:
        raise InputError(f"cost.{next(iter(cost))}", 'needs kind = "time"')
    with within("cost"):
        fields["cost"] = read_table(kind, cost)
    fields |= sky_from(tables)
    solver = read("solver", SolverTable)
    options = ipopt_options_from(solver.ipopt or {})
    if barred := options.keys() - portable(options).keys():
        raise InputError(f"solver.ipopt.{min(barred)}", "names a file or a library, and can be set only in Python")
    fields |= {"earth": read("earth", Earth), "forces": [read("drag", Drag)] if "drag" in tables else []}
    return made(
        _chief_at(as_table(tables["chief"]), chief, fields),
        window=read("window", Window),
        at=at or "window_end",  # type: ignore[arg-type]
        impulses=burns.count,
        weights=burns.weights,
        elements=read("model", Model).elements or "nonsingular",
        parameters=tables.get("parameters", {}),
        ipopt=options,
        time_limit_s=solver.time_limit_s,
        deputies=deputies,
        chief_burns=_chief_burns(tables.get("chief_burns", [])),
        **fleet.to_dict(),
        **fields,
    )


def read_sky(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The environment and spacecraft of a file, which may be a whole scenario."""
    found = sky_from(as_table(parse_toml(read_text(path), str(path)), (*TABLES, "format")))
    if not found:
        raise InputError(str(path), "has no [environment], [spacecraft] or [chief_spacecraft]")
    return found
