"""`drto calibrate`."""

from pathlib import Path
from typing import Annotated

import typer

from drto.cli.history import reads_history, show
from drto.cli.options import CaseFile, Json, Plot, Set, Unset, read_case
from drto.cli.output import progress
from drto.plant.history.options import HistoryOptions


@reads_history
def command(
    case_file: CaseFile,
    data: Annotated[list[Path], typer.Argument(metavar="DATA...", help="Histories, one for each run.")],
    steady: Annotated[bool, typer.Option("--steady", help="Take each row as a steady state.")] = False,
    assignments: Set = None,
    removals: Unset = None,
    plot: Plot = None,
    as_json: Json = False,
    *,
    history: HistoryOptions,
) -> None:
    """Fit the parameters in `estimator.parameters` to histories."""
    from drto.report.export import check_targets
    from drto.report.history import calibration_plots, calibration_summary
    from drto.studies.history.calibration import calibrate_histories

    case = read_case(case_file, assignments, removals)
    check_targets(plot=plot)
    with progress("fitting") as news:
        found = calibrate_histories(case, data, history, news, steady=steady)
    title = f"Calibration of {case.name}"
    show(
        found,
        title,
        lambda: calibration_summary(found),
        lambda: calibration_plots(case, found),
        plot,
        as_json=as_json,
    )
    raise typer.Exit(1 if found.reason else 0)
