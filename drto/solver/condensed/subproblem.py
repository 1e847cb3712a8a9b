"""One condensed step: the NLP's quadratic model at a point, as a small dense QP in the moves.

Bounds and rows are treated alike, as *constraints*: first one for each column, then one for each row.
"""

from dataclasses import dataclass

import daqp
import numpy as np

from drto.records import Floats, Indices
from drto.solver.condensed.convexity import definite
from drto.solver.condensed.elimination import Elimination
from drto.solver.condensed.factors import Stalled
from drto.solver.condensed.partition import Partition
from drto.solver.nlp import Nlp

ROOM = 2e-10  # by which inequalities are widened, so that a state may rest on its bound but for rounding
SLACK = 1e-11  # by which a step may pass them
SOFTNESS = 1e-2  # about the share of its violation that an elastic constraint keeps
_EQUALITY, _SOFT = 5, 8  # in DAQP


class Linearization:
    """A scaled NLP's first derivatives at a point, with the eliminated rows factored."""

    def __init__(
        self, nlp: Nlp, partition: Partition, point: Floats, spent: "Linearization | None" = None
    ) -> None:
        self.nlp, self.partition, self.point = nlp, partition, point
        pattern, slopes = nlp.structure.jacobian, nlp.slopes(point)
        if not np.isfinite(slopes).all():
            raise Stalled("a derivative is undefined")
        self.jacobian, self._transposed = pattern.matrix(slopes), pattern.transposed(slopes)
        self.gradient = np.zeros(len(point))
        self.gradient[pattern.columns[pattern.starts[-2] :]] = slopes[pattern.starts[-2] :]
        self.elimination: Elimination = Elimination(partition, slopes, spent.elimination if spent else None)

    def changes(self, step: Floats) -> Floats:
        """Of the constraints, to first order."""
        return np.concatenate([step, (self.jacobian @ step)[:-1]])

    def stationarity(self, multipliers: Floats) -> Floats:
        """The gradient of the Lagrangian."""
        width = len(self.point)
        return self._transposed @ np.append(multipliers[width:], 1.0) + multipliers[:width]

    def completed(self, multipliers: Floats) -> tuple[Floats, Floats]:
        """With those of the eliminated rows and pinned columns filled in; and what is left of the gradient."""
        partition, width, multipliers = self.partition, len(self.point), multipliers.copy()
        multipliers[width + partition.eliminated] = multipliers[partition.pinned] = 0.0
        multipliers[width:] += self.elimination.multipliers(self.stationarity(multipliers))
        left = self.stationarity(multipliers)
        multipliers[partition.pinned], left[partition.pinned] = -left[partition.pinned], 0.0
        return multipliers, left

    def normals(self, constraints: Indices) -> Floats:
        """The slopes of these constraints, which are in rising order, by the moves."""
        basis, width = self.elimination.basis(), len(self.point)
        columns, rows = constraints[constraints < width], constraints[constraints >= width] - width
        return np.vstack([basis[columns], self.jacobian[rows] @ basis]) if len(rows) else basis[columns]


@dataclass(frozen=True, eq=False)
class Step:
    change: Floats  # of the point
    multipliers: Floats  # of the constraints; 0 for the eliminated rows and the pinned columns
    remaining: Floats  # the violations that it leaves, to first order


