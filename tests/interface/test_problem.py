"""`[problem]`, `[solver]` and the result's fields, on problems that can be solved by hand."""

import math

import numpy as np
import pytest
from pytest import approx

MODEL = """
[model]
equations = '''
der(x) = k * u
effort := u^2
'''
variables.x = 0
inputs.u = 0
parameters.k = 1
"""
RAMP = MODEL + '[problem]\nmaximize = "final(x)"\nhorizon = 2\ncontrols.u = { lower = -1, upper = 1 }\n'
FIXED = "[solver]\nadapt = 'none'\ndetect_structure = false\nelements = 4\n"
STAGES = (
    MODEL
    + """
[problem]
maximize = "final(x)"
controls.u = { lower = -1, upper = 1 }
[[problem.stages]]
name = "fill"
duration = 1
[[problem.stages]]
name = "hold on"
duration = "2 s"
"""
)
STEADY = """
[model]
equations = "der(x) = u - x"
variables.x = 0
inputs.u = 0
[problem]
controls.u = { lower = 0, upper = 3, max_rate = 0.001 }
"""


def setting(*changes):
    return [part for each in changes for part in ("--set", each)]


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        (["problem.minimize=final(x) / duration - k"], -2),
        (["problem.maximize=final(x)^2 + 2 * integral(x * time)", "problem.controls.u.lower=0"], 4 + 16 / 3),
        (["problem.controls.u.enabled=false", "model.inputs.u=0.25"], 0.5),
        (["problem.controls.k={ lower = 0, upper = 3 }"], 6),
        (["problem.controls.u={ lower = 0.5, upper = 0.5 }"], 1),
        (["problem.controls.u={ lower = -inf, max_rate = inf }"], 2),
        (["problem.controls.u.max_rate=1", "problem.controls.u.shape=linear"], 1.5),
        (["problem.constraints.c={ of = 'x', upper = 0.5, enabled = false }"], 2),
        (["problem.constraints.c={ of = 'x', upper = 0.25, at = ['700 ms'] }"], 1.55),
        (["problem.constraints.c={ of = 'x', equals = 0, at = [0.5, 1.5] }"], 0.5),
        (["problem.constraints.c={ of = 'x', upper = [[0, 0.2], [1.3, 0.2], [1.3, 9]] }"], 0.9),
        (["problem.constraints.c={ of = 'x', equals = [[0, 0], [2, 1]] }"], 1),
        (["problem.constraints.c={ of = 'integral(effort)', upper = 0.5, at = 'final' }"], 1),
        (["problem.constraints.c={ of = 'final(x)', upper = 0.5, at = 'final' }"], 0.5),
        (["problem.constraints.c={ of = 'u', upper = 0.5 }"], 1),
        (["problem.constraints.c={ of = 'x', lower = -1, at = [0] }", "model.variables.x=-2"], 0),
        (["model.variables.x.upper=0.5"], 0.5),
        (["problem.horizon={ lower = '1 s', upper = 3 }"], 3),
        (["problem.horizon={ lower = 3, upper = 3 }"], 3),
        (
            [
                "problem.minimize=duration",
                "problem.horizon={ start = 5, upper = inf }",
                "problem.constraints.x={ equals = 3, at = 'final' }",
            ],
            3,
        ),
        (["problem.maximize=integral(u * (1 - time))", "problem.controls.u.interval=2"], 0),
        (["problem.maximize=integral(u * (0.9 - time))", "problem.controls.u.interval='1 s'"], 1),
        (["problem.minimize=integral((u - time / 2)^2)", "problem.controls.u.shape=linear-jumps"], 0),
        (
            ["problem.objectives=[{ maximize = 'final(x)' }, { minimize = 'integral(effort)', weight = 2 }]"],
            None,
        ),
        (["solver={ method = 'single-shooting', nlp = { tol = 1e-9, mu_strategy = 'adaptive' } }"], 2),
        (["solver={ method = 'multiple-shooting', backend = 'ipopt', relax = 'always' }"], 2),
        (["solver={ backend = 'condensed', degree = 1, elements = 1 }"], 2),
        (["solver={ adapt = 'wavelet', tolerance = 1e-4, time_limit = '10 min' }"], 2),
        (["solver={ adapt = 'moving', elements = 3 }"], 2),
    ],
)
def test_ways_to_state_a_problem(run, changes, objective):
    result = run("solve", RAMP, *setting(*changes))
    assert result["status"] == "optimal"
    if objective is None:
        assert result["trajectories"]["x"][-1] == approx(0.5, abs=1e-5)
    else:
        assert (result["objective"], result["verification"]["objective"]) == approx([objective] * 2, abs=1e-5)


