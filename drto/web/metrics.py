"""Prometheus metrics: each unit as it stands, and its indicators over the last hour."""

from collections.abc import Iterator

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from drto.errors import StoreError
from drto.service.service import Service
from drto.service.status import UnitStatus
from drto.signals import Mode, Quality
from drto.store.indicators import Indicators, indicators

WINDOW = 3600.0  # seconds

# Each name, less `drto_`, with its meaning. Indicators begin with `hour_`.
MEANINGS = {
    "database_up": "Whether the database answers.",
    "mode": "1 for the actual mode.",
    "requested_mode": "1 for the requested mode.",
    "connected": "Whether the plant answered the last scan.",
    "shed": "Whether the unit has shed, and waits to be re-armed.",
    "standby": "Whether another service holds the unit's lease.",
    "stalled": "Whether scans are overdue.",
    "steady": "Whether the plant is steady.",
    "scan_age_seconds": "Wall time since the last scan.",
    "scans_total": "Scans since the service started.",
    "missed_scans_total": "Scans skipped since the service started.",
    "alarms_active": "Alarms whose cause stands.",
    "alarms_unacknowledged": "Alarms that nobody has acknowledged.",
    "bad_measurements": "Measurements that were bad at the last scan.",
    "setpoint": "A setpoint as the plant holds it.",
    "hour_service_factor": "Share of the hour with a link, in advisory or closed mode.",
    "hour_closed_loop": "Share of the hour in closed loop.",
    "hour_conformity": "Share of the hour in which the plant followed its plan.",
    "hour_benefit": "Estimated gain in the objective over held setpoints.",
    "hour_runs": "Finished runs.",
    "hour_runs_succeeded": "Share of the finished runs that succeeded.",
    "hour_run_mean_seconds": "Mean wall time of a run.",
    "hour_run_p95_seconds": "95th percentile of a run's wall time.",
    "hour_triggers": "Optimizations, by their reason.",
    "hour_plans": "Plans, by what became of them.",
    "hour_writes": "Writes, by their outcome.",
    "hour_limit_active": "Share of the hour on a limit.",
    "hour_limit_violated": "Share of the hour beyond a limit by over 2 sigma.",
    "hour_shadow_price": "Mean shadow price of a limit.",
    "hour_bad_data": "Share of a measurement's readings that were bad.",
    "hour_parameter": "Mean of an estimated parameter.",
    "hour_bias": "Mean of an instrument's estimated bias.",
}

Reading = tuple[str, dict[str, str], float | None]


def _present(status: UnitStatus) -> Iterator[Reading]:
    for mode in Mode:
        yield "mode", {"mode": mode}, status.mode == mode
        yield "requested_mode", {"mode": mode}, status.requested_mode == mode
    for flag in ("connected", "shed", "standby", "stalled", "steady"):
        yield flag, {}, getattr(status, flag)
    yield "scan_age_seconds", {}, status.scan_age
    yield "scans_total", {}, status.scans
    yield "missed_scans_total", {}, status.missed_scans
    yield "alarms_active", {}, sum(alarm.cleared is None for alarm in status.alarms)
    yield "alarms_unacknowledged", {}, sum(alarm.acknowledged_by is None for alarm in status.alarms)
    yield "bad_measurements", {}, sum(each.quality == Quality.BAD for each in status.measurements.values())
    for name, setpoint in status.setpoints.items():
        yield "setpoint", {"name": name}, setpoint.value


def _past(found: Indicators) -> Iterator[Reading]:
    for name in ("service_factor", "closed_loop", "conformity", "benefit"):
        yield f"hour_{name}", {}, getattr(found, name)
    for kind, runs in found.runs.items():
        for status, count in runs.statuses.items():
            yield "hour_runs", {"kind": kind, "status": status}, count
        yield "hour_runs_succeeded", {"kind": kind}, runs.succeeded
        yield "hour_run_mean_seconds", {"kind": kind}, runs.mean_seconds
        yield "hour_run_p95_seconds", {"kind": kind}, runs.p95_seconds
    for field, label in {
        "triggers": "reason",
        "plans": "verdict",
        "writes": "outcome",
        "bad_data": "name",
    }.items():
        for key, value in getattr(found, field).items():
            yield f"hour_{field}", {label: key}, value
    for name, limit in found.limits.items():
        yield "hour_limit_active", {"name": name}, limit.active
        yield "hour_limit_violated", {"name": name}, limit.violated
        yield "hour_shadow_price", {"name": name}, limit.shadow_price
    for metric, trends in (("hour_parameter", found.parameters), ("hour_bias", found.biases)):
        for name, trend in trends.items():
            yield metric, {"name": name}, trend.mean


class _Units(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def _readings(self) -> Iterator[Reading]:
        database_up = True
        for name, unit in self._service.units.items():
            readings = list(_present(unit.status()))
            try:
                readings += _past(indicators(self._service.store, name, last=WINDOW)) if database_up else ()
            except StoreError:
                database_up = False
            yield from ((metric, {"unit": name, **labels}, value) for metric, labels, value in readings)
        yield "database_up", {}, database_up

    def collect(self) -> list[Metric]:
        families: dict[str, CounterMetricFamily | GaugeMetricFamily] = {}
        for name, labels, value in self._readings():
            if value is not None:
                if name not in families:
                    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
                    families[name] = kind(f"drto_{name}", MEANINGS[name], labels=list(labels))
                families[name].add_metric(list(labels.values()), float(value))
        return list(families.values())


def exposition(service: Service) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Units(service))
    return generate_latest(registry)
