"""The commands that take measurements, histories and a loop, with no more tables than each one needs."""

import math

import numpy as np
import pytest
from pytest import approx

import drto

LAG = """
[model]
time_unit = "min"
equations = "der(x) = gain * u + d - x"
variables.x = 0
inputs = { u = 0, d = 0 }
parameters.gain = 1
"""
SENSORS = """
[measurements]
u = { column = "Valve 1" , sigma = 0.001 }
level = { of = "x", sigma = 0.001 }
[estimator]
parameters.gain = { lower = 0, upper = 5, drift = 0.01 }
"""
UNIT = (
    LAG
    + """
[problem]
maximize = "integral(x) / duration"
horizon = 6
controls.u = { lower = 0, upper = 3, max_rate = 1 }
constraints.high = { of = "x", upper = 1, sigma = 0.01 }
[measurements]
x.sigma = 0.001
[loop]
scan = "30 s"
[simulator]
duration = 6
"""
)
JUNCTION = """
[model]
equations = "c = a + b\\ne = f + c"
variables = { a = 1, b = 1, c = 1, e = 1, f = 1 }
[measurements]
a.sigma = 1
b = { sigma = 1000, unit = "kg/h" }
c.sigma = 1
"""


def setting(*changes):
    return [part for each in changes for part in ("--set", each)]


@pytest.fixture
def step(write):
    """The lag with a gain of 2, whose valve opens at 00:02."""
    rows = [f"13/02/2026 00:{t:02},{int(t >= 2)},{2 - 2 * math.exp(-max(t - 2, 0))}" for t in range(12)]
    return write("\n".join(["when,Valve 1,level", *rows]), "step.csv")


READING = ("--time-column", "when", "--timezone", "Europe/Berlin", "--day-first")


@pytest.mark.parametrize("method", ["mhe", "cekf"])
def test_estimate(run, step, method):
    changes = setting(f"estimator.method={method}", "estimator.window=3", "estimator.states.x.sigma=0.1")
    result = run("estimate", LAG + SENSORS, step, *READING, *changes)
    assert result["time"] == approx(list(range(12)))
    assert result["trajectories"]["gain"][:3] == approx([1] * 3, abs=1e-3)
    assert result["trajectories"]["gain"][-1] == approx(2, abs=0.01)


def test_calibrate_takes_several_files(run, step):
    result = run("calibrate", LAG + SENSORS, step, step, *READING)
    assert result["parameters"]["gain"]["value"] == approx(2, abs=1e-4)
    assert 0 < result["parameters"]["gain"]["sigma"] < 0.01 and result["rmse"] < 1e-4


def test_reconcile_converts_units_and_leaves_the_unobservable_null(run, write):
    data = write("time,a,b,c\n0,10,20000,33\n1,10,20000,60\n", "flows.csv")
    first, second = run("reconcile", JUNCTION, data, "--set", "model.variables.b.unit=t/h")["rows"]
    assert (first["objective_all"], first["objective"], first["gross_errors"]) == (approx(3), approx(3), [])
    assert first["values"] == approx({"a": 11, "b": 21, "c": 32, "e": None, "f": None})
    assert second["objective_all"] == approx(300) and second["objective"] == approx(0, abs=1e-9)
    assert len(second["gross_errors"]) == 1 and [sorted(each) for each in second["suspects"]] == [list("abc")]


def test_steadiness(cli, write):
    noise = np.random.default_rng(1).normal(size=600)
    rows = [f"{t},{value + max(t - 300, 0)}" for t, value in enumerate(noise)]
    result = cli(
        "steadiness", write("\n".join(["t,flow", *rows]), "a.csv"), "--time-column", "t", "--json"
    ).json
    assert result["rows"] == 600 and 0.35 < result["tags"]["flow"]["steady_fraction"] < 0.55
    assert result["periods"][0]["start"] < 100 and 280 < result["periods"][-1]["end"] < 320


@pytest.mark.parametrize(
    "changes",
    [
        [],
        [
            "setpoints.u={ max_step = 0.5 }",
            "estimator.method=cekf",
            "outputs.shown={ of = 'x', node = 'ns=2;s=x' }",
        ],
        ["measurements.x.sigma=0.1 %", "measurements.d={ sigma = 0.001, enabled = false }"],
        ["problem.controls.d={ lower = 0, upper = 1, enabled = false }", "solver.method=multiple-shooting"],
        ["problem.constraints.last={ of = 'x', upper = 2, at = 'final' }", "loop.strategy=batch"],
        [
            "measurements.twin={ of = 'x', sigma = 0.001 }",
            "simulator.faults.twin={ bad = true, from = '1 min', until = 3 }",
        ],
    ],
)
def test_backtest_needs_no_plant(run, changes):
    result = run("backtest", UNIT, *setting(*changes))
    assert result["baseline"] == 0 and 0.7 < result["objective"] < 1
    assert result["scans"] in (12, 13) and result["optimizations"] >= 1
    assert len(result["constraints"]) == 1 + any("last" in each for each in changes)
    for each in result["constraints"].values():
        assert each["mean_violation"] <= each["worst_violation"] < 0.02 and each["time_violated"] == 0


def test_a_backtest_s_run_replays(run, cli, tmp_path):
    database = tmp_path / "log.db"
    run("backtest", UNIT, "--set", "simulator.duration=1", "--database", f"sqlite:///{database}")
    replays = [cli("replay", number, "--database", database, "--json").json for number in (1, 2)]
    assert replays[1]["status"] == "optimal" and replays[1]["objective"] == approx(
        replays[1]["logged"]["objective"]
    )
    assert {"verdict", "findings"} <= cli("diagnose", 2, "--database", database, "--json").json.keys()


def test_backtest_over_a_history_scans_each_row(run, step):
    changes = setting(
        "measurements.x.column=level",
        "model.parameters.gain=2",
        "measurements.u={column='Valve 1', sigma=0.001}",
    )
    assert run("backtest", UNIT, step, *READING, *changes, "--unset", "simulator")["scans"] == 12


def test_design(run):
    text = """
[model]
equations = "y1 = u - d\\ny2 = u"
variables = { y1 = 0, y2 = 0 }
inputs.u = 1
parameters.d = 1
[problem]
minimize = "y1^2"
controls.u = {}
[design]
disturbances.d = [0.5, 2]
candidates = { y1 = 0.1, y2 = "10 %" }
"""
    best, other = run("design", text, "--method", "exact-local", "--size", 1)["structures"]
    assert (best["variables"], other["variables"]) == (["y1"], ["y2"])
    assert (best["worst_loss"], other["worst_loss"]) == approx((0.01, 1.01)) and best["nonlinear_loss"] >= 0


def test_a_sweep_with_nothing_to_vary_is_the_case(run):
    assert [each["status"] for each in run("sweep", UNIT)["cases"]] == ["optimal"]


def test_the_verbs_take_paths_and_give_attributes(write, step):
    case = drto.load(str(write(LAG + SENSORS)), None)
    reading = {"time_column": "when", "day_first": True}
    assert drto.check(case).ok
    assert drto.simulate(case, duration="60 s").time[-1] == 1
    assert drto.steadiness(step, **reading).rows == len(drto.reconcile(case, str(step), **reading).rows) == 12
    assert drto.estimate(case, step, **reading).trajectories["x"][-1] == approx(2, abs=0.01)
    assert drto.calibrate(case, step, **reading).parameters["gain"].value == approx(2, abs=1e-4)
    with pytest.raises(drto.CaseError, match="minimize or maximize"):
        drto.solve(case)
