"""The tables of a scenario file that have no class of their own, and how their keys become constraints."""

from dataclasses import replace

from ocp.statement.burn_constraints import FiringPoints, MaxBurn, MinBurn, MinGap, NoBurn, ThrustAxes
from ocp.statement.burn_only import BurnOnly
from ocp.statement.costs import COSTS, LeastTime
from ocp.statement.environment import Atmosphere, Environment, Spacecraft
from ocp.statement.forces import Drag
from ocp.statement.frames import FRAMES, RELATIVE_FRAME
from ocp.statement.impulse import Impulse
from ocp.statement.keys import Key, Table
from ocp.statement.orbit import Earth, Orbit, Window
from ocp.statement.path_constraints import KeepOut, MaxRange, MinAltitude, MinSeparation, PassiveSafety
from ocp.statement.periodic import Periodic
from ocp.statement.placements import PLACEMENTS
from ocp.statement.problem import ASSIGN, AT, COUNT, ELEMENTS, FUEL, WEIGHTS
from ocp.statement.protocols import BuiltIn
from ocp.statement.settings import IPOPT, TIME_LIMIT
from ocp.statement.waypoints import Waypoint
from ocp.statement.zones import Box, Corridor

# The stem in a file, the class that it makes, and the stem of that class's own key.
CONSTRAINT_STEMS: tuple[tuple[str, type[BuiltIn], str], ...] = (
    ("keep_out", KeepOut, "radius"),
    ("keep_out_semi_axes", KeepOut, "semi_axes"),
    ("max_range", MaxRange, "radius"),
    ("min_separation", MinSeparation, "distance"),
    ("min_altitude", MinAltitude, "altitude"),
    ("max_burn", MaxBurn, "size"),
    ("min_burn", MinBurn, "size"),
    ("min_gap", MinGap, "gap"),
    ("no_burn", NoBurn, "times"),
    ("no_burn_anomalies", NoBurn, "anomalies"),
    ("no_burn_in_shadow", NoBurn, "shadow"),
    ("burn_only", BurnOnly, "times"),
    ("burn_only_anomalies", BurnOnly, "anomalies"),
    ("axes", ThrustAxes, "axes"),
    ("firing_times", FiringPoints, "times"),
    ("firing_anomalies", FiringPoints, "anomalies"),
    ("passive_safety", PassiveSafety, "radius"),
    ("passive_safety_semi_axes", PassiveSafety, "semi_axes"),
    ("passive_safety_orbits", PassiveSafety, "orbits"),
)
LISTED: dict[str, type[BuiltIn]] = {"waypoints": Waypoint, "boxes": Box, "corridors": Corridor}  # Lists of tables
NAME = Key("name", "", "the deputy's name", str, required=True)


def _renamed(stem: str, kind: type[BuiltIn], own: str) -> Key:
    key = next(key for key in kind.KEYS if key.stem == own)
    return replace(key, stem=stem, required=False, help=f"{kind.NAME}: {key.help}")


class Constraints(Table):
    """[constraints]"""

    KEYS = (
        *(_renamed(*entry) for entry in CONSTRAINT_STEMS),
        *(Key(name, "", (kind.__doc__ or "").rstrip("."), dict, shape=(0,)) for name, kind in LISTED.items()),
    )


class Burns(Table):
    """[burns]"""

    KEYS = (COUNT, WEIGHTS)


class Model(Table):
    """[model]"""

    KEYS = (ELEMENTS,)


class CostTable(Table):
    """[cost]"""

    KEYS = (
        Key("kind", "", "what to minimise; default norms", str, choices=tuple(COSTS)),
        replace(LeastTime.KEYS[0], required=False),
    )


class Fleet(Table):
    """[fleet]"""

    KEYS = (FUEL, ASSIGN)


class SolverTable(Table):
    """[solver]"""

    KEYS = (TIME_LIMIT, IPOPT)


PLACEMENT_KEYS = tuple(key for kind in PLACEMENTS for key in kind.KEYS if key is not RELATIVE_FRAME)
# In a start or a target, a plain position or velocity is relative.
OWN_ORBIT_KEYS = tuple(replace(key, stem=key.alias or key.stem, alias="") for key in Orbit.KEYS if key.stem != "frame")
_EITHER_FRAME = Key("frame", "", "of a relative state or of an orbit", str, choices=(*RELATIVE_FRAME.choices, *FRAMES))
_END_KEYS = (*PLACEMENT_KEYS, *OWN_ORBIT_KEYS, _EITHER_FRAME)
TABLE_KEYS: dict[str, tuple[Key, ...]] = {
    "chief": Orbit.KEYS,
    "start": _END_KEYS,
    "target": (*_END_KEYS, AT, replace(Periodic.KEYS[0], required=False)),
    "chief_burns": Impulse.KEYS,
    "window": Window.KEYS,
    "burns": Burns.KEYS,
    "model": Model.KEYS,
    "earth": Earth.KEYS,
    "constraints": Constraints.KEYS,
    **{name: kind.KEYS for name, kind in LISTED.items()},
    "cost": CostTable.KEYS,
    "drag": Drag.KEYS,
    "fleet": Fleet.KEYS,
    "environment": Environment.KEYS,
    "atmosphere": Atmosphere.KEYS,
    "chief_spacecraft": Spacecraft.KEYS[:3],
    "spacecraft": Spacecraft.KEYS,
    "solver": SolverTable.KEYS,
}
