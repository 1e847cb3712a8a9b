from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from drto.case.case import Case
from drto.case.schema.estimator import SteadinessTable
from drto.estimation.steadiness import (
    FROZEN,
    STEADY,
    TRANSIENT,
    Motion,
    SteadinessState,
    judge_steadiness,
    motions,
)
from drto.estimation.steady_statistics import chosen_test

DATA = Path(__file__).parents[3] / "shared" / "data"
NOISE = np.random.default_rng(0).normal(size=20_000)
METHODS = ["variance", "cao-rhinehart", "kelly-hedengren", "slope"]


def judged(series, **keys):
    table = SteadinessTable(**keys)
    return motions(chosen_test(table, 1), table, np.asarray(series, dtype=float))


def plant_data(name):
    if not (DATA / name).exists():
        pytest.skip("the plant data is not here")
    return np.genfromtxt(DATA / name, delimiter=",", skip_header=1)[:, 1]


@pytest.mark.parametrize(("correlation", "least"), [(0, 0.995), (0.5, 0.99), (0.8, 0.98), (0.9, 0.93)])
def test_the_default_copes_with_correlated_noise(correlation, least):
    assert np.mean(judged(lfilter([1], [1, -correlation], NOISE))[1] == STEADY) > least


@pytest.mark.parametrize("method", METHODS)
def test_a_ramp_is_transient_and_a_constant_is_frozen(method):
    assert np.mean(judged(NOISE[:2000] + 0.5 * np.arange(2000), method=method)[1][40:] == TRANSIENT) > 0.99
    assert (judged(np.full(100, 3.3), method=method)[1][29:] == FROZEN).all()


def test_the_default_sees_steps_and_forgives_a_flicker():
    stepped = judged(NOISE[:300] + 10 * (np.arange(300) >= 150))[1]
    assert (stepped[155:175] == TRANSIENT).all()
    assert (stepped[185:] == STEADY).all()
    assert (judged(np.repeat([1, 2], 100))[1][100:129] == TRANSIENT).all()
    assert not (judged(np.round(0.35 * NOISE[:3000]))[1][200:] == TRANSIENT).any()


def test_the_textbook_statistics_on_white_noise():
    ratios = judged(NOISE, method="cao-rhinehart")[0]
    assert np.nanquantile(ratios, [0.95, 0.99]) == pytest.approx([1.44, 1.73], abs=0.05)
    assert 1 - np.nanmean(judged(NOISE, method="kelly-hedengren", window=60)[0]) == pytest.approx(
        0.927, abs=0.01
    )
    assert np.mean(judged(NOISE, method="slope")[1] == TRANSIENT) == pytest.approx(0.05, abs=0.015)


def test_between_two_thresholds_the_verdict_holds():
    ratios, verdicts = judged(NOISE, method="cao-rhinehart", lower=0.9, upper=1.6)
    between = np.flatnonzero((ratios > 0.9) & (ratios <= 1.6))[1:]
    assert (verdicts[between] == verdicts[between - 1]).all()
    assert {STEADY, TRANSIENT} == set(verdicts[between])


@pytest.mark.parametrize("method", METHODS)
def test_scan_by_scan_is_the_same_as_all_at_once(method):
    series = NOISE[:260] + np.clip(np.arange(260) - 100, 0, 30)
    document = {"model": {"equations": "der(x) = 0", "variables": {"x": 0}}, "measurements": {"x": {}}}
    case = Case.from_document(document | {"estimator": {"steadiness": {"method": method}}})
    state, found = SteadinessState(), []
    for value in series:
        state, verdict = judge_steadiness(case, state, {"x": value})
        found.append(list(Motion).index(verdict.tags["x"]))
    assert found == judged(series, method=method)[1].tolist()
    assert state.means(case)["x"] == pytest.approx(series[-20:].mean())


def test_the_default_on_a_compressors_suction_pressure():
    verdicts = judged(plant_data("compressor_suction_pressure.csv"))[1]
    assert np.mean(verdicts[700:1900] == TRANSIENT) >= 0.95
    assert np.mean(verdicts[3000:] == STEADY) >= 0.90


def test_the_textbook_statistics_on_a_compressors_flow():
    flow = plant_data("compressor_inlet_flow.csv")
    ratios = judged(flow, method="cao-rhinehart")[0]
    assert ratios[[100, 280, 600, 790, 1000]] == pytest.approx(
        [1.0822, 1.6126, 0.8594, 1.2523, 1.4224], abs=1e-4
    )
    outside = judged(flow, method="kelly-hedengren", window=60)[0][np.array([60, 240, 760, 860]) + 59]
    assert 60 * (1 - outside) == pytest.approx([58, 32, 40, 57])
