"""`drto simulate`."""

from typing import Annotated

import typer

from drto.cli.options import CaseFile, Json, Output, Plot, Set, Unset, read_case
from drto.cli.output import print_json, print_table, progress
from drto.cli.warnings import print_warnings

_DURATION = "Such as 90 or '2 h'. By default the problem's horizon or stages, else simulator.duration."


def command(
    case_file: CaseFile,
    duration: Annotated[str | None, typer.Option("--duration", metavar="TIME", help=_DURATION)] = None,
    plot: Plot = None,
    output: Output = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Integrate a case's model. Inputs follow their profiles, or hold."""
    from drto.report.export import check_targets, write_output

    check_targets(output=output, plot=plot)
    case = read_case(case_file, assignments, removals)

    from drto.report.page import Table, write_page
    from drto.report.solution import range_table, shortened
    from drto.report.trends import trend_plots
    from drto.studies.simulation import simulate, simulated_stages

    with progress("simulating"), case.locating():
        stages = simulated_stages(case)
        print_warnings(case, stages)
        result = simulate(case, duration=duration)
    title = f"From 0 to {result.time[-1]:g} {case.model.time_unit}"
    table = shortened(Table(title, *range_table(result.trajectories)))
    if output:
        write_output(output, result, {"time": result.time, **result.trajectories})
    if plot:
        plots = trend_plots(result, [each.model for each in stages], case.model.time_unit)
        write_page(
            plot, f"{case.name}: simulation", [case.description, *plots * (len(result.time) > 1), table]
        )
    print_json(result) if as_json else print_table(table.title, table.headings, table.rows)
