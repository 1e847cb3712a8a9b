"""The `[design]` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, StrictInt, model_validator

from drto.case.schema.fields import Duration, Number, Positive, Table, Uncertainty

Method = Literal[
    "exact-local",
    "minimum-singular-value",
    "null-space",
    "extended-null-space",
    "minimum-loss",
    "nonlinear",
    "given",
    "bopsoc",
    "bop-soc",
    "soc-bop",
    "local-bopsoc",
    "pairing",
]
Criterion = Literal["worst", "mean"]
Strategy = Literal["fixed", "soc", "steady", "dynamic"]
MOST_SCENARIOS = 20_000


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"a range is [low, high], but {ends[0]:g} is not below {ends[1]:g}")
    return ends


def _at_nominal(held: Any) -> Any:
    named = isinstance(held, list | tuple) and all(isinstance(each, str) for each in held)
    if named and len(set(held)) < len(held):
        raise ValueError("a structure holds each quantity once")
    return dict.fromkeys(held, "nominal") if named else held


Range = Annotated[tuple[Number, Number], AfterValidator(_rising)]
GridPoints = Annotated[StrictInt, Field(ge=2, le=MOST_SCENARIOS)]
# Expressions with their set-points; a list of expressions holds them at their nominal optimum.
GivenStructure = Annotated[dict[str, Number | Literal["nominal"]], BeforeValidator(_at_nominal)]


class GroupTable(Table):
    """So many of these candidates are used, such as those of one process unit."""

    of: tuple[str, ...] = Field(min_length=1)
    count: StrictInt = Field(ge=0)


class PairingTable(Table):
    regulated: dict[str, Positive] | None = None  # each with its scale; by default the constraints
    response_time: Duration | None = None


class ControllerTable(Table):
    """The PI loop that moves one control. What is left out is worked out."""

    holds: str | None = None
    gain: Number | None = None
    reset_time: Duration | None = None

    @model_validator(mode="after")
    def _acts(self) -> Self:
        if self.gain == 0:
            raise ValueError("the gain must not be zero")
        return self


class TuningTable(Table):
    population: StrictInt = Field(20, ge=5, le=1000)
    generations: StrictInt = Field(20, ge=1, le=10_000)
    hold: Duration | None = None


class ComparisonTable(Table):
    holds: tuple[Duration, ...] | None = Field(None, min_length=1, max_length=100)
    staircase: tuple[dict[str, Number], ...] | None = Field(None, min_length=1, max_length=1000)
    strategies: tuple[Strategy, ...] = Field(("fixed", "soc", "steady", "dynamic"), min_length=1)


class DesignTable(Table):
    disturbances: dict[str, Range] = Field(default_factory=dict)
    candidates: dict[str, Uncertainty] = Field(default_factory=dict)

    method: Method | None = None  # "given" if there are structures, and else "exact-local"
    size: StrictInt | None = Field(None, ge=1)
    criterion: Criterion = "worst"
    leaders: StrictInt = Field(10, ge=1, le=10_000)
    force: tuple[str, ...] = ()
    forbid: tuple[str, ...] = ()
    groups: tuple[GroupTable, ...] = ()
    inputs: tuple[str, ...] | None = None
    structures: tuple[GivenStructure, ...] = ()
    search_limit: Positive | None = None

    grid: GridPoints | dict[str, GridPoints] | None = None
    samples: StrictInt | None = Field(None, ge=1, le=MOST_SCENARIOS)
    scenarios: tuple[dict[str, Number], ...] | None = Field(None, min_length=1, max_length=MOST_SCENARIOS)
    weights: tuple[Positive, ...] | None = None
    search_grid: GridPoints | dict[str, GridPoints] | None = None
    noise: bool = False
    starts: StrictInt = Field(3, ge=0, le=1000)
    seed: StrictInt = Field(0, ge=0)

    pairing: PairingTable = Field(default_factory=PairingTable)
    loops: dict[str, ControllerTable] = Field(default_factory=dict)
    tuning: TuningTable = Field(default_factory=TuningTable)
    comparison: ComparisonTable = Field(default_factory=ComparisonTable)

    @model_validator(mode="after")
    def _one_kind_of_scenario(self) -> Self:
        given = [name for name in ("grid", "samples", "scenarios") if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if self.weights is not None and len(self.weights) != len(self.scenarios or ()):
            raise ValueError("give a list of scenarios, and one weight for each")
        return self
