"""MHE and the CEKF against the Kalman filter, and the tracker that feeds them."""

import numpy as np
import pytest
from scipy.linalg import expm

from drto.case.case import Case
from drto.errors import CaseError
from drto.estimation.estimate import check_estimator, estimate, predict
from drto.estimation.records import Estimation, EstimationRequest, LateReading, Observation
from drto.estimation.tracker import Tracker
from drto.model.profile import Profile

METHODS = ["mhe", "cekf"]
RATES = np.array([[-0.8, 0.3, 1.0, 1.0], [0.5, -0.4, 0.0, 0.0], [0, 0, 0, 0], [0, 0, 0, 0]])  # of x, y, d, u
READ = np.array([[1.0, 0, 0], [1.0, 2.0, 0]])
DRIFTS, SIGMAS = np.array([0.05, 0.02, 0.03]), np.array([0.1, 0.2])


def linear(method, **changes):
    return Case.from_document(
        {
            "model": {
                "equations": "der(x) = -0.8 * x + 0.3 * y + d + u\nder(y) = flow\nflow = 0.5 * x - 0.4 * y",
                "variables": {"x": 1.0, "y": 0.5, "flow": 0.0},
                "inputs": {"u": 0.0},
                "parameters": {"d": 0.2},
            },
            "measurements": {"x": {"sigma": 0.1}, "mix": {"of": "3.5 * x - 5 * flow + u", "sigma": 0.2}},
            "estimator": {
                "method": method,
                "window": 4,
                "states": {"x": {"drift": 0.05, "sigma": 0.5}, "y": {"drift": 0.02, "sigma": 0.3}},
                "parameters": {"d": {"drift": 0.03, "sigma": 0.4}},
            },
        }
    ).merged(changes)


def logged(count=14, seed=0):
    """Uneven times, an input that moves in every row, and readings that are missing now and then."""
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.5, 1.5, count))
    return [
        Observation(
            time=time,
            readings={name: random.normal(1, 0.5) for name in ("x", "mix") if random.random() < 0.75},
            inputs={"u": random.normal()},
        )
        for time in times
    ]


def kalman(observations):
    mean, covariance, before = np.array([1.0, 0.5, 0.2]), np.diag([0.5, 0.3, 0.4]) ** 2, None
    for each in observations:
        if before:
            step = expm(RATES * (each.time - before.time))[:3]
            mean = step @ np.append(mean, before.inputs["u"])
            covariance = step[:, :3] @ covariance @ step[:, :3].T + np.diag(DRIFTS**2)
        for name, slope, sigma, through in zip(
            ("x", "mix"), READ, SIGMAS, (0, each.inputs["u"]), strict=True
        ):
            if name in each.readings:
                gain = covariance @ slope / (slope @ covariance @ slope + sigma**2)
                mean = mean + gain * (each.readings[name] - slope @ mean - through)
                covariance = covariance - np.outer(gain, slope @ covariance)
        before = each
        yield mean, covariance


def step(case, tracker, observation):
    tracker = tracker.observed(case, observation)
    request = tracker.request()
    return tracker.finished(request, estimate(case, request))


def run(case, observations):
    tracker = Tracker()
    for each in observations:
        tracker = step(case, tracker, each)
    return tracker


def agrees(found, mean, covariance):
    assert [found.values[name] for name in "xyd"] == pytest.approx(mean, abs=1e-6)
    assert found.covariance == pytest.approx(covariance, abs=1e-8)


@pytest.mark.parametrize("method", METHODS)
def test_a_linear_dae_gives_the_kalman_filter_also_after_the_window_slides(method):
    case, tracker, observations = linear(method), Tracker(), logged()
    for each, exact in zip(observations, kalman(observations), strict=True):
        tracker = step(case, tracker, each)
        agrees(tracker.current(case), *exact)
    assert len(tracker.observed(case, Observation(time=99)).request().observations) == (
        4 if method == "mhe" else 1
    )


@pytest.mark.parametrize("method", METHODS)
def test_a_late_result_counts_as_if_it_had_come_in_time(method):
    case, observations = linear(method), logged(32)
    row = next(n for n in range(2, 9) if "x" in observations[n].readings)
    result = LateReading(name="x", time=observations[row].time + 0.1, value=3.0)
    tracker = step(case, run(case, observations[:-1]).with_result(result), observations[-1])
    observations[row].readings["x"] = 3.0
    agrees(tracker.current(case), *list(kalman(observations))[-1])


