import json
import subprocess
import sys
from pathlib import Path

import pytest

import drto

ROOT = Path(__file__).parent.parent
REACTOR = ROOT / "config/reactor.toml"


def test_importing_loads_nothing_heavy():
    script = "import sys, drto; print(sorted({'casadi', 'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_each_public_name_is_documented():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in drto.__all__ if getattr(drto, name) is None or f"drto.{name}" not in page] == []


def test_a_verb_gives_what_its_command_prints(cli):
    record = json.loads(drto.solve(drto.load(REACTOR), steady=True).model_dump_json())
    printed = cli("solve", REACTOR, "--steady", "--json").json
    assert record | {"timing": None} == printed | {"timing": None}


def test_bad_input_raises_with_its_place():
    with pytest.raises(drto.CaseError, match="did you mean 'horizon'"):
        drto.load(REACTOR, {"problem": {"horizn": 3}})


def test_the_verbs_on_a_case():
    case = drto.load(REACTOR, {"simulator": {"duration": 5}})
    assert drto.check(case).ok
    assert drto.simulate(case, duration="30 s").time[-1] == 0.5
    assert drto.diagnose(case, steady=True, depth=1).status == "optimal"
    profits = [
        each.objective for each in drto.sweep(case, vary={"Fa": [1.5, 1.8275]}, steady=True, jobs=1).cases
    ]
    assert profits[0] < profits[1] == pytest.approx(190.184, abs=1e-3)


def test_the_verbs_on_a_history(tmp_path):
    history = tmp_path / "history.csv"
    rows = (f"{minute};1,8275;0,08965;0,28531;0,10932;0,1;4,85025;88,39757" for minute in range(4))
    history.write_text("minute;Fa;A;E;P;G;Fb;T\n" + "\n".join(rows))
    case, options = drto.load(REACTOR), {"time_column": "minute"}
    assert drto.steadiness(history, **options).rows == 4
    assert drto.estimate(case, history, **options).trajectories["B"][-1] == pytest.approx(0.39965, abs=1e-3)
    assert drto.reconcile(case, history, **options).rows[0].gross_errors == []
    assert drto.calibrate(case, history, **options).parameters["activity"].value == pytest.approx(1, abs=0.01)
    assert drto.backtest(case, history, **options).scans == 4
