"""First-order J2 maps between mean and osculating equinoctial elements (Brouwer 1959, Lyddane 1963).

Each correction is a Poisson bracket with Brouwer's generating function, taken by automatic differentiation.
No term can be left out that way, and nothing divides by e or sin i.
"""

from dataclasses import dataclass

import casadi as ca

from models.elements import cartesian_to_equinoctial, equinoctial_to_cartesian, own_axes, polar_state, true_longitude_of
from models.formula import Expression, Formula, cached, formula, rotate
from models.frames import kick
from models.kepler import mean_longitude
from models.secular import cos_inclination
from models.vectors import Body, Equinoctial

_INVERSE_ITERATIONS = 8  # Each gains a factor of about J2 / (1 - e).


def _generating_function(mean: Expression, longitude: Expression, body: Expression, long_period: bool) -> Expression:
    a, ex, ey, hx, hy, mean_angle = ca.vertsplit(mean)
    mu, radius, j2, _ = Body.of(body)
    cos, sin = ca.cos(longitude), ca.sin(longitude)
    e_cos, e_sin = ex * cos + ey * sin, ex * sin - ey * cos
    c = cos_inclination(mean)
    along, across = (1 + c) * (hx * cos + hy * sin), (1 + c) * (hx * sin - hy * cos)
    cos_2u, sin_2u = along**2 - across**2, 2 * along * across  # Both carry a factor sin^2 i.
    terms = (3 * c**2 - 1) / 4 * (longitude - mean_angle + e_sin)
    terms += (3 * sin_2u + 4 * sin_2u * e_cos - 2 * cos_2u * e_sin) / 8
    if long_period:
        sin_2argp = sin_2u * (e_cos**2 - e_sin**2) - 2 * cos_2u * e_cos * e_sin
        terms -= (1 - 15 * c**2) / (1 - 5 * c**2) * sin_2argp / 32
    p = a * (1 - ex**2 - ey**2)
    return ca.sqrt(mu * p) * j2 * (radius / p) ** 2 * terms


def _brackets(mean: Expression, gradient: Expression, mu: Expression) -> Expression:
    """Lagrange's planetary equations in equinoctial elements (Broucke and Cefola 1972)."""
    a, ex, ey, hx, hy, _ = ca.vertsplit(mean)
    by_a, by_ex, by_ey, by_hx, by_hy, by_longitude = ca.vertsplit(gradient)
    eta, tilt = ca.sqrt(1 - ex**2 - ey**2), 1 + hx**2 + hy**2
    beta = eta / (1 + eta)
    tipping = tilt / (2 * eta) * (hx * by_hx + hy * by_hy)
    turning = tilt / (2 * eta) * (ey * by_ex - ex * by_ey - by_longitude)
    return ca.vertcat(
        2 * a * by_longitude,
        -eta * by_ey - ey * tipping - ex * beta * by_longitude,
        eta * by_ex + ex * tipping - ey * beta * by_longitude,
        hx * turning - tilt**2 / (4 * eta) * by_hy,
        hy * turning + tilt**2 / (4 * eta) * by_hx,
        -2 * a * by_a + beta * (ex * by_ex + ey * by_ey) + tipping,
    ) / ca.sqrt(mu * a)


def _correction(mean: Expression, longitude: Expression, body: Expression, long_period: bool) -> Expression:
    free = ca.SX.sym("elements", 6)
    angle = ca.SX.sym("longitude")
    variables = ca.vertcat(free, angle)
    direct = ca.gradient(_generating_function(free, angle, body, long_period), variables)
    # The true longitude depends on the elements through Kepler's equation.
    orbit = Equinoctial.of(free)
    kepler = ca.gradient(mean_longitude(angle, orbit.eccentricity) - orbit.longitude, variables)
    gradient = direct[:6] - direct[6] / kepler[6] * kepler[:6]
    return ca.substitute(_brackets(free, gradient, Body.of(body).mu), variables, ca.vertcat(mean, longitude))


