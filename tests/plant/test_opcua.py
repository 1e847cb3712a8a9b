"""The client against the simulated plant's server, made as strict as a real one."""

import asyncio
import math
import time
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import Client, ua
from hypothesis import given
from hypothesis import strategies as st

from drto.errors import CaseError, PlantError
from drto.plant.check import check_tags
from drto.plant.client import connect
from drto.plant.link import Pulse
from drto.plant.opcua.nodes import cast, parse_address, sample_of
from drto.signals import Outcome, Quality, Sample
from tests.plant.units import HANDSHAKE, Driver, node, serving, tank
from tests.waiting import free_port

MANY = {f"m{k}": {"of": f"{k} + 0 * x", "node": node(f"m{k}")} for k in range(250)}


@pytest.fixture(scope="module")
def strict():
    faults = {"m1": {"bad": True}, "m2": {"uncertain": True}, "m3": {"nan": True}}
    server = {"floats": True, "refuse_timestamps": True, "max_nodes": 100}
    case = tank(**HANDSHAKE).merged({"measurements": MANY, "simulator": {"server": server, "faults": faults}})
    with serving(case.merged({"plant": {"stale_after": 600, "timeout": 30}}), paused=True) as pair:
        yield pair


@pytest.fixture
def driver(strict):
    driver = Driver(connect(strict[1]))
    yield driver
    driver.close()


def test_a_float_node_that_refuses_timestamps_takes_our_write(driver):
    driver.scan()
    (done,) = driver.write({"u": 72.5})
    assert (driver.beaten, done.outcome, done.accepted) == (Outcome.CONFIRMED, Outcome.CONFIRMED, 72.5)


def test_rounding_to_a_float_does_not_pass_a_limit(driver):
    driver.scan()
    (done,) = driver.write({"u": 350.1}, upper=350.1)
    assert done.outcome is Outcome.CONFIRMED and 350.0999 < done.accepted <= 350.1


def test_more_tags_than_the_server_allows_are_read_in_order_each_with_its_quality(driver):
    read = driver.read().measurements
    assert [read[f"m{k}"].value for k in range(4, 250)] == list(range(4, 250))
    assert (read["m1"].quality, read["m1"].reason) == (Quality.BAD, "BadSensorFailure")
    assert (read["m2"].quality, read["m2"].value) == (Quality.QUESTIONABLE, 2)
    assert (read["m3"].quality, read["m3"].value) == (Quality.BAD, None)


def test_the_server_enforces_what_it_says(strict):
    async def probe():
        async with Client(strict[0].endpoint, timeout=30) as client:
            with pytest.raises(ua.uaerrors.BadTooManyOperations):
                await client.read_attributes([client.get_node("ns=2;s=x")] * 101)
            with pytest.raises(ua.uaerrors.BadWriteNotSupported):
                await client.get_node("ns=2;s=shown").write_value(1.0, ua.VariantType.Float)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client.get_node("ns=2;s=x").write_value(1.0, ua.VariantType.Float)

    asyncio.run(probe())


def test_a_missing_tag_spoils_only_itself(strict):
    wrong = {"m4": {"node": node("nothing")}, "m5": {"node": "nsu=urn:elsewhere;s=m5"}}
    driver = Driver(
        connect(strict[1].merged({"measurements": wrong, "outputs": {"lost": {"node": node("no")}}}))
    )
    read = driver.scan().measurements
    done = driver.write({"lost": 1, "shown": 2})
    driver.close()
    assert [read[name].value for name in ("m4", "m5", "m6")] == [None, None, 6]
    assert [each.outcome for each in done] == [Outcome.REFUSED, Outcome.CONFIRMED]


def test_the_check_finds_each_tags_existence_type_and_access(strict):
    wrong = {
        "measurements": {
            "m4": {"node": node("nothing")},
            "m5": {"node": "nsu=urn:test:plnat;s=m5"},
            "m6": {"node": "ns=2;s=m6"},
        },
        "plant": {"clock": node("m7")},
        "outputs": {"shown": {"node": node("m8")}},
    }
    findings = check_tags(strict[1].merged(wrong))
    assert {each.key: each.message for each in findings if not each.ok} == {
        "measurements.m4.node": "the server has no such variable",
        "measurements.m5.node": "the server has no namespace 'urn:test:plnat'; did you mean 'urn:test:plant'?",
        "plant.clock": "its type is Float, and must be a DateTime",
        "outputs.shown.node": "this login may not write it",
    }
    assert {each.key for each in findings if each.warning} == {
        f"measurements.m{k}.node" for k in (1, 2, 3, 6)
    }


