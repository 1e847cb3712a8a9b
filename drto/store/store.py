"""The log of every unit: one place to write it, and the lists to read it by."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, Self, TypeVar

from sqlalchemy import BigInteger, Select, Table, literal, select

from drto.errors import StoreError
from drto.records import Record
from drto.store import leases, schema, tables
from drto.store.database import MEMORY, Database
from drto.store.journal import Journal
from drto.store.records import (
    Alarm,
    CaseVersion,
    Entry,
    Lease,
    LoggedEvent,
    LoggedWrite,
    Run,
    RunSummary,
    VersionSummary,
)

R = TypeVar("R", bound=Record)


class Store:
    """Calls block, may come from any thread, and raise `StoreError`.

    Lists are newest first. They take `limit`, `before` (an id), `start` and `end` (times), and the value
    that any column must have, such as `kind="optimization"`. None is no condition.
    """

    def __init__(self, location: str | os.PathLike[str] = MEMORY, *, create: bool = True) -> None:
        """Open a URL or an SQLite file, and upgrade its schema if it is older."""
        self.database = Database(location)
        try:
            schema.prepare(self.database, create=create)
        except StoreError:
            self.close()
            raise

    def close(self) -> None:
        self.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def journal(self, unit: str, lease: Lease | None = None) -> Iterator[Journal]:
        """One transaction. With a lease it raises `LeaseLost` unless that still holds.

        Do not wait, or call the store itself, inside the block.
        """
        with self.database.writing() as connection:
            if lease:
                leases.hold(self.database, connection, lease)
            yield Journal(connection, unit, lease.fence if lease else None)

    def acquire(self, unit: str, holder: str, seconds: float) -> Lease | None:
        """Take or renew a unit's lease. None while another holds it."""
        return leases.acquire(self.database, unit, holder, seconds)

    def release(self, lease: Lease) -> None:
        leases.release(self.database, lease)

    def check(self) -> None:
        """Raise unless the database answers."""
        with self.database.reading() as connection:
            connection.execute(select(tables.leases.c.unit).limit(1)).all()

    def _read(self, record: type[R], query: Select[Any]) -> list[R]:
        with self.database.reading() as connection:
            rows = connection.execute(query).all()
        try:
            return [record(**row._asdict()) for row in rows]
        except ValueError as error:
            raise StoreError(f"database {self.database.name} holds a damaged {record.__name__}") from error

    def runs(self, unit: str, **conditions: Any) -> list[RunSummary]:
        return self._read(RunSummary, _newest(tables.runs, unit, **conditions))

    def run(self, number: int) -> Run | None:
        runs, data = tables.runs, tables.run_data
        query = select(runs, data.c.request, data.c.result).join(data, data.c.run == runs.c.id)
        found = self._read(Run, query.where(runs.c.id == number)) if 0 < number < 2**63 else []
        return next(iter(found), None)

    def writes(self, unit: str, **conditions: Any) -> list[LoggedWrite]:
        return self._read(LoggedWrite, _newest(tables.writes, unit, **conditions))

    def events(self, unit: str, **conditions: Any) -> list[LoggedEvent]:
        return self._read(LoggedEvent, _newest(tables.events, unit, **conditions))

    def alarms(self, unit: str, *, standing: bool = False, **conditions: Any) -> list[Alarm]:
        """`standing` leaves out those that are both cleared and acknowledged."""
        query, columns = _newest(tables.alarms, unit, **conditions), tables.alarms.c
        if standing:
            query = query.where(columns.cleared.is_(None) | columns.acknowledged.is_(None))
        return self._read(Alarm, query)

    def entries(self, unit: str, kind: str, **conditions: Any) -> list[Entry]:
        return self._read(Entry, _newest(tables.entries, unit, kind=kind, **conditions))

    def case_versions(self, unit: str, **conditions: Any) -> list[VersionSummary]:
        table = tables.case_versions
        columns = (table.c[name] for name in VersionSummary.model_fields)
        return self._read(VersionSummary, _newest(table, unit, **conditions).with_only_columns(*columns))

    def case_version(self, unit: str, version: int | None = None) -> CaseVersion | None:
        """That version, or else the latest."""
        query = _newest(tables.case_versions, unit, limit=1, version=version)
        return next(iter(self._read(CaseVersion, query)), None)

    def state(self, unit: str) -> dict[str, Any]:
        """What `Journal.keep` was given, as plain data."""
        states = tables.states.c
        with self.database.reading() as connection:
            rows = connection.execute(select(states.key, states.value).where(states.unit == unit))
            return {row.key: row.value for row in rows}


def _newest(
    table: Table,
    unit: str,
    *,
    limit: int | None = None,
    before: int | None = None,
    start: datetime | None = None,
    end: datetime | None = None,
    **equal: Any,
) -> Select[Any]:
    order = table.c.id if "id" in table.c else table.c.version
    query = select(table).where(table.c.unit == unit).order_by(order.desc()).limit(limit)
    if before is not None:
        query = query.where(order < literal(before, BigInteger))
    if start is not None:
        query = query.where(table.c.time >= start)
    if end is not None:
        query = query.where(table.c.time < end)
    return query.where(*(table.c[name] == value for name, value in equal.items() if value is not None))
