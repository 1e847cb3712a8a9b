"""`drto replay`."""

from typing import Annotated

import typer

from drto.cli.options import DEFAULT_DATABASE, Database, Json, Output, Plot, Set, Unset
from drto.cli.output import print_json, progress
from drto.cli.sections import print_sections


def command(
    reference: Annotated[str, typer.Argument(metavar="RUN", help="A run's number, or its bundle.")],
    simulate: Annotated[bool, typer.Option("--simulate", help="Only integrate the logged plan.")] = False,
    plot: Plot = None,
    output: Output = None,
    database: Database = DEFAULT_DATABASE,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Repeat a logged run, as it was or with changes."""
    from drto.case.merge import parse_changes
    from drto.report.export import check_targets, write_output
    from drto.report.replay import columns, summary, write_replay_page
    from drto.solver.backend import Effort
    from drto.studies.replay import answered, find_run, replay

    check_targets(output=output, plot=plot)
    bundle, changes = find_run(reference, database), parse_changes(assignments or (), removals or ())
    with progress("replaying") as show:
        result = replay(bundle, *changes, simulate=simulate, effort=Effort(progress=show))
    if output:
        write_output(output, result, columns(result))
    if plot:
        write_replay_page(plot, bundle, changes, result)
    print_json(result) if as_json else print_sections(summary(result))
    raise typer.Exit(0 if answered(result.status) else 1)
