import json
import re

import pytest
from pytest import approx

from drto.case.files import shipped

CAR = """
[model]
equations = "der(x) = u"
variables.x = 0
inputs.u = 0
[problem]
maximize = "integral(x)"
horizon = 2
controls.u = { lower = -1, upper = 1 }
constraints.wall = { of = "2 * x + 1e-9 * (u + time)", upper = 2 }
constraints.home = { of = "x", lower = 0.5, at = "final" }
"""


@pytest.fixture
def case(tmp_path):
    (tmp_path / "car.toml").write_text(CAR)
    return tmp_path / "car.toml"


def panels(path):
    found = re.findall(
        r'<figcaption>([^<]*).*?<script type="application/json">(.*?)</script>',
        path.read_text("utf-8").partition("<script>")[0],
    )
    return {title: json.loads(data) for title, data in found}


def test_the_tables_the_page_and_the_file_tell_one_story(cli, case, tmp_path):
    ran = cli("solve", case, "--plot", tmp_path / "plan.html", "--output", tmp_path / "plan.json")
    assert ran.status == 0 and ran.out.startswith("Status: optimal, objective 1.5")
    assert re.search(r"wall +<= 2 +0\.(5|4999)", ran.out) and re.search(r"0 +1 +upper", ran.out)
    assert json.loads((tmp_path / "plan.json").read_text())["objective"] == approx(1.5)
    shown = panels(tmp_path / "plan.html")
    assert [each["y"][0] for each in shown["u"]["traces"][1:]] == [-1, 1]
    assert shown["u"]["spans"][0] == [0, approx(1, abs=1e-3), "upper"]
    values, limit = shown["limit wall"]["traces"]
    assert (values["y"][-1], limit["y"]) == (approx(2), [2, 2])
    assert shown["x"]["traces"][1]["x"] == [2] and "Length of each element" in shown


def test_an_infeasible_case_exits_with_1_and_still_has_a_page(cli, case, tmp_path):
    ran = cli("solve", case, "--set", "problem.constraints.home.lower=5", "--plot", tmp_path / "plan.html")
    assert ran.status == 1 and ran.out.startswith("Status: infeasible")
    assert "Status: infeasible" in (tmp_path / "plan.html").read_text("utf-8")


def test_a_steady_solve_prints_the_values(cli, tmp_path):
    ran = cli("solve", shipped("models/williams_otto.toml"), "--steady", "--plot", tmp_path / "plan.html")
    assert re.search(r"Fb +4\.850", ran.out) and "objective 190.18" in ran.out


@pytest.mark.parametrize(
    ("option", "name", "words"),
    [("--plot", "absent/plan.html", "no folder"), ("--output", "plan.xls", ".csv or .json")],
)
def test_a_file_that_cannot_be_written_is_refused_first(cli, tmp_path, option, name, words):
    ran = cli("solve", tmp_path / "not even read.toml", option, tmp_path / name)
    assert ran.status == 2 and words in ran.err
