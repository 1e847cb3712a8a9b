"""What users stored with a release opens, whole, in every later one. The files under `released/` never change."""

import gzip
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from pytest import approx

from drto.case.case import Case
from drto.case.source import Source
from drto.plant.simulator.local import local_gateway
from drto.plant.simulator.plant import SimulatedPlant
from drto.service.backtest import unit_in_place
from drto.store.backup import restore
from drto.store.bundle import bundle_of, read_bundle
from drto.store.indicators import indicators
from drto.store.store import Store
from drto.store.tables import SCHEMA_VERSION
from drto.store.tokens import list_tokens

RELEASED = Path(__file__).with_name("released")
versions = pytest.mark.parametrize(
    "folder", [RELEASED / str(each + 1) for each in range(SCHEMA_VERSION)], ids=lambda path: path.name
)


def check_whole(store, folder):
    rows = json.loads(gzip.decompress((folder / "backup.jsonl.gz").read_bytes()).splitlines()[-1])["rows"]
    for name in ("runs", "writes", "events", "alarms", "case_versions"):
        assert len(getattr(store, name)("tank")) == rows[name] > 0
    assert (indicators(store, "tank").scans, len(list_tokens(store))) == (3, 3)
    bundle = read_bundle(folder / "bundle.json")
    assert bundle_of(store, bundle.run.id).run == bundle.run

    case = Case.from_document(store.case_version("tank", 1).document, Source("tank"))
    with unit_in_place(case, local_gateway(SimulatedPlant(case)), store) as unit:
        unit.scanner.lead()
        assert unit.case.problem.constraints["high"].upper == 1.5  # an operator's change
        assert [order.name for order in unit.orders()] == ["grade B"]


@versions
def test_a_released_database_opens_and_its_unit_resumes(folder, tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.db")) as connection:
        connection.executescript((folder / "database.sql").read_text())
    with Store(tmp_path / "old.db") as store:
        check_whole(store, folder)


@versions
def test_a_released_backup_restores(folder, location):
    restore(location, folder / "backup.jsonl.gz")
    with Store(location) as store:
        check_whole(store, folder)


@versions
def test_a_released_bundle_replays(folder, cli):
    logged = read_bundle(folder / "bundle.json").run.objective
    assert cli("replay", folder / "bundle.json", "--json").json["objective"] == approx(logged, rel=1e-3)
