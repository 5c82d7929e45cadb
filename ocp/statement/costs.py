"""Built-in costs."""

from typing import Any

import casadi as ca

from models.formula import Expression
from ocp.statement.keys import Key
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.trajectory import Trajectory


class SumOfNorms(BuiltIn):
    """The weighted sum of the burns' sizes (paper eq. 13): fuel for one steerable thruster."""

    NAME = "norms"
    UNIT = "m/s"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * burn.size_m_s for burn in trajectory.burns)


class SumOfComponents(BuiltIn):
    """The weighted sum of absolute RTN components: fuel for thrusters fixed along those axes."""

    NAME = "components"
    UNIT = "m/s"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * ca.sum1(trajectory.absolute(burn.delta_v_m_s)) for burn in trajectory.burns)


class SumOfSquares(BuiltIn):
    """The weighted sum of squared sizes. It falls with every added burn, so it needs a burn count."""

    NAME = "squares"
    UNIT = "m^2/s^2"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * ca.sumsqr(burn.delta_v_m_s) for burn in trajectory.burns)


class LeastTime(BuiltIn):
    """The time of the last burn, at which the target holds, with a total delta-v within a budget."""

    NAME = "time"
    UNIT = "s"
    KEYS = (Key("budget", "m_s", "greatest total delta-v", positive=True, required=True),)

    def __init__(self, *, budget_m_s: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.final_time_s


COSTS = {cost.NAME: cost for cost in (SumOfNorms, SumOfComponents, SumOfSquares, LeastTime)}
