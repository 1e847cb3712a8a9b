"""A scripted day, with a scan each minute.

Off until 2:00, advisory until 4:00, and then closed; no link from 10:00 to 11:00; no service from 20:00 to 21:00.
"""

from datetime import UTC, datetime, timedelta

from drto.signals import Event, Mode, Outcome, Quality, Sample, Write
from drto.store.records import LimitState, RunKind, Scan, Verdict

MIDNIGHT = datetime(2025, 3, 1, tzinfo=UTC)


def at(hours=0, minutes=0, seconds=0):
    return MIDNIGHT + timedelta(hours=hours, minutes=minutes, seconds=seconds)


def scan_at(minute):
    hour = minute / 60
    if 10 <= hour < 11:
        return Scan(time=at(minutes=minute), period=60, mode=Mode.CLOSED, connected=False)
    riding = 6 <= hour < 9
    limit = LimitState(
        value=0.1, upper=0.1, active=riding, violated=480 <= minute < 491, shadow_price=110 * riding
    )
    bad = Sample(value=9999, quality=Quality.BAD, reason="range")
    return Scan(
        time=at(minutes=minute),
        period=60,
        mode=Mode.OFF if hour < 2 else Mode.ADVISORY if hour < 4 else Mode.CLOSED,
        steady=hour < 5.5,
        conforming=None if hour < 4 else not 12 <= hour < 13.5,
        benefit=None if hour < 4 else 3 if hour < 20 else 9,
        measurements={"A": bad if minute % 10 == 9 else Sample(value=minute), "B": Sample(value=0.1)},
        parameters={"activity": 1 - 0.2 * hour / 24},
        biases={"A": 0.5},
        limits={"waste": limit},
    )


def log_day(store, unit="reactor"):
    with store.journal(unit) as log:
        version = log.case_version({"description": "scripted"}, at(), "file")
        for minute in [*range(20 * 60), *range(21 * 60, 24 * 60)]:
            log.scan(scan_at(minute))
        statuses = ["optimal"] * 15 + ["relaxed"] * 2 + ["infeasible", "failed", "stopped"]
        for number, status in enumerate(statuses):
            reason = "age" if number % 4 else "case"
            run = log.start_run(RunKind.OPTIMIZATION, at(number, 30), reason, version, {})
            log.finish_run(run, status, {}, seconds=number + 1.0)
            log.review_run(
                run, Verdict.APPLIED if number < 12 else Verdict.HELD if number < 17 else Verdict.REJECTED
            )
        log.finish_run(
            log.start_run(RunKind.ESTIMATION, at(5), "scan", version, {}), "estimated", seconds=0.25
        )
        log.start_run(RunKind.OPTIMIZATION, at(23), "request", version, {})
        outcomes = [Outcome.CONFIRMED] * 3 + [Outcome.REFUSED]
        log.intend(Write(time=at(6), name="T", computed=1, value=1, outcome=each) for each in outcomes)
        log.raise_alarm("link", at(10), "The plant does not answer")
        log.clear_alarm("link", at(11))
        log.events(Event(time=at(4), kind="mode", message="=closed", actor="ana"))
