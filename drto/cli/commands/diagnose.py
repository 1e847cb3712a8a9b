"""`drto diagnose`."""

from pathlib import Path
from typing import Annotated

import typer

from drto.cli.options import DEFAULT_DATABASE, Database, Json, Plot, Set, Unset, read_case
from drto.cli.output import print_json, progress
from drto.cli.sections import print_sections


def command(
    reference: Annotated[
        str, typer.Argument(metavar="CASE|RUN", help="A case file, a run's number or a run's bundle.")
    ],
    depth: Annotated[
        int, typer.Option(min=1, max=3, help="1: the verdict; 2: the problem's figures; 3: the iterations.")
    ] = 2,
    stop_at: Annotated[
        int | None,
        typer.Option(min=0, max=10**6, metavar="N", help="Show the solve stopped at this iteration."),
    ] = None,
    steady: Annotated[bool, typer.Option("--steady", help="Diagnose the steady problem.")] = False,
    plot: Plot = None,
    database: Database = DEFAULT_DATABASE,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Say why a case or a run failed, and what would mend it."""
    from drto.case.merge import parse_changes
    from drto.report.diagnosis import summary, write_diagnosis_page
    from drto.report.export import check_targets
    from drto.studies.diagnosis.diagnose import case_subject, diagnose, diagnose_run, run_subject
    from drto.studies.replay import answered, find_run, names_a_run

    check_targets(plot=plot)
    with progress("diagnosing") as show:
        if names_a_run(reference):
            bundle, changes = find_run(reference, database), parse_changes(assignments or (), removals or ())
            found = diagnose_run(bundle, *changes, depth=depth, stop_at=stop_at, progress=show)
            subject = run_subject(bundle, changes) if found.solution else None
        else:
            case = read_case(Path(reference), assignments, removals)
            found = diagnose(case, steady=steady, depth=depth, stop_at=stop_at, progress=show)
            subject = case_subject(case, steady)
    if plot:
        write_diagnosis_page(plot, Path(reference).stem, subject, found)
    print_json(found) if as_json else print_sections(summary(found))
    raise typer.Exit(0 if answered(found.status) else 1)
