"""The linearized model, solved for the states: every step that keeps to it is `particular + basis @ moves`.

On an unstable plant the basis would grow without bound. Wherever it has grown, the sweep changes to moves that
hold the growing directions in check, and takes those directions out of the particular step (Godunov's
reorthogonalization). The backward sweep is the transpose of the forward one, and so is stable too.
"""

from typing import Any

import numpy as np

from drto.records import Floats
from drto.solver.affine import Matrix
from drto.solver.condensed.factors import Solve, Stalled
from drto.solver.condensed.partition import Group, Partition

SLICE = 100_000  # entries
MOST_GROWTH = 300.0  # of a scaled state, for a unit of a scaled move
MOST_JOINED_GROWTH = 3000.0


class GrownError(Exception):
    """The basis has grown while elements are joined: within a group, nothing can hold it in check."""


class Elimination:
    """The basis takes over the memory of one that is `spent`: fresh pages cost as much as filling them."""

    def __init__(self, partition: Partition, slopes: Floats, spent: "Elimination | None" = None) -> None:
        self.partition = partition
        self._spare = None if spent is None or spent.stabilized else spent._basis
        self._size = len(partition.free) + len(partition.pinned) + len(partition.eliminated)
        self._sweep: list[tuple[Group, Solve, Any, Any]] = [
            (each, each.square.factor(slopes[each.entries]), *each.coupling.matrices(slopes))
            for each in partition.groups
        ]
        self._basis: Floats | None = None
        # For a group: the directions that grew, in its columns and as whole steps.
        self._checks: dict[int, tuple[Floats, Floats]] = {}

    @property
    def stabilized(self) -> bool:
        """Or else the moves are the free columns themselves. It is known once `basis` has been asked for."""
        return bool(self._checks)

    def basis(self) -> Floats:
        """A row for each of the NLP's columns, and a column for each move."""
        if self._basis is None:
            free = self.partition.free
            basis: Floats = np.zeros((self._size, len(free))) if self._spare is None else self._spare
            basis[free, np.arange(len(free))] = 1.0
            for number, (group, solve, coupling, _) in enumerate(self._sweep):
                if not group.width:
                    continue
                reached = basis[:, : group.width]
                own = reached[group.columns] = solve(coupling @ -reached[group.coupling.columns], False)
                largest = max(own.max(), -own.min())
                if self.partition.joined and not largest <= MOST_JOINED_GROWTH:
                    raise GrownError
                if not np.isfinite(largest):
                    raise Stalled("an element's equations are singular")
                if largest > MOST_GROWTH:
                    left, sizes, right = np.linalg.svd(own, full_matrices=False)
                    grown = sizes > 0.1 * MOST_GROWTH
                    steps = reached @ (right[grown].T / sizes[grown])
                    reached -= (steps * (sizes[grown] - 1)) @ right[grown]
                    self._checks[number] = left[:, grown], steps
            self._basis = basis
        return self._basis

    def reduced(self, matrix: Matrix) -> Floats:
        """`basis.T @ matrix @ basis` for a symmetric matrix, in slices that stay in the processor's cache."""
        basis, widths = self.basis(), self.partition.widths
        reduced, size = np.zeros((basis.shape[1],) * 2), max(SLICE // max(basis.shape[1], 1), 1000)
        for first in range(0, self._size, size):
            own = slice(first, first + size)
            part = matrix if size >= self._size else matrix[own]
            # No state depends on a later move, unless the basis was changed.
            left, right = (
                None if self.stabilized else widths[each].max(initial=0) for each in (own, part.indices)
            )
            reduced[:left, :right] += basis[own, :left].T @ (part @ basis)[:, :right]
        return (reduced + reduced.T) / 2

    def particular(self, residuals: Floats) -> Floats:
        """A step that brings the eliminated rows' residuals to zero."""
        step, sides = np.zeros(self._size), -residuals
        for number, (group, solve, coupling, _) in enumerate(self._sweep):
            own = step[group.columns] = solve(
                sides[group.rows] - coupling @ step[group.coupling.columns], False
            )
            if number in self._checks:
                directions, steps = self._checks[number]
                step -= steps @ (own @ directions)
        return step

    def multipliers(self, gradient: Floats) -> Floats:
        """For each row: the eliminated rows' multipliers, which cancel the gradient in the columns they fix."""
        left, multipliers = -gradient, np.zeros(len(self.partition.eliminated) + len(self.partition.kept))
        for number in reversed(range(len(self._sweep))):
            group, solve, _, transposed = self._sweep[number]
            if number in self._checks:
                directions, steps = self._checks[number]
                left[group.columns] -= directions @ (left @ steps)
            own = multipliers[group.rows] = solve(left[group.columns], True)
            left[group.coupling.columns] -= transposed @ own
        return multipliers
