"""Sparse affine maps as bare triplets. A transcription makes hundreds, and SciPy's checks would be most of it."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from drto.records import Floats, Indices

Matrix: TypeAlias = sparse.csr_array
ONE = -1  # the column of the constant term: a point that is to be mapped ends with the number 1


@dataclass(frozen=True, eq=False)
class Affine:
    """Entries in any order; those in the same place add up."""

    rows: Indices
    columns: Indices
    weights: Floats
    height: int

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the product to `__rmul__`

    @classmethod
    def of(cls, columns: Any, weights: Any = 1.0) -> "Affine":
        """A row for each line of `columns`: the weighted sum of those variables."""
        zeros = np.zeros(np.broadcast(columns, weights).shape, dtype=np.intp)
        columns, weights = columns + zeros, np.asarray(weights, dtype=float) + zeros
        kept = weights.nonzero()
        return cls(kept[0], columns[kept], weights[kept], len(zeros))

    @classmethod
    def joined(cls, parts: list[tuple[Indices, "Affine"]], height: int) -> "Affine":
        """The sum of the parts, each with its rows moved to the given ones."""
        if not parts:
            return cls(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), height)
        return cls(
            np.concatenate([rows[each.rows] for rows, each in parts]),
            np.concatenate([each.columns for _, each in parts]),
            np.concatenate([each.weights for _, each in parts]),
            height,
        )

    def __matmul__(self, point: Floats) -> Floats:
        return sums(self.rows, self.weights * point[self.columns], self.height)

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.weights, other.weights]),
            self.height,
        )

    def __rmul__(self, factor: float) -> "Affine":
        return Affine(self.rows, self.columns, factor * self.weights, self.height)

    def __neg__(self) -> "Affine":
        return -1.0 * self

    def __sub__(self, other: "Affine") -> "Affine":
        return self + -other

    def __getitem__(self, chosen: Any) -> "Affine":
        rows, entries = self.entries_of(chosen)
        return Affine(rows, self.columns[entries], self.weights[entries], len(chosen))

    def times(self, factors: Floats) -> "Affine":
        """With a factor on each row."""
        return Affine(self.rows, self.columns, self.weights * factors[self.rows], self.height)

    def entries_of(self, chosen: Any) -> tuple[Indices, Indices]:
        """For each entry in these rows: the place of its row among them, and its own place here."""
        order, starts, counts = self._by_row
        rows, places = ranges(starts[chosen], counts[chosen])
        return rows, order[places]

    @cached_property
    def _by_row(self) -> tuple[Indices, Indices, Indices]:
        counts = np.bincount(self.rows, minlength=self.height)
        return self.rows.argsort(kind="stable"), counts.cumsum() - counts, counts

    def merged(self) -> "Affine":
        """With one entry in each place, and none where they cancel."""
        width = self.columns.max(initial=0) + 2
        places, inverse = np.unique(self.rows * width + self.columns + 1, return_inverse=True)
        weights = sums(inverse, self.weights, len(places))
        places = places[weights != 0]
        return Affine(places // width, places % width - 1, weights[weights != 0], self.height)

    def apart(self) -> tuple["Affine", Floats]:
        """The linear part, and the constants."""
        fixed = self.columns == ONE
        kept = ~fixed
        linear = Affine(self.rows[kept], self.columns[kept], self.weights[kept], self.height)
        return linear, sums(self.rows[fixed], self.weights[fixed], self.height)

    def matrix(self, width: int) -> Matrix:
        return Matrix((self.weights, (self.rows, self.columns % width)), shape=(self.height, width))


@dataclass(frozen=True, eq=False)
class Pattern:
    """Where each of a list of terms lands among the nonzeros of a matrix that is stored row by row."""

    shape: tuple[int, int]
    targets: Indices
    rows: Indices
    columns: Indices
    starts: Indices

    @classmethod
    def of(cls, rows: Indices, columns: Indices, height: int, width: int) -> "Pattern":
        places = rows * width + columns
        order = places.argsort(kind="stable")  # the terms come in long rising runs, which this kind merges
        places, fresh = places[order], np.ones(len(order), dtype=bool)
        fresh[1:] = places[1:] != places[:-1]
        targets = np.empty_like(order)
        targets[order] = fresh.cumsum() - 1
        rows, columns = rows[order[fresh]], columns[order[fresh]]
        return cls((height, width), targets, rows, columns, np.searchsorted(rows, np.arange(height + 1)))

    def nonzeros(self, terms: Floats) -> Floats:
        return sums(self.targets, terms, len(self.rows))

    def matrix(self, nonzeros: Floats) -> Matrix:
        return _filled(self._forms[0], nonzeros)

    def transposed(self, nonzeros: Floats) -> Any:
        return _filled(self._forms[1], nonzeros)

    @cached_property
    def _forms(self) -> tuple[Matrix, Any]:
        matrix = Matrix((np.zeros(len(self.rows)), self.columns, self.starts), self.shape)
        return matrix, matrix.T


def _filled(form: Any, nonzeros: Floats) -> Any:
    """A matrix that shares the form's pattern, which nobody may change. SciPy would check it all again."""
    matrix = copy(form)
    matrix.data = nonzeros
    return matrix


def sums(places: Indices, terms: Floats, count: int) -> Floats:
    return np.bincount(places, terms, count) if len(places) else np.zeros(count)  # type: ignore[return-value]


def ranges(starts: Indices, counts: Indices) -> tuple[Indices, Indices]:
    """Ranges laid end to end: for each of their members, the number of its range, and the member."""
    owners = np.arange(len(counts)).repeat(counts)
    return owners, np.arange(len(owners)) + (starts + counts - counts.cumsum())[owners]
