"""Which rows fix which columns, element after element, as the NLP's names tell. The other columns are free."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from drto.model.cache import Cache, digest
from drto.records import Floats, Indices
from drto.solver.affine import Pattern, ranges
from drto.solver.condensed.factors import Square, Stalled, places_in
from drto.solver.nlp import Nlp, Span

DEFINING_ROWS = ("start", "dynamics", "equation", "integral")
DEFINED_COLUMNS = ("state", "algebraic", "integral")
MOST_DENSE_COUPLING = 5000  # entries
MOST_JOINED = 100  # unknowns; a smaller group costs more in calls than in arithmetic


class Coupling:
    """The entries of a group's rows in the columns that are known before it."""

    def __init__(self, rows: Indices, columns: Indices, entries: Indices, height: int) -> None:
        self.columns, columns = np.unique(columns, return_inverse=True)
        self._pattern = Pattern.of(rows, columns, height, len(self.columns))
        self._entries = np.empty_like(entries)
        self._entries[self._pattern.targets] = entries

    def matrices(self, slopes: Floats) -> tuple[Any, Any]:
        """The matrix and its transpose."""
        pattern, nonzeros = self._pattern, slopes[self._entries]
        if pattern.shape[0] * pattern.shape[1] > MOST_DENSE_COUPLING:
            return pattern.matrix(nonzeros), pattern.transposed(nonzeros)
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = nonzeros
        return matrix, matrix.T


@dataclass(frozen=True, eq=False)
class Group:
    """As many rows as columns: a stage's start, an element, or the integrals; or a few small ones, joined."""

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
    joined: bool  # whether some group has several elements


_PARTITIONS: Cache[Partition] = Cache(16)
_SQUARES: Cache[Square] = Cache(64)


def partition_of(nlp: Nlp, *, joining: bool = True) -> Partition:
    pinned, equal = nlp.lower == nlp.upper, nlp.row_lower == nlp.row_upper
    return _PARTITIONS.get(
        digest(nlp.structure.key, pinned, equal, joining), lambda: _partition(nlp, pinned, equal, joining)
    )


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


def _joined_turns(row_turns: Indices, column_turns: Indices) -> Indices:
    """For each turn, the first of the small and square ones that it joins. The last entry keeps -1 as it is."""
    count = max(row_turns.max(initial=0), column_turns.max(initial=0)) + 1
    heights, widths = (np.bincount(each + 1, minlength=count + 1)[1:] for each in (row_turns, column_turns))
    firsts, first, size = [], 0, 0
    for turn, (height, width) in enumerate(zip(heights.tolist(), widths.tolist(), strict=True)):
        own = height if height == width else MOST_JOINED + 1
        first, size = (first, size + own) if size + own <= MOST_JOINED else (turn, own)
        firsts.append(first)
    return np.array([*firsts, -1])


def _partition(nlp: Nlp, pinned: np.ndarray, equal: np.ndarray, joining: bool) -> Partition:
    pattern = nlp.structure.jacobian
    column_turns = np.where(pinned, -1, turns_of(nlp.columns, DEFINED_COLUMNS, len(pinned)))
    row_turns = np.where(equal, turns_of(nlp.rows, DEFINING_ROWS, len(equal)), -1)
    apart = np.count_nonzero(np.bincount(row_turns + 1)[1:])
    if joining:
        firsts = _joined_turns(row_turns, column_turns)
        row_turns, column_turns = firsts[row_turns], firsts[column_turns]
    candidates, turns = members_of(column_turns), members_of(row_turns)
    waiting = ~pinned  # neither eliminated yet, nor known to be free
    free: list[int] = []
    groups, kept = [], np.ones(len(equal), dtype=bool)
    for turn, rows in turns.items():
        if turn not in candidates:
            continue
        columns, (lines, entries) = candidates[turn], _entries(pattern, rows)
        reached = pattern.columns[entries]
        if (column_turns[reached] > turn).any():
            raise Stalled("an element depends on a later one")
        inside = column_turns[reached] == turn
        local = lines[inside], np.searchsorted(columns, reached[inside]), len(rows), len(columns)
        square = _SQUARES.get(digest(*local), partial(Square, *local))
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
    places = np.flatnonzero(pinned), np.flatnonzero(~kept), np.flatnonzero(kept)
    return Partition(groups, order, *places, widths, bool(len(turns) < apart))


def _entries(pattern: Pattern, rows: Indices) -> tuple[Indices, Indices]:
    return ranges(pattern.starts[rows], pattern.starts[rows + 1] - pattern.starts[rows])
