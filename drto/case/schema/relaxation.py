"""The `[solver.relaxation]` table."""

from typing import Literal, Self

from pydantic import model_validator

from drto.case.schema.fields import Number, Positive, Table


class RelaxationTable(Table):
    method: Literal["least", "constant", "goal"] = "least"
    utopia: Number | None = None  # of the goal method: an objective that no plan reaches
    weight: Positive = 1.0  # of the goal method

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.method == "goal" and self.utopia is None:
            raise ValueError("the goal method needs utopia, a value of the objective that no plan reaches")
        return self
