"""The `[loop]` table."""

from typing import Annotated, Literal

from pydantic import Field, StrictInt

from drto.case.schema.estimator import SteadyTable
from drto.case.schema.fields import Duration, Number, Positive, Table, WallSeconds
from drto.signals import Mode


class TriggerTable(Table):
    method: Literal["sensitivity", "conformity", "always"] = "sensitivity"
    conformity: Positive = 0.5  # in the instruments' sigmas
    jump: Positive = 5.0  # in the sigmas of a disturbance's instrument, or of a parameter's estimate
    optimality: Positive = 0.02
    feasibility: Positive = 1e-3
    max_age: Duration | None = None  # of the last full solve; a horizon by default


class ReviewTable(Table):
    enabled: bool = True
    confidence: Annotated[Number, Field(gt=0, lt=1)] | None = None
    tolerance: Number = Field(1.0, ge=0)  # the sigmas by which the plan in force may pass a limit
    back_off: Number = Field(0.0, ge=0)  # in standard deviations of the limited quantity's estimate
    proposal_life: Duration | None = None


class BatchTable(Table):
    start: Literal["auto", "request"] = "auto"  # "auto": by `plant.batch`, or else with the run


class LoopTable(Table):
    scan: Duration | None = None
    mode: Mode = Mode.ADVISORY
    resume: bool = False
    shed_after: StrictInt = Field(3, ge=1)
    strategy: Literal["dynamic", "batch", "steady"] = "dynamic"
    adaptation: Literal["two-step", "modifiers"] = "two-step"
    timeout: WallSeconds = 300.0  # after which a worker is killed
    lease: WallSeconds = Field(5.0, ge=0.5, le=3600)
    batch: BatchTable = Field(default_factory=BatchTable)
    trigger: TriggerTable = Field(default_factory=TriggerTable)
    review: ReviewTable = Field(default_factory=ReviewTable)
    steady: SteadyTable = Field(default_factory=SteadyTable)

    @property
    def confidence(self) -> float:
        """A steady plant is tested only now and then, and can afford a lower confidence."""
        return self.review.confidence or (0.8 if self.strategy == "steady" else 0.99)
