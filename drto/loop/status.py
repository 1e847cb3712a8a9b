"""What a running unit shows of itself."""

from datetime import datetime
from typing import Any, Literal

from pydantic import Field

from drto.records import Record
from drto.signals import Mode, Sample
from drto.solver.solution import Solution


class EstimateStatus(Record):
    time: datetime
    values: dict[str, float]
    sigmas: dict[str, float] = Field(default_factory=dict)
    biases: dict[str, float] = Field(default_factory=dict)
    predicted: bool = False  # integrated on from an earlier estimate, since this scan's failed or is late


class SetpointStatus(Record):
    value: float | None  # as the plant holds it
    readback: float | None = None
    planned: float | None = None
    lower: float | None = None
    upper: float | None = None
    in_service: bool = True


class LimitStatus(Record):
    value: float | None  # estimated; for a final limit, predicted
    lower: float | None = None
    upper: float | None = None
    sigma: float | None = None
    shadow_price: float = 0.0
    relaxation: float = 0.0


class Plan(Record):
    """The solution's times count from `start`, in the model's time unit."""

    run: int
    start: datetime
    expires: datetime  # nothing of it is applied or accepted after this
    reason: str
    controls: list[str]  # those that it moves
    gain: float | None = None  # in the objective, over holding the setpoints
    solution: Solution


class Plans(Record):
    in_force: Plan | None = None
    proposed: Plan | None = None


class Batch(Record):
    """A batch's state while it runs, and its report once it has ended."""

    number: int
    name: str = ""
    started: datetime
    ended: datetime | None = None
    stage: str = ""
    objective: float | None = None  # estimated; while the batch runs, with the plan for what remains
    constraints: dict[str, float] = Field(default_factory=dict)  # the final constraints' values
    parameters: dict[str, float] = Field(default_factory=dict)
    optimizations: int = 0


class Order(Record):
    """A difference to the case that takes effect when it is due."""

    id: int
    name: str = ""
    due: datetime
    changes: dict[str, Any]
    actor: str = "drto"
    state: Literal["queued", "applied", "cancelled"] = "queued"


class LoopStatus(Record):
    description: str = ""
    strategy: str = "dynamic"
    time_unit: str = "s"
    scan_seconds: float = 0.0
    mode: Mode = Mode.OFF
    requested_mode: Mode = Mode.OFF
    mode_reason: str = ""  # why the two differ
    shed: bool = False
    connected: bool = False
    time: datetime | None = None  # of the last scan, by the plant's clock
    scans: int = 0
    missed_scans: int = 0
    steady: bool = False
    estimating: bool = False
    optimizing: bool = False
    trigger: str = ""  # why the last optimization was started
    review: str = ""  # what became of it
    conformity: float | None = None  # the plant's distance from its plan, in the instruments' sigmas
    objective_rate: float | None = None  # the objective if the plant stayed as it is estimated now
    measurements: dict[str, Sample] = Field(default_factory=dict)
    estimate: EstimateStatus | None = None
    setpoints: dict[str, SetpointStatus] = Field(default_factory=dict)
    constraints: dict[str, LimitStatus] = Field(default_factory=dict)
    batch: Batch | None = None
