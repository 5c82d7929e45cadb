"""The paper's analytic propagator at each level of accuracy, stepped in the chief's true anomaly."""

from dataclasses import dataclass

import casadi as ca

from models.elements import classical_to_equinoctial, true_longitude_of
from models.formations import anchor_of
from models.formula import Expression, Formula, cached, formula
from models.osculating import BROUWER, CALIBRATED, SHORT_PERIOD, OsculatingMap
from models.secular import coast_classical, coast_equinoctial, time_at
from models.unit_sphere import relative_state, series_point, sphere_point
from models.vectors import Anchor, Body, Classical


@dataclass(frozen=True)
class Theory:
    """One level of accuracy. `map` links its mean elements to true states; `periodic` applies it to the output."""

    map: OsculatingMap
    periodic: bool = True
    series: bool = False

    def _point(self, mean: Expression, longitude: Expression, body: Expression) -> Expression:
        if self.series:
            return series_point(mean, body)
        if self.periodic:
            mean, longitude = self.map.located(mean, longitude, body)
        return sphere_point(mean, longitude, body)

    @cached
    def chief_point(self) -> Formula:
        """(true anomaly, classical mean elements at t = 0, body) -> the time, then the chief's sphere point."""

        def locate(anomaly: Expression, chief: Expression, body: Expression) -> Expression:
            time = time_at(anomaly, chief, body)
            anchor = Anchor.of(anchor_of(coast_classical(chief, time, body), body))
            return ca.vertcat(time, self._point(anchor.elements, anchor.perigee + anomaly, body))

        return Formula(locate, (1, 6, 4))

    @cached
    def deputy_state(self) -> Formula:
        """(`chief_point`, equinoctial mean elements at t = 0, body) -> RTN position and velocity."""

        def locate(chief: Expression, deputy: Expression, body: Expression) -> Expression:
            time, point = ca.vertsplit(chief, [0, 1, 7])
            mean = coast_equinoctial(deputy, time, body)
            return relative_state(point, self._point(mean, true_longitude_of(mean), body))

        return Formula(locate, (7, 6, 4))

    def relative_state(
        self, anomaly: Expression, chief: Expression, deputy: Expression, body: Expression
    ) -> Expression:
        """RTN position and velocity, for symbols or for arrays of anomalies and deputies that broadcast."""
        return self.deputy_state(self.chief_point(anomaly, chief, body), deputy, body)


THEORIES = {
    "series": Theory(BROUWER, periodic=False, series=True),
    "mean": Theory(BROUWER, periodic=False),
    "short_period": Theory(SHORT_PERIOD),
    "brouwer": Theory(BROUWER),
    "calibrated": Theory(CALIBRATED),
}


@formula(1, 6, 4)
def _fundamental(anomaly: Expression, chief: Expression, body: Expression) -> Expression:
    """The derivative of a nearby deputy's RTN state by its elements at t = 0, with every column in metres."""
    change, axis = ca.SX.sym("change", 6), Classical.of(chief).a
    deputy = classical_to_equinoctial(chief, body) + change / ca.vertcat(1, ca.repmat(axis, 5))
    state = THEORIES["calibrated"].relative_state(anomaly, chief, deputy, body)
    return ca.substitute(ca.jacobian(state, change), change, ca.SX.zeros(6))


def transition(first: Expression, second: Expression, chief: Expression, body: Expression) -> Expression:
    """The 6 x 6 state transition matrix under J2, between RTN states at two true anomalies of the chief, as symbols."""
    motion = ca.sqrt(Body.of(body).mu / Classical.of(chief).a ** 3)
    return _quotient(_fundamental(second, chief, body)[:], _fundamental(first, chief, body)[:], motion)


@formula(36, 36, 1)
def _quotient(later: Expression, earlier: Expression, motion: Expression) -> Expression:
    """One matrix times the inverse of another, whose rows of velocity are first brought to the size of the rest."""
    to_metres = ca.diag(ca.vertcat(1, 1, 1, ca.repmat(1 / motion, 3)))
    return ca.reshape(later, 6, 6) @ ca.solve(to_metres @ ca.reshape(earlier, 6, 6), to_metres)
