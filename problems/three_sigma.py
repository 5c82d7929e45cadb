"""Pass the chief so that a 150 m sphere stays clear by three sigma, when each burn's size is off by 2%."""

import casadi as ca

import ocp


def three_sigma_clear(trajectory: ocp.Trajectory) -> object:
    def clearance(state: ocp.State) -> object:
        distance, variance = ca.norm_2(state.position_m), 1e-4
        for burn in trajectory.burns:  # A burn that is still to come has moved nothing.
            effect = trajectory.transition(burn.time_s, ca.fmax(burn.time_s, state.time_s))[:3, 3:]
            variance += ca.dot(state.position_m / distance, effect @ (0.02 * burn.delta_v_m_s)) ** 2
        return distance - 3 * ca.sqrt(variance) >= 150

    return trajectory.always(clearance)


problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6978, e=0.001, i_deg=51.6),
    start=ocp.RelativeState(position_m=[0, -300, 0], velocity_m_s=[0, 0, 0]),
    target=ocp.RelativeState(position_m=[0, 300, 0], velocity_m_s=[0, 0, 0]),
    constraints=[ocp.KeepOut(radius_m=150), ocp.Named(three_sigma_clear, "three_sigma", "m", tolerance=0.01)],
    impulses=3,
)

if __name__ == "__main__":
    print(plan := problem.solve(), plan.disperse(5000, size_percent=2), sep="\n\n")
