import csv
import io
import math

from prometheus_client.parser import text_string_to_metric_families
from pytest import approx

from drto.signals import Event
from drto.store.bundle import parse_bundle
from tests.store.day import at, log_day

UNIT = "units/tank"


def rows(response):
    assert response.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(response.text)))


def test_a_unit_shows_its_state(site):
    unit = site.viewer.get(UNIT).json()
    assert (unit["mode"], unit["connected"]) == ("advisory", True)
    assert unit["estimate"]["values"]["level"] == approx(1, abs=0.02)
    assert [each["name"] for each in site.viewer.get("units").json()["items"]] == ["tank"]
    missing = site.viewer.get("units/tnak")
    assert missing.headers["content-type"] == "application/problem+json"
    assert missing.json() == {
        "type": "about:blank",
        "title": "Not Found",
        "status": 404,
        "detail": "there is no unit 'tnak'; did you mean 'tank'?",
    }
    assert site.viewer.get("nothing").json()["status"] == 404
    assert site.viewer.delete(UNIT).json()["status"] == 405


def test_the_plant_follows_an_accepted_plan_and_then_a_moved_limit(site):
    run = site.viewer.get(f"{UNIT}/plan").json()["proposed"]["run"]
    assert site.operator.post(f"{UNIT}/plan/accept", json={"run": run + 1000}).status_code == 409
    assert site.operator.post(f"{UNIT}/plan/accept", json={"run": run}).json()["in_force"]["run"] == run
    site.scan(2)
    assert site.plant.values()["feed"] > 1.4
    assert site.operator.put(f"{UNIT}/mode", json={"mode": "closed"}).json()["requested_mode"] == "closed"
    site.operator.patch(f"{UNIT}/case", json={"problem": {"constraints": {"high": {"upper": 1.6}}}})
    site.scan(12)
    assert site.plant.values()["level"] == approx(1.6, abs=0.03)
    assert site.viewer.get(f"{UNIT}/writes").json()["items"][0]["outcome"] == "confirmed"
    assert site.operator.post(f"{UNIT}/optimize").status_code == 202
    site.scan()
    assert len(site.viewer.get(f"{UNIT}/runs?kind=optimization&reason=request").json()["items"]) == 1
    audit = site.viewer.get(f"{UNIT}/events?actor=the operator").json()["items"]
    assert len(audit) == 4
    changes = [(each["details"]["before"], each["details"]["after"]) for each in audit[1:3]]
    assert changes == [
        tuple({"problem": {"constraints": {"high": {"upper": value}}}} for value in (2, 1.6)),
        ("advisory", "closed"),
    ]


def test_bad_input_is_named_and_changes_nothing(site):
    before = site.viewer.get(f"{UNIT}/case").json()
    for changes, cause in [
        ({"problem": {"horizn": 3}}, "did you mean 'horizon'"),
        ({"problem": {"controls": {"feed": {"lower": 9}}}}, "crossed"),
        ({"problem": {"maximize": "integral(sails)"}}, "sails"),
        ({"model": {"equations": "der(level) = ("}}, "model.equations"),
        ([1], "dictionary"),
    ]:
        refused = site.engineer.patch(f"{UNIT}/case", json=changes)
        assert refused.status_code == 422 and cause in refused.json()["detail"]
        assert "tank.toml" not in refused.text
    assert site.viewer.get(f"{UNIT}/case").json() == before
    assert site.operator.put(f"{UNIT}/mode", json={"mode": "auto"}).json()["key"] == "mode"
    assert site.operator.put(f"{UNIT}/mode", json={"mode": "off", "forse": True}).status_code == 422
    for query in ("limit=0", "before=1e99", "start=0001-01-01T00:00:00%2B10:00", "kind=other"):
        assert site.viewer.get(f"{UNIT}/runs?{query}").status_code == 422


