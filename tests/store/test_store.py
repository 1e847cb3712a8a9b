import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from drto.errors import CaseError, StoreError
from drto.signals import Event, Outcome, Sample, Write
from drto.store import tables
from drto.store.database import Database
from drto.store.leases import LeaseLost
from drto.store.records import Role, RunKind, Verdict
from drto.store.store import Store
from drto.store.tokens import create_token, find_token, list_tokens, revoke_token
from tests.store.day import at, scan_at
from tests.waiting import eventually

WRITE = Write(time=at(), name="T", computed=91.0, value=90.0, upper=90.0, run=3)


def execute(location, statement):
    database = Database(location)
    with database.writing() as connection:
        connection.exec_driver_sql(statement)
    database.close()


def test_the_migrations_give_the_schema_in_use(store):
    with store.database.reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": tables.VERSION_TABLE})
        assert compare_metadata(context, tables.metadata) == []


def test_a_run_reads_back_to_the_last_bit(store):
    request = {"x": np.array([0.1 + 0.2, 5e-324]), "upper": math.inf, "text": 'NaN "Infinity" \\ \0 é'}
    with store.journal("u") as log:
        number = log.start_run(RunKind.OPTIMIZATION, at(seconds=1e-6), "case", 1, request, "a\0b \ud800")
        log.start_run(RunKind.ESTIMATION, at(), "scan", 1, {})
        log.finish_run(number, "optimal", Sample(value=1 / 3), seconds=2.0, objective=math.nan)
        log.review_run(number, Verdict.HELD, "no gain")
        assert log.abandon_runs("restarted") == 1
    run = store.run(number)
    assert run.request == request | {"x": [0.1 + 0.2, 5e-324]}
    assert (run.time, run.result["value"], run.objective) == (at(seconds=1e-6), 1 / 3, None)
    assert (run.verdict, run.detail) == (Verdict.HELD, "a?b ?")
    assert [each.status for each in store.runs("u")] == ["stopped", "optimal"]
    assert [each.id for each in store.runs("u", kind="optimization")] == [number]
    assert store.run(10**30) is None


def test_a_write_is_logged_as_intended_and_then_settled(store):
    with store.journal("u") as log:
        ids = log.intend([WRITE])
    assert store.writes("u")[0].outcome == Outcome.INTENDED
    settled = WRITE.model_copy(update={"outcome": Outcome.CONFIRMED, "accepted": 89.5})
    with store.journal("u") as log:
        log.settle(ids, [settled])
    assert store.writes("u")[0].model_dump(exclude={"id"}) == settled.model_dump()


def test_a_journal_is_all_or_nothing(store):
    with pytest.raises(ZeroDivisionError), store.journal("u") as log:
        log.intend([WRITE])
        log.keep(mode="closed")
        raise ZeroDivisionError
    assert (store.writes("u"), store.state("u")) == ([], {})


def test_lists_are_newest_first_and_page(store):
    with store.journal("u") as log:
        log.events(*(Event(time=at(hour), kind="k", message=f"'; --{hour}") for hour in range(5)))
    first = store.events("u", limit=2)
    rest = store.events("u", before=first[-1].id, start=at(1))
    assert [each.message[-1] for each in first + rest] == list("4321")
    assert store.events("other") == []


def test_state_versions_and_entries_survive_reopening(location):
    with Store(location) as store, store.journal("u") as log:
        log.keep(mode="off", changes={"a": None})
        log.keep(mode="closed")
        assert [log.case_version({"n": n}, at(), "ana") for n in (1, 2)] == [1, 2]
        log.change_entry(log.add_entry("batch", {"n": 1}), {"n": 2})
    with Store(location, create=False) as store:
        assert store.state("u") == {"mode": "closed", "changes": {"a": None}}
        assert (store.case_version("u").document, store.case_version("u", 1).document) == ({"n": 2}, {"n": 1})
        assert [each.version for each in store.case_versions("u", before=2)] == [1]
        assert len(store.case_versions("u", before=2**62)) == 2
        assert store.entries("u", "batch")[0].body == {"n": 2}


def test_an_alarm_stands_until_cleared_and_acknowledged(store):
    with store.journal("u") as log:
        assert [log.raise_alarm("link", at(), "down") for _ in range(2)] == [True, False]
        assert [log.clear_alarm("link", at(1)) for _ in range(2)] == [True, False]
    (alarm,) = store.alarms("u", standing=True)
    with store.journal("other") as log:
        assert not log.acknowledge(alarm.id, at(2), "ana")
    with store.journal("u") as log:
        assert log.acknowledge(alarm.id, at(2), "ana")
    assert store.alarms("u", standing=True) == []
    assert [each.actor for each in store.events("u")] == ["ana", "drto", "drto"]


def test_a_lease_has_one_holder_and_fences_the_last(store):
    first = store.acquire("u", "a", 600)
    assert store.acquire("u", "b", 600) is None
    assert store.acquire("v", "b", 600)
    assert store.acquire("u", "a", 0.05).fence == first.fence
    second = eventually(lambda: store.acquire("u", "b", 600))
    assert second.fence == first.fence + 1
    with pytest.raises(LeaseLost), store.journal("u", first) as log:
        log.intend([WRITE])
    store.release(first)
    with store.journal("u", second) as log:
        log.intend([WRITE])
    store.release(second)
    with pytest.raises(LeaseLost), store.journal("u", second):
        pass
    assert (store.acquire("u", "b", 600).fence, len(store.writes("u"))) == (first.fence + 2, 1)


