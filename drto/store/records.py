"""What the store keeps, beside the signals. Times are UTC."""

from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import Field

from drto.records import Record
from drto.signals import Event, Mode, Sample, Write

RUNNING = "running"


class RunKind(StrEnum):
    ESTIMATION = "estimation"
    RECONCILIATION = "reconciliation"
    OPTIMIZATION = "optimization"
    UPDATE = "update"  # a plan corrected by one QP, in place of a full solve


class Verdict(StrEnum):
    """What became of an optimization's plan."""

    APPLIED = "applied"
    PROPOSED = "proposed"  # shown to the operator, and not accepted so far
    HELD = "held"  # the plan in force was as good
    REJECTED = "rejected"  # failed, unverified or out of date


class RunSummary(Record):
    id: int
    unit: str
    kind: RunKind
    time: datetime
    status: str
    reason: str  # one of a few fixed words, by which the indicators count
    detail: str = ""  # the reason as a sentence
    case_version: int
    message: str = ""
    objective: float | None = None
    seconds: float | None = None  # of wall time
    verdict: Verdict | None = None
    review: str = ""  # the verdict as a sentence


class Run(RunSummary):
    request: dict[str, Any]
    result: dict[str, Any] | None = None


class LimitState(Record):
    """One constraint at one scan."""

    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    active: bool = False  # the plant rides it
    violated: bool = False  # beyond 2 sigma
    shadow_price: float = 0.0


class Scan(Record):
    """What one scan saw. Log one for a scan without a link too."""

    time: datetime
    period: float  # seconds of plant time that this scan stands for
    mode: Mode
    connected: bool = True
    steady: bool | None = None
    conforming: bool | None = None  # whether the plant follows the plan
    benefit: float | None = None  # estimated gain in the objective over held setpoints; positive is better
    measurements: dict[str, Sample] = Field(default_factory=dict)
    setpoints: dict[str, float | None] = Field(default_factory=dict)
    estimates: dict[str, float | None] = Field(default_factory=dict)
    parameters: dict[str, float | None] = Field(default_factory=dict)  # those that are estimated
    biases: dict[str, float | None] = Field(default_factory=dict)
    limits: dict[str, LimitState] = Field(default_factory=dict)


class LoggedWrite(Write):
    id: int


class LoggedEvent(Event):
    id: int


class Alarm(Record):
    """It asks for attention until it has been both acknowledged and cleared."""

    id: int
    key: str
    message: str
    raised: datetime
    acknowledged: datetime | None = None
    acknowledged_by: str | None = None
    cleared: datetime | None = None


class VersionSummary(Record):
    version: int  # counted from 1 for each unit
    time: datetime
    actor: str
    note: str = ""


class CaseVersion(VersionSummary):
    document: dict[str, Any]


class Entry(Record):
    """One of a growing list, such as an order or a batch's report."""

    id: int
    body: dict[str, Any]


@dataclass(frozen=True)
class Lease:
    """The right to write to one unit. `fence` grows each time that the right is won anew."""

    unit: str
    holder: str
    fence: int
    seconds: float


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"

    def covers(self, other: "Role") -> bool:
        ranks = list(Role)
        return ranks.index(self) >= ranks.index(other)


class Token(Record):
    """A token's holder. The secret itself is never kept."""

    name: str
    role: Role
    created: datetime | None = None
    expires: datetime | None = None
    revoked: datetime | None = None
