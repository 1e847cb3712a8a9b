"""Damped Newton on some of a model's equations. The loop calls it every scan, so a call builds nothing."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from drto.model.model import Model, column, evaluate_rows
from drto.records import Floats, Indices

_LARGEST_DENSE = 80


def point_of(model: Model, time: float = 0.0) -> Floats:
    """The values of the model's arguments, in one vector."""
    return np.concatenate([[time], *(group.values for group in model.groups)])


class Newton:
    """Solves the `rows` of the derivatives and residuals for the states and algebraics at `columns`.

    It takes and gives whole points, as `point_of` makes them. It is not safe to share between threads.
    """

    def __init__(self, model: Model, rows: Sequence[int] | Indices, columns: Sequence[int] | Indices) -> None:
        self.model = model
        self.unknowns = 1 + np.asarray(columns, dtype=int)
        self.size = len(self.unknowns)
        arguments = column(model.arguments)
        equations = column([model.derivatives, model.residuals])[[int(row) for row in rows], 0]
        slopes = ca.jacobian(equations, arguments[self.unknowns.tolist(), 0])
        self._where = tuple(np.array(each, dtype=np.int32) for each in slopes.sparsity().get_triplet())
        self._function = ca.Function("newton", [arguments], [column([equations, ca.vec(slopes.nz[:])])])
        self._point, self._result = np.empty(arguments.numel()), np.empty(self._function.nnz_out(0))
        self._buffer, self._run = self._function.buffer()
        self._buffer.set_arg(0, self._point.data)
        self._buffer.set_res(0, self._result.data)

    def evaluate(self, point: Floats) -> tuple[Floats, Floats]:
        """The errors, and the nonzero slopes."""
        self._point[:] = point
        self._run()
        return self._result[: self.size].copy(), self._result[self.size :].copy()

    def step(self, errors: Floats, slopes: Floats, lag: Floats | None = None) -> Floats | None:
        """None where the slopes are singular or undefined."""
        if not np.isfinite(slopes).all():
            return None
        try:
            if self.size <= _LARGEST_DENSE:
                matrix = np.zeros((self.size, self.size))
                matrix[self._where] = slopes
                step = np.linalg.solve(matrix if lag is None else matrix - np.diag(lag), -errors)
            else:
                matrix = sparse.csc_array((slopes, self._where), shape=(self.size, self.size))
                step = splu(matrix if lag is None else matrix - sparse.diags_array(lag, format="csc")).solve(
                    -errors
                )
        except (np.linalg.LinAlgError, RuntimeError):
            return None
        return step.astype(float) if np.isfinite(step).all() else None

    @np.errstate(all="ignore")
    def solve(self, guess: Floats, lagging: int = 0) -> Floats | None:
        """The first `lagging` unknowns take growing implicit Euler steps (pseudo-transient continuation)."""
        point = guess.copy()
        errors, slopes = self.evaluate(point)
        lag = (np.arange(self.size) < lagging) * (np.abs(slopes).max(initial=0) + 1) if lagging else None
        for iteration in range(400 if lagging else 100):
            if not np.isfinite(errors).all():
                return None
            if not errors.any():
                return point
            if (step := self.step(errors, slopes, lag)) is None:
                return None
            values = point[self.unknowns]
            if (not lagging or iteration > 40) and _negligible(step, values):
                point[self.unknowns] += step
                return point
            # Balances in joules stand beside sums of fractions: each counts in units of its own slopes.
            sizes = np.abs(values) + np.abs(step)
            weights = (
                1.0
                if lagging
                else 1
                / (np.bincount(self._where[0], np.abs(slopes) * sizes[self._where[1]], self.size) + 1e-300)
            )
            error, share = np.linalg.norm(weights * errors), 1.0
            while True:
                point[self.unknowns] = values + share * step
                errors, slopes = self.evaluate(point)
                if np.linalg.norm(weights * errors) < (10 * error + 1e-12 if lagging else error):
                    break
                if (share := share / 2) < 1e-9:
                    return point if np.abs(step).max() <= 1e-7 * np.abs(values).max() else None
            lag = None if lag is None else lag / (2 * share)
        return None

    @np.errstate(all="ignore")
    def polish(self, points: Floats) -> Floats:
        """Each row of nearly right points made exact, where that can be done. Most need only full steps."""
        solved, settled = points.copy(), np.zeros(len(points), dtype=bool)
        for _ in range(4 if self.size <= _LARGEST_DENSE else 0):
            results = evaluate_rows(self._function, solved)
            matrices = np.zeros((len(points), self.size, self.size))
            matrices[:, self._where[0], self._where[1]] = results[:, self.size :]
            try:
                steps = np.linalg.solve(matrices, -results[:, : self.size, None])[..., 0]
            except np.linalg.LinAlgError:
                break
            solved[:, self.unknowns] += steps
            if (
                settled := _negligible(steps, solved[:, self.unknowns]) & np.isfinite(steps).all(axis=1)
            ).all():
                break
        for row in np.flatnonzero(~settled):
            exact = self.solve(points[row])
            solved[row] = points[row] if exact is None else exact
        return solved


def _negligible(steps: np.ndarray, values: Floats) -> np.ndarray:
    sizes = np.abs(values)
    return np.all(np.abs(steps) <= 1e-10 * sizes + 1e-14 * sizes.max(axis=-1, keepdims=True), axis=-1)
