"""A plan as files for other tools. Files are named by number, so that no deputy's name chooses a path."""

import datetime
import itertools
import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from models.frames import eci_to_relative
from models.truth.flight import Flight
from models.truth.step import Node
from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.evaluation.arrival import ARRIVAL_M
from ocp.files.ccsds import ORIGINATOR, Setting, oem_lines, opm_lines
from ocp.files.opm_masses import masses_of, miss_by_losses
from ocp.files.reading import digest_of
from ocp.files.sampling import INTERPOLATION_M, stretches_of
from ocp.files.writing import PathLike, csv_lines, replacing_together, warn_of_leftovers
from ocp.flights.truth import TruthFlight
from ocp.plans.assembly import chief_burns
from ocp.plans.record import Burn, Record, objects_of
from ocp.plans.replay import fly_again
from ocp.plans.report import burn_columns, burn_rows
from ocp.statement.deputy import deputy_label
from ocp.statement.environment import Spacecraft
from ocp.statement.epochs import Epoch
from ocp.statement.forces import Drag
from ocp.statement.keys import Key, Table, si
from ocp.statement.orbit import SpaceObject, frame_of, gravity_of, is_the_earth
from ocp.statement.problem import body_of
from ocp.text import metres

USUAL_STEP_S = 60.0  # At this step or a shorter one, an OEM gets further states where it needs them.
_UNDATED = "2000-01-01T12:00:00"
_OUR_FILES = ("chief.o[pe]m", "deputy-[0-9]*.o[pe]m", "burns.csv", "trajectory.csv")
_STATE_COLUMNS = ["deputy", "coast", "time_s"] + [
    f"{axis}_{unit}" for axes in ("xyz", "rtn") for unit in ("m", "m_s") for axis in axes
]


class Options(Table):
    """The arguments of `Plan.export`."""

    KEYS = (
        Key("formats", "", "", str, (0,), choices=("opm", "oem", "csv"), required=True),
        Key("step", "s", "the longest time between states", positive=True, required=True),
        Key("epoch", "", "", datetime.datetime),
        Key("mass", "kg", "", positive=True),
        Key("isp_s", "", "", positive=True),
    )


def _density_words(air: Table) -> str:
    return f"{air.density_kg_m3!r} kg/m**3 at {air.altitude_km!r} km, with a scale height of {air.scale_height_km!r} km"


def _force_words(force: object) -> str:
    if not isinstance(force, Drag):
        return "Further forces were flown too, which this message cannot state."
    return (
        f"Drag was flown too: Cd A / m = {force.chief_m2_kg!r} m**2/kg for the chief and {force.deputy_m2_kg!r} for a "
        f"deputy, in {_density_words(force)}."
    )


def _setting(plan: Record, given: str | None) -> Setting:
    chief, (mu, radius, j2) = plan.problem.chief, gravity_of(body_of(plan.problem))
    comments = [
        f"Point mass and J2 about the frame's Z axis, which is taken as fixed: GM = {mu / 1e9!r} km**3/s**2,",
        f"radius = {radius / 1e3!r} km, J2 = {j2!r}.",
    ]
    if (sky := plan.problem.environment) is not None:
        field = "J2 about the true pole" if sky.gravity_degree is None else f"EGM2008 to degree {sky.gravity_degree}"
        bodies = ", the Sun" * bool(sky.sun) + ", the Moon" * bool(sky.moon)
        comments = [f"Gravity: {field}{bodies}. Light and air act on any stated areas."]
        air = si(sky).get("atmosphere")
        if air:
            comments.append(f"Air: {_density_words(air)}.")
        else:
            comments.append("Air: table 8-4 of Vallado's Fundamentals of Astrodynamics and Applications.")
    comments += map(_force_words, plan.problem.forces)
    if plan.status != "solved" or not plan.refined:
        comments.append(f"This plan misses its target by {plan.miss}.")
        comments += ["It does not hold in the truth simulator."] * (plan.status != "solved")
    if not is_the_earth(mu, radius):
        raise InputError("earth", "is another body, and CCSDS messages are written only about the Earth; export CSV")
    if given is not None and chief.epoch is not None:
        raise InputError("epoch", f"the plan's scenario already has one, {chief.epoch}")
    if given is None and chief.epoch is None:
        warnings.warn(f"the scenario has no epoch, so t = 0 is dated {_UNDATED}", OcpWarning, stacklevel=5)
        comments.append("The scenario has no epoch; this one is a placeholder.")
    epoch = Epoch.parse(given or chief.epoch or _UNDATED, chief.time_system or "UTC")
    planned = frame_of(chief, epoch)
    frame, date = planned.name, planned.date or epoch
    if frame not in ("MOD", "TEME"):
        return Setting(epoch, frame, comments, date)
    # The standard lists no MOD, and keeps TEME for mean elements.
    comments.append(f"Planned in {frame} of {date.after(0)}, which any Z axis above refers to.")
    return Setting(epoch, "GCRF", comments, date, planned.from_gcrf.T)


def _keep_inputs(paths: Iterable[Path], inputs: tuple[str, ...]) -> None:
    """A chief.opm that is already there may well be the scenario's input."""
    for path in paths:
        if path.is_file():
            if digest_of(path.read_bytes()) in inputs:
                raise InputError(str(path), "is an input of this plan's scenario, so it is kept; choose another folder")
            with path.open("rb") as file:
                if ORIGINATOR.encode() not in file.read(4096):
                    raise InputError(
                        str(path), "was not written by formation-ocp, so it is kept; choose another folder"
                    )


