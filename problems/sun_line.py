"""A Proba-3-like occulter shades the chief from 150 m, within half a metre, for the six hours round apogee."""

import casadi as ca

import ocp


def on_the_sun_line(trajectory: ocp.Trajectory) -> object:
    def near(state: ocp.State) -> object:
        return ca.sumsqr(state.position_m - 150 * state.sun_direction) <= 0.5**2

    apogee_s = trajectory.time_at(3 * ca.pi)
    return trajectory.always(near, from_s=apogee_s - 3 * 3600, until_s=apogee_s + 3 * 3600)


problem = ocp.example("proba3").replace(
    target=ocp.RelativeElements(roe_m=[0, "free", "free", "free", "free", "free"]),
    window=ocp.Window(duration_h=23),
    constraints=[ocp.Named(on_the_sun_line, "sun_line", "m^2", tolerance=1e-4), ocp.NoBurn(shadow=True)],
)

if __name__ == "__main__":
    print(problem.solve())
