import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import drto
from drto.solver.backend import Effort
from drto.solver.backends import suits_condensing
from drto.solver.condensed import sqp
from drto.solver.condensed.convexity import definite
from drto.solver.condensed.elimination import Elimination
from drto.solver.condensed.factors import Square
from drto.solver.condensed.partition import partition_of
from drto.solver.discrete import solve_on_mesh
from drto.solver.guess import TrajectoryGuess
from drto.solver.mesh import uniform_mesh
from drto.solver.online import on_line
from drto.solver.optimize import optimize
from drto.solver.statement import problem_of
from drto.solver.transcription import transcribe

ROOT = Path(__file__).parents[2]
MODELS = ROOT / "models" / "benchmarks"
FIXED = {"adapt": "none", "detect_structure": False}


def both(problem, mesh, guess=None, **solver):
    settings = drto.load(MODELS / "van_der_pol.toml", {"solver": solver}).solver
    interior, condensed = (
        solve_on_mesh(problem, mesh, settings.model_copy(update={"backend": each}), guess)
        for each in ("ipopt", "condensed")
    )
    assert interior.solved
    assert condensed.outcome.backend == "condensed", condensed.outcome.log["handed_over"]
    assert condensed.cost == pytest.approx(interior.cost, rel=1e-7)
    assert_optimal(condensed)
    return interior, condensed


def assert_optimal(discrete):
    """The Karush-Kuhn-Tucker conditions, in scaled terms."""
    nlp, outcome, columns, rows = (
        discrete.nlp,
        discrete.outcome,
        discrete.scaling.columns,
        discrete.scaling.rows,
    )
    gradient = (
        np.append(outcome.row_multipliers, 1) @ nlp.jacobian(outcome.values) + outcome.bound_multipliers
    )
    assert np.abs(gradient * columns / rows[-1]).max() < 1e-6
    for values, lower, upper, multipliers, sizes in (
        (outcome.values, nlp.lower, nlp.upper, outcome.bound_multipliers, columns),
        (discrete.rows[:-1], nlp.row_lower, nlp.row_upper, outcome.row_multipliers, rows[:-1]),
    ):
        assert (np.maximum(values - upper, lower - values) / sizes).max() < 1e-7
        assert np.all(
            (np.abs(values - np.where(multipliers > 0, upper, lower)) / sizes)[multipliers != 0] < 1e-6
        )


@pytest.mark.parametrize(
    ("file", "changes"),
    [
        ("van_der_pol", {"problem": {"controls": {"u": {"max_rate": 4, "move_penalty": 0.1}}}}),
        ("van_der_pol", {"model": {"variables": {"x1": {"start": 0, "lower": -0.35}}}}),
        ("two_reactors", {}),
        ("pendulum", {}),
        ("column", {"model": {"parameters": {"n": 16}}}),
    ],
    ids=["rates", "state bounds", "stages", "DAE", "banded"],
)
def test_it_meets_the_optimality_conditions_with_ipopts_answer(file, changes):
    problem = problem_of(drto.load(MODELS / f"{file}.toml", changes))
    both(problem, uniform_mesh(problem, 16, 4, control_degree=2))


def test_free_knots_and_pinned_controls_find_the_exact_switch():
    problem = problem_of(drto.load(MODELS / "minimum_time_car.toml"))
    mesh = tuple(
        replace(
            each,
            knot="free" if number == 1 else each.knot,
            pieces={"u": replace(each.pieces["u"], hold="upper" if number < 2 else "lower")},
        )
        for number, each in enumerate(uniform_mesh(problem, 4, 4, control_degree=2))
    )
    _, condensed = both(problem, mesh)
    assert condensed.edges[[2, 4]] == pytest.approx([20, 30], rel=1e-8)


def test_a_free_start_and_a_steady_problem():
    problem = replace(problem_of(drto.load(MODELS / "van_der_pol.toml")), free_states=frozenset({"x1"}))
    both(problem, uniform_mesh(problem, 10, 3))
    problem = problem_of(drto.load(ROOT / "models" / "williams_otto.toml"), steady=True)
    both(problem, uniform_mesh(problem, 1, 3))


