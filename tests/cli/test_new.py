import tomllib

import pytest
from jsonschema import Draft202012Validator

from drto.case.files import shipped


def test_the_new_model_and_unit_run_at_once(cli, tmp_path):
    written = cli("new", tmp_path / "my plant", "--json").json
    assert cli("check", written["unit"], "--json").json["findings"] == []
    assert cli("solve", written["model"], "--json").json["status"] == "optimal"
    played = cli("backtest", written["unit"], "--set", "simulator.duration=12", "--json").json
    assert played["objective"] > played["baseline"]


def test_nothing_is_overwritten(cli, tmp_path):
    (tmp_path / "unit.toml").write_text("mine")
    assert cli("new", tmp_path).status == 2
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("unit.toml", "mine")]


@pytest.fixture
def validator(cli):
    schema = cli("schema").json
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_schema_accepts_every_shipped_case(validator):
    paths = [path for folder in ("models", "config") for path in shipped(folder).rglob("*.toml")]
    assert len(paths) > 20
    for path in paths:
        validator.validate(tomllib.loads(path.read_text("utf-8")))


@pytest.mark.parametrize(
    "text",
    [
        "problem.horizn = 1",
        'solver.method = "guess"',
        "model.variables.x.nominal = -1",
        'model.inputs.u = "high"',
    ],
)
def test_the_schema_marks_a_mistake(validator, text):
    assert not validator.is_valid(tomllib.loads(text))
