"""Signals over time, decimated in SQL: from the summaries where they are fine enough, else from the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from pydantic import Field
from sqlalchemy import BigInteger, Connection, Subquery, case, func, select, type_coerce, union_all

from drto.records import Record
from drto.signals import Quality
from drto.store.codec import microseconds, moment
from drto.store.scans import SUMMARY_WIDTH
from drto.store.store import Store
from drto.store.tables import samples, scans, summaries

DEFAULT_POINTS = 500

_SCAN_TIME = type_coerce(scans.c.time, BigInteger)
_SUMMARY_TIME = type_coerce(summaries.c.time, BigInteger)


class Series(Record):
    """Of the usable readings in each step; null where there was none."""

    value: list[float | None]  # the mean over time
    minimum: list[float | None]
    maximum: list[float | None]


class History(Record):
    start: datetime | None = None
    end: datetime | None = None
    step: float = 0.0  # seconds
    time: list[datetime] = Field(
        default_factory=list
    )  # of each step's first scan; a step without a scan is left out
    series: dict[str, Series] = Field(default_factory=dict)


@dataclass(frozen=True)
class Period:
    """Microseconds since 1970. Before `sampled` only summaries remain."""

    start: int
    end: int
    sampled: int


def period_of(
    connection: Connection, unit: str, start: datetime | None, end: datetime | None, last: float | None
) -> Period | None:
    """What the log covers of a period, or of the `last` seconds before its end. None if that is nothing."""
    ours = scans.c.unit == unit
    ending = select(_SCAN_TIME, scans.c.period).where(ours).limit(1)
    # After the plant's clock was set back, the scan logged last is not the latest.
    order = scans.c.id if end is None and start is None else scans.c.time
    newest = connection.execute(ending.order_by(order.desc())).first()
    if newest is None:
        return None
    sampled = connection.execute(select(func.min(_SCAN_TIME)).where(ours)).scalar_one()
    summed = connection.scalar(select(func.min(_SUMMARY_TIME)).where(summaries.c.unit == unit))
    pruned = summed is not None and summed + SUMMARY_WIDTH <= sampled
    first, final = summed if summed is not None and pruned else sampled, newest[0] + round(newest[1] * 1e6)
    if end is not None:
        final = min(final, microseconds(end))
    if start is not None:
        first = max(first, microseconds(start))
    elif last is not None:
        first = max(first, (final if end is None else microseconds(end)) - round(last * 1e6))
    return Period(first, final, _round_up(sampled) if pruned else first) if first < final else None


def _round_up(time: int) -> int:
    return time + -time % SUMMARY_WIDTH


def parts(unit: str, period: Period, signals: Sequence[str] = (), *, fine: bool = False) -> Subquery:
    """The period as rows shaped like summaries, each with the `middle` of its time.

    A sample stands for its scan's period. Samples serve at the ragged ends, and if `fine` wherever they remain.
    """
    low = min(_round_up(period.start), period.end)
    high = period.end - period.end % SUMMARY_WIDTH
    high = max(low, min(high, period.sampled) if fine else high)
    columns = [
        summaries.c[name] for name in ("signal", "count", "bad", "seconds", "integral", "minimum", "maximum")
    ]
    summed = select(
        _SUMMARY_TIME.label("time"), (_SUMMARY_TIME + SUMMARY_WIDTH // 2).label("middle"), *columns
    )
    summed = summed.where(summaries.c.unit == unit, low <= _SUMMARY_TIME, high > _SUMMARY_TIME)
    ends = [_sampled(unit, *span) for span in ((period.start, low), (high, period.end))]
    if signals:
        summed = summed.where(summaries.c.signal.in_(signals))
        ends = [each.where(samples.c.signal.in_(signals)) for each in ends]
    return union_all(summed, *ends).subquery()


def _sampled(unit: str, start: int, end: int) -> Any:
    bad = samples.c.quality == Quality.BAD.value
    usable = case((bad, None), else_=samples.c.value)
    return (
        select(
            _SCAN_TIME,
            _SCAN_TIME + scans.c.period * 5e5,
            samples.c.signal,
            type_coerce(1, BigInteger),
            case((bad, 1), else_=0),
            case((bad, 0.0), else_=scans.c.period),
            func.coalesce(usable, 0.0) * scans.c.period,
            usable.label("minimum"),
            usable.label("maximum"),
        )
        .join_from(scans, samples, samples.c.scan == scans.c.id)
        .where(scans.c.unit == unit, start <= _SCAN_TIME, end > _SCAN_TIME)
    )


def history(
    store: Store,
    unit: str,
    signals: Sequence[str] = (),
    *,
    start: datetime | None = None,
    end: datetime | None = None,
    last: float | None = None,
    points: int = DEFAULT_POINTS,
) -> History:
    """About `points` steps at most of the named signals, or of all."""
    with store.database.snapshot() as connection:
        period = period_of(connection, unit, start, end, last)
        if period is None:
            return History()
        step = _step(period.end - period.start, points)
        part = parts(unit, period, signals, fine=step < SUMMARY_WIDTH).c
        # Steps count from 1970, so that a live trend's old points stay as they are.
        bucket = (part.time // step).label("bucket")
        sums = (
            func.sum(part.seconds),
            func.sum(part.integral),
            func.min(part.minimum),
            func.max(part.maximum),
        )
        query = select(bucket, part.signal, func.min(part.time), *sums).group_by("bucket", part.signal)
        rows = connection.execute(query).all()
    times: dict[int, int] = {}
    for number, _, time, *_ in rows:
        times[number] = min(time, times.get(number, time))
    positions = {number: position for position, number in enumerate(sorted(times))}
    gaps: list[float | None] = [None] * len(times)
    series = {
        name: Series(value=gaps, minimum=gaps, maximum=gaps) for name in sorted({row[1] for row in rows})
    }
    for number, signal, _, seconds, integral, least, most in rows:
        each, position = series[signal], positions[number]
        each.value[position] = mean_of(seconds, integral, least, most)
        each.minimum[position], each.maximum[position] = least, most
    return History(
        start=moment(period.start),
        end=moment(period.end),
        step=step / 1e6,
        time=[moment(times[number]) for number in positions],
        series=series,
    )


def _step(span: int, points: int) -> int:
    """A power of two times the summaries' width, or a whole number of them."""
    wanted = -(-span // points)
    if wanted > SUMMARY_WIDTH // 2:
        return _round_up(wanted)
    step = SUMMARY_WIDTH
    while step // 2 >= wanted:
        step //= 2
    return step


def mean_of(seconds: float, integral: float, least: float | None, most: float | None) -> float | None:
    """A level signal's mean is its value to the last bit."""
    return least if least == most or not seconds else integral / seconds
