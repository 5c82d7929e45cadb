"""Everything that acts on the satellites beside J2, and the integrator that flies each of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from models.formula import Array, cached
from models.truth.flight import Flight
from models.truth.integrator import Integrator
from models.truth.pulses import PulseSearch
from ocp.errors import InputError
from ocp.statement.environment import Environment, Spacecraft
from ocp.statement.epochs import Epoch
from ocp.statement.forces import acceleration_of, integrator_for, may_pulse
from ocp.statement.frames import Frame
from ocp.statement.impulse import Impulse
from ocp.statement.keys import si
from ocp.statement.protocols import Force
from ocp.text import printable

if TYPE_CHECKING:
    from models.truth.ephemeris import Ephemeris

DEFAULT_NAME = "deputy"  # Of the only deputy, in a problem with one start
_YEARS = 1900, 2100  # Where ERFA's series for the Sun holds


@dataclass(frozen=True, eq=False)
class Surroundings:
    """`spacecraft` is keyed by a deputy's name, and by None for the chief.

    `flown_orbits` keeps the flights of targets under these forces, by an orbit's `id` and the deputy that states it.
    """

    forces: tuple[Force, ...] = ()
    environment: Environment | None = None
    spacecraft: Mapping[str | None, Spacecraft | None] = field(default_factory=dict)
    epoch: Epoch | None = None
    frame: Frame = Frame()
    chief_burns: tuple[Impulse, ...] = ()  # In order of time
    flown_orbits: dict[tuple[int, str], tuple[object, Flight]] = field(default_factory=dict, init=False)

    @property
    def is_perturbed(self) -> bool:
        """Whether a coast departs from J2, or the chief from a coast."""
        return bool(self.forces or self.chief_burns) or self.environment is not None

    def check(self, end_s: float = 0.0) -> None:
        """Refuse what lacks an environment or a date."""
        for name, each in self.spacecraft.items():
            for key in ("radiation_area_m2", "drag_area_m2") if each and self.environment is None else ():
                if getattr(each, key):
                    raise InputError(f"{'chief_' * (name is None)}spacecraft.{key}", "needs an [environment]")
        if self.environment is not None:
            self.ephemeris_until(end_s, "an environment")

    def ephemeris_until(self, end_s: float, user: str) -> "Ephemeris":
        """The Sun, the Moon and the Earth's axes. `user` is what needs them."""
        from models.truth.ephemeris import ephemeris_for

        if self.epoch is None:
            raise InputError("chief.epoch", f"is missing; {user} needs the date of t = 0")
        first, last = (Epoch.parse(f"{year}-01-01", "TAI").since_j2000_s for year in _YEARS)
        if not first <= self.epoch.since_j2000_s <= last - end_s:
            raise InputError(
                "chief.epoch", f"the flight must lie within the ephemeris, from {_YEARS[0]} to {_YEARS[1]}"
            )
        return ephemeris_for(self.epoch.since_j2000_s, self.frame.name, (self.frame.date or self.epoch).since_j2000_s)

    @cached
    def equator(self) -> Array | None:
        """The matrix from ECI to the true equator at t = 0; None where the ECI frame's own equator serves."""
        return None if self.environment is None else self.ephemeris_until(0, "an environment").equator

    def integrator(self, name: str | None, radius: float, fires: bool = False) -> Integrator:
        """For a deputy, or for the chief if `name` is None. `fires` allows firings even with no thruster."""
        craft = self.spacecraft.get(name)
        fires = fires or bool(craft and craft.thrust_n)
        if self.environment is None and not fires:
            integrator = integrator_for(self.forces, name, radius)
        else:
            integrator = self._sky_integrator(name, radius, fires)
        return replace(integrator, satellite=_called(name))

    def _sky_integrator(self, name: str | None, radius: float, fires: bool) -> Integrator:
        from models.truth.sky import LightAndAir, SkySchedule, Terms, compiled, compiled_once

        craft = self.spacecraft.get(name)
        light_and_air = LightAndAir()
        if craft:
            light_and_air = LightAndAir(craft.radiation_area_m2 or 0.0, craft.drag_area_m2 or 0.0)

        terms = Terms(thrust=fires)
        ephemeris = None
        sky = self.environment
        if sky is not None:
            ephemeris = self.ephemeris_until(0, "an environment")
            air = si(sky).get("atmosphere")
            if air:
                light_and_air = light_and_air._replace(
                    density_kg_m3=air.density_kg_m3, altitude_m=air.altitude_m, scale_height_m=air.scale_height_m
                )
            terms = Terms(
                degree=2 if sky.gravity_degree is None else sky.gravity_degree,
                order=sky.gravity_degree or 0,
                sun=bool(sky.sun),
                moon=bool(sky.moon),
                radiation=light_and_air.radiation_area_m2 > 0,
                drag=light_and_air.drag_area_m2 > 0,
                standard_air=air is None,
                thrust=fires,
            )

        schedule = SkySchedule(ephemeris, craft.mass_kg if craft else 1.0, light_and_air)
        if not self.forces:
            return Integrator(compiled_once(terms), schedule)
        extra = acceleration_of(self.forces, name, radius)
        return Integrator(compiled(terms, extra), schedule, PulseSearch(extra) if may_pulse(self.forces) else None)


def _called(name: str | None) -> str:
    """What an error calls a satellite. One that flies alone has an empty name."""
    if name is None:
        return "the chief"
    if name == DEFAULT_NAME:
        return "the deputy"
    return f"the deputy {printable(name)}" if name else "the satellite"
