"""The `[loop]` table."""

from typing import Literal

from pydantic import Field, StrictInt

from drto.case.schema.fields import Duration, Table
from drto.signals import Mode


class LoopTable(Table):
    scan: Duration | None = None
    mode: Mode = Mode.ADVISORY
    resume: bool = False
    shed_after: StrictInt = Field(3, ge=1)
    strategy: Literal["dynamic", "batch", "steady"] = "dynamic"
    adaptation: Literal["two-step", "modifiers"] = "two-step"
