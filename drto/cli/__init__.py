"""The `drto` command. Each module of `commands` is one command, and imports what it needs when it runs."""

import os
import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from drto.cli import commands
from drto.cli.output import fail, prepare_streams
from drto.errors import CaseError, DrtoError


def application(only: str | None = None) -> typer.Typer:
    """A module offers a function `command`, or a Typer `group` of subcommands."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    names = [module.name for module in iter_modules(commands.__path__)]
    for name in [only] if only in names else names:
        module = import_module(f"{commands.__name__}.{name}")
        if hasattr(module, "group"):
            app.add_typer(module.group, name=name)
        else:
            app.command(name)(module.command)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("drto-server"))
        raise typer.Exit


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, help="Print the version."),
) -> None:
    """Dynamic real-time optimization for process plants."""


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 when done, 1 without an acceptable answer, and 2 on bad input."""
    arguments = sys.argv[1:] if arguments is None else arguments
    # The matrices are small, and work is spread over processes: BLAS threads only get in the way.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    as_json = "--json" in arguments
    prepare_streams(as_json=as_json)
    app = application(next(iter(arguments), None))
    try:
        # On its own, Typer answers a wrong flag with text alone.
        sys.exit(app(arguments, prog_name="drto", standalone_mode=not as_json) or 0)
    except typer.TyperException as error:
        fail(error.format_message(), as_json=as_json)
        sys.exit(2)
    except DrtoError as error:
        fail(str(error), as_json=as_json)
        sys.exit(2 if isinstance(error, CaseError) else 1)