def test_after_a_restart_that_moves_our_namespace_our_nodes_are_used():
    port = free_port()
    before = tank(model={"inputs": {"u": 5}}, plant={"timeout": 30})
    with serving(before, port=port) as (_, case):
        driver = Driver(connect(case))
        first = driver.read()
    with pytest.raises(PlantError, match="nothing listens"):
        driver.read()
    assert driver.write({"u": 6})[0].outcome is Outcome.REFUSED
    # Another namespace now has our old index, and a node of the same name.
    changes = {
        "model": {"inputs": {"u": 7}},
        "setpoints": {"v": {"node": "nsu=urn:other;s=u"}},
        "simulator": {"server": {"namespaces": ["urn:other"]}},
    }
    with serving(before.merged(changes), port=port) as (served, _):
        assert driver.write({"u": 6})[0].outcome is Outcome.REFUSED
        second = driver.read()
        driver.write({"u": 8})
        driver.close()
    assert [each.setpoints["u"].value.value for each in (first, second)] == [5, 7]
    assert second.connection != first.connection and served.plant.dcs.targets == {"u": 8, "v": 0}


def test_the_gateway_keeps_to_a_fast_plants_clock():
    with serving(tank(plant={"clock": node("clock"), "timeout": 30}, loop={"scan": 600}), speed=3000) as (
        served,
        case,
    ):
        driver = Driver(connect(case))
        start = driver.read().time
        assert driver.wait(1200) >= start + timedelta(seconds=1200)
        assert driver.read().measurements["x"].value == pytest.approx(1, abs=0.06) and served.plant.ended
        driver.close()


def test_a_steady_value_is_usable_until_the_counter_stops(monkeypatch):
    old = ua.DataValue(ua.Variant(5.0), SourceTimestamp=datetime.now(UTC) - timedelta(days=3))
    assert sample_of(old, {}).quality is Quality.GOOD
    pulse = Pulse("counter", 10)
    for now, count in [(0, 1), (60, 2), (69, 2)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        pulse.check(Sample(value=count))
    monkeypatch.setattr(time, "monotonic", lambda: 71)
    with pytest.raises(PlantError, match="stood still"):
        pulse.check(Sample(value=2))


@pytest.mark.parametrize(
    ("value", "status", "expected"),
    [
        (4.0, ua.StatusCodes.GoodLocalOverride, (4, Quality.GOOD, "GoodLocalOverride")),
        (4.0, ua.StatusCodes.BadSensorFailure | 0x500, (None, Quality.BAD, "BadSensorFailure")),
        (True, 0, (1, Quality.GOOD, "")),
        ("Open", 0, (3, Quality.GOOD, "")),
        ("Comm Fail", 0, (None, Quality.BAD, "not a finite number")),
        ([1.0, 2.0], 0, (None, Quality.BAD, "not a finite number")),
        (None, 0, (None, Quality.BAD, "not a finite number")),
    ],
)
def test_a_servers_answer_becomes_a_sample(value, status, expected):
    data = ua.DataValue(
        ua.Variant(value), ua.StatusCode(status), SourceTimestamp=datetime(1601, 1, 1, tzinfo=UTC)
    )
    sample = sample_of(data, {"Open": 3})
    assert (sample.value, sample.quality, sample.reason, sample.time) == (*expected, None)


@given(
    st.floats(-1e4, 1e4),
    st.floats(1, 1e3),
    st.floats(-2e4, 2e4),
    st.sampled_from(["Float", "Double", "Int16"]),
)
def test_a_cast_value_is_within_its_limits_and_near(lower, width, value, kind):
    held = cast(ua.VariantType[kind], value, lower, lower + width)
    assert lower <= held <= lower + width
    assert abs(held - min(max(value, lower), lower + width)) <= (1 if kind == "Int16" else 2e-3)


@pytest.mark.parametrize(("kind", "value"), [("Int16", 4e4), ("Byte", -2), ("Float", 1e39), ("String", 1)])
def test_a_value_that_the_type_cannot_hold_is_refused(kind, value):
    with pytest.raises(PlantError, match="cannot hold"):
        cast(ua.VariantType[kind], value, -math.inf, math.inf)


def test_an_identifier_may_hold_semicolons():
    assert parse_address('nsu=http://a/b;s="DB";x=1').node_id(["", "http://a/b"]) == ua.NodeId('"DB";x=1', 1)


@pytest.mark.parametrize(
    "text", ["FC102.SP", "ns=2;i=x", "ns=2;i=-1", "ns=70000;s=a", "nsu=urn:a;s=", "g=1", None]
)
def test_a_bad_or_missing_node_is_refused_before_connecting(text):
    with pytest.raises(CaseError, match=r"setpoints\.u"):
        connect(tank(setpoints={"u": {"node": text}}))
