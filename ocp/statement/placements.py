"""Where a deputy starts or must arrive. In a target, any value may be "free"."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Literal

import casadi as ca
import numpy as np

from models import formations
from models.formula import Array, Expression
from models.frames import relative_to_eci
from models.osculating import CALIBRATED, OsculatingMap
from models.vectors import Anchor, Body, Equinoctial
from ocp.errors import InputError
from ocp.statement.frames import RELATIVE_FRAME, in_lvlh, restate_in_rtn
from ocp.statement.keys import Key, read_table
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.trajectory import Trajectory, miss_from

Value = float | Literal["free"] | None
Vector = Sequence[float | Literal["free"]] | Array | Literal["free"] | None
End = Literal["start", "target"]

ARRIVAL_TOLERANCE_M = 3e-4  # In mean elements; perigee magnifies it up to tenfold in position.
VELOCITY_TO_METRES = 1e3  # In a margin, 1 mm/s counts as 1 m, as it does in low orbit.


class Placement(BuiltIn):
    """A deputy's place about the chief."""

    NAME = "target"
    _FORMULA: ClassVar[Callable[..., Expression]]

    def _value_keys(self) -> list[Key]:
        return [key for key in self.KEYS if key.kind is float]

    def _entries(self) -> list[float | None]:
        """The values in the formula's order, with None where free."""
        values = [self._si.get(key.stem, (0.0,) * key.shape[0] if key.shape else 0.0) for key in self._value_keys()]
        return [entry for value in values for entry in (value if isinstance(value, tuple) else (value,))]

    def _numbers(self) -> list[float]:
        return [entry or 0.0 for entry in self._entries()]

    def _structure(self) -> Any:
        return type(self), tuple(entry is None for entry in self._entries())

    def _tolerance(self) -> float:
        return ARRIVAL_TOLERANCE_M

    def _formula(self, classical: bool) -> Callable[..., Expression]:
        return type(self)._FORMULA

    def _free_entry(self, trajectory: Trajectory, name: str, index: int) -> Expression:
        return trajectory.variable(name, 0.0)

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return self._miss(trajectory, numbers, "target", None)

    def _miss(self, trajectory: Trajectory, numbers: Expression, name: str, anomaly: Expression) -> Expression:
        """At an anomaly, or with None at the arrival. `name` begins those of the free parts."""
        values = [
            numbers[index] if entry is not None else self._free_entry(trajectory, f"{name}[{index}]", index)
            for index, entry in enumerate(self._entries())
        ]
        return miss_from(trajectory, self._formula, ca.vertcat(*values), anomaly)

    def _chosen(self, free: Mapping[str, float], end: End) -> "Placement":
        values = [
            free.get(f"{end}[{index}]", 0.0) if entry is None else entry for index, entry in enumerate(self._entries())
        ]
        given: dict[str, Any] = {}
        for key in self._value_keys():
            taken = [values.pop(0) / key.spellings[key.name] for _ in range(key.shape[0] if key.shape else 1)]
            given[key.name] = taken if key.shape else taken[0]
        return read_table(type(self), given)

    def _locate(
        self, anchor: Array, chief: Array, body: Body, classical: bool, periodic: OsculatingMap
    ) -> tuple[Array, Array]:
        mean = self._formula(classical)(anchor, self._numbers(), body)
        return mean, periodic.state(mean, body)


class Formation(Placement):
    """The paper's formation (eq. 8), with along-track J2 drift cancelled, as a start or a target.

    Any value may be "free", for the solver to choose.

    Args:
        rho_km: Its size, in km, 0 or more. About a circular chief, the T-N motion is a circle of this radius. Required.
        alpha_deg: Its phase angle, in deg. Default 0.
        **other_units: An argument in a sibling unit, in its place, such as `rho_m`: _m for _km; _rad for _deg.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.

    Example:
        >>> ocp.Formation(rho_m=500, alpha_deg="free").rho_km
        0.5
    """

    KEYS = (
        Key("rho", "km", "size of the formation", non_negative=True, required=True, may_be_free=True),
        Key("alpha", "deg", "phase angle; default 0", may_be_free=True),
    )
    _FORMULA = formations.from_formation

    def __init__(self, *, rho_km: Value = None, alpha_deg: Value = None, **other_units: Any) -> None:
        self._read(locals())

    def _is_convex(self) -> bool:
        return self._si.get("alpha", 0.0) is not None

    def _formula(self, classical: bool) -> Callable[..., Expression]:
        return formations.from_formation_classical if classical else formations.from_formation

    def _free_entry(self, trajectory: Trajectory, name: str, index: int) -> Expression:
        if index == 0:
            return trajectory.variable(name, 0.0, lower=0.0)
        return trajectory.variable(name, np.linspace(0, 2 * math.pi, 16, endpoint=False).tolist())


