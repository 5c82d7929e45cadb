"""The truth simulator for one satellite, with no plan."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from models.formula import CASADI_LOCK, Array
from models.truth.flight import fly as fly_impulses
from models.truth.flight import fly_pushes
from models.truth.refusals import FlightError
from ocp import limits
from ocp.errors import InputError, within
from ocp.statement.deputy import expect
from ocp.statement.environment import Environment, Firing, Spacecraft, earth_of, pushes_of, weighed
from ocp.statement.orbit import Earth, Orbit, epoch_of, frame_of, resolve
from ocp.statement.surroundings import Surroundings


def fly(
    orbit: Orbit,
    times_s: ArrayLike,
    *,
    environment: Environment | None = None,
    spacecraft: Spacecraft | None = None,
    firings: Sequence[Firing] = (),
) -> Array:
    """Fly one satellite in the truth simulator, with no plan.

    Args:
        orbit: Its `Orbit` at t = 0.
        times_s: One time or an array of them, in s after t = 0, up to 4,000 orbits.
        environment: Real forces, as an `Environment`. It needs the orbit's epoch. Default None, for the Earth's J2
            alone.
        spacecraft: Its mass and areas, as a `Spacecraft`. Default None, for just the orbit's `mass_kg`, if any.
        firings: Each `Firing` to fly, in any order. They need a mass, and must not overlap. Default none.

    Returns:
        Position (m) and velocity (m/s) in the orbit's frame, or in GCRF for one in ITRF: six values for one time, or a
        row of six for each.

    Raises:
        InputError: An argument is wrong, a mass or an epoch is missing, firings overlap or burn the whole mass, or the
            orbit cannot be flown, as when it hits the Earth.

    Example:
        >>> orbit = ocp.Orbit(a_km=42164, e=0, i_deg=0.1, epoch="2026-03-19T12:00:00")
        >>> ocp.fly(orbit, [0, 3600], environment=ocp.Environment(sun=True, moon=True)).shape
        (2, 6)
    """
    expect("orbit", orbit, Orbit, "an ocp.Orbit")
    expect("environment", environment, Environment | None, "an ocp.Environment")
    expect("spacecraft", spacecraft, Spacecraft | None, "an ocp.Spacecraft")
    expect("firings", firings, Sequence, "a list of ocp.Firing")
    for each in firings:
        expect("firings", each, Firing, "a list of ocp.Firing")
    spacecraft = spacecraft or weighed(orbit)
    if firings and spacecraft is None:
        raise InputError("spacecraft.mass_kg", "is missing; a firing needs the mass")
    around = Surroundings((), environment, {"": spacecraft}, epoch_of(orbit), frame_of(orbit))
    around.check()
    with within("orbit"):
        body, elements, state = resolve(
            orbit, earth_of(environment) if environment else Earth(), equator=around.equator
        )
    times = limits.times_within(times_s, (body.mu / elements.a**3) ** 0.5)
    around.check(end := float(times.max()))
    try:
        with CASADI_LOCK:
            integrator = around.integrator("", body.radius, bool(firings))
            if not firings or spacecraft is None:
                return fly_impulses(state, end, body.gravity, integrator=integrator).states(times)
            pushes = [each for each in pushes_of(firings, spacecraft.mass_kg) if each.start < end]
            return fly_pushes(state, end, body.gravity, integrator, spacecraft.mass_kg, pushes).states(times)
    except FlightError as error:
        raise InputError("orbit", f"cannot be flown: {error}") from None
