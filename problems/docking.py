"""Dock from behind: inside a 10 degree corridor, and ever more slowly as the range closes."""

import casadi as ca

import ocp


def speed_limit(trajectory: ocp.Trajectory) -> object:
    """3 cm/s at the port, and 1 mm/s more for each metre before it."""
    return trajectory.always(lambda state: ca.norm_2(state.velocity_m_s) <= 0.03 - 1e-3 * state.position_m[1])


problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6778, e=0.0005, i_deg=51.6),
    start=ocp.RelativeState(position_m=[10, -250, 15], velocity_m_s=[0, 0, 0]),
    target=ocp.RelativeState(position_m=[0, -10, 0], velocity_m_s=[0, 0, 0]),
    window=ocp.Window(duration_min=50),
    constraints=[ocp.Corridor(axis="-T", half_angle_deg=10), ocp.Named(speed_limit, "speed", "m/s", convex=True)],
)

if __name__ == "__main__":
    print(problem.solve())
