"""Stay for thirty days in a box behind a chief that feels less drag. It takes about twenty seconds."""

import ocp

station = ocp.RelativeState(position_m=[0, -200, 0], velocity_m_s=[0, 0, 0])

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6828, e=0.0005, i_deg=51.6),
    start=station,
    target=station,
    window=ocp.Window(duration_days=30),
    constraints=[ocp.Box(centre_m=station.position_m, half_size_m=[25, 60, 25])],
    forces=[ocp.Drag(chief_m2_kg=0.01, deputy_m2_kg=0.012, density_kg_m3=3e-12, altitude_km=400, scale_height_km=60)],
)

if __name__ == "__main__":
    plan = problem.solve()
    print(plan)
    plan.replay().plot_timeline("out/month_in_a_box.png")
