"""The symbolic view of one deputy that costs, constraints and targets are written against."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import casadi as ca
import numpy as np

from models.element_sets import ELEMENT_SETS
from models.elements import equinoctial_to_classical
from models.formations import to_relative_elements
from models.formula import Expression, wrap
from models.relative_motion import transition
from models.secular import anomaly_at, coast_classical, time_at
from models.vectors import Classical
from ocp.errors import InputError
from ocp.plain_numbers import refuse_units
from ocp.text import suggestion
from ocp.vocabulary.margins import margins
from ocp.vocabulary.readings import State, SymbolicBurn
from ocp.vocabulary.symbols import BURN_WIDTH, Absolute, Path, Symbols, stack


class Trajectory:
    """One deputy's motion as CasADi expressions. The planner passes one to each cost, constraint and target.

    A moment is the chief's unwrapped true anomaly (`anomaly_rad` or `anomaly_deg`) or `time_s`, each a number or an
    expression. Left out, it is the arrival. At a burn's own moment, the burn has happened. Use CasADi's functions on
    what you read, not those of `math` or NumPy.

    Args:
        symbols: The planner's record of what a function reads. Only the planner makes a trajectory.
        index: This deputy's place among the deputies, from 0.
        fleet: The trajectories already made from that record, by place. Default None.

    Attributes:
        name: The deputy's name.
        initial_anomaly_rad: The chief's true anomaly at t = 0, in rad.
        final_anomaly_rad: Its unwrapped true anomaly at the arrival, in rad.
        final_time_s: The time of the arrival, in s after t = 0.

    Example:
        >>> def within_100_km(trajectory):
        ...     return trajectory.always(lambda state: state.position_m.T @ state.position_m <= 100e3**2)
        >>> ocp.example("heo_grow_and_turn").solve().evaluate(within_100_km) > 0
        True
    """

    def __init__(self, symbols: Symbols, index: int, fleet: dict[int, "Trajectory"] | None = None) -> None:
        self.name = symbols.names[index]
        self.initial_anomaly_rad = symbols.first
        self.final_anomaly_rad, self.final_time_s = symbols.end, symbols.end_time
        self._symbols, self._index, self._fleet = symbols, index, {} if fleet is None else fleet
        self._fleet[index] = self
        self._set = ELEMENT_SETS["classical" if symbols.classical else "nonsingular"]
        self._burns: tuple[SymbolicBurn, ...] | None = None

    @property
    def burns(self) -> tuple[SymbolicBurn, ...]:
        """The burns, in order of time.

        Each has `time_s`, the chief's true anomaly `anomaly_rad`, `delta_v_m_s` in the deputy's own RTN,
        `delta_v_eci_m_s`, `size_m_s` and `weight`.
        """
        if self._burns is None:
            count = self._symbols.counts[self._index]
            block = self._symbols.burns[self._index] = ca.MX.sym("burns", BURN_WIDTH * count)
            edges = [BURN_WIDTH * k + offset for k in range(count) for offset in (0, 1, 2, 5, 6)]
            fields = ca.vertsplit(block, [*edges, block.numel()]) if count else []
            own = (fields[5 * k : 5 * k + 5] for k in range(count))
            self._burns = tuple(SymbolicBurn(*each, *[partial(self._state, each[0], True)]) for each in own)
        return self._burns

    @property
    def others(self) -> tuple["Trajectory", ...]:
        """The other deputies' trajectories, in order. Reading them makes the deputies one joint problem."""
        symbols, fleet = self._symbols, self._fleet
        symbols.reads_others = True
        return tuple(
            fleet.get(k) or Trajectory(symbols, k, fleet) for k in range(len(symbols.names)) if k != self._index
        )

    def time_at(self, anomaly_rad: Expression) -> Expression:
        """The time at which the chief reaches a true anomaly.

        Args:
            anomaly_rad: The unwrapped true anomaly of its mean orbit, in rad, as a number or an expression.

        Returns:
            The time, in s after t = 0.

        Raises:
            InputError: The argument carries a unit of its own.
        """
        refuse_units("anomaly_rad", anomaly_rad)
        return time_at(anomaly_rad, self._symbols.chief, self._symbols.body)

    def anomaly_at(self, time_s: Expression) -> Expression:
        """The chief's true anomaly at a time.

        Args:
            time_s: The time, in s after t = 0, as a number or an expression.

        Returns:
            The unwrapped true anomaly of its mean orbit, in rad.

        Raises:
            InputError: The argument carries a unit of its own.
        """
        refuse_units("time_s", time_s)
        return anomaly_at(time_s, self._symbols.chief, self._symbols.body)

    def state(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> State:
        """The deputy's state at a moment; by default, at the arrival.

        Args:
            anomaly_rad: The moment as the chief's unwrapped true anomaly, in rad.
            anomaly_deg: Or as the same in deg.
            time_s: Or as a time, in s after t = 0.

        Returns:
            The `State`.

        Raises:
            InputError: More than one moment is given, or it is not one bare value.
        """
        return self._state(self._moment(anomaly_rad, anomaly_deg, time_s))

    def _state(self, moment: Expression, before: bool = False) -> State:
        symbols = self._symbols
        position, velocity = ca.vertsplit(symbols.reading("state", self._index, moment, before), 3)
        anomaly = self.final_anomaly_rad if moment is None else moment

        def chief() -> Expression:
            return symbols.reading("chief", self._index, moment)

        return State(position, velocity, anomaly, self._time_of(moment), chief, symbols)

    def elements(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> Expression:
        """The deputy's classical mean elements at a moment; by default, at the arrival.

        Args:
            anomaly_rad: The moment as the chief's unwrapped true anomaly, in rad.
            anomaly_deg: Or as the same in deg.
            time_s: Or as a time, in s after t = 0.

        Returns:
            The vector (a, e, i, raan, argp, M), in m and rad. For e or i near 0, use `relative_elements_m`.

        Raises:
            InputError: More than one moment is given, or it is not one bare value.
        """
        moment, symbols = self._moment(anomaly_rad, anomaly_deg, time_s), self._symbols
        own = symbols.reading("elements", self._index, moment)
        return own if symbols.classical else equinoctial_to_classical(own, self._chief_at(moment), symbols.body)

    def relative_elements_m(
        self, anomaly_rad: Expression = None, *, anomaly_deg: Expression = None, time_s: Expression = None
    ) -> Expression:
        """The deputy's mean relative elements at a moment; by default, at the arrival.

        Args:
            anomaly_rad: The moment as the chief's unwrapped true anomaly, in rad.
            anomaly_deg: Or as the same in deg.
            time_s: Or as a time, in s after t = 0.

        Returns:
            The vector a (da, dlambda, dex, dey, dix, diy), in m, as `RelativeElements` defines it.

        Raises:
            InputError: More than one moment is given, or it is not one bare value.
        """
        moment, symbols = self._moment(anomaly_rad, anomaly_deg, time_s), self._symbols
        own = self._set.to_equinoctial(symbols.reading("elements", self._index, moment), symbols.body)
        return to_relative_elements(symbols.reading("anchor", self._index, moment), own, symbols.body)

    def transition(self, from_s: Expression, to_s: Expression) -> Expression:
        """The matrix that carries a small change of the RTN state from one time to another, about the chief under J2.

        Args:
            from_s: The time of the change, in s after t = 0, as a number or an expression.
            to_s: The time of its effect, likewise.

        Returns:
            A 6 x 6 matrix, on position (m) and then velocity (m/s).

        Raises:
            InputError: An argument carries a unit of its own.
        """
        return transition(self.anomaly_at(from_s), self.anomaly_at(to_s), self._symbols.chief, self._symbols.body)

    def parameter(self, name: str) -> Expression:
        """One of the problem's `parameters`, which a sweep can vary and `Plan.sensitivities` covers.

        Args:
            name: Its name. Letter case does not count.

        Returns:
            A symbol that stands for its value.

        Raises:
            InputError: The problem has no such parameter.
        """
        known, key = self._symbols.parameters, str(name).strip().lower()
        if key not in known:
            hint = suggestion(key, known) if known else "give it in Problem(parameters={...})"
            raise InputError("parameters", f"{name!r} is not one; {hint}")
        return known[key]

    def always(
        self,
        condition: Callable[..., Expression],
        *,
        from_s: Expression = None,
        until_s: Expression = None,
        beside: "Trajectory | Sequence[Trajectory] | None" = None,
    ) -> Expression:
        """Impose a condition at every moment of the window, or of a part of it.

        Args:
            condition: A function of a `State` that returns a comparison (<=, >=), a margin that must not be negative,
                or a list of them.
            from_s: When it begins to hold, in s after t = 0. Default None, for the window's start.
            until_s: When it ceases to hold, in s after t = 0. Default None, for the arrival.
            beside: One of `others`, or a list of them, whose states the condition gets as further arguments.
                Default None.

        Returns:
            An expression for your constraint to return as it is. On a finished plan, it is the least of each margin.

        Raises:
            InputError: The condition is an equality, or `beside` holds something other than trajectories.
        """
        begin = self.initial_anomaly_rad if from_s is None else self.anomaly_at(from_s)
        end = self.final_anomaly_rad if until_s is None else self.anomaly_at(until_s)
        others = list(beside) if isinstance(beside, Sequence) else [] if beside is None else [beside]
        if not all(isinstance(each, Trajectory) for each in others):
            raise InputError("always", "beside must be one of trajectory.others, or a list of them")
        return self._path(condition, [self, *others], stack([begin, end]), False)

    def after_any_failure(self, condition: Callable[[State], Expression], *, orbits: Expression) -> Expression:
        """Impose a condition on the coast that follows if any burn and all later ones fail.

        Args:
            condition: A function of a `State`, as for `always`.
            orbits: For how many orbits from the failed burn. Required.

        Returns:
            An expression for your constraint to return as it is. On a finished plan, it is the least of each margin.

        Raises:
            InputError: The condition is an equality, or `orbits` carries a unit.
        """
        refuse_units("orbits", orbits)
        return self._path(condition, [self], stack([0, math.tau * orbits]), True)

    def variable(
        self, name: str, guess: float | Sequence[float] = 0.0, lower: float = -math.inf, upper: float = math.inf
    ) -> Expression:
        """A further unknown for the solver to choose, in a unit of your own.

        Args:
            name: Its key in the deputy's `DeputyPlan.variables`. The same name gives the same unknown.
            guess: Where to start, or a list of starts to search. Each is clipped to the bounds. Default 0.
            lower: Its least value. Default minus infinity.
            upper: Its greatest value. Default infinity.

        Returns:
            A scalar symbol.

        Raises:
            InputError: A guess or a bound carries a unit.
        """
        refuse_units(name, [guess, lower, upper])
        guesses = tuple(np.clip(np.atleast_1d(np.asarray(guess, dtype=float)), lower, upper).tolist())
        return self._symbols.variable(self._index, name, guesses, lower, upper)

    def absolute(self, expression: Expression) -> Expression:
        """Absolute values without their kink, for use in a cost or under an upper limit.

        Args:
            expression: A CasADi scalar, vector or matrix.

        Returns:
            A column with the absolute value of each entry, in the same unit.
        """
        argument = stack([expression])
        self._symbols.read.append(Absolute(ca.MX.sym("absolute", argument.numel()), argument))
        return self._symbols.read[-1].symbol

    def _moment(self, anomaly_rad: Expression, anomaly_deg: Expression, time_s: Expression) -> Expression:
        given = [each for each in (anomaly_rad, anomaly_deg, time_s) if each is not None]
        if len(given) > 1:
            raise InputError("trajectory", "give only one of anomaly_rad, anomaly_deg and time_s")
        if not given:
            return None
        refuse_units("a moment", given)
        value = ca.MX(given[0])
        if value.numel() != 1:
            raise InputError("trajectory", "a moment must be one value; call once for each")
        return self.anomaly_at(value) if time_s is not None else value if anomaly_deg is None else value * math.pi / 180

    def _time_of(self, moment: Expression) -> Expression:
        return self.final_time_s if moment is None else self.time_at(moment)

    def _chief_at(self, moment: Expression) -> Expression:
        """The chief's nominal classical mean elements."""
        return coast_classical(self._symbols.chief, self._time_of(moment), self._symbols.body)

    def _path(
        self, condition: Callable[..., Expression], views: list["Trajectory"], span: Expression, after_failure: bool
    ) -> Expression:
        symbols = self._symbols
        relative = [ca.MX.sym("state", 6) for _ in views]
        anomaly, time, chief = ca.MX.sym("anomaly"), ca.MX.sym("time"), ca.MX.sym("chief", 6)
        states = [State(each[:3], each[3:], anomaly, time, lambda: chief, symbols) for each in relative]
        columns = list(margins(symbols.caller, condition(*states), symbols.checked))
        if any(equality for _, equality in columns):
            raise InputError("always", "a few impulses cannot hold an equality at every moment; use <= or >=")
        own, values = [*relative, anomaly, time, chief], stack([column for column, _ in columns])
        if not values.numel():
            return values
        closure = stack([each for each in ca.symvar(values) if not any(ca.is_equal(each, mine) for mine in own)])
        function = ca.Function("margins", [stack([*own, closure])], [values])
        members = tuple(view._index for view in views)
        symbols.read.append(Path(ca.MX.sym("least", values.numel()), members, function, closure, span, after_failure))
        return symbols.read[-1].symbol


def later_deputies(trajectory: Trajectory) -> tuple[Trajectory, ...]:
    """The deputies that are listed after this one, so that each pair is met once."""
    return trajectory.others[trajectory._index :]


def initial_state(trajectory: Trajectory) -> State:
    """The state at t = 0, before any burn."""
    return trajectory._state(trajectory.initial_anomaly_rad, before=True)


def miss_from(
    trajectory: Trajectory,
    placement: Callable[[bool], Callable[..., Expression]],
    values: Expression,
    moment: Expression,
) -> Expression:
    """Mean elements less those of a placement, in metres (paper eq. 14), at an anomaly or with None at the arrival.

    `placement(classical)` is the formula that turns an anchor and `values` into equinoctial elements.
    """
    symbols = trajectory._symbols
    goal = placement(symbols.classical)(symbols.reading("anchor", trajectory._index, moment), values, symbols.body)
    return _miss_m(
        trajectory, trajectory._set.from_equinoctial(goal, trajectory._chief_at(moment), symbols.body), moment
    )


def miss_from_goal(trajectory: Trajectory) -> Expression:
    """The same at the arrival, less those of the task's goal."""
    return _miss_m(trajectory, trajectory._symbols.reading("goal", trajectory._index, None), None)


def _miss_m(trajectory: Trajectory, goal: Expression, moment: Expression) -> Expression:
    symbols = trajectory._symbols
    axis, others, phase = ca.vertsplit(symbols.reading("elements", trajectory._index, moment) - goal, [0, 1, 5, 6])
    if symbols.may_lap:
        phase = wrap(phase)
    return ca.vertcat(axis, Classical.of(symbols.chief).a * ca.vertcat(others, phase))
