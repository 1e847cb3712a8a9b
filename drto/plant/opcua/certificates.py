"""Our application certificate: made only on command, and never replaced unasked."""

import os
import socket
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from drto.errors import CaseError
from drto.records import Record

WARNING_DAYS = 30
_LONGEST_NAME = 64  # of a certificate's subject


class CertificateInfo(Record):
    certificate: str
    private_key: str | None = None
    application_uri: str | None
    thumbprint: str
    expires: datetime


def thumbprint(certificate: x509.Certificate) -> str:
    """As OPC UA servers show it."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def application_uri(certificate: x509.Certificate) -> str | None:
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except x509.ExtensionNotFound:
        return None
    return next(iter(names.get_values_for_type(x509.UniformResourceIdentifier)), None)


def expiry_warning(certificate: x509.Certificate, whose: str) -> str | None:
    end, now = certificate.not_valid_after_utc, datetime.now(UTC)
    if end - now > timedelta(days=WARNING_DAYS):
        return None
    return f"{whose} certificate {'expires' if end > now else 'expired'} on {end:%Y-%m-%d}"


def make_certificate(directory: Path, *, days: int = 1825, uri: str | None = None) -> CertificateInfo:
    """Write `drto.der` and `drto.pem`, a self-signed certificate and a key that only its owner can read."""
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    uri = uri or f"urn:{host}:drto"
    if not uri.isascii() or ":" not in uri or any(each.isspace() for each in uri):
        raise CaseError(f'expected an application URI such as "urn:site:drto", got {uri!r:.80}')
    paths = directory / "drto.der", directory / "drto.pem"
    for path in paths:
        if path.exists():
            raise CaseError(f"{path} exists, and a plant may trust it: choose another directory")
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"DRTO on {host}"[:_LONGEST_NAME])])
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    now = datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))  # the server's clock may be behind
        .not_valid_after(now + timedelta(days=days))
        .add_extension(
            x509.SubjectAlternativeName([x509.UniformResourceIdentifier(uri), x509.DNSName(host)]), False
        )
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), True)
        .add_extension(usage, True)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(key.public_key()), False)
        .sign(key, hashes.SHA256())
    )
    secret = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    _create(paths[1], secret, 0o600)
    return save_certificate(certificate, paths[0]).model_copy(update={"private_key": str(paths[1])})


def save_certificate(certificate: x509.Certificate, path: Path) -> CertificateInfo:
    _create(path, certificate.public_bytes(serialization.Encoding.DER), 0o644)
    return CertificateInfo(
        certificate=str(path),
        application_uri=application_uri(certificate),
        thumbprint=thumbprint(certificate),
        expires=certificate.not_valid_after_utc,
    )


def _create(path: Path, content: bytes, mode: int) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(path, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(content)
    except OSError as error:
        raise CaseError(f"{path} cannot be created: {error.strerror}") from None
