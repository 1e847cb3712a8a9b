"""`drto backtest`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drto.cli.history import reads_history
from drto.cli.options import CaseFile, Json, Set, Unset, read_case
from drto.cli.output import cell, console, print_json, print_table, progress
from drto.plant.history.options import HistoryOptions

if TYPE_CHECKING:
    from drto.service.backtest import Backtest


@reads_history
def command(
    case_file: CaseFile,
    data: Annotated[
        Path | None, typer.Argument(metavar="[DATA]", help="A history, in place of the simulator.")
    ] = None,
    database: Annotated[
        str | None, typer.Option("--database", metavar="URL", help="Keep the log in a new database.")
    ] = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
    *,
    history: HistoryOptions,
) -> None:
    """Run the loop against the simulator or a history, as fast as it can compute."""
    from drto.service.backtest import backtest

    case = read_case(case_file, assignments, removals)
    with progress("backtest") as show:
        result = backtest(case, data, history=history, database=database, progress=show)
    print_json(result) if as_json else print_backtest(result)


def print_backtest(result: "Backtest") -> None:
    held = "" if result.baseline is None else f", against {cell(result.baseline)} with the setpoints held"
    console().print(f"Objective {cell(result.objective)}{held}")
    console().print(
        f"{result.scans} scans, {result.optimizations} full solves and {result.updates} fast updates; "
        f"the unit ended in {result.mode} mode"
    )
    print_table(
        "Constraints",
        ["Name", "Worst violation", "Mean violation", "Time beyond 2 sigma"],
        [
            (name, each.worst_violation, each.mean_violation, each.time_violated)
            for name, each in result.constraints.items()
        ],
    )
    print_table(
        "Batches",
        ["Start", "Duration", "Objective", "At the end"],
        [
            (
                each.start,
                each.duration,
                each.objective,
                ", ".join(f"{name} = {cell(value)}" for name, value in each.final.items()),
            )
            for each in result.batches
        ],
    )
    print_table("Setpoints", ["Name", "Travel"], result.travel.items())
    print_table("Parameters", ["Name", "Last estimate"], result.parameters.items())
    print_table("Alarms", ["Message"], [(each,) for each in result.alarms])
