"""The steady states at which a structure holds the plant: square systems, solved by continuation."""

import casadi as ca
import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.sparse.linalg import splu

from drto.model.model import column, evaluate_rows
from drto.records import Floats
from drto.studies.design.process import Process

DEPENDENT = 1e-8  # the smallest singular value of rows of unit length that still counts as rank
SHORTEST_STEP = 2.0**-12  # of the way from the anchor to a scenario
_DENSE = 40  # unknowns, up to which all scenarios are factored in one call


class Holder:
    """Holds `weights @ quantities`, which has a row for each control, in many scenarios at once."""

    def __init__(self, process: Process, weights: Floats) -> None:
        self._process, self._weights = process, weights
        rows = column([process.equations, ca.sparsify(ca.DM(weights)) @ process.quantities])
        jacobian = ca.jacobian(rows, process.unknowns.symbols)
        self._places = tuple(np.array(each, dtype=int) for each in jacobian.sparsity().get_triplet())
        self._function = process.function(column([rows, *jacobian.nonzeros()]))

    def __call__(
        self, anchor: Floats, disturbances: Floats, setpoints: Floats, origin: Floats | None = None
    ) -> Floats:
        """A point for each row of `disturbances`, on the anchor's branch, and NaN where that branch ends.

        The anchor is a steady state at the disturbances `origin`, by default the nominal ones.
        """
        process, count = self._process, len(disturbances)
        origin = process.nominal if origin is None else origin
        held = self._weights @ np.nan_to_num(process.evaluate(anchor[None], origin[None])[1][0])
        setpoints = np.broadcast_to(setpoints, (count, len(held)))
        points, done, step = np.tile(anchor, (count, 1)), np.zeros(count), np.ones(count)
        for _ in range(300):
            going = np.flatnonzero((done < 1) & (step >= SHORTEST_STEP))
            if not len(going):
                break
            share = np.minimum(done + step, 1)[going, None]
            trial, converged = self._newton(
                points[going],
                origin + share * (disturbances[going] - origin),
                held + share * (setpoints[going] - held),
            )
            step[going] = (share[:, 0] - done[going]) * np.where(converged, 1.5, 1 / 3)
            points[going[converged]], done[going[converged]] = trial[converged], share[converged, 0]
        points[done < 1] = np.nan
        return points

    def _newton(self, points: Floats, disturbances: Floats, setpoints: Floats) -> tuple[Floats, np.ndarray]:
        """Undamped, and given up unless it contracts: a long or wandering step could change the branch."""
        count, size = points.shape
        going, allowed, converged = np.arange(count), np.full(count, 0.5), np.zeros(count, dtype=bool)
        for _ in range(12):
            values = evaluate_rows(self._function, points[going], disturbances[going])
            values[:, size - setpoints.shape[1] : size] -= setpoints[going]
            steps = self._solve(values[:, size:], values[:, :size])
            lengths = np.abs(steps / np.maximum(self._process.sizes, np.abs(points[going]))).max(axis=1)
            points[going] -= steps
            contracts = lengths <= allowed[going]
            # An ill-conditioned system stalls at its rounding error, short of the usual end.
            converged[going] = (lengths < 1e-9) | (~contracts & (lengths < 1e-7))
            allowed[going] = 0.6 * lengths
            going = going[contracts & ~converged[going]]
            if not len(going):
                break
        return points, converged

    def _solve(self, nonzeros: Floats, residuals: Floats) -> Floats:
        """NaN where a system is singular or undefined."""
        size, steps = residuals.shape[1], np.full(residuals.shape, np.nan)
        finite = np.flatnonzero(np.isfinite(nonzeros).all(axis=1) & np.isfinite(residuals).all(axis=1))
        if size <= _DENSE:
            matrices = np.zeros((len(finite), size, size))
            matrices[:, self._places[0], self._places[1]] = nonzeros[finite]
            try:
                steps[finite] = np.linalg.solve(matrices, residuals[finite, :, None])[..., 0]
            except np.linalg.LinAlgError:
                pass  # one of them is singular: take them singly
            else:
                return steps
        matrix = sparse.csc_array((np.ones(nonzeros.shape[1]), self._places), shape=(size, size))
        for row in finite:
            matrix.data[:] = nonzeros[row]
            try:
                steps[row] = splu(matrix).solve(residuals[row])
            except RuntimeError:
                continue
        return steps


def unit_rows(matrix: Floats) -> Floats:
    lengths = np.linalg.norm(matrix, axis=-1, keepdims=True)
    return matrix / np.where(lengths > 0, lengths, 1)


def independent(rows: Floats) -> bool:
    """Whether the rows are, whatever their units."""
    if not len(rows):
        return True
    return len(rows) <= rows.shape[1] and np.linalg.svd(unit_rows(rows), compute_uv=False)[-1] > DEPENDENT


def steady_gains(process: Process, point: Floats) -> Floats:
    """How each quantity moves along the steady states through the point: a column for each direction."""
    equations, _, quantities = (each[..., : len(point)] * process.sizes for each in process.slopes(point))
    directions = null_space(unit_rows(equations), rcond=1e-13) if len(equations) else np.eye(len(point))
    return without_rounding(np.nan_to_num(quantities, posinf=0, neginf=0), directions)


def without_rounding(left: Floats, right: Floats) -> Floats:
    """The product, with zero where only rounding is left: scaled up, that would pass for a gain."""
    product = left @ right
    noise = 1e-12 * np.outer(np.linalg.norm(left, axis=1), np.linalg.norm(right, axis=0))
    return np.where(np.abs(product) > noise, product, 0.0)
