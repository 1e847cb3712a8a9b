"""The `[measurements]` and `[estimator]` tables."""

from typing import Literal

from pydantic import Field, StrictInt

from drto.case.schema.fields import Bound, Number, Positive, Table, Uncertainty


class MeasurementTable(Table):
    of: str | None = None
    node: str | None = None
    column: str | None = None
    sigma: Uncertainty | None = None
    unit: str | None = None
    valid: tuple[Bound, Bound] | None = None
    enabled: bool = True


class FittedParameterTable(Table):
    lower: Bound | None = None
    upper: Bound | None = None
    drift: Number | None = Field(None, ge=0)


class EstimatedStateTable(Table):
    drift: Number | None = Field(None, ge=0)
    sigma: Positive | None = None


class EstimatorTable(Table):
    method: Literal["mhe", "cekf"] = "mhe"
    window: StrictInt = Field(10, ge=1, le=1000)
    parameters: dict[str, FittedParameterTable] = Field(default_factory=dict)
    states: dict[str, EstimatedStateTable] = Field(default_factory=dict)
