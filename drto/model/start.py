"""A consistent start: algebraic variables that satisfy their equations, or the steady state."""

from dataclasses import replace

import casadi as ca
import numpy as np

from drto.errors import CaseError, Key, SimulationError
from drto.model.cache import Cache, digest
from drto.model.model import Model, column
from drto.records import Floats

_NEWTON_STEPS: Cache[ca.Function] = Cache(64)


def consistent_start(model: Model, *, steady: bool, key: Key) -> Model:
    try:
        model = steady_state(model) if steady else solve_algebraics(model)
    except SimulationError as error:
        check_defined(model)
        raise CaseError(f"{error}; give the variables better start values", (*key, "equations")) from None
    check_defined(model)
    return model


def check_defined(model: Model) -> None:
    """Name the first equation that is not a number at the model's values."""
    equations = column([model.derivatives, model.residuals])
    for row in np.flatnonzero(~np.isfinite(model.evaluate(equations))):
        values = model.values()
        used = [each.name() for each in ca.symvar(equations[int(row)]) if each.name() in values]
        where = ", ".join(f"{name} = {values[name]:g}" for name in used[:8])
        raise model.lines[row].error(f"the model is undefined at its start, where {where}")


def solve_algebraics(model: Model, time: float = 0.0) -> Model:
    """The model with its algebraic variables solved for, at its states and inputs."""
    if not model.algebraics:
        return model
    solved = _newton(model, model.residuals, model.algebraics.symbols, model.algebraics.values, time)
    if solved is None:
        raise SimulationError("the algebraic equations could not be solved")
    return replace(model, algebraics=replace(model.algebraics, values=solved))


def consistent_along(
    model: Model, time: Floats, states: Floats, algebraics: Floats, inputs: Floats
) -> Floats:
    """Each row of nearly right algebraic variables, made exact where that can be done."""
    solved = algebraics.copy()
    for row in range(len(time) if len(model.lines) == len(model.states) + len(model.algebraics) else 0):
        there = replace(
            model,
            states=replace(model.states, values=states[row]),
            inputs=replace(model.inputs, values=inputs[row]),
        )
        exact = _newton(there, model.residuals, model.algebraics.symbols, algebraics[row], time[row])
        solved[row] = algebraics[row] if exact is None else exact
    return solved


def steady_state(model: Model, *, nearest: bool = False) -> Model:
    """The model at rest at its inputs' present values: the rest that it would settle to, or the `nearest`."""
    unknowns = model.states + model.algebraics
    equations = column([model.derivatives, model.residuals])
    for lagging in (0, len(model.states)) if nearest else (len(model.states), 0):
        if (solved := _newton(model, equations, unknowns.symbols, unknowns.values, 0.0, lagging)) is not None:
            return model.with_values(dict(zip(unknowns.names, solved, strict=True)))
    raise SimulationError("no steady state was found")


def _newton(
    model: Model, equations: ca.SX, unknowns: ca.SX, guess: Floats, time: float, lagging: int = 0
) -> Floats | None:
    """Damped Newton. The first `lagging` unknowns take growing implicit Euler steps (pseudo-transient)."""
    residual = model.function(equations)
    size = len(guess)

    def build() -> ca.Function:
        inertia = ca.SX.sym("inertia")
        lag = ca.diag(ca.sparsify(ca.DM(np.arange(size) < lagging))) * inertia
        matrix = ca.Function("matrix", [*model.arguments, inertia], [ca.jacobian(equations, unknowns) - lag])
        arguments = matrix.mx_in()
        errors, slopes = residual(*arguments[:-1]), matrix(*arguments)
        step = -ca.solve(slopes, errors, "csparse")
        return ca.Function("newton", arguments, [step, ca.norm_inf(slopes)])

    newton = _NEWTON_STEPS.get(digest(residual, size, lagging), build)
    known = np.concatenate([model.states.values, model.algebraics.values])

    def arguments(point: Floats) -> list[Floats | float]:
        states, algebraics = np.split(
            np.concatenate([known[: len(known) - size], point]), [len(model.states)]
        )
        return [time, states, algebraics, model.inputs.values, model.parameters.values]

    point, inertia = guess, 0.0
    error = np.linalg.norm(residual(*arguments(point)).full())
    for iteration in range(400 if lagging else 100):
        if not np.isfinite(error):
            return None
        if error == 0:
            return point
        try:
            if lagging and iteration == 0:
                inertia = float(newton(*arguments(point), 1.0)[1])
            step = newton(*arguments(point), inertia)[0].full().ravel()
        except RuntimeError:
            return None
        settled = not lagging or iteration > 40
        if settled and np.all(np.abs(step) <= 1e-10 * np.abs(point) + 1e-14 * np.abs(point).max()):
            return point + step
        for share in 0.5 ** np.arange(30):
            trial = np.linalg.norm(residual(*arguments(point + share * step)).full())
            if trial < (10 * error + 1e-12 if lagging else error):
                break
        else:
            return point if np.abs(step).max() <= 1e-7 * np.abs(point).max() else None
        point, error, inertia = point + share * step, trial, inertia / (2 * share)
    return None
