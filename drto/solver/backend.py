"""What every NLP solver takes and gives."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from drto.records import Floats
from drto.solver.nlp import Nlp
from drto.solver.solution import Status, Timing


@dataclass(frozen=True, eq=False)
class Point:
    """A multiplier is positive on an upper bound: the Lagrangian is the cost plus multipliers times values."""

    values: Floats
    row_multipliers: Floats | None = None
    bound_multipliers: Floats | None = None


@dataclass(frozen=True, eq=False)
class Outcome:
    status: Status
    message: str
    values: Floats
    row_multipliers: Floats
    bound_multipliers: Floats
    backend: str
    iterations: int
    log: Mapping[str, Any] = field(
        default_factory=dict
    )  # a list for each quantity, with an entry an iteration


@dataclass(eq=False)
class Effort:
    """What one optimization may spend, and what it has spent."""

    deadline: float | None = None  # on the clock of time.monotonic
    passes: int | None = None  # of refinement; a replay gives the number that its run got to
    progress: Callable[[str], None] = lambda _: None
    seconds: dict[str, float] = field(default_factory=lambda: {"build": 0.0, "solve": 0.0, "verify": 0.0})
    iterations: int = 0
    handed_over: bool = False  # whether IPOPT has had to take over from the condensed solver

    def remaining(self) -> float:
        return float("inf") if self.deadline is None else self.deadline - time.monotonic()

    def timed(self, phase: str) -> "_Stopwatch":
        return _Stopwatch(self.seconds, phase)

    def timing(self) -> Timing:
        return Timing(**self.seconds)


@dataclass
class _Stopwatch:
    seconds: dict[str, float]
    phase: str

    def __enter__(self) -> None:
        self.seconds[self.phase] -= time.perf_counter()

    def __exit__(self, *_: Any) -> None:
        self.seconds[self.phase] += time.perf_counter()


class Backend(Protocol):
    def __call__(
        self, nlp: Nlp, start: Point, *, near: bool, options: Mapping[str, Any], effort: Effort
    ) -> Outcome:
        """Solve a scaled NLP. `near` says that the start is close to the answer; `options` are `solver.nlp`."""
        ...
