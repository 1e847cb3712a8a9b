"""One writer for each unit. Leases run on the database's clock, so the services' clocks need not agree."""

from sqlalchemy import Connection, case, select, text

from drto.errors import StoreError
from drto.store.database import Database, upsert
from drto.store.records import Lease
from drto.store.tables import leases


class LeaseLost(StoreError):
    """The lease has lapsed, or has passed to another service."""


def acquire(database: Database, unit: str, holder: str, seconds: float) -> Lease | None:
    expires = database.now + round(seconds * 1e6)
    lapsed = leases.c.expires <= database.now
    statement = (
        upsert(database.engine.dialect.name, leases)
        .values(unit=unit, holder=holder, fence=1, expires=expires)
        .on_conflict_do_update(
            index_elements=["unit"],
            set_={"holder": holder, "expires": expires, "fence": leases.c.fence + case((lapsed, 1), else_=0)},
            where=lapsed | (leases.c.holder == holder),
        )
        .returning(leases.c.fence)
    )
    with database.writing() as connection:
        _limit_pause(database, connection, seconds)
        fence = connection.scalar(statement)
    return None if fence is None else Lease(unit, holder, fence, seconds)


def release(database: Database, lease: Lease) -> None:
    with database.writing() as connection:
        ours = (leases.c.unit == lease.unit, leases.c.fence == lease.fence)
        connection.execute(leases.update().where(*ours).values(expires=0))


def hold(database: Database, connection: Connection, lease: Lease) -> None:
    """Raise `LeaseLost`, or keep the lease from passing on until this transaction ends."""
    _limit_pause(database, connection, lease.seconds)
    ours = (leases.c.unit == lease.unit, leases.c.fence == lease.fence, leases.c.expires > database.now)
    if connection.scalar(select(leases.c.fence).where(*ours).with_for_update(read=True)) is None:
        raise LeaseLost(f"this service no longer holds the lease of unit {lease.unit}")


def _limit_pause(database: Database, connection: Connection, seconds: float) -> None:
    """A leader that freezes while it locks the lease's row must not shut the standby out."""
    if not database.is_sqlite:
        milliseconds = min(max(round(1000 * seconds), 1000), 2**31 - 1)
        connection.execute(text(f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds}"))