def test_a_result_that_comes_while_a_run_is_under_way_is_not_lost():
    case, observations = linear("cekf"), logged(6)
    tracker = run(case, observations[:4]).observed(case, observations[4])
    request = tracker.request()
    tracker = tracker.with_result(LateReading(name="x", time=observations[4].time, value=3.0))
    tracker = step(case, tracker.finished(request, estimate(case, request)), observations[5])
    observations[4].readings["x"] = 3.0
    agrees(tracker.current(case), *list(kalman(observations))[-1])


def test_memory_is_bounded_and_a_result_beyond_it_is_refused():
    case = linear("cekf", estimator={"memory": 10})
    tracker = run(case, logged(80))
    assert len(tracker.observations) <= 36
    assert len(tracker.priors) <= 3
    with pytest.raises(CaseError, match="older than"):
        tracker.with_result(LateReading(name="x", time=2.0, value=1.0))


@pytest.mark.parametrize("method", METHODS)
def test_a_late_estimate_is_integrated_on_and_then_caught_up(method):
    case, observations = linear(method), logged()
    tracker = run(case, observations[:5])
    for each in observations[5:-1]:
        tracker = tracker.observed(case, each)
    blind = [*observations[:5], *(each.model_copy(update={"readings": {}}) for each in observations[5:-1])]
    found = tracker.current(case)
    assert (found.status, found.time) == ("predicted", observations[-2].time)
    assert "late" in found.reason
    agrees(found, *list(kalman(blind))[-1])
    agrees(step(case, tracker, observations[-1]).current(case), *list(kalman(observations))[-1])


def test_a_request_repeats_from_its_json():
    case, observations = linear("mhe"), logged()
    request = run(case, observations[:-1]).observed(case, observations[-1]).request()
    first = estimate(case, request)
    again = estimate(
        Case.from_document(case.document), EstimationRequest.model_validate_json(request.model_dump_json())
    )
    assert Estimation.model_validate_json(again.model_dump_json()).estimate.values == first.estimate.values


def tank(method, **changes):
    model = {"equations": "der(h) = q - k * sqrt(h)", "variables": {"h": {"start": 1.0, "lower": 0}}}
    model |= {"inputs": {"q": 0.5}, "parameters": {"k": 0.5}}
    document = {
        "model": model,
        "measurements": {"h": {"sigma": 0.01}},
        "estimator": {"method": method, "window": 4},
    }
    return Case.from_document(document).merged(changes)


def steady_readings(count, **readings):
    return [Observation(time=float(time), readings=readings) for time in range(count)]


@pytest.mark.parametrize("method", METHODS)
def test_a_parameter_is_found_and_kept_within_its_bounds(method):
    free = tank(method, estimator={"parameters": {"k": {}}})
    assert run(free, steady_readings(25, h=1.5625)).current(free).values["k"] == pytest.approx(0.4, abs=2e-3)
    bounded = tank(method, estimator={"parameters": {"k": {"lower": 0.45, "upper": 1}}})
    assert run(bounded, steady_readings(12, h=1.5625)).current(bounded).values["k"] == pytest.approx(
        0.45, abs=1e-5
    )


def test_the_default_noise_rises_until_a_wrong_model_follows_its_readings():
    case = tank("cekf")
    tracker = run(case, steady_readings(60, h=1.3))
    assert tracker.current(case).values["h"] == pytest.approx(1.3, abs=0.03)


