"""Words for what an attempt fails to meet."""

import numpy as np

from models.formations import to_relative_elements
from models.formula import Array
from models.frames import eci_to_relative
from ocp.evaluation.inspection import Inspection
from ocp.evaluation.values import PartValues
from ocp.flights.burns import ARRIVAL, lengths
from ocp.statement.placements import Placement, chosen
from ocp.statement.problem import DEFAULT_NAME
from ocp.statement.task import Task
from ocp.text import counted, metres, printable

_ELEMENT_NAMES = ("a*da", "a*dlambda", "a*dex", "a*dey", "a*dix", "a*diy")
_ELEMENT_WORTH_NAMING = 0.01  # Of the greatest offset
_REQUIREMENT_WORTH_NAMING = 0.02  # Of the greatest shortfall. The smallest correction would meet one with less.


def amount(values: PartValues, value: float) -> str:
    """A value in a part's unit."""
    unit = values.part.unit
    return metres(value) if unit == "m" else f"{value:.4g} {unit}".rstrip()


def names(task: Task, members: Array) -> str:
    """Those of some members."""
    return " and ".join(printable(task.members[member].name) for member in members)


def has_names(task: Task) -> bool:
    """Whether the user named the deputies."""
    return len(task.members) > 1 or task.members[0].name != DEFAULT_NAME


def what_was_asked(task: Task, count: int | None) -> str:
    """The deputy, if it is one of several that are solved apart, and the count."""
    words = ""
    if len(task.members) == 1 and has_names(task):
        words += f" for {printable(task.members[0].name)}"
    if count:
        words += f" with at most {counted(count, 'burn')}"
    return words


def _target_miss(attempt: Inspection, values: PartValues) -> tuple[float, str]:
    """The position miss on the model, and words for what is missed."""
    target = values.part.stated
    if not isinstance(target, Placement):
        miss_m = -attempt.margin(values)
        return miss_m, f"misses the target by {metres(miss_m)}"
    reference = attempt.task.reference
    burns = attempt.burns
    anchor, chief = reference.nominal(reference.time(burns.end))
    wanted, wanted_state = reference.locate(chosen(target, burns.variables_of(values.member)), anchor, chief)
    (elements,) = attempt.flight.read("elements", np.array([values.member]), np.array([ARRIVAL]), np.array([burns.end]))
    reached = reference.element_set.to_equinoctial(elements, reference.body)

    error = eci_to_relative(chief, reference.state_of(reached)) - eci_to_relative(chief, wanted_state)
    miss_m, miss_m_s = lengths(error.reshape(2, 3)).tolist()
    offsets = to_relative_elements(anchor, reached, reference.body) - to_relative_elements(
        anchor, wanted, reference.body
    )
    offsets = np.abs(offsets)
    named = np.flatnonzero(offsets > _ELEMENT_WORTH_NAMING * offsets.max())
    by_element = ", ".join(f"{_ELEMENT_NAMES[index]} by {metres(offsets[index])}" for index in named)
    return miss_m, f"misses the target by {metres(miss_m)} and {miss_m_s:.3g} m/s ({by_element})"


def _moment(attempt: Inspection, values: PartValues) -> str:
    """When a requirement is most broken, if it is about some moment."""
    single_moments = [taken.anomalies[0] for taken in values.taken if len(taken.anomalies) == 1]
    margins_and_anomalies = [(attempt.margin(values), anomaly) for anomaly in single_moments[:1]]
    for family, number in attempt.paths_of(values):
        scan = attempt.scans[family.margins, family.after_failure]
        own = scan.minima.paths == number
        margins_and_anomalies += zip(scan.minimum_values[own], scan.minima.anomalies[own])
    if not margins_and_anomalies:
        return ""
    _, anomaly = min(margins_and_anomalies)
    return f" at t = {attempt.task.reference.time(anomaly):.0f} s"


def broken(attempt: Inspection) -> list[PartValues]:
    """The requirements that are not met, less any that are only just not. The worst come first."""

    def shortfall_of(values: PartValues) -> float:
        return attempt.linear.shortfall_of(lambda part: part is values.part)

    shares = {values: shortfall_of(values) for values in attempt.requirements() if not attempt.meets(values)}
    least = _REQUIREMENT_WORTH_NAMING * max(shares.values(), default=0.0)
    return sorted((values for values in shares if shares[values] >= least), key=lambda values: -shares[values])


def shortfalls(attempt: Inspection) -> tuple[float | None, str]:
    """The miss of the target in metres, if any, and words for the requirements that are not met."""
    miss_m = None
    words: dict[str, str] = {}
    for values in broken(attempt):
        whose = f" for {names(attempt.task, np.array([values.member]))}" if len(attempt.task.members) > 1 else ""
        name = values.part.name
        if values.part.role != "target":
            by = amount(values, -attempt.margin(values))
            words.setdefault(name, f"breaks {printable(name)} by {by}{whose}{_moment(attempt, values)}")
        elif miss_m is None:
            miss_m, text = _target_miss(attempt, values)
            words["target"] = text + whose
    return miss_m, " and ".join(words.values())
