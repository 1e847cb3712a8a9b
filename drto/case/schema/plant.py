"""The tables that tie a case to a plant's tags: `[plant]`, `[setpoints]` and `[outputs]`."""

from drto.case.schema.fields import Positive, Table


class PlantTable(Table):
    endpoint: str
    security: str
    heartbeat: str | None = None
    permissive: str | None = None
    clock: str | None = None


class SetpointTable(Table):
    node: str | None = None
    unit: str | None = None
    readback: str | None = None
    max_step: Positive | None = None


class OutputTable(Table):
    of: str | None = None
    node: str
