from pathlib import Path

import numpy as np
import pytest

import drto
from drto.solver.discrete import solve_on_mesh
from drto.solver.guess import simulated, starting_values
from drto.solver.mesh import uniform_mesh
from drto.solver.scaling import scaling_at
from drto.solver.statement import problem_of
from drto.solver.transcription import transcribe

MODELS = Path(__file__).parents[2] / "models" / "benchmarks"
SMOOTH = {"problem": {"controls": {"u": {"shape": "linear", "max_rate": 0.5, "move_penalty": 0.3}}}}
TIMED = {
    "problem": {
        "minimize": "duration + integral(u^2 * time)^2",
        "constraints": {"ramp": {"of": "v * u", "upper": [[0, 10], [500, 60]]}},
    }
}


@pytest.mark.parametrize("method", ["collocation", "multiple-shooting"])
@pytest.mark.parametrize(
    ("name", "changes"),
    [("two_reactors", {}), ("batch_dae", {}), ("minimum_time_car", TIMED), ("van_der_pol", SMOOTH)],
    ids=["stages", "DAE", "free time", "rates"],
)
def test_derivatives_agree_with_finite_differences(name, changes, method):
    problem = problem_of(drto.load(MODELS / f"{name}.toml", changes))
    mesh = uniform_mesh(problem, 4, 2, control_degree=1)
    layout, nlp = transcribe(problem, mesh, method)
    point = starting_values(layout, nlp, simulated(problem, mesh))
    scaling = scaling_at(problem, nlp, point)
    nlp, draws = nlp.scaled(scaling.columns, scaling.rows), np.random.default_rng(1)
    point = point / scaling.columns + 0.01 * draws.random(len(point))
    multipliers = draws.normal(size=len(nlp.row_lower))
    jacobian, hessian = nlp.jacobian(point), nlp.hessian(point, multipliers)
    size, close = (1e-6, 1e-6) if method == "collocation" else (1e-4, 1e-3)
    for step in size * draws.normal(size=(3, len(point))):
        rise = (nlp.values(point + step) - nlp.values(point - step)) / 2
        assert jacobian @ step == pytest.approx(rise, rel=close, abs=close * size)
        bend = np.append(multipliers, 1) @ (nlp.jacobian(point + step) - nlp.jacobian(point - step)) / 2
        assert hessian @ step == pytest.approx(bend, abs=close * np.abs(bend).max())
    assert abs(hessian - hessian.T).max() <= close * abs(hessian).max()


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_radau_collocation_converges_with_order_twice_the_degree_less_one(tmp_path, degree):
    (path := tmp_path / "logistic.toml").write_text(
        """
        model.equations = '''
        der(x) = z
        z * (2 + x) = x * (1 - x) * (2 + x)
        '''
        model.variables = { x = 0.1, z = 0 }
        problem = { minimize = "final(x)", horizon = 2 }
        """
    )
    case = drto.load(path, {"solver": {"nlp": {"tol": 1e-13}}})
    problem, counts, exact = problem_of(case), np.array([6, 12, 24]), 1 / (1 + 9 * np.exp(-2))
    errors = [
        abs(solve_on_mesh(problem, uniform_mesh(problem, count, degree), case.solver).objective - exact)
        for count in counts
    ]
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2 * degree - 1, abs=0.2)


def test_other_numbers_share_the_structure_and_keep_their_own_values():
    problem = problem_of(drto.load(MODELS / "van_der_pol.toml"))
    mesh = uniform_mesh(problem, 5, 3)
    first, second = (transcribe(each, mesh)[1] for each in (problem, problem.with_values({"x1": 0.3})))
    point = np.ones(len(first.lower))
    assert first.structure is second.structure
    assert (first.values(point) - second.values(point))[:2] == pytest.approx([0.3, 0])
