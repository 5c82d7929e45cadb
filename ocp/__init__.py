"""Minimum-fuel impulsive manoeuvres for satellite formations in eccentric orbits, under J2 or real forces."""

# ruff: noqa: F403, F405
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ocp._shadowing import check_models

if TYPE_CHECKING:
    from ocp._api import *

__version__ = "0.1.0"
__all__ = [
    "Box",
    "Burn",
    "Comparison",
    "Constraint",
    "Corridor",
    "Cost",
    "Deputy",
    "DeputyPlan",
    "Dispersion",
    "Drag",
    "Earth",
    "ElementDifferences",
    "Environment",
    "Firing",
    "FiringPoints",
    "Force",
    "Formation",
    "InputError",
    "KeepOut",
    "LeastTime",
    "Margin",
    "MaxBurn",
    "MaxRange",
    "MinAltitude",
    "MinBurn",
    "MinGap",
    "MinSeparation",
    "Miss",
    "Named",
    "NoBurn",
    "NoPlanError",
    "OcpWarning",
    "Orbit",
    "PassiveSafety",
    "Plan",
    "Problem",
    "Program",
    "Propagation",
    "RelativeElements",
    "RelativeState",
    "Replay",
    "Satellite",
    "Spacecraft",
    "State",
    "SumOfComponents",
    "SumOfNorms",
    "SumOfSquares",
    "Sweep",
    "Target",
    "ThrustAxes",
    "Trajectory",
    "Waypoint",
    "BurnOnly",
    "Impulse",
    "Periodic",
    "Window",
    "example",
    "fly",
    "load",
    "load_plan",
    "read_oem",
    "read_omm",
    "read_opm",
    "read_tle",
    "sweep",
]

check_models()


def __getattr__(name: str) -> Any:
    """Load the public names on first use, so that the command starts before CasADi does."""
    if name in __all__:
        return getattr(import_module("ocp._api"), name)
    raise AttributeError(f"module 'ocp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
