import pytest

import drto
from benchmarks.references import REFERENCES
from drto.solver.backend import Effort
from drto.solver.online import on_line
from drto.solver.optimize import optimize
from drto.solver.refinement import driver
from drto.solver.statement import problem_of


def solve(name, **solver):
    solution = drto.solve(REFERENCES[name].case().merged({"solver": solver}))
    return solution, abs(solution.objective / REFERENCES[name].objective - 1)


@pytest.mark.parametrize("adapt", ["auto", "residual", "wavelet", "moving"])
@pytest.mark.parametrize("name", ["car", "batch DAE", "hypersensitive"])
def test_each_refiner_reaches_the_tolerance_by_itself(name, adapt):
    solution, error = solve(name, adapt=adapt, detect_structure=False, tolerance=1e-5, elements=10)
    assert solution.accuracy.reached
    assert error < 1e-5
    assert len(solution.mesh) < 400


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("name", ["Van der Pol", "two reactors", "pendulum"])
def test_the_estimated_error_is_near_the_true_one(name, tolerance):
    solution, error = solve(name, tolerance=tolerance, elements=6)
    assert error <= tolerance
    assert error <= 10 * solution.accuracy.estimated_error + tolerance / 10


def test_a_refined_answer_that_the_last_halving_vouches_for_is_not_halved_again():
    solution, error = solve("pendulum")
    assert [each.action for each in solution.accuracy.passes[-2:]] == ["halve", "refine"]
    assert error <= solution.accuracy.estimated_error <= 1e-6


def test_structure_detection_alone_frees_the_switch():
    solution, error = solve("car", adapt="none", elements=20)
    assert error < 1e-8
    assert len(solution.mesh) <= 22


def test_a_fixed_mesh_claims_no_accuracy():
    solution, _ = solve("car", adapt="none", detect_structure=False, elements=20)
    assert solution.objective == pytest.approx(30.037570, abs=1e-6)
    assert not solution.accuracy.reached
    assert "fixed" in solution.accuracy.reason


def test_a_spent_budget_is_reported_and_the_answer_kept(monkeypatch):
    monkeypatch.setattr(driver, "MOST_ELEMENTS", 70)
    solution, _ = solve("hypersensitive")
    assert solution.status == "optimal"
    assert not solution.accuracy.reached
    assert "too large" in solution.accuracy.reason


def test_a_run_that_was_cut_short_can_be_repeated():
    case = REFERENCES["Van der Pol"].case()
    whole = optimize(problem_of(case), case.solver)
    short = optimize(problem_of(case), case.solver, effort=Effort(passes=2))
    assert short.objective == whole.accuracy.passes[1].objective
    assert not short.accuracy.reached


def test_the_hamiltonian_is_flat_only_at_the_optimum():
    right, _ = solve("car")
    wrong, _ = solve("Van der Pol", adapt="none", elements=6)
    assert right.accuracy.hamiltonian_spread < 1e-6 < 1e-3 < wrong.accuracy.hamiltonian_spread


def test_on_line_a_coarse_mesh_is_refined_and_carries_over():
    case = REFERENCES["batch DAE"].case().merged({"solver": {"elements": 2}})
    problem, settings = on_line(problem_of(case), case.solver, scan=0.01)
    first = optimize(problem, settings)
    assert first.objective == pytest.approx(0.6108029, rel=1e-3)
    assert first.plan["T"].degree == 0
    second = optimize(problem, settings, first.warm_start)
    assert second.accuracy.passes[0].elements == len(first.mesh) - 1 > 2
    assert len(second.accuracy.passes) < len(first.accuracy.passes)
