"""When the loop solves, and what it does with the answer."""

from datetime import timedelta
from itertools import pairwise

import pytest

from drto.errors import CaseError
from drto.loop.errors import ConflictError
from drto.loop.optimization import run_optimization
from drto.loop.request import OptimizationRequest
from drto.signals import Mode
from drto.store.bundle import bundle_of, parse_bundle
from tests.service.rig import Rig, limit, node, tanks

ADVISORY = {"loop": {"mode": "advisory"}}
NOISY = {"simulator": {"noise": 1}}
SETTLED = {"model": {"variables": {"x": 0.8, "y": 0.5}, "inputs": {"u": 0.8, "v": 0.5}}}


def test_the_plant_settles_on_its_optimum_and_never_sees_the_end_of_the_horizon():
    rig = Rig(tanks())
    rig.scan(45)
    assert (rig["x"], rig["u"], rig["v"]) == pytest.approx((0.8, 0.8, 0.5), abs=0.01)
    assert rig.unit.plans().in_force.solution.trajectories["v"][-1] < 0.3
    for name, step in {"u": 0.2, "v": 0.1}.items():
        values = [0.2, *(each.value for each in rig.writes(name=name))]
        assert max(abs(b - a) for a, b in pairwise(values)) <= step + 1e-12
    assert [each.reason for each in rig.runs()] == ["mode"]
    assert rig.scanner.loop.benefit == pytest.approx((1.6 - 0.64 + 0.25) - (0.4 - 0.04 + 0.16), abs=0.03)


def test_noise_about_a_ridden_limit_raises_no_alarm_and_moves_less_than_solving_every_scan():
    def travel(*changes):
        rig = Rig(tanks(SETTLED, NOISY, *changes))
        rig.scan(40)
        values = [each.value for each in rig.writes(name="u")]
        return rig, sum(abs(b - a) for a, b in pairwise(values))

    managed, little = travel()
    always, much = travel({"loop": {"trigger": {"method": "always"}, "review": {"enabled": False}}})
    assert len(managed.runs()) <= 2
    assert len(always.runs()) == 40
    assert little < much / 2
    assert not managed.alarms()


def test_a_disturbance_that_jumps_is_solved_for_and_one_episode_is_one_alarm():
    rig = Rig(tanks(SETTLED, NOISY, {"simulator": {"profiles": {"d": [[3, 0], [3, 0.5]]}}}))
    rig.scan(25)
    assert [each.reason for each in rig.runs()][:2] == ["mode", "jump"]
    assert rig["x"] == pytest.approx(0.8, abs=0.02)
    assert rig.alarms() == ["relaxation:full"]
    assert rig.unit.status().alarms[0].cleared


def test_a_plant_at_its_optimum_is_left_alone_until_the_estimate_has_settled():
    rig = Rig(tanks(SETTLED, NOISY))
    rig.scan(4)
    assert [each.verdict for each in rig.runs()] == ["held"]
    assert not rig.writes(name="u")
    rig.scan(4)
    assert rig.writes(name="u")
    assert not rig.alarms()


def test_a_plant_beyond_its_limit_gets_a_recovery_plan():
    rig = Rig(tanks(SETTLED, limit(0.5)))
    rig.scan(12)
    assert rig.runs()[0].status == "relaxed"
    assert rig["x"] < 0.52


def test_an_infeasible_solve_writes_nothing_and_does_not_spoil_the_next():
    rig = Rig(tanks())
    rig.scan(2)
    written = len(rig.writes())
    rig.unit.change_case({"problem": {"constraints": {"impossible": {"of": "y", "lower": 3}}}}, "ada")
    status = rig.scan(4)
    assert len(rig.writes()) == written
    assert {each.status for each in rig.runs()[1:]} == {"infeasible"}
    assert (status.mode, rig.alarms()) == (Mode.CLOSED, ["optimizer"])
    rig.unit.change_case({"problem": {"constraints": {"impossible": None}}}, "ada")
    rig.scan()
    assert len(rig.writes()) > written


def test_a_limit_that_changes_during_a_slow_solve_stops_it_and_only_the_new_plan_is_written():
    rig = Rig(tanks(), instant=False)
    rig.optimization.holding = True
    rig.scan(2)
    rig.unit.change_case(limit(0.5), "ada")
    rig.scan()
    rig.finish_runs()
    rig.scan(3)
    old, new = rig.runs()
    assert (old.status, new.status, new.reason) == ("stopped", "optimal", "case")
    assert {each.run for each in rig.writes()} == {new.id}
    assert rig.tag("Beat") == 6


