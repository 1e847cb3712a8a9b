import threading
import time
import tomllib

import numpy as np
import psutil
import pytest
from scipy.stats import norm

from drto.case.case import Case
from drto.errors import CaseError
from drto.solver.solution import Status
from drto.studies.sweep import sweep as module
from drto.studies.sweep.records import CaseResult
from drto.studies.sweep.runner import Journal, Runner
from drto.studies.sweep.summaries import profiles_of
from drto.studies.sweep.sweep import sweep
from drto.studies.sweep.tasks import Task
from drto.studies.sweep.values import draws, parse_values, read_list
from drto.workers import executor

# The optimum is x^2 w / (1 + w), at u = -x / (1 + w).
TEXT = """
[model]
equations = "der(x) = gain * u"
variables.x = 1
inputs.u = 0
parameters = { w = 1, gain = 1 }
[problem]
minimize = "final(x)^2 + w * integral(u^2)"
horizon = 1
controls.u = { lower = -5, upper = 5 }
constraints.end = { of = "x", upper = 9, at = "final" }
[solver]
elements = 4
adapt = "none"
detect_structure = false
"""
CASE = Case.from_document(tomllib.loads(TEXT))


@pytest.fixture
def in_place(monkeypatch):
    """Spares the start of worker processes where they are not what is tested."""
    monkeypatch.setattr(module, "executor", lambda *_, **__: executor(count=1))


@pytest.fixture
def case_file(tmp_path):
    (tmp_path / "case.toml").write_text(TEXT)
    return tmp_path / "case.toml"