class ElementDifferences(Placement):
    """Deputy minus chief in classical mean elements, as a start or a target.

    Any value may be "free", for the solver to choose.

    Args:
        da_m: The difference of semi-major axis, in m. Default 0.
        de: Of eccentricity. Default 0.
        di_rad: Of inclination, in rad. Default 0.
        draan_rad: Of the right ascension of the ascending node, in rad. Default 0.
        dargp_rad: Of the argument of perigee, in rad. Default 0.
        dmean_anomaly_rad: Of mean anomaly, in rad. Default 0.
        **other_units: An argument in a sibling unit, in its place, such as `da_km`: _km for _m; _deg for _rad.

    Raises:
        InputError: An argument is unknown, given in two units, or neither a number nor "free".
    """

    KEYS = (
        Key("da", "m", "difference of semi-major axis", may_be_free=True),
        Key("de", "", "difference of eccentricity", may_be_free=True),
        Key("di", "rad", "difference of inclination", may_be_free=True),
        Key("draan", "rad", "difference of node", may_be_free=True),
        Key("dargp", "rad", "difference of argument of perigee", may_be_free=True),
        Key("dmean_anomaly", "rad", "difference of mean anomaly", may_be_free=True),
    )
    _FORMULA = formations.from_differences

    def __init__(
        self,
        *,
        da_m: Value = None,
        de: Value = None,
        di_rad: Value = None,
        draan_rad: Value = None,
        dargp_rad: Value = None,
        dmean_anomaly_rad: Value = None,
        **other_units: Any,
    ) -> None:
        self._read(locals())

    def _formula(self, classical: bool) -> Callable[..., Expression]:
        free_phase = self._si.get("dmean_anomaly", 0.0) is None  # It may then be any number of turns.
        return formations.from_differences_unwrapped if free_phase else formations.from_differences


class RelativeElements(Placement):
    """Quasi-nonsingular mean relative elements, as a start or a target.

    With d for deputy minus chief, and w for the argument of perigee:

        da       = d(a) / a
        dlambda  = d(M + w) + d(raan) cos i
        dex, dey = d(e cos w), d(e sin w)
        dix, diy = d(i), d(raan) sin i

    Args:
        roe_m: The chief's a times (da, dlambda, dex, dey, dix, diy), in m. Any entry, or the whole, may be "free", for
            the solver to choose. Required.
        **other_units: A sibling unit in place of `roe_m`: `roe_km`.

    Raises:
        InputError: An argument is missing, unknown or given in two units, or there are not six values.

    Example:
        >>> anywhere_along_track = ocp.RelativeElements(roe_m=[0, "free", 0, 200, 0, 200])
    """

    KEYS = (Key("roe", "m", "relative orbital elements times a", shape=(6,), required=True, may_be_free=True),)
    _FORMULA = formations.from_relative_elements

    def __init__(self, *, roe_m: Vector = None, **other_units: Any) -> None:
        self._read(locals())


