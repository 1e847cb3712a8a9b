"""How a solution moves with its problem's numbers: the fast update, and the controls' derivatives.

The update is that of Kadam and Marquardt (2004): one QP about the last solution, free to change the active set.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import daqp
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from drto.case.schema.solver import SolverTable
from drto.model.profile import Profile
from drto.records import Floats, Indices, Record
from drto.solver.backend import Effort, Outcome
from drto.solver.discrete import Discrete
from drto.solver.guess import starting_values
from drto.solver.layout import Layout
from drto.solver.mesh import Mesh
from drto.solver.nlp import Matrix, Nlp, Span
from drto.solver.problem import Problem
from drto.solver.scaling import Scaling, scaling_at
from drto.solver.solution import Status, WarmStart
from drto.solver.transcription import transcribe

_DEPENDENT = ("state", "algebraic", "integral")
_MODEL_ROWS = ("start", "dynamics", "equation", "integral")
_ROUNDS = 4
_FAR = 1e30  # DAQP's infinity
_NEAR = 0.3  # a scaled bound further off than this is left out of the QP, and counts in its error


class UpdateErrors(Record):
    """What is left of the optimality conditions after the update, in the scaled NLP."""

    optimality: float  # the Lagrangian's gradient, relative to the largest multiplier
    feasibility: float  # the worst row or bound


@dataclass(frozen=True, eq=False)
class _Expansion:
    """A problem's scaled NLP, and an earlier solution as a point of it."""

    layout: Layout
    unscaled: Nlp
    scaling: Scaling
    nlp: Nlp
    point: Floats
    multipliers: tuple[Floats, Floats] | None  # of the rows and of the bounds

    @classmethod
    def about(cls, problem: Problem, mesh: Mesh, method: str, warm: WarmStart) -> "_Expansion":
        layout, nlp = transcribe(problem, mesh, method)
        values = starting_values(layout, nlp, warm)
        scaling = scaling_at(problem, nlp, values)
        columns, rows, cost = scaling.columns, scaling.rows[:-1], scaling.rows[-1]
        multipliers = None
        if (len(warm.row_multipliers), len(warm.bound_multipliers)) == (len(rows), len(columns)):
            multipliers = warm.row_multipliers * rows / cost, warm.bound_multipliers * columns / cost
        return cls(layout, nlp, scaling, nlp.scaled(columns, scaling.rows), values / columns, multipliers)


def fast_update(
    problem: Problem, mesh: Mesh, settings: SolverTable, warm: WarmStart, effort: Effort
) -> tuple[Discrete, UpdateErrors] | None:
    """The earlier solution, moved to this problem by one QP. None if that QP has no answer."""
    with effort.timed("build"):
        about = _Expansion.about(problem, mesh, settings.method, warm)
    with effort.timed("solve"), np.errstate(all="ignore"):
        try:
            program = _CondensedProgram(about.nlp, about.point)
        except (RuntimeError, ValueError):  # the model's rows do not fix the states
            return None
        # A mesh of another size has no multipliers to give the curvature, so a first QP finds some.
        first = about.multipliers or program.solved(*program.free_multipliers())
        answer = first and program.solved(*first[-2:])
        if answer is None:
            return None
        point, rows, bounds = answer
        errors = _errors(about.nlp, point, rows, bounds)
    columns, sizes = about.scaling.columns, about.scaling.rows
    outcome = Outcome(
        Status.OPTIMAL,
        "",
        point * columns,
        rows * sizes[-1] / sizes[:-1],
        bounds * sizes[-1] / columns,
        "qp",
        1,
    )
    effort.iterations += 1
    return Discrete(about.layout, about.unscaled, about.scaling, about.point * columns, outcome), errors


def _errors(nlp: Nlp, point: Floats, rows: Floats, bounds: Floats) -> UpdateErrors:
    values = nlp.values(point)[:-1]
    gradient = nlp.jacobian(point).T @ np.append(rows, 1.0) + bounds
    outside = [values - nlp.row_upper, nlp.row_lower - values, point - nlp.upper, nlp.lower - point]
    largest = max(np.abs(rows).max(initial=0), np.abs(bounds).max(), 1e-8)
    errors = np.nan_to_num([np.abs(gradient).max() / largest, np.concatenate(outside).max()], nan=_FAR)
    return UpdateErrors(optimality=errors[0], feasibility=max(errors[1], 0.0))


def _indices(spans: Sequence[Span], kinds: Sequence[str]) -> Indices:
    return np.concatenate([[], *(each.indices.ravel() for each in spans if each.kind in kinds)]).astype(int)


