import numpy as np
import pytest

from drto.case.case import Case
from drto.case.files import load_case, shipped
from drto.solver.online import on_line
from drto.solver.optimize import optimize
from drto.solver.solve import solve_case
from drto.solver.statement import problem_of


def solved(name, constraints=None, **solver):
    changes = {"solver": {"tolerance": 1e-3, **solver}, "problem": {"constraints": constraints or {}}}
    return solve_case(load_case(shipped(f"models/infeasible/{name}.toml"), changes))


def relaxed(solution):
    assert solution.status == "relaxed" and solution.verification.passed, solution.message
    return {name: each.relaxation for name, each in solution.constraints.items() if each.relaxation}


def ramp(constraints, *, start=2, problem=None, **solver):
    """x moves at a rate of 1 at most, and would rather be high."""
    document = {
        "model": {"equations": "der(x) = u", "variables": {"x": start}, "inputs": {"u": 0}},
        "problem": {
            "maximize": "integral(x)",
            "horizon": 3,
            "controls": {"u": {"lower": -1, "upper": 1}},
            "constraints": constraints,
        },
        "solver": solver,
    }
    return solve_case(Case.from_document(document).merged({"problem": problem or {}}))


def test_the_batch_reactor_passes_only_its_impurity_limit_and_only_at_the_end():
    solution = solved("batch_impurity", tolerance=1e-5)
    assert relaxed(solution) == pytest.approx({"CC": 0.008077}, abs=2e-5)
    assert solution.relaxation_measure == pytest.approx(0.407866, rel=5e-3)
    (passage,) = solution.constraints["CC"].passages
    assert (passage.side, passage.start, passage.end) == ("upper", pytest.approx(23.1, abs=0.05), 25)
    assert solution.relaxation_cost == pytest.approx(0.5406175 - 0.521707, abs=1e-4)
    assert not any(
        name.startswith("$") for name in [*solution.trajectories, *solution.plan, *solution.parameters]
    )


@pytest.mark.parametrize(
    ("name", "constraints", "measure"),
    [
        ("batch_hot_start", {}, 178.18564),
        ("batch_recipe_step", {}, 5.821),
        ("batch_impurity", {"CC": {"sigma": None}}, 767.116),
    ],
)
@pytest.mark.system
def test_the_least_measure_is_the_reference_value(name, constraints, measure):
    solution = solved(name, constraints, tolerance=1e-5)
    assert relaxed(solution) and solution.relaxation_measure == pytest.approx(measure, rel=5e-3)


@pytest.mark.parametrize("relax", ["auto", "always"])
def test_a_feasible_problem_is_not_relaxed(relax):
    solution = solved("batch_impurity", {"CC": {"upper": 0.12}}, relax=relax)
    assert (solution.status, solution.relaxation_measure) == ("optimal", 0)
    assert solution.objective == pytest.approx(0.52876, abs=2e-4)


@pytest.mark.parametrize(
    ("name", "relax", "made"), [("semibatch_a", "auto", 1.94659), ("semibatch_b", "never", 1.97256)]
)
@pytest.mark.system
def test_a_coarse_mesh_is_not_taken_for_infeasibility(name, relax, made):
    solution = solved(name, elements=8, relax=relax, detect_structure=False)
    assert (solution.status, solution.objective) == ("optimal", pytest.approx(made, abs=2e-3))


@pytest.mark.parametrize(
    ("name", "passed", "made"),
    [("semibatch_a_slow", {"Q": 3.465}, 1.947), ("semibatch_b_slow", {"cB": 0.04195}, 1.941)],
)
@pytest.mark.system
def test_the_economics_are_optimized_within_the_least_violation(name, passed, made):
    solution = solved(name)
    assert relaxed(solution) == pytest.approx(passed, rel=1e-2)
    assert solution.objective == pytest.approx(made, abs=3e-3)


@pytest.mark.system
def test_of_two_local_minima_the_lesser_violation_wins_and_its_cost_shows():
    solution = solved("cstr_overshoot", tolerance=1e-4)
    assert list(relaxed(solution)) == ["x2"] and solution.relaxation_measure == pytest.approx(2.81, rel=0.02)
    assert solution.objective < 135 and solution.relaxation_cost == pytest.approx(
        solution.objective - 65.4, abs=0.1
    )


@pytest.mark.system
def test_a_constant_slack_moves_the_whole_limit():
    solution = solved(
        "batch_impurity", {"CC": {"sigma": None}}, tolerance=1e-5, relaxation={"method": "constant"}
    )
    assert relaxed(solution) == pytest.approx({"T": 6.924177}, rel=2e-3)


@pytest.mark.parametrize(("weight", "impurity"), [(1, 0.109255), (0.1, 0.121533)])
@pytest.mark.system
def test_the_goal_method_gives_the_figures_of_its_equation(weight, impurity):
    solution = solved(
        "batch_impurity", tolerance=1e-5, relaxation={"method": "goal", "utopia": 1, "weight": weight}
    )
    assert 0.1 + relaxed(solution)["CC"] == pytest.approx(impurity, abs=2e-4)


