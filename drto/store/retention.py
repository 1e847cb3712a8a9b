"""Deleting old detail. The audit trail, case versions and five-minute summaries stay for good."""

from collections import Counter
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from sqlalchemy import Column, Table, func, select

from drto.errors import CaseError
from drto.store import tables
from drto.store.store import Store

LONGEST_RETENTION = 36500  # days
_AT_ONCE = 200  # rows in a transaction: few enough that no scan waits long for it

_DETAIL: list[tuple[Table, Column[int] | None]] = [
    (tables.scans, tables.samples.c.scan),
    (tables.runs, tables.run_data.c.run),
    (tables.writes, None),
]


def check_retention(days: float) -> None:
    if not 0 < days <= LONGEST_RETENTION:
        raise CaseError(f"the retention is more than 0 and at most {LONGEST_RETENTION} days")


def prune(store: Store, days: float, stopped: Callable[[], bool] = lambda: False) -> dict[str, int]:
    """Delete scans, runs and writes older than `days`, and count them.

    Age counts from now or from the unit's latest scan, whichever is earlier, so that one wrong clock
    deletes nothing early.
    """
    check_retention(days)
    scans = tables.scans.c
    with store.database.reading() as connection:
        latest = connection.execute(select(scans.unit, func.max(scans.time)).group_by(scans.unit)).all()
    deleted = Counter({table.name: 0 for table, _ in _DETAIL})
    for unit, time in latest:
        before = min(time, datetime.now(UTC)) - timedelta(days=days)
        for table, child in _DETAIL:
            old = select(table.c.id).where(table.c.unit == unit, table.c.time < before).limit(_AT_ONCE)
            while not stopped():
                with store.database.reading() as connection:
                    ids = connection.scalars(old).all()
                if not ids:
                    break
                with store.database.writing() as connection:
                    if child is not None:
                        connection.execute(child.table.delete().where(child.in_(ids)))
                    connection.execute(table.delete().where(table.c.id.in_(ids)))
                deleted[table.name] += len(ids)
    return dict(deleted)
