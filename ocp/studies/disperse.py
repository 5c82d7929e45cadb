"""A seeded Monte Carlo of a plan under errors of execution and of the initial state.

All samples advance together, on every second step of the chief's flight. The plan itself is flown on the same
steps and subtracted, which cancels the error of those longer steps. A firing's errors act as those of its impulse.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from models.approach import closest_between
from models.formula import CASADI_LOCK, Array
from models.frames import eci_to_relative, kick
from ocp import limits
from ocp.errors import InputError
from ocp.evaluation.arrival import aim
from ocp.files.writing import PathLike, write_csv
from ocp.flights.truth import TruthFlight
from ocp.layout import Columns, Section, Shown
from ocp.plans.record import Record
from ocp.plans.replay import arrival_of, fly_again
from ocp.progress import checkpoint, doing
from ocp.statement.keys import Key, Table, spelt
from ocp.statement.placements import Placement
from ocp.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PERCENTILES = (1, 5, 50, 95, 99)
_BATCH = 2048


class Errors(Table):
    """Standard deviations."""

    KEYS = (
        Key("size", "percent", "of each burn's size", non_negative=True),
        Key("pointing", "deg", "about each axis across a burn", non_negative=True),
        Key("timing", "s", "of each burn's time", non_negative=True),
        Key("position", "m", "of each component of a deputy's initial position", non_negative=True),
        Key("velocity", "m_s", "of each component of a deputy's initial velocity", non_negative=True),
    )

    def _sigma(self, stem: str) -> float:
        return self._si.get(stem, 0.0)


@dataclass(frozen=True, eq=False)
class Dispersion(Shown):
    """A plan's flights under random errors. `Plan.disperse` makes one, and it prints as a table of percentiles.

    Attributes:
        names: The deputies' names, in the order of each array's first axis.
        errors: The standard deviations by name, in the units that they were given in.
        seed: That of the random numbers.
        final_error: The RTN position (m) and velocity (m/s) at the final time less the target's, of shape (deputies,
            samples, 6). For a target that is a function, less the state that the plan reaches.
        closest_m: The least distance from the chief, in m, of shape (deputies, samples).
        closest_deputy_m: The same from any other deputy; None unless there are 2 to 24 deputies.
    """

    names: tuple[str, ...]
    errors: dict[str, float]
    seed: int
    final_error: Array
    closest_m: Array
    closest_deputy_m: Array | None

    @property
    def miss_m(self) -> Array:
        """The length of the final position error, in m, of shape (deputies, samples)."""
        return np.linalg.norm(self.final_error[..., :3], axis=-1)

    @property
    def miss_m_s(self) -> Array:
        """The length of the final velocity error, in m/s, of shape (deputies, samples)."""
        return np.linalg.norm(self.final_error[..., 3:], axis=-1)

    def _quantities(self) -> dict[str, Array]:
        found = {"miss_m": self.miss_m, "miss_m_s": self.miss_m_s, "closest_m": self.closest_m}
        return found if self.closest_deputy_m is None else found | {"closest_deputy_m": self.closest_deputy_m}

    def to_dict(self) -> dict[str, Any]:
        """The content of `ocp disperse --json`.

        Returns:
            `samples`, `seed`, `errors`, `percentiles` (1, 5, 50, 95 and 99) and `deputies`. Each deputy has its `name`,
            and those percentiles of `miss_m`, `miss_m_s`, `closest_m` and any `closest_deputy_m`.
        """
        levels = {name: np.percentile(values, PERCENTILES, axis=1).T for name, values in self._quantities().items()}
        deputies = [
            {"name": name} | {key: rows[k].tolist() for key, rows in levels.items()}
            for k, name in enumerate(self.names)
        ]
        samples = self.closest_m.shape[1]
        return {
            "samples": samples,
            "seed": self.seed,
            "errors": self.errors,
            "percentiles": list(PERCENTILES),
            "deputies": deputies,
        }

    def _rows(self) -> Iterator[list[Any]]:
        values = np.stack(list(self._quantities().values()), axis=-1)
        return (
            [name, sample, *row.tolist()] for name, own in zip(self.names, values) for sample, row in enumerate(own)
        )

    def rows(self) -> list[dict[str, Any]]:
        """The samples as `pandas.DataFrame` takes them.

        Returns:
            A dict for each deputy and sample: `deputy`, `sample` (from 0), `miss_m`, `miss_m_s`, `closest_m` and any
            `closest_deputy_m`.
        """
        header = ["deputy", "sample", *self._quantities()]
        return [dict(zip(header, row)) for row in self._rows()]

    def save_csv(self, path: PathLike) -> None:
        """Write `rows` as CSV.

        Args:
            path: The file to write or replace. Its folder is made if need be.

        Raises:
            InputError: The file cannot be written.
        """
        write_csv(path, ["deputy", "sample", *self._quantities()], self._rows())

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot the distributions of the miss and of the closest approach.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        from ocp.plots.studies import plot_dispersion

        return plot_dispersion(self.names, self.errors, self.miss_m, self.closest_m, self.closest_deputy_m, path)

    def _sections(self) -> list[Section]:
        summary = self.to_dict()
        labels = {
            "miss_m": "miss [m]",
            "miss_m_s": "miss [m/s]",
            "closest_m": "closest to chief [m]",
            "closest_deputy_m": "closest to a deputy [m]",
        }
        rows = [
            [deputy["name"], label, *(f"{value:.5g}" for value in deputy[key])]
            for deputy in summary["deputies"]
            for key, label in labels.items()
            if key in deputy
        ]
        errors = ", ".join(f"{name} = {value:g}" for name, value in self.errors.items())
        heading = f"{counted(summary['samples'], 'sample')}, seed {self.seed}, standard deviations {errors}"
        levels = ["median" if level == 50 else f"{level}% below" for level in PERCENTILES]
        return [[heading], [Columns(["deputy", "quantity", *levels], rows, words=2)]]


class _Cloud:
    """One deputy's samples. Row 0 has no errors."""

    def __init__(self, flown: TruthFlight, member: int, errors: Errors, count: int, rng: np.random.Generator) -> None:
        self._flight, self._errors, self._rng = flown.deputies[member], errors, rng
        own = flown.burns.owners == member
        self._burns = list(zip(flown.times[own], flown.burns.impulses[own]))
        self._longest = float(np.diff(flown.chief.coasts[0][:-1, 0]).min(initial=60.0).clip(10))
        spread = np.repeat([errors._sigma("position"), errors._sigma("velocity")], 3)
        self._states = flown.task.members[member].state + self._draw(count, 6) * spread
        self._fired = 0

    def _draw(self, count: int, width: int) -> Array:
        return np.vstack((np.zeros(width), self._rng.standard_normal((count, width))))

    def step(self, time: Any, duration: Any) -> None:
        """Advance every sample."""
        nodes = np.c_[np.broadcast_to(time, len(self._states)), self._states]
        self._states = self._flight.integrator.advance(nodes, nodes[:, 0] + duration, self._flight.earth)

    def fire_until(self, time: float) -> None:
        """Make the burns that are due. For a late or early one, coast to it, fire, and coast back."""
        while self._burns and self._burns[0][0] <= time:
            moment, impulse = self._burns.pop(0)
            noise, errors = self._draw(len(self._states) - 1, 5), self._errors
            turn = errors._sigma("pointing") * np.cross(noise[:, 2:], impulse / (np.linalg.norm(impulse) + 1e-300))
            angle = np.linalg.norm(turn, axis=1, keepdims=True)
            pointed = np.cos(angle) * impulse + np.sinc(angle / math.pi) * np.cross(turn, impulse)
            delay = errors._sigma("timing") * noise[:, 1]
            steps = math.ceil(np.abs(delay).max() / self._longest)
            for k in range(steps):
                self.step(moment + delay * k / steps, delay / steps)
            self._states = kick(self._states, pointed * (1 + errors._sigma("size") / 100 * noise[:, :1]))
            for k in range(steps, 0, -1):
                self.step(moment + delay * k / steps, -delay / steps)
            self._fired += 1

    def at(self, time: float) -> Array:
        """The samples' ECI states."""
        flight = self._flight
        return (flight.states(time) if flight.firings() else flight.coast_states(self._fired, time)) + (
            self._states[1:] - self._states[0]
        )


