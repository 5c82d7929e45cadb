"""Only the offsets between three satellites matter, so all of them burn, and none runs out of fuel first."""

import casadi as ca

import ocp


def beside_the_first(*offset_m: float) -> ocp.Target:
    return lambda own: own.relative_elements_m() - own.others[0].relative_elements_m() - ca.DM(offset_m)


def at(*roe_m: float) -> ocp.RelativeElements:
    return ocp.RelativeElements(roe_m=roe_m)


problem = ocp.Problem(
    chief=ocp.Orbit(a_km=6778, e=0.0005, i_deg=51.6),
    deputies=[
        ocp.Deputy("A", at(0, 0, 0, 0, 0, 0), ocp.RelativeElements(roe_m=[0, "free", "free", "free", "free", "free"])),
        ocp.Deputy("B", at(0, 0, 0, 300, 0, 300), beside_the_first(0, 0, 0, 900, 0, 900)),
        ocp.Deputy("C", at(0, 0, 0, -100, 0, -100), beside_the_first(0, 0, 300, -100, 300, -100)),
    ],
    fuel="worst",
)

if __name__ == "__main__":
    print(problem.solve())