class Subproblem:
    """`multipliers` are complete, and `active` are the constraints that are expected to hold the step.

    `budget` is what the QP solver may still spend, in iterations times the entries of its matrices.
    """

    def __init__(
        self, linear: Linearization, multipliers: Floats, active: Indices, floor: float, budget: float
    ) -> None:
        self.budget = budget
        nlp, partition, width = linear.nlp, linear.partition, len(linear.point)
        self.linear, self._basis = linear, linear.elimination.basis()
        self._hessian = nlp.hessian(linear.point, multipliers[width:])
        reduced = linear.elimination.reduced(self._hessian)
        if not np.isfinite(reduced).all():
            raise Stalled("a second derivative is undefined")
        reduced = definite(reduced, linear.normals(active), floor)
        self._size = float(reduced.diagonal().max(initial=0)) or 1.0
        self._reduced = reduced / self._size
        self._lower, self._upper = bounds_of(nlp, partition)
        # DAQP takes bounds on the moves themselves apart from other constraints.
        self._simple = partition.free[: 0 if linear.elimination.stabilized else None]
        self._settled = np.concatenate([self._simple, partition.pinned, width + partition.eliminated])
        self._watched = self._lower == self._upper
        self._watched[active] = self._watched[partition.free] = True
        self._watched[self._settled] = False
        self._duals = np.zeros(len(multipliers))
        self._duals[active] = multipliers[active]

    def step(self, constraints: Floats, *, tilt: Floats | float = 0.0, elastic: bool = False) -> Step | None:
        """The best step from these values of the constraints, if one meets them. An `elastic` one need not.

        `tilt` is added to the gradient. Few of the states' bounds and the path limits ever bind.
        The QP gets those that its answers pass.
        """
        linear, width = self.linear, len(self.linear.point)
        residuals = constraints[width:] - np.clip(
            constraints[width:], self._lower[width:], self._upper[width:]
        )
        particular = linear.elimination.particular(residuals)
        gradient = (linear.gradient + tilt + self._hessian @ particular) @ self._basis
        reached = constraints + linear.changes(particular)
        while (moves := self._moves(gradient, reached, elastic)) is not None:
            change = particular + self._basis @ moves
            after = constraints + linear.changes(change)
            excess = np.maximum(after - self._upper, self._lower - after)
            excess[self._settled] = 0.0
            passed = np.flatnonzero((excess > SLACK) & ~self._watched)
            if not len(passed):
                return Step(change, self._duals.copy(), np.maximum(excess, 0) * elastic)
            worst = np.argsort(-excess[passed], kind="stable")[: 100 + 2 * len(moves)]
            self._watched[passed[worst]] = True
        return None

    def _moves(self, gradient: Floats, reached: Floats, elastic: bool) -> Floats | None:
        general = np.flatnonzero(self._watched)
        normals = self.linear.normals(general)
        lengths = np.abs(normals).max(axis=1, initial=0)
        moved = lengths > 1e-9
        # No move has a hold on the others. They are as they are, to the accuracy of a solve.
        fixed = general[~moved]
        excess = np.maximum(reached[fixed] - self._upper[fixed], self._lower[fixed] - reached[fixed])
        if not elastic and (excess > 5 * ROOM).any():
            return None
        if not len(gradient):
            return gradient
        chosen, simple = np.concatenate([self._simple, general[moved]]), len(self._simple)
        sizes = np.concatenate([np.ones(simple), np.minimum(lengths[moved], 1.0)])
        lower, upper = (each[chosen] - reached[chosen] for each in (self._lower, self._upper))
        equal = lower == upper
        lower, upper = (np.clip(each / sizes, -1e30, 1e30) for each in (lower, upper))
        senses = np.where(equal, _EQUALITY, 0).astype(np.intc)
        if elastic:
            senses[~np.isin(chosen, self.linear.partition.free)] = _SOFT
        given = self._reduced, gradient / self._size, normals[moved] / sizes[simple:, None], upper, lower
        settings = {"primal_tol": SLACK, "dual_tol": 1e-14, "rho_soft": SOFTNESS}
        duals, entries = self._duals[chosen] * sizes / self._size, len(gradient) * max(len(chosen), 1)
        for start in ({"dual_start": duals}, {}) if duals.any() and not elastic else ({},):
            most = int(min(1000 + 20 * len(chosen), self.budget / entries))
            if most < 1:
                raise Stalled("the QPs take too long")
            moves, _, ending, details = daqp.solve(
                *given, senses.copy(), iter_limit=most, **settings, **start
            )
            self.budget -= details["iterations"] * entries
            if ending > 0 and np.isfinite(moves).all():
                self._duals[:] = 0.0
                self._duals[chosen] = details["lam"] * self._size / sizes
                return moves
        return None


def bounds_of(nlp: Nlp, partition: Partition) -> tuple[Floats, Floats]:
    lower, upper = np.concatenate([nlp.lower, nlp.row_lower]), np.concatenate([nlp.upper, nlp.row_upper])
    room = ROOM * (lower < upper)
    room[partition.free] = 0.0
    return lower - room, upper + room
