"""Bringing a database to this release's schema, or refusing it untouched."""

import os
import time
from pathlib import Path

from sqlalchemy import Connection, inspect, text

from drto.errors import StoreError
from drto.store.database import PATIENCE, Database, WrongDatabase
from drto.store.tables import SCHEMA_VERSION, VERSION_TABLE, metadata

_MIGRATION_LOCK = 0x6472746F  # "drto"


def prepare(database: Database, *, create: bool) -> None:
    if database.in_memory:  # nothing to upgrade, so Alembic need not be imported
        with database.writing() as connection:
            metadata.create_all(connection)
        return
    if create:
        make_file(database)
    elif database.path and not os.path.exists(database.path):
        raise WrongDatabase(f"there is no database {database.name}; name it with --database")
    with database.reading() as connection:
        version = version_of(connection, database.name)
        if not version and not create:
            raise WrongDatabase(f"database {database.name} is empty; name the service's with --database")
    if database.is_sqlite and create:
        _use_write_ahead_log(database)
    if version < SCHEMA_VERSION:
        with database.writing() as connection:
            if not database.is_sqlite:  # two services may start together
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            migrate(connection, SCHEMA_VERSION)


def _use_write_ahead_log(database: Database) -> None:
    """So that readers and the writer never wait for each other. SQLite does not wait for this one lock itself."""
    deadline = time.monotonic() + PATIENCE
    while True:
        try:
            with database.connection() as connection:
                connection.exec_driver_sql("PRAGMA journal_mode = WAL")
            return
        except StoreError as error:
            if "is locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)


def make_file(database: Database) -> None:
    """Make an SQLite database's file, if there is none, for its owner alone."""
    path = database.path
    if path is None or os.path.exists(path):
        return
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(mode=0o600)
    except OSError as error:
        raise WrongDatabase(f"cannot make the database {path}: {error.strerror}") from None


def version_of(connection: Connection, name: str) -> int:
    """The schema's version, or 0 for an empty database."""
    present = inspect(connection).get_table_names()
    if not present:
        return 0
    if VERSION_TABLE not in present:
        raise WrongDatabase(
            f"database {name} belongs to another program (it has a table '{present[0]}'); give DRTO its own"
        )
    version = str(connection.scalar(text(f"SELECT version_num FROM {VERSION_TABLE}")))
    if not version.isdecimal() or int(version) > SCHEMA_VERSION:
        raise WrongDatabase(
            f"database {name} has schema version {version}, from a newer DRTO; "
            f"this release reads versions up to {SCHEMA_VERSION}. Upgrade DRTO, or restore a backup"
        )
    return int(version)


def migrate(connection: Connection, version: int) -> None:
    """Upgrade within the caller's transaction. A revision's name is its version."""
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
    command.upgrade(config, str(version))
