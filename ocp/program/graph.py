"""The program as one CasADi graph, for any solver. `Program` computes the same numbers without building it.

The graph repeats in symbols what `ModelFlight`, `Values` and `Linearisation` do in numbers:

    variables -> each coast's arc -> each part's inputs -> its outputs -> scaled costs and rows.

The linearisation supplies all that is not a function of the variables: the burns' owners, the scaling, the nodes of
the paths, and the coast on which each reading at a fixed moment lies.
"""

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from models.secular import time_at
from ocp.evaluation.family import Family
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, SIZE
from ocp.evaluation.values import FamilyKey, PartValues, Taken
from ocp.flights.burns import SAME_MOMENT_RAD
from ocp.flights.model import reading_of
from ocp.vocabulary.symbols import BURN_WIDTH, Kind, stack

_VARIABLES_PER_BURN = SIZE  # The anomaly and the impulse, which come before the size: that is no variable here.
_CONSTRAINT_SMOOTHING = 1e-5  # Of the cost's smoothing: just enough to give a burn of no size a derivative.
_SHORTEST_COAST_RAD = 1e-12  # Keeps a coast of no length from dividing by zero.

# From a reading's moment to its cut, so that a burn at that very moment has fired, or has not.
_CUT_AFTER_RAD = SAME_MOMENT_RAD
_CUT_BEFORE_RAD = -2 * SAME_MOMENT_RAD


