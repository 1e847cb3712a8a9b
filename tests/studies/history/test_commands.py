"""The commands that read a history, as a user runs them."""

from pathlib import Path

import numpy as np
import pytest

HEATERS = Path(__file__).parents[4] / "shared" / "data" / "tclab_two_heater_steps.csv"
LAG = """
[model]
time_unit = "min"
equations = "tau * der(T) = gain * boost * u + 20 - T"
variables.T = { start = 20, unit = "degC" }
inputs.u = 0
parameters = { tau = 3, gain = 1, boost = 1, unused = 7 }

[measurements]
T = { column = "TI 101", unit = "K", sigma = 0.05, valid = [250, 400] }

[estimator.parameters]
tau = { lower = 0.5, upper = 20 }
gain = {}
"""


@pytest.fixture
def lag(tmp_path):
    (tmp_path / "lag.toml").write_text(LAG)
    return tmp_path / "lag.toml"


def logged(path, start=20.0, seed=0, rows=40):
    """The plant has a lag of 5 min and a gain of 2. Its input is logged only where it changes."""
    random, lines, temperature, truth = np.random.default_rng(seed), ["Time;u;TI 101 (K)"], start, []
    for row in range(rows):
        heat = 10 * (5 <= row < 25)
        reading = {12: "I/O Timeout", 13: "0"}.get(
            row, f"{temperature + 273.15 + random.normal(0, 0.05):.4f}"
        )
        lines.append(
            f"15.01.2026 08:{row:02};{heat if row in (0, 5, 25) else ''};{reading.replace('.', ',')}"
        )
        truth.append(temperature)
        temperature += (2 * heat + 20 - temperature) * (1 - np.exp(-1 / 5))
    path.write_text("\n".join(lines))
    return np.array(truth)


def test_estimate(cli, lag, tmp_path):
    truth = logged(data := tmp_path / "run.csv")
    ran = cli(
        "estimate", lag, data, "--json", "--set", "estimator.window=3", "--plot", tmp_path / "page.html"
    )
    assert (ran.status, ran.json["time"]) == (0, list(range(40)))
    assert ran.json["trajectories"]["T"][10:] == pytest.approx(truth[10:], abs=0.3)
    assert ran.json["trajectories"]["gain"][-1] == pytest.approx(2, abs=0.05)
    assert ran.json["dropped"]["T"] == {"I/O Timeout": 1, "outside its valid range": 1}
    assert "95 % interval" in (tmp_path / "page.html").read_text()


def test_calibrate_on_two_files_of_which_one_starts_elsewhere(cli, lag, tmp_path):
    logged(first := tmp_path / "first.csv")
    logged(second := tmp_path / "second.csv", start=31.0, seed=1)
    extra = ["--set", "estimator.parameters.boost={}", "--set", "estimator.parameters.unused={}"]
    ran = cli("calibrate", lag, first, second, *extra, "--json", "--plot", tmp_path / "page.html")
    found = ran.json["parameters"]
    for name, true in (("tau", 5), ("gain", 2)):
        assert abs(found[name]["value"] - true) < 3 * found[name]["sigma"] < 0.02 * true
    assert [(found[name]["value"], found[name]["sigma"]) for name in ("boost", "unused")] == [
        (1, None),
        (7, None),
    ]
    assert (ran.status, ran.json["adequacy"]["adequate"]) == (0, True)
    assert ran.json["rmse"] == pytest.approx(0.05, rel=0.2)


def test_calibrate_on_steady_states_is_linear_regression(cli, lag, tmp_path):
    inputs, rises = np.array([1.0, 2, 4, 7]), np.array([2.3, 3.8, 8.4, 13.7])
    (data := tmp_path / "points.csv").write_text(
        "u,TI 101\n" + "".join(f"{u},{293.15 + y}\n" for u, y in zip(inputs, rises, strict=True))
    )
    found = cli("calibrate", lag, data, "--steady", "--json").json
    slope = inputs @ rises / (inputs @ inputs)
    sigma = np.sqrt(np.sum((rises - slope * inputs) ** 2) / 3 / (inputs @ inputs))
    assert (found["parameters"]["gain"]["value"], found["parameters"]["gain"]["sigma"]) == pytest.approx(
        (slope, sigma)
    )
    assert not found["parameters"]["tau"]["identifiable"]
    assert not found["adequacy"]["adequate"]
    assert "not identifiable" in cli("calibrate", lag, data, "--steady").out


