"""A reduced Hessian made positive definite, with Newton's step left alone wherever that is possible."""

import numpy as np
from scipy import linalg

from drto.records import Floats

CONDITION = 1e11
HELD_CONDITION = 1e5


def definite(hessian: Floats, normals: Floats, floor: float) -> Floats:
    """Curvature is mirrored where it is negative, and raised to `floor`.

    Along the active constraints, which have these `normals`, that is done first. What must then be added across
    them changes neither the step nor the multipliers for as long as they stay active.
    """
    size = float(np.abs(hessian).max(initial=0))
    floor = max(floor, max(size, 1e-3) / CONDITION)
    if _exceeds(hessian, max(floor, size / HELD_CONDITION)):
        return hessian
    lengths = np.linalg.norm(normals, axis=1)
    normals = normals[lengths > 1e-12] / lengths[lengths > 1e-12, None]
    if not len(normals):
        return _raised(hessian, floor)
    axes, triangle, _ = linalg.qr(normals.T, pivoting=True, check_finite=False)
    held = int((np.abs(triangle.diagonal()) > 1e-8).sum())
    turned = axes.T @ hessian @ axes
    along = turned[held:, held:] = _raised(turned[held:, held:], floor)
    mixed = turned[held:, :held]
    through = mixed.T @ np.linalg.solve(along, mixed)
    least = max(floor, max(size, 1.0) / HELD_CONDITION)
    turned[:held, :held] = through + _raised(turned[:held, :held] - through, least, mirrored=False)
    hessian = axes @ turned @ axes.T
    return (hessian + hessian.T) / 2


def _exceeds(matrix: Floats, floor: float) -> bool:
    return not matrix.size or not linalg.lapack.dpotrf(matrix - floor * np.eye(len(matrix)), overwrite_a=1)[1]


def _raised(matrix: Floats, floor: float, *, mirrored: bool = True) -> Floats:
    if _exceeds(matrix, floor):
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(np.abs(values) if mirrored else values, floor)) @ vectors.T
