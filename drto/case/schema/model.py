"""The `[model]` table."""

from typing import Literal, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from drto.case.schema.fields import (
    Bound,
    FileName,
    Numbers,
    Positive,
    Schedule,
    Table,
    check_order,
    seconds_in,
)


class Described(Table):
    unit: str | None = None
    description: str = ""


class VariableTable(Described):
    start: Numbers | None = None
    lower: Bound | None = None
    upper: Bound | None = None
    nominal: Positive | None = None
    size: StrictInt | str | None = None

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_order(self.lower, self.upper)
        return self


class InputTable(Described):
    value: Schedule = 0.0
    size: StrictInt | str | None = None


class ParameterTable(Described):
    value: Numbers


class ComponentParameterTable(Described):
    value: Numbers | str  # a text is an expression of the parent's parameters


class ComponentTable(Table):
    """Another model, and the entries that differ from its own."""

    file: FileName = None
    model: "ModelTable | None" = None
    variables: dict[str, VariableTable] = Field(default_factory=dict)
    inputs: dict[str, InputTable] = Field(default_factory=dict)
    parameters: dict[str, ComponentParameterTable] = Field(default_factory=dict)


class ModelTable(Table):
    time_unit: str = "s"
    equations: str = ""
    pyomo: FileName = None
    start: Literal["given", "steady"] = "given"
    variables: dict[str, VariableTable] = Field(default_factory=dict)
    inputs: dict[str, InputTable] = Field(default_factory=dict)
    parameters: dict[str, ParameterTable] = Field(default_factory=dict)
    components: dict[str, ComponentTable] = Field(default_factory=dict)
    connections: dict[str, str] = Field(default_factory=dict)

    @field_validator("time_unit")
    @classmethod
    def _known(cls, unit: str) -> str:
        seconds_in(unit)
        return unit
