"""A scan as rows: one sample for each signal, and a running summary of each five minutes."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from sqlalchemy import Connection, Executable, case

from drto.signals import Mode, Quality
from drto.store import tables
from drto.store.codec import microseconds
from drto.store.database import upsert
from drto.store.records import Scan

SUMMARY_WIDTH = 300 * 10**6  # microseconds
_LARGEST = 1e200  # sums of values beyond this might overflow, which PostgreSQL refuses
_SMALLEST = 1e-200  # as it does an underflow

_ADD_SCAN = tables.scans.insert().returning(tables.scans.c.id)
_ADD_SAMPLES = tables.samples.insert()


def log_scan(connection: Connection, unit: str, scan: Scan) -> None:
    time = microseconds(scan.time)
    head = {"unit": unit, "time": time, "period": scan.period, "mode": scan.mode}
    number = connection.execute(_ADD_SCAN, head).scalar_one()
    bucket = time - time % SUMMARY_WIDTH
    samples, summaries = [], []
    for signal, reading, quality, reason in _signals(scan):
        value = _storable(reading)
        if value is None:
            quality = Quality.BAD
        usable = None if quality == Quality.BAD else value
        samples.append(
            {"scan": number, "signal": signal, "value": value, "quality": quality, "reason": reason}
        )
        summaries.append(
            {
                "unit": unit,
                "time": bucket,
                "signal": signal,
                "count": 1,
                "bad": int(usable is None),
                "seconds": 0.0 if usable is None else scan.period,
                "integral": (usable or 0.0) * scan.period,
                "minimum": usable,
                "maximum": usable,
            }
        )
    connection.execute(_ADD_SAMPLES, samples)
    connection.execute(_summing(connection.dialect.name), summaries)


def _storable(value: float | None) -> float | None:
    if value is None or not abs(value) < _LARGEST:
        return None
    return float(value) if abs(value) > _SMALLEST else 0.0


def _signals(scan: Scan) -> Iterator[tuple[str, float | None, Quality | None, str | None]]:
    """Each signal's name, value, quality (None is good) and reason."""
    for name, sample in scan.measurements.items():
        quality = None if sample.quality == Quality.GOOD else sample.quality
        yield f"measurement.{name}", sample.value, quality, sample.reason or None
    groups: dict[str, dict[str, Any]] = {
        "setpoint": scan.setpoints,
        "estimate": scan.estimates,
        "parameter": scan.parameters,
        "bias": scan.biases,
        "unit": {
            "connected": scan.connected,
            "in_service": scan.connected and scan.mode != Mode.OFF,
            "closed": scan.connected and scan.mode == Mode.CLOSED,
            "steady": scan.steady,
            "conforming": scan.conforming,
            "benefit": scan.benefit,
        },
    }
    for field in ("value", "lower", "upper", "active", "violated", "shadow_price"):
        values = {name: getattr(limit, field) for name, limit in scan.limits.items()}
        groups["limit" if field == "value" else field] = values
    for group, values in groups.items():
        for name, value in values.items():
            if value is not None:
                yield f"{group}.{name}", value, None, None


@cache
def _summing(dialect: str) -> Executable:
    statement = upsert(dialect, tables.summaries)
    old, new = tables.summaries.c, statement.excluded
    changes: dict[str, Any] = {
        name: old[name] + new[name] for name in ("count", "bad", "seconds", "integral")
    }
    changes["minimum"] = case(
        (old.minimum.is_(None) | (new.minimum < old.minimum), new.minimum), else_=old.minimum
    )
    changes["maximum"] = case(
        (old.maximum.is_(None) | (new.maximum > old.maximum), new.maximum), else_=old.maximum
    )
    return statement.on_conflict_do_update(index_elements=["unit", "time", "signal"], set_=changes)