def test_a_stream_of_changes_does_not_starve_the_optimizer():
    rig = Rig(tanks(), instant=False)
    rig.optimization.holding = True
    for number in range(12):
        rig.unit.change_case({"model": {"parameters": {"price": 2.001 + number / 1000}}}, "market")
        rig.scan()
        if number % 2:
            rig.unit.change_case(limit(0.8001 + number / 1e4), "market")
            rig.finish_runs()
    assert rig.writes()


def test_a_slow_solve_starts_from_the_state_predicted_for_when_it_applies():
    rig = Rig(tanks(), instant=False)
    rig.scan(2)
    rig.optimization.holding = True
    for _ in range(3):
        rig.unit.request_run("ada")
        rig.scan(3)
        rig.finish_runs()
    request = OptimizationRequest.model_validate(rig.store.run(rig.runs()[-1].id).request)
    assert request.elapsed - rig.scanner.loop.elapsed(rig.runs()[-1].time) == pytest.approx(3)
    rig.scan(max(round(request.elapsed - rig.plant.elapsed), 0))
    assert request.elapsed == pytest.approx(rig.plant.elapsed)
    assert request.values["x"] == pytest.approx(rig["x"], abs=2e-3)


@pytest.mark.parametrize("moving", [False, True])
def test_a_late_plan_is_updated_unless_the_plant_has_stood_still(moving):
    rig = Rig(tanks({"model": {"inputs": {"u": 0.6 if moving else 0.2}}}), instant=False)
    rig.optimization.holding = True
    rig.scan(6)
    rig.optimization.holding = False
    rig.finish_runs()
    rig.scan(2)
    first, written = rig.runs()[0], {each.run for each in rig.writes()}
    assert first.verdict == ("rejected" if moving else "applied")
    assert written == {rig.runs("update")[0].id if moving else first.id}


def test_plans_that_keep_coming_late_raise_an_alarm_until_one_is_in_time():
    rig = Rig(
        tanks({"model": {"inputs": {"u": 0.6}}}, {"simulator": {"profiles": {"d": [[0, 0], [60, 0.3]]}}}),
        instant=False,
    )
    rig.optimization.holding = True
    for scans in (6, 6, 12):
        assert "optimizer" not in rig.alarms()
        rig.scan(scans)
        rig.finish_runs()
    [alarm] = [each for each in rig.scan().alarms if each.key == "optimizer"]
    assert "3 in a row came too late" in alarm.message
    rig.finish_runs()
    assert all(each.cleared for each in rig.scan().alarms if each.key == "optimizer")


def test_logged_runs_repeat_exactly():
    rig = Rig(tanks(NOISY, {"simulator": {"profiles": {"d": [[2, 0], [2, 0.2]]}}}))
    rig.scan(12)
    for run in (rig.runs()[-1], next(each for each in rig.runs("update") if each.objective)):
        bundle = parse_bundle(bundle_of(rig.store, run.id).to_bytes())
        again = run_optimization(
            bundle.resolved_case(), OptimizationRequest.model_validate(bundle.run.request)
        )
        assert again.solution.objective == pytest.approx(run.objective, abs=1e-9)


@pytest.mark.parametrize("controls", [None, ["v"]])
def test_advisory_mode_writes_only_what_was_accepted(controls):
    rig = Rig(tanks(ADVISORY), instant=False)
    rig.scan(4)
    plans = rig.unit.plans()
    assert (plans.in_force, rig.writes(), rig.tag("Beat")) == (None, [], 4)
    assert plans.proposed.gain > 0.3
    assert rig.unit.accept(plans.proposed.run, "ada", controls).in_force.run == plans.proposed.run
    rig.scan(6)
    assert {each.name for each in rig.writes()} == set(controls or "uv")
    assert rig["v"] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("cause", ["case", "age", "plant"])
