"""A problem on a mesh to an NLP. The methods differ only in how they state a stage's dynamics."""

from collections.abc import Callable, Sequence

import casadi as ca
import numpy as np

from drto.model.model import column
from drto.model.structure import feeds_through
from drto.solver.affine import Affine
from drto.solver.collocation import Quadrature, collocate
from drto.solver.layout import Layout, Places
from drto.solver.mesh import Mesh
from drto.solver.nlp import COST, Nlp
from drto.solver.problem import Limit, Problem
from drto.solver.scheme import radau
from drto.solver.shooting import shoot

Method = Callable[[Layout, int, Sequence[Quadrature]], None]
METHODS: dict[str, Method] = {"collocation": collocate, "multiple-shooting": shoot, "single-shooting": shoot}


def transcribe(problem: Problem, mesh: Mesh, method: str = "collocation") -> tuple[Layout, Nlp]:
    layout = Layout(problem, mesh)
    builder, last = layout.builder, len(problem.stages) - 1
    objective, weights, variables = _apart_from_integrals(problem)
    places = layout.end(last).where
    columns = builder.columns("integral", [f"integral {k + 1}" for k in variables], *places, -np.inf, np.inf)
    sums = builder.rows("integral", [f"integral {k + 1}" for k in variables], *places)
    builder.add_linear(sums, -builder.variables(columns))
    starts, lengths = layout.clock
    totals = [
        (column(problem.integrals[k].symbol for k in variables), builder.variables(columns)),
        (problem.duration, starts[[-1]] + lengths[[-1]]),
    ]
    layout.timeline.add_rows(starts, lengths)
    for control in layout.controls.values():
        control.add_rows(starts, lengths, layout.timeline.free)
    for number, stage in enumerate(problem.stages):
        if not problem.steady:
            _add_start(layout, number)
        quadratures = [(problem.integrals[k].integrands[number], COST, each) for k, each in weights.items()]
        quadratures += [
            (problem.integrals[k].integrands[number], row, 1.0)
            for k, row in zip(variables, sums[0], strict=True)
        ]
        METHODS["collocation" if problem.steady else method](layout, number, quadratures)
        _pin_touched_bounds(layout, number)
        for limit in stage.limits:
            _add_limit(layout, number, limit, totals if limit.at == "final" or problem.steady else [])
        for penalty in stage.penalties:
            data = [(penalty.symbols, builder.constant(penalty.data))]
            layout.place(penalty.expression, layout.locate(number, penalty.times), COST, extras=data)
    layout.place(objective, layout.end(last), COST, problem.sign, totals)
    return layout, builder.finished()


def _apart_from_integrals(problem: Problem) -> tuple[ca.SX, dict[int, float], list[int]]:
    """The rest of the objective, the weights of the integrals that just add to the cost, and the others."""
    objective, model = problem.objective, problem.stages[-1].model
    weights: dict[int, float] = {}
    if not problem.integrals:
        return objective, weights, []
    known = model.parameters.select(
        [name for name in model.parameters.names if name not in problem.decisions]
    )
    symbols, values = known.symbols, known.values
    if not problem.free_time:
        symbols = column([symbols, problem.duration])
        values = np.append(values, sum(stage.duration.start for stage in problem.stages))

    def holds(expression: ca.SX, symbol: ca.SX) -> bool:
        return any(ca.is_equal(symbol, each) for each in ca.symvar(expression))

    for number, integral in enumerate(problem.integrals):
        slope = ca.substitute(
            ca.densify(ca.jacobian(problem.objective, integral.symbol)), symbols, ca.SX(values)
        )
        if (
            holds(objective, integral.symbol)
            and slope.is_constant()
            and ca.is_linear(objective, integral.symbol)
        ):
            weights[number] = problem.sign * float(slope)
            objective = ca.substitute(objective, integral.symbol, 0)
    users = column([objective, *(limit.expression for stage in problem.stages for limit in stage.limits)])
    return objective, weights, [k for k, each in enumerate(problem.integrals) if holds(users, each.symbol)]


