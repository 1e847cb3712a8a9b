"""The `[solver]` table."""

from typing import Literal

from pydantic import Field, StrictInt

from drto.case.schema.fields import Positive, Table, WallSeconds
from drto.case.schema.relaxation import RelaxationTable

MOST_ELEMENTS = 5000


class SolverTable(Table):
    method: Literal["collocation", "multiple-shooting", "single-shooting"] = "collocation"
    elements: StrictInt | None = Field(None, ge=1, le=MOST_ELEMENTS)
    degree: StrictInt = Field(3, ge=1, le=9)
    adapt: Literal["auto", "none", "residual", "wavelet", "moving"] = "auto"
    detect_structure: bool = True
    tolerance: Positive | None = None  # 1e-6; on line 1e-3
    relax: Literal["auto", "never", "always"] = "auto"
    time_limit: WallSeconds | None = None
    starts: StrictInt = Field(1, ge=1, le=1000)
    seed: StrictInt = Field(0, ge=0)
    relaxation: RelaxationTable = Field(default_factory=RelaxationTable)
    backend: Literal["auto", "ipopt", "condensed"] = "auto"
    nlp: dict[str, int | float | str] = Field(default_factory=dict)

    @property
    def fixed_mesh(self) -> bool:
        return self.adapt == "none" and not self.detect_structure
