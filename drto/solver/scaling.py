"""The sizes by which variables, rows and the cost are divided, so that the user's units do not matter."""

from dataclasses import dataclass

import numpy as np

from drto.records import Floats, Indices
from drto.solver.affine import Matrix, sums
from drto.solver.nlp import Nlp, Span
from drto.solver.problem import Problem

SCALED_COST = 100.0  # against this, the barrier terms of a few thousand bounds vanish


@dataclass(frozen=True, eq=False)
class Scaling:
    columns: Floats
    rows: Floats  # and last, the cost
    variables: dict[str, float]


def scaling_at(problem: Problem, nlp: Nlp, point: Floats) -> Scaling:
    """From the values at the point. What is zero there gets its size from the equations that it is in."""
    pattern, jacobian, values = nlp.structure.jacobian, _finite(nlp.slopes(point)), _finite(nlp.values(point))
    names, groups = _groups(nlp.columns, len(point))
    sizes = _largest(groups, np.abs(point), len(names))
    bounds = np.maximum(np.abs(nlp.lower), np.abs(nlp.upper))
    bounds = _largest(groups, np.where(np.isfinite(bounds), bounds, 0), len(names))
    chosen = np.array([kind in ("control", "parameter") for kind, _ in names], dtype=bool)
    sizes = np.where(chosen & (bounds > 0) & ((bounds < 1e3 * sizes) | (sizes == 0)), bounds, sizes)
    nominal = {
        name: value
        for stage in problem.stages
        for group in stage.model.groups
        for name, value in zip(group.names, group.nominal.tolist(), strict=True)
        if value > 0
    }
    given = np.array([nominal.get(name, np.nan) for _, name in names])
    sizes = _completed(nlp, jacobian, values, names, groups, np.where(given > 0, given, sizes))
    sizes = np.where(given > 0, given, sizes)
    columns = sizes[groups]

    slopes = np.abs(jacobian) * columns[pattern.columns]
    rows = _largest(pattern.rows, slopes, len(values))
    for span in nlp.rows:
        if span.kind in ("limit", "equation") and span.indices.size:
            # One size throughout, or a row would be inflated where its slopes happen to vanish.
            rows[span.indices] = rows[span.indices].max(axis=0)
    rows[rows == 0] = 1.0
    rows[-1] = _cost_size(nlp, point, columns, slopes[pattern.starts[-2] :].sum(), values[-1]) / SCALED_COST
    variables: dict[str, float] = {}
    for (kind, name), size in zip(names, sizes.tolist(), strict=True):
        if kind != "length":
            variables[name] = max(size, variables.get(name, 0.0))
    return Scaling(columns, rows, variables)


def _cost_size(nlp: Nlp, point: Floats, columns: Floats, slope: float, cost: float) -> float:
    """How much the cost can change. It may be flat at the point, so its slope is also taken nearby."""
    step = np.where(point + 0.01 * columns < nlp.upper, 0.01, -0.01) * columns
    nearby = np.clip(point + step, nlp.lower, nlp.upper)
    pattern = nlp.structure.jacobian
    own = slice(pattern.starts[-2], None)
    change = max(slope, float(np.abs(_finite(nlp.slopes(nearby)[own])) @ columns[pattern.columns[own]]))
    if abs(cost) < 1e-6 * change:
        return change
    return float(np.clip(10 * abs(cost), 1e-3 * change, change)) or 1.0


def _completed(
    nlp: Nlp, jacobian: Floats, values: Floats, names: list[tuple[str, str]], groups: Indices, sizes: Floats
) -> Floats:
    row_names, row_groups = _groups(nlp.rows, len(values) - 1)
    kinds = np.array([kind for kind, _ in row_names], dtype=str)
    # Summed over the mesh, the slopes of a state's rows say how far each variable can move that state.
    pattern, end = nlp.structure.jacobian, nlp.structure.jacobian.starts[-2]
    linear = sums(pattern.targets[: len(nlp.terms.weights)], nlp.terms.weights, len(jacobian))
    places = row_groups[pattern.rows[:end]], groups[pattern.columns[:end]]
    summed = Matrix((np.abs(jacobian - linear)[:end], places), shape=(len(row_names), len(names)))
    rows = np.arange(len(row_names)).repeat(np.diff(summed.indptr))
    columns, weights = summed.indices, summed.data
    missed = np.abs(values[:-1] - np.clip(values[:-1], nlp.row_lower, nlp.row_upper))
    misses = np.bincount(row_groups, missed, len(row_names)) * (kinds != "dynamics")
    position = {name: number for number, name in enumerate(names)}
    owners = np.array(
        [position[("state", name)] if kind == "dynamics" else -1 for kind, name in row_names], int
    )
    dynamic, own = owners >= 0, columns == owners[rows]
    inertia = 3.0 + sums(rows[own], weights[own], len(row_names))
    rows, columns, weights = rows[~own], columns[~own], weights[~own]
    timeless = np.array([kind != "length" for kind, _ in names], dtype=bool)
    sizes = sizes.copy()
    for _ in range(20):
        before = sizes.copy()
        pushes = np.bincount(rows, weights * (sizes * timeless)[columns], len(row_names))
        implied, present = (pushes / inertia)[dynamic], sizes[owners[dynamic]]
        sizes[owners[dynamic]] = np.where(
            present < 1e-6 * implied, implied, np.maximum(present, 1e-3 * implied)
        )
        if sizes.all():
            break
        terms = np.where(dynamic, sizes[owners] * inertia, np.maximum(pushes, misses))[rows]
        known, needed = (terms > 0) & (weights > 0), np.full(len(names), np.inf)
        np.minimum.at(needed, columns[known], terms[known] / weights[known])
        sizes = np.where((sizes == 0) & np.isfinite(needed), needed, sizes)
        if np.array_equal(sizes, before):
            break
    return np.where(sizes > 0, sizes, 1.0)


def _groups(spans: tuple[Span, ...], count: int) -> tuple[list[tuple[str, str]], Indices]:
    """The kinds and names, and for each row or column its place among them."""
    names: dict[tuple[str, str], int] = {}
    groups = np.zeros(count, dtype=np.intp)
    for span in spans:
        labels = (
            [f"{name} {k}" for k, name in enumerate(span.names)] if span.kind == "equation" else span.names
        )
        groups[span.indices] = [names.setdefault((span.kind, label), len(names)) for label in labels]
    return list(names), groups


def _largest(groups: Indices, values: Floats, count: int) -> Floats:
    largest = np.zeros(count)
    np.maximum.at(largest, groups, values)
    return largest


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
