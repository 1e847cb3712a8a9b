import math
from dataclasses import replace

import casadi as ca
import numpy as np
import pytest
from pytest import approx

import drto
from drto.case.files import shipped
from drto.errors import CaseError, SimulationError
from drto.model.compile import model_of
from drto.model.integrate import integrate
from drto.model.start import consistent_along, solve_algebraics, steady_state


def test_algebraic_variables_need_no_guesses(build):
    equations = "F = 2 * u\nF * x = 1\nlog(p) = 11 - 3000 / T\nT = 600 * x\nw^2 = 4"
    variables = {"F": {}, "x": {}, "p": {}, "T": {}, "w": {"upper": 0}}
    values = build(equations, variables=variables, inputs={"u": 1}).algebraics.values
    assert values == approx([2, 0.5, math.e, 300, -2])


def test_a_root_outside_the_bounds_gives_way_to_one_inside(build):
    model = build("(z - 1) * (z + 0.1) = 0", variables={"z": {"lower": 0}})
    assert model.algebraics.values == approx([1])


def test_a_steady_start_is_the_rest_that_the_model_settles_to(build):
    model = build(
        "der(x) = x * (1 - x^2)\nder(h) = u - sqrt(h)",
        variables={"x": 0.1, "h": {}},
        inputs={"u": 3},
        start="steady",
    )
    assert model.states.values == approx([1, 9])
    assert steady_state(model.with_values({"x": 0.1}), nearest=True).states.values == approx([0, 9], abs=1e-9)


def test_a_model_without_a_rest_says_so(build):
    with pytest.raises(CaseError, match="no steady state was found for 'h'"):
        build("der(h) = 1", variables={"h": 1}, start="steady")


def test_a_guarded_root_is_defined_at_zero(build):
    assert build("der(h) = 1 - (if h > 0 then sqrt(h) else 0) - h^1.5", variables={"h": 0}).states


def test_the_column_of_1024_stages_starts_at_rest():
    changes = {"model": {"parameters": {"n": 1024}, "inputs": {"R": 2}}}
    model = model_of(drto.load(shipped("models/benchmarks/column.toml"), changes))
    assert model.evaluate(model.symbol("q")) == approx([0.81872323], abs=1e-8)


def test_rows_are_made_consistent_where_they_can_be(build):
    model = build("der(x) = -z\nz^2 = x", variables={"x": 1, "z": 1})
    states, guesses = np.array([[4.0], [1e4], [-1.0]]), np.array([[2.1], [1.0], [0.5]])
    assert consistent_along(model, np.zeros(3), states, guesses, np.empty((3, 0))).ravel() == approx(
        [2, 100, 0.5]
    )


def test_a_scan_builds_no_function(build, monkeypatch):
    model = build("der(x) = u - z\nz^3 + z = x", variables={"x": 1, "z": 1}, inputs={"u": 1})
    integrate(model, [0, 1])
    monkeypatch.setattr(ca, "Function", None)
    moved = model.with_values({"x": 10, "u": 2})
    assert solve_algebraics(moved).algebraics.values == approx([2])
    assert integrate(moved, [0, 1]).states[-1] == approx([10])


def test_other_equations_get_another_solver(build):
    model = build("z = 2 * u", variables={"z": {}}, inputs={"u": 1})
    assert solve_algebraics(replace(model, residuals=model.residuals - 1)).algebraics.values == approx([3])


@pytest.mark.parametrize(
    ("equations", "cause"),
    [
        ("der(h) = -1 - sqrt(h)\nz := 0", r"`der\(h\) = -1 - sqrt\(h\)` is about to be undefined, with h ="),
        ("der(h) = h^2\nz := 0", "'h' was .* and changed fastest"),
        ("der(h) = -1\nz^2 = h", "failed between the times"),
    ],
)
def test_a_failed_integration_names_its_suspect_and_keeps_off_standard_output(build, capfd, equations, cause):
    variables = {"h": 1} if ":=" in equations else {"h": 1, "z": 1}
    with pytest.raises(SimulationError, match=cause):
        integrate(build(equations, variables=variables), np.linspace(0, 3, 41))
    assert capfd.readouterr().out == ""


def test_the_integrator_restarts_on_a_corner(build):
    model = build("der(x) = 1 - z\nz = max(x - 3, 0)", variables={"x": 0, "z": {}})
    assert integrate(model, np.arange(6)).states[-1, 0] == approx(4 - math.exp(-2), rel=1e-7)
