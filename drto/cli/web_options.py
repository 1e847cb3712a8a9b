"""The options of the commands that serve REST and the console."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 8000
DEFAULT_RETENTION = 90.0

Host = Annotated[str, typer.Option("--host", help="The address to listen on.")]
Port = Annotated[int, typer.Option("--port", min=0, max=65535, help="The port; 0 takes a free one.")]
TlsCertificate = Annotated[
    Path | None,
    typer.Option(
        "--tls-certificate",
        metavar="FILE",
        envvar="DRTO_TLS_CERTIFICATE",
        help="Serve HTTPS with this PEM chain.",
    ),
]
TlsKey = Annotated[
    Path | None,
    typer.Option("--tls-key", metavar="FILE", envvar="DRTO_TLS_KEY", help="The certificate's private key."),
]
Retention = Annotated[
    float, typer.Option("--retention", metavar="DAYS", help="How long scans, runs and writes are kept.")
]
