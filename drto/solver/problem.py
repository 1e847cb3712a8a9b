"""An optimization problem with all its numbers. Estimation, relaxation and studies turn one into another."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal

import casadi as ca
import numpy as np

from drto.case.schema.problem import Shape
from drto.model.model import Model, column
from drto.model.profile import Profile
from drto.records import Floats

Side = Literal["upper", "lower", "equals"]


@dataclass(frozen=True)
class Decision:
    """A number to be chosen: a parameter of the models, or a duration. Equal bounds fix it."""

    start: float
    lower: float = -np.inf
    upper: float = np.inf

    @classmethod
    def fixed(cls, value: float) -> "Decision":
        return cls(value, value, value)

    @property
    def free(self) -> bool:
        return self.lower < self.upper


@dataclass(frozen=True)
class Control:
    """An input that the optimizer moves. Its rate counts from the input's value in the first stage's model."""

    lower: float = -np.inf
    upper: float = np.inf
    start: float | None = None  # a guess; by default the present value
    max_rate: float | None = None
    shape: Shape = "auto"
    interval: float | None = None
    move_penalty: float = 0.0  # the cost of each step's square


@dataclass(frozen=True, eq=False)
class Limit:
    """One side of a constraint. The two sides of one constraint share its name.

    At `"final"`, the end of the limit's stage, the expression may hold the problem's integrals and duration.
    """

    name: str
    expression: ca.SX
    side: Side
    level: Profile
    at: Literal["always", "final"] | tuple[float, ...] = "always"
    sigma: float | None = None
    max_relaxation: float = np.inf

    @property
    def label(self) -> str:
        return f"{self.name} {self.side}"

    def excess(self, values: Floats, levels: Floats) -> Floats:
        """By how much the values pass the levels: negative where there is room."""
        difference = values - levels
        return {"upper": difference, "lower": -difference, "equals": np.abs(difference)}[self.side]


@dataclass(frozen=True, eq=False)
class Penalty:
    """A term that is added to the minimized cost at each of the `times`, such as a squared reading error."""

    expression: ca.SX  # in the stage model's symbols and in `symbols`
    symbols: ca.SX
    times: Floats
    data: Floats  # the values of `symbols`, a row for each time


@dataclass(frozen=True, eq=False)
class Stage:
    """States carry over from the stage before by name; `junction` gives others in that stage's symbols."""

    name: str
    model: Model
    duration: Decision
    controls: Mapping[str, Control] = field(default_factory=dict)
    limits: tuple[Limit, ...] = ()
    junction: Mapping[str, ca.SX] = field(default_factory=dict)
    penalties: tuple[Penalty, ...] = ()


@dataclass(frozen=True, eq=False)
class Integral:
    symbol: ca.SX
    integrands: tuple[ca.SX, ...]  # one for each stage, in its model's symbols


@dataclass(frozen=True, eq=False)
class Problem:
    """Time runs from 0. The objective is in the last model's symbols at the end, `integrals` and `duration`.

    A steady problem has one stage, whose model may have more unknowns than equations.
    """

    stages: tuple[Stage, ...]
    objective: ca.SX = field(default_factory=lambda: ca.SX(0))
    maximize: bool = False
    integrals: tuple[Integral, ...] = ()
    duration: ca.SX = field(default_factory=lambda: ca.SX.sym("duration"))
    decisions: Mapping[str, Decision] = field(default_factory=dict)  # parameters, by name in every stage
    horizon: tuple[float, float] = (0.0, np.inf)  # limits on the sum of the durations
    control_horizon: float | None = None
    steady: bool = False
    free_states: frozenset[str] = frozenset()  # those whose start is a decision too
    knots: tuple[float, ...] = ()  # times at which every mesh has a knot

    @property
    def sign(self) -> float:
        """The minimized cost is this times the objective."""
        return -1.0 if self.maximize else 1.0

    @property
    def free_time(self) -> bool:
        return any(stage.duration.free for stage in self.stages)

    def carried_over(self, number: int) -> ca.SX:
        """A later stage's start, in the symbols of the stage before."""
        stage, before = self.stages[number], self.stages[number - 1].model

        def start(name: str, value: float) -> ca.SX | float:
            if name in stage.junction:
                return stage.junction[name]
            return before.symbol(name) if name in before.states or name in before.algebraics else value

        return column(start(name, value) for name, value in stage.model.states.by_name().items())

    def with_stages(self, change: Callable[[Stage], Stage]) -> "Problem":
        return replace(self, stages=tuple(map(change, self.stages)))

    def with_values(self, values: Mapping[str, float]) -> "Problem":
        """Other numbers for the start, the inputs' present values and the parameters of every stage."""
        return self.with_stages(lambda stage: replace(stage, model=stage.model.with_values(values)))

    def shifted(self, elapsed: float) -> "Problem":
        """With forecasts and scheduled limits that have come nearer. The durations stay."""

        def nearer(limit: Limit) -> Limit:
            at = (
                limit.at if isinstance(limit.at, str) else tuple(t - elapsed for t in limit.at if t > elapsed)
            )
            return replace(limit, level=limit.level.shifted(elapsed), at=at)

        return self.with_stages(
            lambda stage: replace(
                stage, model=stage.model.shifted(elapsed), limits=tuple(map(nearer, stage.limits))
            )
        )
