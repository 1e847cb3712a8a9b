"""The option of the commands that spread their work."""

from typing import Annotated

import typer

Cluster = Annotated[
    str | None,
    typer.Option("--cluster", metavar="ADDRESS", help="Work on this Dask scheduler, not on this machine."),
]
