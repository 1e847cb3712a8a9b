"""Faults that people who do this job have reported. Those of OPC UA are in `tests/plant/test_opcua.py`."""

import gc
import math
import tempfile

import psutil
import pytest

import drto
from drto.case.case import Case
from drto.signals import Mode
from tests.safety.simulation import simulated
from tests.service.rig import Rig, tanks


def one_state(equations="der(x) = u - x", variables=None, **tables):
    document = {
        "model": {"equations": equations, "variables": variables or {"x": 0}, "inputs": {"u": 1}},
        "problem": {"maximize": "final(x)", "horizon": 1, "controls": {"u": {"lower": 0, "upper": 1}}},
    }
    return Case.from_document(document).merged(tables)


UNIT = {
    "problem": {"maximize": "integral(x - u^2)", "horizon": 60},
    "solver": {"elements": 6},
    "measurements": {"x": {"sigma": 0.01}},
    "loop": {"scan": 1, "mode": "closed"},
    "simulator": {"duration": 1e6},
}


def test_a_solve_that_fails_with_numbers_is_logged_and_writes_nothing():
    rig = Rig(tanks({"problem": {"constraints": {"impossible": {"of": "v", "lower": 2}}}}))
    rig.scan(2)
    assert {each.status for each in rig.runs()} == {"infeasible"}
    assert (rig.writes(), rig["v"]) == ([], 0.2)


def test_a_model_that_is_undefined_at_the_first_guess_names_the_equation_and_the_variable():
    case = one_state("der(x) = u - 0.5 * sqrt(h)\nh = x", {"x": 0, "h": 0})
    with pytest.raises(drto.CaseError, match=r"h = 0.*sqrt\(h\)"):
        drto.solve(case)


def test_a_plant_beyond_its_limit_is_cooled_and_the_violation_is_reported():
    hot = {"constraints": {"hot": {"of": "x", "upper": 350, "sigma": 0.5}}}
    result = drto.solve(one_state("der(x) = 10 * (u - 1)", {"x": 352}, problem=hot))
    assert result.status == "relaxed"
    assert 1 < result.constraints["hot"].relaxation <= 2.01
    assert result.trajectories["x"][-1] == pytest.approx(350, abs=0.05)


@pytest.mark.parametrize("method", ["mhe", "cekf"])
def test_the_estimator_needs_no_parameter_and_no_algebraic_variable(method):
    rig = Rig(one_state(**UNIT, estimator={"method": method, "window": 3}))
    rig.scan(7)
    truth = rig["x"]
    assert rig.scan().estimate.values["x"] == pytest.approx(truth, abs=0.03)
    assert {each.status for each in rig.runs("estimation")} == {"estimated"}


@pytest.mark.parametrize("table", ["model", "problem", "solver", "estimator", "loop", "plant", "simulator"])
def test_a_misspelt_setting_is_refused_by_name(table):
    with pytest.raises(drto.CaseError, match="inital_state"):
        tanks({table: {"inital_state": 5}})


def test_collocation_leaves_no_point_undefined_and_another_scheme_is_refused():
    result = drto.solve(one_state())
    assert result.objective == pytest.approx(1 - math.exp(-1), abs=1e-6)
    assert list(result.trajectories["x"]) == pytest.approx([1 - math.exp(-t) for t in result.time], abs=1e-4)
    for table in ({"method": "legendre"}, {"scheme": "legendre"}):
        with pytest.raises(drto.CaseError, match=next(iter(table))):
            one_state(solver=table)


def test_solves_that_outlast_a_scan_run_one_at_a_time_and_a_scan_that_does_is_skipped():
    with simulated(2, calm=True) as world:
        world.solve_seconds = 2.5
        for _ in range(15):
            world.command(lambda unit: unit.request_run("ada"))
            world.run(1)
            assert len(world.store.runs("tanks", status="running")) <= 1
        world.leader().paused_until = world.clock() + 3.5
        world.run(2)
        runs = [each.run for each in world.store.writes("tanks", name="u")[::-1]]
        assert runs == sorted(runs)
        assert len(set(runs)) > 1
        assert [each.details["count"] for each in world.store.events("tanks", kind="missed_scan")] == [2]


@pytest.mark.system
def test_2000_cycles_leave_no_files_and_no_objects_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    rig = Rig(one_state(**UNIT, estimator={"method": "cekf", "memory": 50}))

    def after(scans):
        rig.scan(scans)
        gc.collect()
        return len(gc.get_objects()), psutil.Process().num_fds()

    before, later = after(500), after(1500)
    assert later[0] - before[0] < 1000
    assert later[1] <= before[1]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("accepted", "mode"), [(False, Mode.ADVISORY), (True, Mode.CLOSED)])
def test_a_critical_measurement_that_stays_uncertain_sheds_unless_that_is_accepted(accepted, mode):
    doubt = {"simulator": {"faults": {"x": {"uncertain": True, "from": 1}}}}
    rig = Rig(tanks(doubt, {"measurements": {"x": {"critical": True, "accept_uncertain": accepted}}}))
    assert rig.scan(5).mode is mode
    assert ("measurement:x" in rig.alarms()) != accepted
