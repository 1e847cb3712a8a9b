"""`drto serve`."""

from pathlib import Path
from typing import Annotated

import typer

from drto.cli import web_options as web
from drto.cli.options import DEFAULT_DATABASE, Database, Json, Set, Unset, read_case


def command(
    case_files: Annotated[list[Path], typer.Argument(metavar="CASE...", help="A case file for each unit.")],
    host: web.Host = web.DEFAULT_HOST,
    port: web.Port = web.DEFAULT_PORT,
    database: Database = DEFAULT_DATABASE,
    certificate: web.TlsCertificate = None,
    private_key: web.TlsKey = None,
    retention: web.Retention = web.DEFAULT_RETENTION,
    assignments: Set = None,
    removals: Unset = None,
    as_json: Json = False,
) -> None:
    """Run units against their plants, with REST and the console, until SIGTERM or Ctrl-C."""
    import json

    from drto.service.logs import logging_to_stderr
    from drto.service.service import Service, stop_signals
    from drto.store.store import Store
    from drto.web.server import WebSettings, serving

    cases = [read_case(each, assignments, removals) for each in case_files]
    settings = WebSettings(host, port, certificate, private_key, retention)
    with stop_signals() as stop, logging_to_stderr(), Store(database) as store:
        service = Service(cases, store)
        # A port that is taken must fail before any unit has touched its plant.
        with serving(service, settings) as served, service:
            served.announce()
            if as_json:
                print(json.dumps({"url": served.url, "units": list(service.units)}), flush=True)
            while not stop.wait(0.5):
                pass
