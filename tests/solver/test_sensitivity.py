import numpy as np
import pytest

from drto.case.files import load_case, shipped
from drto.loop.optimization import run_optimization
from drto.loop.posing import posed
from drto.loop.request import OptimizationRequest
from drto.solver.sensitivity import control_derivatives, mean_of

CASE = load_case(shipped("config/reactor.toml"), {"solver": {"elements": 16}})
INSIDE = {"G": 0.099}


def run(values, case=CASE, after=None, **fields):
    fields |= {"warm_start": after.solution.warm_start, "knots": after.knots} if after else {}
    return run_optimization(case, OptimizationRequest(values=INSIDE | values, **fields))


def distance(first, second):
    times = np.linspace(0.5, 30, 60)
    return max(np.abs(first.plan[name].at(times) - second.plan[name].at(times)).max() for name in first.plan)


@pytest.fixture(scope="module")
def stale():
    return run({})


@pytest.mark.parametrize("change", [{"Fa": 1.86}, {"activity": 0.98}, {"G": 0.0985}])
def test_the_update_errs_by_under_a_tenth_of_the_stale_plan(stale, change):
    exact, update = (run(change, after=stale, method=each) for each in ("solve", "update"))
    assert update.applicable
    assert distance(update.solution, exact.solution) < 0.1 * distance(stale.solution, exact.solution)


@pytest.mark.parametrize("upper", [0.0895, 0.085])
def test_across_a_change_of_active_set_it_is_right_or_asks_for_a_solve(stale, upper):
    case = CASE.merged({"problem": {"constraints": {"unreacted": {"upper": [[0, 0.12], [10, upper]]}}}})
    exact, update = (run({}, case, after=stale, method=each) for each in ("solve", "update"))
    assert (
        exact.solution.constraints["unreacted"].shadow_price
        > 0
        == stale.solution.constraints["unreacted"].shadow_price
    )
    if update.applicable:
        assert distance(update.solution, exact.solution) < 0.2 * distance(stale.solution, exact.solution)


def test_a_large_disturbance_asks_for_a_solve(stale):
    update = run({"Fa": 2.6}, after=stale, method="update")
    assert not update.applicable


@pytest.mark.parametrize("waste", [{"enabled": False}, {"at": [3, 10, 20], "upper": 0.0995}])
def test_the_controls_derivatives_match_finite_differences(waste):
    """Limits at single times, so that a small step leaves the active set as it is."""
    case = CASE.merged({"problem": {"constraints": {"waste": waste}}})
    base = run({}, case)
    problem, settings = posed(case, OptimizationRequest(values=INSIDE, knots=base.knots))
    derivatives = control_derivatives(
        problem, settings, base.solution.warm_start, ["Fa", "activity", "B"], 5.0
    )
    for name, step in {"Fa": 1e-4, "activity": 1e-4, "B": 1e-4}.items():
        value = problem.stages[0].model.values()[name]
        up, down = (run({name: value + each}, case, after=base).solution.plan for each in (step, -step))
        for control in up:
            slope = (mean_of(up[control], 0, 5) - mean_of(down[control], 0, 5)) / (2 * step)
            assert derivatives[control][name] == pytest.approx(slope, rel=0.02, abs=0.02)
