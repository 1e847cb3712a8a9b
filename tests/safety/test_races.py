"""What happens at the worst moment of a scan. The fault simulation meets these only by chance."""

from datetime import timedelta

import pytest

from drto.signals import Mode
from tests.safety.simulation import simulated
from tests.service.rig import Rig, limit, node, tanks


def at_the_last_look(link, action):
    """Once, while the gateway reads the permissives again."""
    read = link.read

    async def reading(addresses):
        addresses = list(addresses)
        answers = await read(addresses)
        if node("x") not in addresses and {node("Permitted"), node("permissive")} & set(addresses):
            link.read = read
            action()
        return answers

    link.read = reading


@pytest.mark.parametrize(
    "command",
    [lambda unit: unit.set_mode(Mode.ADVISORY, "ada"), lambda unit: unit.change_case(limit(0.5), "ada")],
    ids=["mode", "case"],
)
def test_no_write_starts_after_a_command_that_forbids_it(command):
    rig = Rig(tanks())
    at_the_last_look(rig.link, lambda: command(rig.unit))
    rig.scan()
    assert ({each.outcome for each in rig.writes()}, rig["u"]) == ({"refused"}, 0.2)


def test_readings_grow_old_although_the_plants_clock_stands():
    with simulated(2, calm=True) as world:
        world.run(2)
        process = world.leader()

        def dawdle():
            world.stop_clock()
            world.until["clock stands"] = world.clock() + 2
            world.clock.now += 1.5

        at_the_last_look(process.unit.scanner.gateway._link, dawdle)
        world.run(3)
        assert "its time of validity has passed" in {each.reason for each in world.store.writes("tanks")}


@pytest.mark.parametrize("jump", [-3600, -1, 3600])
def test_a_frozen_critical_sensor_stays_bad_when_the_clock_jumps(jump):
    rig = Rig(tanks({"measurements": {"x": {"critical": True, "frozen": 3}}, "loop": {"mode": "advisory"}}))
    assert rig.scan(5).measurements["x"].reason == "frozen"
    loop, shift = rig.scanner.loop, timedelta(seconds=jump + 1)
    loop.scan(loop.due + shift, loop.snapshot.model_copy(update={"time": loop.snapshot.time + shift}))
    assert "clock" in {each.kind for each in loop.events}
    assert loop.fault == "the critical measurement x is bad"


def test_a_read_that_begins_in_the_next_scan_is_not_taken_for_a_jump_of_the_clock():
    with simulated(2, calm=True) as world:
        world.run(3)
        gateway = world.leader().unit.scanner.gateway

        async def late_once():
            del gateway.read
            world.clock.now += 1.4
            world.stop_clock()  # as a clock does that the plant updates in steps
            world.until["clock stands"] = world.clock() + 0.3
            return await gateway.read()

        gateway.read = late_once
        world.run(4)
        assert world.store.events("tanks", kind="clock") == []
        assert [each.details["count"] for each in world.store.events("tanks", kind="missed_scan")] == [1]


@pytest.mark.parametrize("reading", range(8))
def test_one_reading_of_the_clock_that_is_far_ahead_does_not_stall_the_scans(reading):
    with simulated(2, calm=True) as world:
        world.run(3)
        scanner, offsets = world.leader().unit.scanner, iter([0] * reading + [3600])
        clock = scanner.gateway._clock
        true = clock.now

        async def now():
            return await true() + timedelta(seconds=next(offsets, 0))

        clock.now = now
        world.run(12)
        assert next(offsets, None) is None
        assert abs(scanner.loop.due.timestamp() - world.plant_time()) < 2


def test_scans_go_on_at_once_after_the_plants_clock_has_been_paused():
    with simulated(2, calm=True) as world:
        world.run(3)
        world.stop_clock()
        world.until["clock stands"] = world.clock() + 40
        world.after(40, lambda: setattr(world, "_offset", world._offset - 40))
        began = world.clock()
        world.run(8)
        assert 40 < world.clock() - began < 52


def test_a_shed_is_in_the_database_before_the_next_scan():
    rig = Rig(tanks())
    rig.link.refused = {node("v")}
    rig.scan()
    assert "only a part" in rig.store.state("tanks")["memory"]["shed"]


def test_a_leader_that_wins_its_lease_back_forgets_what_it_knew_although_the_database_fails():
    case = tanks({"loop": {"lease": 3600}})
    old = Rig(case, leased=True)
    new = Rig(case, plant=old.plant, store=old.store, leased=True)
    old.store.release(old.scanner.ledger.lease)
    assert new.scanner.lead()
    new.unit.set_mode(Mode.OFF, "ada")
    old.store.release(new.scanner.ledger.lease)
    old.store.down = True  # for the journal, but not for the lease
    assert not old.scanner.lead()
    old.store.down = False
    assert old.scanner.lead()
    assert old.scan().mode is Mode.OFF
