"""Radau collocation: the equations hold at each element's points."""

from collections.abc import Sequence

import casadi as ca
import numpy as np

from drto.model.model import column
from drto.solver.layout import Layout

Quadrature = tuple[ca.SX, int, float]  # an integrand, the row that its integral is added to, and its weight


def equation_names(layout: Layout, stage: int) -> list[str]:
    model = layout.problem.stages[stage].model
    return [line.text for line in model.lines[len(model.states) :]]


def collocate(layout: Layout, stage: int, quadratures: Sequence[Quadrature]) -> None:
    """Add a stage's dynamics, its algebraic equations and its share of the integrals."""
    builder = layout.builder
    model, points, length = layout.problem.stages[stage].model, layout.points(stage), ca.SX.sym("length")
    dynamics = builder.rows("dynamics", model.states.names, *points.where)
    equations = builder.rows("equation", equation_names(layout, stage), *points.where)
    builder.add_linear(dynamics, layout.states_at(points, slopes=True))
    expressions = [
        -length * model.derivatives,
        model.residuals,
        *(length * each for each, _, _ in quadratures),
    ]
    sums = np.tile(np.array([row for _, row, _ in quadratures], dtype=np.intp), (len(points), 1))
    weights = np.outer(layout.quadrature(stage), [weight for _, _, weight in quadratures])
    layout.place(
        column(expressions),
        points,
        np.hstack([dynamics, equations, sums]),
        np.hstack([np.ones(dynamics.shape), np.ones(equations.shape), weights]),
        [(length, layout.length_at(points))],
    )
