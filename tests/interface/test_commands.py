"""What all commands promise: one JSON document, an exit status, and no traceback."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import drto
from drto.case.merge import nested, parse_key

EXAMPLES = Path(__file__).parents[3] / "shared" / "examples"
DECAY = """
model = { equations = "der(x) = -x", variables.x = 1 }
problem = { horizon = 1, constraints.high = { of = "x", upper = 2 } }
"""
OF_A_CASE = ["solve", "backtest", "diagnose", "sweep", "design", "plant", "replay", "steadiness"]


def is_refusal(ran):
    return (ran.status, ran.json["ok"], ran.err) == (2, False, f"error: {ran.json['error']}\n")


@pytest.mark.parametrize("command", OF_A_CASE)
@pytest.mark.parametrize("text", [None, "", "[[", DECAY], ids=["absent", "empty", "broken", "incomplete"])
def test_a_file_that_will_not_do_is_named(cli, write, tmp_path, command, text):
    ran = cli(command, tmp_path / "case.toml" if text is None else write(text), "--json")
    assert is_refusal(ran) and "case.toml" in ran.err and "overridden" not in ran.err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["solve"], "CASE"),
        (["solve", "case.toml", "--stedy"], "--steady"),
        (["slove"], "slove"),
        (["design", "case.toml", "--size", "two"], "--size"),
        (["token", "create"], "(?i)name"),
    ],
)
def test_a_wrong_command_line_is_answered_in_json(cli, arguments, cause):
    ran = cli(*arguments, "--json")
    assert is_refusal(ran) and re.search(cause, ran.err)
    assert cli(*arguments).status == 2


@pytest.mark.parametrize(
    ("key", "suggestion"),
    [("problem.horizn", "horizon"), ("problem.constraints.hihg", "high"), ("solvr.nlp", "solver")],
)
def test_a_misspelt_removal_is_refused(run, key, suggestion):
    assert f"did you mean '{suggestion}'" in run("simulate", DECAY, "--unset", key, status=2)["error"]


def test_a_merge_over_a_running_case_refuses_an_unknown_removal(write):
    case = drto.load(write(DECAY))
    with pytest.raises(drto.CaseError, match="did you mean 'horizon'"):
        case.merged({"problem": {"horizn": None}})
    assert case.merged({"problem": {"constraints": {"high2": None}}}).document == case.document


@pytest.mark.parametrize(
    "key",
    [
        "plant.clock",
        "problem.minimize",
        "problem.controls.u.upper",
        "problem.stages.fill.junction",
        "solver.nlp.tol",
    ],
)
def test_removing_what_is_absent_changes_nothing(write, key):
    case = drto.load(write(DECAY), nested(parse_key(key), None))
    assert case.document == drto.load(write(DECAY)).document


@pytest.mark.system
@pytest.mark.parametrize("flags", [["--json"], []])
def test_any_name_can_be_printed_in_any_code_page(write, flags):
    command = [sys.executable, "-c", "from drto.cli import main; main()", "steadiness", *flags]
    data = write("time,Δp\n" + "".join(f"{row},{row % 3}\n" for row in range(50)), "data.csv")
    printed = subprocess.check_output([*command, data], env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "Δp" in json.loads(printed)["tags"] if flags else b"u0394p" in printed


@pytest.mark.skipif(not EXAMPLES.is_dir(), reason="the examples are kept outside the project")
@pytest.mark.parametrize("name", ["williams_otto.toml", "reactor.toml"])
def test_the_outside_examples_run_as_they_stand(cli, name):
    assert cli("check", EXAMPLES / name, "--json").json["findings"] == []
    assert cli("simulate", EXAMPLES / name, "--json").json["trajectories"]["G"][-1] == approx(0.1, abs=1e-5)
    steady = cli("solve", EXAMPLES / name, "--steady", "--json").json
    assert (steady["objective"], steady["trajectories"]["Fb"][0]) == approx((190.184, 4.850), abs=1e-3)
