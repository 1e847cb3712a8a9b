"""The `[problem]` table."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from drto.case.schema.fields import (
    Bound,
    Duration,
    FastestRate,
    LimitSchedule,
    LongestDuration,
    Number,
    Positive,
    Schedule,
    Table,
    Time,
    check_order,
)
from drto.case.schema.model import ModelTable, ParameterTable

Shape = Literal["auto", "constant", "linear", "linear-jumps"]


def _text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


Expression = Annotated[str, BeforeValidator(_text, json_schema_input_type=str | float)]


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    check_order(*ends)
    return ends


# Operators may move an entry's lower, upper and equals within it.
OperatorRange = Annotated[tuple[Bound, Bound], AfterValidator(_rising)]


class FreeDuration(Table):
    lower: Time = 0.0
    upper: LongestDuration = None
    start: Duration | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.lower < 0:
            raise ValueError("lower must not be negative")
        check_order(self.lower, self.upper)
        return self


class ControlTable(Table):
    lower: Bound | None = None
    upper: Bound | None = None
    start: Number | None = None
    max_rate: FastestRate = None
    shape: Shape = "auto"
    interval: Duration | None = None
    move_penalty: Number = Field(0.0, ge=0)
    operator_range: OperatorRange | None = None
    enabled: bool = True

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_order(self.lower, self.upper)
        return self


class ConstraintTable(Table):
    of: str | None = None  # the constraint's own name by default
    lower: LimitSchedule = None
    upper: LimitSchedule = None
    equals: Schedule | None = None
    at: Literal["always", "final"] | tuple[Time, ...] = "always"
    sigma: Positive | None = None
    max_relaxation: Annotated[Bound, Field(ge=0)] | None = None
    operator_range: OperatorRange | None = None
    operator_switch: bool = False  # whether operators may switch it off
    enabled: bool = True

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.equals is not None and (self.lower is not None or self.upper is not None):
            raise ValueError("give either equals, or lower and upper")
        if self.lower is not None and self.upper is not None:
            lower, upper = (
                np.array(side if isinstance(side, tuple) else [(0.0, side)]).T
                for side in (self.lower, self.upper)
            )
            for time in np.union1d(lower[0], upper[0]):
                check_order(float(np.interp(time, *lower)), float(np.interp(time, *upper)))
        return self


class StageTable(Table):
    name: str
    duration: Duration | FreeDuration
    model: ModelTable | None = None  # a file's name, until the case is resolved
    parameters: dict[str, ParameterTable] = Field(default_factory=dict)
    controls: dict[str, ControlTable] = Field(default_factory=dict)
    constraints: dict[str, ConstraintTable] = Field(default_factory=dict)
    junction: dict[str, Expression] = Field(default_factory=dict)


class Goal(Table):
    minimize: Expression | None = None
    maximize: Expression | None = None

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if self.minimize is not None and self.maximize is not None:
            raise ValueError("give minimize or maximize, not both")
        return self


class ObjectiveTable(Goal):
    name: str | None = None  # the expression by default
    weight: Number = Field(1.0, ge=0)
    target: Number | None = None
    lower: Number | None = None
    upper: Number | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.minimize is None and self.maximize is None:
            raise ValueError("give minimize or maximize")
        check_order(self.lower, self.upper)
        return self

    @property
    def text(self) -> str:
        return self.minimize or self.maximize or ""

    @property
    def label(self) -> str:
        return self.name or self.text

    @property
    def sign(self) -> float:
        """The minimized cost is this times the objective."""
        return 1.0 if self.maximize is None else -1.0


class ProblemTable(Goal):
    horizon: Duration | FreeDuration | None = None
    control_horizon: Duration | None = None
    controls: dict[str, ControlTable] = Field(default_factory=dict)
    constraints: dict[str, ConstraintTable] = Field(default_factory=dict)
    stages: tuple[StageTable, ...] = ()
    objectives: tuple[ObjectiveTable, ...] = ()

    @model_validator(mode="after")
    def _one_kind_of_objective(self) -> Self:
        if self.objectives and (self.minimize is not None or self.maximize is not None):
            raise ValueError("give either one objective or the list objectives")
        if self.objectives and not any(each.weight for each in self.objectives):
            raise ValueError("at least one of the objectives needs a weight above 0")
        return self