def test_versions_are_listed_compared_and_restored(site):
    first = site.viewer.get(f"{UNIT}/case").json()
    site.engineer.patch(f"{UNIT}/case", json={"model": {"parameters": {"price": 2}}, "description": None})
    site.engineer.patch(f"{UNIT}/case", content='{"problem": {"constraints": {"low": {"upper": 1e999}}}}')
    assert site.viewer.get(f"{UNIT}/case").json()["problem"]["constraints"]["low"]["upper"] == math.inf
    assert site.viewer.get(f"{UNIT}/case/versions/2/changes").json()["items"] == [
        {"key": "description", "before": first["description"], "after": None},
        {"key": "model.parameters.price.value", "before": 1, "after": 2},
    ]
    assert site.engineer.post(f"{UNIT}/case/versions/1/restore").json() == first
    assert site.viewer.get(f"{UNIT}/case/versions/4/changes?since=1").json()["items"] == []
    versions = site.viewer.get(f"{UNIT}/case/versions?limit=3").json()
    assert [(each["version"], each["actor"]) for each in versions["items"]] == [
        (n, "the engineer") for n in (4, 3, 2)
    ]
    assert versions["next"].endswith("before=2")
    assert site.viewer.get(f"{UNIT}/case/versions/1").json()["document"] == first
    assert site.engineer.post(f"{UNIT}/case/versions/9/restore").status_code == 404


def test_pages_give_every_run_once(site):
    whole = site.viewer.get(f"{UNIT}/runs?kind=estimation").json()
    paged, path = [], f"/api/v1/{UNIT}/runs?kind=estimation&limit=2"
    while path:
        page = site.viewer.get(site.served.url + path).json()
        paged, path = paged + page["items"], page["next"]
    assert len(paged) == 3 and paged == whole["items"]


def test_a_run_comes_whole_as_a_bundle_that_replays_and_with_a_diagnosis(site, cli, tmp_path):
    number = site.viewer.get(f"{UNIT}/runs?kind=optimization").json()["items"][-1]["id"]
    run, bundle = (site.viewer.get(f"runs/{number}{part}") for part in ("", "/bundle"))
    assert parse_bundle(bundle.content).run.result == run.json()["result"]
    (tmp_path / "run.json").write_bytes(bundle.content)
    assert cli("replay", tmp_path / "run.json", "--json").json["objective"] == approx(
        run.json()["objective"], abs=1e-9
    )
    diagnosis = site.viewer.get(f"runs/{number}/diagnosis").json()
    assert (diagnosis["status"], diagnosis["findings"]) == ("optimal", [])
    assert site.viewer.get("runs/1/diagnosis").status_code == 409
    assert site.viewer.get("runs/999").status_code == 404


def test_orders_are_queued_applied_and_cancelled(site):
    changes = {"problem": {"constraints": {"high": {"upper": 1.5}}}}
    for due in ("2 min", "2025-03-01T03:00:00+01:00"):
        assert site.operator.post(f"{UNIT}/orders", json={"due": due, "changes": changes}).status_code == 201
    for due in ("soon", "5 parsecs", "2020-01-01T00:00:00Z", 30):
        assert site.operator.post(f"{UNIT}/orders", json={"due": due, "changes": changes}).status_code == 422
    assert site.operator.delete(f"{UNIT}/orders/2").json()["due"] == "2025-03-01T02:00:00Z"
    site.scan(3)
    assert [each["state"] for each in site.viewer.get(f"{UNIT}/orders").json()["items"]] == [
        "cancelled",
        "applied",
    ]
    assert site.viewer.get(UNIT).json()["constraints"]["high"]["upper"] == 1.5
    assert site.operator.delete(f"{UNIT}/orders/1").status_code == 409


def test_batches_start_and_end(open_site):
    site = open_site({"loop": {"strategy": "batch", "mode": "closed"}})
    site.scan(2)
    assert site.operator.post(f"{UNIT}/batches").status_code == 409
    assert site.operator.post(f"{UNIT}/batches/end").json()["ended"]
    assert site.operator.post(f"{UNIT}/batches", json={"name": "B-17"}).status_code == 201
    assert [each["number"] for each in site.viewer.get(f"{UNIT}/batches").json()["items"]] == [2, 1]


