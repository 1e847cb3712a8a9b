"""What the commands that read a history share."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drto.cli.output import console, print_json, print_table
from drto.plant.history.options import HistoryOptions

if TYPE_CHECKING:
    from drto.records import Record
    from drto.report.page import Section

DataFile = Annotated[
    Path, typer.Argument(metavar="DATA", help="A history: CSV or a workbook.", show_default=False)
]

_OPTIONS = {
    "time_column": (str, "--time-column", "The column of times."),
    "timezone": (str, "--timezone", "The zone of times without an offset, such as Europe/Berlin."),
    "day_first": (bool, "--day-first/--month-first", "How to read a date such as 05/01/2026."),
    "decimal": (str, "--decimal", "The decimal mark, '.' or ','."),
    "encoding": (str, "--encoding", "The text's encoding, such as cp1251."),
    "sheet": (str, "--sheet", "The workbook's sheet."),
    "quality": (str, "--quality", "Quality codes: opc, opc-ua, aspen, confidence, flag or ignore."),
    "max_gap": (
        float,
        "--max-gap",
        "Interpolate gaps up to this long (seconds, or the unit of plain times).",
    ),
}


def reads_history(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the history's options. It gets them together, as its keyword argument `history`."""

    @wraps(command)
    def gathered(**arguments: Any) -> None:
        options = HistoryOptions(**{name: arguments.pop(name) for name in _OPTIONS})
        command(**arguments, history=options)

    own = [each for each in signature(command).parameters.values() if each.name != "history"]
    added = [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(flag, help=text, rich_help_panel="History file")],
        )
        for name, (kind, flag, text) in _OPTIONS.items()
    ]
    gathered.__signature__ = signature(command).replace(parameters=own + added)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in own + added}
    return gathered


def show(
    record: "Record",
    title: str,
    summary: Callable[[], list["Section"]],
    plots: Callable[[], list["Section"]],
    plot: Path | None,
    *,
    as_json: bool,
) -> None:
    """Print the record or its summary, and write the page if one is asked for."""
    from drto.report.page import Table, write_page

    if plot is not None:
        headline, *rest = summary()
        write_page(plot, title, [headline, *plots(), *rest])
    if as_json:
        print_json(record)
        return
    for each in summary():
        print_table(each.title, each.headings, each.rows) if isinstance(each, Table) else console().print(
            each
        )
