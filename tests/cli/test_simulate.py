import csv
import math

import numpy as np
import pytest
from pytest import approx

LAG = """
[model]
time_unit = "min"
equations = "der(x) = k * (u - x)"
variables.x = 0
parameters.k = 1
inputs.u = [[1, 0], [1, 2]]
"""
STAGES = """
[[problem.stages]]
name = "slow"
duration = 2
controls.u = {}
[[problem.stages]]
name = "fast"
duration = { start = 1, upper = 9 }
parameters.k = 3
junction.x = "x / 2"
"""


@pytest.fixture
def simulate(cli, tmp_path):
    def run(text, *arguments):
        (tmp_path / "case.toml").write_text(text)
        return cli("simulate", tmp_path / "case.toml", *arguments)

    return run


@pytest.mark.parametrize(
    ("more", "arguments", "end"),
    [
        ("[problem]\nhorizon = 3\ncontrols.u = {}\n[simulator]\nduration = 9", (), 3),
        ("[simulator]\nduration = 9", (), 9),
        ("[problem]\nhorizon = 3", ("--duration", "120 s"), 2),
        ("", ("--duration", "4"), 4),
    ],
)
def test_inputs_follow_their_profiles_for_the_duration(simulate, more, arguments, end):
    result = simulate(LAG + more, *arguments, "--json").json
    time = np.array(result["time"])
    assert time[-1] == end and np.isclose(time, 1).sum() == 2
    assert result["trajectories"]["x"] == approx(2 - 2 * np.exp(-np.maximum(time - 1, 0)), abs=1e-7)


def test_stages_are_played_with_their_junctions(simulate):
    handed_over = 1 - math.exp(-1)
    assert simulate(LAG + STAGES, "--json").json["trajectories"]["x"][-1] == approx(
        2 + (handed_over - 2) * math.exp(-3)
    )
    assert simulate(LAG + STAGES, "--duration", "1.5", "--json").json["time"][-1] == 1.5


def test_a_model_that_does_not_move_needs_no_duration(simulate):
    result = simulate('[model]\nequations = "z^3 = 8\\ny := z + 1"\nvariables.z = 1', "--json").json
    assert result == {"time": [0], "trajectories": {"z": [approx(2)], "y": [approx(3)]}}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((), "give --duration"), (("--duration", "-1"), "above 0"), (("--duration", "soon"), "30 s")],
)
def test_a_missing_or_bad_duration_is_bad_input(simulate, arguments, words):
    ran = simulate(LAG, *arguments)
    assert ran.status == 2 and words in ran.err


def test_a_runaway_is_no_answer(simulate):
    ran = simulate(LAG.replace("k * (u - x)", "1 + x^2"), "--duration", "3", "--json")
    assert ran.status == 1 and "between the times 1.56 and 1.59: 'x'" in ran.json["error"]


def test_the_files_hold_the_trajectories(simulate, tmp_path):
    ran = simulate(LAG, "--duration", "2", "--output", tmp_path / "x.csv", "--plot", tmp_path / "x.html")
    with (tmp_path / "x.csv").open() as file:
        last = list(csv.DictReader(file))[-1]
    assert {name: float(each) for name, each in last.items()} == approx(
        {"time": 2, "x": 2 - 2 / math.e, "u": 2}
    )
    assert "<figcaption>x</figcaption>" in (tmp_path / "x.html").read_text("utf-8")
    assert "1.264241" in ran.out
