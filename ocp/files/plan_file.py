"""Plan files: JSON that carries its scenario, so that it replays alone."""

import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ocp import limits
from ocp.errors import InputError, NoPlanError, OcpWarning, within
from ocp.files.checksums import checksums
from ocp.files.reading import parse_json, read_text
from ocp.files.scenario import as_table, placement_from, problem_from
from ocp.files.scenario_writer import functions_of, scenario_of
from ocp.plans.record import (
    Burn,
    DeputyPlan,
    Margin,
    Miss,
    Record,
    SolverRun,
    Unrefined,
    absent_from,
    objects_of,
    separation_of,
)
from ocp.plans.replay import AnyPlan, arrival_of, fly_again, measured
from ocp.statement.environment import Firing
from ocp.statement.keys import Key, Table, read_table, si
from ocp.statement.orbit import SpaceObject
from ocp.statement.placements import Placement, has_free_parts, is_free
from ocp.statement.problem import Statement, fleet_of, names_for_the_unnamed, task_of, waypoint_times_of
from ocp.statement.protocols import Force, name_of

FORMAT = 1
FORMAT_WITH_SKY = 2  # For a plan with an environment or a spacecraft
FORMAT_WITH_CHIEF_BURNS = 3
_EDITED = "the plan's file was edited"
_SAME_CHIEF_M = 1e3
_SAME_FLIGHT_M = 5e-3  # Releases take different steps, and their flights agree to this.
_SAME_FIGURE = 1e-5  # Of a least distance, which is interpolated between those steps
_EXTREMES = ("lowest_altitude_m", "closest_approach_m")


def failure_to_dict(error: NoPlanError) -> dict[str, Any]:
    """What stands in a plan's place in JSON output when there is none."""
    return {
        "format": FORMAT,
        "status": "no_plan",
        "message": str(error),
        "conflicts": list(error.conflicts),
        "miss_m": error.miss_m if error.miss_m is None or math.isfinite(error.miss_m) else None,
        "total_delta_v_m_s": None,
        "lower_bound_m_s": None,
        "proof": None,
        "deputies": [],
    }


def _listed(burn: Burn) -> dict[str, Any]:
    entry = {name: list(value) if isinstance(value, tuple) else value for name, value in vars(burn).items()}
    del entry["firing"]
    return entry | ({"firing": burn.firing.to_dict()} if burn.firing else {})


def _object_entries(identity: SpaceObject) -> dict[str, str]:
    entries = {"object_name": identity.name, "object_id": identity.designator}
    return {key: text for key, text in entries.items() if text}


def _proof_entries(plan: Record) -> dict[str, Any]:
    """A plan from a file that had no word of a proof is saved with none."""
    if plan.proof is not None:
        return {"proof": asdict(plan.proof)}
    return {} if plan.proof_note == Record.proof_note else {"proof": None, "no_proof": plan.proof_note}


def _format_of(problem: Statement) -> int:
    """The lowest that holds a plan, so that an older release reads all that it can."""
    if problem.chief_burns:
        return FORMAT_WITH_CHIEF_BURNS
    crafts = problem.chief_spacecraft, problem.spacecraft, *(each.spacecraft for each in problem.deputies)
    return FORMAT_WITH_SKY if problem.environment or any(crafts) else FORMAT


