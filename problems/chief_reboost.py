"""The chief raises its orbit by 0.8 m/s. The deputy keeps its box, but may not burn within five minutes of that."""

import ocp

station = ocp.RelativeState(position_m=[0, -800, 0], velocity_m_s=[0, 0, 0])

problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6790, e=0.0005, i_deg=51.6),
    start=station,
    target=station,
    window=ocp.Window(duration_h=3),
    chief_burns=[ocp.Impulse(time_s=3600, delta_v_m_s=[0, 0.8, 0])],
    constraints=[
        ocp.NoBurn(times_s=[[3300, 3900]]),
        ocp.Box(centre_m=station.position_m, half_size_m=[50, 130, 50]),
    ],
)

if __name__ == "__main__":
    plan = problem.solve()
    print(plan)
    plan.replay().plot_timeline("out/chief_reboost.png")
