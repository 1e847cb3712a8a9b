"""DRTO, from its case file. The times are those of `timing`, but on the CPU's clock."""

import contextlib
import math

import drto
from benchmarks.peers.measure import cpu
from drto.solver.backend import Effort
from drto.solver.discrete import solve_on_mesh
from drto.solver.first import first_mesh
from drto.solver.guess import simulated
from drto.solver.statement import problem_of
from drto.solver.verify import verify


class CpuEffort(Effort):
    @contextlib.contextmanager
    def timed(self, phase):
        before = cpu()
        try:
            yield
        finally:
            self.seconds[phase] += cpu() - before


def outcome_of(discrete, effort):
    return effort.seconds["solve"], discrete.objective if discrete.solved else math.nan


class Solver:
    """Building is all that the first solve does outside the NLP solver, from reading the file on."""

    def __init__(self, benchmark, task):
        case = drto.load(task["case"], task["overrides"])
        self._problem, self._settings, effort = problem_of(case), case.solver, CpuEffort()
        self._mesh = first_mesh(self._problem, self._settings)
        self._guess = simulated(self._problem, self._mesh)
        self._first = solve_on_mesh(self._problem, self._mesh, self._settings, self._guess, effort)
        self.not_building = effort.seconds["solve"]

    def solve(self, start, warm):
        names, effort = self._problem.stages[0].model.states.names, CpuEffort()
        problem = self._problem.with_values(dict(zip(names, start, strict=True)))
        guess = self._first.warm_start() if warm else self._guess
        discrete = solve_on_mesh(problem, self._mesh, self._settings, guess, effort)
        return outcome_of(discrete, effort)

    def extras(self):
        before = cpu()
        verify(self._first)
        return {"verify": cpu() - before, "backend": self._first.outcome.backend}
