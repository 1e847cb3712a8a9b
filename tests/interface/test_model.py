"""`[model]` and the merge, written in unusual but legal ways, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx

import drto

LAG = """
[model]
equations = "tau * der(x) = u - x"
variables.x = 0
inputs.u = { value = 1, unit = "kg/s" }
parameters.tau = 1
"""


def model(equations, tables=""):
    return f'[model]\nequations = """\n{equations}\n"""\n{tables}\n'


def last(result):
    return {name: values[-1] for name, values in result["trajectories"].items()}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2**-1 + 2^(1+1)", 4.5),
        ("1e-1 + .5 + 2. + 1E+1", 12.6),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("3 * -2 + +1", -5),
        ("log10(100) + log(exp(1)) + sqrt(9) + abs(-1)", 7),
        ("atan2(1, 1) + asin(1) + acos(1) + atan(0) - 0.75 * pi", 0),
        ("sin(0) + cos(0) + tan(0) + sinh(0) + cosh(0) + tanh(0)", 2),
        ("min(1, 2) + max(1, 2) + max(1, 2, 3)", 6),
        ("if time < 0.5 then 1 else if time < 2 then 2 else 3", 2),
        ("if time >= 2 then 1 elseif time > 0.5 and not time > 3 then 2 else 3", 2),
        ("1 + (if E <= I then 1 else 0)", 2),
        ("E + I + N + S + gamma + lambda + e + in_flow + ending + format", 55),
        ("sum(i^2 for i in 1:N)", 14),
        ("sum(sum(i * j for j in 1:i) for i in 1:2)", 7),
        ("sum(xs[i] for i in 2:N-1) + xs[N]", 4),
        ("sum(i for i in 2:1)", 0),
        ("interpolate(2, xs, ys) + interpolate(9, xs, ys) + interpolate(-1, xs, ys)", 65),
        ("interpolate(time / 2, [0, 1], [0, 4])", 2),
        ("(1 +  # a remark\n  2)", 3),
    ],
)
def test_expressions(run, text, value):
    names = ["E", "I", "N", "S", "gamma", "lambda", "e", "in_flow", "ending", "format"]
    tables = "[model.parameters]\nxs = [0, 1, 3]\nys = [10, 20, 30]\n"
    tables += "".join(f"{name} = {number}\n" for number, name in enumerate(names, 1))
    assert last(run("simulate", model(f"y := {text}", tables), "--duration", 1))["y"] == approx(
        value, abs=1e-12
    )


@pytest.mark.parametrize(
    ("equations", "tables"),
    [
        ("0 = x + der(x)", ""),
        ("-x = der(x);", ""),
        ("der(2 * x) = -2 * x", ""),
        ("exp(der(x) + x) = 1", ""),
        ("der(x) = r\nr := s\ns := -x", ""),
        ("der(x) + der(w) = -2 * x\nder(x) - der(w) = 0", "variables.w = 0"),
        ("z^3 + z = x^3 + x\nder(x) = -z", "variables.z = {}"),
        ("der(x) = -k[2] * x", "parameters.k = { value = [3, 1], description = 'zwei Größen' }"),
        (
            "for i in 1:N loop\n r[i] := x / N\nend for\nder(x) = -sum(r[i] for i in 1:N)",
            "parameters.N = 4.0",
        ),
        ("for i in 2:1 loop\n der(x) = 1\nend for;\nder(x) = -x", ""),
        ("der(x) = -delay(x, 0)", ""),
    ],
)
def test_ways_to_write_a_decay(run, equations, tables):
    result = run("simulate", model(equations, f"variables.x = 1\n{tables}"), "--duration", 1)
    assert last(result)["x"] == approx(math.exp(-1), rel=1e-7)


def test_an_array_follows_its_size(run):
    text = model(
        "der(x[1]) = 1\nfor i in 2:N loop\n  der(x[i]) = x[i-1]\nend for",
        'parameters.N = 2\nvariables.x = { size = "N", start = 0 }',
    )
    assert last(run("simulate", text, "--duration", 1, "--set", "model.parameters.N=4"))["x[4]"] == approx(
        1 / 24
    )
    assert last(run("simulate", text, "--duration", 1, "--set", "model.variables.x=[1, 2]"))[
        "x[2]"
    ] == approx(3.5)


def test_a_profile_is_level_beyond_its_ends_and_steps_at_a_repeated_time(run):
    tables = 'time_unit = "min"\nvariables.x = 0\ninputs.u = [["60 s", 1], [2, 3], ["2 min", 10]]'
    result = run("simulate", model("der(x) = u", tables) + '[problem]\nhorizon = "0.05 h"')
    assert (result["time"][-1], last(result)["x"]) == approx((3, 13))
    at_the_step = [
        u for time, u in zip(result["time"], result["trajectories"]["u"], strict=True) if time == 2
    ]
    assert (at_the_step[0], at_the_step[-1]) == approx((3, 10))


def test_what_is_undefined_is_null(run):
    result = run("simulate", LAG.replace('u - x"', 'u - x\\ny := log(x)"'), "--duration", 1)
    assert result["trajectories"]["y"][0] is None and last(result)["y"] == approx(math.log(1 - math.exp(-1)))


def test_components_are_reached_by_name_and_connected_by_an_equation(run, write):
    write(LAG, "parts/lag.toml")
    text = model(
        "a.u = feed\na.x - b.u = 0",
        'inputs.feed = 1\nstart = "steady"\n[model.components]\na.file = "parts/lag.toml"\n'
        'b = { file = "parts/lag.toml", parameters = { tau = 2 } }',
    )
    step = ("--set", "model.inputs.feed=[[1, 1], [1, 0]]", "--set", "model.components.b.parameters.tau=1")
    assert last(run("simulate", text, "--duration", 2, *step))["b.x"] == approx(2 / math.e)
    assert last(run("simulate", text, "--duration", 2))["b.x"] == approx(1)


TANKS = [
    model("der(h) = q - sqrt(h)", "variables.h = 0"),
    model("der(h) = q - f\nf = h^n", "variables = { h = 0, f = 0 }\nparameters.n = 0.5"),
]


@pytest.mark.parametrize("tank", TANKS, ids=["definition", "algebraic"])
def test_an_empty_tank_waits_fills_and_drains(run, tank):
    half_full = 2 * math.log(2)  # the root of the level is 0.5 by then
    feed = f"inputs.q = [[1, 0], [1, 1], [{half_full}, 1], [{half_full}, 0]]"
    result = run("simulate", tank + feed, "--duration", 4)
    levels = result["trajectories"]["h"]
    assert max(levels) == approx(0.25, rel=1e-6) and min(levels) == 0 and levels[-1] == approx(0, abs=1e-9)
    assert np.interp(half_full + 0.5, result["time"], levels) == approx(0.0625, rel=1e-3)


def test_only_what_needs_the_slope_refuses_an_empty_tank(run):
    tank = TANKS[0] + "inputs.q = 1\n"
    assert [each["severity"] for each in run("check", tank)["findings"]] == ["warning"]
    problem = tank + '[problem]\nmaximize = "final(h)"\nhorizon = 1\ncontrols.q.upper = 1'
    error = run("solve", problem, status=2)["error"]
    assert "der(h) = q - sqrt(h)" in error and "h = 0" in error
    assert not run("check", problem, status=2)["ok"]
    assert last(run("simulate", problem))["h"] > 0


def test_extends_is_relative_to_each_file_and_keeps_what_a_shorthand_leaves_out(write, monkeypatch, tmp_path):
    write(LAG + '[problem]\nminimize = "x"', "library/base.toml")
    write('extends = "../library/base.toml"\nmodel.inputs.u = 2', "site/a b.toml")
    write('extends = "site/a b.toml"\nproblem.maximize = "x"\nmodel.parameters.tau.unit = "s"')
    monkeypatch.chdir(tmp_path / "site")
    document = drto.load("../case.toml", {"model": {"variables": {"x": 3}}}).document
    assert document["model"]["inputs"]["u"] == {"value": 2, "unit": "kg/s"}
    assert document["model"]["parameters"]["tau"] == {"value": 1, "unit": "s"}
    assert document["model"]["variables"]["x"] == {"start": 3} and document["problem"] == {"maximize": "x"}


@pytest.mark.parametrize(
    "changes",
    [
        ["--set", "model.inputs.u=2"],
        ["--set=model.inputs.u.value = 2.0"],
        ["--set", 'model."inputs".u={ value = 2 }'],
        ["--set", "model.inputs.u=5", "--set", "model.inputs={ u = [[0, 2]] }"],
        ["--set", "model.equations=tau * der(x) = 2 * u - x"],
        ["--set", "model.inputs.u=2", "--unset", "model.inputs.u.unit"],
    ],
)
def test_ways_to_set_a_key(run, changes):
    result = run("simulate", LAG, "--set", "problem.horizon=1000 ms", *changes)
    assert last(result)["x"] == approx(2 - 2 / math.e)


@pytest.mark.parametrize(
    ("change", "suggestion"),
    [
        ("modle.start=steady", "model"),
        ("model.variables.x.strat=1", "start"),
        ("problem.controls.u.maxrate=1", "max_rate"),
        ("solver.element=3", "elements"),
        ("solver.method=colocation", "collocation"),
        ("measurements.x.sigam=1", "sigma"),
        ("estimator.states.x.drfit=1", "drift"),
        ("loop.shed_afer=1", "shed_after"),
        ("simulator.faults.x.form=1", "from"),
        ("design.candidate={}", "candidates"),
    ],
)
def test_an_unknown_key_suggests_the_nearest(run, change, suggestion):
    assert f"'{suggestion}'" in run("simulate", LAG, "--set", change, status=2)["error"]
