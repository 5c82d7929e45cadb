"""Look at the chief from below, from the side and from ahead, in that order, and return to the parking spot."""

import ocp

parked = ocp.RelativeState(position_m=[0, -150, 0], velocity_m_s=[0, 0, 0])
viewpoints_m = [[-45, 0, 0], [0, 0, 60], [0, 90, 0]]

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6900, e=0.001, i_deg=97.5),
    start=parked,
    target=parked,
    window=ocp.Window(duration_h=4),
    constraints=[ocp.Waypoint(position_m=point, time_s="free") for point in viewpoints_m],
)

if __name__ == "__main__":
    plan = problem.solve()
    print(plan)
    plan.replay().plot("out/inspection_tour.png")
