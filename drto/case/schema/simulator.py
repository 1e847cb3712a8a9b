"""The `[simulator]` table: what the simulated plant really does."""

from pydantic import Field, StrictInt

from drto.case.schema.fields import Duration, Number, Schedule, Table, Time
from drto.case.schema.model import ModelTable


class FaultTable(Table):
    bias: Number = 0.0
    frozen: bool = False
    bad: bool = False
    start: Time = Field(0.0, alias="from")
    until: Time | None = None


class SimulatorTable(Table):
    duration: Duration | None = None
    seed: StrictInt = Field(0, ge=0)
    profiles: dict[str, Schedule] = Field(default_factory=dict)
    model: ModelTable | None = None  # a file's name, until the case is resolved
    faults: dict[str, FaultTable] = Field(default_factory=dict)
