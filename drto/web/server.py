"""Serving the application from a thread, beside the units' own."""

import ipaddress
import logging
import os
import socket
import ssl
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

import uvicorn

from drto.errors import CaseError, DrtoError, StoreError
from drto.service.service import Service
from drto.store.retention import check_retention, prune
from drto.store.store import Store
from drto.store.tokens import list_tokens, new_secret
from drto.web.app import API, create_app
from drto.web.limits import Rates

TOKEN_VARIABLE = "DRTO_TOKEN"
_SHORTEST_SAFE_TOKEN = 16
_STOP_SECONDS = 3
_PRUNE_SECONDS = 3600

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class WebSettings:
    host: str = "127.0.0.1"
    port: int = 0  # a free one
    certificate: Path | None = None
    private_key: Path | None = None
    retention_days: float | None = None  # None keeps everything
    rates: Rates = field(default_factory=Rates)


@dataclass
class Served:
    url: str
    token: str | None = field(repr=False)  # the engineer's that was made or given, if any
    made: bool
    folder: Path
    token_file: Path | None = None

    def announce(self, *, show_token: bool = False) -> None:
        """Say where the console and the API are. A made token goes to a terminal, or else to a private file."""
        link, lines = f"{self.url}/", []
        if self.token and self.made and (show_token or sys.stderr.isatty()):
            link += f"#token={quote(self.token)}"
            lines.append(f"Token:   {self.token}")
        elif self.token and self.made:
            lines.append(f"Token:   in the file {self._write_token(self.token)}")
        else:
            lines.append(f"Token:   that of {TOKEN_VARIABLE}" if self.token else "Token:   from `drto token`")
        print(f"Console: {link}", f"API:     {self.url}{API}", *lines, sep="\n", file=sys.stderr, flush=True)

    def remove_token_file(self) -> None:
        if self.token_file:
            self.token_file.unlink(missing_ok=True)

    def _write_token(self, token: str) -> Path:
        try:
            descriptor, draft = tempfile.mkstemp(dir=self.folder)  # for its owner alone
            with open(descriptor, "w") as file:
                file.write(f"{token}\n")
            self.token_file = Path(draft).replace(self.folder / f"drto-{self.url.rpartition(':')[2]}.token")
        except OSError as error:
            raise CaseError(
                f"cannot write a token in {self.folder}: {error.strerror}; set {TOKEN_VARIABLE}, or make one "
                "with `drto token create`"
            ) from None
        return self.token_file


@contextmanager
def serving(service: Service, settings: WebSettings) -> Iterator[Served]:
    """Serve REST and the console, and keep the retention, until the block ends. Signals are the caller's."""
    _check_tls(settings)
    if settings.retention_days is not None:
        check_retention(settings.retention_days)
    token, made = _token(service.store)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings))
        config = uvicorn.Config(
            create_app(service, token, settings.rates),
            ssl_certfile=settings.certificate,
            ssl_keyfile=settings.private_key,
            log_config=None,
            log_level="warning",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_graceful_shutdown=_STOP_SECONDS,
        )
        stack.enter_context(_running(uvicorn.Server(config), listener))
        if settings.retention_days is not None:
            stack.enter_context(_pruning(service.store, settings.retention_days))
        path = service.store.database.path
        served = Served(_url(listener, settings), token, made, (path.parent if path else Path()).absolute())
        stack.callback(served.remove_token_file)
        yield served


def _token(store: Store) -> tuple[str | None, bool]:
    """The service's own token, and whether it was made here."""
    if given := os.environ.get(TOKEN_VARIABLE, "").strip():
        if not (given.isascii() and given.isprintable()):
            raise CaseError(f"{TOKEN_VARIABLE} must be printable ASCII, since it travels in a header")
        if len(given) < _SHORTEST_SAFE_TOKEN:
            logger.warning(
                "%s has under %d characters, and could be guessed", TOKEN_VARIABLE, _SHORTEST_SAFE_TOKEN
            )
        return given, False
    return (None, False) if list_tokens(store, only_valid=True) else (new_secret(), True)


def _check_tls(settings: WebSettings) -> None:
    if settings.certificate is None:
        if settings.private_key:
            raise CaseError("--tls-key needs --tls-certificate")
        return
    try:
        # With a password given, an encrypted key fails here, and does not wait at a prompt.
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(
            settings.certificate, settings.private_key, ""
        )
    except OSError as error:
        cause = (
            "they must be PEM, match, and have no password"
            if isinstance(error, ssl.SSLError)
            else error.strerror
        )
        key = settings.private_key or "in the same file"
        raise CaseError(
            f"cannot use the certificate {settings.certificate} with the key {key}: {cause}"
        ) from None


def _listen(settings: WebSettings) -> socket.socket:
    try:
        family, *_, address = min(socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM))
        listener = socket.create_server(address, family=family, backlog=512)
    except (OSError, UnicodeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise CaseError(
            f"cannot listen on {settings.host} port {settings.port}: {cause}; see --host and --port"
        ) from None
    # Connections inherit this. Without it an answer's body waits 40 ms for the acknowledgement of its head.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if not ipaddress.ip_address(address[0]).is_loopback and settings.certificate is None:
        logger.warning(
            "tokens travel in clear on %s: give --tls-certificate, or use a TLS proxy", settings.host
        )
    return listener


def _url(listener: socket.socket, settings: WebSettings) -> str:
    address, port, *_ = listener.getsockname()
    host = "localhost" if ipaddress.ip_address(address).is_unspecified else settings.host
    return f"{'https' if settings.certificate else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


@contextmanager
def _running(server: uvicorn.Server, listener: socket.socket) -> Iterator[None]:
    thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise DrtoError("the web server did not start; the log says why")
            time.sleep(0.01)
        yield
    finally:
        server.should_exit = True
        thread.join(3 * _STOP_SECONDS)


@contextmanager
def _pruning(store: Store, days: float) -> Iterator[None]:
    stop = threading.Event()

    def keep_pruning() -> None:
        while not stop.is_set():
            try:
                prune(store, days, lambda: stop.wait(0.02))  # the pause lets scans through
            except StoreError as error:
                logger.warning("old records could not be deleted: %s", error)
            stop.wait(_PRUNE_SECONDS)

    thread = threading.Thread(target=keep_pruning, name="retention", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_STOP_SECONDS)
