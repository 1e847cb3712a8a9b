"""The arguments and options that commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from drto.case.case import Case

CaseFile = Annotated[Path, typer.Argument(metavar="CASE", help="The case file.", show_default=False)]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document, and nothing else.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the case.")
]
Unset = Annotated[list[str] | None, typer.Option("--unset", metavar="KEY", help="Remove a key of the case.")]
Plot = Annotated[Path | None, typer.Option("--plot", metavar="FILE", help="Write an HTML page of plots.")]
Output = Annotated[Path | None, typer.Option("--output", metavar="FILE", help="Write a .csv or .json file.")]
Database = Annotated[
    str,
    typer.Option(
        "--database", metavar="URL", envvar="DRTO_DATABASE", help="A database URL or an SQLite file."
    ),
]
DEFAULT_DATABASE = "drto.db"


def read_case(path: Path, assignments: list[str] | None, removals: list[str] | None) -> "Case":
    from drto.case.files import load_case
    from drto.case.merge import parse_changes

    return load_case(path, *parse_changes(assignments or (), removals or ()))