def _add_start(layout: Layout, number: int) -> None:
    problem, builder = layout.problem, layout.builder
    stage = problem.stages[number]
    states = stage.model.states
    chosen = [k for k, name in enumerate(states.names) if number > 0 or name not in problem.free_states]
    rows = builder.rows("start", [states.names[k] for k in chosen], number, layout.elements[number][0], 0.0)
    builder.add_linear(rows, builder.variables(layout.states[number][0, chosen]))
    if number == 0:
        builder.add_linear(rows, builder.constant(-states.values[chosen]))
    else:
        layout.place(problem.carried_over(number), layout.end(number - 1), rows, -1.0)


def _pin_touched_bounds(layout: Layout, stage: int) -> None:
    states, builder, own = layout.problem.stages[stage].model.states, layout.builder, layout.elements[stage]
    for element, ends in zip(own.tolist(), layout.states[stage][np.cumsum(layout.degrees[own])], strict=True):
        for name, _, side in (label.rpartition(" ") for label in layout.mesh[element].touches):
            if name in states and np.isfinite(bound := getattr(states, side)[states.positions[name]]):
                builder.lower[ends[states.positions[name]]] = builder.upper[ends[states.positions[name]]] = (
                    bound
                )


def _add_limit(layout: Layout, stage: int, limit: Limit, totals: Sequence[tuple[ca.SX, Affine]]) -> None:
    places = limit_places(layout, stage, limit)
    if not len(places):
        return
    lower, upper = {"upper": (-np.inf, 0.0), "lower": (0.0, np.inf), "equals": (0.0, 0.0)}[limit.side]
    touching = np.array([limit.label in each.touches for each in layout.mesh])[places.elements]
    bounds = np.where((touching & (places.positions == 1))[:, None], 0.0, [lower, upper])
    rows = layout.builder.rows("limit", [limit.name], *places.where, bounds[:, :1], bounds[:, 1:], limit)
    layout.builder.add_linear(rows, -layout.profile_at(limit.level, places))
    layout.place(limit.expression, places, rows, extras=totals)


def limit_places(layout: Layout, number: int, limit: Limit) -> Places:
    problem, own = layout.problem, layout.elements[number]
    if problem.steady or limit.at == "final":
        return layout.end(number)
    if not isinstance(limit.at, str):
        near, times = 1e-9 * layout.edges[-1], np.array(limit.at)
        inside = (times > layout.edges[own[0]] + near) & (times <= layout.edges[own[-1] + 1] + near)
        return layout.locate(number, times[inside])
    if limit.side == "equals":
        # An equality can hold at only as many points as the controls have coefficients.
        counts = [_coefficient_count(layout, element) for element in own.tolist()]
        positions = np.concatenate([[], *(radau(count).points for count in counts if count)])
        return Places(number, np.repeat(own, counts), positions)
    stage, starts, middles = problem.stages[number], layout.edges[own], layout.times(own, 0.5)
    steps = np.zeros(len(own), dtype=bool)
    if limit.level.coefficients.min() < limit.level.coefficients.max():
        earlier = limit.level.at(starts, layout.times(np.maximum(own - 1, 0), 0.5))
        steps = ~np.isclose(limit.level.at(starts, middles), earlier, rtol=1e-12, atol=0)
    steps[0] = number > 0
    for name in stage.model.inputs.names:
        if name in stage.controls:
            jumps = np.array(
                [each == own[0] or layout.mesh[each].pieces[name].link == "jump" for each in own]
            )
        elif name in stage.model.forecasts:
            jumps = np.array(
                np.isclose(starts[:, None], stage.model.forecasts[name].jumps(), rtol=1e-9, atol=0).any(
                    axis=1
                )
            )
            jumps[0] = False
        else:
            continue
        if jumps.any() and feeds_through(stage.model, limit.expression, stage.model.symbol(name))[0]:
            steps |= jumps
    return layout.points(number) + layout.spread(number, [0.0], own[steps])


def _coefficient_count(layout: Layout, number: int) -> int:
    element, later = layout.mesh[number], layout.mesh[number + 1 : number + 2]
    counts = [
        piece.degree + (piece.link != "joined")
        for name, piece in element.pieces.items()
        if not (later and name in later[0].pieces and later[0].pieces[name].link == "same")
    ]
    return min(max(counts, default=0 if element.pieces else 1), element.degree)