class _CondensedProgram:
    """The QP in the controls alone: a step is `offset + basis @ moves`, which keeps the model's rows."""

    def __init__(self, nlp: Nlp, point: Floats) -> None:
        self._nlp, self._point = nlp, point
        self._dependent, self._model = _indices(nlp.columns, _DEPENDENT), _indices(nlp.rows, _MODEL_ROWS)
        self._free = np.setdiff1d(np.arange(len(point)), self._dependent)
        self._others = np.setdiff1d(np.arange(len(nlp.row_lower)), self._model)
        values, slopes = nlp.values(point)[:-1], nlp.jacobian(point)
        self._gradient, self._slopes = slopes[[-1]].toarray().ravel(), slopes[:-1]
        model = self._slopes[self._model].tocsc()
        self._factors = splu(model[:, self._dependent])
        self._offset, self._basis = np.zeros(len(point)), np.zeros((len(point), len(self._free)))
        self._offset[self._dependent] = self._factors.solve((nlp.row_lower - values)[self._model])
        self._basis[self._dependent] = -self._factors.solve(model[:, self._free].toarray())
        self._basis[self._free, np.arange(len(self._free))] = 1.0

        moved, others = point + self._offset, self._slopes[self._others]
        room = np.minimum(nlp.upper - moved, moved - nlp.lower)[self._dependent]
        self._bounded = np.append(self._free, self._dependent[room < _NEAR])
        reached = values[self._others] + others @ self._offset
        self._matrix = np.vstack([self._basis[self._bounded], others @ self._basis])
        self._lower, self._upper = (
            np.clip(np.append((bound - moved)[self._bounded], row[self._others] - reached), -_FAR, _FAR)
            for bound, row in ((nlp.lower, nlp.row_lower), (nlp.upper, nlp.row_upper))
        )

    def free_multipliers(self) -> tuple[Floats, Floats]:
        """Those of the model's rows if no limit were active."""
        return self._multipliers(self._gradient, np.zeros(len(self._matrix)))

    def solved(self, rows: Floats, bounds: Floats) -> tuple[Floats, Floats, Floats] | None:
        """The new point and its multipliers, with the curvature of the Lagrangian at the given ones."""
        hessian = self._nlp.hessian(self._point, rows)
        reduced = self._basis.T @ (hessian @ self._basis)
        linear = self._basis.T @ (self._gradient + hessian @ self._offset)
        if not all(np.isfinite(each).all() for each in (reduced, linear, self._matrix)):
            return None
        senses = np.where(self._lower == self._upper, 5, 0).astype(np.int32)
        general = np.ascontiguousarray(self._matrix[len(self._free) :])
        moves, of_limits = np.zeros(len(linear)), np.append(bounds[self._bounded], rows[self._others])
        # DAQP needs a convex QP. What is added for that is centred on the last answer, and so fades out.
        for _ in range(_ROUNDS):
            convex, before = self._convex(reduced, of_limits), moves
            size, centred = np.abs(convex).max(), linear - (convex - reduced) @ before
            moves, _, flag, details = daqp.solve(
                convex / size,
                centred / size,
                general,
                self._upper,
                self._lower,
                senses.copy(),
                primal_tol=1e-9,
            )
            if flag < 1:
                return None
            of_limits = details["lam"] * size
            if convex is reduced or np.abs(moves - before).max() <= 0.01 * np.abs(moves).max():
                break
        step = self._offset + self._basis @ moves
        return self._point + step, *self._multipliers(self._gradient + hessian @ step, of_limits)

    def _convex(self, reduced: Floats, multipliers: Floats) -> Floats:
        """Curvature is positive only along the active limits. Stiffness across them leaves it as it is there."""
        levels = np.linalg.eigvalsh(reduced)
        floor = max(1e-8 * np.abs(levels).max(), 1e-7 * np.abs(self._gradient).max(), 1e-14)
        if levels[0] >= floor:
            return reduced
        active = self._matrix[np.abs(multipliers) > 1e-5 * np.abs(multipliers).max(initial=0)]
        active = active / np.maximum(np.linalg.norm(active, axis=1), 1e-12)[:, None]
        levels, axes = np.linalg.eigh(reduced + 3 * max(-levels[0], floor) * active.T @ active)
        return (axes * np.maximum(np.abs(levels), floor)) @ axes.T

    def _multipliers(self, gradient: Floats, of_limits: Floats) -> tuple[Floats, Floats]:
        rows, bounds = np.zeros(len(self._nlp.row_lower)), np.zeros(len(self._point))
        bounds[self._bounded], rows[self._others] = np.split(of_limits, [len(self._bounded)])
        pull = gradient + self._slopes.T @ rows + bounds
        rows[self._model] = -self._factors.solve(pull[self._dependent], "T")
        return rows, bounds