def _calibrated_axis(mean: Expression, osculating: Expression, longitude: Expression, body: Expression) -> Expression:
    """The osculating a whose exact J2 energy equals the mean energy. Its error is otherwise O(J2^2)."""
    mu, radius, j2, _ = Body.of(body)
    steady, true = Equinoctial.of(mean), Equinoctial.of(osculating)
    oblateness = j2 * radius**2
    eta_cubed = (1 - ca.sumsqr(steady.eccentricity)) ** 1.5
    level = 1 / steady.a + oblateness * (3 * cos_inclination(mean) ** 2 - 1) / (2 * steady.a**3 * eta_cubed)
    sin_latitude = own_axes(true.tilt, longitude)[0, 2]
    a_over_r = true.a / polar_state(osculating, longitude, mu)[0]
    cubic = oblateness * (1 - 3 * sin_latitude**2) * a_over_r**3
    inverse = 1 / true.a
    for _ in range(2):  # Newton's method on 1/a + cubic/a^3 = level, from a first-order start.
        inverse -= (inverse + cubic * inverse**3 - level) / (1 + 3 * cubic * inverse**2)
    return 1 / inverse


@dataclass(frozen=True)
class OsculatingMap:
    """Short-period terms, with or without the long-period terms and the energy calibration."""

    long_period: bool
    calibrated: bool

    def located(self, mean: Expression, longitude: Expression, body: Expression) -> tuple[Expression, Expression]:
        """Osculating elements and their true longitude, from symbolic mean elements and theirs."""
        both = self._located(mean, longitude, body)
        return both[:6], both[6]

    @cached
    def _located(self) -> Formula:
        return Formula(self._locate, (6, 1, 4))

    def _locate(self, mean: Expression, longitude: Expression, body: Expression) -> Expression:
        change = _correction(mean, longitude, body, self.long_period)
        a, eccentricity, tilt, mean_angle = Equinoctial.of(mean + change)
        lead, (ex, ey) = Equinoctial.of(change).longitude, ca.vertsplit(Equinoctial.of(mean).eccentricity)
        # Lyddane's variables (e cos M, e sin M) keep second-order errors out of M, where perigee magnifies them.
        rest = ca.vertcat(rotate(eccentricity + lead * ca.vertcat(ey, -ex), lead), tilt, mean_angle)
        longitude = true_longitude_of(ca.vertcat(a, rest))
        if self.calibrated:
            a = _calibrated_axis(mean, ca.vertcat(a, rest), longitude, body)
        return ca.vertcat(a, rest, longitude)

    @cached
    def to_osculating(self) -> Formula:
        """(mean elements, body) -> osculating elements."""
        return Formula(lambda mean, body: self.located(mean, true_longitude_of(mean), body)[0], (6, 4))

    @cached
    def to_mean(self) -> Formula:
        """(osculating elements, body) -> mean elements: the inverse of `to_osculating`, to rounding."""

        def invert(osculating: Expression, body: Expression) -> Expression:
            mean = osculating
            for _ in range(_INVERSE_ITERATIONS):
                mean = mean + (osculating - self.to_osculating(mean, body))
            return mean

        return Formula(invert, (6, 4))

    def state(self, mean: Expression, body: Expression) -> Expression:
        """The true ECI state for mean elements."""
        return equinoctial_to_cartesian(self.to_osculating(mean, body), body)

    def mean_elements(self, state: Expression, near_longitude: Expression, body: Expression) -> Expression:
        """The mean elements of a true ECI state."""
        return self.to_mean(cartesian_to_equinoctial(state, near_longitude, body), body)


SHORT_PERIOD = OsculatingMap(long_period=False, calibrated=False)
BROUWER = OsculatingMap(long_period=True, calibrated=False)
CALIBRATED = OsculatingMap(long_period=False, calibrated=True)


def kicked(elements: Expression, impulse: Expression, body: Expression) -> Expression:
    """Equinoctial elements after their own velocity has changed by an RTN impulse."""
    state = kick(equinoctial_to_cartesian(elements, body), impulse)
    return cartesian_to_equinoctial(state, Equinoctial.of(elements).longitude, body)


def physical_burn(mean: Expression, impulse: Expression, body: Expression) -> Expression:
    """Mean elements after a change of the true velocity.

    Gauss's equations are its first order in both J2 and the impulse.
    One step of the inverse map serves, since its error is the same before and after the burn.
    """
    before = CALIBRATED.to_osculating(mean, body)
    guess = mean + (kicked(before, impulse, body) - before)
    return guess + ((guess - mean) + (before - CALIBRATED.to_osculating(guess, body)))


@formula(1)
def critical_divisor(inclination: Expression) -> Expression:
    """|1 - 5 cos^2 i|, by whose square Brouwer's long-period terms divide."""
    return ca.fabs(1 - 5 * ca.cos(inclination) ** 2)
