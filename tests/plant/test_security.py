import os
from pathlib import Path

import pytest

from drto.errors import CaseError
from drto.plant.client import connect
from drto.plant.opcua.certificates import make_certificate
from drto.plant.opcua.security import Security
from tests.plant.units import tank


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    ours, theirs = (make_certificate(tmp_path_factory.mktemp("pki"), days=days) for days in (10, 400))
    keys = {"certificate": ours.certificate, "private_key": ours.private_key}
    return {"security": "Basic256Sha256", "server_certificate": theirs.certificate, **keys}


def test_the_command_makes_a_private_key_and_never_replaces_it(cli, tmp_path):
    made = cli("certificate", tmp_path, "--uri", "urn:site:drto", "--json").json
    key = Path(made["private_key"])
    content, again = key.read_bytes(), cli("certificate", tmp_path)
    assert made["application_uri"] == "urn:site:drto"
    assert os.name == "nt" or key.stat().st_mode & 0o777 == 0o600
    assert again.status == 2 and "exists" in again.err and key.read_bytes() == content


def test_a_certificate_near_its_end_is_warned_of(files):
    (warning,) = connect(tank(plant=files)).warnings()
    assert warning.startswith("our certificate expires on")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"server_certificate": None}, "so that the server can be verified"),
        ({"private_key": None}, "drto certificate"),
        ({"certificate": "absent.der"}, "absent.der cannot be read"),
        ({"certificate": __file__}, "not a certificate"),
        ({"private_key": __file__}, "not a private key"),
        ({"server_certificate": None, "trust_store": "absent"}, "no .der or .pem"),
        ({"user": "drto", "password_env": "NOT_SET_ANYWHERE"}, "password_env"),
        ({"password": "secret"}, "password"),
        ({"endpoint": "opc.tcp://drto:secret@127.0.0.1:4840"}, "holds no login"),
        ({"endpoint": "http://127.0.0.1"}, "opc.tcp"),
        ({"security": "Basic128Rsa15"}, "Basic256Sha256"),
    ],
)
def test_a_mistake_shows_before_connecting_and_repeats_no_secret(files, changes, message):
    with pytest.raises(CaseError, match=message) as raised:
        connect(tank(plant=files).merged({"plant": changes}))
    assert "secret" not in str(raised.value)


def test_a_key_must_belong_to_its_certificate(files):
    with pytest.raises(CaseError, match="not the RSA key"):
        connect(tank(plant={**files, "certificate": files["server_certificate"]}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_reads_alike_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "password").write_bytes("pä ss\r\n".encode(encoding))
    security = Security(tank(plant={"user": "drto", "password_file": str(tmp_path / "password")}).plant)
    assert security._password == "pä ss" and "in clear" in security.warnings()[0]
