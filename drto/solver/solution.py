"""What a solve gives. The same record is stored, served and printed."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Any, Literal

import numpy as np
from pydantic import Field

from drto.model.profile import Profile
from drto.model.trajectory import Trajectory
from drto.records import Array, Floats, Record
from drto.solver.mesh import Element
from drto.solver.problem import Side

ArcKind = Literal["upper", "lower", "rate", "constraint", "free"]


class Status(StrEnum):
    OPTIMAL = "optimal"
    RELAXED = "relaxed"
    INFEASIBLE = "infeasible"
    FAILED = "failed"
    STOPPED = "stopped"

    @property
    def acceptable(self) -> bool:
        return self in (Status.OPTIMAL, Status.RELAXED)


class Arc(Record):
    start: float
    end: float
    controls: dict[str, ArcKind]
    active: list[str]


class StageResult(Record):
    name: str
    start: float
    end: float


class Passage(Record):
    """Where and by how much a relaxed limit is passed."""

    side: Side
    peak: float
    start: float
    end: float
    integral: float


class Obstacle(Passage):
    """What no plan holds, and by how much the nearest one misses it."""

    name: str
    kind: Literal["limit", "max_relaxation", "domain"]


class ConstraintResult(Record):
    shadow_price: float = 0.0
    relaxation: float = 0.0
    passages: list[Passage] = Field(default_factory=list)


class Verification(Record):
    """What an error-controlled integrator makes of the plan. None where it could not be integrated."""

    objective: float | None = None
    max_violation: float | None = None
    violations: dict[str, float] = Field(default_factory=dict)
    passed: bool = False  # whether the plan may be applied
    reason: str = ""


class Pass(Record):
    """One step of refinement."""

    action: str
    elements: int
    objective: float | None
    estimated_error: float | None = None


class Accuracy(Record):
    estimated_error: float | None = None  # of the objective, relative
    reached: bool = False
    hamiltonian_spread: float | None = None  # its range times the duration, relative to the objective
    reason: str = ""
    passes: list[Pass] = Field(default_factory=list)


class Timing(Record):
    """Wall seconds. `solve` is the time in the NLP solver."""

    build: float = 0.0
    solve: float = 0.0
    verify: float = 0.0


class WarmStart(Record):
    """All that a later solve takes over from this one, so that it can be repeated anywhere."""

    mesh: tuple[Element, ...]
    trajectory: Trajectory  # with the program's own names too
    plan: dict[str, Profile]
    parameters: dict[str, float]
    row_multipliers: Array
    bound_multipliers: Array

    def at(self, names: Sequence[str], times: Floats, within: Floats) -> Floats:
        values = self.trajectory.at(names, times, within)
        for position, name in enumerate(names):
            if name in self.plan:
                values[:, position] = self.plan[name].at(times, within)
        return values

    def shifted(self, elapsed: float) -> "WarmStart":
        """For a horizon that has receded. The mesh recedes with it."""
        plan = {name: profile.shifted(elapsed) for name, profile in self.plan.items()}
        return self.model_copy(update={"trajectory": self.trajectory.shifted(elapsed), "plan": plan})


class LocalOptimum(Record):
    objective: float
    starts: int  # how many starts ended here


class Solution(Record):
    status: Status
    message: str = ""
    objective: float | None = None
    duration: float | None = None
    time: Array = Field(default_factory=lambda: np.empty(0))
    trajectories: dict[str, Array] = Field(default_factory=dict)
    parameters: dict[str, float] = Field(default_factory=dict)
    stages: list[StageResult] = Field(default_factory=list)
    arcs: list[Arc] = Field(default_factory=list)
    constraints: dict[str, ConstraintResult] = Field(default_factory=dict)
    relaxation_cost: float | None = None  # the objective given up in order to pass the limits least
    relaxation_measure: float = 0.0  # the integral of the squared excesses, in sigmas
    obstacles: list[Obstacle] = Field(default_factory=list)
    objectives: list[float] = Field(default_factory=list)  # each one's value, where there are several
    verification: Verification = Field(default_factory=Verification)
    accuracy: Accuracy = Field(default_factory=Accuracy)
    local_optima: list[LocalOptimum] = Field(default_factory=list)
    timing: Timing = Field(default_factory=Timing)
    backend: str = ""
    iterations: int = 0
    mesh: Array = Field(default_factory=lambda: np.empty(0))  # the elements' edges
    plan: dict[str, Profile] = Field(default_factory=dict)  # each control as a function of time
    # The next solve's business: it is in no dump of this record, and a run logs it with its request.
    warm_start: WarmStart | None = Field(None, exclude=True, repr=False)

    @property
    def trajectory(self) -> Trajectory:
        return Trajectory(time=self.time, trajectories=self.trajectories)

    def updated(self, **fields: Any) -> "Solution":
        return self.model_copy(update=fields)
