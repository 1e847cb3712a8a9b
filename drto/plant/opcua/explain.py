"""Why a connection failed, in words that say what to do. Servers' own codes rarely do."""

import asyncio
import socket

from asyncua import Client, ua

from drto.errors import PlantError
from drto.plant.opcua.certificates import expiry_warning, thumbprint
from drto.plant.opcua.security import Security, first_of

_LOGIN = "the server refused the login: check plant.user and its password, or plant.user_certificate"
_BY_STATUS = {
    "BadUserAccessDenied": _LOGIN,
    "BadIdentityTokenRejected": _LOGIN,
    "BadIdentityTokenInvalid": _LOGIN,
    "BadUserSignatureInvalid": _LOGIN,
    "BadTooManySessions": "the server has no session left: close other clients, or wait for theirs to lapse",
    "BadCertificateUriInvalid": "the server rejects the application URI in our certificate: make a new one",
    "BadCertificateTimeInvalid": "the server finds our certificate out of date: check it, and both clocks",
}


def status_of(error: BaseException) -> str | None:
    return ua.StatusCode(error.code).name if isinstance(error, ua.UaStatusCodeError) else None


def is_login(error: BaseException) -> bool:
    return _BY_STATUS.get(status_of(error) or "") == _LOGIN


def briefly(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer came in time"
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there; is the server running, and is the port right?"
    if isinstance(error, socket.gaierror):
        return "the host's name is unknown"
    return status_of(error) or str(error) or type(error).__name__


async def explain(error: BaseException, security: Security) -> str:
    if (status := status_of(error)) in _BY_STATUS:
        return f"{_BY_STATUS[status]} ({status})"
    if isinstance(error, PlantError | TimeoutError | ConnectionRefusedError | socket.gaierror):
        return briefly(error)
    client = Client(security.plant.endpoint, timeout=security.plant.timeout)
    try:
        endpoints = await asyncio.wait_for(client.connect_and_get_server_endpoints(), security.plant.timeout)
    except Exception:
        return f"what listens there does not answer as an OPC UA server ({briefly(error)})"
    cause = _from_endpoints(endpoints, security) or briefly(error)
    return f"{cause} ({status})" if status and status != cause else cause


def _from_endpoints(endpoints: list[ua.EndpointDescription], security: Security) -> str | None:
    modes = (ua.MessageSecurityMode.SignAndEncrypt, ua.MessageSecurityMode.None_)
    offered = {each.SecurityPolicyUri: each for each in endpoints if each.SecurityMode in modes}
    endpoint = offered.get(security.policy.URI)
    if endpoint is None:
        names = sorted(uri.rpartition("#")[2].replace("_", "").replace("None", "none") for uri in offered)
        listed = ", ".join(names) or "only signing without encryption"
        return f'the server does not offer security = "{security.plant.security}", but {listed}'
    plant, logins = security.plant, {each.TokenType.name for each in endpoint.UserIdentityTokens or ()}
    login = "UserName" if plant.user is not None else "Certificate" if plant.user_certificate else "Anonymous"
    if logins and login not in logins:
        return f"the server takes no login of the kind {login}, but {', '.join(sorted(logins))}"
    if security.identity is None:
        return None
    theirs, ours = first_of(endpoint.ServerCertificate), security.identity[0]
    if security.pinned and theirs != security.pinned:
        return (
            f"the server's certificate (thumbprint {thumbprint(theirs)}) is not plant.server_certificate"
            f" ({thumbprint(security.pinned)}); ask its administrator whether it was renewed"
        )
    advice = (
        f"the server does not seem to trust our certificate: have its administrator trust {thumbprint(ours)}"
    )
    return "; ".join(filter(None, (advice, expiry_warning(ours, "our"))))
