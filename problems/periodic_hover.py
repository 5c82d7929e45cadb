"""Hover in a box 40 m above the chief. The cycle repeats every orbit, and the solver chooses where it starts."""

import ocp

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6900, e=0.001, i_deg=51.6),
    start=ocp.RelativeState(position_m="free", velocity_m_s="free"),
    target=ocp.Periodic(),
    window=ocp.Window(orbits=1),
    constraints=[ocp.Box(centre_m=[40, 0, 0], half_size_m=[10, 25, 10])],
)

if __name__ == "__main__":
    plan = problem.solve()
    print(plan)
    plan.replay().plot("out/periodic_hover.png")
