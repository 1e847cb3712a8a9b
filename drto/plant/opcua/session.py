"""One connection to a server, with what holds only for it: namespace indexes, data types and limits."""

import asyncio
import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

from asyncua import Client, ua
from asyncua.common.ua_utils import data_type_to_variant_type

from drto.plant.opcua.nodes import Address
from drto.plant.opcua.security import Security

_Item = TypeVar("_Item")
_SESSION_TIMEOUT = 30.0  # seconds; a server with few sessions gets a lost one back this soon
_MOST_NODES = 1000  # in a request, where the server names no limit
_FACTS = (
    ua.ObjectIds.Server_NamespaceArray,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
)
_NO_NAMESPACE = ua.DataValue(StatusCode=ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))


def chunks(items: Sequence[_Item], size: int) -> Iterator[Sequence[_Item]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def content(data: ua.DataValue) -> Any:
    return (
        data.Value.Value
        if data.Value is not None and (data.StatusCode or ua.StatusCode()).is_good()
        else None
    )


class Session:
    """Never reconnects: asyncua would keep the old namespace indexes, and address other nodes."""

    def __init__(self, security: Security, addresses: Mapping[str, Address]) -> None:
        self._security, self._addresses, self._timeout = security, addresses, security.plant.timeout
        # The health probe's deadline is its interval, and its requests keep the session alive.
        self._client = Client(security.plant.endpoint, self._timeout, watchdog_intervall=self._timeout)
        self._client.session_timeout = int(1000 * max(_SESSION_TIMEOUT, 3 * self._timeout))
        self._client.name = self._client.description = "DRTO"
        self._client.application_uri = self._client.product_uri = "urn:drto"
        self.namespaces: list[str] = []
        self.nodes: dict[str, ua.NodeId | None] = {}
        self.types: dict[str, ua.VariantType] = {}
        self._per_read = self.per_write = _MOST_NODES

    async def open(self) -> None:
        async with asyncio.timeout(3 * self._timeout):
            await self._security.apply(self._client)
            await self._client.connect()

    async def close(self) -> None:
        with contextlib.suppress(Exception):
            await asyncio.wait_for(self._client.disconnect(), self._timeout)
        self._client.disconnect_socket()

    async def survey(self, typed: Sequence[str]) -> None:
        """Find every node, and the data types of the `typed` ones."""
        facts = await self._read([ua.NodeId(each) for each in _FACTS], ua.AttributeIds.Value)
        namespaces, per_read, per_write = map(content, facts)
        self.namespaces = namespaces or []
        self._per_read, self.per_write = (
            min(each or _MOST_NODES, _MOST_NODES) for each in (per_read, per_write)
        )
        self.nodes = {text: address.node_id(self.namespaces) for text, address in self._addresses.items()}
        declared = map(content, await self.read(typed, ua.AttributeIds.DataType))
        known: dict[ua.NodeId, ua.VariantType] = {}
        for address, data_type, data in zip(typed, declared, await self.read(typed), strict=True):
            if data_type is not None and data_type not in known:
                try:
                    finding = data_type_to_variant_type(self._client.get_node(data_type))
                    known[data_type] = await asyncio.wait_for(finding, self._timeout)
                except (ua.UaError, ValueError):
                    known[data_type] = ua.VariantType.Variant
            if data_type is not None:
                # An abstract type, such as Number, is written as whatever the node holds now.
                abstract = known[data_type] is ua.VariantType.Variant
                held = ua.VariantType.Double if content(data) is None else data.Value.VariantType
                self.types[address] = held if abstract else known[data_type]

    async def read(
        self, addresses: Sequence[str], attribute: int = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        nodes = [self.nodes[each] for each in addresses]
        answers = iter(await self._read([each for each in nodes if each is not None], attribute))
        return [_NO_NAMESPACE if each is None else next(answers) for each in nodes]

    async def write(self, variants: Sequence[tuple[str, ua.Variant]]) -> list[ua.StatusCode]:
        """One request. A value goes without a timestamp or a status, which many servers refuse."""
        request = ua.WriteParameters()
        request.NodesToWrite = [
            ua.WriteValue(
                NodeId=self.nodes[address],
                AttributeId=ua.AttributeIds.Value,
                Value=ua.DataValue(variant, StatusCode=None),
            )
            for address, variant in variants
        ]
        return await self._answer(self._client.uaclient.write(request), len(variants))

    async def _read(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        answers = []
        for chunk in chunks(nodes, self._per_read):
            request = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Source)
            request.NodesToRead = [ua.ReadValueId(NodeId=each, AttributeId=attribute) for each in chunk]
            answers += await self._answer(self._client.uaclient.read(request), len(chunk))
        return answers

    async def _answer(self, call: Any, count: int) -> list[Any]:
        answers = await asyncio.wait_for(call, self._timeout)
        if len(answers or ()) != count:
            raise ConnectionError("the server's answer does not fit the request")
        return list(answers)
