"""One tool's way to 1e-6 on catalyst mixing, in a fresh process, after its imports. It prints a line of JSON."""

import json
import sys

from benchmarks.peers.measure import cpu
from benchmarks.peers.problems import catalyst_mixing

OPTIMUM, GOAL = -0.04805568586, 1e-6
FIRST_ELEMENTS = 32


def ours(file: str) -> dict:
    """With the default settings, from the compiled model to the verified answer and its error estimate."""
    import drto
    from benchmarks.peers.tools.ours import CpuEffort
    from drto.solver.solve import solve_case
    from drto.solver.statement import problem_of

    began, case, effort = cpu(), drto.load(file), CpuEffort()
    problem_of(case)
    compiled = cpu()
    solution = solve_case(case, effort=effort)
    whole, error = cpu() - compiled, abs(solution.objective / OPTIMUM - 1)
    return {"reading": compiled - began, "whole": whole, **effort.seconds, "error": error}


def dompc(_: str) -> dict:
    """It has no estimate of its error, so the mesh is doubled until the known optimum is met."""
    from benchmarks.peers.tools.dompc import Solver

    benchmark, elements, error, began = catalyst_mixing(), FIRST_ELEMENTS // 2, 1.0, cpu()
    while not error <= GOAL:
        elements, before = 2 * elements, cpu()
        solver = Solver(benchmark, {"elements": elements, "tolerance": 1e-10})
        seconds, objective = solver.solve(benchmark.start, False)
        error = abs(objective / OPTIMUM - 1)
    return {
        "whole": cpu() - began,
        "last mesh": cpu() - before,
        "solve": seconds,
        "elements": elements,
        "error": error,
    }


if __name__ == "__main__":
    print(json.dumps({"drto": ours, "do-mpc": dompc}[sys.argv[1]](sys.argv[2])))
