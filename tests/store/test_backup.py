import gzip

import pytest

from drto.errors import CaseError, StoreError
from drto.store.backup import back_up, restore
from drto.store.indicators import indicators
from drto.store.records import Role, RunKind
from drto.store.store import Store
from drto.store.tokens import create_token, find_token
from tests.store.day import at, log_day, scan_at


@pytest.fixture(scope="module")
def backed_up(tmp_path_factory):
    path = tmp_path_factory.mktemp("backup") / "day.jsonl.gz"
    with Store() as store:
        log_day(store)
        secret = create_token(store, "ana", Role.VIEWER)
        back_up(store, path)
        yield store, path, secret


def lines(path):
    return sorted(gzip.decompress(path.read_bytes()).splitlines())


def test_a_restored_database_is_whole_and_goes_on(backed_up, location, tmp_path):
    original, path, secret = backed_up
    restore(location, path)
    with Store(location) as store:
        assert store.runs("reactor") == original.runs("reactor")
        assert indicators(store, "reactor").limits == indicators(original, "reactor").limits
        assert find_token(store, secret)
        back_up(store, tmp_path / "again.gz")
        with store.journal("reactor") as log:
            log.scan(scan_at(2000))
            assert log.start_run(RunKind.ESTIMATION, at(), "scan", 1, {}) == 23
    assert len(lines(tmp_path / "again.gz")) == len(lines(path))
    assert [line for line in lines(tmp_path / "again.gz") if b"measurement" in line] == [
        line for line in lines(path) if b"measurement" in line
    ]
    with pytest.raises(CaseError, match="in use already"):
        restore(location, path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:3000], "not a whole"),
        (lambda data: b"hello", "not a whole"),
        (lambda data: b"", "not a whole"),
        (lambda data: gzip.compress(b"\n".join(gzip.decompress(data).split(b"\n")[:50])), "rows are missing"),
        (lambda data: gzip.compress(b'{"format": "drto-backup", "version": 99}'), "newer DRTO"),
    ],
)
def test_a_damaged_backup_restores_nothing(backed_up, location, tmp_path, damage, cause):
    (tmp_path / "bad.gz").write_bytes(damage(backed_up[1].read_bytes()))
    with pytest.raises(CaseError, match=cause):
        restore(location, tmp_path / "bad.gz")
    with pytest.raises(StoreError, match=r"empty|no database"):
        Store(location, create=False)


def test_the_database_command(cli, backed_up, tmp_path):
    database = ("--database", tmp_path / "a.db")
    assert cli("database", "restore", backed_up[1], "--json", *database).json["rows"]["scans"] == 1380
    assert cli("database", "prune", "--retention", 0.5, "--json", *database).json["rows"]["scans"] == 719
    assert "661" in cli("database", "backup", tmp_path / "b.gz", *database).out
    for target, cause in [(tmp_path / "a.db", "exists already"), (tmp_path / "no" / "b.gz", "cannot write")]:
        refused = cli("database", "backup", target, *database)
        assert refused.status == 2 and cause in refused.err
