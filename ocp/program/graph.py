"""The program as one CasADi graph, for any solver. `Program` computes the same numbers without building it."""

import casadi as ca
import numpy as np

from models.formula import Array, Expression
from models.secular import time_at
from ocp.evaluation.linearisation import Linearisation
from ocp.evaluation.rows import ANOMALY, IMPULSE, SIZE
from ocp.evaluation.scan import Family
from ocp.evaluation.values import FamilyKey, PartValues
from ocp.flights.burns import SAME_MOMENT_RAD
from ocp.flights.model import reading_of
from ocp.vocabulary.symbols import Kind, stack


class Graph:
    """Costs and rows, scaled as a linearisation's, for symbols of each burn's anomaly and impulse and the unknowns."""

    def __init__(self, linear: Linearisation, variables: Expression) -> None:
        self._linear, self._reference, burns = linear, linear.task.reference, linear.burns
        self._setting = ca.DM(self._reference.chief), ca.DM(self._reference.body)
        own = ca.reshape(variables[: SIZE * len(burns)], SIZE, len(burns))
        self._anomalies, self._impulses, self._free = (
            own[ANOMALY, :],
            own[IMPULSE, :],
            variables[SIZE * len(burns) :, 0],
        )
        self._end = self._anomalies[-1] if linear.task.at_last_burn and len(burns) else burns.end
        self._arcs = [ca.MX(ca.DM(arc)) for arc in linear.values.flight.model.arcs]
        for index, member in enumerate(linear.task.members):
            if start := member.free_start:
                free = [self._free[linear.unknowns.keys[index, name]] for name in start.names]
                self._arcs[burns.owners.searchsorted(index) + index] = start.arc(stack([*free, 0]))
        for k, coast in enumerate(linear.values.flight.model.before):
            self._arcs[coast + 1] = self._reference.element_set.burn(
                self._arcs[coast], self._anomalies[k], self._impulses[:, k], *self._setting
            )
        self._inputs = {
            each: self._inputs_of(index, each) for index, each in enumerate(linear.values.parts) if each.part.imposed
        }
        self._outputs = {each: each.trace.graph.function(stack(inputs)) for each, inputs in self._inputs.items()}
        parts, mixings = linear.values.parts, linear.scaling.mixings
        rows = [
            mixing @ self._outputs[parts[index]][parts[index].trace.required]
            for index, mixing in mixings.items()
            if len(mixing)
        ]
        rows += [row for key in linear.planes for row in self._path_rows(key)]
        self.rows = stack(rows) * (linear.scaling.factors / linear.speed)
        self.costs = stack([self._outputs[each][0] for each in parts if each.part.role == "cost"]) * (
            linear.scaling.cost / linear.speed
        )

    def _time(self, anomaly: Expression) -> Expression:
        return time_at(ca.MX(anomaly), *self._setting)

    def _read(self, kind: Kind, member: int, arc: Expression, anomaly: Expression, near: float) -> Expression:
        """Any drift by further forces is that at the anomaly `near`."""
        drift = self._linear.task.members[member].drift
        arc = arc if drift is None else arc + drift(np.array([near]))[0]
        arc = ca.DM(goal.arc) if kind == "goal" and (goal := self._linear.task.goal) else arc
        value = reading_of(self._reference.element_set, kind).value(arc, ca.MX(anomaly), *self._setting)
        if kind in (drifts := self._linear.task.chief_drift):
            value += drifts[kind](np.array([near]))[0]
        equator = self._reference.around.equator
        return value if kind != "chief" or equator is None else ca.vec(equator.T @ ca.reshape(value, 3, 2))

    def _arc(self, member: int, cut: float) -> Expression:
        return self._arcs[self._linear.burns.coasts(np.array([member]), np.array([cut]))[0]]

    def _arc_at(self, member: int, cut: Expression) -> Expression:
        own = np.flatnonzero(self._linear.burns.owners == member)
        arc = self._arc(member, -np.inf if not len(own) else self._linear.burns.anomalies[own[0]] - 1)
        for k in own:
            arc = ca.if_else(self._anomalies[k] <= cut, self._arcs[k + member + 1], arc)
        return arc

    def _inputs_of(self, index: int, each: PartValues) -> list[Expression]:
        linear, trace = self._linear, each.trace
        inputs: list[Expression] = each.inputs.tolist()

        def put(places: Array, values: Expression) -> None:
            for place, value in zip(places, ca.vertsplit(values)):
                inputs[place] = value

        put(np.array([trace.end, trace.end + 1]), stack([self._end, self._time(self._end)]))
        smoothing = linear.values.smoothing * (1 if each.part.role == "cost" else 1e-5)
        for offset, places in trace.burns.items():
            for k, own in zip(np.flatnonzero(linear.burns.owners == each.owner(offset)), places.reshape(-1, 7)):
                anomaly, impulse = self._anomalies[k], self._impulses[:, k]
                put(own, stack([anomaly, self._time(anomaly), impulse, ca.sqrt(ca.sumsqr(impulse) + smoothing**2)]))
        keys = [((each.owner(offset), variable.name), place) for offset, variable, place in trace.variables]
        for key, place in (*keys, *(((index, place), place) for place in trace.auxiliary)):
            inputs[place] = self._free[linear.unknowns.keys[key]]
        for taken in each.taken:
            readings, arguments = taken.readings, trace.graph.function(stack(inputs))
            for row, (member, cut, near) in enumerate(zip(taken.members, taken.cuts, taken.anomalies)):
                anomaly, arc = self._end if readings.moments[row] < 0 else near, self._arc(member, cut)
                if readings.moving[row] and readings.moments[row] >= 0:
                    anomaly = arguments[readings.moments[row]]
                    arc = self._arc_at(member, anomaly + (-2 if readings.before[row] else 1) * SAME_MOMENT_RAD)
                put(readings.inputs[row], self._read(readings.kind, member, arc, anomaly, near))
        return inputs

    def _following(self, family: Family, path: int, near: float, cut: float, tie: int) -> Expression:
        """A node's anomaly. It keeps its share of the way along its coast, or its distance from a failed burn."""
        burns, (begin, end) = self._linear.burns, family.spans[path]
        if family.after_failure:
            return near + self._anomalies[tie] - burns.anomalies[tie]
        own = np.flatnonzero(
            np.isin(burns.owners, family.members[path])
            & (burns.anomalies > begin - SAME_MOMENT_RAD)
            & (burns.anomalies < end + SAME_MOMENT_RAD)
        )
        own = own[burns.anomalies[own].argsort(kind="stable")]
        edges = [
            (begin, begin),
            *((burns.anomalies[k], self._anomalies[k]) for k in own),
            (end, self._end if end == burns.end else end),
        ]
        fired = int((burns.anomalies[own] <= cut).sum())
        (low, moved_low), (high, moved_high) = edges[fired : fired + 2]
        return moved_low + (moved_high - moved_low) * np.clip((near - low) / max(high - low, 1e-12), 0, 1)

    def _path_rows(self, key: FamilyKey) -> list[Expression]:
        linear, rows = self._linear, []
        family, nodes = linear.values.families[key], linear.planes[key].nodes
        for number, component, near, cut, tie, _ in zip(*vars(nodes).values()):
            (each, path), members = linear.values.paths[key][number], family.members[number]
            anomaly = self._following(family, number, near, cut, tie)
            states = [self._read("state", member, self._arc(member, cut), anomaly, near) for member in members]
            chief = (
                self._read("chief", members[0], self._arcs[0], anomaly, near)
                if family.margins.reads_chief
                else np.zeros(6)
            )
            closure = (
                [self._outputs[each][place] for place in path.closure] if path.moving else [family.closures[number]]
            )
            margin = family.margins.function(stack([*states, anomaly, self._time(anomaly), chief, *closure]))[component]
            rows.append(margin if path.imposed else margin - self._inputs[each][path.inputs[component]])
        return rows
