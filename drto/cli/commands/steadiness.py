"""`drto steadiness`."""

from typing import Annotated

import typer

from drto.cli.history import DataFile, reads_history, show
from drto.cli.options import Json, Plot
from drto.cli.output import progress
from drto.plant.history.options import HistoryOptions


@reads_history
def command(
    data: DataFile,
    columns: Annotated[
        list[str] | None, typer.Option("--column", help="A key tag. By default all are.")
    ] = None,
    method: Annotated[
        str, typer.Option("--method", help="variance, cao-rhinehart, kelly-hedengren or slope.")
    ] = "variance",
    window: Annotated[int, typer.Option("--window", help="Rows in the test's window.")] = 30,
    assignments: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Any key of estimator.steadiness.")
    ] = None,
    plot: Plot = None,
    as_json: Json = False,
    *,
    history: HistoryOptions,
) -> None:
    """Find the steady periods of a history's columns."""
    from drto.case.case import Case
    from drto.case.merge import parse_changes
    from drto.report.export import check_targets
    from drto.report.history import steadiness_plots, steadiness_summary
    from drto.studies.history.steadiness import steady_periods

    keys = (
        f"estimator.steadiness.{each.removeprefix('estimator.steadiness.')}" for each in assignments or ()
    )
    case = Case.from_document(
        {"estimator": {"steadiness": {"method": method, "window": window, "tags": columns}}}
    )
    for changes in parse_changes(list(keys), ()):
        case = case.merged(changes)
    check_targets(plot=plot)
    with progress("testing") as news:
        found = steady_periods(data, case.estimator.steadiness, history, news)
    title = f"Steadiness of {data.name}"
    show(
        found,
        title,
        lambda: steadiness_summary(found),
        lambda: steadiness_plots(found),
        plot,
        as_json=as_json,
    )
