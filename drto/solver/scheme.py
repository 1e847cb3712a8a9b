"""Radau collocation on one element, whose time runs from 0 to 1."""

from dataclasses import dataclass
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from drto.records import Floats


def lagrange(nodes: Floats, positions: Any) -> Floats:
    """The Lagrange basis on the nodes, a row for each position. It is exactly 0 or 1 at a node."""
    others = ~np.eye(len(nodes), dtype=bool)
    gaps = np.where(others, nodes[:, None] - nodes, 1.0)
    ratios = (np.asarray(positions, dtype=float)[:, None, None] - nodes) / gaps
    return np.where(others, ratios, 1.0).prod(axis=-1)


@dataclass(frozen=True, eq=False)
class Scheme:
    points: Floats  # where the equations hold and the algebraic variables live; the last is 1
    nodes: Floats  # where the states live: 0, and then the points
    weights: Floats  # of the quadrature on the points
    differentiation: Floats  # from the states at the nodes to their slopes there


@cache
def radau(degree: int) -> Scheme:
    """Degree 0 is the steady state: one point, where the slopes are zero."""
    if degree == 0:
        return Scheme(np.zeros(1), np.zeros(1), np.ones(1), np.zeros((1, 1)))
    points = np.array(ca.collocation_points(degree, "radau"))
    points[-1] = 1.0
    nodes = np.append(0.0, points)
    gaps = nodes[:, None] - nodes + np.eye(degree + 1)
    products = gaps.prod(axis=1)
    differentiation = products[:, None] / products / gaps
    differentiation -= np.diag(differentiation.sum(axis=1))
    return Scheme(points, nodes, np.linalg.inv(differentiation[1:, 1:])[-1], differentiation)
