"""Everything that acts on the satellites beside J2, and the integrator that flies each of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from models.formula import Array, cached
from models.truth.integrator import Stepper
from ocp.errors import InputError
from ocp.statement.environment import Environment, Spacecraft
from ocp.statement.epochs import Epoch
from ocp.statement.forces import acceleration_of, integrator_for
from ocp.statement.frames import Frame
from ocp.statement.keys import si
from ocp.statement.protocols import Force

if TYPE_CHECKING:
    from models.truth.ephemeris import Ephemeris

_YEARS = 1900, 2100  # Where ERFA's series for the Sun holds


@dataclass(frozen=True, eq=False)
class Surroundings:
    """`spacecraft` is keyed by a deputy's name, and by None for the chief."""

    forces: tuple[Force, ...] = ()
    environment: Environment | None = None
    spacecraft: Mapping[str | None, Spacecraft | None] = field(default_factory=dict)
    epoch: Epoch | None = None
    frame: Frame = Frame()

    @property
    def is_perturbed(self) -> bool:
        """Whether a coast departs from J2."""
        return bool(self.forces) or self.environment is not None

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

    def integrator(self, name: str | None, radius: float, fires: bool = False) -> Stepper:
        """For a deputy, or for the chief if `name` is None."""
        craft, sky = self.spacecraft.get(name), self.environment
        fires = fires or bool(craft and craft.thrust_n)
        if sky is None and not fires:
            return integrator_for(self.forces, name, radius)
        from models.truth.sky_integrator import LightAndAir, SkyIntegrator, Terms, compiled, compiled_once

        areas = (craft.radiation_area_m2 or 0.0, craft.drag_area_m2 or 0.0) if craft else (0.0, 0.0)
        terms, air = Terms(thrust=fires), si(sky).get("atmosphere") if sky else None
        if sky is not None:
            degree, order = (2, 0) if sky.gravity_degree is None else (sky.gravity_degree,) * 2
            terms = Terms(degree, order, bool(sky.sun), bool(sky.moon), areas[0] > 0, areas[1] > 0, air is None, fires)
        light_and_air = LightAndAir(*areas)
        if air:
            light_and_air = LightAndAir(*areas, air.density_kg_m3, air.altitude_m, air.scale_height_m)
        return SkyIntegrator(
            compiled(terms, acceleration_of(self.forces, name, radius)) if self.forces else compiled_once(terms),
            self.ephemeris_until(0, "an environment") if sky else None,
            craft.mass_kg if craft else 1.0,
            light_and_air,
            sky is not None,
        )
