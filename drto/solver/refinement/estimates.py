"""How far an answer on a mesh is from the continuous problem's, and where. What to do about it is elsewhere."""

from dataclasses import replace

import casadi as ca
import numpy as np

from drto.records import Floats, Indices
from drto.solver.contacts import path_limits
from drto.solver.discrete import Discrete
from drto.solver.nlp import Span
from drto.solver.transcription import transcribe
from drto.solver.verify import SCALE_SHARE, SIGMA_SHARE, limit_scale

_BETWEEN = np.array([0.04, 0.27, 0.62, 0.93])  # near no Radau point of a usual degree


def objective_size(discrete: Discrete) -> float:
    """What errors are relative to. An optimum of nearly zero counts as a share of how far the cost can move."""
    return max(abs(discrete.cost), float(discrete.scaling.rows[-1]))


def state_residuals(discrete: Discrete) -> Floats:
    """For each element, the largest error of a state between the collocation points, relative to its size."""
    layout, lengths = discrete.layout, np.diff(discrete.edges)
    residuals = np.zeros(len(lengths))
    for number, stage in enumerate(discrete.problem.stages):
        model, places = stage.model, layout.spread(number, _BETWEEN)
        if not model.states:
            continue
        decay = ca.diag(ca.jacobian(model.derivatives, model.states.symbols))
        rates, decays = np.hsplit(discrete.evaluate(ca.vertcat(model.derivatives, decay), places), 2)
        length, sizes = (
            lengths[places.elements, None],
            [discrete.scaling.variables[k] for k in model.states.names],
        )
        # A fast state forgets its error within the element.
        errors = (
            np.abs(discrete.slopes(places) - length * rates) / (1 + length * np.maximum(-decays, 0)) / sizes
        )
        np.maximum.at(residuals, places.elements, np.nan_to_num(errors, posinf=0).max(axis=1))
    return residuals


def limit_breaches(discrete: Discrete, tolerance: float) -> Floats:
    """For each element, by how much a limit is passed between the points, as a multiple of what is allowed."""
    layout, breaches = discrete.layout, np.zeros(len(discrete.mesh))
    for path in path_limits(discrete):
        limit, span = path.limit, path.span
        places = layout.spread(span.stage, np.linspace(0, 1, 17))
        times, middles = (
            layout.times(places.elements, each, discrete.edges) for each in (places.positions, 0.5)
        )
        values, levels = discrete.evaluate(limit.expression, places)[:, 0], limit.level.at(times, middles)
        excess = np.nan_to_num(limit.excess(values, levels))
        if span.stage == 0:
            excess[places.elements == 0] -= max(excess[0], 0)
        scale = limit_scale(limit, values, levels, path.size)
        allowed = scale * min(max(tolerance, 1e-4 if limit.side == "equals" else 1e-7), SCALE_SHARE)
        allowed = min(allowed, SIGMA_SHARE * (limit.sigma or np.inf)) / 2
        np.maximum.at(breaches, places.elements, excess / allowed)
    return breaches


def parents_of(coarse: Discrete, fine: Discrete) -> Indices:
    """For each element of the fine mesh, the coarse one that it was cut from."""
    return np.searchsorted(coarse.edges[1:-1], [element.middle for element in fine.layout.mesh])


def objective_errors(coarse: Discrete, fine: Discrete) -> Floats:
    """Each coarse element's part in the difference of the two costs, relative to the objective.

    The fine solve started from the coarse answer. To second order, the difference is the multipliers times the
    change of rows and bounds, plus half the Lagrangian's curvature along the step; every term has its place.
    """
    nlp, outcome, parents = fine.nlp, fine.outcome, parents_of(coarse, fine)
    step = fine.start - outcome.values
    rows = -outcome.row_multipliers * (nlp.values(fine.start) - fine.rows)[:-1]
    columns = step * (
        nlp.hessian(outcome.values, outcome.row_multipliers) @ step / 2 - outcome.bound_multipliers
    )
    errors = np.zeros(len(coarse.mesh))
    for spans, terms in ((nlp.rows, rows), (nlp.columns, columns)):
        for span in spans:
            if span.kind not in ("length", "time", "parameter", "integral"):
                np.add.at(errors, parents[span.elements], terms[span.indices].sum(axis=1))
    return np.abs(np.nan_to_num(errors)) / objective_size(fine)


def hamiltonians(discrete: Discrete, method: str) -> Floats:
    """Each element's mean Hamiltonian: the Lagrangian's slope by its length, were every knot free.

    At the continuous optimum it is constant between the knots that are fixed, even if the model depends on time.
    """
    free = tuple(replace(element, knot="free") for element in discrete.mesh)
    layout, nlp = transcribe(discrete.problem, free, method)
    values, multipliers = np.zeros(len(nlp.lower)), np.zeros(len(nlp.row_lower) + 1)
    values[_indices(nlp.columns, "length")] = discrete.outcome.values[
        _indices(discrete.nlp.columns, "length")
    ]
    multipliers[_indices(nlp.rows, "time")] = discrete.outcome.row_multipliers[
        _indices(discrete.nlp.rows, "time")
    ]
    multipliers[-1] = 1.0
    for position, length in layout.timeline.guess().items():
        values[position] = length
    slopes, result = multipliers @ nlp.jacobian(values), np.zeros(len(free))
    for span in nlp.columns:
        if span.kind == "length":
            result[span.elements] = slopes[span.indices[:, 0]]
    return result


def hamiltonian_spread(discrete: Discrete, method: str) -> float:
    mesh, values = discrete.mesh, hamiltonians(discrete, method)
    ends = [
        k + 1 for k, each in enumerate(mesh[:-1]) if each.knot == "fixed" or each.stage != mesh[k + 1].stage
    ]
    runs = zip(np.split(values, ends), np.split(np.diff(discrete.edges), ends), strict=True)
    spread = sum(np.abs(each - np.average(each, weights=lengths)) @ lengths for each, lengths in runs)
    return float(spread) / objective_size(discrete)


def _indices(spans: tuple[Span, ...], but: str) -> Indices:
    return np.concatenate(
        [np.empty(0, np.intp), *(span.indices.ravel() for span in spans if span.kind != but)]
    )
