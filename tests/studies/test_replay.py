import json

import pytest

from drto.case.files import load_case, shipped
from drto.service.backtest import backtest
from drto.store.bundle import bundle_of, parse_bundle
from drto.store.store import Store
from drto.studies.diagnosis.diagnose import diagnose_run
from drto.studies.replay import replay

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    """A few scans of the demo's unit, with a step in the feed."""
    path = str(tmp_path_factory.mktemp("unit") / "drto.db")
    changes = {"simulator": {"duration": 6, "profiles": {"Fa": [[2, 1.8275], [2, 2.2]]}}}
    backtest(load_case(shipped("config/reactor.toml"), changes), database=path)
    return path


@pytest.fixture(scope="module")
def bundles(database):
    with Store(database, create=False) as store:
        return [
            parse_bundle(each.to_bytes()) for number in range(1, 40) if (each := bundle_of(store, number))
        ]


@pytest.fixture
def plan(bundles):
    return [each for each in bundles if each.run.kind == "optimization" and each.run.objective][-1]


def test_every_logged_run_gives_its_result_again(bundles):
    assert {"estimation", "optimization"} <= {each.run.kind for each in bundles}
    for bundle in bundles:
        run, again = bundle.run, replay(bundle)
        assert again.status == run.status
        if run.kind == "estimation":
            logged = run.result.get("estimate", run.result)["values"]
            assert again.estimate.values == pytest.approx(logged, rel=1e-9)
        else:
            assert again.objective == (run.objective and pytest.approx(run.objective, rel=1e-9))


def test_a_bundle_replays_in_an_empty_folder(cli, plan, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "run.json").write_bytes(plan.to_bytes())
    ran = cli("replay", "run.json", "--json", "--plot", "run.html")
    assert ran.status == 0 and ran.json["objective"] == pytest.approx(plan.run.objective, rel=1e-9)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["run.html", "run.json"]


def test_a_run_is_found_by_its_number(cli, database, plan):
    assert "differs by 0" in cli("replay", plan.run.id, "--database", database).out
    assert cli("replay", 1, "--database", database).status == 0
    missing = cli("replay", 999, "--database", database)
    assert missing.status == 2 and "no run 999" in missing.err


def test_a_value_that_is_set_displaces_the_estimate(plan):
    assert "activity" in plan.run.request["values"]
    weaker = {"model": {"parameters": {"activity": 0.7}}}
    anew, held = replay(plan, weaker), replay(plan, weaker, simulate=True)
    assert anew.objective < plan.run.objective - 5 and held.objective < plan.run.objective - 5
    assert replay(plan, simulate=True).objective == pytest.approx(
        plan.run.result["verification"]["objective"], rel=1e-6
    )


def test_a_run_is_diagnosed_as_it_was_and_with_changes(plan):
    # Noise puts the estimate on either side of the limit that the plant rides.
    beyond = plan.run.request["values"]["G"] > 0.1
    assert [each.kind for each in diagnose_run(plan).findings] == ["start_outside"] * beyond
    assert (
        diagnose_run(plan, {"problem": {"constraints": {"waste": {"upper": 0.11}}}}, depth=1).findings == []
    )
    found = diagnose_run(plan, {"problem": {"constraints": {"waste": {"upper": 0.08}}}}, depth=1)
    assert [each.kind for each in found.findings] == ["start_outside"] and found.mended


@pytest.mark.parametrize(
    "damage",
    [
        lambda each: each["run"]["request"].update(values="none"),
        lambda each: each["run"]["request"].update(progress={"stage": 7}),
        lambda each: each["run"]["request"]["warm_start"].update(mesh=[{"stage": 0}]),
        lambda each: each["case"].update(extends="other.toml"),
        lambda each: each["case"]["model"].update(pyomo="module.py:build"),
    ],
)
def test_a_damaged_bundle_or_one_that_names_a_file_is_refused(cli, plan, tmp_path, damage):
    document = json.loads(plan.to_bytes())
    damage(document)
    (tmp_path / "run.json").write_text(json.dumps(document))
    assert cli("replay", tmp_path / "run.json").status == 2
