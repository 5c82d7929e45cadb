"""The two sets of mean elements that a manoeuvre can be planned in.

A coast between burns, an *arc*, is held as the elements that it has, or would have had, at t = 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca

from models.elements import (
    cartesian_to_equinoctial,
    classical_to_equinoctial,
    equinoctial_to_cartesian,
    equinoctial_to_classical,
)
from models.formula import Expression, Formula
from models.frames import kick
from models.gauss import gauss_classical, gauss_equinoctial
from models.relative_motion import THEORIES
from models.secular import coast_classical, coast_equinoctial, time_at
from models.vectors import Equinoctial


@dataclass(frozen=True, eq=False)
class ElementSet:
    """Secular motion and Gauss updates in one set. `chief` is always classical mean elements at t = 0."""

    coast: Formula
    gauss: Formula
    to_equinoctial: Formula  # (elements, body)
    from_equinoctial: Formula  # (equinoctial, nearby classical elements, body)
    exact: bool = False  # Change the velocity itself, of which Gauss's equations are the first order.

    def _jump(self, elements: Expression, impulse: Expression, body: Expression) -> Expression:
        if self.exact:
            kicked = kick(equinoctial_to_cartesian(elements, body), impulse)
            return cartesian_to_equinoctial(kicked, Equinoctial.of(elements).longitude, body)
        return elements + self.gauss(elements, body) @ impulse

    @cached_property
    def burn(self) -> Formula:
        """(arc, chief's true anomaly, RTN impulse, chief, body) -> the next arc."""

        def fire(
            arc: Expression, anomaly: Expression, impulse: Expression, chief: Expression, body: Expression
        ) -> Expression:
            time = time_at(anomaly, chief, body)
            return self.coast(self._jump(self.coast(arc, time, body), impulse, body), -time, body)

        return Formula(fire, (6, 1, 3, 6, 4))

    @cached_property
    def influence(self) -> Formula:
        """(arc, anomaly, chief, body) -> the 6 x 3 derivative of `burn` for a vanishing impulse."""

        def differentiate(arc: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            impulse = ca.SX.sym("impulse", 3)
            slope = ca.jacobian(self.burn(arc, anomaly, impulse, chief, body), impulse)
            return ca.substitute(slope, impulse, ca.SX.zeros(3))

        return Formula(differentiate, (6, 1, 6, 4))

    @cached_property
    def relative_state(self) -> Formula:
        """(arc, anomaly, chief, body) -> RTN position and velocity, without periodic terms."""

        def locate(arc: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            return THEORIES["mean"].relative_state(anomaly, chief, self.to_equinoctial(arc, body), body)

        return Formula(locate, (6, 1, 6, 4))

    @cached_property
    def relative_state_slope(self) -> Formula:
        """The 6 x 6 derivative of `relative_state` by the arc."""
        return Formula(lambda arc, *rest: ca.jacobian(self.relative_state(arc, *rest), arc), (6, 1, 6, 4))


def _unchanged(elements: Expression, *_: Expression) -> Expression:
    return elements


ELEMENT_SETS = {
    "nonsingular": ElementSet(
        coast_equinoctial, gauss_equinoctial, Formula(_unchanged, (6, 4)), Formula(_unchanged, (6, 6, 4))
    ),
    "classical": ElementSet(coast_classical, gauss_classical, classical_to_equinoctial, equinoctial_to_classical),
}
EXACT_BURNS = replace(ELEMENT_SETS["nonsingular"], exact=True)
