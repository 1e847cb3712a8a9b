"""A strategy says when to optimize, and whether the answer is worth applying."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Protocol

from drto.case.case import Case
from drto.estimation.reconcile import Reconciliation
from drto.estimation.records import Estimate
from drto.loop.course import Course
from drto.loop.request import OptimizationRequest, OptimizationResult


@dataclass(frozen=True)
class Scene:
    """The unit at its newest scan. Values are the model's, and times are on the clock of the case's profiles."""

    case: Case
    time: float
    readings: Mapping[str, float]  # the usable ones of this scan
    steady: bool
    estimate: Estimate
    reconciliation: Reconciliation | None  # the newest; it may be some scans old
    setpoints: Mapping[str, float]  # as the plant holds them
    closed: bool  # whether plans are applied, or only proposed
    course: Course | None  # the plan in force, or else the one proposed
    request: Callable[
        ..., OptimizationRequest
    ]  # a solve, or `method="update"`, from here, to be reviewed against `course`
    conformity: float = 0.0  # the estimate's distance from the last solution, in the instruments' sigmas
    jump: str = ""  # the disturbance or the parameter that has jumped since then
    still_at: Callable[[Course], bool] = lambda _: False  # whether the plan could as well begin now


@dataclass(frozen=True)
class Verdict:
    adopt: bool
    reason: str


class Strategy(Protocol):
    def observe(self, scene: Scene) -> None:
        """Called once for each scan, also while a run is under way."""

    def occasion(self, scene: Scene, event: str) -> OptimizationRequest | None:
        """The run to start now, with its `reason`. An `event` stays pending until it has had a run."""

    def verdict(self, scene: Scene, request: OptimizationRequest, result: OptimizationResult) -> Verdict:
        """Called for each run that ends. Whatever it says, only an `applicable` result is adopted."""


def reviewed(result: OptimizationResult) -> Verdict:
    """The usual verdict: a plan replaces another if it is significantly different, or the other fails a limit."""
    review, solution = result.review, result.solution
    if not result.applicable:
        return Verdict(False, solution.verification.reason or solution.message or solution.status)
    if review.breach:
        return Verdict(True, f"the old plan no longer holds '{review.breach}'")
    if review.statistic is None or review.threshold is None:
        return Verdict(True, "there is no plan to keep")
    figures = f"({review.statistic:.3g} against {review.threshold:.3g})"
    if review.significant:
        return Verdict(
            True, f"it differs from the old plan by more than the estimate's uncertainty {figures}"
        )
    return Verdict(False, f"the estimate's uncertainty explains its difference from the old plan {figures}")
