"""Estimation as one pure function of a case and a request."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from drto.case.case import Case
from drto.errors import SimulationError
from drto.estimation.cekf import advance, first_belief, propagate, update
from drto.estimation.mhe import smooth
from drto.estimation.observability import observability
from drto.estimation.records import (
    Belief,
    Estimate,
    EstimateStatus,
    Estimation,
    EstimationRequest,
    Noise,
    Observation,
)
from drto.estimation.slopes import Points
from drto.estimation.steadiness import key_tags
from drto.estimation.system import System, bias_name, system_of
from drto.model.profile import Profile
from drto.model.start import solve_algebraics

HIGHEST_LEVEL = 1000.0
_NUMERICAL = (SimulationError, np.linalg.LinAlgError)


def check_estimator(case: Case) -> None:
    """Raise a `CaseError` if the measurements or the estimator's settings do not fit the model."""
    system_of(case)
    key_tags(case)


def estimate(case: Case, request: EstimationRequest) -> Estimation:
    """The plant at the last observation. A numerical failure is a status, not an exception."""
    system = system_of(case)
    try:
        with np.errstate(all="ignore"):
            return _estimation(system, request)
    except _NUMERICAL as error:
        failed = _failed(request.observations[-1].time, error)
        return Estimation(status=failed.status, reason=failed.reason, estimate=failed, noise=request.noise)


def _estimation(system: System, request: EstimationRequest) -> Estimation:
    """Observations that are older than the window pass through the filter. The CEKF has no window."""
    observations, level, guess = list(request.observations), request.noise.level, None
    newest, before = observations[-1], None
    if request.prior is None:
        before = observations.pop(0)
        prior, surprise = update(system, first_belief(system, before), before)[0], np.nan
    else:
        prior = system.adopted(request.prior)
    length = system.table.window if system.table.method == "mhe" and prior.names else 0
    surplus = max(len(observations) - length, 0)
    for each in observations[:surplus]:
        (prior, surprise), before = update(system, advance(system, prior, each, before, level), each), each
    belief, window = prior, observations[surplus:]
    if window:
        smoothed = smooth(system, prior, window, level, request.guess)
        surprise, guess = smoothed.surprise, smoothed.trajectory
        belief = smoothed.beliefs[-1].model_copy(update={"mean": guess.table(prior.names)[-1]})
        prior = smoothed.beliefs[0] if len(window) == length else prior
    found = _published(system, belief, EstimateStatus.ESTIMATED, "", newest, request.last_read)
    noise = _adapted(request.noise, surprise)
    return Estimation(status=found.status, estimate=found, prior=prior, guess=guess, noise=noise)


def _adapted(noise: Noise, surprise: float) -> Noise:
    """Raise the default drifts quickly while the readings keep surprising, and lower them slowly."""
    if not np.isfinite(surprise):
        return noise
    misfit = 0.9 * noise.misfit + 0.1 * min(surprise, 10.0)
    factor = 1.3 if min(misfit, surprise) > 2.5 else 0.95 if misfit < 1.2 else 1.0
    return Noise(level=float(np.clip(noise.level * factor, 1, HIGHEST_LEVEL)), misfit=misfit)


def predict(case: Case, start: Estimate, until: float, plan: Mapping[str, Profile] | None = None) -> Estimate:
    """The estimate integrated on, with the inputs following the plan or else held."""
    if until <= start.time or not start.usable:
        return start
    system = system_of(case)
    known = {name: each for name, each in (plan or {}).items() if name in system.model.inputs}
    try:
        belief = _belief(system, start)
        belief = propagate(system, belief, until, system.input_sigmas(belief.inputs), plan=known)
        found = _published(system, belief, EstimateStatus.PREDICTED, start.reason)
    except _NUMERICAL as error:
        return _failed(until, error)
    return found.model_copy(update={"observable": start.observable, "unobserved": start.unobserved})


def integrate_on(
    case: Case,
    start: Estimate,
    observations: Sequence[Observation],
    last_read: Mapping[str, float],
    reason: str,
) -> Estimate:
    """From the last good estimate, under the inputs that the observations since then tell of."""
    system = system_of(case)
    try:
        belief = _belief(system, start)
        for before, each in pairwise([None, *observations]):
            assert each is not None
            belief = advance(system, belief, each, before, 1.0)
        return _published(system, belief, EstimateStatus.PREDICTED, reason, observations[-1], last_read)
    except _NUMERICAL as error:
        return _failed(observations[-1].time, error)


def _belief(system: System, known: Estimate) -> Belief:
    belief = Belief(
        time=known.time,
        names=known.names,
        mean=[known.values[name] for name in known.names],
        covariance=known.covariance,
        algebraics={name: value for name, value in known.values.items() if name in system.model.algebraics},
        inputs=known.inputs,
    )
    return system.adopted(belief)


def _failed(time: float, error: Exception) -> Estimate:
    reason = str(error) if isinstance(error, SimulationError) else "the model is singular at the estimate"
    return Estimate(time=time, status=EstimateStatus.FAILED, reason=reason, observable=False)


def _published(
    system: System,
    belief: Belief,
    status: EstimateStatus,
    reason: str,
    observation: Observation | None = None,
    last_read: Mapping[str, float] | None = None,
) -> Estimate:
    if not (np.isfinite(belief.mean).all() and np.isfinite(belief.covariance).all()):
        raise SimulationError("the estimate is not a number")
    point = Points.of(solve_algebraics(system.at(belief), belief.time), belief.time)
    numbers, slopes, through = (each[0] for each in system.shown.at(point))
    variances = ((slopes @ belief.covariance) * slopes).sum(axis=1)
    variances += through[:, system.noisy_inputs] ** 2 @ system.input_sigmas(belief.inputs, observation) ** 2
    defined = np.flatnonzero(np.isfinite(numbers) & np.isfinite(variances))
    names = [system.quantities[row] for row in defined]
    values = dict(zip(names, numbers[defined].tolist(), strict=True))
    biases = {each.name: values[bias_name(each.name)] for each in system.biased}
    residuals, observable, unobserved = {}, True, list[str]()
    if observation is not None:
        readings, sigmas = system.read(observation)
        misses = (readings - system.readings.at(point).values[0]) / sigmas
        residuals = {
            each.name: miss for each, miss in zip(system.sensors, misses, strict=True) if np.isfinite(miss)
        }
        observable, unobserved = observability(system, point, observation, last_read or {})
    return Estimate(
        time=belief.time,
        status=status,
        reason=reason,
        values=values,
        sigmas=dict(zip(names, np.sqrt(np.maximum(variances[defined], 0)).tolist(), strict=True)),
        names=belief.names,
        covariance=belief.covariance,
        biases=biases,
        offsets={each.quantity: biases[each.name] for each in system.biased},
        inputs=belief.inputs,
        residuals=residuals,
        observable=observable,
        unobserved=unobserved,
    )
