"""Reconciliation against the literature's cases."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from drto.case.case import Case
from drto.case.files import load_case
from drto.estimation.reconcile import Reconciliation, ReconciliationRequest, reconcile
from drto.estimation.redundancy import chi_square_limit, normal_limit
from tests.estimation import networks

ROOT = Path(__file__).parents[2]
BYPASS = dict(
    zip(["F1", "F2", "F3", "F4", "F5", "F6"], [101.91, 64.45, 34.65, 64.20, 36.44, 98.88], strict=True)
)


def reconciled(model, readings, sigma=1.0, **estimator):
    document = {
        "model": model,
        "measurements": {name: {"sigma": sigma} for name in readings},
        "estimator": estimator,
    }
    found = reconcile(Case.from_document(document), ReconciliationRequest(readings=readings))
    return Reconciliation.model_validate_json(found.model_dump_json())


def bypass(readings, scale=1.0, **table):
    model = {
        "equations": "F1 = F2 + F3\nF2 = F4\nF3 = F5\nF4 + F5 = F6",
        "variables": dict.fromkeys(BYPASS, 0.0),
    }
    return reconciled(
        model, {name: scale * each for name, each in readings.items()}, scale, reconciliation=table
    )


@pytest.mark.parametrize("scale", [1.0, 1e6, 1e-6])
@pytest.mark.parametrize(
    ("measured", "flows", "objective", "freedom"),
    [
        ("123456", [100.220, 64.500, 35.720], 6.408, 4),
        ("1256", [100.494, 64.252, 36.242], 4.689, 2),
        ("12", [101.910, 64.450, 37.460], 0, 0),
        ("16", [100.395, None, None], 4.590, 1),
    ],
)
def test_an_exchanger_with_a_bypass(measured, flows, objective, freedom, scale):
    found = bypass({f"F{n}": BYPASS[f"F{n}"] for n in measured}, scale, eliminate=False)
    for names in (("F1", "F2", "F3"), ("F6", "F4", "F5")):
        assert [found.values[name] and found.values[name] / scale for name in names] == pytest.approx(
            flows, abs=5e-3
        )
    assert (found.objective, found.freedom) == (pytest.approx(objective, abs=5e-3), freedom)
    assert all(each.redundant == bool(freedom) for each in found.measurements.values())


def test_a_gross_error_in_the_bypass():
    assert list(bypass(BYPASS).sigmas.values()) == pytest.approx([0.577] * 6, abs=1e-3)
    found = bypass(BYPASS | {"F2": 68.45})
    statistics = [each.statistic for each in found.measurements.values()]
    assert statistics == pytest.approx([1.253, 3.205, 0.494, 2.000, 1.698, 2.458], abs=5e-3)
    assert [each.nodal for each in found.balances] == pytest.approx([0.687, 3.005, 1.266, 1.016], abs=5e-3)
    figures = found.objective_all, found.measurement_limit, found.nodal_limit, found.measurements["F2"].bias
    assert figures == pytest.approx((16.674, 2.631, 2.491, 3.925), abs=5e-3)
    assert (found.gross_errors, found.suspects, found.passed_all, found.passed) == (
        ["F2"],
        [["F2"]],
        False,
        True,
    )
    after = found.values["F1"], found.values["F2"], found.values["F3"], found.objective, found.offsets["F2"]
    assert after == pytest.approx((100.233, 64.525, 35.708, 6.404, 3.925), abs=5e-3)


def test_a_leak_is_sized_at_its_node():
    found = bypass({"F1": 100, "F2": 65, "F3": 35, "F4": 58, "F5": 35, "F6": 93})
    worst = max(found.balances, key=lambda each: each.leak_statistic)
    assert (worst.equation, worst.leak, worst.leak_statistic) == (
        "F2 = F4",
        pytest.approx(7),
        pytest.approx(found.objective_all),
    )


LOSSES = {
    "huber": lambda e: np.where(e <= 1.345, e**2 / 2, 1.345 * e - 1.345**2 / 2),
    "fair": lambda e: 1.3998**2 * (e / 1.3998 - np.log(1 + e / 1.3998)),
    "cauchy": lambda e: 2.3849**2 / 2 * np.log(1 + (e / 2.3849) ** 2),
    "welsch": lambda e: 2.9846**2 / 2 * (1 - np.exp(-((e / 2.9846) ** 2))),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_a_robust_fit_minimizes_its_loss_and_names_the_gross_error(loss):
    readings = BYPASS | {"F2": 100.0}
    streams = np.array([[1, 1], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]])
    exact = minimize(
        lambda flows: LOSSES[loss](np.abs(list(readings.values()) - streams @ flows)).sum(), [64, 36]
    )
    found = bypass(readings, loss=loss)
    assert [found.values["F2"], found.values["F3"]] == pytest.approx(exact.x, abs=1e-3)
    assert found.gross_errors == ["F2"]


def test_the_nonlinear_case_of_pai_and_fisher():
    equations = """
    0.5 * x1^2 - 0.7 * x2 + x3 * u1 + x2^2 * u1 * u2 + 2 * x3 * u3^2 = 255.8
    x1 - 2 * x2 + 3 * x1 * x3 - 2 * x2 * u1 - x2 * u2 * u3 = -111.2
    x3 * u1 - x1 + 3 * x2 + x1 * u2 - x3 * sqrt(u3) = 33.57
    x4 - x1 - x3^2 + u2 + 3 * u3 = 0
    x5 - 2 * x3 * u2 * u3 = 0
    2 * x1 + x2 * x3 * u1 + u2 - u3 = 126.6
    """
    readings = {"x1": 4.4, "x2": 5.5, "x3": 1.7, "x4": 1.6, "x5": 5.0}
    variables = dict.fromkeys(readings, 1.0) | {"u1": 8, "u2": 0.7, "u3": 1.8}
    found = reconciled({"equations": equations, "variables": variables}, readings)
    exact = [4.51243, 5.58187, 1.92596, 1.45600, 4.85453, 11.07032, 0.61467, 2.05036]
    assert list(found.values.values()) == pytest.approx(exact, abs=1e-4)
    assert (found.objective, found.freedom) == (pytest.approx(0.112297, abs=1e-4), 3)


def test_the_steam_networks_detectability():
    equations = "\n".join(
        " + ".join(f"{np.sign(n)} * F[{abs(n)}]" for n in node) + " = 0" for node in networks.NODES
    )
    readings = {f"F[{n}]": flow for n, flow in enumerate(networks.FLOWS, start=1)}
    tests = reconciled(
        {"equations": equations, "variables": {"F": {"size": 28}}}, readings, "2.5 %"
    ).measurements
    assert np.mean([each.adjustability for each in tests.values()]) == pytest.approx(0.2545, abs=5e-4)
    assert np.mean([each.detectability for each in tests.values()]) == pytest.approx(0.5167, abs=5e-4)
    chosen = [tests[f"F[{n}]"].detectability for n in (3, 8, 11, 24)]
    assert chosen == pytest.approx([0.8314, 0.9458, 0.2416, 0.6389], abs=1e-3)


def test_the_power_of_the_tests_on_the_steam_network():
    random, redundancy = np.random.default_rng(1), networks.redundancy_of(networks.ALL)
    errors, streams = random.normal(size=(28, 2500, 28)), np.arange(28)
    clean = np.abs(errors @ redundancy.projection / redundancy.detectability).max(axis=2)
    assert np.mean(clean > normal_limit(0.1361, 28)) == pytest.approx(0.107, abs=0.02)
    errors[streams, :, streams] += random.uniform(2, 7, (28, 2500)) * random.choice([-1, 1], (28, 2500))
    misses = errors @ redundancy.projection
    sizes = np.abs(misses / redundancy.detectability)
    own = sizes[streams, :, streams]
    power = np.mean((own > 2.782) & (sizes.argmax(axis=2) == streams[:, None]), axis=1)
    assert power.mean() == pytest.approx(0.366, abs=0.01)
    assert power[[2, 7, 10, 23]] == pytest.approx([0.667, 0.779, 0.041, 0.347], abs=0.03)
    assert np.mean((misses**2).sum(axis=2) > chi_square_limit(0.1, redundancy.freedom)) == pytest.approx(
        0.46, abs=0.01
    )


@pytest.mark.parametrize(
    ("biases", "scores", "within"), [(0, (0, 0.04), 0.02), (1, (0.65, 0.06), 0.02), (3, (0.56, 0.35), 0.03)]
)
def test_serial_elimination_on_the_steam_network(biases, scores, within):
    assert networks.elimination_scores(biases, 1500, np.random.default_rng(2)) == pytest.approx(
        scores, abs=within
    )


def test_the_refinerys_snapshot_has_four_readings_that_cannot_be_told_apart():
    case = load_case(
        ROOT / "config" / "preheat_train.toml",
        {"setpoints": None, "estimator": {"parameters": {"split": {}}}},
    )
    values = [
        10354.8,
        9454.2,
        1786.3,
        7771.1,
        9614.2,
        3826.5,
        3820.5,
        26.65,
        159.6,
        191.0,
        156.5,
        295.4,
        222.3,
    ]
    values += [36.9, 59.5, 83.0, 98.6, 147.3, 37.5, 60.3, 92.0, 107.9, 138.0]
    values += [40.7, 110.0, 132.4, 128.9, 166.8, 40.7, 92.3, 137.0, 129.1, 147.7]
    request = ReconciliationRequest(readings=dict(zip(case.measurements, values, strict=True)))
    whole = reconcile(case.merged({"estimator": {"reconciliation": {"eliminate": False}}}), request)
    assert (whole.objective, whole.freedom, whole.passed) == (pytest.approx(16.455, abs=5e-3), 7, False)
    flows = [whole.values[name] for name in ("branch_1", "branch_2", "total_duty")]
    assert flows == pytest.approx([10163.6, 9138.4, 40217.7], abs=1)
    names = [f"UA[{n}]" for n in range(1, 11)]
    assert [whole.values[name] for name in names] == pytest.approx(case.model.parameters["UA"].value, abs=0.1)
    sigmas = [2.43, 1.39, 2.31, 3.86, 1.97, 2.37, 1.73, 2.31, 4.41, 2.57]
    assert [whole.sigmas[name] for name in names] == pytest.approx(sigmas, rel=0.02)
    shares = [whole.values[f"{name}_split"] for name in ("kerosene", "residue", "pumparound")]
    assert shares == pytest.approx([0.515, 0.429, 0.501], abs=1e-3)

    found = reconcile(case, request)
    assert found.suspects == [["residue", "residue_feed", "hot_out_3", "hot_out_8"]]
    assert [found.measurements[name].statistic for name in found.suspects[0]] == pytest.approx(
        [3.335] * 4, abs=5e-3
    )
    assert (found.objective, found.freedom, found.passed) == (pytest.approx(5.279, abs=5e-3), 6, True)
    assert (found.measurement_limit, found.values["residue"]) == (
        pytest.approx(3.165, abs=1e-3),
        pytest.approx(9069, abs=1),
    )
    assert found.offsets == {}


def test_a_parameter_that_the_readings_do_not_determine_is_held_back():
    model = {"equations": "y = a * b * u + 1e-4 * c", "variables": {"y": 1.0}, "inputs": {"u": 1.0}}
    model["parameters"] = {"a": 1.0, "b": 2.0, "c": 1.0}
    found = reconciled(model, {"y": 6.0, "u": 1.0}, 0.01, parameters={name: {} for name in "abc"})
    assert [found.values[name] for name in "abc"] == [None] * 3
    assert sorted(found.update.held) == ["b", "c"]
    assert found.update.values == pytest.approx({"u": 1, "a": 3, "b": 2, "c": 1}, abs=1e-3)
    assert not found.update.differs({"a": 3.01}, ["a"], 0.05, 1)
    assert found.update.differs({"a": 3.2}, ["a"], 0.05, 1)


def test_no_steady_state_is_a_status():
    found = reconciled({"equations": "x^2 = -1 - y^2", "variables": {"x": 1.0, "y": 1.0}}, {"x": 1.0})
    assert (found.status, found.values) == ("failed", {})
    assert found.reason
