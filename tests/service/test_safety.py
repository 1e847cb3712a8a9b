"""The handshake, degrading, durability and standby, on the simulated clock."""

import gc
import time

import pytest

from drto.errors import CaseError, StoreError
from drto.loop.errors import ConflictError, NotFoundError
from drto.signals import Mode
from tests.service.rig import Rig, limit, node, tanks


def fault(name, **kind):
    return {"simulator": {"faults": {name: {"from": 2, **kind}}}}


def operator(key, profile):
    return {"simulator": {"dcs": {"operator": {key: profile}}}}


def test_nothing_moves_while_the_permissive_is_off():
    rig = Rig(tanks(operator("plant.permissive", [[1, 1], [1, 0], [6, 0], [6, 1]])))
    rig.scan()
    written, status = len(rig.writes()), rig.scan(5)
    assert (status.mode, status.requested_mode, len(rig.writes())) == (Mode.ADVISORY, Mode.CLOSED, written)
    assert "permissive" in status.mode_reason
    assert rig.scan().mode is Mode.CLOSED
    assert len(rig.writes()) > written


@pytest.mark.parametrize(("scans", "mode"), [(2, Mode.CLOSED), (3, Mode.ADVISORY)])
def test_a_short_outage_keeps_the_mode_and_a_long_one_sheds_until_rearmed(scans, mode):
    rig = Rig(tanks())
    rig.scan()
    rig.link.down, written = True, len(rig.writes())
    assert not rig.scan(scans).connected
    assert len(rig.writes()) == written
    rig.link.down = False
    rig.link.connection += 1
    assert rig.scan(2).mode is mode
    assert ("shed" in rig.alarms()) == (len(rig.writes()) == written) == (mode is Mode.ADVISORY)
    rig.unit.set_mode(Mode.CLOSED, "ada")
    status = rig.scan()
    assert status.mode is Mode.CLOSED
    for alarm in status.alarms:
        assert rig.unit.acknowledge(alarm.id, "ada").acknowledged_by == "ada"
    assert status.alarms
    assert not rig.unit.status().alarms
    with pytest.raises(NotFoundError):
        rig.unit.acknowledge(99, "ada")


@pytest.mark.parametrize(("critical", "mode"), [(False, Mode.CLOSED), (True, Mode.ADVISORY)])
def test_a_bad_sensor_is_dropped_unless_it_is_critical(critical, mode):
    rig = Rig(tanks(fault("d", nan=True), {"measurements": {"d": {"critical": critical}}}))
    assert rig.scan(6).mode is mode
    assert rig.alarms()[0] == "measurement:d"
    assert (len(rig.writes(name="u")) == 2) == critical


@pytest.mark.parametrize(("critical", "mode"), [(False, Mode.CLOSED), (True, Mode.ADVISORY)])
def test_a_setpoint_out_of_service_is_held(critical, mode):
    tag = {"setpoints": {"v": {"permissive": node("v.Remote"), "critical": critical}}}
    rig = Rig(tanks(tag, operator("setpoints.v.permissive", [[1, 1], [1, 0]])))
    assert rig.scan(4).mode is mode
    assert rig["v"] == pytest.approx(0.3)
    assert (rig["u"] > 0.5) != critical


def test_a_setpoint_outside_the_operators_limits_returns_a_step_at_a_time():
    tag = {"setpoints": {"v": {"upper_limit": node("v.High")}}, "model": {"inputs": {"v": 0.75}}}
    rig = Rig(tanks(tag, operator("setpoints.v.upper_limit", 0.4)))
    rig.scan(5)
    assert [each.value for each in rig.writes(name="v")][:4] == pytest.approx(
        [0.65, 0.55, 0.45, 0.4], abs=1e-6
    )


def test_a_partial_write_sheds_at_once():
    rig = Rig(tanks())
    rig.link.refused = {node("v")}
    status = rig.scan(3)
    assert (status.mode, status.shed) == (Mode.ADVISORY, True)
    assert [each.outcome for each in rig.writes()] == ["confirmed", "refused"]


def test_another_writer_of_the_heartbeat_silences_us():
    rig = Rig(tanks())
    rig.scan(2)
    rig.set_tag("Beat", 777)
    written = len(rig.writes())
    assert rig.scan(2).shed
    assert (rig.tag("Beat"), len(rig.writes())) == (777, written)
    assert "writer" in rig.alarms()


