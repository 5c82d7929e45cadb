"""From 300 m behind the chief to 300 m ahead of it in one low orbit, never nearer than 200 m."""

import ocp

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6),
    start=ocp.RelativeState(position_m=[0, -300, 0], velocity_m_s=[0, 0, 0]),
    target=ocp.RelativeState(position_m=[0, 300, 0], velocity_m_s=[0, 0, 0]),
    constraints=[ocp.KeepOut(radius_m=200)],
)

if __name__ == "__main__":
    print(problem.solve())
