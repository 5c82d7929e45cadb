"""Names for the parts of a flat vector, since a compiled kernel takes one vector and gives one.

A layout lists its parts once, in order. The same names then read and write CasADi symbols, a vector of numbers, or
an array with such a vector in each row:

    class Node(Layout):
        time_s = Scalar()
        position = Vector(3)

    Node.symbols().position     # Three symbols
    Node(rows).position         # rows[:, 1:4], a view and not a copy

A subclass of a layout adds its parts after those that it inherits.
"""

from typing import Any, ClassVar, Self

import casadi as ca
import numpy as np

from models.formula import Expression


class Layout:
    """Gives names to the `WIDTH` entries of `vector`."""

    WIDTH: ClassVar[int] = 0

    def __init__(self, vector: Any) -> None:
        self.vector = vector

    @classmethod
    def zeros(cls) -> Self:
        """A vector of numbers to fill in."""
        return cls(np.zeros(cls.WIDTH))

    @classmethod
    def zero_rows(cls, count: int) -> Self:
        """Rows of numbers to fill in."""
        return cls(np.zeros((count, cls.WIDTH)))

    @classmethod
    def symbols(cls) -> Self:
        """A vector of new symbols."""
        return cls(ca.SX.sym(cls.__name__, cls.WIDTH))

    @classmethod
    def of(cls, **parts: Expression) -> Self:
        """A vector of expressions, from its parts by name."""
        packed = cls(ca.SX.zeros(cls.WIDTH))
        for name, value in parts.items():
            setattr(packed, name, value)
        return packed


class _Part:
    """The entries from `start` up to `stop`, which `index` selects."""

    start: int
    stop: int
    index: int | slice

    def __get__(self, packed: Layout | None, owner: type[Layout]) -> Any:
        if packed is None:
            return self
        vector = packed.vector
        if type(vector) is np.ndarray and vector.ndim > 1:
            return vector[:, self.index]
        return vector[self.index]

    def __set__(self, packed: Layout, value: Any) -> None:
        vector = packed.vector
        if type(vector) is np.ndarray and vector.ndim > 1:
            vector[:, self.index] = value
        else:
            vector[self.index] = value


class Vector(_Part):
    """The next `width` entries."""

    def __init__(self, width: int) -> None:
        self._width = width

    def __set_name__(self, layout: type[Layout], name: str) -> None:
        """Python calls this for each part in the order of declaration."""
        self.start = layout.WIDTH
        self.stop = self.start + self._width
        self.index = slice(self.start, self.stop)
        layout.WIDTH = self.stop


class Scalar(Vector):
    """The next entry."""

    def __init__(self) -> None:
        super().__init__(1)

    def __set_name__(self, layout: type[Layout], name: str) -> None:
        super().__set_name__(layout, name)
        self.index = self.start


class Span(_Part):
    """A further name for the parts from `first` to `last` together. It adds no entries."""

    def __init__(self, first: _Part, last: _Part) -> None:
        self._first = first
        self._last = last

    def __set_name__(self, layout: type[Layout], name: str) -> None:
        self.start = self._first.start
        self.stop = self._last.stop
        self.index = slice(self.start, self.stop)
