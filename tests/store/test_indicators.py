from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from drto.errors import CaseError
from drto.signals import Mode, Sample
from drto.store.history import history
from drto.store.indicators import indicators
from drto.store.records import Scan
from drto.store.retention import prune
from tests.store.day import at, log_day


def test_indicators_match_the_scripted_day(store):
    log_day(store)
    with store.journal("another") as log:
        log.scan(Scan(time=at(3), period=600, mode=Mode.CLOSED, benefit=1000))
    day = indicators(store, "reactor")
    assert (day.start, day.end, day.scans, day.alarms) == (at(), at(24), 23 * 60, 1)
    assert (day.service_factor, day.closed_loop, day.connected) == approx((20 / 24, 18 / 24, 22 / 24))
    assert (day.closed_loop_seconds, day.steady, day.conformity, day.benefit) == approx(
        (64800, 0.25, 16.5 / 18, 4)
    )
    solves = day.runs["optimization"]
    assert (solves.count, solves.succeeded) == (20, 0.85)
    assert (solves.mean_seconds, solves.p95_seconds, solves.max_seconds) == (10.5, 19, 20)
    assert day.runs["estimation"].p95_seconds == 0.25
    assert day.triggers == {"case": 5, "age": 15}
    assert day.plans == {"applied": 12, "held": 5, "rejected": 3}
    assert day.writes == {"confirmed": 3, "refused": 1}
    assert day.limits["waste"].model_dump() == approx(
        {
            "active": 3 / 22,
            "active_seconds": 10800,
            "violated": 1 / 120,
            "violated_seconds": 660,
            "shadow_price": 15,
        }
    )
    assert day.bad_data == {"A": 0.1, "B": 0}
    assert day.parameters["activity"].slope_per_day == approx(-0.2)
    assert day.biases["A"].model_dump() == {"mean": 0.5, "minimum": 0.5, "maximum": 0.5, "slope_per_day": 0}

    ragged = indicators(store, "reactor", start=at(3, 47), end=at(4, 27))
    assert (ragged.scans, ragged.service_factor, ragged.closed_loop) == (40, 1, approx(27 / 40))
    assert indicators(store, "reactor", start=at(4, 1), end=at(4, 3)).scans == 2
    assert indicators(store, "reactor", last=4 * 3600).service_factor == 0.75
    assert indicators(store, "reactor", start=at(20), end=at(21)).service_factor == 0
    assert indicators(store, "reactor", start=at(-100), end=at(100)) == day
    assert indicators(store, "reactor", start=at(30)) == indicators(store, "unknown")
    assert indicators(store, "unknown").service_factor is None


@pytest.mark.parametrize("points", [1, 7, 100, 5000])
def test_decimated_history_agrees_with_the_samples(store, points):
    values = np.random.default_rng(1).normal(size=400)
    with store.journal("u") as log:
        for number, value in enumerate(values):
            log.scan(Scan(time=at(seconds=17 * number), period=17, mode=Mode.OFF, estimates={"x": value}))
    found = history(store, "u", ["estimate.x"], start=at(seconds=100), end=at(seconds=6500), points=points)
    assert list(found.series) == ["estimate.x"]
    assert len(found.time) <= points + 1
    times = at().timestamp() + 17 * np.arange(400)
    inside = (times >= at(seconds=100).timestamp()) & (times < at(seconds=6500).timestamp())
    steps = times[inside] // found.step
    groups = [values[inside][steps == step] for step in np.unique(steps)]
    series = found.series["estimate.x"]
    assert series.value == approx([group.mean() for group in groups])
    assert (series.minimum, series.maximum) == ([min(g) for g in groups], [max(g) for g in groups])


def test_bad_and_absurd_readings_are_gaps(store):
    with store.journal("u") as log:
        for minute, value in enumerate([1.0, None, float("nan"), float("inf"), 1.7e308, 5e-324, 2.0]):
            log.scan(
                Scan(time=at(0, minute), period=60, mode=Mode.OFF, measurements={"T": Sample(value=value)})
            )
    assert history(store, "u").series["measurement.T"].value == [1, None, None, None, None, 0, 2]
    assert indicators(store, "u").bad_data == {"T": 4 / 7}


def test_the_latest_history_follows_a_clock_that_was_set_back(store):
    with store.journal("u") as log:
        for hour, value in [(5, 1), (1, 2), (1, 4)]:
            log.scan(Scan(time=at(hour), period=60, mode=Mode.OFF, estimates={"x": value}))
    assert history(store, "u", last=600).series["estimate.x"].value == [3]


def test_retention_drops_detail_and_keeps_trends_and_the_audit_trail(store):
    log_day(store)
    before, events = indicators(store, "reactor"), store.events("reactor")
    assert prune(store, 0.5) == {"scans": 719, "runs": 13, "writes": 4}
    assert store.run(1) is None
    assert store.events("reactor") == events
    after = indicators(store, "reactor")
    assert (after.service_factor, after.limits, after.scans) == (
        before.service_factor,
        before.limits,
        before.scans,
    )
    found = history(store, "reactor", ["measurement.A"], start=at(11, 50), end=at(12, 2))
    assert found.series["measurement.A"].value == [712, 716.5, 720, 721]
    with pytest.raises(CaseError, match="more than 0"):
        prune(store, -1)


def test_a_clock_far_ahead_deletes_nothing(store):
    now = datetime.now(UTC)
    with store.journal("u") as log:
        for time in (now, now + timedelta(days=4000)):
            log.scan(Scan(time=time, period=60, mode=Mode.OFF))
    assert prune(store, 30)["scans"] == 0
