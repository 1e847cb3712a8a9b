"""From readings to what is believed of the plant: screening, steadiness, and the estimator's bookkeeping."""

from collections.abc import Collection, Mapping
from datetime import datetime

import numpy as np

from drto.case.case import Case
from drto.estimation.reconcile import Reconciliation, ReconciliationRequest
from drto.estimation.records import Belief, Estimate, Estimation, EstimationRequest
from drto.estimation.screening import Screened, ScreeningState, screen
from drto.estimation.steadiness import SteadinessState, judge_steadiness
from drto.estimation.system import system_of
from drto.estimation.tracker import Tracker
from drto.signals import Quality, Sample

RECONCILE_EVERY = {"steady": 5, "dynamic": 10}  # steady scans, by strategy
SUSPECT_AFTER = 5
SMOOTHING = 0.4  # the weight of a disturbance's newest reading, which halves its noise
STEP = 3.0  # in its sigmas: a reading that is further off is taken as it is


class Observer:
    def __init__(self) -> None:
        self.screened = Screened(time=0.0, samples={}, readings={}, late=[])
        self.steady = False
        self.reconciliation: Reconciliation | None = None
        self.confirmed: Reconciliation | None = None  # the newest whose gross errors were found several times
        self._repeats = 0
        self._inputs: dict[str, float] = {}
        self._lost: list[str] = []
        self._steady_scans = 0
        self._reconcile = False
        self.restart(None)

    def restart(self, belief: Belief | None) -> None:
        """Forget all but the belief, which holds just before the next scan."""
        self.tracker = Tracker()
        self.estimate: Estimate | None = None
        self.previous: Estimate | None = None  # up to which a batch's integrals have been summed
        self.estimating: EstimationRequest | None = None
        self._screening, self._steadiness = ScreeningState(), SteadinessState()
        self._belief, self._asked = belief, True
        self._smoothed: dict[str, float] = {}
        self._smoothed_at = -np.inf

    def resume(self, belief: Belief | None, jump: float = 0.0) -> None:
        """Restart in the midst of the readings, across a jump of the clock: a frozen tag stays frozen."""
        screening = self._screening.across_jump(jump)
        self.restart(belief)
        self._screening = screening

    def observe(
        self, case: Case, time: float, samples: Mapping[str, Sample], inputs: dict[str, float], now: datetime
    ) -> None:
        self._screening, self.screened = screen(case, self._screening, time, samples, now)
        doubted = {name for name, each in samples.items() if each.quality is Quality.QUESTIONABLE}
        self._lost = [
            name
            for name, each in self.screened.samples.items()
            if each.quality is Quality.BAD
            or (name in doubted and not case.measurements[name].accept_uncertain)
        ]
        self._steadiness, steadiness = judge_steadiness(case, self._steadiness, self.screened.readings)
        self.steady, self._inputs = steadiness.steady, inputs
        every = RECONCILE_EVERY.get(case.loop.strategy)
        self._reconcile = self.steady and every is not None and self._steady_scans % every == 0
        self._steady_scans = self._steady_scans + 1 if self.steady else 0
        if self._belief is not None:
            before = min(self._belief.time, time - 1e-6 * (case.loop.scan or 1.0))
            self.tracker, self._belief = (
                Tracker(priors=(self._belief.model_copy(update={"time": before}),)),
                None,
            )
        self.tracker, self._asked = self.tracker.observed(case, self.screened.observation(inputs)), False
        if self.estimating is not None:
            self._refresh(case)

    @property
    def current(self) -> bool:
        """Whether the estimate is that of the newest scan."""
        return self.estimate is not None and self.estimate.time >= self.screened.time

    def next_estimation(self) -> EstimationRequest | None:
        if self._asked or self.estimating is not None:
            return None
        self.estimating, self._asked = self.tracker.request(), True
        return self.estimating

    def estimated(self, case: Case, request: EstimationRequest, result: Estimation) -> None:
        if request is self.estimating:
            self.tracker, self.estimating = self.tracker.finished(request, result), None
            self._refresh(case)

    def _refresh(self, case: Case) -> None:
        estimate = self.tracker.current(case)
        self.estimate = estimate if estimate is not None and estimate.usable else None
        if self.estimate and self.estimate.time > self._smoothed_at:
            self._smooth(case, self.estimate)

    def _smooth(self, case: Case, estimate: Estimate) -> None:
        """A plan holds a measured disturbance for its whole horizon, and would hold that reading's noise too."""
        before, self._smoothed, self._smoothed_at = self._smoothed, {}, estimate.time
        for feed in system_of(case).feeds:
            name = feed.quantity
            if name in estimate.inputs and name in estimate.values and name not in self._inputs:
                error = (value := estimate.values[name]) - before.get(name, value)
                self._smoothed[name] = value - (1 - SMOOTHING) * error * (
                    abs(error) < STEP * feed.sigma(value)
                )

    def start_values(self, case: Case, estimate: Estimate) -> dict[str, float]:
        """What the optimizer takes from an estimate. Prices and forecasts stay the case's own."""
        names = {*estimate.names, *system_of(case).model.algebraics.names, *estimate.inputs}
        return {name: value for name, value in estimate.values.items() if name in names} | self._smoothed

    def next_reconciliation(self, case: Case) -> ReconciliationRequest | None:
        if not (self._reconcile and self.estimate):
            return None
        self._reconcile, readings = False, self._steadiness.means(case)
        time, prior = self.screened.time, self.estimate.values
        return (
            ReconciliationRequest(time=time, readings=readings, inputs=self._inputs, prior=prior)
            if readings
            else None
        )

    def reconciled(self, result: Reconciliation) -> None:
        """One test in twenty fails by chance, so only a finding that repeats is worth an alarm."""
        same = self.reconciliation is not None and self.reconciliation.suspects == result.suspects
        self._repeats = self._repeats + 1 if same else 1
        self.reconciliation = result
        self.confirmed = result if self._repeats >= SUSPECT_AFTER else self.confirmed

    def offsets(self, case: Case) -> dict[str, float]:
        """Reading less truth, which is added to what we send. The steady strategy rests on reconciliation."""
        reconciled = self.confirmed.offsets if self.confirmed and case.loop.strategy == "steady" else {}
        return reconciled | (self.estimate.offsets if self.estimate else {})

    def lost(self) -> dict[str, str]:
        """The measurements that are bad in this scan, or uncertain and not accepted as such, and why."""
        return {name: self.screened.samples[name].reason for name in self._lost}

    def fault(self, case: Case) -> str:
        """Why the estimate cannot carry a move now, or nothing."""
        lost, tracker = self.lost(), self.tracker
        if critical := [
            name for name in lost if name in case.measurements and case.measurements[name].critical
        ]:
            return f"the critical measurement {critical[0]} is bad"
        if lost and lost.keys() == self.screened.samples.keys():
            return "every measurement is bad"
        if lost and self.estimate and not self.estimate.observable:
            return f"without {', '.join(lost)} the state cannot be observed"
        if tracker.failures >= case.loop.shed_after or (tracker.last_good and not self.estimate):
            return f"the estimator fails ({tracker.failure or 'the model cannot be integrated'})"
        return ""


def constants_of(case: Case, estimate: Estimate) -> list[str]:
    """The fitted parameters and the biases."""
    system = system_of(case)
    return [name for name in system.model.states.names[system.dynamic :] if name in estimate.names]


def belief_of(estimate: Estimate, names: Collection[str]) -> Belief:
    """The estimate of these names alone. The estimator starts the others from the model."""
    rows = [row for row, name in enumerate(estimate.names) if name in names]
    kept, size = [estimate.names[row] for row in rows], len(estimate.names)
    covariance = estimate.covariance.reshape(size, size)[np.ix_(rows, rows)]
    mean = np.array([estimate.values[name] for name in kept])
    return Belief(time=estimate.time, names=kept, mean=mean, covariance=covariance, inputs=estimate.inputs)
