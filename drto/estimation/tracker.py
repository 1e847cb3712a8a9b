"""What the estimator remembers from scan to scan. It makes the requests, and takes in their results."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from operator import attrgetter

from drto.case.case import Case
from drto.errors import CaseError
from drto.estimation.estimate import integrate_on
from drto.estimation.records import (
    Belief,
    Estimate,
    Estimation,
    EstimationRequest,
    LateReading,
    Noise,
    Observation,
)
from drto.model.trajectory import Trajectory

CHECKPOINT_SCANS = 25
RESTART_AFTER = 3  # failures in a row
_TIME = attrgetter("time")


@dataclass(frozen=True)
class Tracker:
    """Earlier priors are kept so that a late result can be put where it belongs, and all since be filtered again."""

    observations: tuple[Observation, ...] = ()
    priors: tuple[Belief | None, ...] = (None,)  # None is the model's start
    guess: Trajectory | None = None
    noise: Noise = field(default_factory=Noise)
    last_read: Mapping[str, float] = field(default_factory=dict)
    last_good: Estimate | None = None
    failures: int = 0
    failure: str = ""

    def observed(self, case: Case, observation: Observation) -> "Tracker":
        """With one more scan. If time has not moved on, the record starts again from this one."""
        if self.observations and observation.time <= self.observations[-1].time:
            return Tracker().observed(case, observation)
        observations = (*self.observations, observation.model_copy(update={"late": []}))
        priors = self.priors
        while (
            len(priors) > 1 and len(observations) - _after(observations, priors[1]) >= case.estimator.memory
        ):
            priors = priors[1:]
        tracker = replace(
            self,
            observations=observations[_after(observations, priors[0]) :],
            priors=priors,
            last_read={**self.last_read, **dict.fromkeys(observation.readings, observation.time)},
        )
        for result in observation.late:
            with suppress(CaseError):
                tracker = tracker.with_result(result)
        return tracker

    def with_result(self, result: LateReading) -> "Tracker":
        """With the result as a reading of the scan that is nearest to its sample."""
        observations = self.observations
        if not observations:
            raise CaseError("the plant has not been read yet")
        step = observations[1].time - observations[0].time if len(observations) > 1 else 0.0
        if result.time < observations[0].time - step / 2:
            raise CaseError("the sample is older than the estimator's memory", ("estimator", "memory"))
        later = min(bisect_left(observations, result.time, key=_TIME), len(observations) - 1)
        row = min(max(later - 1, 0), later, key=lambda each: abs(observations[each].time - result.time))
        scan = observations[row]
        changed = scan.model_copy(update={"readings": scan.readings | {result.name: result.value}})
        return replace(
            self,
            observations=(*observations[:row], changed, *observations[row + 1 :]),
            priors=tuple(each for each in self.priors if each is None or each.time < scan.time),
            last_read={
                **self.last_read,
                result.name: max(scan.time, self.last_read.get(result.name, scan.time)),
            },
        )

    def request(self) -> EstimationRequest:
        """For the newest scan. Ask once a scan, after `observed`."""
        priors = [each for each in self.priors if each is None or each.time < self.observations[-1].time]
        return EstimationRequest(
            observations=list(self.observations[_after(self.observations, priors[-1]) :]),
            prior=priors[-1],
            guess=self.guess,
            noise=self.noise,
            last_read=dict(self.last_read),
        )

    def finished(self, request: EstimationRequest, result: Estimation) -> "Tracker":
        if not self.observations or request.observations[-1].time > self.observations[-1].time:
            return self
        if result.prior is None:
            return self._failed(request, result.reason)
        priors, first = self.priors, _after(self.observations, request.prior)
        absorbed = tuple(request.observations[: _after(tuple(request.observations), result.prior)])
        starts = [each and each.time for each in (request.prior, priors[-1])]
        # A result that has come in since the request is not in this prior.
        if (
            absorbed
            and starts[0] == starts[1]
            and self.observations[first : first + len(absorbed)] == absorbed
        ):
            if len(priors) > 1 and first - _after(self.observations, priors[-2]) < CHECKPOINT_SCANS:
                priors = priors[:-1]
            priors = (*priors, result.prior)
        taken = replace(self, priors=priors, guess=result.guess, noise=result.noise)
        return replace(taken, last_good=result.estimate, failures=0, failure="")

    def _failed(self, request: EstimationRequest, reason: str) -> "Tracker":
        """The readings that may be the cause are dropped. If that does not help, the prior is too."""
        failed = replace(self, guess=None, failures=self.failures + 1, failure=reason)
        if failed.failures % RESTART_AFTER == 0:
            return replace(failed, observations=self.observations[-1:], priors=(None,), noise=Noise())
        good = self.last_good.time if self.last_good else -float("inf")
        observations = (
            each.model_copy(update={"readings": {}})
            if good < each.time <= request.observations[-1].time
            else each
            for each in self.observations
        )
        return replace(failed, observations=tuple(observations))

    def current(self, case: Case) -> Estimate | None:
        """At the newest scan: its own estimate, or else the last good one integrated on."""
        if self.last_good is None:
            return None
        since = self.observations[bisect_right(self.observations, self.last_good.time, key=_TIME) :]
        if not since:
            return self.last_good
        cause = f"the estimate failed: {self.failure}" if self.failures else "the estimate is late"
        reason = f"{cause}; integrated on from time {self.last_good.time:g}"
        return integrate_on(case, self.last_good, since, self.last_read, reason)


def _after(observations: tuple[Observation, ...], prior: Belief | None) -> int:
    """Where the observations that the prior does not hold begin."""
    return 0 if prior is None else bisect_right(observations, prior.time, key=_TIME)