def test_a_fixed_mesh_is_equal_parts_with_their_radau_points(run):
    result = run("solve", RAMP + FIXED, *setting("solver.degree=2", "problem.controls.u.max_rate=1"))
    assert np.unique(np.round(result["time"], 12)) == approx(
        sorted([*np.arange(5) / 2, *(np.arange(4) / 2 + 1 / 6)])
    )
    assert result["objective"] == approx(1.75) and result["time"].count(0.5) == 2
    assert {name: len(each) for name, each in result["trajectories"].items()} == dict.fromkeys(
        ("x", "u", "effort"), len(result["time"])
    )
    assert all(result["timing"][part] >= 0 for part in ("build", "solve", "verify"))


def test_the_controls_hold_after_the_control_horizon(run):
    changes = setting("problem.minimize=integral((u - time / 2)^2)", "problem.control_horizon=1")
    result = run("solve", RAMP, *changes)
    assert np.ptp(np.array(result["trajectories"]["u"])[np.array(result["time"]) > 1]) < 1e-7


@pytest.mark.parametrize("goal", ["maximize=integral(x)", "minimize=-integral(x)"])
def test_arcs_and_shadow_prices(run, goal):
    limits = "problem.constraints={ full = { of = 'x', upper = 0.7 }, idle = { of = 'x', lower = -5 } }"
    result = run("solve", RAMP, *setting(f"problem.{goal}", limits))
    assert [(each["controls"]["u"], each["active"]) for each in result["arcs"]] == [
        ("upper", []),
        ("constraint", ["full"]),
    ]
    assert [result["arcs"][0]["end"], result["duration"]] == approx([0.7, 2], abs=1e-4)
    assert result["constraints"]["full"]["shadow_price"] == approx(1.3, rel=1e-2)
    assert result["constraints"]["idle"]["shadow_price"] == approx(0, abs=1e-6)
    assert result["accuracy"]["reached"] and result["verification"]["max_violation"] < 1e-5


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ([], "infeasible"),
        (["problem.constraints.c.sigma=0.1"], "relaxed"),
        (["problem.constraints.c.sigma=0.1", "solver.relax=never"], "infeasible"),
        (["problem.constraints.c={ sigma = 0.1, max_relaxation = 0.5 }"], "infeasible"),
        (["problem.constraints.c.sigma=0.1", "model.variables.x.upper=2"], "relaxed"),
        (["problem.constraints.c.lower=1", "solver.time_limit=1e-9"], "stopped"),
    ],
)
def test_statuses(run, changes, status):
    text = RAMP + "constraints.c = { of = 'x', lower = 3, at = 'final' }\n"
    result = run("solve", text, *setting(*changes), status=0 if status == "relaxed" else 1)
    assert result["status"] == status
    if status == "relaxed":
        assert result["constraints"]["c"]["relaxation"] == approx(1, abs=2e-3)