def test_off_writes_not_even_a_heartbeat():
    rig = Rig(tanks({"loop": {"mode": "off"}}))
    assert rig.scan(3).estimate
    assert (rig.tag("Beat"), rig.writes(), rig.runs()) == (0, [], [])


def test_while_the_database_is_down_nothing_is_written_or_acknowledged_and_no_scan_is_lost():
    rig = Rig(tanks())
    rig.scan()
    rig.store.down, before = True, (rig["u"], rig.tag("Beat"))
    assert "database" in rig.scan(5).mode_reason
    assert (rig["u"], rig.tag("Beat")) == before
    with pytest.raises(StoreError):
        rig.unit.change_case(limit(0.5), "ada")
    assert rig.unit.case.problem.constraints["full"].upper == 0.8
    rig.store.down = False
    assert rig.scan().shed
    assert len(rig.runs("estimation")) == 7
    assert "database" in rig.alarms()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plant": {"endpoint": "opc.tcp://127.0.0.1:1"}}, "case file"),
        ({"setpoints": {"u": {"node": node("other")}}}, "case file"),
        ({"outputs": {"x": {"node": node("other")}}}, "case file"),
        ({"model": {"time_unit": "min"}}, "case file"),
        ({"problem": {"horizn": 3}}, "horizon"),
        ({"problem": {"constraints": {"full": {"of": "nothing"}}}}, "nothing"),
        ({"loop": {"scan": None}}, "scan"),
    ],
)
def test_a_bad_change_changes_nothing(changes, words):
    rig = Rig(tanks())
    with pytest.raises(CaseError, match=words):
        rig.unit.change_case(changes, "ada")
    assert (rig.unit.case.document, rig.unit.status().case_version) == (tanks().document, 1)


@pytest.mark.parametrize(("resume", "mode"), [(False, Mode.ADVISORY), (True, Mode.CLOSED)])
def test_changes_and_orders_survive_a_restart_and_the_file_has_the_newer_word(resume, mode):
    first = Rig(tanks())
    first.scan()
    first.unit.change_case(limit(0.6) | {"model": {"parameters": {"price": 3}}}, "ada")
    first.unit.add_order("1 h", limit(0.4), "ada")
    assert first.events("case")[0].details["before"]["problem"] == limit(0.8)["problem"]
    file = tanks({"model": {"parameters": {"price": 4}}, "loop": {"resume": resume}})
    second = Rig(file, plant=first.plant, store=first.store)
    case = second.unit.case
    assert (case.problem.constraints["full"].upper, case.model.parameters["price"].value) == (0.6, 4)
    assert "model.parameters.price" in second.events("case")[-1].message
    assert (second.scan().mode, len(second.unit.orders())) == (mode, 1)
    assert second.unit.restore_case(1, "ada").problem.constraints["full"].upper == 0.8


def test_a_standby_takes_over_in_closed_loop_and_the_old_leader_writes_no_more():
    case = tanks({"loop": {"lease": 3600}})
    leader = Rig(case, leased=True)
    standby = Rig(case, plant=leader.plant, store=leader.store, leased=True)
    leader.scan()
    leader.unit.change_case(limit(0.6), "ada")
    assert leader.scanner.lead()
    assert not standby.scanner.lead()
    assert standby.unit.case.problem.constraints["full"].upper == 0.6
    with pytest.raises(ConflictError, match="standby"):
        standby.unit.set_mode(Mode.OFF, "ada")
    leader.store.release(leader.scanner.ledger.lease)  # as if it had lapsed while the leader was paused
    assert standby.scanner.lead()
    assert standby.scan().mode is Mode.CLOSED
    before = len(leader.writes()), leader["u"], leader.tag("Beat")
    leader.scan()
    assert (len(leader.writes()), leader["u"], leader.tag("Beat")) == before
    assert not leader.scanner.lead()
    assert leader.unit.status().standby


def test_a_run_that_never_returns_is_killed_and_logged():
    rig = Rig(tanks({"loop": {"timeout": 0.2}}), instant=False)
    rig.optimization.holding = True
    rig.scan()
    future = rig.optimization.held[0][0]
    time.sleep(0.25)
    rig.scan()
    assert future.cancelled()
    assert rig.runs()[0].status == "stopped"


def test_memory_stays_level():
    rig = Rig(tanks({"simulator": {"noise": 1}, "estimator": {"steadiness": {"window": 10}}}))

    def objects(scans):
        rig.scan(scans)
        gc.collect()
        return len(gc.get_objects())

    before = objects(60)
    assert objects(256) - before < 500  # the simulator keeps up to 256 steps of its own
