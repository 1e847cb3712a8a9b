"""The shipped units against the simulator, and the command."""

import pytest
import tomli_w

from benchmarks.closed_loop import best_fixed_recipe
from drto.case.files import load_case, shipped
from drto.service.backtest import backtest
from drto.store.store import Store
from tests.service.rig import tanks


def unit(name, changes=None):
    return load_case(shipped(f"config/{name}.toml"), changes or {})


@pytest.mark.system
def test_the_reactor_earns_nearly_what_perfect_knowledge_would():
    result = backtest(unit("reactor"))
    assert result.objective > 180.9
    assert result.baseline == pytest.approx(173.99, abs=0.02)
    assert (result.scans, result.mode) == (480, "closed")
    assert result.optimizations <= 60
    assert result.parameters["activity"] == pytest.approx(0.8, abs=0.03)
    for violation in result.constraints.values():
        assert violation.time_violated <= 5
        assert violation.mean_violation < 0.25e-3


@pytest.mark.parametrize(("activity", "best"), [(0.8, 0.48440), (1.25, 0.59169)])
def test_the_batch_reactor_ends_near_the_optimum_of_the_true_kinetics(activity, best):
    result = backtest(unit("batch_reactor", {"simulator": {"profiles": {"activity": activity}}}))
    assert result.objective == pytest.approx(best, abs=0.001)
    assert result.constraints["impurity"].worst_violation < 0.002


def test_the_semibatch_reactor_rides_its_heat_limit():
    result = backtest(unit("semibatch_reactor"))
    assert result.objective == pytest.approx(2.00683, rel=0.01)
    assert all(each.time_violated == 0 for each in result.constraints.values())


def test_the_blend_ends_on_specification_for_less_than_any_fixed_recipe():
    case = unit("blending")
    result = backtest(case)
    assert result.objective < best_fixed_recipe(case)
    assert result.constraints["octane"].worst_violation == result.constraints["pressure"].worst_violation == 0
    assert not result.alarms


def test_the_command_against_the_simulator_and_over_a_history(cli, tmp_path):
    case = tmp_path / "tanks.toml"
    case.write_text(
        tomli_w.dumps(tanks({"plant": None, "simulator": {"duration": 10}, "loop": {"mode": None}}).document)
    )
    simulated = cli("backtest", case, "--json").json
    assert simulated["scans"] == 10
    assert simulated["baseline"] == pytest.approx(0.52)
    assert simulated["objective"] != simulated["baseline"]
    history = tmp_path / "history.csv"
    history.write_text(
        "time,x,y,d,u,v\n" + "".join(f"{time},0.2,0.2,0,0.2,0.2\n" for time in (0, 1, 2, 4, 5))
    )
    recorded = cli("backtest", case, history, "--json").json
    assert (recorded["scans"], recorded["mode"], recorded["baseline"]) == (5, "advisory", None)
    assert recorded["objective"] == pytest.approx(0.52, abs=1e-3)
    refused = cli("backtest", case, "--unset", "loop.scan")
    assert (refused.status, "loop.scan" in refused.err) == (2, True)


def test_a_unit_with_too_coarse_a_mesh_refines_it_on_line(tmp_path):
    path = str(tmp_path / "drto.db")
    changes = {"solver": {"elements": 2}, "simulator": {"duration": 2, "profiles": {"Fa": 2.2}}}
    backtest(load_case(shipped("config/reactor.toml"), changes), database=path)
    with Store(path, create=False) as store:
        first = store.run(store.runs("reactor", kind="optimization")[-1].id).result
    assert first["verification"]["passed"]
    assert len(first["mesh"]) - 1 > 6  # four single scans, and the two that were asked for
    assert first["objective"] == pytest.approx(first["verification"]["objective"], rel=1e-3)