@pytest.mark.parametrize("horizon", [20, 100])
def test_an_unstable_plant_gets_the_riccati_cost(tmp_path, horizon):
    """Left alone, it would grow by e^100."""
    (path := tmp_path / "unstable.toml").write_text(
        f"""
        model = {{ equations = "der(x) = x + u", variables.x = 1, inputs.u = 0 }}
        problem = {{ minimize = "integral(x^2 + u^2)", horizon = {horizon}, controls.u = {{}} }}
        """.replace("\n        ", "\n")
    )
    problem = problem_of(drto.load(path))
    mesh = uniform_mesh(problem, horizon, 4, control_degree=2)
    _, condensed = both(problem, mesh, TrajectoryGuess())
    assert condensed.objective == pytest.approx(1 + np.sqrt(2), rel=1e-4)
    changes = {
        "model": {"equations": "der(x) = x + 0.2 * x^2 + u"},
        "problem": {"controls": {"u": {"lower": -1.5}}},
    }
    _, saturated = both(problem_of(drto.load(path, changes)), mesh, TrajectoryGuess())
    assert saturated.plan["u"].at(0.1) == pytest.approx(-1.5)


def test_ipopt_takes_over_and_is_the_one_to_call_a_problem_infeasible():
    changes = {"problem": {"constraints": {"floor": {"lower": -0.05}}}, "solver": {"backend": "condensed"}}
    case = drto.load(MODELS / "van_der_pol.toml", changes | {"model": {"variables": {"x2": 2}}})
    problem = problem_of(case)
    outcome = solve_on_mesh(problem, uniform_mesh(problem, 10, 3), case.solver).outcome
    assert (outcome.status, outcome.backend) == ("infeasible", "ipopt")
    assert outcome.log["handed_over"]


@pytest.mark.parametrize(
    ("elements", "budget", "cause"),
    [(10, 1.0, "the QPs take too long"), (600, 1e6, "there are too many moves")],
)
def test_ipopt_takes_over_where_the_dense_qp_would_be_all_of_the_work(elements, budget, cause, monkeypatch):
    monkeypatch.setattr(sqp, "QP_BUDGET", budget)
    case = drto.load(MODELS / "van_der_pol.toml", {"solver": {"backend": "condensed"}})
    problem = problem_of(case)
    outcome = solve_on_mesh(problem, uniform_mesh(problem, elements, 3), case.solver).outcome
    assert (outcome.status, outcome.backend, outcome.log["handed_over"]) == ("optimal", "ipopt", [cause])


def test_relaxation_gives_the_same_answer_by_either_backend():
    changes = {
        "problem": {"constraints": {"floor": {"lower": -0.05, "sigma": 0.01}}},
        "model": {"variables": {"x2": 2}},
    }
    interior, condensed = (
        drto.solve(
            drto.load(
                MODELS / "van_der_pol.toml", changes | {"solver": FIXED | {"elements": 12, "backend": each}}
            )
        )
        for each in ("ipopt", "condensed")
    )
    assert (condensed.status, condensed.backend) == ("relaxed", "condensed")
    assert condensed.constraints["floor"].relaxation == pytest.approx(
        interior.constraints["floor"].relaxation, rel=1e-3
    )
    assert condensed.objective == pytest.approx(interior.objective, rel=1e-3)


def test_limits_on_effort_hold_and_a_repeat_is_identical():
    case = drto.load(MODELS / "van_der_pol.toml", {"solver": {"backend": "condensed"}})
    problem = problem_of(case)
    mesh, capped = uniform_mesh(problem, 10, 3), case.solver.model_copy(update={"nlp": {"max_iter": 2}})
    outcome = solve_on_mesh(problem, mesh, capped).outcome
    assert (outcome.status, outcome.iterations) == ("failed", 2)
    assert (
        solve_on_mesh(problem, mesh, case.solver, None, Effort(time.monotonic())).outcome.status == "stopped"
    )
    first, second = (solve_on_mesh(problem, mesh, case.solver) for _ in range(2))
    assert np.array_equal(first.outcome.values, second.outcome.values)
    assert solve_on_mesh(problem, mesh, case.solver, first.warm_start()).outcome.iterations == 0


@pytest.mark.parametrize(
    ("file", "elements", "chosen"),
    [("column", 50, True), ("column", 1000, False), ("van_der_pol", 50, False)],
)
def test_it_is_chosen_for_many_states_and_few_moves(file, elements, chosen):
    problem = problem_of(drto.load(MODELS / f"{file}.toml"))
    assert suits_condensing(transcribe(problem, uniform_mesh(problem, elements, 3))[1]) is chosen


def test_a_small_problem_is_started_by_ipopt_and_refined_by_it_until_it_has_once_stalled():
    case = drto.load(MODELS / "van_der_pol.toml")
    problem = problem_of(case)
    coarse = solve_on_mesh(problem, uniform_mesh(problem, 10, 3), case.solver)
    fine, wary = (
        solve_on_mesh(problem, uniform_mesh(problem, 20, 3), case.solver, coarse, Effort(handed_over=stalled))
        for stalled in (False, True)
    )
    assert [each.outcome.backend for each in (coarse, fine, wary)] == ["ipopt", "condensed", "ipopt"]
    assert fine.cost == pytest.approx(wary.cost, rel=1e-7)
    assert fine.outcome.iterations < wary.outcome.iterations


