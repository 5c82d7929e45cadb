"""From 2 km behind the chief to a hold point 200 m behind it, safe for two orbits if the thruster fails."""

import ocp

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6),
    start=ocp.RelativeState(position_m=[0, -2000, 0], velocity_m_s=[0, 0, 0]),
    target=ocp.RelativeState(position_m=[0, -200, 0], velocity_m_s=[0, 0, 0]),
    window=ocp.Window(orbits=2),
    constraints=[ocp.KeepOut(radius_m=175), ocp.PassiveSafety(radius_m=175, orbits=2)],
)

if __name__ == "__main__":
    print(problem.solve())
