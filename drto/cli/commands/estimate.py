"""`drto estimate`."""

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
    """Run the estimator over a history."""
    from drto.report.export import check_targets, write_output
    from drto.report.history import estimation_plots, estimation_summary
    from drto.studies.history.estimation import estimate_history

    case = read_case(case_file, assignments, removals)
    check_targets(output=output, plot=plot)
    with progress("estimating") as news:
        found = estimate_history(case, data, history, news)
    if output is not None:
        write_output(output, found, {"time": found.time, **found.trajectories})
    title = f"Estimation of {case.name} over {data.name}"
    show(
        found,
        title,
        lambda: estimation_summary(found),
        lambda: estimation_plots(case, found),
        plot,
        as_json=as_json,
    )
    raise typer.Exit(0 if found.acceptable else 1)
