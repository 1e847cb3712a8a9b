"""A unit's status: that of its loop, and what only the service knows."""

from pydantic import Field

from drto.loop.status import LoopStatus
from drto.store.records import Alarm


class UnitStatus(LoopStatus):
    name: str
    standby: bool = False  # another service holds the unit's lease
    case_version: int = 0
    alarms: list[Alarm] = Field(default_factory=list)  # until each is both cleared and acknowledged
    scan_age: float | None = None  # wall seconds since the last scan ended
    stalled: bool = False  # scans are overdue