def _fly_batch(flown: TruthFlight, errors: Errors, count: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Final RTN states, and the least distances from the chief and from other deputies."""
    clouds = [_Cloud(flown, member, errors, count, rng) for member in range(len(flown.deputies))]
    of_the_chief = [burn.time_s for burn in flown.task.reference.around.chief_burns if burn.time_s < flown.end]
    times = np.unique(np.concatenate([flown.chief.coasts[0][::2, 0], [flown.end], flown.times, of_the_chief]))
    chief = flown.chief.states(times)
    pairs = list(itertools.combinations(range(len(clouds)), 2)) if len(clouds) <= limits.COUPLED_DEPUTIES else []
    closest, between = np.full((2, len(clouds), count), np.inf)

    def leaving(time: float) -> Array:
        for cloud in clouds:
            cloud.fire_until(time)
        return np.array([cloud.at(time) for cloud in clouds])

    before = leaving(0.0)
    closest[:] = np.linalg.norm((before - chief[0])[..., :3], axis=-1)
    for index, (time, duration) in enumerate(zip(times, np.diff(times))):
        checkpoint()
        for cloud in clouds:
            cloud.step(time, duration)
        after = np.array([cloud.at(times[index + 1]) for cloud in clouds])
        closest = np.minimum(
            closest, closest_between(before - chief[index], after - chief[index + 1], duration)[..., 0]
        )
        for one, other in pairs:
            distance = closest_between(before[one] - before[other], after[one] - after[other], duration)[..., 0]
            between[[one, other]] = np.minimum(between[[one, other]], distance)
        burning = times[index + 1] in flown.times
        before = leaving(times[index + 1]) if burning else after
    return eci_to_relative(chief[-1], before), closest, between


def _batches(samples: int) -> Iterator[int]:
    return (min(_BATCH, samples - done) for done in range(0, samples, _BATCH))


def disperse(plan: Record, samples: int, errors: Errors, seed: int) -> Dispersion:
    """See `Plan.disperse`."""
    limits.whole_number("samples", samples, 1, limits.SAMPLES // len(plan.deputies), "samples")
    limits.whole_number("seed", seed, 0, 2**64, "as a seed")
    errors = errors if errors.to_dict() else Errors(size_percent=1, pointing_deg=1, timing_s=1)
    flown, rng = fly_again(plan), np.random.default_rng(seed)
    period = math.tau / flown.task.reference.mean_motion
    if errors._sigma("timing") > period / 10:
        raise InputError(spelt(errors, "timing"), f"is above a tenth of an orbit, {period / 10:.0f} s")
    with CASADI_LOCK, doing("dispersing"):
        parts = [_fly_batch(flown, errors, count, rng) for count in _batches(samples)]
    final, closest, between = (np.concatenate(arrays, axis=1) for arrays in zip(*parts))
    if not np.isfinite(final).all():
        raise InputError("errors", "are so large that some samples cannot be flown")
    targets = [
        each.target if isinstance(each.target, Placement) else arrival_of(flown, index)
        for index, each in enumerate(plan.deputies)
    ]
    final -= np.array([aim(flown, target) for target in targets])[:, None]
    names = tuple(deputy.name for deputy in plan.deputies)
    return Dispersion(names, errors.to_dict(), seed, final, closest, between if np.isfinite(between).all() else None)
