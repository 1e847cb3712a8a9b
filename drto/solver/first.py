"""The first mesh and the first answer on it. A poor start or a coarse mesh is not taken for a failure."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.model.profile import Profile
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete, solve_on_mesh
from drto.solver.guess import Guess, TrajectoryGuess, simulated
from drto.solver.mesh import (
    Mesh,
    fitted,
    marks_of,
    split,
    split_evenly,
    stage_edges,
    uniform_mesh,
    with_moves,
)
from drto.solver.problem import Problem
from drto.solver.solution import Status, WarmStart

FIXED_ELEMENTS = 50
FIRST_ELEMENTS = 32
MOST_MOVES = 400


def first_mesh(problem: Problem, settings: SolverTable, warm: WarmStart | None = None) -> Mesh:
    """With a warm start, the free durations are its own, and the knots that refinement gave it carry over."""
    earlier = stage_edges(warm.mesh) if warm else []
    carried = len(earlier) == len(problem.stages) and not problem.steady
    if carried:
        problem = _lasting(problem, [edges[-1] - edges[0] for edges in earlier])
    adaptive = settings.adapt != "none"
    count = settings.elements or (FIRST_ELEMENTS if adaptive else FIXED_ELEMENTS)
    mesh = uniform_mesh(problem, count, settings.degree)
    if adaptive and settings.elements is None and not problem.steady:
        mesh = with_moves(problem, mesh, MOST_MOVES)
    if not (warm and carried and adaptive):
        return mesh
    old, new = ([0.0, *(edges[-1] for edges in each)] for each in (earlier, stage_edges(mesh)))
    pairs = [(a, b) for a, b in zip(warm.mesh, warm.mesh[1:], strict=False) if a.knot != "fixed"]
    knots = np.interp([a.end for a, _ in pairs], old, new)
    room = np.array([min(a.length, b.length) for a, b in pairs]) / 2 + 1e-6 * new[-1]
    parts = (split(each, knots[(knots > each.start + room) & (knots < each.end - room)]) for each in mesh)
    return fitted(problem, tuple(part for each in parts for part in each))


def first_solution(problem: Problem, settings: SolverTable, start: Guess | None, effort: Effort) -> Discrete:
    failure = None
    for mesh, guess in _attempts(problem, settings, start):
        discrete = solve_on_mesh(problem, mesh, settings, guess, effort)
        if discrete.solved:
            return _across_marks(discrete, settings, effort)
        if failure is None or discrete.outcome.status is not Status.FAILED:
            failure = discrete
        if discrete.outcome.status is Status.STOPPED or "max_iter" in settings.nlp:
            break
    assert failure is not None
    return failure


def _attempts(
    problem: Problem, settings: SolverTable, start: Guess | None
) -> Iterator[tuple[Mesh, Guess | None]]:
    mesh = first_mesh(problem, settings, start if isinstance(start, WarmStart) else None)
    if start is not None:
        yield mesh, start
    yield mesh, None
    if settings.adapt != "none" and not problem.steady and len(mesh) <= 2 * FIRST_ELEMENTS:
        count = max(2 * FIRST_ELEMENTS // len(mesh), 2)
        mesh = fitted(problem, tuple(part for each in mesh for part in split_evenly(each, count)))
    controls = {name: each for stage in problem.stages for name, each in stage.controls.items()}
    bounded = {name: each for name, each in controls.items() if np.isfinite(each.upper - each.lower)}
    yield (
        mesh,
        simulated(
            problem, mesh, {name: Profile.of((each.lower + each.upper) / 2) for name, each in bounded.items()}
        ),
    )
    yield mesh, TrajectoryGuess()


def _lasting(problem: Problem, lengths: list[float]) -> Problem:
    stages = (
        replace(
            each,
            duration=replace(
                each.duration, start=float(np.clip(length, each.duration.lower, each.duration.upper))
            ),
        )
        for each, length in zip(problem.stages, lengths, strict=True)
    )
    return replace(problem, stages=tuple(stages))


def _across_marks(discrete: Discrete, settings: SolverTable, effort: Effort) -> Discrete:
    """On one mesh a free end cannot cross a time at which a profile bends. Mesh again until it need not."""
    problem = discrete.problem
    for _ in range(12 if problem.free_time else 0):
        mesh, horizon = discrete.mesh, discrete.edges[-1]
        ends = np.array([edges[-1] for edges in stage_edges(mesh)])
        knots = np.array([element.end for element in mesh if element.knot == "fixed"])
        marks = np.concatenate([marks_of(problem, stage) for stage in problem.stages])
        missed = len(fitted(problem, mesh)) > len(mesh)
        gaps = knots[None, :] - ends[:, None]
        pressed = np.where((np.abs(gaps) < 1e-6 * horizon) & (gaps != 0), np.sign(gaps), 0).sum(axis=1)
        if not marks.any() or not (missed or pressed.any()):
            break
        longer = _lasting(problem, np.diff(ends + 0.02 * horizon * pressed, prepend=0).tolist())
        trial = solve_on_mesh(problem, first_mesh(longer, settings), settings, discrete, effort)
        if not missed and not (trial.solved and trial.cost < discrete.cost - 1e-7 * abs(discrete.cost)):
            break
        discrete = trial
        if not trial.solved:
            break
    return discrete
