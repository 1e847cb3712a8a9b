"""What a diagnosis gives."""

from enum import StrEnum
from typing import Any

from pydantic import Field

from drto.records import Array, Record
from drto.solver.solution import Solution, Status, Timing


class Fault(StrEnum):
    START_OUTSIDE = "start_outside"
    HEADING_OUT = "heading_out"
    RECIPE_STEP = "recipe_step"
    CONFLICT = "limits_in_conflict"
    COARSE_MESH = "mesh_too_coarse"
    UNBOUNDED = "unbounded"
    UNDEFINED = "model_undefined"
    SINGULAR = "singular_structure"
    SCALING = "bad_scaling"
    SLOW = "slow_convergence"


class Finding(Record):
    kind: Fault
    message: str
    advice: str
    names: list[str] = Field(default_factory=list)
    changes: dict[str, Any] = Field(default_factory=dict)  # the advice as a merge over the case


class Trial(Record):
    """One of the test cases: feasibility, utopia or flexibility."""

    status: Status
    objective: float | None = None
    message: str = ""


class LimitReport(Record):
    active: bool
    shadow_price: float
    relaxation: float


class MoveSensitivity(Record):
    """Slopes by each move of one control, with the others held. A limit's is that of its tightest point."""

    start: Array
    end: Array
    objective: Array
    limits: dict[str, Array]


class Details(Record):
    sizes: dict[str, int]
    limits: dict[str, LimitReport]
    discretization_error: float | None  # of the objective, relative
    timing: Timing
    sensitivities: dict[str, MoveSensitivity]


class Iteration(Record):
    """In the solver's scaled units."""

    number: int
    infeasibility: float | None
    optimality: float | None
    step: float | None
    step_share: float | None  # of the full step, what the line search took
    barrier: float | None
    regularization: float | None
    restoration: bool


class Row(Record):
    """An equation or a limit that an iterate misses."""

    kind: str
    name: str
    time: float
    miss: float | None  # None where it is undefined
    scaled: float | None


class Course(Record):
    """The solve of the problem as it stands, on the first mesh."""

    iterations: list[Iteration]
    worst_rows: list[Row]
    iterate: Solution  # the last


class Diagnosis(Record):
    verdict: str
    status: str
    findings: list[Finding] = Field(default_factory=list)
    changes: dict[str, Any] = Field(default_factory=dict)  # those of all findings
    mended: bool | None = None  # whether the case, so changed, was solved to a verified optimum
    tests: dict[str, Trial] = Field(default_factory=dict)
    details: Details | None = None
    course: Course | None = None
    solution: Solution | None = Field(None, exclude=True, repr=False)
