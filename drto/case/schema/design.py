"""The `[design]` table."""

from pydantic import Field

from drto.case.schema.fields import Number, Table, Uncertainty


class DesignTable(Table):
    disturbances: dict[str, tuple[Number, Number]] = Field(default_factory=dict)
    candidates: dict[str, Uncertainty] = Field(default_factory=dict)
