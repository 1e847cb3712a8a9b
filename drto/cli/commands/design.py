"""`drto design`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drto.cli.cluster import Cluster
from drto.cli.options import CaseFile, Json, Plot, Set, Unset, read_case
from drto.cli.output import console, print_json, print_table, progress

if TYPE_CHECKING:
    from drto.studies.design.records import Design

_METHODS = (
    "exact-local (the default), minimum-singular-value, null-space, extended-null-space, minimum-loss, "
    "nonlinear, given, bopsoc, bop-soc, soc-bop, local-bopsoc or pairing."
)


def command(
    case_file: CaseFile,
    method: Annotated[str | None, typer.Option("--method", metavar="NAME", help=_METHODS)] = None,
    size: Annotated[int | None, typer.Option("--size", help="The number of measurements used.")] = None,
    structure: Annotated[
        int | None,
        typer.Option(
            "--structure", help="Design loops for this place in the ranking, not the first feasible."
        ),
    ] = None,
    tune: Annotated[bool, typer.Option("--tune", help="Optimize the PI loops' settings.")] = False,
    compare: Annotated[
        bool,
        typer.Option("--compare", help="Set the loops against fixed inputs, steady RTO and dynamic RTO."),
    ] = False,
    export: Annotated[
        Path | None, typer.Option("--export", metavar="FILE", help="Write the case with its loops closed.")
    ] = None,
    plot: Plot = None,
    cluster: Cluster = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Choose what the regulatory layer should hold, and with which inputs."""
    from drto.report.design import write_design_page
    from drto.report.export import check_targets, check_writable, write_text
    from drto.studies.design.closed_loop import check_export, export_text
    from drto.studies.design.study import design

    check_targets(plot=plot)
    case = read_case(case_file, assignments, removals)
    if export:
        check_writable(export, [".toml"])
        check_export(export)
    with progress("designing") as show:
        result = design(
            case,
            method=method,
            size=size,
            loops=export is not None,
            structure=structure,
            tune=tune,
            compare=compare,
            cluster=cluster,
            progress=show,
        )
    if export:
        with case.locating():
            write_text(export, export_text(case, result.loops, case_file, export))
    if plot:
        write_design_page(plot, case.name, result)
    print_json(result) if as_json else print_design(result)
    raise typer.Exit(0 if result.structures or result.pairing else 1)


def print_design(result: "Design") -> None:
    from drto.report import design as report

    console().print(report.summary(result))
    best = report.held(result, [0] if result.structures else [])
    for table in (report.ranking(result, 10), best, report.sensors(result, 8), *report.details(result)):
        print_table(table.title, table.headings, table.rows)
    for line in report.verdicts(result):
        console().print(line)
    if result.rejected:
        console().print(f"{len(result.rejected)} sets were rejected; --json and --plot say why.")
    for warning in result.warnings:
        console().print(f"warning: {warning}")
