"""The symbolic view of one deputy that costs, constraints and targets are written against."""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from models.elements import equinoctial_to_classical
from models.formations import anchor_of, to_relative_elements
from models.formula import Expression, Formula
from models.secular import anomaly_at, coast_classical, time_at
from ocp.errors import InputError
from ocp.graph.margins import margins
from ocp.graph.point import Point
from ocp.graph.tape import NeedsBurns, Path, Probe, Tape, Variable, expanded, stack
from ocp.statement.task import Task

SAME_MOMENT_RAD = 1e-9


@dataclass(frozen=True)
class State:
    """A deputy's RTN position and velocity about the chief, and when."""

    position_m: Expression
    velocity_m_s: Expression
    anomaly_rad: Expression
    time_s: Expression
    _reach: Expression = field(default=(0.0, 0.0), repr=False)


@dataclass(frozen=True)
class Impulse:
    """A burn as symbols: the chief's true anomaly, the time, the RTN delta-v, its size and its weight."""

    anomaly_rad: Expression
    time_s: Expression
    delta_v_m_s: Expression
    size_m_s: Expression
    weight: Expression


class Trajectory:
    """One deputy's motion as CasADi expressions.

    A moment is the chief's unwrapped true anomaly (`anomaly_rad` or `anomaly_deg`) or `time_s`, each a number or
    an expression. Left out, it is the arrival. At a burn's own moment, the burn has happened.
    """

    def __init__(self, tape: Tape, task: Task, index: int, count: int, fleet: list["Trajectory"]) -> None:
        self.name = task.members[index].name
        self.initial_anomaly_rad = tape.first
        self._tape, self._index, self._fleet = tape, index, fleet
        self._set, self._classical = task.reference.element_set, task.reference.classical
        self._anomalies = ca.MX.sym("anomalies", count)
        self._impulses = ca.MX.sym("impulses", 3 * count)
        self._weights = tape.parameter(count, lambda point: point.schedules[index].weights[:count])
        self._arcs = [tape.parameter(6, lambda point: point.task.members[index].arc)]
        for k in range(count):
            impulse = self._impulses[3 * k : 3 * k + 3]
            self._arcs.append(self._set.burn(self._arcs[k], self._anomalies[k], impulse, tape.chief, tape.body))
        self.final_anomaly_rad = tape.last
        if task.at_last_burn and not tape.linear:
            self.final_anomaly_rad = self._anomalies[-1] if count else tape.first
        self.final_time_s = self.time_at(self.final_anomaly_rad)

    @cached_property
    def burns(self) -> tuple[Impulse, ...]:
        """The burns, in order."""
        if self._tape.linear:
            raise NeedsBurns
        burns = []
        for k in range(self._anomalies.numel()):
            anomaly, impulse = self._anomalies[k], self._impulses[3 * k : 3 * k + 3]
            # The plain norm has no derivative at zero, where spare burns go.
            size = ca.sqrt(ca.sumsqr(impulse) + self._tape.smoothing**2)
            burns.append(Impulse(anomaly, self.time_at(anomaly), impulse, size, self._weights[k]))
        return tuple(burns)

    @property
    def others(self) -> tuple["Trajectory", ...]:
        """The other deputies, in order. Reading them makes the deputies one joint problem."""
        self._tape.coupled = True
        return tuple(other for other in self._fleet if other is not self)

    def time_at(self, anomaly_rad: Expression) -> Expression:
        """The time at which the chief reaches a true anomaly."""
        return time_at(anomaly_rad, self._tape.chief, self._tape.body)

    def anomaly_at(self, time_s: Expression) -> Expression:
        """The chief's true anomaly at a time."""
        return anomaly_at(time_s, self._tape.chief, self._tape.body)

    def state(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> State:
        """The relative state at a moment."""
        anomaly, arc, fired = self._locate(self._moment(anomaly_rad, anomaly_deg, time_s))
        value = self._set.relative_state(arc, anomaly, self._tape.chief, self._tape.body)
        state = self._tape.probed(Probe(len(self._tape.probes), "state", self._index, anomaly, fired, value))
        return State(state[:3], state[3:], anomaly, self.time_at(anomaly))

    def elements(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> Expression:
        """Classical mean elements (a, e, i, raan, argp, M) in SI. For e or i near 0, use `relative_elements_m`."""
        own, _, chief = self._mean(self._moment(anomaly_rad, anomaly_deg, time_s))
        return own if self._classical else equinoctial_to_classical(own, chief, self._tape.body)

    def relative_elements_m(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> Expression:
        """Mean relative elements a (da, dlambda, dex, dey, dix, diy)."""
        own, anchor, _ = self._mean(self._moment(anomaly_rad, anomaly_deg, time_s))
        return to_relative_elements(anchor, self._set.to_equinoctial(own, self._tape.body), self._tape.body)

    def always(
        self,
        condition: Callable[..., Expression],
        *,
        from_s: Expression = None,
        until_s: Expression = None,
        beside: "Trajectory | None" = None,
    ) -> Expression:
        """Impose `condition(state)`, a comparison or a margin, at every moment. Return the result as it is.

        With `beside`, the condition gets that deputy's state too. On a finished plan this is the least margin.
        """
        begin = self._tape.first if from_s is None else self.anomaly_at(from_s)
        end = self.final_anomaly_rad if until_s is None else self.anomaly_at(until_s)
        return self._path(condition, [self] if beside is None else [self, beside], stack([begin, end]), False)

    def after_any_failure(self, condition: Callable[[State], Expression], *, orbits: Expression) -> Expression:
        """Like `always`, on the coast that follows for `orbits` if any burn and all later ones fail."""
        return self._path(condition, [self], stack([0, math.tau * orbits]), True)

    def variable(
        self, name: str, guess: float | Sequence[float] = 0.0, lower: float = -math.inf, upper: float = math.inf
    ) -> Expression:
        """A further unknown for the solver to choose. A list of guesses is searched."""
        for variable in self._tape.variables:
            if (variable.member, variable.name) == (self._index, name):
                return variable.symbol
        guesses = tuple(np.atleast_1d(np.asarray(guess, dtype=float)).tolist())
        self._tape.variables.append(Variable(self._index, name, ca.MX.sym("free"), guesses, lower, upper))
        return self._tape.variables[-1].symbol

    def absolute(self, expression: Expression) -> Expression:
        """Absolute values without their kink, for use in a cost or under an upper limit."""
        if self._tape.linear:
            raise NeedsBurns
        symbol = ca.MX.sym("absolute", expression.numel())
        self._tape.slacks.append((symbol, ca.vec(expression)))
        return symbol

    def _moment(self, anomaly_rad: Expression, anomaly_deg: Expression, time_s: Expression) -> Expression:
        if sum(given is not None for given in (anomaly_rad, anomaly_deg, time_s)) > 1:
            raise InputError("trajectory", "give only one of anomaly_rad, anomaly_deg and time_s")
        if time_s is not None:
            return self.anomaly_at(time_s)
        return anomaly_rad if anomaly_deg is None else anomaly_deg * (math.pi / 180)

    def _locate(self, moment: Expression) -> tuple[Expression, Expression, Expression]:
        """The anomaly, the arc that is flown there, and the number of burns before it."""
        anomaly = self.final_anomaly_rad if moment is None else ca.MX(moment)
        if anomaly.numel() != 1:
            raise InputError("trajectory", "a moment must be one value; call once for each")
        if self._tape.linear:
            self._tape.nudges.append((self._index, anomaly, ca.MX.sym("nudge", 6)))
            return anomaly, self._arcs[0] + self._tape.nudges[-1][2], ca.MX(0)
        if moment is None:
            return anomaly, self._arcs[-1], ca.MX(len(self._arcs) - 1)
        arc, fired = self._arcs[0], ca.MX(0)
        for k, following in enumerate(self._arcs[1:]):
            done = self._anomalies[k] <= anomaly + SAME_MOMENT_RAD
            arc, fired = ca.if_else(done, following, arc), fired + done
        return anomaly, arc, fired

    def _mean(self, moment: Expression) -> tuple[Expression, Expression, Expression]:
        """The deputy's mean elements, the chief's anchor, and the chief's nominal classical elements."""
        tape = self._tape
        anomaly, arc, fired = self._locate(moment)
        time = self.time_at(anomaly)
        chief = coast_classical(tape.chief, time, tape.body)
        place: Hashable = ("arrival", self._index) if moment is None else len(tape.probes)
        own = Probe((place, "elements"), "elements", self._index, anomaly, fired, self._set.coast(arc, time, tape.body))
        anchor = Probe((place, "anchor"), "anchor", self._index, anomaly, fired, anchor_of(chief, tape.body))
        return tape.probed(own), tape.probed(anchor), chief

    def _miss_from(self, placement: Callable[[bool], Formula], values: Expression) -> Expression:
        """Mean elements at arrival less those of a placement, in metres (paper eq. 14)."""
        own, anchor, chief = self._mean(None)
        goal = placement(self._classical)(anchor, values, self._tape.body)
        difference = own - self._set.from_equinoctial(goal, chief, self._tape.body)
        return ca.vertcat(difference[0], chief[0] * difference[1:])

    def _path(
        self, condition: Callable[..., Expression], views: list["Trajectory"], span: Expression, after_failure: bool
    ) -> Expression:
        symbols = [ca.MX.sym("state", 6) for _ in views]
        anomaly, reach = ca.MX.sym("anomaly"), ca.MX.sym("reach", 2)
        own = [*symbols, anomaly, reach]
        states = [State(symbol[:3], symbol[3:], anomaly, self.time_at(anomaly), reach) for symbol in symbols]
        rows = []
        for column, equality in margins("always", condition(*states)):
            if equality:
                raise InputError("always", "a few impulses cannot hold an equality at every moment; use <= or >=")
            for margin in ca.vertsplit(column):
                closure = stack([s for s in ca.symvar(margin) if not any(ca.is_equal(s, mine) for mine in own)])
                function = expanded(ca.Function("path", [stack([*own, closure])], [margin]))
                path = Path(tuple(view._index for view in views), function, closure, span, after_failure)
                self._tape.paths.append(path)
                rows.append(_path_rows(self._tape, len(self._tape.paths) - 1, views))
        return stack(rows)


def _path_rows(tape: Tape, index: int, views: list[Trajectory]) -> Expression:
    """A path's margin at each of its nodes; with no nodes, the least margin that a scan has found."""
    path = tape.paths[index]
    count = tape.node_counts[index] if tape.node_counts else 0
    if count == 0:
        return tape.parameter(1, lambda point: point.lowest.get(index, 0.0))

    def table(width: int, fill: Callable[[Point], Any]) -> Expression:
        return ca.reshape(tape.parameter(width * count, fill), width, count)

    burns = stack([view._anomalies for view in views])
    if not path.after_failure:
        burns = ca.fmin(ca.fmax(burns, path.span[0] - SAME_MOMENT_RAD), path.span[1] + SAME_MOMENT_RAD)
    events = stack([path.span[0], burns, path.span[1]])
    total = events.numel()

    def blend(point: Point) -> Any:
        nodes = point.nodes[index]
        before, after = np.eye(total)[nodes.events.astype(int).T]
        return before + nodes.fraction[:, None] * (after - before)

    anomalies = events.T @ table(total, blend) + table(1, lambda point: point.nodes[index].offset)
    columns = []
    for slot, view in enumerate(views):

        def select(point: Point, slot: int = slot, arcs: int = len(view._arcs)) -> Any:
            return np.eye(arcs)[point.nodes[index].fired[:, slot].astype(int)]

        arcs = ca.horzcat(*view._arcs) @ table(len(view._arcs), select)
        states = view._set.relative_state.function.map(count)(arcs, anomalies, tape.chief, tape.body)
        columns.append(states + ca.reshape(tape.bias(("path", index, slot), 6 * count), 6, count))
    reach = table(2, lambda point: point.nodes[index].reach)
    inputs = ca.vertcat(*columns, anomalies, reach, ca.repmat(path.closure, 1, count))
    width = 3 * len(views) + 1
    return path.following.map(count)(inputs, ca.reshape(tape.bias(("path", index), width * count), width, count)).T
