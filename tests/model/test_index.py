import math

import numpy as np
import pytest
from pytest import approx

import drto
from drto.case.files import shipped
from drto.errors import CaseError
from drto.model.compile import model_of
from drto.model.integrate import integrate


@pytest.mark.parametrize(("name", "index"), [("pendulum", 1), ("pendulum_index2", 2), ("pendulum_index3", 3)])
def test_the_pendulum_has_one_optimum_at_any_index(name, index):
    case = drto.load(shipped(f"models/benchmarks/{name}.toml"))
    assert model_of(case).index == index
    assert drto.solve(case).objective == approx(12.87389, abs=1e-5)


def test_the_pendulum_keeps_its_length_over_many_swings():
    model = model_of(drto.load(shipped("models/benchmarks/pendulum_index3.toml")))
    x, y, *_ = integrate(model, np.linspace(0, 200, 21), samples=10, tolerance=1e-7).states.T
    assert x.min() < -0.99
    assert np.hypot(x, y) == approx(1, abs=1e-5)


def test_a_start_is_completed_on_the_constraints():
    changes = {
        "model": {
            "variables": {
                "x": 0.6,
                "y": {"start": None, "upper": 0, "nominal": 1},
                "vx": 0.8,
                "vy": {"start": None},
            }
        }
    }
    model = model_of(drto.load(shipped("models/benchmarks/pendulum_index3.toml"), changes))
    assert model.states.values == approx([0.6, -0.8, 0.8, 0.6])
    assert not model.warnings


def test_an_equilibrium_removes_a_state_and_follows_its_parameter(build, final):
    equations = "der(a) = -r\nder(b) = r - b\nb = K * a"
    model = build(equations, variables={"a": 1, "b": {}, "r": {}}, parameters={"K": 3})
    assert (model.states.names, model.index) == (("a",), 2)
    assert final(model, 2)["b"] == approx(3 * math.exp(-1.5), rel=1e-7)
    assert final(model.with_values({"K": 1}), 2)["b"] == approx(math.exp(-1), rel=1e-7)


def test_a_tie_through_an_algebraic_variable_is_reduced(build, final):
    equations = "der(m) = 1 - out\np = 2 * m^2\np = 8 + time"
    end = final(build(equations, variables={"m": 2, "p": {}, "out": {}}), 10)
    assert (end["m"], end["out"]) == approx((3, 1 - 1 / 12), rel=1e-6)


def test_a_prescribed_path_gives_its_force(build, final):
    model = build("der(x) = v\nder(v) = force\nx = sin(time)", variables={"x": {}, "v": {}, "force": {}})
    assert (len(model.states), model.index) == (0, 3)
    assert final(model.shifted(1), 1)["force"] == approx(-math.sin(2), rel=1e-6)


def test_a_start_that_contradicts_a_tie_is_reported(build):
    model = build("der(a) + der(b) = -a\na = b", variables={"a": 1, "b": 2})
    assert "'b' to other states, so it starts at 1, not 2" in str(model.warnings[0])


def test_a_state_tied_to_an_input_is_refused_with_the_way_out(build):
    with pytest.raises(CaseError, match=r"input 'target'.*a variable whose derivative is the input"):
        build("der(T) = duty - T\nT = target", variables={"T": 1, "duty": {}}, inputs={"target": 1})


def test_a_double_pendulum_keeps_its_energy(build, final):
    equations = """
    for i in 1:2 loop
      der(x[i]) = vx[i]
      der(y[i]) = vy[i]
      dx[i] := x[i] - (if i == 1 then 0 else x[1])
      dy[i] := y[i] - (if i == 1 then 0 else y[1])
      dx[i]^2 + dy[i]^2 = 1
      der(vx[i]) = -pull[i] * dx[i] + (if i == 1 then pull[2] * dx[2] else 0)
      der(vy[i]) = -pull[i] * dy[i] + (if i == 1 then pull[2] * dy[2] else 0) - 9.81
    end for
    energy := sum((vx[i]^2 + vy[i]^2) / 2 + 9.81 * y[i] for i in 1:2)
    """
    variables = {"x": [1, 2], "y": [0, 0], "vx": [0, 0], "vy": [0, 0], "pull": {"size": 2}}
    end = final(build(equations, variables=variables), 5)
    assert (end["energy"], math.hypot(end["dx[2]"], end["dy[2]"])) == approx((0, 1), abs=1e-5)