@pytest.mark.parametrize("method", METHODS)
def test_biases_of_an_output_and_of_an_input(method):
    case = tank(method, measurements={"gauge": {"of": "h", "sigma": 0.01}, "q": {"sigma": 0.01}})
    case = case.merged({"estimator": {"biases": {"gauge": {}, "q": {}}}})
    found = run(case, steady_readings(25, h=1.0, gauge=1.04, q=0.53)).current(case)
    assert found.biases == pytest.approx({"gauge": 0.04, "q": 0.03}, abs=1e-3)
    assert found.offsets["q"] == found.biases["q"]
    assert (found.values["q"], found.inputs["q"]) == pytest.approx((0.5, 0.53), abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_model_without_states(method):
    model = {
        "equations": "y^3 + y = k * u",
        "variables": {"y": 1.0},
        "inputs": {"u": 1.0},
        "parameters": {"k": 2.0},
    }
    plain = Case.from_document({"model": model, "measurements": {"y": {"sigma": 0.01}, "u": {}}})
    plain = plain.merged({"estimator": {"method": method}})
    assert run(plain, steady_readings(3, y=2.0, u=5.0)).current(plain).values["y"] == pytest.approx(2.0)
    fitted = plain.merged({"estimator": {"parameters": {"k": {}}}})
    assert run(fitted, steady_readings(4, y=2.0, u=4.0)).current(fitted).values["k"] == pytest.approx(
        2.5, abs=1e-3
    )


@pytest.mark.parametrize("method", METHODS)
def test_forecasts_and_time_count_from_the_start_of_the_run(method):
    model = {"equations": "der(h) = q + time", "inputs": {"q": {"value": [[0, 0], [6.5, 0], [6.5, 1]]}}}
    case = tank(method, model=model)
    assert run(case, steady_readings(9)).current(case).values["h"] == pytest.approx(1 + 1.5 + 32, abs=1e-5)


def test_a_failed_estimate_is_integrated_over_and_does_not_spoil_the_next():
    case = tank(
        "cekf", measurements={"q": {"sigma": 0.01}}, model={"equations": "der(h) = sqrt(q) - 0.5 * h"}
    )
    tracker = run(case, steady_readings(3, h=1.0, q=0.25))
    for time, flow in ((3, -1.0), (4, 0.25)):
        tracker = step(case, tracker, Observation(time=time, readings={"h": 1.0, "q": flow}))
    assert tracker.failures == 1
    for time in range(5, 9):
        tracker = step(case, tracker, Observation(time=time, readings={"h": 1.0, "q": 0.25}))
    assert tracker.current(case).status == "estimated"
    assert tracker.current(case).values["h"] == pytest.approx(1.0, abs=1e-3)


def test_prediction_follows_a_plan():
    case = tank("cekf", model={"equations": "der(h) = q - k"})
    now = run(case, steady_readings(2, h=1.0)).current(case)
    later = predict(case, now, 4.0, {"q": Profile.held([1, 2, 4], [0.5, 1.0])})
    assert (later.values["h"], later.values["q"]) == pytest.approx((2.0, 1.0))


@pytest.mark.parametrize(
    ("readings", "observable", "unobserved"),
    [
        ({"a": 1, "b": 1, "c": 1}, True, []),
        ({"a": 1, "c": 1}, True, ["b"]),
        ({"a": 1, "b": 1}, False, ["c"]),
        ({}, False, ["a", "b", "c"]),
    ],
)
def test_a_decaying_state_may_go_unseen_but_an_integrator_may_not(readings, observable, unobserved):
    model = {
        "equations": "der(a) = 1 - a\nder(b) = a - b\nder(c) = a - 1",
        "variables": dict.fromkeys("abc", 1.0),
    }
    case = Case.from_document({"model": model, "measurements": {name: {"sigma": 0.1} for name in "abc"}})
    found = run(case, steady_readings(1, **readings)).current(case)
    assert (found.observable, found.unobserved) == (observable, unobserved)


def test_a_parameter_can_be_added_and_removed_on_the_way():
    plain, fitted = tank("mhe"), tank("mhe", estimator={"parameters": {"k": {}}})
    tracker = run(plain, steady_readings(6, h=1.0))
    tracker = step(fitted, tracker, Observation(time=6, readings={"h": 1.0}))
    assert tracker.current(fitted).names == ["h", "k"]
    assert step(plain, tracker, Observation(time=7, readings={"h": 1.0})).current(plain).names == ["h"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"estimator": {"parameters": {"kk": {}}}}, "estimator.parameters.kk: .*did you mean 'k'"),
        ({"estimator": {"states": {"q": {}}}}, "no state 'q'"),
        ({"estimator": {"biases": {"hh": {}}}}, "no measurement 'hh'"),
        ({"estimator": {"steadiness": {"tags": ["level"]}}}, "no measurement 'level'"),
        ({"measurements": {"level": {}}}, "measurements.level"),
        ({"setpoints": {"q": {}}, "estimator": {"parameters": {"q": {}}}}, "is a setpoint"),
    ],
)
def test_bad_settings_are_named(changes, message):
    with pytest.raises(CaseError, match=message):
        check_estimator(tank("mhe", **changes))
