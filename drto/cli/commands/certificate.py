"""`drto certificate`."""

from pathlib import Path
from typing import Annotated

import typer

from drto.cli.options import Json
from drto.cli.output import console, print_json


def command(
    directory: Annotated[Path, typer.Argument(help="Where the files go.")] = Path("pki"),
    days: Annotated[int, typer.Option(min=1, max=36500, help="How long our certificate lasts.")] = 1825,
    uri: Annotated[str | None, typer.Option(help="Our application URI; by default urn:HOST:drto.")] = None,
    server: Annotated[
        str | None,
        typer.Option(metavar="ENDPOINT", help="Fetch this server's certificate instead, to pin it."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make our OPC UA certificate and its key, or fetch a server's certificate."""
    from drto.plant.check import fetch_certificate
    from drto.plant.opcua.certificates import make_certificate

    made = fetch_certificate(server, directory) if server else make_certificate(directory, days=days, uri=uri)
    if as_json:
        print_json(made)
        return
    lines = [f"{made.application_uri}, thumbprint {made.thumbprint}, valid until {made.expires:%Y-%m-%d}"]
    if server:
        lines += ["Compare the thumbprint with the one that the server shows. If they agree, add to [plant]:"]
        lines += [f"server_certificate = '{made.certificate}'"]
    else:
        lines += ["Have the server's administrator trust this certificate, and add to [plant]:"]
        lines += [f"certificate = '{made.certificate}'", f"private_key = '{made.private_key}'"]
    console().print("\n".join(lines), soft_wrap=True)
