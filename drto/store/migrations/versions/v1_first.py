"""The first schema. A released revision never changes, so it spells out its own tables."""

from typing import Any

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Integer, Text

revision = "1"
down_revision = None

_ID = BigInteger().with_variant(Integer, "sqlite")


def _keys(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, primary_key=True, autoincrement=False) for name, kind in kinds.items()]


def _required(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name, kind in kinds.items()]


def _optional(**kinds: Any) -> list[Column[Any]]:
    return [Column(name, kind) for name, kind in kinds.items()]


def _log(name: str, *columns: Column[Any], **indexes: list[str]) -> None:
    key = Column("id", _ID, primary_key=True)
    op.create_table(name, key, *_required(unit=Text), *columns, sqlite_autoincrement=True)
    for suffix, indexed in {"by_unit": ["id"], **indexes}.items():
        op.create_index(f"{name}_{suffix}", name, ["unit", *indexed])


def upgrade() -> None:
    _log(
        "runs",
        *_required(kind=Text, time=BigInteger, status=Text, reason=Text, detail=Text),
        *_required(case_version=Integer, message=Text, review=Text),
        *_optional(objective=Double, seconds=Double, verdict=Text),
        by_time=["kind", "time"],
        by_kind=["kind", "id"],
    )
    op.create_table("run_data", *_keys(run=_ID), *_required(request=Text), *_optional(result=Text))
    _log("scans", *_required(time=BigInteger, period=Double, mode=Text), by_time=["time"])
    op.create_table(
        "samples",
        *_keys(scan=BigInteger, signal=Text),
        *_optional(value=Double, quality=Text, reason=Text),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "summaries",
        *_keys(unit=Text, time=BigInteger, signal=Text),
        *_required(count=Integer, bad=Integer, seconds=Double, integral=Double),
        *_optional(minimum=Double, maximum=Double),
        sqlite_with_rowid=False,
    )
    _log(
        "writes",
        *_required(time=BigInteger, name=Text, outcome=Text, reason=Text),
        *_optional(computed=Double, value=Double, lower=Double, upper=Double, accepted=Double),
        *_optional(run=BigInteger, fence=BigInteger),
        by_time=["time"],
    )
    _log(
        "events",
        *_required(time=BigInteger, kind=Text, message=Text, severity=Text, actor=Text, details=Text),
        by_time=["time"],
    )
    _log(
        "alarms",
        *_required(key=Text, message=Text, raised=BigInteger),
        *_optional(acknowledged=BigInteger, acknowledged_by=Text, cleared=BigInteger),
        by_key=["key", "cleared"],
    )
    _log("entries", *_required(kind=Text, body=Text))
    op.create_table(
        "case_versions",
        *_keys(unit=Text, version=Integer),
        *_required(time=BigInteger, actor=Text, note=Text, document=Text),
    )
    op.create_table("states", *_keys(unit=Text, key=Text), *_optional(value=Text))
    op.create_table(
        "leases", *_keys(unit=Text), *_required(holder=Text, fence=BigInteger, expires=BigInteger)
    )
    op.create_table(
        "tokens",
        *_keys(digest=Text),
        *_required(name=Text, role=Text, created=BigInteger),
        *_optional(expires=BigInteger, revoked=BigInteger),
    )