@pytest.mark.parametrize(
    ("changes", "objective", "duration"),
    [
        (["problem.maximize=x"], 3, 1),
        (["problem.maximize=final(x) + integral(x) + duration"], 7, 1),
        (["problem.maximize=integral(x)", "problem.horizon=4"], 12, 4),
        (["problem.maximize=x", "problem.constraints.x={ upper = 2, at = 'final' }"], 2, 1),
        (["problem.minimize=(x - 1)^2 + 1", "model.equations=x = u"], 1, 1),
    ],
)
def test_steady_problems(run, changes, objective, duration):
    result = run("solve", STEADY, *setting(*changes), *["--steady"] * (duration != 1))
    assert (result["objective"], result["duration"]) == approx((objective, duration), abs=1e-6)
    assert {len(each) for each in (result["time"], *result["trajectories"].values())} == {1}


@pytest.mark.parametrize(
    ("changes", "objective"),
    [
        ([], 3),
        (["problem.stages.fill.parameters.k=2"], 4),
        (['problem.stages."hold on".controls.u.upper=0.5'], 2),
        (["problem.stages=[{ name = 'hold on', junction = { x = 'x / 2 + u' } }]"], 3.5),
        (["problem.stages.fill.constraints.c={ of = 'x', upper = 0.5, at = 'final' }"], 2.5),
        (["problem.constraints.c={ of = 'u', upper = 0.5 }"], 1.5),
        (["problem.stages.fill.duration={ lower = 0.5, upper = 9 }", "problem.horizon=4"], 4),
        (["problem.stages=[{ name = 'more', duration = 1 }]", "problem.maximize=final(x) + duration"], 8),
    ],
)
def test_stages(run, changes, objective):
    assert run("solve", STAGES, *setting(*changes))["objective"] == approx(objective, abs=1e-5)


NEXT = """
[model]
equations = "der(x) = u / x\\nder(w) = 1"
variables = { w = 5, x = {} }
inputs.u = 0
"""


def test_a_stage_s_model_takes_over_the_states_by_name(run, write):
    write(NEXT, "next.toml")
    text = STAGES + "model = 'next.toml'\ncontrols.u.lower = 0\n[problem.controls.k]\nenabled = false"
    result = run("solve", text, "--set", "model.variables.x=1")
    assert result["objective"] == approx(math.sqrt(8), abs=1e-5)
    assert (result["trajectories"]["w"][0], result["trajectories"]["w"][-1]) == (None, approx(7))
    assert run("simulate", text, "--set", "model.variables.x=1")["trajectories"]["x"][-1] == approx(1)


def test_a_decision_is_among_the_parameters(run):
    assert run("solve", RAMP, "--set", "problem.controls.k={ lower = 1, upper = 3 }")["parameters"][
        "k"
    ] == approx(3)


@pytest.mark.parametrize("option", ["output_file='log'", "hsllib='libhsl.so'", "option_file_name='a'"])
def test_solver_options_that_name_files_are_refused(run, option):
    assert option.split("=")[0] in run("solve", RAMP, "--set", f"solver.nlp.{option}", status=2)["error"]


@pytest.mark.parametrize("option", ["print_level=5", "print_timing_statistics='yes'", "sb='no'"])
def test_the_solver_never_prints_into_the_json(cli, write, option):
    ran = cli("solve", write(RAMP + FIXED), "--set", f"solver.nlp.{option}", "--json")
    assert ran.json.get("status") == "optimal" or ran.status == 2


def test_a_stage_s_array_carries_over_and_an_empty_tank_simulates(run, write):
    tanks = "[model]\nequations = '''for i in 1:2 loop\nder(h[i]) = {}\nend for'''\nvariables.h = {{ size = 2{} }}\n"
    write(tanks.format("1 / h[i]", ""), "next.toml")
    stages = "[problem]\nstages = [{ name = 'a', duration = 1 }, { name = 'b', duration = 4, model = 'next.toml' }]"
    ends = run("simulate", tanks.format("0", ", start = [1, 2]") + stages)["trajectories"]
    assert (ends["h[1]"][-1], ends["h[2]"][-1]) == approx((3, math.sqrt(12)))
    filling = run("simulate", tanks.format("1 - sqrt(h[i])", "") + stages, "--unset", "problem.stages.b")
    assert 0 < filling["trajectories"]["h[1]"][-1] < 1