class Graph:
    """Each member's cost, `costs`, and the `rows` of a linearisation, as expressions with the same scaling.

    `variables` is a column in SI: each burn's anomaly and impulse, and then the unknowns.
    """

    def __init__(self, linear: Linearisation, variables: Expression) -> None:
        self._linear = linear
        self._reference = linear.task.reference
        self._chief_and_body = ca.DM(self._reference.chief), ca.DM(self._reference.body)

        burns = linear.burns
        first_unknown = _VARIABLES_PER_BURN * len(burns)
        by_burn = ca.reshape(variables[:first_unknown], _VARIABLES_PER_BURN, len(burns))
        self._anomalies = by_burn[ANOMALY, :]
        self._impulses = by_burn[IMPULSE, :]
        self._unknowns = variables[first_unknown:, 0]
        self._end: Expression = burns.end
        if linear.task.at_last_burn and len(burns):
            self._end = self._anomalies[-1]

        self._arcs = self._fly()
        self._inputs: dict[PartValues, list[Expression]] = {}
        self._outputs: dict[PartValues, Expression] = {}
        for index, part in enumerate(linear.values.parts):
            if part.part.imposed:
                self._inputs[part] = self._inputs_of(index, part)
                self._outputs[part] = part.trace.graph.function(stack(self._inputs[part]))

        self.rows = self._scaled_rows()
        self.costs = self._scaled_costs()

    def _scaled_rows(self) -> Expression:
        """The parts' rows, and then the paths'."""
        linear = self._linear
        rows = []
        for index, mixing in linear.scaling.mixings.items():
            if len(mixing.diagonal):
                part = linear.values.parts[index]
                matrix = np.diag(mixing.diagonal) if mixing.matrix is None else mixing.matrix
                rows.append(matrix @ self._outputs[part][part.trace.required])
        for key in linear.planes:
            rows += self._path_rows(key)
        return stack(rows) * (linear.scaling.factors / linear.speed)

    def _scaled_costs(self) -> Expression:
        """A row for each member."""
        linear = self._linear
        costs = [self._outputs[part][0] for part in linear.values.parts if part.part.role == "cost"]
        return stack(costs) * (linear.scaling.cost / linear.speed)

    def _fly(self) -> list[Expression]:
        """The arc of each coast of each member, in the order of `ModelFlight.arcs`."""
        linear = self._linear
        model = linear.values.flight.model
        arcs = [ca.MX(ca.DM(arc)) for arc in model.arcs]
        for index, member in enumerate(linear.task.members):
            start = member.free_start
            if start:
                free = [self._unknowns[linear.unknowns.keys[index, name]] for name in start.names]
                arcs[self._first_coast(index)] = start.arc(stack([*free, 0]))
        fire = self._reference.element_set.burn
        burns = linear.burns
        drifts = model.drifts_at_burns(burns.owners, burns.anomalies)
        for burn, (coast, drift) in enumerate(zip(model.before, drifts)):
            anomaly = self._as_flown(self._anomalies[burn], burns.anomalies[burn])
            arcs[coast + 1] = fire(arcs[coast] + drift, anomaly, self._impulses[:, burn], *self._chief_and_body) - drift
        return arcs

    def _as_flown(self, anomaly: Expression, nominal: float) -> Expression:
        """`ModelFlight.as_flown`, with the chief's lead as it is at the fixed anomaly `nominal`."""
        return anomaly + float(self._linear.values.flight.model.as_flown(np.array([nominal]))[0] - nominal)

    def _first_coast(self, member: int) -> int:
        """The index of a member's first coast. Each earlier member has one more coast than it has burns."""
        return int(self._linear.burns.owners.searchsorted(member)) + member

    def _arc_at_fixed_cut(self, member: int, cut: float) -> Expression:
        """The arc after those of a member's burns that the linearisation has up to `cut`."""
        coasts = self._linear.burns.coasts(np.array([member]), np.array([cut]))
        return self._arcs[coasts[0]]

    def _arc_at_moving_cut(self, member: int, cut: Expression) -> Expression:
        """The arc after a member's burns up to `cut`, whichever those are for the variables' values."""
        arc = self._arcs[self._first_coast(member)]
        for burn in np.flatnonzero(self._linear.burns.owners == member):
            arc_after = self._arcs[burn + member + 1]
            arc = ca.if_else(self._anomalies[burn] <= cut, arc_after, arc)
        return arc

    def _time(self, anomaly: Expression) -> Expression:
        """The time at which the chief has a true anomaly."""
        return time_at(ca.MX(anomaly), *self._chief_and_body)

    def _read(self, kind: Kind, member: int, arc: Expression, anomaly: Expression, nominal: float) -> Expression:
        """A reading of an arc at an anomaly, as in `ModelFlight.read`.

        A drift by further forces is a table of numbers, so it is taken at the fixed anomaly `nominal`.
        """
        task = self._linear.task
        drift = task.members[member].drift
        if kind == "goal" and task.goal:
            arc = ca.DM(task.goal.arc)
        elif drift is not None:
            arc = arc + drift(np.array([nominal]))[0]
        if kind != "chief":
            anomaly = self._as_flown(anomaly, nominal)
        value = reading_of(self._reference.element_set, kind).value(arc, ca.MX(anomaly), *self._chief_and_body)
        if kind in task.chief_drift:
            value += task.chief_drift[kind](np.array([nominal]))[0]
        equator = self._reference.around.equator
        if kind == "chief" and equator is not None:
            position_and_velocity = ca.reshape(value, 3, 2)
            value = ca.vec(equator.T @ position_and_velocity)
        return value

    def _inputs_of(self, index: int, part: PartValues) -> list[Expression]:
        """The inputs of the part with this index: its numbers, with an expression for each that can vary."""
        trace = part.trace
        inputs: list[Expression] = part.inputs.tolist()
        _put(inputs, np.array([trace.end, trace.end + 1]), stack([self._end, self._time(self._end)]))
        self._put_burns(inputs, part)

        columns = self._linear.unknowns.keys
        for offset, variable, place in trace.variables:
            inputs[place] = self._unknowns[columns[part.owner(offset), variable.name]]
        for place in trace.auxiliary:
            inputs[place] = self._unknowns[columns[index, place]]

        for taken in part.taken:
            self._put_readings(inputs, part, taken)
        return inputs

    def _put_burns(self, inputs: list[Expression], part: PartValues) -> None:
        """Set the anomaly, time, impulse and size of each burn that a part reads. Its weight stays a number."""
        smoothing = self._linear.values.smoothing
        if part.part.role != "cost":
            smoothing *= _CONSTRAINT_SMOOTHING
        for offset, places in part.trace.burns.items():
            own_burns = np.flatnonzero(self._linear.burns.owners == part.owner(offset))
            for burn, burn_places in zip(own_burns, places.reshape(-1, BURN_WIDTH)):
                anomaly = self._anomalies[burn]
                impulse = self._impulses[:, burn]
                size = ca.sqrt(ca.sumsqr(impulse) + smoothing**2)
                _put(inputs, burn_places, stack([anomaly, self._time(anomaly), impulse, size]))

    def _put_readings(self, inputs: list[Expression], part: PartValues, taken: Taken) -> None:
        """Set one group of a part's readings. Their moments may depend on the inputs that are already set."""
        readings = taken.readings
        outputs = part.trace.graph.function(stack(inputs))
        for row, (member, cut, nominal) in enumerate(zip(taken.members, taken.cuts, taken.anomalies)):
            moment = readings.moments[row]
            if moment < 0:  # The arrival
                anomaly = self._end
                arc = self._arc_at_fixed_cut(member, cut)
            elif readings.moving[row]:
                anomaly = outputs[moment]
                to_cut = _CUT_BEFORE_RAD if readings.before[row] else _CUT_AFTER_RAD
                arc = self._arc_at_moving_cut(member, anomaly + to_cut)
            else:
                anomaly = nominal
                arc = self._arc_at_fixed_cut(member, cut)
            _put(inputs, readings.inputs[row], self._read(readings.kind, member, arc, anomaly, nominal))

    def _path_rows(self, key: FamilyKey) -> list[Expression]:
        """The margin at each node of a family of paths."""
        linear = self._linear
        family = linear.values.families[key]
        nodes = linear.planes[key].nodes
        rows = []
        for number, component, nominal, cut, tie in zip(
            nodes.paths, nodes.components, nodes.anomalies, nodes.cuts, nodes.ties
        ):
            part, path = linear.values.paths[key][number]
            if family.after_failure:  # The node keeps its distance from the burn that failed.
                anomaly = nominal + self._anomalies[tie] - linear.burns.anomalies[tie]
            else:
                anomaly = self._along_coast(family, number, nominal, cut)
            if path.moving:
                closure = [self._outputs[part][place] for place in path.closure]
            else:
                closure = [family.closures[number]]
            motion = self._motion_at_node(family, number, anomaly, nominal, cut)
            margin = family.margins.function(stack([*motion, *closure]))[component]
            if not path.imposed:  # An unknown stands for the least margin, and must stay under this one.
                margin = margin - self._inputs[part][path.inputs[component]]
            rows.append(margin)
        return rows

    def _motion_at_node(
        self, family: Family, path: int, anomaly: Expression, nominal: float, cut: float
    ) -> list[Expression]:
        """What a path's margins take before their closure: its members' states, the anomaly, the time and the chief."""
        members = family.members[path]
        states = [
            self._read("state", member, self._arc_at_fixed_cut(member, cut), anomaly, nominal) for member in members
        ]
        chief: Expression = np.zeros(6)
        if family.margins.reads_chief:
            chief = self._read("chief", members[0], self._arcs[0], anomaly, nominal)  # Any arc will do.
        return [*states, anomaly, self._time(anomaly), chief]

    def _along_coast(self, family: Family, path: int, nominal: float, cut: float) -> Expression:
        """The anomaly of a node that keeps its share of the way along its coast, as the coast's ends move."""
        burns = self._linear.burns
        begin, end = family.spans[path]
        in_span = (burns.anomalies > begin - SAME_MOMENT_RAD) & (burns.anomalies < end + SAME_MOMENT_RAD)
        own = np.flatnonzero(np.isin(burns.owners, family.members[path]) & in_span)
        own = own[burns.anomalies[own].argsort(kind="stable")]

        # The ends of the span's coasts: as they are in the linearisation, and as expressions.
        edges = [begin, *burns.anomalies[own], end]
        moving_end = self._end if end == burns.end else end
        moving_edges = [begin, *(self._anomalies[burn] for burn in own), moving_end]

        coast = int((burns.anomalies[own] <= cut).sum())
        length = max(edges[coast + 1] - edges[coast], _SHORTEST_COAST_RAD)
        share = np.clip((nominal - edges[coast]) / length, 0, 1)
        return moving_edges[coast] + (moving_edges[coast + 1] - moving_edges[coast]) * share


def _put(inputs: list[Expression], places: Array, column: Expression) -> None:
    """Set the inputs at `places` to the entries of a column. Any places beyond its length are left as they are."""
    for place, value in zip(places, ca.vertsplit(column)):
        inputs[place] = value