def plan_to_dict(plan: Record) -> dict[str, Any]:
    """See docs/files.md."""
    stated = {each.name: each.target for each in fleet_of(plan.problem)}
    chief_object, *deputy_objects = objects_of(plan)
    deputies = []
    for index, deputy in enumerate(plan.deputies):
        entry = {
            "name": deputy.name,
            **_object_entries(deputy_objects[index]),
            "position_m": list(deputy.position_m),
            "velocity_m_s": list(deputy.velocity_m_s),
            "burns": [_listed(burn) for burn in deputy.burns],
            "miss": asdict(deputy.miss),
            "slot": deputy.slot,
        } | {key: value for key in _EXTREMES if (value := getattr(deputy, key)) is not None}
        if deputy.target != stated[deputy.slot] or not isinstance(deputy.target, Placement):
            chosen = deputy.target if isinstance(deputy.target, Placement) else arrival_of(fly_again(plan), index)
            entry["chosen_target"] = chosen.to_dict()
        entry |= {"chosen_start": deputy.start.to_dict()} if deputy.start else {}
        if any(name.startswith("waypoints[") for name in deputy.variables):
            entry["waypoint_times_s"] = list(deputy.waypoint_times_s)
        deputies.append(entry | ({"variables": deputy.variables} if deputy.variables else {}))
    problem, names = plan.problem, names_for_the_unnamed(plan.problem)
    absent = {
        role: [names.get(id(each), name_of(each)) for each in parts] for role, parts in functions_of(problem).items()
    } | absent_from(plan)
    optional: dict[str, Any] = {"solver": plan.solver and asdict(plan.solver), "python_only": absent}
    scenario = scenario_of(problem)
    proved_cost = None if plan.proof is None else plan.proof.lower_bound
    optional |= {
        "inputs": list(plan.inputs),
        "checksums": plan.is_checksummed and checksums(scenario, plan.lower_bound_m_s, proved_cost),
    }
    return {
        "format": _format_of(problem),
        "status": plan.status,
        "message": plan.message,
        "total_delta_v_m_s": plan.total_delta_v_m_s,
        "cost": plan.cost,
        "lower_bound_m_s": plan.lower_bound_m_s,
        "bound_note": plan.bound_note,
        **_proof_entries(plan),
        "final_time_s": plan.final_time_s,
        "unrefined": plan.unrefined and asdict(plan.unrefined),
        "chief": {
            **_object_entries(chief_object),
            "position_m": list(plan.chief_position_m),
            "velocity_m_s": list(plan.chief_velocity_m_s),
        },
        "deputies": deputies,
        "constraints": [asdict(margin) for margin in plan.margins],
        "scenario": scenario,
    } | {key: value for key, value in (optional | {"propellant_kg": plan.propellant_kg}).items() if value}


def _vector(stem: str, unit: str, required: bool = True) -> Key:
    return Key(stem, unit, "three components", shape=(3,), required=required)


class _State(Table):
    KEYS = (
        _vector("position", "m"),
        _vector("velocity", "m_s"),
        *(Key(stem, "", "", str) for stem in ("object_name", "object_id")),
    )


class _Burn(Table):
    KEYS = (
        Key("time", "s", "when the burn fires", required=True, non_negative=True),
        Key("chief_true_anomaly", "deg", ""),
        _vector("delta_v_rtn", "m_s"),
        _vector("delta_v_eci", "m_s", required=False),
        Key("weight", "", "", positive=True),
        Key("firing", "", "", dict),
    )


class _Miss(Table):
    KEYS = (Key("position", "m", "the miss", required=True), Key("velocity", "m_s", ""))


class _Unrefined(Table):
    KEYS = (Key("total_delta_v", "m_s", "the total", required=True), Key("miss", "", "the miss", dict, required=True))


class _Margin(Table):
    KEYS = (
        Key("margin", "", "the room left", required=True),
        *(Key(stem, "", "text", str, required=True) for stem in ("name", "unit", "deputy")),
    )


class _Solver(Table):
    KEYS = (
        Key("status", "", "IPOPT's word", str, required=True),
        *(Key(stem, "", "a count", int, required=True) for stem in ("iterations", "variables", "constraints")),
        Key("out_of_time", "", "", bool),
    )


class _Proof(Table):
    KEYS = (
        Key("lower_bound", "", "the proved cost", required=True, non_negative=True),
        Key("gap", "", ""),
        Key("note", "", "what is covered", str, required=True),
    )


