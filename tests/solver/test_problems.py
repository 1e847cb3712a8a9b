"""Each key of `[problem]`, on problems small enough to have a closed form."""

import math
from pathlib import Path

import numpy as np
import pytest

import drto

FIXED = {"adapt": "none", "detect_structure": False}
MODELS = Path(__file__).parents[2] / "models"


def case_of(problem, equations="der(x) = u", solver=None, **model):
    model = {"equations": equations, "variables": {"x": 0}, "inputs": {"u": 0}} | model
    problem = {"controls": {"u": {"lower": -1, "upper": 1}}} | problem
    return drto.Case.from_document({"model": model, "problem": problem, "solver": solver or {}})


def solve(*arguments, **keywords):
    solution = drto.solve(case_of(*arguments, **keywords))
    assert solution.status == "optimal", solution.message
    assert solution.verification.passed, solution.message
    return solution


def kinds(solution):
    return [arc.controls["u"] for arc in solution.arcs]


@pytest.mark.parametrize(
    ("name", "elements", "objective", "error"),
    [
        ("catalyst_mixing", 20, -0.0480497, 1e-7),
        ("catalyst_mixing", 100, -0.0480556, 1e-7),
        ("batch_dae", 10, 0.6100700, 1e-7),
        ("van_der_pol", 100, 2.953878356, 1e-3),
        ("williams_otto_semibatch", 32, 4767.545, 1e-3),
    ],
)
def test_fixed_meshes_give_the_published_values(name, elements, objective, error):
    solution = drto.solve(
        drto.load(MODELS / f"benchmarks/{name}.toml", {"solver": FIXED | {"elements": elements}})
    )
    assert solution.objective == pytest.approx(objective, abs=error)
    assert solution.mesh == pytest.approx(np.linspace(0, solution.duration, elements + 1))


def test_the_steady_optimum_of_the_reactor():
    solution = drto.solve(drto.load(MODELS / "williams_otto.toml"), steady=True)
    assert solution.objective == pytest.approx(190.184, abs=1e-3)
    assert [solution.trajectories[name][0] for name in ("Fb", "T")] == pytest.approx([4.850, 88.40], rel=1e-4)
    assert solution.arcs[0].active == ["waste"]
    assert solution.constraints["unreacted"].shadow_price == 0


def test_a_rate_limit_counts_from_the_present_value():
    controls = {"u": {"lower": -1, "upper": 1, "max_rate": 2}}
    solution = solve({"maximize": "final(x)", "horizon": 2, "controls": controls}, inputs={"u": -0.5})
    assert solution.objective == pytest.approx(0.25 * 0.75 + 1.25, rel=1e-6)
    assert kinds(solution) == ["rate", "upper"]
    assert solution.arcs[0].end == pytest.approx(0.75, abs=1e-3)


def test_a_step_is_at_most_the_rate_times_its_element():
    problem = {"maximize": "final(x)", "horizon": 2, "controls": {"u": {"upper": 1, "max_rate": 0.6}}}
    solution = solve(problem, solver=FIXED | {"elements": 4})
    assert solution.plan["u"].at([0.2, 0.7, 1.2, 1.7]) == pytest.approx([0.3, 0.6, 0.9, 1.0], abs=1e-6)


def test_a_control_outside_its_bounds_returns_at_its_rate():
    problem = {
        "maximize": "final(x)",
        "horizon": 4,
        "controls": {"u": {"lower": 0, "upper": 1, "max_rate": 1}},
    }
    solution = solve(problem, inputs={"u": 2}, solver=FIXED | {"elements": 8})
    assert solution.plan["u"].at([0.2, 0.7, 3]) == pytest.approx([1.5, 1, 1], abs=2e-3)


def test_a_free_time_with_a_rate_limit():
    problem = {
        "minimize": "duration",
        "horizon": {"upper": 50},
        "controls": {"u": {"lower": -1, "upper": 1, "max_rate": 0.5}},
        "constraints": {"x": {"equals": 5, "at": "final"}, "u": {"equals": 0, "at": "final"}},
    }
    solution = solve(problem)
    assert solution.duration == pytest.approx(7, rel=1e-6)
    assert kinds(solution) == ["rate", "upper", "rate"]


@pytest.mark.parametrize(
    ("shape", "cost"), [("constant", 1 / 48), ("linear", 0), ("linear-jumps", 0), ("auto", 1 / 48)]
)
def test_shapes_on_a_fixed_mesh(shape, cost):
    problem = {"minimize": "integral((u - time)^2)", "horizon": 1, "controls": {"u": {"shape": shape}}}
    assert solve(problem, solver=FIXED | {"elements": 2}).objective == pytest.approx(cost, abs=1e-9)


