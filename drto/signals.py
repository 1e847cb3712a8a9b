"""What the loop, the plant and the store pass each other. Times are UTC."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from pydantic import Field

from drto.records import Record


class Quality(StrEnum):
    GOOD = "good"
    QUESTIONABLE = "questionable"
    BAD = "bad"


class Mode(StrEnum):
    OFF = "off"
    ADVISORY = "advisory"
    CLOSED = "closed"


class Sample(Record):
    """One reading of one tag. A bad one counts as not measured, whatever its value."""

    value: float | None
    quality: Quality = Quality.GOOD
    reason: str = ""  # the server's status name, or the check that the reading failed
    time: datetime | None = None  # when the source took it, where the source says


class SetpointState(Record):
    """One setpoint as the plant holds it. `lower` and `upper` are None where no tag is configured."""

    value: Sample
    readback: Sample | None = None  # the working setpoint, after the DCS's own limits and ramps
    permitted: bool = True  # unreadable means no
    lower: Sample | None = None
    upper: Sample | None = None


class Snapshot(Record):
    """Everything read from the plant in one scan, under the case's names and in the model's units."""

    time: datetime
    measurements: dict[str, Sample]
    setpoints: dict[str, SetpointState] = Field(default_factory=dict)
    permitted: bool = True  # the overall permissive; unreadable means no
    # The rest is None where the case names no such tag, or where the tag is unreadable.
    heartbeat: int | None = None  # our counter as it reads back
    owner: int | None = None  # the highest lease token that the DCS has seen
    requested_mode: Mode | None = None  # what the operator asks for at the DCS
    remote: bool | None = None  # whether the DCS follows us: false after it has shed, and if unreadable
    batch: bool | None = None  # true while a batch runs
    stage: int | None = None  # of the recipe, counted from 1
    connection: int = 0  # changes with each new connection, after which a start must be bumpless


class Beat(Record):
    """What we tell the DCS about ourselves, once a scan. Each part goes out only if it has a tag."""

    count: int  # below `BEAT_WRAP`
    mode: Mode  # the actual one
    token: int = 0  # of our lease: a later leader's is higher
    solved: datetime | None = None  # when the last good solution was found


BEAT_WRAP = 30_000  # fits an Int16, and a Float counts this far exactly
STAGE = "$stage"  # the name of the write that asks for a recipe's stage; one past the last ends the batch


class Outcome(StrEnum):
    INTENDED = "intended"  # logged, and not yet sent
    CONFIRMED = "confirmed"
    REFUSED = "refused"
    UNKNOWN = "unknown"  # no answer came; it may still land


class Write(Record):
    """One value for a setpoint, an output, a part of an MPC's variable (`G.upper`) or `STAGE`.

    It is in the model's unit.
    """

    time: datetime
    name: str
    computed: float  # what the plan asked for
    value: float  # what the guard let through
    lower: float | None = None  # the gateway keeps within these when it casts to the node's type
    upper: float | None = None
    run: int | None = None
    outcome: Outcome = Outcome.INTENDED
    accepted: float | None = None  # what was read back
    reason: str = ""


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    ALARM = "alarm"


class Event(Record):
    """One line of a unit's audit trail."""

    time: datetime
    kind: str
    message: str
    severity: Severity = Severity.INFO
    actor: str = "drto"
    details: dict[str, Any] = Field(default_factory=dict)
