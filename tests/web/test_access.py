import json
import logging
import re
import ssl
import sys
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from fastapi import HTTPException

from drto.case.case import Case
from drto.errors import CaseError
from drto.store.records import Role
from drto.store.store import Store
from drto.store.tokens import revoke_token
from drto.web.limits import Rate, Rates, Throttle
from drto.web.ranges import check_operators_changes
from drto.web.server import WebSettings, serving

CASE = "units/tank/case"


def limit(name, **keys):
    return {"problem": {"constraints": {name: keys}}}


def test_every_route_with_every_role(site):
    """The rule is stated here, apart from the routes: viewers read, operators command, engineers restore."""
    paths = site.anybody.get("openapi.json").json()["paths"]
    callers = [site.anybody, site.client("drto_wrong"), site.viewer, site.operator, site.engineer]
    walked = 0
    for path, operations in paths.items():
        url = site.served.url + re.sub(r"{\w+}", "1", path.replace("{unit}", "tank"))
        for method, operation in operations.items():
            role = "engineer" if path.endswith("restore") else "viewer" if method == "get" else "operator"
            expected = {"viewer": [401, 401], "operator": [401, 401, 403], "engineer": [401, 401, 403, 403]}[
                role
            ]
            if path in ("/healthz", "/readyz"):
                role, expected = None, []
            statuses = [caller.request(method, url, json={}).status_code for caller in callers]
            assert statuses[: len(expected)] == expected, (method, path)
            assert set(statuses[len(expected) :]) <= {200, 202, 404, 409, 422}, (method, path, statuses)
            assert operation.get("x-role") == role
            walked += 1
    assert walked >= 30


def test_the_token_is_checked_before_anything_else(site):
    for response in (site.anybody.patch(CASE, content="{"), site.anybody.get("units/unknown")):
        assert (response.status_code, response.headers["www-authenticate"]) == (401, "Bearer")
        assert response.headers["content-type"] == "application/problem+json"
    assert site.anybody.get("me", headers={"Authorization": b"Bearer \xe9"}).status_code == 401
    assert site.viewer.get("me").json()["name"] == "the viewer"
    revoke_token(site.store, "the viewer")
    assert site.viewer.get("me").status_code == 401


def test_operators_move_limits_within_their_ranges(site):
    allowed = [
        limit("high", upper=[[0, 1], ["1 h", 3]]),
        limit("high", upper=1.5),
        limit("high", enabled=False),
        {"problem": {"controls": {"feed": {"upper": 5}}}},
    ]
    refused = [
        *(limit("high", upper=value) for value in (3.01, 0.99, None, "2", [], [[0, 2], [9, 4]], [2], {})),
        limit("high", lower=1),
        limit("high", sigma=1),
        limit("high", operator_range=[0, 9], upper=2),
        limit("low", lower=0.2),
        limit("low", enabled=False),
        limit("new"),
        {"problem": {"constraints": {"high": None}}},
        {"problem": {"controls": {"feed": {"enabled": False}}}},
        {"problem": {"stages": [[], {"name": []}]}},
        {"problem": None},
        {"model": {"parameters": {"price": 1}}},
    ]
    for changes in refused:
        assert site.operator.patch(CASE, json=changes).status_code == 403, changes
        assert (
            site.operator.post("units/tank/orders", json={"due": "5 min", "changes": changes}).status_code
            == 403
        )
    assert site.unit.status().case_version == 1
    assert "from 1 to 3" in site.operator.patch(CASE, json=refused[0]).json()["detail"]
    assert [site.operator.patch(CASE, json=changes).status_code for changes in allowed] == [200] * 4
    assert site.engineer.patch(CASE, json=refused[0]).status_code == 200


