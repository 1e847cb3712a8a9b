"""The simulated plant as an OPC UA server, with the nodes that the case names. It has no security."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator
from typing import Any
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.address_space import AttributeService

from drto.errors import CaseError, PlantError
from drto.plant.client import plant_of
from drto.plant.opcua.nodes import Address, addresses_of, quiet_library, sample_of, variant_of
from drto.plant.simulator.plant import SimulatedPlant
from drto.plant.simulator.process import scan_of
from drto.plant.tags import Kind
from drto.signals import Quality, Sample

LOOPBACK = "127.0.0.1"
_TYPES = {
    Kind.NUMBER: ua.VariantType.Double,
    Kind.FLAG: ua.VariantType.Boolean,
    Kind.COUNT: ua.VariantType.Int32,
    Kind.TIME: ua.VariantType.DateTime,
}
_FOLDER = 100  # nodes; asyncua's time to add one grows with the number of its siblings
_TICKS_IN_A_SCAN = 10
_TICK = (0.025, 1.0)  # the shortest and the longest, in wall seconds


class ServedPlant:
    """Plant time moves in ticks that divide the scan, so a scan falls on the same time at any speed."""

    def __init__(self, plant: SimulatedPlant, speed: float) -> None:
        self.plant, self._speed = plant, speed
        self.endpoint = ""
        self._server = Server()
        self._nodes: dict[str, ua.NodeId] = {}
        self._types: dict[str, ua.VariantType] = {}
        self._addresses: dict[ua.NodeId, str] = {}
        self._shown: dict[str, Sample] = {}
        self._running, self._ended = asyncio.Event(), asyncio.Event()

    def run(self) -> None:
        """Let plant time run, if the server was started paused."""
        self._running.set()

    async def ended(self) -> None:
        """Returns when the scenario is over. The plant runs on."""
        await self._ended.wait()

    async def _start(self, host: str, port: int) -> None:
        server, quirks = self._server, self.plant.case.simulator.server
        with self.plant.case.locating():
            addresses = addresses_of(self.plant.tags)
        await server.init()
        server.set_server_name("DRTO simulated plant")
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.allow_remote_admin(False)
        for uri in quirks.namespaces:
            await server.register_namespace(uri)
        await self._add_nodes(addresses)
        if quirks.max_nodes:
            for limit in ("Read", "Write"):
                node = getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_MaxNodesPer{limit}")
                await server.get_node(node).write_value(ua.Variant(quirks.max_nodes, ua.VariantType.UInt32))
        await self._publish()
        host = f"[{host}]" if ":" in host else host
        server.set_endpoint(f"opc.tcp://{host}:{port}")
        try:
            await server.start()
        except OSError as error:
            cause = f"cannot listen on {host}, port {port} ({error.strerror}); is another plant running?"
            raise PlantError(cause) from None
        server.iserver.attribute_service = _Attributes(server.iserver.aspace, self)
        self.endpoint = f"opc.tcp://{host}:{server.bserver.port}"

    async def _add_nodes(self, addresses: dict[str, Address]) -> None:
        server, plant = self._server, self.plant
        for uri in dict.fromkeys(
            each.namespace for each in addresses.values() if isinstance(each.namespace, str)
        ):
            await server.register_namespace(uri)
        highest = max(
            (each.namespace for each in addresses.values() if isinstance(each.namespace, int)), default=0
        )
        for index in range(len(await server.get_namespace_array()), highest + 1):
            await server.register_namespace(f"urn:drto:plant:{index}")
        namespaces = await server.get_namespace_array()
        for key, tag in plant.tags.by_key.items():
            node = addresses[tag.address].node_id(namespaces) if tag.address in addresses else None
            if node is None or tag.address in self._nodes:
                continue
            if node in server.iserver.aspace:
                with plant.case.locating():
                    raise CaseError("the simulated plant has this node already, for another purpose", key)
            if len(self._nodes) % _FOLDER == 0:
                name = f"Tags {len(self._nodes) // _FOLDER + 1}"
                folder = await server.nodes.objects.add_folder(ua.NodeId(f"$drto {name}", 1), f"1:{name}")
            single = plant.case.simulator.server.floats and tag.kind is Kind.NUMBER and key[0] != "plant"
            kind = self._types[tag.address] = ua.VariantType.Float if single else _TYPES[tag.kind]
            browse_name = ua.QualifiedName(str(node.Identifier), node.NamespaceIndex)
            variable = await folder.add_variable(node, browse_name, variant_of(kind, 0.0))
            await variable.set_writable(tag.address in plant.dcs.writable)
            self._nodes[tag.address], self._addresses[node] = node, tag.address

    async def _publish(self) -> None:
        for address, node in self._nodes.items():
            sample = self.plant.read(address)
            if sample != self._shown.get(address):
                self._shown[address] = sample
                await self._server.write_attribute_value(node, self._data(address, sample))

    def _data(self, address: str, sample: Sample) -> ua.DataValue:
        kind, value = self._types[address], sample.value
        status = (
            ua.StatusCodes.Good if sample.quality is Quality.GOOD else getattr(ua.StatusCodes, sample.reason)
        )
        if value is None:
            variant = ua.Variant()
        else:
            variant = ua.Variant(value, kind) if math.isnan(value) else variant_of(kind, value)
        return ua.DataValue(variant, ua.StatusCode(status), SourceTimestamp=sample.time or self.plant.now())

    def _take(self, write: ua.WriteValue) -> int:
        address, data = self._addresses.get(write.NodeId), write.Value
        if address is None:
            known = write.NodeId in self._server.iserver.aspace
            return ua.StatusCodes.BadUserAccessDenied if known else ua.StatusCodes.BadNodeIdUnknown
        if write.AttributeId != ua.AttributeIds.Value or address not in self.plant.dcs.writable:
            return ua.StatusCodes.BadUserAccessDenied
        if data.Value is None or data.Value.VariantType != self._types[address]:
            return ua.StatusCodes.BadTypeMismatch
        if self.plant.case.simulator.server.refuse_timestamps and (
            data.SourceTimestamp or data.ServerTimestamp
        ):
            return ua.StatusCodes.BadWriteNotSupported
        if (value := sample_of(data, {}).value) is None:
            return ua.StatusCodes.BadOutOfRange
        return (
            ua.StatusCodes.Good
            if self.plant.dcs.write(address, value)
            else ua.StatusCodes.BadUserAccessDenied
        )

    async def _keep_time(self) -> None:
        plant, scan = self.plant, scan_of(self.plant.case)
        rate = self._speed / plant.case.seconds  # plant time in a wall second
        wanted = min(max(scan / rate / _TICKS_IN_A_SCAN, _TICK[0]), _TICK[1])
        tick = scan / max(round(scan / rate / wanted), 1)
        await self._running.wait()
        began, origin, ticks = time.monotonic(), plant.elapsed, 0
        while True:
            ticks += 1
            # A plant that has fallen behind catches up, but answers its clients between the ticks.
            await asyncio.sleep(max(began + ticks * tick / rate - time.monotonic(), 1e-3))
            plant.advance_to(origin + ticks * tick)
            await self._publish()
            if plant.ended:
                self._ended.set()


class _Attributes(AttributeService):
    """Passes writes to the DCS, and enforces the limit that asyncua only advertises."""

    def __init__(self, space: Any, served: ServedPlant) -> None:
        super().__init__(space)
        self._served = served

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        self._check_count(params.NodesToRead)
        return super().read(params)

    async def write(self, params: ua.WriteParameters, user: User) -> list[ua.StatusCode]:
        if user.role is UserRole.Admin:  # the server itself, keeping its status up to date
            return await super().write(params, user)
        self._check_count(params.NodesToWrite)
        statuses = [ua.StatusCode(self._served._take(each)) for each in params.NodesToWrite]
        await self._served._publish()
        return statuses

    def _check_count(self, nodes: list[Any]) -> None:
        if len(nodes) > (self._served.plant.case.simulator.server.max_nodes or math.inf):
            raise ServiceError(ua.StatusCodes.BadTooManyOperations)


@contextlib.asynccontextmanager
async def serve_plant(
    plant: SimulatedPlant, *, speed: float = 1.0, endpoint: str | None = None, paused: bool = False
) -> AsyncIterator[ServedPlant]:
    """Listens on loopback at the port of the case's endpoint, or else at `endpoint`, where 0 is any port."""
    table = plant_of(plant.case)
    if table.security != "none":
        with plant.case.locating():
            raise CaseError(
                "the simulated plant has none: add --set plant.security=none", ("plant", "security")
            )
    if not 0 < speed < math.inf:
        raise CaseError("the speed must be a positive number")
    quiet_library()
    address, served = urlsplit(endpoint or table.endpoint), ServedPlant(plant, speed)
    await served._start(
        (endpoint and address.hostname) or LOOPBACK, 4840 if address.port is None else address.port
    )
    if not paused:
        served.run()
    try:
        async with asyncio.TaskGroup() as group:
            clock = group.create_task(served._keep_time())
            yield served
            clock.cancel()
    except BaseExceptionGroup as errors:  # the true model's failure, or the caller's own
        raise errors.exceptions[0] from None
    finally:
        await served._server.stop()
