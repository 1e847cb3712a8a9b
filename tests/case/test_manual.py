import re
from pathlib import Path

import pytest

from drto.case.schema import model, problem, solver

DOCS = Path(__file__).parents[2] / "docs"
EXAMPLES = re.findall(r"```toml\n(.*?)```", (DOCS / "modelling.md").read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize(
    "text", [each for each in EXAMPLES if "pyomo" not in each], ids=["pump", "components"]
)
def test_the_examples_run(cli, tmp_path, text):
    (tmp_path / "example.toml").write_text(text)
    ran = cli("simulate", tmp_path / "example.toml", "--json")
    assert (ran.status, ran.err) == (0, "") and ran.json["time"][-1] > 0


def test_every_key_is_in_the_reference():
    words = set(
        re.findall(r"\w+", " ".join(re.findall("`(.*?)`", (DOCS / "case-file.md").read_text("utf-8"))))
    )
    tables = [
        each
        for module in (model, problem, solver)
        for name, each in vars(module).items()
        if name.endswith("Table")
    ]
    assert {key for table in tables for key in table.model_fields} - words == set()
