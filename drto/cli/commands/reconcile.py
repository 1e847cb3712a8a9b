"""`drto reconcile`."""

import typer

from drto.cli.history import DataFile, reads_history, show
from drto.cli.options import CaseFile, Json, Output, Plot, Set, Unset, read_case
from drto.cli.output import progress
from drto.plant.history.options import HistoryOptions


@reads_history
def command(
    case_file: CaseFile,
    data: DataFile,
    assignments: Set = None,
    removals: Unset = None,
    plot: Plot = None,
    output: Output = None,
    as_json: Json = False,
    *,
    history: HistoryOptions,
) -> None:
    """Reconcile each row of a history as a steady state."""
    from drto.report.export import check_targets, write_output
    from drto.report.history import reconciliation_plots, reconciliation_summary
    from drto.studies.history.reconciliation import reconcile_history

    case = read_case(case_file, assignments, removals)
    check_targets(output=output, plot=plot)
    with progress("reconciling") as news:
        found = reconcile_history(case, data, history, news)
    if output is not None:
        write_output(output, found, found.columns())
    title = f"Reconciliation of {case.name} over {data.name}"
    show(
        found,
        title,
        lambda: reconciliation_summary(found),
        lambda: reconciliation_plots(case, found),
        plot,
        as_json=as_json,
    )
    raise typer.Exit(0 if found.acceptable else 1)