class RelativeState(Placement):
    """A true position and velocity in the chief's rotating frame, as a start or a target.

    Any entry, or a whole vector, may be "free", for the solver to choose.

    Args:
        position_m: The rectilinear position from the chief, three values in m. Required.
        velocity_m_s: The velocity as seen from the rotating frame, three values in m/s. Required.
        frame: The axes of both: "RTN" (default), which is also "RSW", "RIC" and "QSW"; or "LVLH", with x ahead and z
            down.
        **other_units: An argument in a sibling unit, in its place, such as `position_km`: _km for _m; _km_s or _mm_s
            for _m_s.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.

    Example:
        >>> behind = ocp.RelativeState(position_m=[0, -300, 0], velocity_m_s=[0, 0, 0])
    """

    KEYS = (
        Key("position", "m", "RTN position", shape=(3,), required=True, may_be_free=True),
        Key("velocity", "m_s", "velocity seen from the RTN frame", shape=(3,), required=True, may_be_free=True),
        RELATIVE_FRAME,
    )
    _FORMULA = formations.from_relative_state

    def __init__(
        self, *, position_m: Vector = None, velocity_m_s: Vector = None, frame: str | None = None, **other_units: Any
    ) -> None:
        self._read(locals())

    def _check(self) -> None:
        restate_in_rtn(self._si)

    def _chosen(self, free: Mapping[str, float], end: End) -> Placement:
        found = super()._chosen(free, end)
        if self.frame != "LVLH":
            return found
        return RelativeState(
            position_m=in_lvlh(found.position_m), velocity_m_s=in_lvlh(found.velocity_m_s), frame="LVLH"
        )

    def _locate(
        self, anchor: Array, chief: Array, body: Body, classical: bool, periodic: OsculatingMap
    ) -> tuple[Array, Array]:
        state = relative_to_eci(chief, self._numbers())
        return periodic.mean_elements(state, Anchor.of(anchor).longitude, body), state


def placed_at(state: Array) -> RelativeState:
    """The placement of an RTN position and velocity."""
    return RelativeState(position_m=state[:3], velocity_m_s=state[3:])


PLACEMENTS = (Formation, ElementDifferences, RelativeElements, RelativeState)


def miss_at(
    placement: Placement, trajectory: Trajectory, numbers: Expression, name: str, anomaly: Expression
) -> Expression:
    """How far a deputy is from a placement at an anomaly. `name` begins those of the free parts."""
    return placement._miss(trajectory, numbers, name, anomaly)


def has_free_parts(placement: Placement) -> bool:
    """Whether any value is "free"."""
    return None in placement._entries()


def is_free(stated: object) -> bool:
    """Whether a start or a target of any kind is a placement with free parts."""
    return isinstance(stated, Placement) and has_free_parts(stated)


def chosen(placement: Placement, free: Mapping[str, float], end: End = "target") -> Placement:
    """A start or a target with the solver's choices in place of its free parts."""
    return placement._chosen(free, end) if has_free_parts(placement) else placement


def free_values(placement: Placement, end: End = "target") -> dict[str, float]:
    """A placement's values, named as the variables that would stand for them if they were free."""
    return {f"{end}[{index}]": value for index, value in enumerate(placement._numbers())}


def free_names(placement: Placement, end: End) -> dict[str, int]:
    """The name of each free part's variable, and its place among the values."""
    return {f"{end}[{index}]": index for index, entry in enumerate(placement._entries()) if entry is None}


def declare_free(placement: Placement, trajectory: Trajectory, end: End) -> None:
    """Make the free parts variables of a trajectory."""
    for name, index in free_names(placement, end).items():
        placement._free_entry(trajectory, name, index)


def elements_formula(placement: Placement, classical: bool) -> Callable[..., Expression]:
    """(anchor, all the values, body) -> mean equinoctial elements."""
    return placement._formula(classical)


def locate(
    placement: Placement, anchor: Array, chief: Array, body: Body, classical: bool, periodic: OsculatingMap = CALIBRATED
) -> tuple[Array, Array]:
    """Mean equinoctial elements and the true ECI state, from the chief's anchor and true state."""
    return placement._locate(anchor, chief, body, classical, periodic)


def check_orbit(placement: Placement, mean: Array, radius: float) -> None:
    """Refuse a placement whose orbit is open or meets the surface."""
    keys = ", ".join(placement.to_dict())
    a, e = Equinoctial.of(mean).a, math.hypot(*Equinoctial.of(mean).eccentricity)
    if not (np.isfinite(mean).all() and a > 0 and e < 1):
        raise InputError(keys, "the deputy's orbit is hyperbolic or undefined; are the units right?")
    if a * (1 - e) <= radius:
        raise InputError(keys, "the deputy's perigee is below the surface; are the units right?")
