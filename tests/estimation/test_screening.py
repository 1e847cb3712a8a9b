from datetime import UTC, datetime, timedelta

import pytest

from drto.case.case import Case
from drto.estimation.screening import ScreeningState, screen
from drto.signals import Quality, Sample

START = datetime(2026, 1, 5, tzinfo=UTC)


def screened(values, jump_before=None, **keys):
    model = {"equations": "der(T) = 0", "variables": {"T": {"start": 300, "lower": 0, "unit": "K"}}}
    case = Case.from_document({"model": model, "measurements": {"T": {"sigma": 1, **keys}}})
    state, found = ScreeningState(), []
    for time, value in enumerate(values):
        sample = value if isinstance(value, Sample) else Sample(value=value)
        state = state.across_jump(0.0) if time == jump_before else state
        state, result = screen(case, state, float(time), {"T": sample}, START + timedelta(seconds=time))
        found.append(result)
    return found


@pytest.mark.parametrize(
    ("keys", "values", "verdicts"),
    [
        ({}, [300, 900, 900, 900, float("nan"), None, -9999], "ggggbbb"),
        ({"valid": [280, 320]}, [280, 279.9, 320, 321], "gbgb"),
        ({"valid": [0, 50], "unit": "degC"}, [273.15, 300, 30, 330], "ggbb"),
        ({"max_rate": 2}, [300, 301, 306, 306, 306, 306], "ggbbgg"),
        ({"spike": 5}, [300, 320, 301, 320, 321, 322], "gqgqgg"),
        ({"frozen": 2}, [300, 301, 301, 301, 301, 302], "gggbbg"),
        ({"max_age": 1.5}, [Sample(value=300, time=START)] * 3, "ggb"),
    ],
)
def test_verdicts(keys, values, verdicts):
    found = screened(values, **keys)
    assert "".join(each.samples["T"].quality[0] for each in found) == verdicts
    assert [bool(each.readings) for each in found] == [each == "g" for each in verdicts]
    assert all(each.samples["T"].reason for each in found if not each.readings)


@pytest.mark.parametrize(
    ("keys", "values", "verdicts"),
    [
        ({"max_rate": 2}, [300, 301, 320, 340], "gggb"),
        ({"spike": 5}, [300, 301, 320, 340], "gggq"),
        ({"frozen": 2}, [300, 300, 300, 301], "ggbg"),
    ],
)
def test_across_a_jump_a_tag_may_have_moved_by_any_amount_but_stays_frozen(keys, values, verdicts):
    found = screened(values, jump_before=2, **keys)
    assert "".join(each.samples["T"].quality[0] for each in found) == verdicts


def test_an_uncertain_reading_is_used_only_where_the_tag_says_so():
    doubtful = [Sample(value=300, quality=Quality.QUESTIONABLE)]
    assert not screened(doubtful)[0].readings
    assert screened(doubtful, accept_uncertain=True)[0].readings == {"T": 300}


def test_the_filter_is_a_first_order_lag():
    assert screened([300, 310, 310], filter=2)[-1].readings["T"] == pytest.approx(310 - 10 / 2.718281828)


def test_a_held_result_counts_once_and_at_the_time_of_its_sample():
    found = screened([300, 300, 300, 305, 305, 305], interval=3, delay=2)
    assert [(late.time, late.value) for each in found for late in each.late] == [(-2, 300), (1, 305)]
    assert not any(each.readings for each in found)
