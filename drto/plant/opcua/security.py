"""The keys of `[plant]` that secure a connection, and the files and secrets that they name."""

import os
from pathlib import Path

from asyncua import Client, ua
from asyncua.crypto import security_policies
from asyncua.crypto.truststore import TrustStore
from asyncua.crypto.validator import CertificateValidator, CertificateValidatorOptions
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey

from drto.case.schema.plant import PlantTable
from drto.errors import CaseError, PlantError
from drto.plant.opcua.certificates import application_uri, expiry_warning

KEY_PASSWORD = "DRTO_PLANT_KEY_PASSWORD"
_LARGEST_FILE = 1 << 20


class Security:
    """Reads every file when it is made, so that a mistake shows before any connection is tried."""

    def __init__(self, plant: PlantTable) -> None:
        self.plant = plant
        self.policy = getattr(security_policies, f"SecurityPolicy{plant.security.replace('none', 'None')}")
        self.identity: tuple[x509.Certificate, RSAPrivateKey] | None = None
        self.pinned: x509.Certificate | None = None
        if plant.security != "none":
            self.identity = self._pair("certificate", "private_key")
            if (plant.server_certificate is None) == (plant.trust_store is None):
                cause = "give server_certificate or else trust_store, so that the server can be verified"
                raise CaseError(cause, ("plant", "security"))
            if plant.server_certificate:
                self.pinned = self._certificate("server_certificate")
            elif not any(self._store().glob("*.[dpDP][eE][rmRM]")):
                raise CaseError(
                    "there is no .der or .pem certificate in this directory", ("plant", "trust_store")
                )
        if plant.user is not None and plant.user_certificate:
            raise CaseError("log in by user or by user_certificate, not by both", ("plant", "user"))
        self._user = self._pair("user_certificate", "user_private_key") if plant.user_certificate else None
        self._password = self._read_password() if plant.user is not None else None

    async def apply(self, client: Client) -> None:
        if self.identity:
            client.application_uri = application_uri(self.identity[0]) or client.application_uri
            if self.pinned is None:
                options = (
                    CertificateValidatorOptions.TRUSTED_VALIDATION | CertificateValidatorOptions.PEER_SERVER
                )
                client.certificate_validator = _Verifier(CertificateValidator(options, await self._trusted()))
            server = self.pinned or await offered_certificate(client, self.policy.URI)
            policy = self.policy(server, *self.identity, ua.MessageSecurityMode.SignAndEncrypt)
            client.security_policy = policy
            client.uaclient.set_security(policy)
        if self._user:
            client.user_certificate, client.user_private_key = self._user
        if self._password is not None:
            client.set_user(self.plant.user)
            client.set_password(self._password)

    def warnings(self) -> list[str]:
        held = {"our": self.identity, "the server's": self.pinned and [self.pinned], "the user's": self._user}
        found = [expiry_warning(pair[0], whose) for whose, pair in held.items() if pair]
        if self._password is not None and self.identity is None:
            found.append('with security = "none" the password may travel in clear')
        return [each for each in found if each]

    def _store(self) -> Path:
        return Path(self.plant.trust_store or "").expanduser()

    async def _trusted(self) -> TrustStore:
        """Read at each connection, so that a renewed certificate or revocation list needs no restart."""
        revocations = self._store() / "crl"
        store = TrustStore([self._store()], [revocations] if revocations.is_dir() else [])
        try:
            await store.load()
        except (ValueError, OSError) as error:
            raise PlantError(f"the trust store {self._store()} cannot be read: {error}") from None
        return store

    def _content(self, key: str) -> bytes:
        if (name := getattr(self.plant, key)) is None:
            raise CaseError(f"give {key} too; `drto certificate` makes a certificate and its key", ("plant",))
        try:
            with Path(name).expanduser().open("rb") as file:
                return file.read(_LARGEST_FILE)
        except (OSError, ValueError, RuntimeError) as error:
            raise CaseError(
                f"{name} cannot be read: {getattr(error, 'strerror', error)}", ("plant", key)
            ) from None

    def _certificate(self, key: str) -> x509.Certificate:
        content = self._content(key)
        try:
            return x509.load_pem_x509_certificate(content) if b"-----BEGIN" in content else first_of(content)
        except ValueError:
            raise CaseError("the file is not a certificate in DER or PEM form", ("plant", key)) from None

    def _pair(self, certificate_key: str, key: str) -> tuple[x509.Certificate, RSAPrivateKey]:
        certificate, content = self._certificate(certificate_key), self._content(key)
        load = (
            serialization.load_pem_private_key
            if b"-----BEGIN" in content
            else serialization.load_der_private_key
        )
        try:
            try:
                private = load(content, None)
            except TypeError:
                private = load(content, os.environ.get(KEY_PASSWORD, "").encode())
        except (ValueError, TypeError, UnsupportedAlgorithm):
            cause = f"the file is not a private key in DER or PEM form, or {KEY_PASSWORD} does not unlock it"
            raise CaseError(cause, ("plant", key)) from None
        if not isinstance(private, RSAPrivateKey) or private.public_key() != certificate.public_key():
            raise CaseError(f"this is not the RSA key of plant.{certificate_key}", ("plant", key))
        return certificate, private

    def _read_password(self) -> str:
        if self.plant.password_file:
            content = self._content("password_file")
            encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
            return content.decode(encoding, "replace").rstrip("\r\n")
        if self.plant.password_env not in os.environ:
            cause = (
                "set the password in the variable that password_env names (by default DRTO_PLANT_PASSWORD)"
            )
            raise CaseError(f"{cause}, or give password_file", ("plant", "user"))
        return os.environ[self.plant.password_env]


class _Verifier:
    """Tells our refusal of the server's certificate from the server's refusal of ours, which has the same code."""

    def __init__(self, validator: CertificateValidator) -> None:
        self._validator = validator

    async def __call__(self, certificate: x509.Certificate, server: ua.ApplicationDescription) -> None:
        try:
            await self._validator(certificate, server)
        except ua.UaError as error:
            status = ua.StatusCode(error.code).name
            raise PlantError(
                f"plant.trust_store does not vouch for the server's certificate ({status})"
            ) from None


def first_of(chain: bytes) -> x509.Certificate:
    """Servers may send their certificate with its issuers' appended."""
    return x509.load_der_x509_certificate(chain[: int.from_bytes(chain[2:4]) + 4])


async def offered_certificate(client: Client, policy: str | None = None) -> x509.Certificate:
    """The certificate of the server's encrypted endpoints. Nothing is verified yet."""
    for endpoint in await client.connect_and_get_server_endpoints():
        encrypted = endpoint.SecurityMode == ua.MessageSecurityMode.SignAndEncrypt
        if encrypted and policy in (None, endpoint.SecurityPolicyUri) and endpoint.ServerCertificate:
            return first_of(endpoint.ServerCertificate)
    raise ConnectionError("the server offers no endpoint with SignAndEncrypt")