class _Deputy(Table):
    KEYS = (
        Key("name", "", "the deputy's name", str, required=True),
        *_State.KEYS,
        Key("waypoint_times", "s", "", shape=(0,)),
        Key("slot", "", "", str),
        *(Key(name.removesuffix("_m"), "m", "") for name in _EXTREMES),
        *(Key(stem, "", "", dict) for stem in ("miss", "chosen_start", "chosen_target", "variables")),
    )


class _Document(Table):
    KEYS = (
        Key("format", "", "the file's format number", int, required=True),
        Key("status", "", "", str, choices=("solved", "missed")),
        Key("final_time", "s", "when the target holds", required=True, non_negative=True),
        Key("total_delta_v", "m_s", ""),
        Key("lower_bound", "m_s", ""),
        Key("cost", "", ""),
        Key("propellant", "kg", ""),
        *(Key(stem, "", "", str) for stem in ("message", "bound_note", "no_proof")),
        Key("proof", "", "", dict),
        *(Key(stem, "", "a table that ocp solve writes", dict, required=True) for stem in ("chief", "scenario")),
        *(
            Key(stem, "", "", dict)
            for stem in ("unrefined", "solver", "sensitivities", "contributions_m", "checksums", "python_only")
        ),
    )


def _read(kind: Any, key: str, value: Any) -> Any:
    with within(key):
        return read_table(kind, as_table(value))


def _miss(value: Any) -> Miss:
    table = _read(_Miss, "miss", value)
    return Miss(table.position_m, table.velocity_m_s)


def _deputy(table: _Deputy, listed_burns: list[Any], problem: Statement, final_time: float) -> DeputyPlan:
    limits.check("burns", len(listed_burns), limits.BURNS, "burns")
    burns = []
    for number, entry in enumerate(listed_burns, 1):
        burn = _read(_Burn, f"burns[{number}]", entry)
        if burn.time_s > final_time + 1e-6:
            raise InputError(f"burns[{number}].time_s", f"is after final_time_s, {final_time:.9g} s")
        anomaly = math.nan if burn.chief_true_anomaly_deg is None else burn.chief_true_anomaly_deg
        eci = burn.delta_v_eci_m_s or (math.nan,) * 3
        firing = _read(Firing, f"burns[{number}].firing", burn.firing) if burn.firing is not None else None
        time = min(burn.time_s, final_time)
        burns.append(Burn(time, anomaly, burn.delta_v_rtn_m_s, eci, burn.weight or 1.0, firing))
    stated = {each.name: each.target for each in fleet_of(problem)}
    slot = table.slot or table.name
    if slot not in stated:
        raise InputError("slot", f"{slot!r} is not a deputy of the plan's scenario")
    target: Any = stated[slot]
    if "chosen_target" in si(table):
        with within("chosen_target"):
            target = placement_from(si(table)["chosen_target"])
    if not isinstance(target, Placement) or has_free_parts(target):
        raise InputError("chosen_target", "is missing, and the scenario does not fix the target")
    with within("chosen_start"):
        start = placement_from(si(table)["chosen_start"]) if "chosen_start" in si(table) else None
    if is_free(start or next((each.start for each in fleet_of(problem) if each.name == table.name), None)):
        raise InputError("chosen_start", "is missing, and the scenario does not fix the start")
    number_key = Key("variables", "", "")
    variables = {
        name: number_key.clean("variables", value, ()) for name, value in si(table).get("variables", {}).items()
    }
    miss = _miss(si(table)["miss"]) if "miss" in si(table) else Miss(math.nan, None)
    ordered = tuple(sorted(burns, key=lambda burn: burn.firing.start_s if burn.firing else burn.time_s))
    extremes = table.lowest_altitude_m, table.closest_approach_m
    waypoints = waypoint_times_of(problem, table.name, variables)
    return DeputyPlan(
        table.name,
        table.position_m,
        table.velocity_m_s,
        ordered,
        miss,
        slot,
        target,
        variables,
        *extremes,
        start,
        waypoints,
    )


