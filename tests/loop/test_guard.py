import math
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from drto.loop.guard import CHECKS, Range, Situation, guarded
from drto.signals import Outcome, Quality, Sample, SetpointState, Snapshot, Write

NOW = datetime(2025, 1, 1, tzinfo=UTC)


def situation(present=5.0, *, permitted=True, upper=None, **changes):
    states = {
        "u": SetpointState(value=Sample(value=present), upper=upper),
        "v": SetpointState(value=Sample(value=0)),
    }
    snapshot = Snapshot(time=NOW, measurements={}, setpoints=states, permitted=permitted)
    ranges = {"u": Range(0, 10, 1), "v": Range(), "shown": Range(moves=False)}
    return replace(Situation(snapshot, ranges, NOW, frozenset(ranges), True, False, True, True), **changes)


def write(value, name="u"):
    return Write(time=NOW, name=name, computed=value, value=value)


FAULTS = {
    "finite": (math.inf, situation(9.5)),
    "bounds": (10.4, situation(9.5)),
    "operator limits": (5.8, situation(upper=Sample(value=5.5))),
    "step": (9.0, situation()),
    "mode": (5.5, situation(authorized=frozenset())),
    "permitted": (5.5, situation(permitted=False)),
    "fresh": (5.5, situation(valid_until=NOW - timedelta(seconds=1))),
    "healthy": (5.5, situation(healthy=False)),
    "verified": (5.5, situation(verified=False)),
    "configuration": (5.5, situation(same_configuration=False)),
    "logged": (5.5, situation(logged=False)),
    "leader": (5.5, situation(leader=False)),
}


@pytest.mark.parametrize("name", CHECKS)
def test_each_check_stops_a_fault_that_no_other_does(name, monkeypatch):
    value, faulty = FAULTS[name]
    (judged,) = guarded([write(value)], faulty)
    assert judged.outcome is Outcome.REFUSED or judged.value != value
    monkeypatch.delitem(CHECKS, name)
    (unguarded,) = guarded([write(value)], faulty)
    assert unguarded.outcome is Outcome.INTENDED
    assert unguarded.value == value or name == "finite"


@given(st.floats(), st.floats(-5, 15))
def test_a_write_is_within_a_step_and_never_further_outside_its_bounds(value, present):
    (judged,) = guarded([write(value)], situation(present))
    assert (judged.outcome is Outcome.INTENDED) == math.isfinite(value)
    if math.isfinite(value):
        for each in (judged.lower, judged.value, judged.upper):
            assert present - 1 <= each <= present + 1
            assert min(present, 0) <= each <= max(present, 10)


def test_one_refused_move_holds_the_others_but_not_the_outputs():
    unreadable = situation(upper=Sample(value=7, quality=Quality.BAD))
    judged = guarded([write(5.5), write(1, "v"), write(1, "shown")], unreadable)
    assert [each.outcome for each in judged] == ["refused", "refused", "intended"]