def test_only_linear_jumps_can_follow_a_step():
    inputs = {"u": 0, "target": [[0, 0], [0.5, 0], [0.5, 1]]}
    costs = [
        solve(
            {"minimize": "integral((u - target)^2)", "horizon": 1, "controls": {"u": {"shape": shape}}},
            inputs=inputs,
            solver=FIXED | {"elements": 2},
        ).objective
        for shape in ("linear", "linear-jumps")
    ]
    assert costs == pytest.approx([1 / 16, 0], abs=1e-9)


def test_accuracy_never_forces_more_moves_than_the_interval_allows():
    problem = {"minimize": "integral((u - time)^2)", "horizon": 1, "controls": {"u": {"interval": 0.25}}}
    solution = solve(problem, "der(x) = 200 * (u - x)")
    assert solution.objective == pytest.approx(0.25**2 / 12, rel=1e-6)
    assert solution.plan["u"].jumps() == pytest.approx([0.25, 0.5, 0.75])
    assert len(solution.mesh) > 5


def test_after_the_control_horizon_the_controls_hold():
    problem = {
        "minimize": "integral((u - time)^2)",
        "horizon": 1,
        "control_horizon": 0.5,
        "controls": {"u": {}},
    }
    solution = solve(problem, solver=FIXED | {"elements": 4})
    assert solution.plan["u"].at([0.1, 0.3, 0.6, 0.9]) == pytest.approx([0.125, 0.625, 0.625, 0.625])


def test_a_limit_at_given_times():
    problem = {
        "minimize": "integral(u^2)",
        "horizon": 1,
        "controls": {"u": {}},
        "constraints": {"x": {"lower": 1, "at": [0.3]}},
    }
    solution = solve(problem)
    assert solution.objective == pytest.approx(1 / 0.3, rel=1e-6)
    assert solution.constraints["x"].shadow_price == pytest.approx(2 / 0.3, rel=1e-5)


def test_a_limit_that_steps_down_holds_at_the_step():
    ceiling = [[0, 1], [1.7, 1], [1.7, 0.5]]
    solution = solve({"maximize": "integral(x)", "horizon": 3, "constraints": {"x": {"upper": ceiling}}})
    assert solution.objective == pytest.approx(0.5 + 0.2 + 0.5 * 0.75 + 0.5 * 1.3, rel=1e-6)
    assert kinds(solution) == ["upper", "constraint", "lower", "constraint"]


def test_the_shadow_price_is_the_gain_from_widening_the_whole_limit():
    solution = solve({"maximize": "integral(x)", "horizon": 3, "constraints": {"x": {"upper": 1}}})
    assert solution.constraints["x"].shadow_price == pytest.approx(2, rel=1e-3)


def test_a_price_that_steps_and_a_free_end_that_must_pass_it():
    inputs = {"u": 0, "price": [[0, 3], [2, 3], [2, 1], [6, 1], [6, 0.2], [9, 0.2], [9, 5]]}
    problem = {
        "minimize": "integral(price * u) + 0.01 * duration",
        "horizon": {"lower": 1, "upper": 20, "start": 3},
        "controls": {"u": {"lower": 0, "upper": 1}},
        "constraints": {"x": {"lower": 4.5, "at": "final"}},
    }
    assert solve(problem, inputs=inputs).objective == pytest.approx(3 * 0.2 + 1.5 + 0.09, rel=1e-6)


def test_a_path_equality():
    problem = {
        "minimize": "integral(u^2)",
        "horizon": 2,
        "controls": {"u": {}},
        "constraints": {"track": {"of": "x - sin(time)", "equals": 0}},
    }
    assert solve(problem).objective == pytest.approx(1 + math.sin(4) / 4, rel=1e-6)


def test_integrals_in_a_final_limit_and_in_a_ratio():
    problem = {
        "maximize": "integral(x) / (1 + integral(u^2))",
        "horizon": 1,
        "controls": {"u": {}},
        "constraints": {"effort": {"of": "integral(u^2)", "upper": 0.25, "at": "final"}},
    }
    assert solve(problem).objective == pytest.approx(math.sqrt(0.25 / 3) / 1.25, rel=1e-6)


def test_a_parameter_as_a_decision():
    problem = {"minimize": "(final(x) - 3)^2 + k^2", "horizon": 2, "controls": {"k": {}}}
    solution = solve(problem, "der(x) = k", parameters={"k": 0})
    assert solution.parameters["k"] == pytest.approx(1.2)


