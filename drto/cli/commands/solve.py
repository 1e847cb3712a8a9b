"""`drto solve`."""

from typing import TYPE_CHECKING, Annotated

import typer

from drto.cli.cluster import Cluster
from drto.cli.options import CaseFile, Json, Output, Plot, Set, Unset, read_case
from drto.cli.output import console, print_json, print_table, progress
from drto.cli.warnings import print_warnings

if TYPE_CHECKING:
    from drto.solver.problem import Problem
    from drto.solver.solution import Solution


def command(
    case_file: CaseFile,
    steady: Annotated[bool, typer.Option("--steady", help="Optimize the steady state.")] = False,
    plot: Plot = None,
    output: Output = None,
    cluster: Cluster = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Optimize a case."""
    from drto.report.export import check_targets, write_output

    check_targets(output=output, plot=plot)
    case = read_case(case_file, assignments, removals)

    from drto.report.solution import write_solution_page
    from drto.solver.backend import Effort
    from drto.solver.solve import solve_case, stated

    with progress("solving") as show, case.locating():
        problem, _ = stated(case, steady=steady)
        print_warnings(case, problem.stages)
        solution = solve_case(case, steady=steady, cluster=cluster, effort=Effort(progress=show))
    if output:
        write_output(output, solution, {"time": solution.time, **solution.trajectories})
    if plot:
        write_solution_page(plot, case, problem, solution)
    print_json(solution) if as_json else print_solution(solution, problem)
    raise typer.Exit(0 if solution.status.acceptable else 1)


def print_solution(solution: "Solution", problem: "Problem | None" = None) -> None:
    from drto.report.solution import summary, tables

    console().print("\n".join(summary(solution)), end="\n\n", soft_wrap=True)
    for table in tables(solution, problem):
        print_table(table.title, table.headings, table.rows)
    if not solution.status.acceptable:
        console().print("`drto diagnose` tells why, and what would mend it.")
