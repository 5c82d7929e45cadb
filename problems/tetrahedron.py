"""Four satellites grow a tetrahedron from 10 km to 25 km between two apogees of the paper's eccentric orbit.

The chief is the empty point at its centre. The solver chooses which satellite takes which corner.
"""

import math

import numpy as np

import ocp

A_M, E = 42095.7e3, 0.8182
CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / math.sqrt(8)  # For edges of length 1


def corner(index: int, edge_m: float) -> ocp.RelativeState:
    """A corner at apogee, with the along-track speed that gives it the chief's period.

    The condition is that of Inalhan, Tillerson and How (2002), with the sign of e changed for apogee.
    """
    position = edge_m * CORNERS[index]
    speed = -position[0] * math.sqrt(ocp.Earth().mu / A_M**3) * (2 - E) / math.sqrt((1 - E) * (1 + E) ** 3)
    return ocp.RelativeState(position_m=position, velocity_m_s=[0, speed, 0])


problem = ocp.Problem(
    chief=ocp.Orbit(a_m=A_M, e=E, i_deg=50, true_anomaly_deg=180),
    deputies=[ocp.Deputy(name, corner(k, 10e3), corner(k, 25e3)) for k, name in enumerate("ABCD")],
    constraints=[ocp.MinSeparation(distance_km=6)],
    assign=True,
)

if __name__ == "__main__":
    print(problem.solve())
