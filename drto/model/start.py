"""A consistent start: algebraic variables that satisfy their equations, or the steady state."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.errors import CaseError, Key, SimulationError
from drto.model.cache import Cache
from drto.model.matching import blocks, pattern
from drto.model.model import Model, column
from drto.model.newton import Newton, point_of
from drto.model.structure import listing
from drto.records import Floats, Indices

_SOLVERS: Cache[Newton] = Cache(64)


def solve_algebraics(model: Model, time: float = 0.0) -> Model:
    """The model with its algebraic variables solved for, at its states and inputs."""
    if not model.algebraics:
        return model
    solved = _solver(model, len(model.states)).solve(point_of(model, time))
    if solved is None:
        raise SimulationError("the algebraic equations could not be solved")
    return _at(model, solved)


def consistent_along(
    model: Model, time: Floats, states: Floats, algebraics: Floats, inputs: Floats
) -> Floats:
    """Each row of nearly right algebraic variables, made exact where that can be done."""
    if not algebraics.size or model.residuals.numel() != len(model.algebraics):
        return algebraics.copy()
    solver = _solver(model, len(model.states))
    parameters = np.tile(model.parameters.values, (len(time), 1))
    return solver.polish(np.column_stack([time, states, algebraics, inputs, parameters]))[:, solver.unknowns]


def steady_state(model: Model, *, nearest: bool = False) -> Model:
    """The model at rest at its inputs' present values: the rest that it would settle to, or the `nearest`."""
    if not model.lines:
        return model
    solver, point = _solver(model, 0), point_of(model)
    for lagging in (0, len(model.states)) if nearest else (len(model.states), 0):
        if (solved := solver.solve(point, lagging)) is not None:
            return _at(model, solved)
    raise SimulationError("no steady state was found")


def is_singular(model: Model) -> bool:
    """Whether the residuals leave the algebraic variables undetermined at the model's values."""
    if not model.algebraics:
        return False
    solver = _solver(model, len(model.states))
    return solver.step(*solver.evaluate(point_of(model))) is None


def _solver(model: Model, first: int) -> Newton:
    count = len(model.states) + len(model.algebraics)
    if model.residuals.numel() != len(model.algebraics):
        raise SimulationError("the model has not as many equations as variables")
    return _SOLVERS.get(
        (*model.identity, first), lambda: Newton(model, range(first, count), range(first, count))
    )


def _at(model: Model, point: Floats) -> Model:
    states, algebraics, _ = np.split(point[1:], np.cumsum([len(model.states), len(model.algebraics)]))
    return replace(
        model,
        states=replace(model.states, values=states),
        algebraics=replace(model.algebraics, values=algebraics),
    )


def given_start(model: Model, resting: Sequence[str], guessed: Callable[[str], bool]) -> Model:
    """Solve for the algebraic variables and the `resting` states, or say which equations fail.

    Where Newton fails on the whole, it goes block by block, and tries other values where the user has not
    `guessed` any.
    """
    count, unknowns = len(model.states), model.states + model.algebraics
    rested = [model.states.positions[name] for name in resting if name in model.states]
    chosen = np.array([*rested, *range(count, len(unknowns))], dtype=int)
    if not len(chosen):
        return model
    point = point_of(model)
    solved = (Newton(model, chosen, chosen) if rested else _solver(model, count)).solve(point)
    if solved is not None and _within(model, solved, chosen):
        return _at(model, solved)
    equations = column([model.derivatives, model.residuals])[chosen.tolist(), 0]
    for rows, columns in blocks(pattern(equations, unknowns.symbols[chosen.tolist(), 0])):
        point = _solve_block(model, point, chosen[rows], chosen[columns], guessed)
    return _at(model, point)


def _solve_block(
    model: Model, point: Floats, rows: Indices, columns: Indices, guessed: Callable[[str], bool]
) -> Floats:
    solver, outside = Newton(model, rows, columns), None
    for guess in _guesses(model, point, columns, guessed):
        if (solved := solver.solve(guess)) is not None and _within(model, solved, columns):
            return solved
        outside = solved if outside is None else outside
    if outside is not None:
        return outside
    check_defined(_at(model, point), rows)
    every = model.states.names + model.algebraics.names
    names = listing(f"'{every[each].removeprefix('$')}'" for each in columns)
    texts = listing(f"`{model.lines[row].text:.80}`" for row in sorted(rows))
    advice = "check that a solution exists, and give a start value nearer to it"
    if solver.step(*solver.evaluate(point)) is None:
        advice = f"the slopes are singular at the guess, as when one equation repeats others; {advice}"
    line = model.lines[max(rows)]
    raise CaseError(f"{texts} could not be solved for {names} at the start: {advice}", line.key, line.offset)


