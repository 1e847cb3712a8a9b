"""One writer for each unit. Leases run on the database's clock, so the services' clocks need not agree."""

from functools import lru_cache

from sqlalchemy import BigInteger, Connection, Executable, bindparam, case, select, text

from drto.errors import StoreError
from drto.store.database import Database, upsert
from drto.store.records import Lease
from drto.store.tables import leases


class LeaseLost(StoreError):
    """The lease has lapsed, or has passed to another service."""


def acquire(database: Database, unit: str, holder: str, seconds: float) -> Lease | None:
    statement = _acquiring(database)
    with database.writing() as connection:
        _limit_pause(database, connection, seconds)
        fence = connection.scalar(statement, {"name": unit, "asker": holder, "life": round(seconds * 1e6)})
    return None if fence is None else Lease(unit, holder, fence, seconds)


def release(database: Database, lease: Lease) -> None:
    with database.writing() as connection:
        ours = (leases.c.unit == lease.unit, leases.c.fence == lease.fence)
        connection.execute(leases.update().where(*ours).values(expires=0))


def hold(database: Database, connection: Connection, lease: Lease) -> None:
    """Raise `LeaseLost`, or keep the lease from passing on until this transaction ends."""
    _limit_pause(database, connection, lease.seconds)
    statement = _holding(database)
    if connection.scalar(statement, {"name": lease.unit, "number": lease.fence}) is None:
        raise LeaseLost(f"this service no longer holds the lease of unit {lease.unit}")


# Built once, since building a statement costs more than running it, and every transaction runs one of these.
@lru_cache(4)
def _acquiring(database: Database) -> Executable:
    now, holder = database.now, bindparam("asker", type_=leases.c.holder.type)
    expires, lapsed = now + bindparam("life", type_=BigInteger), leases.c.expires <= now
    return (
        upsert(database.engine.dialect.name, leases)
        .values(unit=bindparam("name"), holder=holder, fence=1, expires=expires)
        .on_conflict_do_update(
            index_elements=["unit"],
            set_={"holder": holder, "expires": expires, "fence": leases.c.fence + case((lapsed, 1), else_=0)},
            where=lapsed | (leases.c.holder == holder),
        )
        .returning(leases.c.fence)
    )


@lru_cache(4)
def _holding(database: Database) -> Executable:
    ours = leases.c.unit == bindparam("name"), leases.c.fence == bindparam("number")
    return select(leases.c.fence).where(*ours, leases.c.expires > database.now).with_for_update(read=True)


def _limit_pause(database: Database, connection: Connection, seconds: float) -> None:
    """A leader that freezes while it locks the lease's row must not shut the standby out."""
    if not database.is_sqlite:
        milliseconds = min(max(round(1000 * seconds), 1000), 2**31 - 1)
        connection.execute(text(f"SET LOCAL idle_in_transaction_session_timeout = {milliseconds}"))