def test_a_stages_own_limit_has_its_own_range():
    stage = {"name": "heat", "duration": 1, "constraints": {"T": {"upper": 5, "operator_range": [4, 6]}}}
    case = Case.from_document({"problem": {"stages": [stage]}})
    inside, outside = ({"constraints": {"T": {"upper": value}}} for value in (6, 7))
    for stages in ([{"name": "heat", **inside}], {"heat": inside}):
        check_operators_changes(case, {"problem": {"stages": stages}})
    twice = [{"name": "heat", **outside}, {"name": "heat", **inside}]
    for stages in ({"heat": outside}, {"cool": inside}, {"heat": None}, [], twice, [{"name": "cool"}]):
        with pytest.raises(HTTPException):
            check_operators_changes(case, {"problem": {"stages": stages}})


def test_nothing_sent_reads_a_file_runs_code_or_redirects_the_plant(site, tmp_path):
    other, script, mark = tmp_path / "other.toml", tmp_path / "script.py", tmp_path / "ran"
    other.write_text('[model]\nequations = "private := 1"')
    script.write_text(f"open({str(mark)!r}, 'w')")
    before = site.viewer.get(CASE).json()
    for changes in [
        {"extends": str(other)},
        {"plant": {"endpoint": "opc.tcp://127.0.0.1:1"}},
        {"plant": None},
        {"setpoints": {"feed": {"node": "nsu=urn:drto:plant;s=Other"}}},
        {"outputs": {"level": {"node": "nsu=urn:drto:plant;s=Other"}}},
        {"model": {"pyomo": f"{script}:build", "equations": None}},
        {"model": {"components": {"part": {"file": str(other)}}}},
        {"model": {"equations": f"der(level) = open({str(mark)!r}, 'w')"}},
        {"simulator": {"model": str(other)}},
        {"problem": {"stages": [{"name": "a", "duration": 1, "model": str(other)}]}},
        {"solver": {"nlp": {"output_file": str(mark)}}},
    ]:
        order = {"due": "5 min", "changes": changes}
        for response in (
            site.engineer.patch(CASE, json=changes),
            site.engineer.post("units/tank/orders", json=order),
        ):
            assert response.status_code == 422, changes
            assert "private" not in response.text
    assert (site.viewer.get(CASE).json(), mark.exists()) == (before, False)


@pytest.mark.parametrize("name", ["..%2Fapp.py", "%2e%2e", "absent.js", "%00.js"])
def test_only_the_consoles_own_files_are_served(open_site, name):
    site = open_site()
    assert site.anybody.get(f"{site.served.url}/console/{name}").status_code == 404


def test_no_secret_is_in_an_answer_a_bundle_a_log_or_the_database(open_site, monkeypatch, caplog, tmp_path):
    caplog.set_level(logging.DEBUG, "drto")
    monkeypatch.setenv("DRTO_TOKEN", "short-secret")
    monkeypatch.setenv("DRTO_PLANT_PASSWORD", "plant-password")
    site = open_site()
    site.scan(3)
    admin = site.client("short-secret")
    assert admin.patch(CASE, json=limit("high", upper=2.5)).status_code == 200
    assert site.viewer.patch(CASE, json={}).status_code == 403
    bundle = admin.get("runs/1/bundle")
    assert "opc.tcp" not in bundle.text
    answers = [admin.get(f"units/tank{path}").text for path in ("", "/case", "/events", "/case/versions/2")]
    stored = [file.read_bytes().decode("latin-1") for file in tmp_path.iterdir()]
    everything = "".join([*answers, bundle.text, admin.get("me").text, caplog.text, *stored])
    assert "could be guessed" in caplog.text
    assert [
        each for each in ("short-secret", "plant-password", *site.tokens.values()) if each in everything
    ] == []


def test_bodies_are_limited_and_must_be_strict_json(site):
    chunks = (b" " * 2**16 for _ in range(17))
    for body in (b" " * (2**20 + 1), chunks):
        assert site.engineer.patch(CASE, content=body).status_code == 413
    for body in ("{", "[" * 5000, '{"description": NaN}', r'{"description": "\ud800"}'):
        assert site.engineer.patch(CASE, content=body).status_code == 400
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # as `curl -d` sends it
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        body = json.dumps({"description": f"Cuvée {encoding}"}, ensure_ascii=False).encode(encoding)
        assert (
            site.engineer.patch(CASE, content=body, headers=form).json()["description"] == f"Cuvée {encoding}"
        )