def test_a_stale_proposal_cannot_be_accepted(cause):
    jump = {"simulator": {"profiles": {"d": [[2, 0], [2, 0.3]]}}} if cause == "plant" else {}
    rig = Rig(tanks(ADVISORY, jump, {"loop": {"review": {"proposal_life": 8}}}))
    rig.scan()
    run = rig.unit.plans().proposed.run
    if cause == "case":
        rig.unit.change_case(limit(0.5), "ada")
    else:
        rig.scan(3 if cause == "plant" else 8)
    with pytest.raises(ConflictError):
        rig.unit.accept(run, "ada")
    assert not rig.writes()


def test_the_plant_prepares_for_an_order_which_then_becomes_the_case():
    rig = Rig(tanks(SETTLED))
    rig.scan(2)
    order = rig.unit.add_order("14 s", limit(0.4), "ada", "light grade")
    rig.scan(13)
    assert rig.plant.now() == order.due
    assert rig["x"] == pytest.approx(0.4, abs=0.01)
    assert rig.unit.case.problem.constraints["full"].upper == 0.8
    rig.scan()
    assert rig.unit.case.problem.constraints["full"].upper == 0.4
    assert [each.state for each in rig.unit.orders()] == ["applied"]
    assert not rig.alarms()


def test_a_price_in_an_order_is_seen_ahead_until_it_is_cancelled():
    rig = Rig(tanks(SETTLED))
    rig.scan()
    order = rig.unit.add_order("12 s", {"model": {"parameters": {"price": 0.5}}}, "ada")
    rig.scan()
    assert rig.unit.plans().in_force.solution.plan["u"].at(9.0) < 0.7
    rig.unit.cancel_order(order.id, "ada")
    rig.scan()
    assert rig.unit.plans().in_force.solution.plan["u"].at(9.0) == pytest.approx(0.8, abs=0.01)


def test_a_limit_scheduled_by_timestamps_comes_nearer():
    rig = Rig(tanks(SETTLED))
    rig.scan(3)
    due = (rig.plant.now() + timedelta(seconds=12)).isoformat()
    rig.unit.change_case(limit([[due, 0.8], [due, 0.5]]), "ada")
    rig.scan(4)
    assert rig["x"] > 0.7
    rig.scan(8)
    assert rig["x"] == pytest.approx(0.5, abs=0.01)


def test_back_off_keeps_the_plant_inside_its_limit_by_the_uncertainty():
    rig = Rig(
        tanks(SETTLED, {"estimator": {"states": {"x": {"drift": 0.01}}}, "loop": {"review": {"back_off": 3}}})
    )
    status = rig.scan(20)
    assert rig["x"] == pytest.approx(0.8 - 3 * status.estimate.sigmas["x"], abs=0.005)


def test_a_late_estimate_is_integrated_on_and_the_plan_goes_on():
    rig = Rig(tanks(), instant=False)
    rig.scan(2)
    rig.estimation.holding = True
    status = rig.scan(6)
    assert status.estimate.predicted
    assert status.mode is Mode.CLOSED
    assert rig["v"] == pytest.approx(0.5, abs=0.01)


def test_outputs_and_a_laboratory_result():
    extra = {
        "outputs": {"level": {"of": "10 * x", "node": node("Shown"), "upper": 9}},
        "measurements": {"y": {"node": None, "laboratory": True, "sigma": 1e-4}},
    }
    rig = Rig(tanks(ADVISORY, extra))
    rig.scan(2)
    assert rig.tag("Shown") == pytest.approx(2.0, abs=0.01)
    rig.unit.add_laboratory_result("y", 0.22, None, "ada")
    assert rig.scan().estimate.values["y"] > 0.21
    with pytest.raises(CaseError, match="no measurement 'z'"):
        rig.unit.add_laboratory_result("z", 1.0, None, "ada")


def test_an_accepted_plan_whose_write_is_refused_is_dropped_with_a_warning():
    rig = Rig(tanks(ADVISORY))
    rig.scan()
    rig.link.refused = {node("u"), node("v")}
    rig.unit.accept(rig.unit.plans().proposed.run, "ada")
    rig.scan(2)
    assert rig.unit.plans().in_force is None
    assert [each.severity for each in rig.events("write")] == ["warning"]


def test_a_constraint_that_an_order_adds_is_seen_ahead():
    rig = Rig(tanks(SETTLED))
    rig.scan()
    rig.unit.add_order("10 s", {"problem": {"constraints": {"high": {"of": "y", "lower": 0.6}}}}, "ada")
    rig.scan(9)
    assert rig["y"] == pytest.approx(0.6, abs=0.005)
