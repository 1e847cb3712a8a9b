import math

import numpy as np
import pytest
from pytest import approx

import drto
from drto.model.delay import pipe
from drto.model.integrate import integrate


@pytest.mark.parametrize(
    "condition", ["time < 0.37", "2 * time - 0.74 <= 0", "not (time >= switch)", "switch > time"]
)
def test_a_jump_at_a_known_time_is_integrated_exactly(build, condition):
    model = build(f"der(x) = if {condition} then 1 else -2", variables={"x": 0}, parameters={"switch": 0.37})
    result = integrate(model, [0, 1])
    assert result.time.tolist() == approx([0, 0.37, 0.37, 1])
    assert result.states[-1, 0] == approx(0.37 - 2 * 0.63, abs=1e-10)


def test_a_jump_becomes_a_mesh_point_from_the_model_and_from_the_objective(case_of):
    problem = {
        "minimize": "integral((u - (if time < 0.61 then 1 else 3))^2) + final(x)",
        "horizon": 1,
        "controls": {"u": {}},
    }
    case = case_of("der(x) = if time < 0.37 then 1 else 0", problem, variables={"x": 0}, inputs={"u": 0})
    solution = drto.solve(case.merged({"solver": {"elements": 5, "adapt": "none"}}))
    assert solution.objective == approx(0.37, abs=1e-8)
    assert all(np.isclose(solution.mesh, moment).any() for moment in (0.37, 0.61))
    assert set(solution.trajectories) == {"x", "u"}


def test_time_goes_on_in_a_shifted_model(build, final):
    equations = "der(x) = if time < switch then 1 else 0\nder(y) = cos(time)"
    model = build(equations, variables={"x": 0, "y": 0}, parameters={"switch": 5})
    later = model.shifted(1).shifted(2).with_values(model.values())
    end = final(later, 4)
    assert (end["x"], end["y"]) == approx((2, math.sin(7) - math.sin(3)), abs=1e-7)
    assert final(later.with_values({"switch": 6}), 4)["x"] == approx(3)
    assert model.shifted(9).evaluate(model.derivatives) == approx([0, math.cos(9)])


def test_a_condition_on_a_state_or_on_a_curve_of_time_is_left_as_it_is(build, final):
    model = build(
        "der(x) = if time^2 < 4 then 1 else 0\nder(y) = if time < x + 1 then 1 else 0",
        variables={"x": 0, "y": 0},
    )
    assert not model.moments
    assert (final(model, 4)["x"], final(model, 4)["y"]) == approx((2, 3), abs=1e-5)


def test_the_corners_of_a_table_over_time_are_stops(build):
    model = build("der(x) = interpolate(time, [1, 2], [0, top])", variables={"x": 0}, parameters={"top": 4})
    result = integrate(model.with_values({"top": 2}), [0, 3])
    assert np.unique(result.time).tolist() == [0, 1, 2, 3]
    assert result.states[-1, 0] == approx(3)


@pytest.mark.parametrize("order", [1, 2, 8, 30])
def test_dead_time_is_pades_approximation(order):
    def series(degree, other, s):
        total = degree + other
        return sum(math.comb(degree, k) * s**k / math.perm(total, k) for k in range(degree + 1))

    matrix, s = pipe(order), 2j
    response = np.linalg.solve(s * np.eye(order) - matrix, -matrix.sum(axis=1))[-1]
    assert response == approx(series(order - 1, order, -s) / series(order, order - 1, s), rel=1e-8)


def test_a_delayed_signal_starts_at_rest_and_arrives_late(build):
    model = build(
        "late := delay(u, 2)\n3 * der(y) = late - y", variables={"y": 5}, inputs={"u": [[1, 5], [1, 6]]}
    )
    result = integrate(model, [0, 10], samples=100).trajectory().public()
    exact = 6 - np.exp(-np.maximum(result.time - 3, 0) / 3)
    assert result.trajectories["y"] == approx(exact, abs=0.02)
    assert set(result.trajectories) == {"y", "u", "late"}


def test_a_state_may_depend_on_its_own_past(build, final):
    # By the method of steps, x = 1 - t + (t - 1)^2 / 2 from t = 1 to 2.
    assert final(build("der(x) = -delay(x, 1)", variables={"x": 1}), 2)["x"] == approx(-0.5, abs=1e-4)


def test_no_dead_time_is_no_delay(build):
    assert not build("y := delay(u, lag)", inputs={"u": 1}, parameters={"lag": 0}).states


def test_a_jump_holds_beside_a_shaped_control_and_a_free_horizon(case_of):
    problem = {
        "minimize": "duration",
        "horizon": {"lower": 0.1, "upper": 9},
        "controls": {"u": {"lower": 0, "upper": 1}},
        "constraints": {"y": {"equals": 4, "at": "final"}},
    }
    case = case_of("der(y) = u * (if time < 1 then 1 else 2)", problem, variables={"y": 0}, inputs={"u": 0})
    solution = drto.solve(case)
    assert solution.objective == approx(2.5) and solution.verification.passed