def _guesses(
    model: Model, point: Floats, columns: Indices, guessed: Callable[[str], bool]
) -> Iterator[Floats]:
    yield point
    unknowns = model.states + model.algebraics
    free = [each for each in columns if not guessed(unknowns.names[each])]
    lower, upper = unknowns.lower[free], unknowns.upper[free]
    spread = 1 + 0.1 * np.sin(np.arange(len(free)))  # equal guesses make many systems singular
    for size in (1.0, 0.3, 10.0, 300.0, 0.01, -1.0, 1e5) if free else ():
        with np.errstate(invalid="ignore"):
            share = 1 / (1 + abs(size) * spread)
            inside = np.where(np.isfinite(lower), lower + abs(size) * spread, upper - abs(size) * spread)
            inside = np.where(np.isfinite(upper - lower), lower + share * (upper - lower), inside)
        guess = point.copy()
        guess[1 + np.array(free)] = np.where(np.isfinite(inside), inside, size * spread)
        yield guess


def _within(model: Model, point: Floats, columns: Indices) -> bool:
    return not outside_domain(_at(model, point))[columns].any()


def outside_domain(model: Model) -> np.ndarray:
    """For each state and algebraic variable, whether its value is beyond its bounds by more than rounding."""
    values, lower, upper = (
        np.concatenate([getattr(model.states, name), getattr(model.algebraics, name)])
        for name in ("values", "lower", "upper")
    )
    margin = 1e-6 * np.abs(values) + 1e-8
    return (values < lower - margin) | (values > upper + margin)


def steady_start(model: Model, key: Key, guessed: Callable[[str], bool]) -> Model:
    columns, outside = np.arange(len(model.lines)), None
    for guess in _guesses(model, point_of(model), columns, guessed):
        try:
            found = steady_state(_at(model, guess))
        except SimulationError:
            continue
        if not outside_domain(found).any():
            return found
        outside = outside or found
    if outside:
        return outside
    check_defined(model)
    moving = np.abs(model.evaluate(model.derivatives)) > 0
    names = listing(f"'{name}'" for name, moves in zip(model.states.names, moving, strict=True) if moves)
    cause = (
        f"no steady state was found for {names or 'the variables'}; check that the inputs' values allow one"
    )
    raise CaseError(f"{cause}, and give start values nearer to it", (*key, "start"))


def check_defined(model: Model, rows: Indices | None = None, *, differentiable: bool = True) -> None:
    """Name the first equation that has no value at the model's values, or no slope if it needs one."""
    equations, unknowns = column([model.derivatives, model.residuals]), model.states + model.algebraics
    chosen = list(range(equations.numel())) if rows is None else rows.tolist()
    if not chosen:
        return
    equations = equations[chosen, 0]
    for row in np.flatnonzero(~np.isfinite(model.evaluate(equations))):
        where = values_in(model, equations[int(row)])
        raise model.lines[chosen[row]].error(f"the model is undefined at its start, where {where}")
    if not differentiable:
        return
    slopes = ca.jacobian(equations, unknowns.symbols)
    at_rows, at_columns = slopes.sparsity().get_triplet()
    for entry in np.flatnonzero(~np.isfinite(model.evaluate(column([ca.vec(slopes.nz[:])])))):
        # A Jacobian's sweep spreads an infinite slope to its neighbours; one slope alone tells the truth.
        row, position = at_rows[entry], at_columns[entry]
        if not np.isfinite(_forward_slope(model, equations[row], unknowns.symbols[position])):
            name, value = unknowns.names[position], unknowns.values[position]
            raise model.lines[chosen[row]].error(
                f"the model's slope with respect to '{name}' is undefined at its start, where {name} = {value:g}; "
                f"start '{name}' a little away from there, or add a small number under the root or power"
            )


def _forward_slope(model: Model, equation: ca.SX, symbol: ca.SX) -> float:
    return float(model.evaluate(ca.densify(ca.jtimes(equation, symbol, ca.SX(1))))[0])


def values_in(model: Model, expression: ca.SX) -> str:
    """The values of the names in an expression, those at 0 or below first."""
    values = model.values()
    used = [name for each in ca.symvar(expression) if (name := each.name()) in values and name[0] != "$"]
    used.sort(key=lambda name: values[name] > 0)
    return listing((f"{name} = {values[name]:g}" for name in used), most=8) or "time = 0"