def test_stages_have_their_own_parameters_controls_and_junctions():
    stages = [
        {"name": "fill", "duration": 1},
        {
            "name": "boost",
            "duration": {"upper": 5},
            "parameters": {"gain": 3},
            "controls": {"u": {"upper": 0.5}},
            "junction": {"x": "x / 2"},
        },
    ]
    problem = {"maximize": "final(x)", "horizon": 3, "stages": stages}
    solution = solve(problem, "der(x) = gain * u", parameters={"gain": 1})
    assert solution.objective == pytest.approx(0.5 + 2 * 1.5, rel=1e-6)
    assert [(each.name, each.end) for each in solution.stages] == [("fill", 1), ("boost", pytest.approx(3))]


def test_a_stage_that_does_not_pay_vanishes():
    stages = [
        {"name": "slow", "duration": {"upper": 5}, "parameters": {"gain": 0.5}},
        {"name": "fast", "duration": {"upper": 5}},
    ]
    problem = {"maximize": "final(x)", "horizon": 3, "stages": stages}
    solution = solve(problem, "der(x) = gain * u", parameters={"gain": 1})
    assert solution.objective == pytest.approx(3, rel=1e-6)
    assert solution.accuracy.reached


def test_an_unstable_plant():
    problem = {"minimize": "integral(x^2 + u^2)", "horizon": 40, "controls": {"u": {}}}
    solution = drto.solve(case_of(problem, "der(x) = x + u", variables={"x": 1}))
    assert solution.objective == pytest.approx(1 + math.sqrt(2), rel=1e-6)


def test_an_optimum_of_zero_is_reached():
    solution = solve({"minimize": "integral((x - sin(time) / 2)^2)", "horizon": 3})
    assert solution.objective < 1e-8
    assert solution.accuracy.reached


def test_fullers_endless_switching_does_not_run_away():
    problem = {"minimize": "integral(x^2)", "horizon": 5}
    solution = solve(problem, "der(x) = v\nder(v) = u", variables={"x": 0, "v": 1})
    assert solution.objective == pytest.approx(0.2683938, rel=1e-6)
    assert len(solution.mesh) < 500


def test_a_limit_is_not_imposed_on_the_start():
    problem = {"maximize": "final(x)", "horizon": 1, "constraints": {"x": {"upper": 1}}}
    solution = solve(problem, variables={"x": 1.01}, solver=FIXED | {"elements": 5})
    assert solution.objective == pytest.approx(1)


def test_an_algebraic_variable_jumps_with_its_control():
    problem = {
        "maximize": "final(x)",
        "horizon": 1,
        "constraints": {"z": {"upper": [[0, 1], [0.5, 1], [0.5, 0.4]]}},
    }
    solution = solve(problem, "der(x) = z\nz = 2 * u", variables={"x": 0, "z": 0})
    assert solution.trajectories["z"][solution.time == 0.5] == pytest.approx([1, 0.4], abs=1e-5)
    assert solution.objective == pytest.approx(0.7, rel=1e-6)


def test_limits_in_conflict_give_no_plan():
    problem = {"maximize": "final(x)", "horizon": 1, "constraints": {"x": {"lower": 2, "at": "final"}}}
    solution = drto.solve(case_of(problem))
    assert (solution.status, solution.objective, solution.plan) == ("infeasible", None, {})


def test_verification_exposes_a_mesh_that_is_too_coarse():
    problem = {"maximize": "final(x)", "horizon": 1, "constraints": {"x": {"upper": 0.05}}}
    solver = FIXED | {"elements": 1, "degree": 1}
    solution = drto.solve(case_of(problem, "der(x) = u - cos(6 * time)", solver))
    assert not solution.verification.passed
    assert solution.verification.max_violation > 0.01


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        ({"maximize": "x", "horizon": 1}, "final"),
        ({"horizon": 1}, "minimize or maximize"),
        ({"maximize": "final(x)", "horizon": 1, "controls": {"x": {}}}, "not an input or a parameter"),
        ({"maximize": "final(x)", "horizon": 1, "constraints": {"x": {}}}, "needs lower, upper or equals"),
        (
            {"maximize": "final(x)", "horizon": 1, "constraints": {"x": {"upper": 1, "at": [2]}}},
            "between 0 and 1",
        ),
        ({"maximize": "final(x)", "horizon": 1, "stages": [{"name": "a", "duration": 2}]}, "rules out"),
    ],
)
def test_a_badly_stated_problem_is_refused(problem, words):
    with pytest.raises(drto.CaseError, match=words):
        drto.solve(case_of(problem))
