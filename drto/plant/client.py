"""The gateway to a plant's OPC UA server."""

from drto.case.case import Case
from drto.case.schema.plant import PlantTable
from drto.errors import CaseError
from drto.plant.gateway import Gateway
from drto.plant.handshake import TagGateway
from drto.plant.link import TagClock, WallClock
from drto.plant.opcua.link import OpcUaLink
from drto.plant.tags import Tags


def plant_of(case: Case) -> PlantTable:
    if case.plant is None:
        with case.locating():
            raise CaseError("the case has no [plant] table, which names the OPC UA server")
    return case.plant


def connect(case: Case) -> Gateway:
    """Checks the case's tags and security files now, and connects when it is first used."""
    plant, tags = plant_of(case), Tags(case)
    with case.locating():
        link = OpcUaLink(plant, tags)
    node = tags.handshake.get("clock")
    clock = TagClock(link, node.address, plant.stale_after) if node else WallClock()
    return TagGateway(tags, link, clock, patience=plant.timeout, stale_after=plant.stale_after, timed=True)