def test_the_goal_method_gives_the_published_figures_on_their_mesh():
    mesh = {"elements": 32, "adapt": "none"}
    solution = solved("batch_impurity", relaxation={"method": "goal", "utopia": 1}, **mesh)
    assert relaxed(solution) == pytest.approx({"CC": 0.0080375, "T": 0.80375}, rel=2e-3)


@pytest.mark.parametrize(
    "solver",
    [{}, pytest.param({"method": "multiple-shooting"}, marks=pytest.mark.system), {"backend": "condensed"}],
    ids=str,
)
def test_a_start_outside_returns_at_full_rate(solver):
    solution = ramp({"x": {"upper": 1, "sigma": 0.1}}, **solver)
    (passage,) = solution.constraints["x"].passages
    assert [passage.peak, passage.start, passage.end, passage.integral] == pytest.approx(
        [1, 0, 1, 0.5], abs=0.02
    )
    assert (solution.relaxation_measure, solution.objective) == pytest.approx((100 / 3, 3.5), rel=3e-3)


def test_limits_at_points_share_the_miss_by_their_sigmas():
    limits = {
        "early": {"of": "x", "upper": 1, "at": [2], "sigma": 0.1},
        "end": {"of": "x", "equals": 3, "at": "final", "sigma": 0.2},
    }
    assert relaxed(ramp(limits)) == pytest.approx({"early": 0.2, "end": 0.8}, abs=1e-3)


def test_a_limit_on_an_integral_is_relaxed_with_a_free_horizon():
    limits = {"made": {"of": "integral(x)", "lower": 8, "at": "final", "sigma": 1}}
    solution = ramp(limits, problem={"minimize": "duration", "horizon": {"lower": 1, "upper": 2}})
    assert relaxed(solution) == pytest.approx({"made": 2}, abs=1e-2)


def test_a_later_stage_relaxes_its_own_limit():
    low = {"low": {"of": "x", "upper": 0, "sigma": 0.1}}
    stages = [{"name": "a", "duration": 1}, {"name": "b", "duration": 2, "constraints": low}]
    solution = ramp({}, problem={"horizon": None, "stages": stages})
    (passage,) = solution.constraints["low"].passages
    assert [passage.peak, passage.start, passage.end] == pytest.approx([1, 1, 2], abs=0.03)


def test_a_steady_problem_is_relaxed():
    changes = {"problem": {"constraints": {"waste": {"upper": 0.001}}}}
    solution = solve_case(load_case(shipped("models/williams_otto.toml"), changes), steady=True)
    assert relaxed(solution) == pytest.approx({"waste": solution.trajectories["G"][0] - 0.001})


@pytest.mark.parametrize(
    ("limit", "solver", "kind"),
    [
        ({"at": [0.5]}, {}, "limit"),
        ({"at": [0.5], "sigma": 0.1}, {"relax": "never"}, "limit"),
        ({"at": [0.5], "sigma": 0.1, "max_relaxation": 0.2}, {}, "max_relaxation"),
        ({"sigma": 0.1, "max_relaxation": 0.2}, {}, "max_relaxation"),
    ],
)
def test_an_infeasible_result_names_the_obstacle(limit, solver, kind):
    solution = ramp({"high": {"of": "x", "upper": 1, **limit}, "idle": {"of": "x", "lower": -9}}, **solver)
    assert (solution.status, solution.plan, solution.objective) == ("infeasible", {}, None)
    assert [(each.name, each.kind) for each in solution.obstacles] == [("high", kind)]
    assert "'high'" in solution.message


def test_a_domain_is_never_relaxed():
    start = {"start": 2, "upper": 3}
    solution = ramp({}, start=start, problem={"controls": {"u": {"lower": 0.5}}})
    assert solution.status == "infeasible" and [(k.name, k.kind) for k in solution.obstacles] == [
        ("x", "domain")
    ]


@pytest.mark.parametrize("sigmas", [0.5, 4])
@pytest.mark.system
def test_on_line_a_start_beyond_a_limit_gives_a_verified_plan_that_repeats(sigmas):
    case = load_case(shipped("models/williams_otto.toml"))
    problem, settings = on_line(problem_of(case), case.solver, 1.0)
    warm = optimize(problem, settings).warm_start
    beyond = problem.with_values({"G": 0.1 + 0.001 * sigmas})
    first, again = (optimize(beyond, settings, warm) for _ in range(2))
    assert relaxed(first) == pytest.approx({"waste": 0.001 * sigmas}, rel=0.02)
    assert first.objective == again.objective and first.constraints["waste"].passages[-1].end < 3
    if sigmas < 2:
        assert np.abs(first.plan["T"].at(0.0) - warm.plan["T"].at(0.0)) < 0.3
