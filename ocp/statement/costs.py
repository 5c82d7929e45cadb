"""Built-in costs."""

from typing import Any

import casadi as ca

from models.formula import Expression
from ocp.statement.keys import Key
from ocp.statement.protocols import BuiltIn
from ocp.vocabulary.trajectory import Trajectory


class SumOfNorms(BuiltIn):
    """The weighted sum of the burns' sizes (paper eq. 13), in m/s: fuel for one steerable thruster.

    It is the default cost. It takes no arguments; the weights are the problem's `weights`.
    """

    NAME = "norms"
    UNIT = "m/s"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * burn.size_m_s for burn in trajectory.burns)


class SumOfComponents(BuiltIn):
    """The weighted sum of absolute RTN components, in m/s: fuel for thrusters fixed along those axes.

    It takes no arguments; the weights are the problem's `weights`. The plan's bound and gap are on this sum.
    """

    NAME = "components"
    UNIT = "m/s"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * ca.sum1(trajectory.absolute(burn.delta_v_m_s)) for burn in trajectory.burns)


class SumOfSquares(BuiltIn):
    """The weighted sum of the burns' squared sizes, in m^2/s^2.

    It takes no arguments; the weights are the problem's `weights`. It falls with every added burn, so it needs a burn
    count or `FiringPoints`. Without `MinGap`, burns stay at least a second apart.
    """

    NAME = "squares"
    UNIT = "m^2/s^2"

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return sum(burn.weight * ca.sumsqr(burn.delta_v_m_s) for burn in trajectory.burns)


class LeastTime(BuiltIn):
    """The time of the last burn, in s, at which the target holds, with a total delta-v within a budget.

    It is a cost for one deputy. The last burn still lies within the window.

    Args:
        budget_m_s: The greatest total delta-v, in m/s, above 0. Required.
        **other_units: A sibling unit in place of `budget_m_s`: `budget_km_s` or `budget_mm_s`.

    Raises:
        InputError: An argument is missing, unknown, out of range, or given in two units.
    """

    NAME = "time"
    UNIT = "s"
    KEYS = (Key("budget", "m_s", "greatest total delta-v", positive=True, required=True),)

    def __init__(self, *, budget_m_s: float | None = None, **other_units: Any) -> None:
        self._read(locals())

    def _express(self, trajectory: Trajectory, numbers: Expression) -> Expression:
        return trajectory.final_time_s


COSTS = {cost.NAME: cost for cost in (SumOfNorms, SumOfComponents, SumOfSquares, LeastTime)}