def test_a_grid_survives_a_bad_value_and_writes_its_files(cli, case_file, tmp_path):
    files = ["--plot", tmp_path / "page.html", "--output", tmp_path / "cases.csv"]
    ran = cli("sweep", case_file, "--vary", "w=1:3:2", "--vary", "model.variables.x=2,oops", "--json", *files)
    cases = ran.json["cases"]
    assert ran.status == 0 and [each["status"] for each in cases] == ["optimal", "failed"] * 2
    assert [each["objective"] for each in cases[::2]] == pytest.approx([2, 3])
    assert cases[2]["values"] == {"w": 3, "model.variables.x": 2} and "oops" in cases[1]["message"]
    assert len((tmp_path / "cases.csv").read_text().splitlines()) == 5 and (tmp_path / "page.html").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "problem.horzion=1,2"], "horizon"),
        (["--vary", "w"], "KEY=VALUES"),
        (["--vary", "w=1:2:1000", "--vary", "gain=1:2:1000"], "at most"),
        (["--sample", "gian=normal(1,1)"], "gain"),
        (["--sample", "gain=gauss(1,1)"], "normal(mean"),
        (["--vary", "w=1", "--hold"], "--sample"),
        (["--pareto", "nbi"], "objectives"),
    ],
)
def test_bad_options_are_refused(cli, case_file, options, words):
    ran = cli("sweep", case_file, *options)
    assert ran.status == 2 and words in ran.err


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:1:3", [0, 0.5, 1]),
        ("10:30:3", [10, 20, 30]),
        ("[1, 2]", [1, 2]),
        ("ipopt,condensed", ["ipopt", "condensed"]),
        ("30 min, 1 h", ["30 min", "1 h"]),
        ("[[0, 1], [5, 2]], 3", [[[0, 1], [5, 2]], 3]),
        (".5,1.", [0.5, 1.0]),
    ],
)
def test_values_are_read_as_people_write_them(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    ("name", "data"),
    [
        ("a.csv", b"w,problem.horizon\n1.5,2\n3,\n"),
        ("a.csv", "w;problem.horizon\r\n1,5;2\r\n\r\n3;\r\n".encode("utf-16")),
        ("a.toml", b"[[cases]]\nw = 1.5\nproblem.horizon = 2\n[[cases]]\nw = 3"),
    ],
)
def test_a_list_of_cases_is_read_from_a_file(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert read_list(tmp_path / name) == [{"w": 1.5, "problem.horizon": 2}, {"w": 3}]


@pytest.mark.parametrize("cell", ["-1,250.25", "-1.250,25", "-1\xa0250,25", "-1'250.25", "\u22121250.25"])
def test_a_number_in_a_list_of_cases_may_have_its_thousands_marked(tmp_path, cell):
    (tmp_path / "a.csv").write_text(f"w;solver.adapt\n{cell};none\n", encoding="utf-8")
    assert read_list(tmp_path / "a.csv") == [{"w": -1250.25, "solver.adapt": "none"}]


@pytest.mark.parametrize("text", ['w,gain\n1.5,"1,200"', "w;gain\n1,5;1.200", "w;gain\n1,5;\u22121.200"])
def test_a_mark_that_may_part_thousands_is_not_guessed_at(tmp_path, text):
    (tmp_path / "a.csv").write_text(text, encoding="utf-8")
    with pytest.raises(CaseError, match="line 2"):
        read_list(tmp_path / "a.csv")


@pytest.mark.parametrize(("cell", "value"), [("-1,200", -1.2), ("\u22121,200", -1.2), ("(1,200)", "(1,200)")])
def test_a_decimal_comma_is_never_taken_for_thousands(tmp_path, cell, value):
    (tmp_path / "a.csv").write_text(f"w;gain\n1,5;{cell}", encoding="utf-8")
    assert read_list(tmp_path / "a.csv") == [{"w": 1.5, "gain": value}]


def test_a_sweep_resumes_from_a_journal_that_was_cut_short(in_place, tmp_path):
    journal = tmp_path / "journal"
    whole = sweep(CASE, vary={"w": [1, 2, 3]}, resume=journal)
    journal.write_text(journal.read_text()[:-40])
    resumed = sweep(CASE, vary={"w": [1, 2, 3]}, resume=journal)
    assert resumed.resumed == 2 and [k.objective for k in resumed.cases] == [k.objective for k in whole.cases]
    assert sweep(CASE, vary={"w": [1, 2, 3]}, resume=journal).resumed == 3
    assert sweep(CASE.merged({"problem": {"horizon": 2}}), vary={"w": [1]}, resume=journal).resumed == 0


def test_another_file_is_not_taken_for_a_journal(case_file):
    with pytest.raises(CaseError, match="not the journal"):
        sweep(CASE, vary={"w": [1]}, resume=case_file)
    assert case_file.read_text() == TEXT


def test_a_case_that_hangs_is_killed_and_left_for_a_resume(tmp_path):
    class Hanging:
        def submit(self, function, task):
            return pool.submit(time.sleep, 600)

    with executor(count=1, timeout=0.5) as pool:
        (result,) = Runner(Hanging(), Journal(tmp_path / "journal"), print).run([Task(case=CASE)])
    assert result.status == "stopped" and Journal(tmp_path / "journal").results == {}


def test_monte_carlo_with_the_plan_held_and_made_anew(in_place):
    case = CASE.merged({"problem": {"constraints": {"end": {"upper": 0.55}}}})
    sample = {"gain": "normal(10%)"}
    held, anew = sweep(case, sample=sample, samples=40, hold=True), sweep(case, sample=sample, samples=5)
    gains = np.array([each.values["gain"] for each in held.cases])
    assert [each.objective for each in held.cases] == pytest.approx((1 - gains / 2) ** 2 + 0.25, abs=1e-6)
    assert held.spreads[0].violated["end"] == np.mean(1 - gains / 2 > 0.55 * 1.001) > 0
    assert [each.values["gain"] for each in anew.cases] == list(gains[:5])
    assert anew.spreads[0].violated["end"] == 0 and anew.spreads[0].nominal == pytest.approx(0.5)


def test_draws_follow_their_law():
    values = np.array([each["w"] for each in draws(CASE, {"w": "normal(2, 0.5)"}, 20000, 1)])
    assert np.percentile(values, [5, 95]) == pytest.approx(norm.ppf([0.05, 0.95], 2, 0.5), abs=0.03)


def test_a_performance_profile_counts_a_worse_answer_as_unsolved():
    def result(seconds, objective=1.0):
        return CaseResult(status=Status.OPTIMAL, objective=objective, verified=True, seconds=seconds)

    problems = [[result(1), result(2)], [result(4), result(1)], [result(9), result(1, objective=2.0)]]
    first, second = profiles_of([{}, {}], problems, "seconds")
    assert first.ratios == [1, 2, 4]
    assert (first.shares, second.shares) == (
        pytest.approx([2 / 3, 2 / 3, 1]),
        pytest.approx([1 / 3, 2 / 3, 2 / 3]),
    )


def test_solver_settings_are_compared(in_place):
    found = sweep(CASE, vary={"w": [1, 2]}, compare={"solver.nlp.max_iter": [1, 100]}, metric="iterations")
    assert [each.solved for each in found.profiles] == [0, 1]


# x(1) costs at least x^2 of effort, and the front is f2 = 1 - f1^2 for f1 from 0 to 1: concave throughout.
CONCAVE = CASE.merged(
    {
        "model": {"variables": {"x": 0}, "inputs": {"u": 0.4}},
        "problem": {
            "objectives": [{"minimize": "final(x)"}, {"minimize": "1 - 2 * final(x)^2 + integral(u^2)"}],
            "controls": {"u": {"lower": 0, "upper": 1}},
        },
    }
)


@pytest.mark.parametrize("method", ["epsilon-constraint", "nbi", "nnc", "goal", "weighted-sum"])
def test_only_the_weighted_sum_misses_a_concave_front(in_place, method):
    found = sweep(CONCAVE, pareto=method, points=7)
    first, second = np.array([each.objectives for each in found.cases]).T
    assert second == pytest.approx(1 - first**2, abs=1e-4) and not any(k.dominated for k in found.cases)
    assert ((first > 0.05) & (first < 0.95)).sum() == (0 if method == "weighted-sum" else 5)


def test_a_front_of_three_objectives_lies_on_the_sphere(in_place):
    document = {
        "model": {
            "equations": "r = a^2 + b^2 + c^2",
            "variables": {"r": 1},
            "inputs": dict.fromkeys("abc", 0.5),
        },
        "problem": {
            "objectives": [{"maximize": name} for name in "abc"],
            "controls": {name: {"lower": 0, "upper": 2} for name in "abc"},
            "constraints": {"r": {"upper": 1}},
        },
    }
    points = np.array(
        [each.objectives for each in sweep(Case.from_document(document), pareto="nbi", points=10).cases]
    )
    assert len(points) == 10 and np.linalg.norm(points, axis=1) == pytest.approx(np.ones(10), abs=1e-5)
    assert np.abs(points - 3**-0.5).max(axis=1).min() < 1e-3


@pytest.mark.system
def test_dask_gives_the_local_results_although_a_worker_is_killed(cli, case_file):
    from distributed import LocalCluster

    vary, killed = {"w": np.linspace(1, 3, 24)}, threading.Event()
    local = sweep(CASE, vary=vary)
    private = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **private) as cluster:
        address = cluster.scheduler_address

        def kill_one(news):
            if news.startswith("case 3 ") and not killed.is_set():
                killed.set()
                psutil.Process(cluster.workers[0].pid).kill()

        spread = sweep(CASE, vary=vary, cluster=address, progress=kill_one)
        assert killed.is_set() and [k.objective for k in spread.cases] == [k.objective for k in local.cases]
        with executor(address, timeout=0.5) as pool:
            assert isinstance(pool.submit(time.sleep, 600).exception(), TimeoutError)
        solved = cli("solve", case_file, "--set", "solver.starts=3", "--cluster", address, "--json").json
        assert solved["local_optima"] == [{"objective": pytest.approx(0.5), "starts": 3}]
