"""Everything that a unit logs. A `Journal` lasts for one transaction."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import cache
from typing import Any

from sqlalchemy import Connection, Executable, Table, bindparam, func, select

from drto.records import Record, finite_or_none
from drto.signals import Event, Severity, Write
from drto.store import tables
from drto.store.database import upsert
from drto.store.records import RUNNING, Alarm, RunKind, Scan, Verdict
from drto.store.scans import log_scan

Data = Record | Mapping[str, Any]

_SETTLE = tables.writes.update().where(tables.writes.c.id == bindparam("number"))


@cache
def _adding(table: Table) -> Executable:
    return table.insert().returning(table.c.id)


class Journal:
    def __init__(self, connection: Connection, unit: str, fence: int | None = None) -> None:
        self._connection = connection
        self._unit = unit
        self._fence = fence

    def _add(self, table: Table, **values: Any) -> int:
        return self._connection.execute(_adding(table), {"unit": self._unit, **values}).scalar_one()

    def _change(self, table: Table, *conditions: Any, **values: Any) -> int:
        statement = table.update().where(table.c.unit == self._unit, *conditions)
        return self._connection.execute(statement, values).rowcount

    def scan(self, scan: Scan) -> None:
        log_scan(self._connection, self._unit, scan)

    def events(self, *events: Event) -> None:
        if events:
            self._connection.execute(tables.events.insert(), [dict(each, unit=self._unit) for each in events])

    def intend(self, writes: Iterable[Write]) -> list[int]:
        """Log writes before they are sent, and give their ids."""
        return [self._add(tables.writes, **dict(write), fence=self._fence) for write in writes]

    def settle(self, ids: Iterable[int], writes: Iterable[Write]) -> None:
        """Log what came of them."""
        rows = [
            {"number": number, **write.model_dump(include={"value", "outcome", "accepted", "reason"})}
            for number, write in zip(ids, writes, strict=True)
        ]
        if rows:
            self._connection.execute(_SETTLE, rows)

    def start_run(
        self, kind: RunKind, time: datetime, reason: str, case_version: int, request: Data, detail: str = ""
    ) -> int:
        fields = {
            "kind": kind,
            "time": time,
            "reason": reason,
            "detail": detail,
            "case_version": case_version,
        }
        run = self._add(tables.runs, **fields, status=RUNNING, message="", review="")
        self._connection.execute(tables.run_data.insert(), {"run": run, "request": request})
        return run

    def finish_run(
        self,
        run: int,
        status: str,
        result: Data | None = None,
        *,
        seconds: float | None = None,
        objective: float | None = None,
        message: str = "",
    ) -> None:
        objective = None if objective is None else finite_or_none(objective)
        fields = {"status": status, "seconds": seconds, "objective": objective, "message": message}
        if self._change(tables.runs, tables.runs.c.id == run, **fields) and result is not None:
            data = tables.run_data
            self._connection.execute(data.update().where(data.c.run == run), {"result": result})

    def review_run(self, run: int, verdict: Verdict, review: str = "") -> None:
        self._change(tables.runs, tables.runs.c.id == run, verdict=verdict, review=review)

    def abandon_runs(self, message: str) -> int:
        """Mark as stopped the runs that an earlier process left running."""
        return self._change(tables.runs, tables.runs.c.status == RUNNING, status="stopped", message=message)

    def raise_alarm(self, key: str, time: datetime, message: str) -> bool:
        """Raise it, with an event, unless it stands already."""
        alarms = tables.alarms.c
        standing = select(alarms.id).where(
            alarms.unit == self._unit, alarms.key == key, alarms.cleared.is_(None)
        )
        if self._connection.scalar(standing):
            return False
        details = {"alarm": self._add(tables.alarms, key=key, message=message, raised=time), "key": key}
        self.events(Event(time=time, kind="alarm", message=message, severity=Severity.ALARM, details=details))
        return True

    def clear_alarm(self, key: str, time: datetime) -> bool:
        alarms = tables.alarms.c
        alarm = self._change_alarm(alarms.key == key, alarms.cleared.is_(None), cleared=time)
        if alarm:
            details = {"alarm": alarm.id, "key": key}
            self.events(
                Event(time=time, kind="alarm-cleared", message=f"Cleared: {alarm.message}", details=details)
            )
        return alarm is not None

    def acknowledge(self, number: int, time: datetime, actor: str) -> bool:
        """False if there is no such alarm, or it was acknowledged before."""
        alarms = tables.alarms.c
        waiting = (alarms.id == number, alarms.acknowledged.is_(None))
        alarm = self._change_alarm(*waiting, acknowledged=time, acknowledged_by=actor)
        if alarm:
            message, details = f"Acknowledged: {alarm.message}", {"alarm": number, "key": alarm.key}
            self.events(
                Event(time=time, kind="alarm-acknowledged", message=message, actor=actor, details=details)
            )
        return alarm is not None

    def _change_alarm(self, *conditions: Any, **values: Any) -> Alarm | None:
        table = tables.alarms
        statement = table.update().where(table.c.unit == self._unit, *conditions).returning(table)
        rows = self._connection.execute(statement, values).all()
        return Alarm(**rows[0]._asdict()) if rows else None

    def case_version(self, document: Mapping[str, Any], time: datetime, actor: str, note: str = "") -> int:
        """Keep a resolved case as the unit's next version, and give its number."""
        table = tables.case_versions
        latest = self._connection.scalar(select(func.max(table.c.version)).where(table.c.unit == self._unit))
        version = (latest or 0) + 1
        row = {"version": version, "time": time, "actor": actor, "note": note, "document": document}
        self._connection.execute(table.insert(), {"unit": self._unit, **row})
        return version

    def keep(self, **values: Any) -> None:
        """Set keys of the unit's durable state, each to a record or plain data."""
        statement = upsert(self._connection.dialect.name, tables.states)
        changes = {"value": statement.excluded.value}
        if values:
            self._connection.execute(
                statement.on_conflict_do_update(index_elements=["unit", "key"], set_=changes),
                [{"unit": self._unit, "key": key, "value": value} for key, value in values.items()],
            )

    def add_entry(self, kind: str, body: Data) -> int:
        return self._add(tables.entries, kind=kind, body=body)

    def change_entry(self, number: int, body: Data) -> None:
        self._change(tables.entries, tables.entries.c.id == number, body=body)
