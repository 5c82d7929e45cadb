"""The lower bound of a plan, with words for what it covers or for why there is none."""

from contextlib import suppress
from dataclasses import dataclass

from ocp import history
from ocp.convex.bound import lower_bound
from ocp.convex.candidate import raised_by
from ocp.convex.clarabel_program import ConeError
from ocp.convex.relaxation import parts_of
from ocp.convex.tables import optimum
from ocp.planner.model import TOO_LARGE_FOR_THE_MODEL, Model

_CONTRADICTED = 0.01  # Share. A bound this far above the fuel of a plan shows that the linear model does not hold.
_NO_FUEL_M_S = 1e-12
_TIGHT = 0.995  # Of the convex optimum. A lower bound than this is worth one more cone program.


@dataclass(frozen=True)
class Bound:
    """A lower bound for the linearised problem, or none; `note` says what it covers, or why there is none."""

    value: float | None
    note: str

    def stands(self, cost: float, allowance: float) -> bool:
        """Whether there is a bound, and it is no more than the share `allowance` above the cost of a plan."""
        return self.value is not None and self.value <= raised_by(allowance, cost) + _NO_FUEL_M_S

    def under(self, fuel: float) -> "Bound":
        """The bound, unless burns that are known to serve show that the linear model does not hold."""
        if self.value is not None and not self.stands(fuel, _CONTRADICTED):
            return TOO_LARGE
        return self


TOO_LARGE = Bound(None, TOO_LARGE_FOR_THE_MODEL)
NO_TIME = Bound(None, "time ran out")


def _why_none(model: Model) -> str | None:
    if model.is_on_fuel:
        if model.task.at_last_burn:
            return "the target moves with the last burn, which is not convex"
        if len(set(model.task.weights or ())) > 1:
            return "unequal weights are not convex"
    return model.why_no_bound


def _note(model: Model) -> str:
    """What the bound covers."""
    relaxation = model.relaxation
    covered_rules = ["intervals", "axes"]
    if relaxation.convex_optimum.freedom.is_limited:
        covered_rules += ["largest", "gap"]
    covered = {sources.get(rule) for sources in model.rule_sources for rule in covered_rules}
    constraints = [part for part in parts_of(model.task) if part.role == "constraint" and part.imposed]
    left_out = {part.name for part in constraints if not relaxation.is_convex(part) and part.name not in covered}
    return described(model, "any number of burns", left_out)


def described(model: Model, burns: str, left_out: set[str]) -> str:
    """Words for what a bound covers: so many `burns`, and all constraints but those that are `left_out`."""
    note = f"for the linearised problem, with {burns}"
    if model.task.reference.around.is_perturbed:
        note += ", and the forces as on " + (
            "one flight" if model.task.reference.physical_burns else "a coasting flight"
        )
    if left_out:
        note += f", without {', '.join(sorted(left_out))}"
    return note


def bound_of(model: Model) -> Bound:
    """The bound of the convex relaxation, where that is one."""
    reason = _why_none(model)
    if reason is not None:
        return Bound(None, reason)
    relaxation = model.relaxation
    if not relaxation.is_linear:
        return TOO_LARGE
    value = lower_bound(relaxation.on_tables)
    convex = relaxation.convex_optimum
    if convex is not relaxation.on_tables:
        value = max(value, lower_bound(convex))
        if value < _TIGHT * convex.primer.outcome.dual:
            # The last step's primer carried its curvature. That of its planes alone does not.
            with suppress(ConeError):
                value = max(value, lower_bound(optimum(convex.linear, model.tuning.route_grid_gap)))
    history.note("bound", "primer", None, value, None)
    return Bound(value, _note(model))
