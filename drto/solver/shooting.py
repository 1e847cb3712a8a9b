"""Shooting: SUNDIALS integrates each element from its start, and gives the states at the element's points.

The columns are those of collocation, so limits, stages, free times and refinement need not know the method.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import casadi as ca
import numpy as np

from drto.model.cache import Cache, digest
from drto.model.model import Model, column
from drto.records import Floats
from drto.solver.collocation import Quadrature, equation_names
from drto.solver.layout import Layout, Places
from drto.solver.scheme import radau

TOLERANCE = 1e-10
HESSIAN_TOLERANCE = 1e-6  # an error there slows the iteration a little, and leaves its answer as it is
PULL = 1e4  # the rate, in elements, at which a drift from the algebraic equations decays

_SHOTS: Cache[list[ca.Function]] = Cache(32)


def shoot(layout: Layout, stage: int, quadratures: Sequence[Quadrature]) -> None:
    """Add a stage's dynamics, its algebraic equations and its share of the integrals."""
    builder, model, points = layout.builder, layout.problem.stages[stage].model, layout.points(stage)
    dynamics = builder.rows("dynamics", model.states.names, *points.where)
    layout.place(
        model.residuals, points, builder.rows("equation", equation_names(layout, stage), *points.where)
    )
    starts = Places(stage, points.elements, np.zeros(len(points)))
    builder.add_linear(dynamics, layout.states_at(points) - layout.states_at(starts))
    equations = model.function(model.derivatives, model.residuals, column(each for each, _, _ in quadratures))
    own, sums = layout.elements[stage], np.array([row for _, row, _ in quadratures], dtype=np.intp)
    orders = [piece.degree for number in own for piece in layout.mesh[number].pieces.values()]
    order = max([0, *orders, *(each.degree for each in model.forecasts.values())])
    for degree in np.unique(layout.degrees[own]).tolist():
        elements = own[layout.degrees[own] == degree]
        begins, firsts = (layout.spread(stage, [each], elements) for each in (0.0, radau(degree).points[0]))
        arguments = [
            layout.time_at(begins),
            layout.length_at(begins),
            layout.states_at(begins),
            layout.algebraics_at(firsts),
            layout.inputs_at(layout.spread(stage, _input_nodes(order), elements)),
            layout.parameters_at(begins),
            builder.constant(np.tile(_sizes(model), len(elements))),
        ]
        rows = dynamics[np.isin(points.elements, elements)].reshape(len(elements), degree * len(model.states))
        weights = np.append(-np.ones(rows.shape[1]), [weight for _, _, weight in quadratures])
        key = digest(equations, degree, order)
        shot, rough = _SHOTS.get(key, partial(_shots, equations, degree, order))
        rows = np.hstack([rows, np.tile(sums, (len(elements), 1))])
        builder.add_block(shot, elements, arguments, rows, weights, key, rough)


def _input_nodes(order: int) -> Floats:
    return (np.arange(order + 1) + 0.5) / (order + 1)


def _sizes(model: Model) -> Floats:
    """What the absolute tolerance refers to."""
    unknowns = model.states + model.algebraics
    sizes = np.where(np.isnan(unknowns.nominal), np.abs(unknowns.values), unknowns.nominal)
    return np.maximum(sizes, 0.1 * min(sizes.max(initial=0), 1) or 0.1)


def _shots(equations: ca.Function, degree: int, order: int) -> list[ca.Function]:
    system, consistent = _system(equations, order)
    return [_shot(equations, system, consistent, degree, each) for each in (TOLERANCE, HESSIAN_TOLERANCE)]


def _system(equations: ca.Function, order: int) -> tuple[dict[str, ca.SX], ca.Function | None]:
    """An element's ODE in scaled variables and time, and the solver of the algebraic variables at its start.

    The algebraic equations are differentiated and integrated along, because IDAS fails to start the second
    derivatives of a DAE.
    """
    _, count, algebraic_count, input_count, parameter_count = map(equations.nnz_in, range(5))
    start, length, position = (ca.SX.sym(name) for name in ("start", "length", "position"))
    states, algebraics = ca.SX.sym("x", count), ca.SX.sym("z", algebraic_count)
    state_sizes, algebraic_sizes = ca.SX.sym("sx", count), ca.SX.sym("sz", algebraic_count)
    inputs, parameters = ca.SX.sym("u", input_count, order + 1), ca.SX.sym("p", parameter_count)
    powers = inputs @ np.linalg.inv(np.vander(_input_nodes(order), increasing=True)).T
    derivatives, residuals, integrands = equations(
        start + length * position,
        states * state_sizes,
        algebraics * algebraic_sizes,
        powers @ column(position**power for power in range(order + 1)),
        parameters,
    )
    given = column([start, length, ca.vec(inputs), parameters, state_sizes, algebraic_sizes])
    rates, consistent = [length * derivatives / state_sizes], None
    if algebraic_count:
        drift = ca.jtimes(residuals, column([states, position]), column([rates[0], 1]))
        rates.append(-ca.solve(ca.jacobian(residuals, algebraics), drift + PULL * residuals))
        at_start = {"x": algebraics, "p": column([states, given]), "g": ca.substitute(residuals, position, 0)}
        options = {"error_on_fail": False, "max_iter": 50, "show_eval_warnings": False}
        consistent = ca.rootfinder("consistent", "newton", at_start, options)
    # With one more than there are integrands, a model without variables still has a state.
    means = ca.SX.sym("mean", integrands.numel() + 1)
    unknowns, slopes = column([states, algebraics, means]), column([*rates, integrands, 0])
    return {"t": position, "x": unknowns, "p": given, "ode": slopes}, consistent


def _shot(
    equations: ca.Function,
    system: dict[str, ca.SX],
    consistent: ca.Function | None,
    degree: int,
    tolerance: float,
) -> ca.Function:
    """From an element's arguments to the change of its states at each point, and its share of the integrals."""
    count, algebraic_count, integral_count = equations.nnz_in(1), equations.nnz_in(2), equations.nnz_out(2)
    options: dict[str, Any] = {
        "reltol": tolerance,
        "abstol": tolerance,
        "max_num_steps": 20_000,
        "quad_err_con": True,
        "linear_solver": "csparse",
        "disable_internal_warnings": True,
        "show_eval_warnings": False,
    }
    integrator = ca.integrator("shot", "cvodes", system, 0, radau(degree).points.tolist(), options)
    lengths = [
        2,
        count,
        algebraic_count,
        system["p"].numel() - 2 - count - algebraic_count,
        count,
        algebraic_count,
    ]
    arguments = ca.MX.sym("arguments", sum(lengths))
    clock, first, guess, known, sizes, guess_sizes = ca.vertsplit(
        arguments, np.cumsum([0, *lengths]).tolist()
    )
    given, start = ca.vertcat(clock, known, sizes, guess_sizes), [first / sizes]
    if consistent is not None:
        start.append(consistent(guess / guess_sizes, ca.vertcat(start[0], given)))
    ends = integrator(x0=ca.vertcat(*start, ca.MX.zeros(integral_count + 1)), p=given)["xf"]
    changes = [ends[:count, point] * sizes - first for point in range(degree if count else 0)]
    shares = [clock[1] * ends[count + algebraic_count + each, -1] for each in range(integral_count)]
    return ca.Function("shot", [arguments], [ca.densify(ca.vertcat(ca.MX(0, 1), *changes, *shares))])
