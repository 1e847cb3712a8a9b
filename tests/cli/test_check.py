import socket

import pytest

from drto.case.files import load_case, shipped
from drto.studies.check import check

REACTOR = shipped("config/reactor.toml")


def test_no_shipped_unit_or_component_has_a_finding():
    for path in (*shipped("config").glob("*.toml"), *shipped("models/components").glob("*.toml")):
        assert check(load_case(path)).findings == []


def test_the_structure_is_counted(cli):
    ran = cli("check", REACTOR, "--json")
    assert (ran.status, ran.json["ok"], ran.json["findings"]) == (0, True, [])
    assert (ran.json["structure"]["states"], ran.json["structure"]["degrees_of_freedom"]) == (6, 2)
    assert cli("check", REACTOR).out.startswith("ok: no findings")


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ("model.inputs.Fb.unit=t/h", 2, "differ in scale, by a factor of 3.6"),
        ("model.inputs.Fb.unit=sacks", 0, "'sacks' is not a known unit"),
        ("problem.constraints.waste.of=Fa + T", 2, "differ in dimension"),
        ("measurements.Fa.unit=m3/h", 2, "'m3/h' cannot be converted to 'kg/s'"),
        ("measurements.A.unit=%", 0, "the model gives 'A' no unit"),
        ("measurements.A.of=AA", 2, "unknown name 'AA'"),
        ("setpoints.Fa.node=i=85", 2, "'Fa' is not one of [problem.controls]"),
        ("estimator.parameters.activty.drift=1", 2, "did you mean 'activity'"),
        ("simulator.profiles.Fc=1", 2, "Fc"),
    ],
)
def test_each_table_is_held_against_the_model(cli, change, status, words):
    ran = cli("check", REACTOR, "--set", change, "--json")
    assert (ran.status, ran.json["ok"]) == (status, status == 0)
    assert words in ran.json["findings"][0]["message"]


def test_a_plant_that_does_not_answer_is_a_finding(cli):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        endpoint = f"plant.endpoint=opc.tcp://127.0.0.1:{ours.getsockname()[1]}"
        ran = cli("check", REACTOR, "--plant", "--set", endpoint, "--json")
    assert (ran.status, ran.json["findings"][-1]["subject"]) == (1, "plant")


def test_balances_that_only_readings_complete_get_a_warning(cli, tmp_path):
    text = '[model]\nequations = "a = b + c"\nvariables = { a = 1, b = 1, c = 1 }\n'
    text += "[measurements]\na.sigma = 1\nb.sigma = 1"
    (tmp_path / "flows.toml").write_text(text)
    (finding,) = cli("check", tmp_path / "flows.toml", "--json").json["findings"]
    assert finding["severity"] == "warning" and "drto reconcile" in finding["message"]


def test_equations_that_repeat_each_other_are_noticed(cli, tmp_path):
    text = '[model]\nequations = "a + b = 2\\n2 * a + 2 * b = 4"\nvariables = { a = 1, b = 1 }'
    (tmp_path / "twice.toml").write_text(text)
    assert "one may repeat others" in cli("check", tmp_path / "twice.toml").err


def test_saving_overwrites_nothing(cli, tmp_path):
    assert cli("check", REACTOR, "--save", tmp_path / "whole.toml").status == 0
    assert cli("check", tmp_path / "whole.toml").status == 0
    assert "is there already" in cli("check", REACTOR, "--save", tmp_path / "whole.toml").err
