"""LU factors of one element's equations: dense, banded or sparse, whichever its pattern makes cheapest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import maximum_bipartite_matching, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from drto.records import Floats, Indices

Solve = Callable[[Floats, bool], Floats]  # takes right-hand sides, and whether to transpose

ALWAYS_DENSE = 40
MOST_DENSE = 150
WIDEST_BAND = 80


class Stalled(Exception):
    """The condensed solver cannot go on. The text says why."""


class Square:
    """The largest structurally regular part of a pattern, in the order that keeps its band narrow."""

    def __init__(self, rows: Indices, columns: Indices, height: int, width: int) -> None:
        graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(height, width))
        partners = maximum_bipartite_matching(graph, perm_type="column")
        self.rows, self.columns = np.flatnonzero(partners >= 0), np.sort(partners[partners >= 0])
        self.size = size = len(self.rows)
        if size > ALWAYS_DENSE:
            ends = np.append(rows, height + columns), np.append(height + columns, rows)
            graph = sparse.csr_array((np.ones(2 * len(rows)), ends), shape=(height + width,) * 2)
            order = reverse_cuthill_mckee(graph, True)
            order = order[places_in(np.append(self.rows, height + self.columns), height + width)[order] >= 0]
            self.rows, self.columns = order[order < height], order[order >= height] - height
        rows, columns = places_in(self.rows, height)[rows], places_in(self.columns, width)[columns]
        self.entries = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._places = rows, columns = rows[self.entries], columns[self.entries]
        self._below, self._above = int((rows - columns).max(initial=0)), int((columns - rows).max(initial=0))
        band = self._below + self._above
        self._depth, self.factor = size, self._dense
        if size > ALWAYS_DENSE and band <= min(WIDEST_BAND, size / 3):
            self._depth, self.factor = band + self._above + 1, self._banded
            rows, columns = band + columns - rows, rows
        elif size > MOST_DENSE:
            self.factor = self._sparse
        self._flat = columns * self._depth + rows

    def _stored(self, nonzeros: Floats) -> Floats:
        matrix = np.zeros(self.size * self._depth)
        matrix[self._flat] = nonzeros
        return matrix.reshape(self.size, self._depth).T

    def _dense(self, nonzeros: Floats) -> Solve:
        factors, pivots, info = lapack.dgetrf(self._stored(nonzeros), 1)
        _check(info)
        return lambda sides, transposed: lapack.dgetrs(factors, pivots, sides, transposed, 1)[0]

    def _banded(self, nonzeros: Floats) -> Solve:
        """The transpose is factored: LAPACK's transposed band solve is the quicker one on many sides."""
        band = self._above, self._below
        factors, pivots, info = lapack.dgbtrf(self._stored(nonzeros), *band, overwrite_ab=1)
        _check(info)
        return lambda sides, transposed: lapack.dgbtrs(
            factors, *band, sides, pivots, not transposed, overwrite_b=1
        )[0]

    def _sparse(self, nonzeros: Floats) -> Solve:
        factors: Any = None
        try:
            factors = splu(sparse.csc_array((nonzeros, self._places), shape=(self.size, self.size)))
        except RuntimeError:
            _check(1)
        return lambda sides, transposed: factors.solve(sides, "T" if transposed else "N")


def places_in(chosen: Indices, count: int) -> Indices:
    """For each number below `count`, its place among the chosen, or else -1."""
    places = np.full(count, -1)
    places[chosen] = np.arange(len(chosen))
    return places


def _check(info: int) -> None:
    if info:
        raise Stalled("an element's equations are singular")
