"""How well a unit has served over a period, worked out from its log alone."""

import math
from collections import Counter, defaultdict
from datetime import datetime
from typing import Any, NamedTuple

from pydantic import Field
from sqlalchemy import Connection, Double, Table, cast, func, select

from drto.records import Record
from drto.signals import Severity
from drto.store import tables
from drto.store.codec import moment
from drto.store.history import Period, mean_of, parts, period_of
from drto.store.records import RUNNING, RunKind
from drto.store.store import Store

SUCCESSES = ("optimal", "relaxed", "estimated", "reconciled")
BENEFIT_METHOD = (
    "The benefit is an estimate. A twin of the model runs with the estimated parameters and disturbances, and "
    "with the setpoints held where they were when the loop closed. The benefit is the objective's rate at "
    "the estimate less that of the twin, averaged over time. For batches it is the gain in each report."
)
_DAY = 86400e6  # microseconds


class RunIndicators(Record):
    """Of the finished runs of one kind. Times are wall seconds."""

    count: int
    succeeded: float
    statuses: dict[str, int]
    mean_seconds: float | None
    p95_seconds: float | None
    max_seconds: float | None


class LimitIndicators(Record):
    active: float  # the share of the time on the limit
    active_seconds: float
    violated: float  # the share of the time beyond it by over 2 sigma
    violated_seconds: float
    shadow_price: float | None  # the mean over time


class Trend(Record):
    mean: float | None
    minimum: float | None
    maximum: float | None
    slope_per_day: float | None


class Indicators(Record):
    """Shares run from 0 to 1, and are null where the log has nothing to judge by."""

    start: datetime | None = None
    end: datetime | None = None
    scans: int = 0
    service_factor: float | None = None
    closed_loop: float | None = None
    closed_loop_seconds: float = 0.0
    connected: float | None = None
    steady: float | None = None
    conformity: float | None = None
    benefit: float | None = None
    benefit_method: str = BENEFIT_METHOD
    alarms: int = 0
    runs: dict[str, RunIndicators] = Field(default_factory=dict)
    triggers: dict[str, int] = Field(default_factory=dict)
    plans: dict[str, int] = Field(default_factory=dict)
    writes: dict[str, int] = Field(default_factory=dict)
    limits: dict[str, LimitIndicators] = Field(default_factory=dict)
    bad_data: dict[str, float] = Field(default_factory=dict)
    parameters: dict[str, Trend] = Field(default_factory=dict)
    biases: dict[str, Trend] = Field(default_factory=dict)


class _Total(NamedTuple):
    """One signal over the period. The last three are moments about its start, in days."""

    readings: int = 0
    bad: int = 0
    seconds: float = 0.0
    integral: float = 0.0
    minimum: float | None = None
    maximum: float | None = None
    time: float = 0.0
    time_squared: float = 0.0
    time_value: float = 0.0

    @property
    def mean(self) -> float | None:
        return mean_of(self.seconds, self.integral, self.minimum, self.maximum)

    def trend(self) -> Trend:
        """The slope is that of the least-squares line."""
        slope = None
        if self.seconds:
            spread = self.time_squared - self.time**2 / self.seconds
            if spread > 1e-12 * self.time_squared:
                level = self.minimum == self.maximum
                slope = (
                    0.0 if level else (self.time_value - self.time * self.integral / self.seconds) / spread
                )
        return Trend(mean=self.mean, minimum=self.minimum, maximum=self.maximum, slope_per_day=slope)