def test_a_laboratory_result_moves_the_estimate(open_site):
    site = open_site(
        {"measurements": {"level": {"sigma": 0.5}}, "estimator": {"states": {"level": {"sigma": 1}}}}
    )
    site.scan(3)
    result = {"name": "dip", "value": 1.3, "time": "2025-03-01T00:02:00Z"}
    assert site.operator.post(f"{UNIT}/laboratory", json=result).status_code == 202
    assert site.operator.post(f"{UNIT}/laboratory", json=result | {"name": "dipp"}).status_code == 422
    assert (
        site.operator.post(f"{UNIT}/laboratory", content='{"name": "dip", "value": 1e999}').status_code == 422
    )
    site.scan()
    assert site.viewer.get(UNIT).json()["estimate"]["values"]["level"] == approx(
        1 + 0.3 * math.exp(-0.2), abs=0.03
    )


def test_an_alarm_is_listed_and_acknowledged(open_site):
    site = open_site({"simulator": {"faults": {"level": {"bad": True, "from": 2, "until": 9}}}})
    site.scan(8)
    alarms = site.viewer.get(f"{UNIT}/alarms").json()["items"]
    assert alarms
    for alarm in alarms:
        assert (
            site.operator.post(f"{UNIT}/alarms/{alarm['id']}/acknowledge").json()["acknowledged_by"]
            == "the operator"
        )
    site.scan(6)
    assert site.viewer.get(f"{UNIT}/alarms").json()["items"] == []
    assert len(site.viewer.get(f"{UNIT}/alarms?past=true").json()["items"]) == len(alarms)


def test_the_scripted_day_by_json_csv_and_prometheus(open_site):
    site = open_site()
    log_day(site.store, "tank")
    assert site.viewer.get(f"{UNIT}/kpis").json()["closed_loop"] == 0.75
    period = "start=2025-03-01T04:00:00%2B01:00&end=2025-03-01T05:00:00"
    table = {
        row["indicator"]: row["value"] for row in rows(site.viewer.get(f"{UNIT}/kpis?format=csv&{period}"))
    }
    assert (table["closed_loop"], table["bad_data.A"], table["triggers.case"]) == ("0.5", "0.1", "1")
    trend = rows(site.viewer.get(f"{UNIT}/history?format=csv&signal=measurement.A&last=180"))
    assert [row["measurement.A"] for row in trend] == ["1437.0", "1438.0", ""]
    assert len(site.viewer.get(f"{UNIT}/history?points=24").json()["time"]) == 23
    assert site.viewer.get(f"{UNIT}/kpis?{period}&last=5").status_code == 422
    families = text_string_to_metric_families(site.viewer.get(f"{site.served.url}/metrics").text)
    metrics = {
        (each.name, *each.labels.values()): each.value for family in families for each in family.samples
    }
    assert (metrics["drto_hour_benefit", "tank"], metrics["drto_hour_bad_data", "A", "tank"]) == (9, 0.1)
    assert (metrics["drto_database_up",], metrics["drto_scans_total", "tank"]) == (1, 0)


def test_users_text_stays_text_in_csv(site):
    with site.store.journal("tank") as log:
        log.events(Event(time=at(), kind="note", message='=1+1,"a"\nb', actor="@ana"))
    row = rows(site.viewer.get(f"{UNIT}/events?format=csv"))[0]
    assert (row["message"], row["actor"]) == ('\'=1+1,"a"\nb', "'@ana")


def test_the_console_is_served_with_a_same_origin_policy(open_site):
    site = open_site()
    page = site.anybody.get(f"{site.served.url}/")
    assert "default-src 'self'" in page.headers["content-security-policy"]
    assert site.anybody.get(page.url, headers={"If-None-Match": page.headers["etag"]}).status_code == 304
    assert site.anybody.get(f"{site.served.url}/readyz").status_code == 503
    site.scan()
    assert site.anybody.get(f"{site.served.url}/readyz").status_code == 200
