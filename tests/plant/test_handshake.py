import math

import pytest

from drto.errors import PlantError
from drto.plant.link import Answer
from drto.plant.simulator.local import LocalLink, local_gateway
from drto.plant.simulator.plant import SimulatedPlant
from drto.signals import Mode, Outcome, Quality, Sample
from tests.plant.units import HANDSHAKE, Driver, node, tank


class Unreliable(LocalLink):
    """Holds back each request that has the `held` address, as a paused leader's network would."""

    held = unreadable = None
    lands = False

    async def write(self, values):
        if self.held not in values:
            return await super().write(values)
        self.in_flight = dict(values)
        if self.lands:
            await super().write(values)
        return dict.fromkeys(values, Answer(Outcome.UNKNOWN, "no answer"))

    async def read(self, addresses):
        samples = await super().read(addresses)
        bad = Sample(value=1, quality=Quality.BAD)
        return {at: bad if at == self.unreadable else each for at, each in samples.items()}

    def deliver(self):
        for address, value in self.in_flight.items():
            self._plant.dcs.write(address, value)


def leader(plant, token=1):
    link = Unreliable(plant)
    driver = Driver(local_gateway(plant, link))
    driver.link = link
    driver.scan(token)
    return driver


def outcomes(writes):
    return {each.outcome for each in writes}


@pytest.fixture
def plant():
    return SimulatedPlant(tank(**HANDSHAKE))


def test_a_committed_set_is_applied_echoed_and_read_back(plant):
    driver = leader(plant)
    done = driver.write({"shown": 9, "u": 2, "v": 0.5}, token=1)
    assert [(each.name, each.outcome, each.accepted) for each in done] == [
        (name, Outcome.CONFIRMED, value) for name, value in [("shown", 9), ("u", 2), ("v", 0.5)]
    ]
    snapshot = driver.read()
    assert (snapshot.heartbeat, snapshot.owner, snapshot.remote) == (1, 1, True)
    assert snapshot.requested_mode is Mode.CLOSED
    assert plant.values()["u"] == 2


def test_the_dcs_clamps_and_the_accepted_value_says_so(plant):
    driver = leader(plant)
    plant.dcs.write(node("upper_limit"), 3)
    (done,) = driver.write({"u": 5}, token=1)
    assert (done.value, done.accepted, driver.read().setpoints["u"].upper.value) == (5, 3, 3)


@pytest.mark.parametrize("gate", ["permissive", "v.permissive", "remote"])
@pytest.mark.parametrize("unreadable", [False, True])
def test_a_permissive_lost_since_the_scan_holds_back_every_move_but_no_output(plant, gate, unreadable):
    driver = leader(plant)
    if unreadable:
        driver.link.unreadable = node(gate)
    else:
        plant.dcs.write(node(gate), 0)
    *moves, shown = driver.write({"u": 2, "v": 0.5, "shown": 1}, token=1)
    assert outcomes(moves) == {Outcome.REFUSED} and shown.outcome is Outcome.CONFIRMED
    assert plant.dcs.cells[node("u.staged")] == 1


@pytest.mark.parametrize(
    ("value", "options"),
    [(math.nan, {}), (math.inf, {"upper": 5}), (2, {"valid": -1}), (2, {"lower": 3, "upper": 1})],
)
def test_nothing_undefined_late_or_between_crossed_limits_is_sent(value, options):
    plant = SimulatedPlant(tank())
    assert outcomes(leader(plant).write({"v": 0.5, "u": value}, **options)) == {Outcome.REFUSED}
    assert plant.dcs.targets == {"u": 1, "v": 0}


def test_nothing_is_sent_on_a_connection_that_was_not_read(plant):
    driver = leader(plant)
    driver.link.connection += 1
    assert outcomes(driver.write({"u": 2}, token=1)) == {Outcome.REFUSED}


@pytest.mark.parametrize(("lands", "outcome"), [(True, Outcome.CONFIRMED), (False, Outcome.UNKNOWN)])
@pytest.mark.parametrize(("changes", "held"), [({}, "u"), (HANDSHAKE, "sequence")])
def test_a_write_without_an_answer_is_settled_by_reading_back(changes, held, lands, outcome):
    driver = leader(SimulatedPlant(tank(**changes)))
    driver.link.held, driver.link.lands = node(held), lands
    assert outcomes(driver.write({"u": 2}, token=1)) == {outcome}


@pytest.mark.parametrize("held", ["u.staged", "sequence"])
@pytest.mark.parametrize("successor", ["beats", "writes", "none"])
def test_a_paused_leaders_set_in_flight_is_never_applied(plant, held, successor):
    old = leader(plant)
    old.link.held = node(held)
    old.write({"u": 99, "v": 0.9}, token=1, valid=1)
    new = leader(plant, token=2) if successor != "none" else plant.advance_to(2)
    if successor == "writes":
        new.write({"u": 2}, token=2)
    old.link.deliver()
    if successor != "none":
        assert outcomes(new.write({"u": 3}, token=2)) == {Outcome.CONFIRMED}
    assert plant.dcs.targets == {"u": 1 if successor == "none" else 3, "v": 0}


def test_an_old_leaders_values_that_land_inside_a_new_set_spoil_it(plant):
    new = leader(plant, token=2)
    new.link.held = node("sequence")
    new.write({"u": 2}, token=2)
    plant.dcs.write(node("u.staged"), 99)
    new.link.deliver()
    assert plant.dcs.targets["u"] == 1 and plant.dcs.cells[node("echo")] == -2001


def test_a_deposed_leader_neither_writes_nor_beats(plant):
    old, _ = leader(plant), leader(plant, token=2)
    assert outcomes(old.write({"u": 2, "shown": 1}, token=1)) == {Outcome.REFUSED}
    assert old.scan(token=1).owner == 2 and old.beaten is Outcome.REFUSED


def test_the_watchdog_sheds_holds_and_stays_out_until_it_is_rearmed(plant):
    driver = leader(plant)
    driver.write({"u": 2}, token=1)
    driver.wait(3)
    assert driver.read().remote
    driver.wait(1)
    driver.scan(1)
    assert not driver.read().remote and plant.dcs.targets["u"] == 2
    driver.scan(1, Mode.ADVISORY)
    driver.scan(1)
    assert driver.read().remote


def test_the_sequence_number_wraps_within_its_token(plant):
    driver = leader(plant)
    plant.dcs.cells[node("sequence")] = 1999
    assert outcomes(driver.write({"u": 2}, token=1)) == {Outcome.CONFIRMED}
    assert plant.dcs.cells[node("echo")] == 1001


def test_tags_are_in_their_own_unit():
    plant = SimulatedPlant(tank(setpoints={"u": {"unit": "degF"}}))
    driver = leader(plant)
    assert driver.read().setpoints["u"].value.value == pytest.approx(1)
    (done,) = driver.write({"u": 120}, upper=100)
    assert (plant.dcs.cells[node("u")], done.accepted, plant.values()["u"]) == pytest.approx((212, 100, 100))


def test_an_unreadable_counter_is_an_outage(plant):
    driver = leader(plant)
    driver.link.unreadable = node("counter")
    with pytest.raises(PlantError, match="counter"):
        driver.read()
    assert outcomes(driver.write({"u": 2}, token=1)) == {Outcome.REFUSED}
