"""The `[simulator]` table: what the simulated plant really does."""

from pydantic import Field, StrictInt

from drto.case.schema.fields import Duration, Number, Positive, Schedule, Table, Time
from drto.case.schema.model import ModelTable


class FaultTable(Table):
    bias: Number = 0.0
    frozen: bool = False
    bad: bool = False
    uncertain: bool = False
    nan: bool = False
    start: Time = Field(0.0, alias="from")
    until: Time | None = None


class ServerTable(Table):
    """Ways in which a real server is stricter than asyncua's."""

    floats: bool = False
    refuse_timestamps: bool = False
    max_nodes: StrictInt | None = Field(None, ge=3, lt=2**32)
    namespaces: tuple[str, ...] = ()  # registered first, which moves the case's to other indexes


class DcsTable(Table):
    watchdog: Duration | None = None  # three and a half scans by default
    operator: dict[str, Schedule] = Field(default_factory=dict)  # by key, such as "plant.permissive"


class ControlledTable(Table):
    scale: Positive  # an error of this size costs as much as that of any other variable's scale
    lower: Number | None = None  # the limits until others are sent
    upper: Number | None = None


class ManipulatedTable(Table):
    move: Positive  # a move of this size costs as much as a controlled variable's error of one scale
    scale: Positive | None = None  # of the distance from its target; ten moves by default


class MpcTable(Table):
    interval: Duration
    horizon: StrictInt = Field(30, ge=1, le=200)
    moves: StrictInt = Field(5, ge=1, le=50)
    manipulated: dict[str, ManipulatedTable] = Field(min_length=1)
    controlled: dict[str, ControlledTable] = Field(min_length=1)


class SimulatorTable(Table):
    duration: Duration | None = None
    seed: StrictInt = Field(0, ge=0)
    noise: Number = Field(1.0, ge=0)  # times each measurement's sigma
    profiles: dict[str, Schedule] = Field(default_factory=dict)
    model: ModelTable | None = None  # a file's name, until the case is resolved
    faults: dict[str, FaultTable] = Field(default_factory=dict)
    batches: StrictInt = Field(1, ge=1)
    turnaround: Duration | None = None  # between batches; two scans by default
    dcs: DcsTable = Field(default_factory=DcsTable)
    mpc: MpcTable | None = None
    server: ServerTable = Field(default_factory=ServerTable)