def control_derivatives(
    problem: Problem, settings: SolverTable, warm: WarmStart, names: Sequence[str], until: float
) -> dict[str, dict[str, float]]:
    """Of each control's optimal mean up to `until`, by the named states, parameters and inputs.

    `warm` is the problem's solution, and its active set is held. Empty where that has no derivative.
    """
    about = _Expansion.about(problem, warm.mesh, settings.method, warm)
    if about.multipliers is None:
        return {}
    nlp, point, (rows, bounds) = about.nlp, about.point, about.multipliers
    values = nlp.values(point)[:-1]
    tight = np.flatnonzero(np.abs(rows) + 1e-9 >= np.minimum(nlp.row_upper - values, values - nlp.row_lower))
    # Just after the start no control can move a limited state, so holding it there would ask for any move at all.
    early = [
        each.indices[(each.elements == 0) & (each.positions < 1), 0]
        for each in nlp.rows
        if each.kind == "limit" and len(each.elements) > 1
    ]
    tight = np.union1d(
        np.setdiff1d(tight, np.concatenate([[], *early])).astype(int),
        np.flatnonzero(nlp.row_lower == nlp.row_upper),
    )
    loose = np.flatnonzero(np.abs(bounds) + 1e-9 < np.minimum(nlp.upper - point, point - nlp.lower))
    slopes = nlp.jacobian(point)[tight][:, loose]
    curvature = nlp.hessian(point, rows)[loose][:, loose] + 1e-10 * sparse.eye_array(len(loose))
    system = sparse.block_array([[curvature, slopes.T], [slopes, -1e-10 * sparse.eye_array(len(tight))]])

    def conditions(program: Nlp) -> Floats:
        gradient: Matrix = program.jacobian(point).T
        return np.append((gradient @ np.append(rows, 1.0))[loose], program.values(point)[tight])

    def means(scaled: Floats) -> Floats:
        whole = np.append(scaled * about.scaling.columns, 1.0)
        plans = (each.profile(whole, about.layout.edges) for each in about.layout.controls.values())
        return np.array([mean_of(each, 0.0, until) for each in plans])

    try:
        factors = splu(system.tocsc())
    except RuntimeError:
        return {}
    model, base, derivatives = problem.stages[0].model, conditions(nlp), {}
    starts = {
        name: int(row)
        for span in nlp.rows
        if span.kind == "start" and span.stage == 0
        for name, row in zip(span.names, span.indices.ravel(), strict=True)
    }
    for name in names:
        if name in starts:
            push = np.append(
                np.zeros(len(loose)), (tight == starts[name]) / -about.scaling.rows[starts[name]]
            )
        elif name in model.parameters or name in model.inputs:
            value = model.values()[name]
            change = 1e-6 * (abs(value) or 1.0)
            other = transcribe(_nudged(problem, name, value + change), warm.mesh, settings.method)[1]
            push = (conditions(other.scaled(about.scaling.columns, about.scaling.rows)) - base) / change
        else:
            continue
        step = np.zeros(len(point))
        step[loose] = -factors.solve(push)[: len(loose)]
        derivatives[name] = means(step)
    if not np.isfinite(list(derivatives.values())).all():
        return {}
    return {
        control: {name: float(each[number]) for name, each in derivatives.items()}
        for number, control in enumerate(about.layout.controls)
    }


def _nudged(problem: Problem, name: str, value: float) -> Problem:
    model = problem.stages[0].model
    if name not in model.forecasts:
        return problem.with_values({name: value})
    forecast = model.forecasts[name]
    moved = Profile(edges=forecast.edges, coefficients=forecast.coefficients + value - model.values()[name])
    return problem.with_stages(lambda stage: replace(stage, model=stage.model.following({name: moved})))


def mean_of(profile: Profile, start: float, end: float) -> float:
    """Exact up to degree 3."""
    inner = profile.edges[(profile.edges > start) & (profile.edges < end)]
    edges = np.concatenate([[start], inner, [end]])
    lengths = np.diff(edges)
    nodes = edges[:-1, None] + lengths[:, None] * (0.5 + np.array([-0.5, 0.5]) / np.sqrt(3))
    return float(profile.at(nodes).mean(axis=1) @ lengths / (end - start))
