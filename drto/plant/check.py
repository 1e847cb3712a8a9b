"""Each tag's existence, type and access, as the plant's server reports them. Nothing is written."""

import asyncio
from pathlib import Path

from asyncua import Client, ua

from drto.case.case import Case
from drto.case.schema.plant import check_endpoint
from drto.errors import CaseError, Key, PlantError, dotted, suggestion
from drto.plant.client import plant_of
from drto.plant.opcua.certificates import CertificateInfo, save_certificate
from drto.plant.opcua.explain import briefly
from drto.plant.opcua.link import open_session
from drto.plant.opcua.nodes import INTEGERS, Address, addresses_of, quiet_library, sample_of
from drto.plant.opcua.security import Security, offered_certificate
from drto.plant.opcua.session import Session, content
from drto.plant.tags import Kind, Tag, Tags
from drto.records import Record
from drto.signals import Quality

_Type = ua.VariantType
_NUMBERS = [_Type.Double, _Type.Float, *INTEGERS]
_BY_KIND = {
    Kind.NUMBER: ([*_NUMBERS, _Type.Boolean], "a number"),
    Kind.COUNT: (_NUMBERS, "a whole number"),
    Kind.FLAG: ([*_NUMBERS, _Type.Boolean], "a Boolean"),
    Kind.TIME: ([_Type.DateTime, _Type.Double], "a DateTime"),
}
_WIDE = ([_Type.Int32, _Type.Int64, _Type.Double], "an Int32")
_BY_KEY: dict[Key, tuple[list[ua.VariantType], str]] = {
    ("plant", "heartbeat"): ([each for each in _NUMBERS if "Byte" not in each.name], "at least an Int16"),
    ("plant", "commit", "sequence"): _WIDE,
    ("plant", "commit", "echo"): _WIDE,
    ("plant", "commit", "checksum"): ([_Type.Double], "a Double"),
}
_READ, _WRITE = 1, 2  # bits of an access level


class TagFinding(Record):
    """One that is `ok` may still be a `warning`, such as a tag whose value is bad just now."""

    key: str
    node: str
    ok: bool
    message: str
    warning: bool = False


def check_tags(case: Case) -> list[TagFinding]:
    """One finding for each tag, or a single one if the server cannot be reached."""
    plant, tags = plant_of(case), Tags(case)
    quiet_library()
    with case.locating():
        security, addresses = Security(plant), addresses_of(tags)
    findings = [
        TagFinding(key="plant", node=plant.endpoint, ok=True, warning=True, message=each)
        for each in security.warnings()
    ]
    try:
        return findings + asyncio.run(_examine(tags, security, addresses))
    except PlantError as error:
        return [
            *findings,
            TagFinding(key="plant.endpoint", node=plant.endpoint, ok=False, message=str(error)),
        ]


async def _examine(tags: Tags, security: Security, addresses: dict[str, Address]) -> list[TagFinding]:
    session, named = Session(security, addresses), list(addresses)
    await open_session(session, security, named)
    try:
        values = dict(zip(named, await session.read(named), strict=True))
        access = dict(zip(named, await session.read(named, ua.AttributeIds.UserAccessLevel), strict=True))
    except Exception as error:
        raise PlantError(f"lost {security.plant.endpoint}: {briefly(error)}") from None
    finally:
        await session.close()
    findings = []
    for key, tag in tags.by_key.items():
        data, namespace = values[tag.address], addresses[tag.address].namespace
        sample = sample_of(data, tag.states)
        fault = _absence(session, tag, namespace) or _misfit(
            key, tag, session, data, content(access[tag.address])
        )
        doubt = None
        if sample.quality is not Quality.GOOD and not (tag.written and tag.kind is Kind.TIME):
            doubt = f"its value is {sample.quality} just now ({sample.reason})"
        elif isinstance(namespace, int) and 0 < namespace < len(session.namespaces):
            doubt = f"an index can move when the server restarts: write nsu={session.namespaces[namespace]}"
        message = fault or doubt or f"{session.types[tag.address].name}, reads {content(data)}"
        findings.append(
            TagFinding(
                key=dotted(key),
                node=tag.address,
                ok=not fault,
                warning=bool(doubt and not fault),
                message=message,
            )
        )
    return findings


def _absence(session: Session, tag: Tag, namespace: str | int) -> str | None:
    if session.nodes[tag.address] is None:
        hint = (
            suggestion(str(namespace), session.namespaces) or f"; it has {', '.join(session.namespaces[1:])}"
        )
        return f"the server has no namespace '{namespace}'{hint}"
    return None if tag.address in session.types else "the server has no such variable"


def _misfit(key: Key, tag: Tag, session: Session, data: ua.DataValue, access: int | None) -> str | None:
    kind, (fitting, wanted) = session.types[tag.address], _BY_KEY.get(key) or _BY_KIND[tag.kind]
    if isinstance(content(data), list):
        return f"it is an array, and must be {wanted}"
    if kind not in fitting and not (tag.states and kind in (_Type.String, _Type.LocalizedText)):
        return f"its type is {kind.name}, and must be {wanted}"
    if access is not None and not access & _READ:
        return "this login may not read it"
    if access is not None and tag.written and not access & _WRITE:
        return "this login may not write it"
    return None


def fetch_certificate(endpoint: str, directory: Path) -> CertificateInfo:
    """Save a server's certificate as `server.der`. Only its thumbprint, checked by a person, proves it."""
    quiet_library()

    async def fetch() -> CertificateInfo:
        try:
            certificate = await asyncio.wait_for(offered_certificate(Client(endpoint)), 10)
        except Exception as error:
            raise PlantError(f"no certificate came from {endpoint}: {briefly(error)}") from None
        return save_certificate(certificate, directory / "server.der")

    try:
        endpoint = check_endpoint(endpoint)
    except ValueError as error:
        raise CaseError(f"--server: {error}") from None
    return asyncio.run(fetch())