def test_services_that_start_together_share_one_schema_and_one_lease(location):
    program = "import sys; from drto.store.store import Store; print(Store(sys.argv[1]).acquire('u', sys.argv[2], 600))"
    services = [
        subprocess.Popen([sys.executable, "-c", program, location, name], stdout=subprocess.PIPE, text=True)
        for name in "abc"
    ]
    assert sorted(each.communicate()[0][:4] for each in services) == ["Leas", "None", "None"]


@pytest.mark.system
def test_a_leader_frozen_in_a_transaction_does_not_shut_out_the_standby(postgresql):
    url = postgresql.new_database()
    with Store(url) as leader, Store(url) as standby:
        lease = leader.acquire("u", "leader", 2)
        with pytest.raises(StoreError), leader.journal("u", lease) as log:
            log.intend([WRITE])
            eventually(lambda: standby.acquire("u", "standby", 600))
        assert standby.writes("u") == []


@pytest.mark.system
def test_a_killed_server_is_a_store_error_and_loses_nothing(postgresql):
    with Store(postgresql.new_database()) as store:
        with store.journal("u") as log:
            log.intend([WRITE])
        postgresql.kill()
        try:
            with pytest.raises(StoreError):
                store.check()
        finally:
            postgresql.start()
        assert len(store.writes("u")) == 1


def test_what_was_acknowledged_survives_a_kill(location):
    program = (
        "import sys; from drto.store.store import Store\nstore = Store(sys.argv[1])\nfor n in range(10**6):\n"
        "    with store.journal('u') as log: log.keep(a=n); log.keep(b=n)\n    print(n, flush=True)"
    )
    with subprocess.Popen([sys.executable, "-c", program, location], stdout=subprocess.PIPE) as writer:
        acknowledged = [int(writer.stdout.readline()) for _ in range(30)][-1]
        writer.kill()
    with Store(location) as store:
        state = store.state("u")
    assert state["a"] == state["b"] >= acknowledged


@pytest.mark.parametrize("in_memory", [True, False])
def test_threads_share_a_store(store, in_memory):
    store = Store() if in_memory else store

    def work(unit):
        for minute in range(5):
            with store.journal(unit) as log:
                log.scan(scan_at(minute))
                log.intend([WRITE])
            store.check()
        return len(store.writes(unit))

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(work, "abcdefgh")) == [5] * 8


def test_a_full_disk_is_a_store_error(tmp_path):
    with Store(tmp_path / "full.db") as store:
        with store.database.connection() as connection:
            connection.exec_driver_sql("PRAGMA max_page_count = 1")
        with pytest.raises(StoreError, match="full"), store.journal("u") as log:
            log.keep(large="x" * 10**6)
        assert store.state("u") == {}


def test_foreign_and_newer_databases_are_refused(new_location):
    foreign, newer = new_location(), new_location()
    execute(foreign, "CREATE TABLE invoices (id INTEGER)")
    with pytest.raises(StoreError, match=r"another program.*invoices"):
        Store(foreign)
    Store(newer).close()
    execute(newer, "UPDATE drto_version SET version_num = '99'")
    with pytest.raises(StoreError, match="version 99, from a newer DRTO"):
        Store(newer)


def test_a_wrong_location_is_named_and_left_alone(tmp_path):
    notes = tmp_path / "notes.txt"
    notes.write_text("not a database\n" * 20)
    for location, cause in [
        (notes, "not a database"),
        (tmp_path, "unable to open"),
        (notes / "a.db", "cannot make"),
    ]:
        with pytest.raises(StoreError, match=cause):
            Store(location)
    with pytest.raises(StoreError, match="there is no database"):
        Store(tmp_path / "absent.db", create=False)
    assert (list(tmp_path.iterdir()), notes.read_text()) == ([notes], "not a database\n" * 20)
    Store(f"sqlite:///{tmp_path}/new/a.db").close()
    assert (tmp_path / "new" / "a.db").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@/x?host={}",
        "postgresql://me@/x?host={}&password=hunter2",
        "postgresql://me:hunter2@127.0.0.1:port/x",
        "postgresql://me:a@hunter2@127.0.0.1/x",
        "mysql://me:hunter2@127.0.0.1/x",
    ],
)
def test_errors_never_show_the_password(url, tmp_path):
    with pytest.raises(StoreError) as raised:
        Store(url.format(tmp_path))  # a folder with no server's socket in it
    assert "hunter2" not in str(raised.value)


def test_tokens_are_hashed_and_end_by_revocation_or_age(store):
    secret = create_token(store, "ana", Role.OPERATOR)
    assert find_token(store, secret).role == Role.OPERATOR
    assert find_token(store, secret[:-1]) is None
    with store.database.reading() as connection:
        assert secret[5:] not in str(connection.execute(tables.tokens.select()).all())
    for name, cause in [("ana", "already"), ("drto", "service's own"), ("a\nb", "1 to 64")]:
        with pytest.raises(CaseError, match=cause):
            create_token(store, name, Role.VIEWER)
    revoke_token(store, "ana")
    assert find_token(store, secret) is None
    assert find_token(store, create_token(store, "ana", Role.VIEWER, days=1e-12)) is None
    assert (len(list_tokens(store)), list_tokens(store, only_valid=True)) == (2, [])


def test_the_token_command(cli, tmp_path):
    database = ("--database", tmp_path / "a.db")
    assert cli("token", "list", *database).status == 2
    secret = cli("token", "create", "ana", "--role", "operator", *database).out.strip()
    with Store(database[1]) as store:
        assert find_token(store, secret).name == "ana"
    assert "operator" in cli("token", "list", *database).out
    wrong = cli("token", "revoke", "anna", *database)
    assert wrong.status == 2 and "did you mean 'ana'" in wrong.err
    assert cli("token", "revoke", "ana", *database).status == 0
    assert cli("token", "list", "--json", *database).json["items"][0]["revoked"]
