"""Several starts: where each begins, and which answer wins."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from drto.case.schema.solver import SolverTable
from drto.model.profile import Profile
from drto.solver.first import FIRST_ELEMENTS, first_mesh
from drto.solver.guess import Guess, control_start, simulated
from drto.solver.problem import Decision, Problem
from drto.solver.solution import Solution

PIECES = 4  # of a control's guess, at every other start


def on_first_mesh(settings: SolverTable) -> SolverTable:
    """Without refinement, which only the best of the starts are worth."""
    elements = settings.elements or (None if settings.adapt == "none" else FIRST_ELEMENTS)
    return settings.model_copy(update={"adapt": "none", "detect_structure": False, "elements": elements})


def scattered(problem: Problem, settings: SolverTable, number: int) -> tuple[Problem, Guess | None]:
    """Start 0 is the case's own guess. The others form a Latin hypercube, which the seed fixes."""
    if number == 0:
        return problem, None
    generator, others = np.random.default_rng(settings.seed), settings.starts - 1

    def drawn(start: float, lower: float, upper: float) -> float:
        share = ((generator.permutation(others) + generator.random(others)) / others)[number - 1]
        reach = 2 * max(abs(start), 1.0)
        lower, upper = (
            end if np.isfinite(end) else start + k * reach for end, k in ((lower, -1), (upper, 1))
        )
        return float(lower + share * (upper - lower))

    def moved(each: Decision) -> Decision:
        return replace(each, start=drawn(each.start, each.lower, each.upper))

    def lasting(each: Decision) -> Decision:
        lower, upper = max(each.lower, each.start / 4), min(each.upper, each.start * 4)
        return replace(each, start=drawn(each.start, lower, upper)) if each.free else each

    problem = replace(problem, decisions={name: moved(each) for name, each in problem.decisions.items()})
    problem = problem.with_stages(lambda stage: replace(stage, duration=lasting(stage.duration)))
    mesh, plan = first_mesh(problem, settings), {}
    count = 1 if number % 2 or problem.steady else PIECES
    for stage in problem.stages:
        for name, control in stage.controls.items():
            levels = [drawn(control_start(stage, name), control.lower, control.upper) for _ in range(PIECES)]
            plan[name] = Profile.held(np.linspace(0, mesh[-1].end, count + 1), levels[:count])
    return problem, simulated(problem, mesh, plan)


def grouped(
    solutions: Sequence[tuple[Solution, int]], sign: float, near: float
) -> list[tuple[Solution, int]]:
    """The best of each optimum with its count of starts, best first. `near` is relative."""
    found = [(each, count) for each, count in solutions if each.objective is not None]
    size = max((abs(each.objective or 0.0) for each, _ in found), default=0.0)
    least = min((each.relaxation_measure for each, _ in found), default=0.0)

    def rank(solution: Solution) -> tuple[float, float]:
        measure = solution.relaxation_measure
        return 0.0 if measure <= 1.01 * least else measure, sign * (solution.objective or 0.0)

    groups: list[tuple[Solution, int]] = []
    for each, count in sorted(found, key=lambda pair: rank(pair[0])):
        (measure, cost), before = rank(each), rank(groups[-1][0]) if groups else (np.nan, np.nan)
        if measure <= 1.01 * before[0] and abs(cost - before[1]) <= near * max(abs(cost), 1e-2 * size, 1e-3):
            verified = groups[-1][0].verification.passed or not each.verification.passed
            groups[-1] = groups[-1][0] if verified else each, groups[-1][1] + count
        else:
            groups.append((each, count))
    return groups
