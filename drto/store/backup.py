"""A whole database as one file, which restores into SQLite or PostgreSQL alike.

The file is gzipped JSON lines: a head with the schema's version; for each table its columns and then its rows;
and last the number of rows in each.
"""

import gzip
import os
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import IO, Any

from sqlalchemy import Connection, MetaData, Table, func, select

from drto.errors import CaseError, StoreError
from drto.store import schema
from drto.store.codec import from_json, to_json
from drto.store.database import Database
from drto.store.store import Store
from drto.store.tables import SCHEMA_VERSION, VERSION_TABLE

FORMAT = "drto-backup"
LONGEST_LINE = 256 * 2**20
_AT_ONCE = 500

Progress = Callable[[str], None]


def _tables(connection: Connection) -> dict[str, Table]:
    """As the database itself has them, so that values pass through unconverted."""
    found = MetaData()
    found.reflect(connection)
    return {name: table for name, table in sorted(found.tables.items()) if name != VERSION_TABLE}


def back_up(store: Store, path: Path, progress: Progress = lambda _: None) -> dict[str, int]:
    """The database as it stood at one instant, while the service runs on. Gives each table's rows."""
    if path.exists():
        raise CaseError(f"{path} exists already; a backup replaces nothing")
    try:
        descriptor, unfinished = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}.")
        try:
            with open(descriptor, "wb") as raw:
                with gzip.GzipFile("", "wb", 3, raw) as file, store.database.snapshot() as connection:
                    counts = _dump(connection, file, progress)
                raw.flush()
                os.fsync(raw.fileno())
            os.replace(unfinished, path)
        finally:
            Path(unfinished).unlink(missing_ok=True)
    except OSError as error:
        raise CaseError(f"cannot write {path}: {error.strerror}") from None
    return counts


def _dump(connection: Connection, file: gzip.GzipFile, progress: Progress) -> dict[str, int]:
    def put(*lines: Any) -> None:
        file.write("".join(f"{to_json(line)}\n" for line in lines).encode())

    put({"format": FORMAT, "version": SCHEMA_VERSION})
    counts = {}
    for name, table in _tables(connection).items():
        put({"table": name, "columns": table.c.keys()})
        counts[name] = 0
        for rows in connection.execute(select(table).execution_options(yield_per=_AT_ONCE)).partitions():
            put(*map(tuple, rows))
            counts[name] += len(rows)
            progress(f"{counts[name]} rows of {name}")
    put({"rows": counts})
    return counts


def restore(location: str, path: Path, progress: Progress = lambda _: None) -> dict[str, int]:
    """Fill a new or empty database, and upgrade it. A damaged backup leaves it empty."""
    try:
        with gzip.open(path) as file, closing(Database(location)) as database:
            lines = _lines(file)  # type: ignore[arg-type]
            version = _version(next(lines, None), path)
            schema.make_file(database)
            with database.writing() as connection:
                if schema.version_of(connection, database.name):
                    raise CaseError(f"database {database.name} is in use already; restore into a new one")
                schema.migrate(connection, version)
                counts = _load(connection, lines, progress)
                schema.migrate(connection, SCHEMA_VERSION)
    except (CaseError, StoreError):
        raise
    except (
        gzip.BadGzipFile,
        EOFError,
        zlib.error,
        ValueError,
        LookupError,
        TypeError,
        OverflowError,
    ) as error:
        raise CaseError(f"{path} is not a whole DRTO backup: {error}") from None
    except OSError as error:
        raise CaseError(f"cannot read {path}: {error.strerror}") from None
    return counts


def _lines(file: IO[bytes]) -> Iterator[Any]:
    while line := file.readline(LONGEST_LINE):
        yield from_json(line)


def _version(head: Any, path: Path) -> int:
    if not isinstance(head, dict) or head.get("format") != FORMAT:
        raise ValueError("its first line is not a backup's")
    if head["version"] not in range(1, SCHEMA_VERSION + 1):
        raise CaseError(
            f"{path} has schema version {head['version']}, from a newer DRTO; upgrade to restore it"
        )
    return int(head["version"])


def _load(connection: Connection, lines: Iterator[Any], progress: Progress) -> dict[str, int]:
    tables = _tables(connection)
    counts = dict.fromkeys(tables, 0)
    head: dict[str, Any] = {}
    rows: list[dict[str, Any]] = []
    for line in lines:
        if isinstance(line, list):
            rows.append(dict(zip(head["columns"], line, strict=True)))
        if rows and (len(rows) == _AT_ONCE or not isinstance(line, list)):
            connection.execute(tables[head["table"]].insert(), rows)
            counts[head["table"]] += len(rows)
            progress(f"{counts[head['table']]} rows of {head['table']}")
            rows = []
        if not isinstance(line, list):
            head = line
    if not isinstance(head, dict) or head.get("rows") != counts:
        raise ValueError("rows are missing")
    if connection.dialect.name == "postgresql":  # its sequences do not follow the ids that were put in
        for name, table in tables.items():
            if "id" in table.c:
                connection.execute(
                    select(func.setval(func.pg_get_serial_sequence(name, "id"), func.max(table.c.id)))
                )
    return counts