@pytest.mark.parametrize("file", ["van_der_pol", "two_reactors", "pendulum", "minimum_time_car"])
def test_joined_elements_are_eliminated_as_they_are_one_by_one(file):
    problem = problem_of(drto.load(MODELS / f"{file}.toml"))
    answer = solve_on_mesh(problem, uniform_mesh(problem, 24, 3), drto.load(MODELS / f"{file}.toml").solver)
    nlp = answer.nlp.scaled(answer.scaling.columns, answer.scaling.rows)
    slopes = nlp.slopes(answer.outcome.values / answer.scaling.columns)
    partitions = [partition_of(nlp, joining=each) for each in (True, False)]
    assert len(partitions[0].groups) < len(partitions[1].groups) / 2
    joined, apart = (Elimination(each, slopes).basis()[:, each.free.argsort()] for each in partitions)
    assert joined == pytest.approx(apart, abs=1e-9)


@pytest.mark.parametrize("method", ["multiple-shooting", "single-shooting"])
def test_shooting_runs_on_line_from_a_shifted_plan(method):
    case = drto.load(MODELS / "batch_dae.toml", {"solver": {"elements": 5, "adapt": "none"}})
    problem, collocation = on_line(problem_of(case), case.solver, scan=0.2)
    settings = collocation.model_copy(update={"method": method})
    first = optimize(problem, settings)
    later = problem.with_values({"x1": 0.7, "x2": 0.3})
    second = optimize(later, settings, first.warm_start.shifted(0.2))
    assert second.verification.passed
    assert second.objective == pytest.approx(optimize(later, collocation).objective, rel=1e-4)


def test_single_shooting_obeys_the_dynamics_before_it_converges():
    solver = {"method": "single-shooting", "nlp": {"max_iter": 1}}
    case = drto.load(MODELS / "two_reactors.toml", {"solver": solver})
    problem = problem_of(case)
    discrete = solve_on_mesh(problem, uniform_mesh(problem, 6, 2), case.solver, TrajectoryGuess())
    rows = np.concatenate(
        [each.indices.ravel() for each in discrete.nlp.rows if each.kind in ("start", "dynamics")]
    )
    assert not discrete.solved
    assert np.abs(discrete.rows / discrete.scaling.rows)[rows].max() < 1e-12


@pytest.mark.parametrize(
    ("size", "reach"), [(10, 10), (200, 2), (200, 200)], ids=["dense", "banded", "sparse"]
)
def test_each_kind_of_factor_solves_both_ways(size, reach):
    draws = np.random.default_rng(0)
    matrix = np.triu(
        np.tril(draws.normal(size=(size, size)) * (draws.random((size, size)) < 0.3), reach), -reach
    )
    matrix = (matrix + 9 * np.eye(size))[draws.permutation(size)][:, draws.permutation(size)]
    square, sides = Square(*matrix.nonzero(), size, size), draws.normal(size=(size, 3))
    solve, ordered = (
        square.factor(matrix[matrix != 0][square.entries]),
        matrix[square.rows][:, square.columns],
    )
    assert ordered @ solve(sides.copy(), False) == pytest.approx(sides)
    assert ordered.T @ solve(sides.copy(), True) == pytest.approx(sides)


def test_convexifying_leaves_the_curvature_along_the_active_constraints():
    hessian = np.array([[2.0, 3.0, 0.0], [3.0, -1.0, 1.0], [0.0, 1.0, 4.0]])
    changed = definite(hessian, np.array([[0.0, 1.0, 0.0]]), 1e-6)
    assert np.linalg.eigvalsh(changed).min() > 0
    assert changed[[0, 2]] == pytest.approx(hessian[[0, 2]])


def test_shooting_backs_off_quietly_where_the_integrator_fails(tmp_path, capfd):
    """The state escapes to infinity within the horizon unless u < 1."""
    (path := tmp_path / "escape.toml").write_text(
        'model = { equations = "der(x) = u * x^2", variables.x = 1, inputs.u = 0 }\n'
        'problem = { minimize = "(final(x) - 20)^2", horizon = 1, controls.u = { lower = 0, upper = 50 } }\n'
    )
    solution = drto.solve(drto.load(path, {"solver": FIXED | {"elements": 1, "method": "single-shooting"}}))
    assert solution.trajectories["u"][-1] == pytest.approx(0.95, rel=1e-4)
    assert capfd.readouterr() == ("", "")
