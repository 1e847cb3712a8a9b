"""Every method and backend against the known optima, on a fixed mesh."""

from pathlib import Path

import pytest

import drto

MODELS = Path(__file__).parents[2] / "models" / "benchmarks"
QUICK, SLOW = (), pytest.mark.system

# The file, changes to it, the optimum, and the elements that bring constant moves within 1e-3 of it.
BENCHMARKS = {
    "catalyst mixing": ("catalyst_mixing", {}, -0.04805568586, 12),
    "Bryson-Denham": ("bryson_denham", {}, 4, 60),
    "car": ("minimum_time_car", {}, 30, 25),
    "Williams-Otto": ("williams_otto_semibatch", {}, 4768.31333, 20),
    "Park-Ramirez": ("park_ramirez", {}, 32.695192, 150),
    "Van der Pol": ("van_der_pol", {}, 2.953878356, 60),
    "two reactors": ("two_reactors", {}, 25.594979, 60),
    "batch DAE": ("batch_dae", {}, 0.6108029, 16),
    "pendulum": ("pendulum", {}, 12.87388888, 100),
    "column 32": ("column", {}, 28.527445, 50),
    "column 128": ("column", {"model": {"parameters": {"n": 128, "q_ref": 0.83744950}}}, 27.57052, 30),
}
SHOT = ("catalyst mixing", "car", "Williams-Otto", "Van der Pol", "two reactors", "batch DAE")


def solved(name, **solver):
    file, changes, optimum, elements = BENCHMARKS[name]
    solver = {"adapt": "none", "detect_structure": False, "elements": elements, **solver}
    solution = drto.solve(drto.load(MODELS / f"{file}.toml", {**changes, "solver": solver}))
    assert solution.status == "optimal", solution.message
    assert solution.objective == pytest.approx(optimum, rel=1e-3)
    assert solution.verification.objective == pytest.approx(optimum, rel=1e-3)
    return solution


def marked(names, slow):
    return [pytest.param(name, marks=SLOW if name in slow else QUICK) for name in names]


@pytest.mark.parametrize("name", marked(BENCHMARKS, slow=("Park-Ramirez", "column 128")))
def test_collocation_by_either_backend(name):
    interior, condensed = (solved(name, backend=each) for each in ("ipopt", "condensed"))
    assert interior.backend == "ipopt"
    if name == "Park-Ramirez":  # it has many local optima, all close
        return
    assert condensed.backend == "condensed"
    assert condensed.objective == pytest.approx(interior.objective, rel=1e-7)
    for limit, result in interior.constraints.items():
        assert condensed.constraints[limit].shadow_price == pytest.approx(
            result.shadow_price, rel=1e-3, abs=1e-5
        )


@pytest.mark.parametrize("method", ["multiple-shooting", "single-shooting"])
@pytest.mark.parametrize("name", marked(SHOT, slow=("Van der Pol", "two reactors")))
def test_shooting(name, method):
    solution = solved(name, method=method)
    assert solution.backend == "condensed"
    assert solution.objective == pytest.approx(solution.verification.objective, rel=1e-6)


@pytest.mark.parametrize("name", marked(SHOT, slow=SHOT[1:]))
def test_shooting_by_ipopt(name):
    assert solved(name, method="multiple-shooting", backend="ipopt").backend == "ipopt"
