"""`drto demo`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from drto.cli import web_options as web
from drto.cli.commands.backtest import print_backtest
from drto.cli.options import Json, Set, Unset, read_case
from drto.cli.output import console, print_json

if TYPE_CHECKING:
    from drto.service.status import UnitStatus

SHOWN_EVERY = 10  # scans


def command(
    case_file: Annotated[
        Path | None, typer.Argument(metavar="[CASE]", help="A unit; the shipped reactor by default.")
    ] = None,
    speed: Annotated[float, typer.Option("--speed", help="Plant time in each unit of wall time.")] = 120.0,
    to_end: Annotated[bool, typer.Option("--exit", help="Stop when the scenario ends.")] = False,
    port: web.Port = web.DEFAULT_PORT,
    database: Annotated[
        str | None, typer.Option("--database", metavar="URL", help="Keep the log here.")
    ] = None,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Run a simulated plant, the service and the console in one go."""
    import logging
    from tempfile import TemporaryDirectory

    from drto.case.files import shipped
    from drto.service.demo import demo_plant, free_port, play
    from drto.service.logs import logging_to_stderr
    from drto.service.service import Service, stop_signals
    from drto.store.store import Store
    from drto.web.server import WebSettings, serving

    case = read_case(case_file or shipped("config/reactor.toml"), assignments, removals)
    with (
        stop_signals() as stop,
        logging_to_stderr(logging.WARNING, structured=False),
        TemporaryDirectory(prefix="drto-demo-") as folder,
        Store(database or Path(folder, "demo.db")) as store,
        demo_plant(case, speed) as demo,
    ):
        service = Service([demo.case], store)
        with serving(service, WebSettings(port=free_port(port))) as served, service:
            console(stderr=True).print(
                f"Plant:   {demo.case.document['plant']['endpoint']}, at {speed:g} times real time"
            )
            served.announce(show_token=True)
            console(stderr=True).print("Ctrl-C stops the demo.\n")
            result = play(demo, service, stop, _show, to_end=to_end)
    print_json(result) if as_json else print_backtest(result)


def _show(status: "UnitStatus") -> None:
    if status.scans % SHOWN_EVERY == 1:
        hours, minutes = divmod(
            round((status.scans + status.missed_scans - 1) * status.scan_seconds / 60), 60
        )
        values = {name: each.value for name, each in (status.setpoints | status.constraints).items()}
        shown = "  ".join(f"{name} {value:<#6.4g}" for name, value in values.items() if value is not None)
        earning = "" if status.objective_rate is None else f"  objective {status.objective_rate:#.5g}"
        console(stderr=True).print(f"{hours}:{minutes:02} {status.mode:8} {shown}{earning}", soft_wrap=True)