def _entries(table: dict[str, Any], key: str) -> list[Any]:
    entries = table.pop(key, [])
    if not isinstance(entries, list):
        raise InputError(key, "must be a list")
    return entries


def _checked_bound(head: Any, problem: Statement, chief: Any) -> tuple[float | None, str]:
    """The bound and its note. Refuses a chief or a start that was edited in the scenario, where that has no effect."""
    found = checksums(scenario_of(problem), head.lower_bound_m_s, None)
    changed = {name for name in found if head.checksums and head.checksums.get(name) != found[name]}
    if not head.checksums and math.dist(task_of(problem).reference.state[:3], chief.position_m) > _SAME_CHIEF_M:
        changed.add("chief")
    for name in sorted(changed - {"bound"}):
        reason = "was changed, but a plan flies from its own position_m and velocity_m_s; edit those, or solve again"
        raise InputError(f"scenario.{name}", reason)
    if changed and head.lower_bound_m_s is not None:
        warnings.warn("lower_bound_m_s or the scenario was changed, so the bound is dropped", OcpWarning, stacklevel=5)
        return None, _EDITED
    return head.lower_bound_m_s, head.bound_note or ""


def _checked_proof(head: Any, problem: Statement, has_warned: bool) -> tuple[float | None, str]:
    """The proved cost and its note; or none, and the reason. `has_warned` says that the user knows of an edit."""
    if head.proof is None:
        return None, head.no_proof or Record.proof_note
    proof = _read(_Proof, "proof", head.proof)
    found = checksums(scenario_of(problem), None, proof.lower_bound)
    if head.checksums and head.checksums.get("proof") != found["proof"]:
        if not has_warned:
            warnings.warn("the proof or the scenario was changed, so the proof is dropped", OcpWarning, stacklevel=5)
        return None, _EDITED
    return proof.lower_bound, proof.note


def _plan_from(document: Any, forces: Sequence[Force], made: type[AnyPlan], stated: type[Statement]) -> AnyPlan:
    """A plan exactly as a file states it."""
    if not isinstance(document, dict):
        raise InputError("plan", "must be one JSON object; from the list that ocp compare prints, save one entry")
    table = as_table(document)
    if isinstance(table.get("format"), int) and table["format"] not in range(FORMAT, FORMAT_WITH_CHIEF_BURNS + 1):
        raise InputError(
            "format", f"this release reads plan formats 1 to 3, not {table['format']}; upgrade formation-ocp"
        )
    if table.get("status") == "no_plan":
        raise InputError("status", "this file records that no plan was found; there is nothing to fly")
    listed, margins = _entries(table, "deputies"), _entries(table, "constraints")
    inputs = tuple(Key("inputs", "", "", str).clean("inputs", each, ()) for each in _entries(table, "inputs"))
    head = read_table(_Document, table)
    with within("scenario"):
        problem = problem_from(si(head)["scenario"], None, stated)
    names = Key("python_only", "", "", str)
    absent = {
        role: list(names.clean("python_only", each, (0,))) for role, each in si(head).get("python_only", {}).items()
    }
    if forces:
        problem = problem.replace(forces=(*problem.forces, *forces))
        absent.pop("forces", None)
    if len(listed) != len(fleet_of(problem)):
        raise InputError("deputies", f"lists {len(listed)}, but the plan's scenario has {len(fleet_of(problem))}")
    deputies = []
    tables = []
    for number, entry in enumerate(listed, 1):
        with within(f"deputies[{number}]"):
            keys = as_table(entry)
            if "burns" not in keys:
                raise InputError("burns", "is missing (the burns, if only [])")
            burns = _entries(keys, "burns")
            tables.append(read_table(_Deputy, keys))
            deputies.append(_deputy(tables[-1], burns, problem, head.final_time_s))
    chief, unrefined = _read(_State, "chief", si(head)["chief"]), None
    if "unrefined" in si(head):
        before = _read(_Unrefined, "unrefined", si(head)["unrefined"])
        unrefined = Unrefined(before.total_delta_v_m_s, _miss(si(before)["miss"]))
    objects = tuple(SpaceObject(each.object_name or "", each.object_id or "") for each in (chief, *tables))
    bound, note = _checked_bound(head, problem, chief)
    proved_cost, proof_note = _checked_proof(head, problem, has_warned=note == _EDITED)
    return made(
        problem=problem,
        status=head.status or "solved",
        message=head.message or "",
        final_time_s=head.final_time_s,
        chief_position_m=chief.position_m,
        chief_velocity_m_s=chief.velocity_m_s,
        deputies=tuple(deputies),
        cost=head.cost or 0.0,
        lower_bound_m_s=bound,
        bound_note=note,
        _proved_cost=proved_cost,
        proof_note=proof_note,
        margins=tuple(Margin(**_read(_Margin, "constraints", each).to_dict()) for each in margins),
        unrefined=unrefined,
        _absent=absent,
        _objects=objects if any(map(any, objects)) else (),
        inputs=inputs,
        is_checksummed=head.checksums is not None,
        solver=SolverRun(**_read(_Solver, "solver", head.solver).to_dict()) if head.solver else None,
    )


