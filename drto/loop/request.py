"""One optimization run as data: all that is needed beside its case to repeat it anywhere, and what came of it.

Times are in the model's time unit. Those of plans and warm starts count from the run's own start.
"""

from typing import Any, Literal

from pydantic import Field

from drto.model.profile import Profile
from drto.records import Array, Record
from drto.solver.sensitivity import UpdateErrors
from drto.solver.solution import Solution, WarmStart

OBJECTIVE = "$objective"


class TimedChange(Record):
    time: float  # on the clock of the case's profiles
    changes: dict[str, Any]


class Modifier(Record):
    """A term added to the objective or to a limited quantity: `offset + sum(slope * (control - about))`."""

    offset: float = 0.0
    slopes: dict[str, float] = Field(default_factory=dict)
    about: dict[str, float] = Field(default_factory=dict)


class Progress(Record):
    """How far a batch has come."""

    stage: int = 0
    in_stage: float = 0.0
    integrals: list[float] = Field(default_factory=list)  # those of the problem, so far


class Uncertainty(Record):
    names: list[str]
    covariance: Array


class Incumbent(Record):
    """The plan that the new one is to replace."""

    plan: dict[str, Profile]
    ends: list[float]  # of the stages that remain, or of the time for which it is still good


class OptimizationRequest(Record):
    method: Literal["solve", "update"] = "solve"
    reason: str = ""  # one word
    detail: str = ""  # the same as a sentence
    elapsed: float = 0.0  # since the origin of the case's profiles
    values: dict[str, float] = Field(default_factory=dict)  # state, fitted parameters and present inputs
    orders: list[TimedChange] = Field(default_factory=list)
    progress: Progress | None = None
    held: list[str] = Field(default_factory=list)  # controls that are out of service
    dropped: list[str] = Field(default_factory=list)  # constraints that are
    bounds: dict[str, tuple[float | None, float | None]] = Field(default_factory=dict)  # on top of the case's
    back_offs: dict[str, float] = Field(default_factory=dict)
    modifiers: dict[str, Modifier] = Field(default_factory=dict)  # by constraint, or `OBJECTIVE`
    warm_start: WarmStart | None = None
    knots: list[float] = Field(default_factory=list)  # that earlier runs found the mesh to need
    passes: int | None = None  # of refinement; a replay gives the number that its run got to

    incumbent: Incumbent | None = None
    uncertainty: Uncertainty | None = None
    resolution: float = 1e-3  # of a control's range: a smaller difference is none, however sure the estimate
    derivatives: dict[str, dict[str, float]] = Field(default_factory=dict)  # from the last full solve

    @property
    def kind(self) -> str:
        return "optimization" if self.method == "solve" else "update"


class Review(Record):
    """The new plan against the incumbent, and against holding the setpoints."""

    statistic: float | None = None  # of Miletic and Marlin
    threshold: float | None = None
    breach: str = ""  # the limit that the incumbent no longer holds
    gain: float | None = None

    @property
    def significant(self) -> bool:
        return self.statistic is None or self.threshold is None or self.statistic > self.threshold


class OptimizationResult(Record):
    solution: Solution
    update: UpdateErrors | None = None
    knots: list[float] = Field(default_factory=list)
    review: Review = Field(default_factory=Review)
    derivatives: dict[str, dict[str, float]] = Field(default_factory=dict)  # of the controls' next moves

    @property
    def applicable(self) -> bool:
        return self.solution.status.acceptable and self.solution.verification.passed

    def logged(self) -> dict[str, Any]:
        """The solution's own fields, and beside them how it was judged."""
        return self.solution.model_dump(mode="json") | self.model_dump(
            mode="json", include={"update", "review"}
        )
