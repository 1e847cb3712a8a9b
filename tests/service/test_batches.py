import pytest

from drto.loop.errors import ConflictError
from drto.service.backtest import backtest
from tests.service.rig import Rig, node, tanks

# The least effort that brings x to 1 spreads evenly: u = 1 / (gain * duration), at a cost of u / gain.
FILL = {
    "model": {"equations": "der(x) = gain * u", "variables": {"x": {"start": 0, "nominal": 1}, "y": None}},
    "problem": {
        "minimize": "integral(u^2)",
        "horizon": 10,
        "controls": {"u": {"max_rate": None}, "v": None},
        "constraints": {"full": {"upper": None, "lower": 1, "at": "final", "sigma": 0.001}},
    },
    "measurements": {"x": {"sigma": 1e-4}, "y": None, "d": None},
    "setpoints": {"v": None},
    "estimator": {"states": {"x": {"sigma": 1e-4, "drift": 1e-6}}},
    "loop": {"strategy": "batch"},
    "simulator": {"duration": None},
}


def test_parameters_carry_over_to_the_next_batch_and_each_has_a_report():
    learning = {
        "estimator": {"parameters": {"gain": {"lower": 0.2, "upper": 2}}},
        "plant": {"batch": node("Running")},
        "simulator": {"batches": 2, "profiles": {"gain": 0.5}},
    }
    result = backtest(tanks(FILL, learning))
    first, second = result.batches
    assert (first.final["full"], second.final["full"]) == pytest.approx((1, 1), abs=0.002)
    assert first.objective > second.objective + 0.005
    assert second.objective == pytest.approx(0.4, abs=0.002)
    assert [each.objective for each in result.reports] == pytest.approx(
        [first.objective, second.objective], abs=0.002
    )
    assert result.reports[1].parameters["gain"] == pytest.approx(0.5, abs=0.005)


def test_a_free_end_need_not_fall_on_a_scan():
    free = {"problem": {"minimize": "integral(u^2) + 0.018 * duration", "horizon": {"lower": 2, "upper": 20}}}
    (batch,) = backtest(tanks(FILL, free)).batches
    assert batch.duration == pytest.approx(0.018**-0.5, abs=0.1)
    assert batch.objective == pytest.approx(2 * 0.018**0.5, abs=0.001)
    assert batch.final["full"] == pytest.approx(1, abs=0.002)


def test_stages_with_their_own_parameters_and_a_junction():
    stages = [
        {"name": "slow", "duration": 4},
        {"name": "fast", "duration": 4, "parameters": {"gain": 2}, "junction": {"x": "x / 2"}},
    ]
    result = backtest(tanks(FILL, {"problem": {"horizon": None, "stages": stages}}))
    assert result.objective == pytest.approx(1 / (4 * 0.25 + 4 * 4), rel=0.01)
    assert result.reports[0].constraints["full"] == pytest.approx(1, abs=0.002)
    assert result.reports[0].stage == "fast"


def test_a_batch_starts_and_ends_on_request():
    rig = Rig(tanks(FILL, {"loop": {"batch": {"start": "request"}}, "model": {"inputs": {"u": 0}}}))
    rig.scan(2)
    assert not rig.runs()
    with pytest.raises(ConflictError):
        rig.unit.end_batch("ada")
    rig.unit.start_batch("ada", "lot 7")
    rig.scan(3)
    assert rig["u"] == pytest.approx(0.1, abs=0.002)
    assert rig.unit.end_batch("ada").constraints["full"] == pytest.approx(0.2, abs=0.005)
    assert [each.name for each in rig.unit.batches()] == ["lot 7"]
