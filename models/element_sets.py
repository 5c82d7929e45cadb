"""The two sets of mean elements that a manoeuvre can be planned in.

A coast between burns, an *arc*, is held as the elements that it has, or would have had, at t = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca

from models.elements import (
    classical_to_equinoctial,
    equinoctial_to_classical,
)
from models.formations import anchor_of
from models.formula import Expression, Formula, cached
from models.gauss import gauss_classical, gauss_equinoctial
from models.osculating import CALIBRATED, kicked, physical_burn
from models.relative_motion import THEORIES
from models.secular import coast_classical, coast_equinoctial, time_at
from models.vectors import Anchor


@dataclass(frozen=True, eq=False)
class ElementSet:
    """Secular motion and Gauss updates in one set. `chief` is always classical mean elements at t = 0."""

    coast: Formula
    gauss: Formula
    to_equinoctial: Formula  # (elements, body)
    from_equinoctial: Formula  # (equinoctial, nearby classical elements, body)
    physical_of: "ElementSet | None" = None  # If given, this is that set with burns that change the true velocity.

    def _burn(self, change: Callable[..., Expression] | None) -> Formula:
        """`change` gives equinoctial elements after an impulse; None stands for Gauss's equations."""

        def fire(
            arc: Expression, anomaly: Expression, impulse: Expression, chief: Expression, body: Expression
        ) -> Expression:
            time = time_at(anomaly, chief, body)
            before = self.coast(arc, time, body)
            if change is None:
                return self.coast(before + self.gauss(before, body) @ impulse, -time, body)
            after = self.from_equinoctial(change(self.to_equinoctial(before, body), impulse, body), before, body)
            return self.coast(after, -time, body)

        return Formula(fire, (6, 1, 3, 6, 4))

    @cached
    def burn(self) -> Formula:
        """(arc, chief's true anomaly, RTN impulse, chief, body) -> the next arc."""
        return self._burn(physical_burn if self.physical_of else None)

    @cached
    def influence(self) -> Formula:
        """(arc, anomaly, chief, body) -> the 6 x 3 derivative of `burn` for a vanishing impulse."""

        def differentiate(arc: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            impulse = ca.SX.sym("impulse", 3)
            slope = ca.jacobian(self.burn(arc, anomaly, impulse, chief, body), impulse)
            return ca.substitute(slope, impulse, ca.SX.zeros(3))

        return Formula(differentiate, (6, 1, 6, 4))

    @cached
    def burn_slopes(self) -> Formula:
        """The arguments of `burn` -> its 6 x 10 derivative by the arc, the anomaly and the impulse."""
        return self.burn.slopes(3)

    @cached
    def burn_curvature(self) -> Formula:
        """(six weights, the arguments of `burn`) -> the 10 x 10 second derivative of their weighted sum."""
        # What J2 adds to a physical burn is a thousandth of its curvature, and would take a second to build.
        return (self._burn(kicked) if self.physical_of else self.burn).curvature(3, 6)

    @cached
    def readings(self) -> dict[str, "Reading"]:
        """What can be read off an arc."""
        if self.physical_of is not None:
            return self.physical_of.readings

        def state_in(theory: str) -> Callable[..., Expression]:
            def state(arc: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
                return THEORIES[theory].relative_state(anomaly, chief, self.to_equinoctial(arc, body), body)

            return state

        def elements(arc: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            return self.coast(arc, time_at(anomaly, chief, body), body)

        def anchor(_: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            return anchor_of(coast_classical(chief, time_at(anomaly, chief, body), body), body)

        def chief_state(_: Expression, anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            return CALIBRATED.state(Anchor.of(anchor(_, anomaly, chief, body)).elements, body)

        return {
            "state": Reading.of(state_in("calibrated"), state_in("mean")),
            "elements": Reading.of(elements),
            "anchor": Reading.of(anchor, width=8),
            "chief": Reading.of(chief_state),
        }


@dataclass(frozen=True)
class Reading:
    """Formulas of (arc, anomaly, chief, body): a value, and its derivatives by the arc and the anomaly."""

    value: Formula
    slopes: Formula
    curvature: Formula

    @classmethod
    def of(
        cls, define: Callable[..., Expression], smoother: Callable[..., Expression] | None = None, width: int = 6
    ) -> "Reading":
        """A state's derivatives come from a `smoother` form: periodic terms would triple their cost for 0.1%."""
        value = Formula(define, (6, 1, 6, 4))
        differentiated = value if smoother is None else Formula(smoother, (6, 1, 6, 4))
        return cls(value, differentiated.slopes(2), differentiated.curvature(2, width))


def _unchanged(elements: Expression, *_: Expression) -> Expression:
    return elements


ELEMENT_SETS = {
    "nonsingular": ElementSet(
        coast_equinoctial, gauss_equinoctial, Formula(_unchanged, (6, 4)), Formula(_unchanged, (6, 6, 4))
    ),
    "classical": ElementSet(coast_classical, gauss_classical, classical_to_equinoctial, equinoctial_to_classical),
}
PHYSICAL_BURNS = {name: replace(each, physical_of=each) for name, each in ELEMENT_SETS.items()}
