"""A plan as the loop follows it. Times are on the clock of the case's profiles."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from drto.case.case import Case
from drto.loop.posing import scan_of
from drto.loop.request import Incumbent
from drto.model.profile import Profile
from drto.model.trajectory import Trajectory
from drto.solver.sensitivity import mean_of
from drto.solver.solution import Solution, WarmStart

APPLIED_SHARE = 1 / 3  # of a receding horizon: the rest serves only to value what this part leaves behind
STEADY_SCANS = 1000


@dataclass(frozen=True)
class Configuration:
    """What a plan is solved for. It is not applied to any other."""

    revision: int  # of the case; an order that falls due, and was seen ahead, does not count
    controls: frozenset[str]
    dropped: frozenset[str]  # the constraints that the MPC has out of service
    batch: int


@dataclass(frozen=True, eq=False)
class Course:
    run: int
    start: float
    expires: float
    reason: str
    solution: Solution
    configuration: Configuration
    controls: frozenset[str]  # those that it may move
    values: Mapping[str, float]  # that it was solved from
    first_stage: int = 0
    gain: float | None = None
    steady: bool = False

    @cached_property
    def plan(self) -> dict[str, Profile]:
        """With the parameters that are decisions."""
        constants = {name: Profile.of(value) for name, value in self.solution.parameters.items()}
        return {
            name: each for name, each in (self.solution.plan | constants).items() if name in self.controls
        }

    @cached_property
    def trajectory(self) -> Trajectory:
        return self.solution.trajectory.shifted(-self.start)

    def setpoints(self, time: float, scan: float) -> dict[str, float]:
        """Each control's mean over the scan, so that a ramp becomes steps that deliver as much."""
        since = time - self.start
        end = (
            since + scan
            if self.steady
            else max(min(since + scan, self.solution.duration or 0), since + 1e-3 * scan)
        )
        # Rounding must not let the piece before or after count.
        means = {
            name: mean_of(each, since + 1e-6 * (end - since), end - 1e-6 * (end - since))
            for name, each in self.plan.items()
        }
        return {name: value for name, value in means.items() if np.isfinite(value)}

    def expected(self, time: float) -> dict[str, float]:
        names = list(self.trajectory.trajectories)
        return dict(zip(names, self.trajectory.at(names, time)[0].tolist(), strict=True))

    def stage_ends(self) -> list[float]:
        return [self.start + each.end for each in self.solution.stages]

    def incumbent(self, time: float, until: float) -> Incumbent | None:
        """As a run that starts at `time` sees it, up to `until`."""
        ends = [min(end, until, self.expires) - time for end in self.stage_ends() if end > time]
        if self.steady:
            ends = [1.0]
        ends = [end for before, end in zip([0.0, *ends], ends, strict=False) if end > before]
        plan = {name: each.shifted(time - self.start) for name, each in self.plan.items()}
        return Incumbent(plan=plan, ends=ends) if ends else None


def life_of(case: Case, duration: float) -> float:
    """For how long a plan of this duration may be applied."""
    scan = scan_of(case)
    return {
        "dynamic": max(APPLIED_SHARE * duration, 2 * scan),
        "batch": duration + scan,
        "steady": STEADY_SCANS * scan,
    }[case.loop.strategy]


def held_after(profile: Profile, time: float) -> Profile:
    """Level from the end of the piece that holds `time`."""
    count = max(int(np.searchsorted(profile.edges[:-1], time)), 1)
    return Profile(edges=profile.edges[: count + 1], coefficients=profile.coefficients[:count])


def receded(warm: WarmStart, elapsed: float) -> WarmStart:
    """For a horizon that has receded: its start has moved along the plan, while its end looks as it did."""
    horizon = warm.mesh[-1].end
    if elapsed > horizon / 4:
        return warm.shifted(elapsed)

    def moved(times: np.ndarray) -> np.ndarray:
        return times - elapsed * np.clip(1.5 - 2 * times / horizon, 0, 1)

    plan = {
        name: Profile(edges=moved(each.edges), coefficients=each.coefficients)
        for name, each in warm.plan.items()
    }
    trajectory = Trajectory(time=moved(warm.trajectory.time), trajectories=warm.trajectory.trajectories)
    return warm.model_copy(update={"trajectory": trajectory, "plan": plan})


def shrunk(warm: WarmStart, elapsed: float, stages: int) -> WarmStart | None:
    """For a batch that has gone on, and has left this many stages behind."""
    kept = [each for each in warm.mesh if each.stage >= stages and each.end > elapsed + 1e-9 * each.end]
    if not kept:
        return None
    mesh = [
        replace(each, stage=each.stage - stages, start=each.start - elapsed, end=each.end - elapsed)
        for each in kept
    ]
    mesh[0] = replace(mesh[0], start=0.0)
    return warm.shifted(elapsed).model_copy(update={"mesh": tuple(mesh)})
