"""The `[measurements]` and `[estimator]` tables, and the steady strategy's `[loop.steady]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from drto.case.schema.fields import Bound, Duration, Number, Positive, Table, Uncertainty, check_order

Share = Annotated[Number, Field(gt=0, le=1)]
Risk = Annotated[Number, Field(gt=0, lt=1)]
SteadinessMethod = Literal["variance", "cao-rhinehart", "kelly-hedengren", "slope"]


class MeasurementTable(Table):
    """`sigma`, `valid`, `max_rate` and `spike` are in the tag's unit."""

    of: str | None = None
    node: str | None = None
    column: str | None = None
    sigma: Uncertainty | None = None
    unit: str | None = None
    valid: tuple[Bound, Bound] | None = None
    enabled: bool = True
    critical: bool = False
    accept_uncertain: bool = False
    max_rate: Positive | None = None
    spike: Positive | None = None
    frozen: Duration | None = None
    max_age: Duration | None = None
    filter: Duration | None = None
    laboratory: bool = False
    delay: Duration | None = None
    interval: Duration | None = None
    states: dict[str, Number] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_order(*self.valid or (None, None))
        return self

    @property
    def sampled(self) -> bool:
        """Whether the tag shows one result until the next, so that each counts only once."""
        return self.laboratory or self.interval is not None


class WanderingTable(Table):
    drift: Number | None = Field(None, ge=0)
    sigma: Positive | None = None


class FittedParameterTable(WanderingTable):
    lower: Bound | None = None
    upper: Bound | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_order(self.lower, self.upper)
        return self


class SteadinessTable(Table):
    method: SteadinessMethod = "variance"
    tags: tuple[str, ...] | None = None
    window: StrictInt = Field(30, ge=10, le=2000)
    alpha: Risk = 0.05
    lambdas: tuple[Share, Share, Share] = (0.2, 0.1, 0.1)
    upper: Positive | None = None
    lower: Positive | None = None
    cutoff: Share = 0.8

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_order(self.lower, self.upper)
        return self


class ReconciliationTable(Table):
    alpha: Risk = 0.05
    loss: Literal["squares", "huber", "fair", "cauchy", "welsch"] = "squares"
    eliminate: bool = True


class EstimatorTable(Table):
    method: Literal["mhe", "cekf"] = "mhe"
    window: StrictInt = Field(10, ge=1, le=1000)
    memory: StrictInt = Field(1500, ge=1, le=100_000)
    parameters: dict[str, FittedParameterTable] = Field(default_factory=dict)
    states: dict[str, WanderingTable] = Field(default_factory=dict)
    biases: dict[str, WanderingTable] = Field(default_factory=dict)
    steadiness: SteadinessTable = Field(default_factory=SteadinessTable)
    reconciliation: ReconciliationTable = Field(default_factory=ReconciliationTable)


class SteadyTable(Table):
    """How `strategy = "steady"` moves."""

    gain: Share | None = None
    alpha: Risk = 0.05
    min_benefit: Number = Field(0.0, ge=0)
    probes: dict[str, Positive] = Field(default_factory=dict)
