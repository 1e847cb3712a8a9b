"""A problem to a solution."""

import time

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Effort
from drto.solver.guess import Guess
from drto.solver.problem import Problem
from drto.solver.relaxation.recovery import Recovery
from drto.solver.solution import Solution


def optimize(
    problem: Problem, settings: SolverTable, start: Guess | None = None, effort: Effort | None = None
) -> Solution:
    """From one start, which may be an earlier solution's `warm_start`. Soft limits give way if they must."""
    effort = effort or Effort()
    if settings.time_limit is not None and settings.time_limit < effort.remaining():
        effort.deadline = time.monotonic() + settings.time_limit
    solution = Recovery(problem, settings, start, effort).solution()
    public = {name: each for name, each in solution.constraints.items() if not name.startswith("$")}
    return solution.updated(constraints=public, timing=effort.timing(), iterations=effort.iterations)
