"""`drto solve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from drto.cli.options import CaseFile, Json, Set, Unset, read_case
from drto.cli.output import cell, console, print_json, print_table, progress

if TYPE_CHECKING:
    from drto.solver.solution import Solution


def command(
    case_file: CaseFile,
    steady: Annotated[bool, typer.Option("--steady", help="Optimize the steady state.")] = False,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Optimize a case."""
    from drto.solver.backend import Effort
    from drto.solver.optimize import optimize
    from drto.solver.statement import problem_of

    case = read_case(case_file, assignments, removals)
    with progress("solving") as show, case.locating():
        solution = optimize(problem_of(case, steady=steady), case.solver, effort=Effort(progress=show))
    print_json(solution) if as_json else print_solution(solution)
    raise typer.Exit(0 if solution.status.acceptable else 1)


def print_solution(solution: "Solution") -> None:
    console().print(f"{solution.status}: objective {cell(solution.objective)} {solution.message}")
    print_table("Arcs", ["From", "To", "Controls"], [(a.start, a.end, a.controls) for a in solution.arcs])