def test_rates_are_limited_for_each_token_and_for_strangers(open_site):
    site = open_site(rates=Rates(Rate(1e-3, 3), Rate(1e-3, 1), Rate(1e-3, 2)))
    assert [site.viewer.get("me").status_code for _ in range(4)] == [200, 200, 200, 429]
    assert [site.anybody.get("me").status_code for _ in range(3)] == [401, 401, 429]
    answers = [site.operator.put("units/tank/mode", json={"mode": "off"}) for _ in range(2)]
    assert [each.status_code for each in answers] == [200, 429]
    assert 0 < int(answers[1].headers["retry-after"]) <= 1000
    assert site.operator.get("me").status_code == 200


def test_a_throttle_refills():
    times = iter([0, 0.1, 0.6])
    throttle = Throttle(Rate(2, 1), lambda: next(times))
    throttle.admit("a")
    with pytest.raises(HTTPException):
        throttle.admit("a")
    throttle.admit("a")


def test_while_the_database_is_down_the_signed_in_see_the_unit_and_change_nothing(site):
    assert site.operator.get("me").status_code == 200
    with site.store.database.writing() as connection:
        for table in ("tokens", "events", "scans"):
            connection.exec_driver_sql(f"DROP TABLE {table}")
    assert site.operator.put("units/tank/mode", json={"mode": "closed"}).status_code == 503
    assert site.operator.get("units/tank").json()["requested_mode"] == "advisory"
    assert "drto_database_up 0.0" in site.operator.get(f"{site.served.url}/metrics").text
    refused = site.engineer.get("me")
    assert refused.status_code == 503 and "site.db" not in refused.text


def test_without_any_token_one_is_made_and_kept_private(tmp_path, monkeypatch, capsys):
    monkeypatch.delenv("DRTO_TOKEN", raising=False)
    with Store(tmp_path / "a.db") as store, serving(SimpleNamespace(store=store), WebSettings()) as served:
        assert served.url.startswith("http://127.0.0.1:")
        served.announce()
        (file,) = tmp_path.glob("*.token")
        said, token = capsys.readouterr().err, file.read_text().strip()
        assert (str(file) in said, token in said, file.stat().st_mode & 0o077) == (True, False, 0)
        answer = httpx.get(f"{served.url}/api/v1/me", headers={"Authorization": f"Bearer {token}"})
        assert answer.json()["role"] == Role.ENGINEER
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        served.announce()
        assert f"{served.url}/#token={token}" in capsys.readouterr().err
        taken = WebSettings(port=int(served.url.rpartition(":")[2]))
        with pytest.raises(CaseError, match="already in use"), serving(SimpleNamespace(store=store), taken):
            pass
    assert not file.exists()


def test_tls(open_site, tmp_path):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=localhost")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
    signed = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    certificate, private_key, pem = tmp_path / "chain.pem", tmp_path / "key.pem", serialization.Encoding.PEM
    certificate.write_bytes(signed.sign(key, hashes.SHA256()).public_bytes(pem))
    private_key.write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )
    site = open_site(host="localhost", certificate=certificate, private_key=private_key)
    trusting = ssl.create_default_context(cafile=certificate)
    assert httpx.get(f"{site.served.url}/healthz", verify=trusting).status_code == 200
    with pytest.raises(httpx.TransportError):
        httpx.get(f"{site.served.url.replace('https', 'http')}/healthz")
    for wrong, cause in [(certificate, "must be PEM, match"), (tmp_path / "absent", "No such file")]:
        settings = WebSettings(certificate=certificate, private_key=wrong)
        with pytest.raises(CaseError, match=cause), serving(site.service, settings):
            pass
