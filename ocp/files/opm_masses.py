"""The mass, the areas and the losses of mass that an OPM states, such that it flies as the plan does.

Light and air act on area over mass, and a plan's impulses leave the mass as it is. But the standard has every
manoeuvre lose mass (502.0-B-3, 3.2.4.7), and a user may ask for another mass than the plan's.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.formula import CASADI_LOCK
from models.frames import kick
from models.truth.flight import Flight
from models.truth.push import STANDARD_GRAVITY, Push
from models.truth.step import Node
from ocp.plans.record import Burn
from ocp.statement.environment import Spacecraft

_NOMINAL_MASS_KG = 100.0
_NOMINAL_ISP_S = 220.0
_TOKEN_SHARE = 1e-12  # Of the mass: a loss that is negative, and changes no flight


class Masses(NamedTuple):
    """`mass_kg` is None if the message needs none. `areas_m2` is by the keyword's stem; `changes_kg` by burn."""

    mass_kg: float | None
    areas_m2: dict[str, float]
    changes_kg: list[float]
    comments: list[str]


def masses_of(burns: Sequence[Burn], craft: Spacecraft | None, mass_kg: float | None, isp_s: float | None) -> Masses:
    """With a user's `mass_kg` and `isp_s`, if any, before the spacecraft's."""
    if not burns and craft is None:
        return Masses(None, {}, [], [])
    stated_mass = mass_kg or (craft and craft.mass_kg)
    stated_isp = isp_s or (craft and craft.isp_s)
    mass = stated_mass or _NOMINAL_MASS_KG

    comments = []
    areas = {}
    if craft is not None:
        own = {"SOLAR_RAD": craft.radiation_area_m2, "DRAG": craft.drag_area_m2}
        areas = {stem: area * (mass / craft.mass_kg) for stem, area in own.items() if area}
        if areas and mass != craft.mass_kg:
            comments.append(f"The areas are scaled with the mass, from those of {craft.mass_kg!r} kg.")

    if burns and areas and not stated_isp:
        comments.append("No Isp was stated, so each loss of mass is a token. The plan was flown with none.")
        return Masses(mass, areas, [-_TOKEN_SHARE * mass] * len(burns), comments)

    nominal = []
    if not stated_mass:
        nominal.append(f"a mass of {_NOMINAL_MASS_KG:g} kg")
    if not stated_isp:
        nominal.append(f"an Isp of {_NOMINAL_ISP_S:g} s")
    if burns and nominal:
        comments.append(f"Nominal: {' and '.join(nominal)}. The delta-v does not depend on it.")

    exhaust = (stated_isp or _NOMINAL_ISP_S) * STANDARD_GRAVITY
    changes: list[float] = []
    for burn in burns:
        if burn.firing and burn.firing.propellant_kg:
            changes.append(-burn.firing.propellant_kg)
        else:  # The rocket equation
            changes.append((mass + math.fsum(changes)) * math.expm1(-burn.size_m_s / exhaust))
    return Masses(mass, areas, changes, comments)


def miss_by_losses(flight: Flight, burns: Sequence[Burn], craft: Spacecraft | None, masses: Masses) -> float:
    """How far in m the end of a flight of impulses moves if they lose the mass that is stated."""
    if craft is None or not (masses.areas_m2 and masses.mass_kg and burns) or flight.pushes is not None:
        return 0.0
    shares_left = 1 + np.cumsum(masses.changes_kg) / masses.mass_kg
    state = Node(flight.coasts[0][-1]).state
    with CASADI_LOCK:
        for burn, coast, share in zip(burns, flight.coasts[1:], shares_left):
            times = Node(coast).time_s
            lighter = np.array(Push(share * craft.mass_kg))
            state = kick(state, np.array(burn.delta_v_rtn_m_s))
            state = Node(flight.integrator.coast(state, times[0], times[-1], flight.earth, lighter)[-1]).state
    return math.dist(state[:3], flight.final_state[:3])
