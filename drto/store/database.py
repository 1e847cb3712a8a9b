"""Connections and transactions, alike on SQLite and PostgreSQL. Every failure is a `StoreError`."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from threading import RLock
from typing import Any

import sqlalchemy
from sqlalchemy import URL, BigInteger, ColumnElement, Connection, Engine, StaticPool, Table, literal_column
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from drto.errors import CaseError, StoreError

MEMORY = ":memory:"
PATIENCE = 10  # seconds to wait for a connection or a lock

_NO_SQLITE_FILE = ("file is not a database", "unable to open database file")
_CLOCKS = {
    "sqlite": "CAST((julianday('now') - 2440587.5) * 86400e6 AS INTEGER)",
    "postgresql": "CAST(EXTRACT(EPOCH FROM clock_timestamp()) * 1e6 AS BIGINT)",
}


class WrongDatabase(StoreError, CaseError):
    """What was named is not a database that this release can use: bad input, and not an outage."""


def _url(location: str | os.PathLike[str]) -> URL:
    text = os.fspath(location)
    if not text.strip():
        raise WrongDatabase("the database's name is empty: give a file or a URL")
    if "://" not in text:
        return URL.create("sqlite", database=os.path.expanduser(text))
    try:
        url = sqlalchemy.make_url(text)
    except (ArgumentError, ValueError):  # their messages repeat the password
        raise WrongDatabase(
            "the database's URL is not of the form postgresql://user@host:port/name"
        ) from None
    if url.get_backend_name() == "sqlite":
        return url.set(drivername="sqlite", database=url.database or MEMORY)
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise WrongDatabase(f"the database must be SQLite or PostgreSQL, not '{url.get_backend_name()}'")
    if "@" in (url.host or ""):
        raise WrongDatabase("write an @ in the database's password as %40, or put the password in PGPASSWORD")
    return url.set(drivername="postgresql+psycopg")


def _sqlite_engine(url: URL) -> Engine:
    pooling: dict[str, Any] = {"poolclass": StaticPool} if url.database == MEMORY else {"max_overflow": 40}
    # The driver's own transactions leave out reads and DDL, so `Database` begins them itself.
    arguments = {"check_same_thread": False, "timeout": PATIENCE, "isolation_level": None}
    return sqlalchemy.create_engine(url, connect_args=arguments, **pooling)


def _postgresql_engine(url: URL) -> Engine:
    defaults = {"connect_timeout": PATIENCE, "tcp_user_timeout": 1000 * PATIENCE, "application_name": "drto"}
    defaults["options"] = f"-c lock_timeout={PATIENCE}s"
    arguments = {key: value for key, value in defaults.items() if key not in url.query}
    return sqlalchemy.create_engine(
        url, connect_args=arguments, pool_pre_ping=True, max_overflow=25, pool_timeout=PATIENCE
    )


class Database:
    """Safe to use from several threads."""

    def __init__(self, location: str | os.PathLike[str]) -> None:
        url = _url(location)
        self.is_sqlite = url.drivername == "sqlite"
        self.in_memory = self.is_sqlite and url.database == MEMORY
        self.path = Path(str(url.database)) if self.is_sqlite and not self.in_memory else None
        # What messages call it: a query may hold a password too.
        public = URL.create("postgresql", url.username, None, url.host, url.port, url.database)
        self.name = str(url.database) if self.is_sqlite else public.render_as_string()
        self.engine = _sqlite_engine(url) if self.is_sqlite else _postgresql_engine(url)
        # SQLite has one writer, and a lock queues our threads more fairly than its polling does.
        self._writer: AbstractContextManager[Any] = RLock() if self.is_sqlite else nullcontext()
        self._reader = self._writer if self.in_memory else nullcontext()

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            # The driver's first line alone: the rest repeats the statement and its values.
            cause = str(getattr(error, "orig", None) or error).strip().partition("\n")[0]
            kind = WrongDatabase if cause in _NO_SQLITE_FILE else StoreError
            raise kind(f"database {self.name}: {cause}") from error

    @contextmanager
    def reading(self) -> Iterator[Connection]:
        with self._reader, self.connection() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Reads that all see the database as it stood at one instant."""
        with self.reading() as connection:
            connection.exec_driver_sql(
                "BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            )
            yield connection

    @contextmanager
    def writing(self) -> Iterator[Connection]:
        """All or nothing, and on disk when the block ends."""
        with self._writer, self.connection() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            yield connection
            connection.commit()

    @property
    def now(self) -> ColumnElement[int]:
        """The database's own clock, in microseconds: the one clock that two services share."""
        return literal_column(_CLOCKS[self.engine.dialect.name], BigInteger)

    def close(self) -> None:
        self.engine.dispose()


def upsert(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
