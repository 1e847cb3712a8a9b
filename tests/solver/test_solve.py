import subprocess
import sys

import numpy as np
import pytest

from drto.case.case import Case
from drto.errors import CaseError
from drto.solver.solve import solve_case


def case(problem, **solver):
    model = {"equations": "der(x) = u", "variables": {"x": 1}, "inputs": {"u": 0}}
    problem = {"horizon": 1, "controls": {"u": {"lower": -3, "upper": 3}}, **problem}
    return Case.from_document({"model": model, "problem": problem, "solver": solver})


TWO_WELLS = {"minimize": "(final(x)^2 - 1)^2 + 0.3 * final(x) + 0.01 * integral(u^2)"}


def test_the_best_of_several_starts_wins_and_the_other_optimum_is_listed():
    well = np.polynomial.Polynomial([1.01, 0.28, -1.99, 0, 1])
    best, other = well(well.deriv().roots()[[0, 2]])
    assert solve_case(case(TWO_WELLS)).objective == pytest.approx(other)
    solution = solve_case(case(TWO_WELLS, starts=8))
    assert solution.objective == pytest.approx(best) and solution.verification.passed
    assert [each.objective for each in solution.local_optima] == pytest.approx([best, other])
    assert sum(each.starts for each in solution.local_optima) == 8


@pytest.mark.system
def test_starts_work_from_a_script_without_a_main_guard(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        "from drto.case.case import Case\nfrom drto.solver.solve import solve_case\n"
        f"print(solve_case(Case.from_document({case(TWO_WELLS, starts=2).document!r})).status)"
    )
    assert subprocess.run([sys.executable, script], capture_output=True, text=True).stdout == "optimal\n"


MISS, EFFORT = {"minimize": "final(x)^2"}, {"minimize": "integral(u^2)"}


@pytest.mark.parametrize(
    ("objectives", "objective", "values"),
    [
        ([MISS, EFFORT | {"weight": 3}], 0.75, [0.5625, 0.0625]),
        ([{"maximize": "final(x)"}, {"maximize": "-integral(u^2)"}], 1.25, [1.5, -0.25]),
        ([{"maximize": "final(x)"}, EFFORT], -1.25, [1.5, 0.25]),
        ([MISS, EFFORT | {"weight": 0, "upper": 0.04}], 0.64, [0.64, 0.04]),
        ([MISS | {"target": 0.09}, EFFORT | {"target": 0.16}], 0.25, [0.25, 0.25]),
        ([MISS | {"target": 0.49}, EFFORT | {"target": 0.01}], 0.08, [0.49, 0.09]),
        ([MISS | {"target": 0.5}, EFFORT | {"target": 0.5}], 0, [0.25, 0.25]),
    ],
)
def test_several_objectives_give_the_weighted_or_the_goal_solution(objectives, objective, values):
    solution = solve_case(case({"objectives": objectives}))
    assert solution.objective == pytest.approx(objective, abs=1e-5)
    assert solution.objectives == pytest.approx(values, abs=1e-3)
    assert not any(name.startswith("$") for name in [*solution.constraints, *solution.parameters])


@pytest.mark.parametrize("objectives", [[{"weight": 1}], [MISS | {"weight": 0}], [{"minimize": "x"}]])
def test_an_objective_that_says_nothing_is_refused(objectives):
    with pytest.raises(CaseError, match="objective"):
        solve_case(case({"objectives": objectives}))
