"""Which rows fix which columns, element after element, as the NLP's names tell. The other columns are free."""

from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from drto.model.cache import Cache, digest
from drto.records import Floats, Indices
from drto.solver.affine import Matrix, Pattern, ranges
from drto.solver.condensed.factors import Square, Stalled, places_in
from drto.solver.nlp import Nlp, Span

DEFINING_ROWS = ("start", "dynamics", "equation", "integral")
DEFINED_COLUMNS = ("state", "algebraic", "integral")
MOST_DENSE_COUPLING = 5000  # entries


class Coupling:
    """The entries of a group's rows in the columns that are known before it."""

    def __init__(self, rows: Indices, columns: Indices, entries: Indices, height: int) -> None:
        self.columns, columns = np.unique(columns, return_inverse=True)
        self._shape = height, len(self.columns)
        order = rows.argsort(kind="stable")
        self._entries, self._flat = entries[order], (rows * len(self.columns) + columns)[order]
        self._forms = []
        if height * len(self.columns) > MOST_DENSE_COUPLING:
            starts = np.searchsorted(rows[order], np.arange(height + 1))
            matrix = Matrix((np.zeros(len(rows)), columns[order], starts), self._shape)
            self._forms = [matrix, matrix.T]

    def matrices(self, slopes: Floats) -> tuple[Any, Any]:
        """The matrix and its transpose."""
        if not self._forms:
            matrix = np.zeros(self._shape)
            matrix.ravel()[self._flat] = slopes[self._entries]
            return matrix, matrix.T
        forms = [copy(each) for each in self._forms]
        forms[0].data = forms[1].data = slopes[self._entries]
        return forms[0], forms[1]


@dataclass(frozen=True, eq=False)
class Group:
    """As many rows as columns: a stage's start, an element, or the integrals."""

    rows: Indices
    columns: Indices
    square: Square
    entries: Indices  # of the square, among the Jacobian's nonzeros
    coupling: Coupling
    width: int  # how many of the free columns it depends on


@dataclass(frozen=True, eq=False)
class Partition:
    groups: list[Group]
    free: Indices  # in the order in which the groups come to depend on them
    pinned: Indices  # columns with equal bounds
    eliminated: Indices  # the groups' rows
    kept: Indices  # the other rows
    widths: Indices  # for each column, how many of the free ones it depends on


_PARTITIONS: Cache[Partition] = Cache(16)


def partition_of(nlp: Nlp) -> Partition:
    pinned, equal = nlp.lower == nlp.upper, nlp.row_lower == nlp.row_upper
    return _PARTITIONS.get(digest(nlp.structure.key, pinned, equal), lambda: _partition(nlp, pinned, equal))


def turns_of(spans: tuple[Span, ...], kinds: tuple[str, ...], count: int) -> Indices:
    """The turn in which each row or column of these kinds is eliminated; -1 for the others."""
    turns, last = np.full(count, -1), max(each.elements.max(initial=0) for each in spans)
    for span in spans:
        if span.kind in kinds:
            own = 2 * span.elements + (span.positions > 0)
            turns[span.indices] = 2 * last + 2 if span.kind == "integral" else own[:, None]
    return turns


def members_of(turns: Indices) -> dict[int, Indices]:
    order = turns.argsort(kind="stable")
    names, firsts = np.unique(turns[order], return_index=True)
    return {
        turn: own for turn, own in zip(names.tolist(), np.split(order, firsts[1:]), strict=False) if turn >= 0
    }


def _partition(nlp: Nlp, pinned: np.ndarray, equal: np.ndarray) -> Partition:
    pattern = nlp.structure.jacobian
    column_turns = np.where(pinned, -1, turns_of(nlp.columns, DEFINED_COLUMNS, len(pinned)))
    candidates = members_of(column_turns)
    squares: dict[str, Square] = {}
    waiting = ~pinned  # neither eliminated yet, nor known to be free
    free: list[int] = []
    groups, kept = [], np.ones(len(equal), dtype=bool)
    for turn, rows in members_of(np.where(equal, turns_of(nlp.rows, DEFINING_ROWS, len(equal)), -1)).items():
        if turn not in candidates:
            continue
        columns, (lines, entries) = candidates[turn], _entries(pattern, rows)
        reached = pattern.columns[entries]
        if (column_turns[reached] > turn).any():
            raise Stalled("an element depends on a later one")
        inside = column_turns[reached] == turn
        local = lines[inside], np.searchsorted(columns, reached[inside]), len(rows), len(columns)
        if (key := digest(*local)) not in squares:
            squares[key] = Square(*local)
        square = squares[key]
        if not square.size:
            continue
        own = np.flatnonzero(inside)[square.entries]
        lines = places_in(square.rows, len(rows))[lines]
        outside = (lines >= 0) & ~pinned[reached]
        outside[own] = False
        coupling = Coupling(lines[outside], reached[outside], entries[outside], square.size)
        rows, columns = rows[square.rows], columns[square.columns]
        free += coupling.columns[waiting[coupling.columns]].tolist()
        waiting[coupling.columns] = waiting[columns] = kept[rows] = False
        groups.append(Group(rows, columns, square, entries[own], coupling, len(free)))
    order = np.array(free + np.flatnonzero(waiting).tolist(), dtype=np.intp)
    widths = places_in(order, len(pinned)) + 1
    for group in groups:
        widths[group.columns] = group.width
    return Partition(
        groups, order, np.flatnonzero(pinned), np.flatnonzero(~kept), np.flatnonzero(kept), widths
    )


def _entries(pattern: Pattern, rows: Indices) -> tuple[Indices, Indices]:
    return ranges(pattern.starts[rows], pattern.starts[rows + 1] - pattern.starts[rows])
