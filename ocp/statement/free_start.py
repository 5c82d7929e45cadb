"""A start with free parts: the deputy's first arc and state as functions of the solver's variables."""

from collections.abc import Mapping

import casadi as ca
import numpy as np

from models.formula import Array, Expression, Formula, cached
from ocp.statement.placements import Placement, chosen, declare_free, elements_formula, free_names, free_values
from ocp.statement.protocols import Part, part_of
from ocp.statement.reference import Reference
from ocp.vocabulary.trajectory import Trajectory


class FreeStart:
    """`part` requires nothing. It only declares the variables, which are called `names`."""

    def __init__(self, stated: Placement, reference: Reference) -> None:
        self._stated, self._reference = stated, reference
        self.names = list(free_names(stated, "start"))
        self.part = Part(stated, "start", "start", "", self._declare, convex=part_of(stated, "target").convex)

    def _declare(self, trajectory: Trajectory, _: Expression) -> Expression:
        declare_free(self._stated, trajectory, "start")
        return []

    @cached
    def arc(self) -> Formula:
        """The free values as one vector, with a zero after them -> the first arc."""
        reference = self._reference
        anchor, chief, body = (ca.DM(each) for each in (reference.anchor(0.0), reference.chief, reference.body))

        def place(free: Expression) -> Expression:
            values = free_values(self._stated, "start") | dict(zip(self.names, ca.vertsplit(free)))
            mean = elements_formula(self._stated, reference.classical)(anchor, ca.vertcat(*values.values()), body)
            return reference.element_set.from_equinoctial(mean, chief, body)

        return Formula(place, (len(self.names) + 1,))

    @cached
    def _slopes(self) -> Formula:
        return self.arc.slopes(1)

    def _vector(self, free: Mapping[str, float]) -> Array:
        return np.array([*(free.get(name, 0.0) for name in self.names), 0.0])

    def arc_at(self, free: Mapping[str, float]) -> Array:
        """The first arc."""
        return self.arc(self._vector(free))

    def slopes_at(self, free: Mapping[str, float]) -> Array:
        """Its derivative by each variable."""
        return self._slopes(self._vector(free))[:, :-1]

    def placement_at(self, free: Mapping[str, float]) -> Placement:
        """The start, with numbers for its free parts."""
        return chosen(self._stated, free, "start")

    def state_at(self, free: Mapping[str, float]) -> Array:
        """The true ECI state at t = 0."""
        reference = self._reference
        return reference.locate(self.placement_at(free), reference.anchor(0.0), reference.state)[1]