class _Satellite(NamedTuple):
    """One whose messages are written. `stem` names its files."""

    stem: str
    identity: SpaceObject
    state: Sequence[float]
    burns: Sequence[Burn]
    craft: Spacecraft | None
    flight: Flight


def _satellites(plan: Record, flown: TruthFlight) -> list[_Satellite]:
    """The chief, and then the deputies. A name from a satellite's own file goes before ours."""
    reference = flown.task.reference
    crafts = reference.around.spacecraft
    chief, *others = objects_of(plan)
    state = plan.chief_position_m + plan.chief_velocity_m_s
    satellites = [
        _Satellite(
            "chief",
            chief._replace(name=chief.name or "chief"),
            state,
            chief_burns(reference),
            crafts[None],
            reference.flight_by_coasts,
        )
    ]
    for number, (deputy, own, flight) in enumerate(zip(plan.deputies, others, flown.deputies), 1):
        identity = own._replace(name=own.name or deputy_label(deputy.name))
        state = deputy.position_m + deputy.velocity_m_s
        satellites.append(_Satellite(f"deputy-{number}", identity, state, deputy.burns, crafts[deputy.name], flight))
    return satellites


def _warn(message: str) -> None:
    warnings.warn(message, OcpWarning, stacklevel=6)


def _opm(satellite: _Satellite, setting: Setting, options: Options) -> Iterator[str]:
    craft = satellite.craft
    mass_kg = None if satellite.stem == "chief" else options.mass_kg
    masses = masses_of(satellite.burns, craft, mass_kg, options.isp_s)
    if craft and masses.areas_m2 and masses.mass_kg != craft.mass_kg:
        _warn(f"{satellite.stem}.opm: mass_kg is not the plan's {craft.mass_kg:g} kg, so the areas are scaled with it")
    miss_m = miss_by_losses(satellite.flight, satellite.burns, craft, masses)
    if miss_m > ARRIVAL_M:
        _warn(
            f"{satellite.stem}.opm states a loss of mass at each impulse, which the plan's flight does not have, so as "
            f"written it arrives {metres(miss_m)} away; plan with a thruster, or state no Isp"
        )
    return opm_lines(setting, satellite.identity, satellite.state, satellite.burns, masses)


def _oem(satellite: _Satellite, setting: Setting, end: float, step_s: float) -> Iterator[str]:
    may_shorten = step_s <= USUAL_STEP_S
    tables, errors = zip(*(each.sampled_finely(step_s, may_shorten) for each in stretches_of(satellite.flight, end)))
    if max(errors) > INTERPOLATION_M:
        _warn(f"{satellite.stem}.oem interpolates only to {metres(max(errors))}; a shorter step_s does better")
    return oem_lines(setting, satellite.identity, tables)


def _messages(
    plan: Record, flown: TruthFlight, folder: Path, options: Options
) -> Iterator[tuple[Path, Iterator[bytes]]]:
    kinds = [kind for kind in ("opm", "oem") if kind in options.formats]
    if not kinds:
        return
    setting = _setting(plan, si(options).get("epoch"))
    satellites = _satellites(plan, flown)
    _keep_inputs((folder / f"{each.stem}.{kind}" for each in satellites for kind in kinds), plan.inputs)
    for each in satellites:
        for kind in kinds:
            lines = _opm(each, setting, options) if kind == "opm" else _oem(each, setting, flown.end, options.step_s)
            yield folder / f"{each.stem}.{kind}", (f"{line}\n".encode("ascii") for line in lines)


def _state_rows(plan: Record, flown: TruthFlight, step_s: float) -> Iterator[list[Any]]:
    for deputy, flight in zip(plan.deputies, flown.deputies):
        for number, stretch in enumerate(stretches_of(flight, flown.end)):
            nodes = Node(stretch.sampled(step_s))
            relative = eci_to_relative(flown.chief.states(nodes.time_s), nodes.state)
            for row in np.hstack((nodes.vector, relative)).tolist():
                yield [deputy.name, number, *row]


def _tables(plan: Record, flown: TruthFlight, folder: Path, options: Options) -> Iterator[tuple[Path, Iterator[bytes]]]:
    if "csv" in options.formats:
        columns = [name for name in burn_columns(plan) if name != "size_m_s"]  # The released file has none.
        yield folder / "burns.csv", csv_lines(columns, ([row[name] for name in columns] for row in burn_rows(plan)))
        yield folder / "trajectory.csv", csv_lines(_STATE_COLUMNS, _state_rows(plan, flown, options.step_s))


def export(plan: Record, folder: PathLike, options: Options) -> list[Path]:
    """See `Plan.export`. If any file cannot be written, none is replaced."""
    flown = fly_again(plan)
    folder = Path(folder)
    if plan.propellant_kg is not None and (options.mass_kg or options.isp_s):
        raise InputError("mass_kg, isp_s", "the plan's firings already state them")
    if plan.status != "solved":
        warnings.warn(f"the plan does not hold: {plan.message}", OcpWarning, stacklevel=3)
    if "oem" in options.formats or "csv" in options.formats:
        limits.check("step_s", flown.end / options.step_s * len(plan.deputies), limits.SAMPLES, "states")

    written = []
    with replacing_together() as drafts:
        for path, lines in itertools.chain(
            _messages(plan, flown, folder, options), _tables(plan, flown, folder, options)
        ):
            with drafts.of(path) as file:
                file.writelines(lines)
            written.append(path)
    warn_of_leftovers(folder, _OUR_FILES, written)
    return written
