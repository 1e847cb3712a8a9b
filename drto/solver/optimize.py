"""A problem to a solution."""

import time

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Effort
from drto.solver.first import first_solution
from drto.solver.guess import Guess
from drto.solver.problem import Problem
from drto.solver.refinement.driver import refine
from drto.solver.report import solution_of
from drto.solver.solution import Solution


def optimize(
    problem: Problem, settings: SolverTable, start: Guess | None = None, effort: Effort | None = None
) -> Solution:
    """`start` is an earlier solution's `warm_start`, or any other guess."""
    effort = effort or Effort()
    if settings.time_limit is not None and settings.time_limit < effort.remaining():
        effort.deadline = time.monotonic() + settings.time_limit
    discrete, accuracy = refine(first_solution(problem, settings, start, effort), settings, effort)
    return solution_of(discrete, accuracy, effort)
