"""Error-controlled integration by SUNDIALS: CVODES, or IDAS where there are algebraic variables."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import casadi as ca
import numpy as np

from drto.errors import SimulationError
from drto.model.cache import Cache, digest
from drto.model.model import Model, column
from drto.model.roots import has_roots, rounded
from drto.model.start import solve_algebraics, values_in
from drto.model.trajectory import Trajectory
from drto.records import Floats

FEWEST_REORDERED = 60  # unknowns

_INTEGRATORS: Cache[ca.Function] = Cache(64)
_RECENT: Cache[tuple[ca.Function, Model, ca.SX]] = Cache(64)


@dataclass(frozen=True, eq=False)
class Integration:
    """Arrays with a row for each time. Each interval gives its start, and then its samples."""

    model: Model
    time: Floats
    within: Floats  # the middle of each row's interval, which tells the two sides of a jump apart
    states: Floats
    algebraics: Floats
    inputs: Floats
    integrals: Floats  # over the whole span

    def trajectory(self) -> Trajectory:
        return Trajectory.of(self.model, self.time, self.states, self.algebraics, self.inputs)

    def evaluate(self, expressions: ca.SX) -> Floats:
        return self.model.evaluate_along(expressions, self.time, self.states, self.algebraics, self.inputs)

    def end(self) -> Model:
        """The model with the values that it ended on."""
        return _holding(self.model, np.append(self.states[-1], self.algebraics[-1]), self.inputs[-1])


def _holding(model: Model, unknowns: Floats, inputs: Floats) -> Model:
    return replace(
        model,
        states=replace(model.states, values=unknowns[: len(model.states)]),
        algebraics=replace(model.algebraics, values=unknowns[len(model.states) :]),
        inputs=replace(model.inputs, values=inputs),
    )


def integrate(
    model: Model,
    edges: Any,
    *,
    integrands: ca.SX | None = None,
    samples: int = 1,
    tolerance: float = 1e-10,
    scales: Floats | None = None,
) -> Integration:
    """Integrate from the model's values, with its inputs following their forecasts or else held.

    The integrator restarts at each of the `edges`, and at each corner of a forecast. `scales` are the
    sizes of the states and then of the algebraics, to which the absolute tolerance refers.
    """
    profiles = [model.profile(name) for name in model.inputs.names]
    edges = with_marks(edges, np.concatenate([[], *(each.corners() for each in profiles)]))
    starts, lengths = edges[:-1, None], np.diff(edges)[:, None]
    middles = starts + lengths / 2
    times = starts + lengths * np.linspace(0, 1, samples + 1)
    times[:, -1] = edges[1:]

    def inputs_at(when: Floats) -> Floats:
        values = np.array([each.at(when, middles) for each in profiles]).reshape(len(profiles), *when.shape)
        return np.moveaxis(values, 0, -1)

    degree = max((each.degree for each in profiles), default=0)
    nodes = (np.arange(degree + 1) + 0.5) / (degree + 1)
    powers = np.linalg.inv(np.vander(nodes, increasing=True)) @ inputs_at(starts + lengths * nodes)
    inputs = inputs_at(times)

    model = solve_algebraics(replace(model, inputs=replace(model.inputs, values=inputs[0, 0])), edges[0])
    point, count = np.append(model.states.values, model.algebraics.values), len(model.states)
    if scales is None:
        nominal = np.append(model.states.nominal, model.algebraics.nominal)
        scales = np.where(np.isnan(nominal), np.abs(point), nominal)
        scales = np.maximum(scales, 1e-3 * min(scales.max(initial=0), 1) or 1e-3)
    integrands = column([]) if integrands is None else integrands
    terms = [integrands[row].element_hash() for row in range(integrands.numel())]

    def stepper(rounding: bool, reordering: bool) -> ca.Function:
        settings = degree, samples, tolerance, rounding, reordering and len(point) >= FEWEST_REORDERED
        return _RECENT.get(
            (*model.identity, *terms, *settings),
            lambda: (_stepper(model, integrands, *settings), model, integrands),
        )[0]

    # A root's slope is infinite at 0. Its rounded form is used from a start at 0, and after a failure.
    # The last resort is LU, which pivots, for equations whose sizes differ too much for QR.
    step, spares = stepper(not point.all(), True), [(True, True), (True, False)]
    values: Floats = np.empty((len(starts), samples + 1, len(point)))
    integrals = np.zeros(integrands.numel())
    for number, (start, end) in enumerate(pairwise(edges)):
        if number and model.algebraics and not np.array_equal(inputs[number, 0], inputs[number - 1, -1]):
            moved = solve_algebraics(_holding(model, point, inputs[number, 0]), start)
            point = np.append(point[:count], moved.algebraics.values)
        data = np.concatenate([[start, end - start], powers[number].ravel(), model.parameters.values, scales])
        scaled = point / scales
        given = {
            "x0": np.append(scaled[:count], np.zeros(len(integrals) + 1)),
            "z0": scaled[count:],
            "p": data,
        }
        result = _attempt(step, given)
        while result is None and spares:
            if (spare := stepper(*spares.pop(0))) is not step:
                step, result = spare, _attempt(spare, given)
        if result is None:
            cause = _suspect(_holding(model, point, inputs[number, 0]), start, end - start, scales[:count])
            raise SimulationError(f"the integrator failed between the times {start:g} and {end:g}{cause}")
        ends = result["xf"].full()
        if step.name() == "rounded":  # what is left just below 0 would have no root
            ends[:count][(ends[:count] < 0) & (ends[:count] > -tolerance)] = 0
        values[number, 0] = point
        values[number, 1:] = np.vstack([ends[:count], result["zf"].full().reshape(-1, samples)]).T * scales
        integrals += ends[count:-1, -1] * (end - start)
        point = values[number, -1]
    rows = times.size
    values = values.reshape(rows, len(point))
    return Integration(
        model,
        times.ravel(),
        np.repeat(middles.ravel(), samples + 1),
        values[:, :count],
        values[:, count:],
        inputs.reshape(rows, len(profiles)),
        integrals,
    )


def _attempt(stepper: ca.Function, given: dict[str, Floats]) -> dict[str, ca.DM] | None:
    try:
        return stepper(**given)
    except RuntimeError:
        return None


@np.errstate(all="ignore")
def _suspect(model: Model, time: float, length: float, scales: Floats) -> str:
    """An equation that one Euler step leaves undefined, or else the state that moves fastest."""
    rates = model.evaluate(model.derivatives, time)
    ahead = replace(
        model, states=replace(model.states, values=model.states.values + length * np.nan_to_num(rates))
    )
    equations = column([model.derivatives, model.residuals])
    for row in np.flatnonzero(~np.isfinite(ahead.evaluate(equations, time + length))):
        where = values_in(model, equations[int(row)])
        return f": `{model.lines[row].text:.160}` is about to be undefined, with {where}"
    if not model.states:
        return ""
    fastest = int(np.argmax(np.abs(rates) / scales))
    name, value = model.states.names[fastest], model.states.values[fastest]
    return f": '{name}' was {value:g}, and changed fastest, at a rate of {rates[fastest]:g}"


def with_marks(edges: Any, marks: Floats) -> Floats:
    """The edges, and those marks between them that are not an edge already but for rounding."""
    edges = np.unique(np.asarray(edges, dtype=float))
    marks = np.unique(marks[(marks > edges[0]) & (marks < edges[-1])])
    after = np.searchsorted(edges, marks)
    gap = np.minimum(edges[after] - marks, marks - edges[after - 1])
    return np.union1d(edges, marks[gap > 1e-12 * np.abs(edges).max()])


def _linear_solver(system: dict[str, ca.SX]) -> str:
    """CasADi's LU keeps the variables' order, and fills in where arrays are coupled. Its QR reorders them."""
    unknowns = column([system["x"], system["z"]])
    slopes = ca.jacobian_sparsity(column([system["ode"], system["alg"]]), unknowns)
    slopes += ca.Sparsity.diag(unknowns.numel())

    def work(factor: ca.Sparsity) -> float:
        return float(np.square(np.diff(factor.colind()), dtype=float).sum())

    affordable = work((slopes + slopes.T).ldl(False)[0].T) / 4
    # A long row, as of a sum over all states, makes a dense block of R, whose very pattern would fill the memory.
    if float(np.diff(slopes.T.colind()).max()) ** 3 / 3 >= affordable:
        return "csparse"
    return "qr" if work(slopes.qr_sparse(True)[1].T) < affordable else "csparse"


def _stepper(
    model: Model,
    integrands: ca.SX,
    degree: int,
    samples: int,
    tolerance: float,
    rounding: bool,
    reordering: bool,
) -> ca.Function:
    """An integrator over one interval, in scaled variables and in time from 0 to 1."""
    equations = model.function(model.derivatives, model.residuals, integrands)
    if rounding and has_roots(equations):
        equations = rounded(equations)

    def build() -> ca.Function:
        count, algebraic_count = len(model.states), len(model.algebraics)
        states, algebraics = ca.SX.sym("x", count), ca.SX.sym("z", algebraic_count)
        state_scales, algebraic_scales = ca.SX.sym("sx", count), ca.SX.sym("sz", algebraic_count)
        start, length, position = (ca.SX.sym(name) for name in ("start", "length", "position"))
        powers = ca.SX.sym("powers", len(model.inputs), degree + 1)
        derivatives, residuals, means = equations(
            start + length * position,
            states * state_scales,
            algebraics * algebraic_scales,
            powers @ column(position**power for power in range(degree + 1)),
            model.parameters.symbols,
        )
        # The position is a state, so that a model without any still has one.
        system = {
            "x": column([states, ca.SX.sym("mean", means.numel()), position]),
            "z": algebraics,
            "p": column(
                [start, length, ca.vec(powers), model.parameters.symbols, state_scales, algebraic_scales]
            ),
            "ode": column([length * derivatives / state_scales, means, 1]),
            "alg": residuals,
        }
        options: dict[str, Any] = {
            "reltol": tolerance,
            "abstol": tolerance / 10,
            "max_num_steps": 20_000,
            "linear_solver": _linear_solver(system) if reordering else "csparse",
            "disable_internal_warnings": True,
            "show_eval_warnings": False,
        }
        if algebraic_count:
            # IDAS's own search for a consistent start fails on a corner, as of a controller at its limit.
            # The start is consistent but for the derivatives, which a tiny first step makes harmless.
            options |= {"suppress_algebraic": True, "calc_ic": False, "step0": tolerance / 1000}
        grid = np.linspace(0, 1, samples + 1)[1:].tolist()
        method = "idas" if algebraic_count else "cvodes"
        # Kept by its solver too: where LU was chosen anyway, a retry with LU builds no second one.
        return _INTEGRATORS.get(
            (key, options["linear_solver"]),
            lambda: ca.integrator(equations.name(), method, system, 0, grid, options),
        )

    key = digest(equations, degree, samples, tolerance)
    return _INTEGRATORS.get((key, reordering), build)
