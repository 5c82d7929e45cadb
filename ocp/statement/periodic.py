"""The target of a motion that repeats."""

import casadi as ca

from models.formula import Expression
from ocp.errors import InputError
from ocp.statement.keys import Key
from ocp.statement.placements import VELOCITY_TO_METRES
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.trajectory import Trajectory, initial_state

_TOLERANCE_M = 1e-3


class Periodic(BuiltIn):
    """A target: the deputy ends in the RTN position and velocity that it starts in, before any burn.

    It takes no arguments. The start may have free parts, so that the solver chooses the cheapest cycle.

    Example:
        >>> anywhere = ocp.RelativeState(position_m="free", velocity_m_s="free")
        >>> below = ocp.Box(centre_m=[-60, 0, 0], half_size_m=[15, 30, 15])
        >>> hover = ocp.Problem(ocp.Orbit(a_km=6878, e=0, i_deg=51), anywhere, ocp.Periodic(), constraints=[below])
    """

    NAME = "target"
    KEYS = (Key("periodic", "", "end in the relative state of the start", bool, required=True),)

    def __init__(self) -> None:
        self._read({"periodic": True})

    def __repr__(self) -> str:
        return "Periodic()"

    def _check(self) -> None:
        if not self._si["periodic"]:
            raise InputError("periodic", "can only be true; leave it out for another target")

    def _numbers(self) -> list[float]:
        return []

    def _tolerance(self) -> float:
        return _TOLERANCE_M

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        first = initial_state(trajectory)
        last = trajectory.state()
        velocity_error = last.velocity_m_s - first.velocity_m_s
        return ca.vertcat(last.position_m - first.position_m, VELOCITY_TO_METRES * velocity_error)
