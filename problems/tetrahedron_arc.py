"""With the chief as one corner, three deputies keep a good tetrahedron for the six hours round the next apogee."""

import casadi as ca

import ocp


def well_shaped(trajectory: ocp.Trajectory) -> object:
    def quality(*states: ocp.State) -> object:
        a, b, c = (state.position_m / 1e3 for state in states)
        side = sum(ca.norm_2(edge) for edge in (a, b, c, b - a, c - b, a - c)) / 6
        return [2**0.5 * ca.dot(a, ca.cross(b, c)) / side**3 >= 0.8, side / 9 >= 1, side / 12 <= 1]

    return trajectory.always(quality, from_s=21 * 3600, until_s=27 * 3600, beside=trajectory.others)


def deputy(name: str, lead: float, ex: float, iy: float, *constraints: ocp.Constraint) -> ocp.Deputy:
    bounded = ocp.RelativeElements(roe_m=[0, "free", "free", "free", "free", "free"])
    return ocp.Deputy(name, ocp.RelativeElements(roe_km=[0, lead, ex, 0, 0, iy]), bounded, constraints)


problem = ocp.Problem(
    chief=ocp.Orbit(a_km=42095.7, e=0.8182, i_deg=28.5, true_anomaly_deg=180),
    deputies=[deputy("A", 15, 0, 0, well_shaped), deputy("B", 8, 7, 0), deputy("C", 8, 2, 3)],
    window=ocp.Window(duration_h=27),
)

if __name__ == "__main__":
    print(problem.solve())
