"""The passes of refinement."""

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Effort
from drto.solver.discrete import Discrete
from drto.solver.solution import Accuracy


def refine(discrete: Discrete, settings: SolverTable, effort: Effort) -> tuple[Discrete, Accuracy]:
    return discrete, Accuracy(reason="the mesh was not refined")
