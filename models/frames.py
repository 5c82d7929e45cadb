"""RTN axes and relative states. A relative velocity is seen from the chief's frame turning at h/r^2 about N."""

import casadi as ca

from models.formula import Array, Expression, formula


@formula(6)
def rtn_axes(state: Expression) -> Expression:
    """The matrix whose rows are R, T and N in ECI."""
    radial = state[:3] / ca.norm_2(state[:3])
    momentum = ca.cross(state[:3], state[3:])
    normal = momentum / ca.norm_2(momentum)
    return ca.horzcat(radial, ca.cross(normal, radial), normal).T


def _frame_velocity(chief: Expression, offset: Expression) -> Expression:
    return ca.cross(ca.cross(chief[:3], chief[3:]) / ca.sumsqr(chief[:3]), offset)


@formula(6, 6)
def eci_to_relative(chief: Expression, deputy: Expression) -> Expression:
    """The deputy's rectilinear position and velocity in the chief's RTN."""
    axes, offset = rtn_axes(chief), deputy - chief
    return ca.vertcat(axes @ offset[:3], axes @ (offset[3:] - _frame_velocity(chief, offset[:3])))


@formula(6, 6)
def relative_to_eci(chief: Expression, relative: Expression) -> Expression:
    """The inverse of `eci_to_relative`."""
    axes = rtn_axes(chief).T
    offset = axes @ relative[:3]
    return chief + ca.vertcat(offset, axes @ relative[3:] + _frame_velocity(chief, offset))


@formula(6, 3)
def kick(state: Expression, delta_v_rtn: Expression) -> Expression:
    """The state after a physical burn, given in the satellite's own RTN just before it."""
    return ca.vertcat(state[:3], state[3:] + rtn_axes(state).T @ delta_v_rtn)


def turned_by(matrix: Array | None, states: Array, back: bool = False) -> Array:
    """Positions and velocities in the axes that a 3 x 3 matrix leads to, or `back` from them. None leaves them be."""
    if matrix is None:
        return states
    return (states.reshape(-1, 3) @ (matrix if back else matrix.T)).reshape(states.shape)
