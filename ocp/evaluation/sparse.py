"""A matrix as a list of its entries. A row reads few of a long plan's burns, so most slopes by them are zero."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.formula import Array


class Sparse(NamedTuple):
    """Entry i is `values[i]`, at `rows[i]` and `columns[i]`. Entries at one place are summed."""

    rows: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, matrix: Array) -> "Sparse":
        """From a dense matrix."""
        rows, columns = matrix.nonzero()
        return cls(rows, columns, matrix[rows, columns])

    @classmethod
    def summed(cls, terms: Sequence["Sparse"]) -> "Sparse":
        """The sum of some matrices."""
        terms = [term for term in terms if len(term.rows)] or [NO_ENTRIES]
        if len(terms) == 1:
            return terms[0]
        return cls(*map(np.concatenate, zip(*terms)))

    def take(self, is_wanted: Array) -> "Sparse":
        """The entries that a mask picks."""
        return Sparse(self.rows[is_wanted], self.columns[is_wanted], self.values[is_wanted])

    def moved_down(self, count: int) -> "Sparse":
        """With `count` added to the number of each row."""
        return Sparse(self.rows + count, self.columns, self.values)

    def between(self, first: int, stop: int) -> "Sparse":
        """The columns from `first` up to `stop`, numbered from zero."""
        rows, columns, values = self.take((self.columns >= first) & (self.columns < stop))
        return Sparse(rows, columns - first, values)

    def dense(self, height: int, width: int) -> Array:
        """The whole matrix."""
        if not len(self.rows):
            return np.zeros((height, width))
        return np.bincount(self.rows * width + self.columns, self.values, height * width).reshape(height, width)

    def times(self, vector: Array, height: int) -> Array:
        """The product with a vector."""
        return np.bincount(self.rows, self.values * vector[self.columns], height)

    def largest(self, scales: Array, height: int) -> Array:
        """For each row, the greatest size of an entry times the scale of its column."""
        largest = np.zeros(height)
        np.maximum.at(largest, self.rows, np.abs(self.values * scales[self.columns]))
        return largest


NO_ENTRIES = Sparse(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
