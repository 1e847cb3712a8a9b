"""`drto new`."""

from pathlib import Path
from typing import Annotated

import typer

from drto.cli.options import Json
from drto.cli.output import print_json


def command(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It is made if it is not there.")] = Path(),
    as_json: Json = False,
) -> None:
    """Write a commented model and unit to start from."""
    from drto.case.starter import write_starter

    written = write_starter(folder)
    if as_json:
        print_json(written)
        return
    print(f"Wrote {written.model}, {written.unit} and, for editors, {written.json_schema}. Try:")
    print(f"  drto solve {written.model} --plot plan.html\n  drto backtest {written.unit}")