@pytest.mark.skipif(not HEATERS.exists(), reason="the heater rig's data is not here")
def test_calibrate_the_heater_rig(cli, tmp_path):
    (case := tmp_path / "rig.toml").write_text('''
        [model]
        equations = """
        for i in 1:2 loop
          glow[i] := 0.9 * 5.67e-8 * (H[i] + 273.15)^4
          2 * der(H[i]) = (1e-3 * (U * (20.38 - H[i]) + 0.9 * 5.67e-8 * 293.53^4 - glow[i])
            + 2e-4 * (Us * (H[3 - i] - H[i]) + glow[3 - i] - glow[i]) + alpha[i] * (if i == 1 then Q1 else Q2))
          tau * der(T[i]) = H[i] - T[i]
        end for
        """
        variables = { H.start = [20.83, 19.93], T.start = [20.83, 19.93] }
        inputs = { Q1 = 0, Q2 = 0 }
        parameters = { U = 10, Us = 20, alpha = [0.01, 0.0075], tau = 10 }
        [measurements]
        Q1.column = "Heater 1"
        Q2.column = "Heater 2"
        T1 = { of = "T[1]", column = "Temperature 1", sigma = 0.3 }
        T2 = { of = "T[2]", column = "Temperature 2", sigma = 0.3 }
        [estimator]
        parameters = { U = {}, Us = {}, alpha = {}, tau.lower = 1 }
    ''')
    found = cli("calibrate", case, HEATERS, "--json").json
    values = [each["value"] for each in found["parameters"].values()]
    assert [*values, found["rmse"]] == pytest.approx(
        [3.780, 10.24, 0.006682, 0.003334, 16.28, 0.695], rel=1e-3
    )


def test_reconcile(cli, tmp_path):
    (case := tmp_path / "node.toml").write_text("""
        model.equations = "a = b + c\\nc = d + e\\na = again"
        model.variables = { a = 1, again = 1, b = 1, c = 1, d = 1, e = 1 }
        measurements = { a.sigma = 1, again.sigma = 1, b.sigma = 1, c.sigma = 1 }
    """)
    (data := tmp_path / "rows.csv").write_text(
        "a,again,b,c\n100,100,60,40\n120,100,60,40\n100,100,75,40\nBad,Bad,Bad,Bad\n"
    )
    ran = cli(
        "reconcile", case, data, "--json", "--plot", tmp_path / "page.html", "--output", tmp_path / "out.csv"
    )
    rows = ran.json["rows"]
    assert [each["suspects"] for each in rows] == [[], [["a"]], [["b", "c"]], []]
    assert (rows[1]["values"]["a"], rows[1]["values"]["d"]) == (pytest.approx(100), None)
    assert (ran.status, rows[3]["status"]) == (0, "failed")
    assert "Unobservable: d, e" in cli("reconcile", case, data).out


def test_steadiness(cli, tmp_path):
    series = np.random.default_rng(0).normal(size=400) + np.clip(np.arange(400) - 200, 0, 50)
    (data := tmp_path / "flow.csv").write_text(
        "t,<b>flow,stuck\n" + "".join(f"{2 * n},{x},1\n" for n, x in enumerate(series))
    )
    found = cli("steadiness", data, "--json", "--plot", tmp_path / "page.html").json
    first, second = found["periods"]
    assert (found["rows"], first["start"], second["end"]) == (400, 58, 798)
    assert 200 < first["last_row"] < 215 < 255 < second["first_row"] < 285
    assert found["tags"]["stuck"]["steady_fraction"] == 0
    assert "<b>flow" not in (tmp_path / "page.html").read_text()
    assert "slope test" in cli("steadiness", data, "--method", "slope", "--set", "alpha=0.01").out


def test_backtest_over_a_history(cli, lag, tmp_path):
    logged(data := tmp_path / "run.csv", rows=24)
    problem = [
        'problem.minimize="integral((T - 30)^2)"',
        "problem.horizon=10",
        "problem.controls.u={lower=0,upper=20}",
    ]
    settings = [part for each in (*problem, "estimator.method=cekf") for part in ("--set", each)]
    found = cli("backtest", lag, data, *settings, "--json").json
    assert (found["scans"], found["parameters"]["gain"]) == (24, pytest.approx(2, abs=0.05))


@pytest.mark.parametrize(
    ("command", "text", "message"),
    [
        ("estimate", "t,TI 102\n0,1\n", "has no column 'TI 101'; did you mean 'TI 102'"),
        ("estimate", "TI 101\n300\n301\n", "--time-column"),
        ("reconcile", "", "no rows"),
    ],
)
def test_a_file_that_does_not_fit_is_bad_input(cli, lag, tmp_path, command, text, message):
    (data := tmp_path / "run.csv").write_text(text)
    ran = cli(command, lag, data)
    assert (ran.status, message in ran.err, "run.csv" in ran.err) == (2, True, True)
