"""What a sweep gives."""

from typing import Any

from pydantic import Field

from drto.model.profile import Profile
from drto.records import Record
from drto.solver.solution import Solution, Status


class LimitOutcome(Record):
    shadow_price: float = 0.0
    violation: float = 0.0  # the relaxation; with the plan held, what the integration shows
    passed: bool = False  # whether that is more than the verification allows


class CaseResult(Record):
    case: str = ""
    values: dict[str, Any] = Field(default_factory=dict)  # what was varied, by dotted key
    status: Status
    message: str = ""
    objective: float | None = None
    objectives: list[float] = Field(default_factory=list)
    maximized: bool = False
    verified: bool = False
    dominated: bool | None = None  # on a Pareto front
    constraints: dict[str, LimitOutcome] = Field(default_factory=dict)
    duration: float | None = None
    parameters: dict[str, float] = Field(default_factory=dict)
    plan: dict[str, Profile] = Field(default_factory=dict)
    seconds: float | None = None  # of CPU time
    iterations: int = 0
    solution: Solution | None = Field(None, exclude=True, repr=False)  # if later cases build on it


class Spread(Record):
    """Of the samples at one point of the grid."""

    case: str
    values: dict[str, Any]
    samples: int
    failures: int
    nominal: float | None
    mean: float | None
    deviation: float | None
    percentiles: dict[str, float]  # 5, 50 and 95
    violated: dict[str, float]  # the share of the samples that pass each limit


class PerformanceProfile(Record):
    """Dolan and Moré: the share of the problems that a setting solves within each ratio to the best."""

    values: dict[str, Any]
    ratios: list[float]
    shares: list[float]
    wins: float
    solved: float


class Front(Record):
    method: str
    objectives: list[str]
    utopia: list[float]
    nadir: list[float]


class Sweep(Record):
    cases: list[CaseResult]
    spreads: list[Spread] = Field(default_factory=list)
    profiles: list[PerformanceProfile] = Field(default_factory=list)
    front: Front | None = None
    resumed: int = 0  # the cases that were read from the journal
