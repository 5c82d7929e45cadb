"""A plan as files for other tools. Files are named by number, so that no deputy's name chooses a path."""

import datetime
import math
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from models.formula import Array
from models.frames import eci_to_relative
from models.truth.flight import Flight
from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.files.ccsds import DEGREE, ORIGINATOR, Setting, oem_lines, opm_lines
from ocp.files.reading import digest_of
from ocp.files.writing import PathLike, replacing, warn_of_leftovers, write_csv
from ocp.plans.record import Record
from ocp.plans.replay import fly_again
from ocp.plans.report import burn_columns, burn_rows
from ocp.statement.deputy import deputy_label
from ocp.statement.epochs import Epoch
from ocp.statement.keys import Key, Table, si
from ocp.statement.orbit import frame_of, gravity_of, is_the_earth
from ocp.statement.problem import body_of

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


def _setting(plan: Record, given: str | None) -> Setting:
    chief, (mu, radius, j2) = plan.problem.chief, gravity_of(body_of(plan.problem))
    comments = [
        f"Point mass and J2 about the frame's Z axis, which is taken as fixed: GM = {mu / 1e9!r} km**3/s**2,",
        f"radius = {radius / 1e3!r} km, J2 = {j2!r}." + " Further forces were flown too." * bool(plan.problem.forces),
    ]
    if (sky := plan.problem.environment) is not None:
        field = "J2 about the true pole" if sky.gravity_degree is None else f"EGM2008 to degree {sky.gravity_degree}"
        bodies = ", the Sun" * bool(sky.sun) + ", the Moon" * bool(sky.moon)
        comments = [f"Gravity: {field}{bodies}. Light and air act on any stated areas."]
        comments += ["Further forces were flown too."] * bool(plan.problem.forces)
    if plan.status != "solved" or not plan.refined:
        comments.append(f"This plan misses its target by {plan.miss}.")
        comments += ["It does not hold in the truth simulator."] * (plan.status != "solved")
    if not is_the_earth(mu, radius):
        raise InputError("earth", "is another body, and CCSDS messages are written only about the Earth; export CSV")
    if given is not None and chief.epoch is not None:
        raise InputError("epoch", f"the plan's scenario already has one, {chief.epoch}")
    if given is None and chief.epoch is None:
        warnings.warn(f"the scenario has no epoch, so t = 0 is dated {_UNDATED}", OcpWarning, stacklevel=4)
        comments.append("The scenario has no epoch; this one is a placeholder.")
    epoch = Epoch.parse(given or chief.epoch or _UNDATED, chief.time_system or "UTC")
    planned = frame_of(chief, epoch)
    frame, date = planned.name, planned.date or epoch
    if frame not in ("MOD", "TEME"):
        return Setting(epoch, frame, comments, date)
    # The standard lists no MOD, and keeps TEME for mean elements.
    comments.append(f"Planned in {frame} of {date.after(0)}, which any Z axis above refers to.")
    return Setting(epoch, "GCRF", comments, date, planned.from_gcrf.T)


def _sampled(flight: Flight, end: float, step: float) -> list[Array]:
    """Rows of (time, ECI state) on each coast and firing, at whole nanoseconds. A coast of no length has one row."""
    coasts, cutoffs = [], [push.start + push.duration for push in flight.firings()]
    for fired, nodes in enumerate(flight.coasts):
        edges = [nodes[0, 0], *cutoffs[max(fired - 1, 0) : fired], min(nodes[-1, 0], end)]
        for begin, stop in zip(edges, edges[1:]):
            times = np.unique(np.linspace(begin, stop, max(math.ceil((stop - begin) / step), DEGREE) + 1).round(9))
            coasts.append(np.c_[times, flight.coast_states(fired, times)])
    return coasts


def _keep_inputs(paths: Iterable[Path], inputs: tuple[str, ...]) -> None:
    """A chief.opm that is already there may well be the scenario's input."""
    for path in paths:
        if path.is_file():
            if digest_of(path) in inputs:
                raise InputError(str(path), "is an input of this plan's scenario, so it is kept; choose another folder")
            with path.open("rb") as file:
                if ORIGINATOR.encode() not in file.read(4096):
                    raise InputError(
                        str(path), "was not written by formation-ocp, so it is kept; choose another folder"
                    )


def _write_lines(path: Path, lines: Iterable[str]) -> None:
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode("ascii") for line in lines)


def export(plan: Record, folder: PathLike, options: Options) -> list[Path]:
    """See `Plan.export`."""
    formats, step, flown = si(options)["formats"], si(options)["step"], fly_again(plan)
    folder, written = Path(folder), []
    if plan.propellant_kg is not None and (options.mass_kg or options.isp_s):
        raise InputError("mass_kg, isp_s", "the plan's firings already state them")
    if plan.status != "solved":
        warnings.warn(f"the plan does not hold: {plan.message}", OcpWarning, stacklevel=3)
    sampling = "oem" in formats or "csv" in formats
    limits.check("step_s", sampling * flown.end / step * len(plan.deputies), limits.SAMPLES, "states")
    coasts = [_sampled(flight, flown.end, step) for flight in (flown.chief, *flown.deputies) if sampling]

    def path(name: str) -> Path:
        written.append(folder / name)
        return written[-1]

    if "opm" in formats or "oem" in formats:
        setting = _setting(plan, si(options).get("epoch"))
        satellites = [("chief", "chief", plan.chief_position_m + plan.chief_velocity_m_s, ())] + [
            (f"deputy-{number}", each.name, each.position_m + each.velocity_m_s, each.burns)
            for number, each in enumerate(plan.deputies, 1)
        ]
        _keep_inputs(
            (folder / f"{stem}.{kind}" for stem, *_ in satellites for kind in formats if kind != "csv"), plan.inputs
        )
        for index, (stem, name, state, burns) in enumerate(satellites):
            shown = deputy_label(name) if index else name
            if "opm" in formats:
                craft = flown.task.reference.around.spacecraft[name if index else None]
                lines = opm_lines(
                    setting, shown, state, burns, craft, options.mass_kg if index else None, options.isp_s
                )
                _write_lines(path(f"{stem}.opm"), lines)
            if "oem" in formats:
                _write_lines(path(f"{stem}.oem"), oem_lines(setting, shown, coasts[index]))
    if "csv" in formats:
        columns = [name for name in burn_columns(plan) if name != "size_m_s"]  # The released file has none.
        write_csv(path("burns.csv"), columns, ([row[name] for name in columns] for row in burn_rows(plan)))
        state_rows = (
            [each.name, number, *row]
            for each, own in zip(plan.deputies, coasts[1:])
            for number, coast in enumerate(own)
            for row in np.c_[coast, eci_to_relative(flown.chief.states(coast[:, 0]), coast[:, 1:])].tolist()
        )
        write_csv(path("trajectory.csv"), _STATE_COLUMNS, state_rows)
    warn_of_leftovers(folder, _OUR_FILES, written)
    return written
