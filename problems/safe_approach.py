"""From 1 km behind the chief to a hold point 200 m behind it, safe for an orbit if the thruster fails."""

import ocp

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6),
    start=ocp.RelativeState(position_m=[0, -1000, 0], velocity_m_s=[0, 0, 0]),
    target=ocp.RelativeState(position_m=[0, -200, 0], velocity_m_s=[0, 0, 0]),
    constraints=[ocp.KeepOut(radius_m=175), ocp.PassiveSafety(radius_m=175, orbits=1)],
)

if __name__ == "__main__":
    print(problem.solve())
