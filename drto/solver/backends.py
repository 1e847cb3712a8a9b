"""Which NLP solver answers."""

from drto.case.schema.solver import SolverTable
from drto.solver.backend import Backend
from drto.solver.ipopt import solve_with_ipopt
from drto.solver.nlp import Nlp


def backend_for(nlp: Nlp, settings: SolverTable) -> Backend:
    return solve_with_ipopt