def _derived(plan: Record) -> dict[str, np.ndarray]:
    """The values that follow from a plan's times and RTN components, each over the change that shows an edit."""
    burns = [burn for deputy in plan.deputies for burn in deputy.burns]
    return {
        "delta_v_eci_m_s": np.array([np.divide(burn.delta_v_eci_m_s, 1e-7) for burn in burns]),
        "chief_true_anomaly_deg": np.array([burn.chief_true_anomaly_deg / 1e-6 for burn in burns]),
        "delta_v_rtn_m_s": np.array([np.divide(burn.delta_v_rtn_m_s, 1e-7) for burn in burns]),
        "miss": np.array([deputy.miss.position_m / _SAME_FLIGHT_M for deputy in plan.deputies]),
    }


def _says_the_same(saved: Record, flown: Record) -> bool:
    """Whether a file's status, cost, margins and extremes are those that its flight shows."""

    def figures(plan: Record) -> list[float]:
        own = (
            getattr(each, key)
            for each, old in zip(plan.deputies, saved.deputies)
            for key in _EXTREMES
            if getattr(old, key) is not None
        )
        return [*sorted(each.margin for each in plan.margins), *own]

    names = [sorted(each.name for each in plan.margins) for plan in (saved, flown)]
    return (
        (saved.status, names[0]) == (flown.status, names[1])
        and math.isclose(saved.cost, flown.cost, rel_tol=1e-7)
        and np.allclose(figures(saved), figures(flown), rtol=_SAME_FIGURE, atol=_SAME_FLIGHT_M)
    )


def read_plan(
    path: str | os.PathLike[str], forces: Sequence[Force], made: type[AnyPlan], stated: type[Statement]
) -> AnyPlan:
    """See `ocp.load_plan`. The plan is of the class `made`, and its problem of the class `stated`."""
    saved = _plan_from(parse_json(read_text(path, limits.PLAN_BYTES), str(path)), forces, made, stated)
    if "forces" in absent_from(saved):
        return saved
    flown = measured(saved, fly_again(saved))
    listed, found = _derived(saved), _derived(flown)
    stale = [key for key in listed if not np.all(np.abs(listed[key] - found[key]) < 1)]
    if not stale or (stale == ["miss"] and "targets" in absent_from(saved) and flown.miss.arrives):
        return replace(saved, _separation=separation_of(flown)) if _says_the_same(saved, flown) else flown
    if "miss" not in stale and not any(np.isnan(listed[key]).any() for key in stale):
        leading = "time_s and delta_v_rtn_m_s" if saved.propellant_kg is None else "their firings"
        ignored = f"{path}: {' and '.join(stale)} was changed, but burns follow {leading} alone"
        warnings.warn(ignored, OcpWarning, stacklevel=3)
    return flown
