import json
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drto.errors import CaseError
from drto.store import bundle as bundles
from drto.store.bundle import parse_bundle, read_bundle

GOOD = (Path(__file__).with_name("released") / "1" / "bundle.json").read_bytes()
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=8), inner, max_size=3),
    max_leaves=5,
)


def changed(**fields):
    return json.dumps(json.loads(GOOD) | fields).encode()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_bundle_reads_as_editors_and_shells_save_it(encoding):
    saved = json.dumps(json.loads(GOOD), indent=2).replace("\n", "\r\n").encode(encoding)
    assert parse_bundle(saved) == parse_bundle(parse_bundle(GOOD).to_bytes())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (GOOD[:500], "cut short"),
        (b"[" * 10**5, "cut short"),
        (b'{"title": "Unauthorized", "status": 401}', "not a run's bundle"),
        (changed(version=2), "format version 2"),
        (changed(run={}), "run.id: the bundle is damaged"),
    ],
    ids=range(5),
)
def test_a_wrong_file_is_named_with_its_cause(tmp_path, data, cause):
    (tmp_path / "run.json").write_bytes(data)
    with pytest.raises(CaseError, match=f"run.json: .*{cause}"):
        read_bundle(tmp_path / "run.json")


def test_a_large_bundle_is_refused(monkeypatch):
    monkeypatch.setattr(bundles, "LARGEST_BUNDLE", len(GOOD) - 1)
    with pytest.raises(CaseError, match="at most"):
        parse_bundle(GOOD)


def test_a_bundle_opens_no_other_file_and_runs_nothing(tmp_path):
    other, script, mark = tmp_path / "other.toml", tmp_path / "script.py", tmp_path / "ran"
    other.write_text('[model]\nequations = "x := 1"')
    script.write_text(f"open({str(mark)!r}, 'w')")
    for case in [
        {"extends": str(other)},
        {"model": {"pyomo": f"{script}:build"}},
        {"model": {"components": {"part": {"file": str(other)}}}},
        {"simulator": {"model": str(other)}},
    ]:
        with pytest.raises(CaseError):
            parse_bundle(changed(case=case)).resolved_case()
    assert not mark.exists()


@settings(max_examples=200)
@given(st.integers(0, len(GOOD)), st.integers(0, 20), st.binary(max_size=8))
def test_damaged_bytes_give_a_bundle_or_a_case_error(position, cut, inserted):
    with suppress(CaseError):
        assert parse_bundle(GOOD[:position] + inserted + GOOD[position + cut :]).resolved_case().document


@settings(max_examples=200)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=5), st.booleans(), VALUES)
def test_any_value_in_any_place_gives_a_bundle_or_a_case_error(path, in_case, value):
    document = json.loads(GOOD)
    table = document["case"] if in_case else document
    for choice in path:
        owner, key = table, list(table)[choice % len(table)]
        table = owner[key]
        if not (isinstance(table, dict) and table):
            break
    owner[key] = value
    with suppress(CaseError):
        assert parse_bundle(json.dumps(document).encode()).resolved_case().name is not None
