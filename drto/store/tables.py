"""The schema as it stands. A change here needs a migration, and a new `SCHEMA_VERSION`."""

from datetime import datetime
from typing import Any

from sqlalchemy import (
    BigInteger,
    Column,
    Dialect,
    Double,
    Index,
    Integer,
    MetaData,
    Table,
    Text,
    TypeDecorator,
)

from drto.store.codec import from_json, microseconds, moment, to_json

SCHEMA_VERSION = 1
VERSION_TABLE = "drto_version"


class Moment(TypeDecorator[datetime]):
    """Microseconds since 1970, UTC: exact, and divisible into buckets alike in every database."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | int | None, dialect: Dialect) -> int | None:
        return microseconds(value) if isinstance(value, datetime) else value

    def process_result_value(self, value: int | None, dialect: Dialect) -> datetime | None:
        return None if value is None else moment(value)


class Words(TypeDecorator[str]):
    """Text, less the NUL and the lone surrogates that PostgreSQL cannot hold."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return None if value is None else value.replace("\0", "?").encode(errors="replace").decode()


class Json(TypeDecorator[Any]):
    """JSON kept as text, so that every float reads back to the last bit."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Any, dialect: Dialect) -> str | None:
        return None if value is None else to_json(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> Any:
        return None if value is None else from_json(value)


metadata = MetaData()


def _required(name: str, kind: Any) -> Column[Any]:
    return Column(name, kind, nullable=False)


def _log(name: str, *columns: Any) -> Table:
    """A table of one unit's rows under ids that only grow, also after old rows are deleted."""
    return Table(
        name,
        metadata,
        Column("id", BigInteger().with_variant(Integer, "sqlite"), primary_key=True),
        _required("unit", Words),
        *columns,
        Index(f"{name}_by_unit", "unit", "id"),
        sqlite_autoincrement=True,
    )


runs = _log(
    "runs",
    _required("kind", Words),
    _required("time", Moment),
    _required("status", Words),
    _required("reason", Words),
    _required("detail", Words),
    _required("case_version", Integer),
    _required("message", Words),
    Column("objective", Double),
    Column("seconds", Double),
    Column("verdict", Words),
    _required("review", Words),
    Index("runs_by_time", "unit", "kind", "time"),
    Index("runs_by_kind", "unit", "kind", "id"),
)

# Apart from `runs`, so that lists and indicators never read past these large values.
run_data = Table(
    "run_data",
    metadata,
    Column("run", BigInteger().with_variant(Integer, "sqlite"), primary_key=True, autoincrement=False),
    _required("request", Json),
    Column("result", Json),
)

scans = _log(
    "scans",
    _required("time", Moment),
    _required("period", Double),
    _required("mode", Words),
    Index("scans_by_time", "unit", "time"),
)

# Keyed by scan first, so that one scan's rows land on one or two pages.
samples = Table(
    "samples",
    metadata,
    Column("scan", BigInteger, primary_key=True),
    Column("signal", Text, primary_key=True),
    Column("value", Double),
    Column("quality", Text),  # null is good
    Column("reason", Words),
    sqlite_with_rowid=False,
)

summaries = Table(
    "summaries",
    metadata,
    Column("unit", Words, primary_key=True),
    Column("time", Moment, primary_key=True),
    Column("signal", Text, primary_key=True),
    _required("count", Integer),
    _required("bad", Integer),
    _required("seconds", Double),
    _required("integral", Double),
    Column("minimum", Double),
    Column("maximum", Double),
    sqlite_with_rowid=False,
)

writes = _log(
    "writes",
    _required("time", Moment),
    _required("name", Words),
    Column("computed", Double),
    Column("value", Double),
    Column("lower", Double),
    Column("upper", Double),
    Column("run", BigInteger),
    _required("outcome", Words),
    Column("accepted", Double),
    _required("reason", Words),
    Column("fence", BigInteger),
    Index("writes_by_time", "unit", "time"),
)

events = _log(
    "events",
    _required("time", Moment),
    _required("kind", Words),
    _required("message", Words),
    _required("severity", Words),
    _required("actor", Words),
    _required("details", Json),
    Index("events_by_time", "unit", "time"),
)

alarms = _log(
    "alarms",
    _required("key", Words),
    _required("message", Words),
    _required("raised", Moment),
    Column("acknowledged", Moment),
    Column("acknowledged_by", Words),
    Column("cleared", Moment),
    Index("alarms_by_key", "unit", "key", "cleared"),
)

entries = _log("entries", _required("kind", Words), _required("body", Json))

case_versions = Table(
    "case_versions",
    metadata,
    Column("unit", Words, primary_key=True),
    Column("version", Integer, primary_key=True),
    _required("time", Moment),
    _required("actor", Words),
    _required("note", Words),
    _required("document", Json),
)

states = Table(
    "states",
    metadata,
    Column("unit", Words, primary_key=True),
    Column("key", Words, primary_key=True),
    Column("value", Json),
)

leases = Table(
    "leases",
    metadata,
    Column("unit", Words, primary_key=True),
    _required("holder", Words),
    _required("fence", BigInteger),
    _required("expires", Moment),
)

tokens = Table(
    "tokens",
    metadata,
    Column("digest", Text, primary_key=True),
    _required("name", Words),
    _required("role", Words),
    _required("created", Moment),
    Column("expires", Moment),
    Column("revoked", Moment),
)
