"""Forces beyond J2. The truth simulator flies them, and the planner learns them from its flights."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from models.formula import CASADI_LOCK, Expression
from models.truth.forces import drag
from models.truth.integrator import Integrator, gravity_integrator, integrator_with
from models.truth.pulses import Acceleration
from ocp.errors import InputError
from ocp.plain_numbers import refuse_units
from ocp.statement.environment import Atmosphere
from ocp.statement.keys import Key, Table
from ocp.statement.protocols import Force, Satellite, name_of
from ocp.vocabulary.guard import tracing


class Drag(Table):
    """Differential drag in an exponential atmosphere that turns with a spherical Earth, for a problem's `forces`.

    Args:
        chief_m2_kg: The chief's ballistic coefficient Cd A / m, in m^2/kg, 0 or more. Required.
        deputy_m2_kg: The same for every deputy. Required.
        density_kg_m3: The air's density at `altitude_km`, in kg/m^3, 0 or more. Required.
        altitude_km: The altitude of that density, in km, 0 or more. Required.
        scale_height_km: The height over which the density falls by a factor of e, in km, above 0. Required.
        **other_units: An argument in a sibling unit, in its place, such as `altitude_m`: _m for _km.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    KEYS = (
        Key("chief", "m2_kg", "the chief's Cd A / m", non_negative=True, required=True),
        Key("deputy", "m2_kg", "every deputy's Cd A / m", non_negative=True, required=True),
        *Atmosphere.KEYS,
    )

    def __init__(
        self,
        *,
        chief_m2_kg: float | None = None,
        deputy_m2_kg: float | None = None,
        density_kg_m3: float | None = None,
        altitude_km: float | None = None,
        scale_height_km: float | None = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def __call__(self, satellite: Satellite, /) -> Expression:
        values = self._si
        density = values["density"] * ca.exp((values["altitude"] - satellite.altitude_m) / values["scale_height"])
        ballistic = values["chief" if satellite.name is None else "deputy"]
        return drag(satellite.position_m, satellite.velocity_m_s, density, ballistic)


def _components(name: str, result: Any) -> Expression:
    """Only known kinds of value reach CasADi, which crashes on some others."""
    refuse_units(name, result)
    pieces = (
        list(result.ravel())
        if isinstance(result, np.ndarray)
        else result
        if isinstance(result, list | tuple)
        else [result]
    )
    known = ca.SX | ca.DM | int | float | np.integer | np.floating
    if all(isinstance(each, known) for each in pieces):
        column = ca.vertcat(
            ca.SX(0, 1), *(ca.vec(ca.SX(each if isinstance(each, ca.SX | ca.DM) else float(each))) for each in pieces)
        )
        if column.numel() == 3:
            return column
    raise InputError("forces", f"{name} must return three ECI components in m/s^2")


def acceleration_of(forces: Sequence[Force], name: str | None, radius: float) -> Acceleration:
    """The sum of the forces on one satellite. Each is called once, however often the sum is."""
    with CASADI_LOCK:
        time = ca.SX.sym("time")
        position = ca.SX.sym("position", 3)
        velocity = ca.SX.sym("velocity", 3)
        satellite = Satellite(name, time, position, velocity, ca.norm_2(position) - radius)
        total = ca.SX(3, 1)
        for force in forces:
            with tracing(name_of(force)):
                result = force(satellite)
            total += _components(name_of(force), result)
        return ca.Function("forces", [time, position, velocity], [total])


def may_pulse(forces: Sequence[Force]) -> bool:
    """Whether any is a user's function, of which nothing is known."""
    return any(type(force) is not Drag for force in forces)


@lru_cache(maxsize=16)
def _with_built_ins(forces: tuple[Drag, ...], name: str | None, radius: float) -> Integrator:
    return integrator_with(acceleration_of(forces, name, radius), may_pulse=False)


def integrator_for(forces: tuple[Force, ...], name: str | None, radius: float) -> Integrator:
    """The integrator of one satellite. A user's function is traced afresh, since what it reads may change."""
    if not forces:
        return gravity_integrator()
    if may_pulse(forces):
        return integrator_with(acceleration_of(forces, name, radius), may_pulse=True)
    drags = tuple(force for force in forces if isinstance(force, Drag))
    return _with_built_ins(drags, None if name is None else "", radius)  # They treat all deputies alike.
