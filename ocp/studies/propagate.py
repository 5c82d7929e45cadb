"""The paper's analytic relative motion, beside the truth simulator."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from models.formations import anchor_of
from models.formula import CASADI_LOCK, Array, cached
from models.frames import eci_to_relative
from models.osculating import SHORT_PERIOD, critical_divisor
from models.relative_motion import THEORIES, Theory
from models.secular import anomaly_at
from models.truth.flight import fly
from models.truth.refusals import FlightError
from ocp import limits
from ocp.errors import InputError, OcpWarning
from ocp.files.writing import PathLike, write_csv
from ocp.layout import Columns, Section, Shown
from ocp.statement.keys import Key
from ocp.statement.orbit import resolve
from ocp.statement.placements import is_free
from ocp.statement.problem import DEFAULT_NAME, Statement, body_of, fleet_of, relative_starts, task_of
from ocp.statement.reference import Reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MODEL = Key("model", "", "the analytic model", str, choices=tuple(THEORIES))
_POINTS_PER_ORBIT = 180
_MOST_TABLES = 24
_SERIES_LIMIT = 0.05
_POLE, _NEAR_POLE = 0.01, 0.1  # Of |1 - 5 cos^2 i|: 0.14 and 1.4 deg from the critical inclination.
_COLUMNS = ("r_m", "t_m", "n_m", "r_m_s", "t_m_s", "n_m_s")


class Propagation(Shown):
    """An analytic coast beside the truth. `Problem.propagate` makes one, and it prints as a table.

    The `relative_*` and `error_m` arrays are the first deputy's; `states` and `truth_states` hold every deputy's.

    Args:
        problem: The `Problem` whose deputies coast.
        model: The analytic model's name, which is kept as an attribute.
        theory: That model's formulas, which `Problem.propagate` supplies.
        points: How many times to give, or None, as in `Problem.propagate`.

    Attributes:
        names: The deputies' names, in the order of the first axis of `states`.
        times_s: The times, in s after t = 0, in equal steps of the chief's true anomaly.
        chief_true_anomaly_deg: That anomaly at each time, unwrapped, in deg.
        states: The analytic RTN position (m) and velocity (m/s), of shape (deputies, times, 6).

    Raises:
        InputError: A start has free parts, or `points` is out of range.
    """

    def __init__(self, problem: Statement, model: str, theory: Theory, points: int | None) -> None:
        self.model = model
        self.names = tuple(deputy.name for deputy in fleet_of(problem))
        self._reference = reference = task_of(problem).reference
        body, chief, self._chief_state = resolve(problem.chief, body_of(problem), theory.map, reference.around.equator)
        if any(is_free(deputy.start) for deputy in fleet_of(problem)):
            raise InputError("start", 'has "free" parts, which only solving chooses; give numbers to propagate')
        starts = [
            reference.locate(
                start,
                anchor_of(chief, body),
                self._chief_state,
                theory.map,
            )
            for start in relative_starts(problem)
        ]
        self._deputy_states = [state for _, state in starts]
        first, last = anomaly_at([0.0, reference.end_time], chief, body)
        if points is None:
            points = min(
                max(round(_POINTS_PER_ORBIT * (last - first) / math.tau), 20) + 1, limits.SAMPLES // len(starts)
            )
        limits.whole_number("points", points, 2, limits.SAMPLES // len(starts), "points")
        anomalies = np.linspace(first, last, points)
        chief_points = theory.chief_point(anomalies, chief, body)
        self.chief_true_anomaly_deg: Array = np.degrees(anomalies)
        self.times_s: Array = np.concatenate(([0.0], chief_points[1:-1, 0], [reference.end_time]))
        self.states: Array = theory.deputy_state(chief_points, np.array([mean for mean, _ in starts])[:, None], body)

    @cached
    def truth_states(self) -> Array:
        """The simulator's RTN position (m) and velocity (m/s), of shape (deputies, times, 6).

        They are flown when first read, from the states that the model's own map gives.

        Raises:
            InputError: A start cannot be flown.
        """
        reference: Reference = self._reference
        try:
            with CASADI_LOCK:
                chief, *deputies = (
                    fly(
                        state, reference.end_time, reference.body.gravity, integrator=reference.integrator(name)
                    ).states(self.times_s)
                    for name, state in zip((None, *self.names), (self._chief_state, *self._deputy_states))
                )
        except FlightError as error:
            raise InputError("start", f"cannot be flown: {error}") from None
        return eci_to_relative(chief, np.array(deputies))

    @property
    def relative_position_m(self) -> Array:
        """The first deputy's analytic RTN position, in m, of shape (times, 3)."""
        return self.states[0, :, :3]

    @property
    def relative_velocity_m_s(self) -> Array:
        """The first deputy's analytic RTN velocity, in m/s, of shape (times, 3)."""
        return self.states[0, :, 3:]

    @property
    def error_m(self) -> Array:
        """The first deputy's analytic RTN position less the true one, in m, of shape (times, 3)."""
        return self.relative_position_m - self.truth_states[0, :, :3]

    def to_dict(self) -> dict[str, Any]:
        """The content of `ocp propagate --json`.

        Returns:
            `model`, `times_s` and `chief_true_anomaly_deg`; and the first deputy's `name`, `relative_position_m`,
            `relative_velocity_m_s`, `truth_position_m` and `largest_error_m` (along R, T and N). With several deputies,
            `deputies` lists those five for each.
        """
        deputies = [
            {
                "name": name,
                "relative_position_m": model[:, :3].tolist(),
                "relative_velocity_m_s": model[:, 3:].tolist(),
                "truth_position_m": truth[:, :3].tolist(),
                "largest_error_m": np.abs(model - truth)[:, :3].max(axis=0).tolist(),
            }
            for name, model, truth in zip(self.names, self.states, self.truth_states)
        ]
        head = {
            "model": self.model,
            "times_s": self.times_s.tolist(),
            "chief_true_anomaly_deg": self.chief_true_anomaly_deg.tolist(),
        }
        return head | deputies[0] | ({"deputies": deputies} if len(deputies) > 1 else {})

    def save_csv(self, path: PathLike) -> None:
        """Write a row for each deputy and time: the analytic RTN state and its error, in m and m/s.

        Args:
            path: The file to write or replace. Its folder is made if need be.

        Raises:
            InputError: The file cannot be written.
        """
        header = ["deputy", "time_s", "chief_true_anomaly_deg", *_COLUMNS, *(f"error_{name}" for name in _COLUMNS)]
        rows = (
            [name, *row.tolist()]
            for name, model, truth in zip(self.names, self.states, self.truth_states)
            for row in np.c_[self.times_s, self.chief_true_anomaly_deg, model, model - truth]
        )
        write_csv(path, header, rows)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Plot the relative orbit, and the model's error.

        Args:
            path: The file to save it to, such as a .png, .pdf or .svg. Default None, which shows it.

        Returns:
            The Matplotlib figure.

        Raises:
            InputError: The file cannot be written, or is not a kind of picture.
        """
        from ocp.plots.studies import plot_propagation

        return plot_propagation(
            self.model, self.names, self.chief_true_anomaly_deg, self.states, self.truth_states, path
        )

    def _sections(self) -> Iterator[Section]:
        shown = np.unique(np.linspace(0, len(self.times_s) - 1, 13).round().astype(int))
        errors = (self.states - self.truth_states)[..., :3]
        for name, states, own in zip(self.names[:_MOST_TABLES], self.states, errors):
            values = np.c_[self.times_s, self.chief_true_anomaly_deg, states[:, :3]][shown]
            rows = [
                [*(f"{value:z.2f}" for value in row), f"{np.linalg.norm(error):.3g}"]
                for row, error in zip(values, own[shown])
            ]
            header = ["time [s]", "anomaly [deg]", "R [m]", "T [m]", "N [m]", "error [m]"]
            yield [*[f"{name}:"] * (self.names != (DEFAULT_NAME,)), Columns(header, rows)]
        worst = [
            [name, *(f"{value:.3g}" for value in row)] for name, row in zip(self.names, np.abs(errors).max(axis=1))
        ]
        yield [f"Largest error of the {self.model} model against the truth, over {len(self.times_s)} points:"]
        yield [Columns(["deputy", "R [m]", "T [m]", "N [m]"], worst)]


def propagate(problem: Statement, model: str, points: int | None) -> Propagation:
    """See `Problem.propagate`."""
    model = MODEL.clean("model", model, ())
    if problem.chief_burns:
        raise InputError("chief_burns", "the analytic models have a chief that coasts; leave them out to propagate")
    theory, (_, e, inclination, *_) = THEORIES[model], task_of(problem).reference.chief
    divisor = float(critical_divisor(inclination))
    if theory.series and e > _SERIES_LIMIT:
        message = f"the series model holds for e up to {_SERIES_LIMIT}, and the chief has {e:.3g}; use the default"
        warnings.warn(message, OcpWarning, stacklevel=3)
    if theory.map.long_period and divisor < _NEAR_POLE:
        reason = (
            f"Brouwer's long-period terms divide by 1 - 5 cos^2 i, which is {divisor:.2g} at i = "
            f"{math.degrees(inclination):.3f} deg, near the critical inclination; the default model has no such pole"
        )
        if not theory.periodic:  # These use the map only to start the truth.
            theory = replace(theory, map=SHORT_PERIOD)
        elif divisor < _POLE:
            raise InputError("model", reason)
        else:
            warnings.warn(reason, OcpWarning, stacklevel=3)
    return Propagation(problem, model, theory, points)
