"""Minimum-fuel impulsive manoeuvres for satellite formations in eccentric orbits under J2."""

from ocp._shadowing import check_models

check_models()

from importlib import import_module  # noqa: E402
from typing import TYPE_CHECKING, Any  # noqa: E402

if TYPE_CHECKING:
    from ocp._api import *  # noqa: F403

__version__ = "0.1.0"


def __getattr__(name: str) -> Any:
    """Load the public names on first use, so that the command starts before CasADi does."""
    if name == "__all__" or not name.startswith("_"):
        api = import_module("ocp._api")
        if name == "__all__" or name in api.__all__:
            return getattr(api, name)
    raise AttributeError(f"module 'ocp' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(import_module("ocp._api").__all__)