def indicators(
    store: Store,
    unit: str,
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    last: float | None = None,
) -> Indicators:
    with store.database.snapshot() as connection:
        period = period_of(connection, unit, start, end, last)
        if period is None:
            return Indicators()
        totals = _totals(connection, unit, period)
        runs, triggers, plans = _runs(connection, unit, period)
        writes = _counts(connection, tables.writes, "outcome", unit, period)
        severities = _counts(connection, tables.events, "severity", unit, period)
    length, whole = (period.end - period.start) / 1e6, totals["unit"]
    return Indicators(
        start=moment(period.start),
        end=moment(period.end),
        scans=int(whole["connected"].readings),
        service_factor=min(1.0, whole["in_service"].integral / length),
        closed_loop=min(1.0, whole["closed"].integral / length),
        closed_loop_seconds=whole["closed"].integral,
        connected=min(1.0, whole["connected"].integral / length),
        steady=whole["steady"].mean,
        conformity=whole["conforming"].mean,
        benefit=whole["benefit"].mean,
        alarms=severities.get(Severity.ALARM, 0),
        runs=runs,
        triggers=triggers,
        plans=plans,
        writes=writes,
        limits={
            name: LimitIndicators(
                active=active.mean or 0.0,
                active_seconds=active.integral,
                violated=totals["violated"][name].mean or 0.0,
                violated_seconds=totals["violated"][name].integral,
                shadow_price=totals["shadow_price"][name].mean,
            )
            for name, active in totals["active"].items()
        },
        bad_data={name: total.bad / total.readings for name, total in totals["measurement"].items()},
        parameters={name: total.trend() for name, total in totals["parameter"].items()},
        biases={name: total.trend() for name, total in totals["bias"].items()},
    )


def _totals(connection: Connection, unit: str, period: Period) -> dict[str, dict[str, _Total]]:
    """By the signal's group, and then its name."""
    part = parts(unit, period).c
    days = cast(part.middle - period.start, Double) / _DAY
    query = select(
        part.signal,
        *(func.sum(cast(part[name], Double)) for name in ("count", "bad", "seconds", "integral")),
        func.min(part.minimum),
        func.max(part.maximum),
        *(func.sum(term) for term in (part.seconds * days, part.seconds * days * days, part.integral * days)),
    )
    totals: dict[str, dict[str, _Total]] = defaultdict(lambda: defaultdict(_Total))
    for signal, *sums in connection.execute(query.group_by(part.signal).order_by(part.signal)):
        group, _, name = signal.partition(".")
        totals[group][name] = _Total(*sums)
    return totals


def _within(table: Table, unit: str, period: Period) -> tuple[Any, ...]:
    return table.c.unit == unit, table.c.time >= period.start, table.c.time < period.end


def _counts(connection: Connection, table: Table, column: str, unit: str, period: Period) -> dict[str, int]:
    query = (
        select(table.c[column], func.count()).where(*_within(table, unit, period)).group_by(table.c[column])
    )
    return {row[0]: row[1] for row in connection.execute(query)}


def _runs(
    connection: Connection, unit: str, period: Period
) -> tuple[dict[str, RunIndicators], dict[str, int], dict[str, int]]:
    runs = tables.runs.c
    by_kind = {}
    triggers: Counter[str] = Counter()
    plans: Counter[str] = Counter()
    for kind in RunKind:
        chosen = (*_within(tables.runs, unit, period), runs.kind == kind, runs.status != RUNNING)
        keys = (runs.status, runs.reason, runs.verdict)
        sums = (func.count(), func.count(runs.seconds), func.sum(runs.seconds), func.max(runs.seconds))
        statuses: Counter[str] = Counter()
        timed, spent, longest = 0, 0.0, 0.0
        for status, reason, verdict, count, with_time, seconds, most in connection.execute(
            select(*keys, *sums).where(*chosen).group_by(*keys)
        ):
            statuses[status] += count
            timed, spent, longest = timed + with_time, spent + (seconds or 0.0), max(longest, most or 0.0)
            if kind in (RunKind.OPTIMIZATION, RunKind.UPDATE):
                triggers[reason] += count
                plans.update({verdict: count} if verdict else {})
        if statuses:
            slowest = (
                select(runs.seconds).where(*chosen, runs.seconds.is_not(None)).order_by(runs.seconds.desc())
            )
            by_kind[kind.value] = RunIndicators(
                count=statuses.total(),
                succeeded=sum(statuses[status] for status in SUCCESSES) / statuses.total(),
                statuses=statuses,
                mean_seconds=spent / timed if timed else None,
                p95_seconds=connection.scalar(slowest.offset(timed - math.ceil(0.95 * timed)).limit(1)),
                max_seconds=longest if timed else None,
            )
    return by_kind, triggers, plans
