"""Fitting parameters to logged runs: which of them the data can tell, their values, and how well the model fits."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from pydantic import Field
from scipy.special import chdtrc, stdtrit

from drto.case.case import Case
from drto.errors import CaseError, SimulationError
from drto.estimation.records import Observation
from drto.estimation.selection import select
from drto.estimation.system import System, system_of
from drto.estimation.trial import Trial
from drto.records import Array, Floats, Record, finite_or_none

ALPHA = 0.05


class CalibrationStatus(StrEnum):
    FITTED = "fitted"
    FAILED = "failed"


class FittedParameter(Record):
    """One that the data cannot tell keeps its value, and has no sigma."""

    value: float
    start: float
    identifiable: bool
    sigma: float | None = None
    interval: tuple[float, float] | None = None  # of 95 % confidence
    at_bound: bool = False
    sensitivity: float  # by how many sigmas, in all, the readings move when it changes by its own size
    independence: float  # the share of that move which the parameters chosen before it cannot imitate


class Adequacy(Record):
    """Whether the misses are no larger than the instruments' sigmas explain."""

    chi_square: float
    freedom: int
    p_value: float
    adequate: bool
    autocorrelation: dict[str, float | None]  # of successive misses; far from 0, the intervals are too narrow


class FittedRun(Record):
    name: str
    time: Array
    readings: dict[str, Array]
    fitted: dict[str, Array]


class Calibration(Record):
    status: CalibrationStatus
    reason: str = ""
    parameters: dict[str, FittedParameter] = Field(default_factory=dict)
    correlations: dict[str, dict[str, float]] = Field(default_factory=dict)
    rmse: float | None = None  # over all readings, in the model's units
    rmse_by_measurement: dict[str, float | None] = Field(default_factory=dict)
    adequacy: Adequacy | None = None
    runs: list[FittedRun] = Field(default_factory=list)
    dropped: dict[str, dict[str, int]] = Field(default_factory=dict)
    warnings: list[str] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Point:
    """The unknowns are the parameters over their sizes, and then each run's offsets to its start."""

    unknowns: Floats
    outputs: list[Floats]
    misses: Floats  # in sigmas, and then the offsets
    slopes: Floats


class _Fitting:
    def __init__(self, system: System, trials: list[Trial], progress: Callable[[str], None]) -> None:
        self.trials, self.progress = trials, progress
        self.still, self.sizes = trials[0].still, system.sizes[system.dynamic :]
        self.count = len(self.still)
        self._ends = np.cumsum([self.count, *(len(each.loose) for each in trials)])
        self.start = np.append(self.still.values / self.sizes, np.zeros(self._ends[-1] - self.count))

    def at(self, unknowns: Floats) -> _Point:
        parameters, *offsets = np.split(unknowns, self._ends[:-1])
        outputs, misses, slopes = [], [], []
        for trial, own, first in zip(self.trials, offsets, self._ends, strict=False):
            values, by_own = trial.simulate(parameters * self.sizes, own)
            read = np.isfinite(trial.readings)
            outputs.append(values)
            misses.append(((values - trial.readings) / trial.sigmas)[read])
            slopes.append(np.zeros((read.sum(), len(unknowns))))
            slopes[-1][:, np.r_[: self.count, first : first + len(own)]] = (by_own / trial.sigmas[..., None])[
                read
            ]
        priors = np.eye(len(unknowns))[self.count :]
        point = _Point(unknowns, outputs, np.concatenate([*misses, *offsets]), np.vstack([*slopes, priors]))
        if not (np.isfinite(point.misses).all() and np.isfinite(point.slopes).all()):
            raise SimulationError("a reading's expression is undefined along the run")
        self.progress(f"sum of squares {point.misses @ point.misses:.6g}")
        return point

    def fit(self, point: _Point, chosen: list[int]) -> tuple[_Point, bool]:
        """By a trust-region method, which steps back from where the model cannot be integrated."""
        from scipy.optimize import least_squares

        free, known = np.r_[chosen, self.count : len(point.unknowns)].astype(int), [point]

        def misses(values: Floats) -> Floats:
            unknowns = point.unknowns.copy()
            unknowns[free] = values
            with suppress(SimulationError):
                if not np.array_equal(unknowns, known[0].unknowns):
                    known[0] = self.at(unknowns)
                return known[0].misses
            return np.full(len(point.misses), np.inf)

        def slopes(values: Floats) -> Floats:
            misses(values)
            return known[0].slopes[:, free]

        unbounded = np.full(len(point.unknowns) - self.count, np.inf)
        lower = np.append(self.still.lower / self.sizes, -unbounded)[free]
        upper = np.append(self.still.upper / self.sizes, unbounded)[free]
        start = np.clip(point.unknowns[free], lower, upper)
        found = least_squares(misses, start, slopes, (lower, upper), ftol=1e-9, xtol=1e-8, max_nfev=200)
        misses(found.x)
        return known[0], found.status > 0

    def own_slopes(self, point: _Point) -> Floats:
        """By each parameter's present size, less what another start could imitate."""
        by_parameters, basis = point.slopes[:, : self.count], np.linalg.qr(point.slopes[:, self.count :])[0]
        spans = np.nan_to_num((self.still.upper - self.still.lower) / self.sizes, posinf=0)
        sizes = np.maximum(np.abs(point.unknowns[: self.count]), np.clip(spans / 4, 1, 10))
        return (
            (by_parameters - basis @ (basis.T @ by_parameters))
            * sizes
            * (self.still.lower < self.still.upper)
        )


def calibrate(
    case: Case,
    runs: Mapping[str, Sequence[Observation]],
    *,
    steady: bool = False,
    progress: Callable[[str], None] = lambda _: None,
) -> Calibration:
    """With `steady`, each observation is a steady state of its own."""
    system = system_of(case)
    with case.locating():
        if len(system.sizes) == system.dynamic:
            raise CaseError("name the parameters to fit", ("estimator", "parameters"))
        if not system.sensors:
            raise CaseError("only inputs are measured, so there is nothing to fit to", ("measurements",))
    try:
        fitting = _Fitting(system, [Trial(system, each, steady=steady) for each in runs.values()], progress)
        point, chosen, converged = fitting.at(fitting.start), list[int](), True
        # A parameter may begin to matter only once the others have been fitted.
        while len(wider := select(fitting.own_slopes(point), chosen).chosen) > len(chosen):
            (point, converged), chosen = fitting.fit(point, wider), wider
    except (SimulationError, np.linalg.LinAlgError) as error:
        reason = f"the model cannot be simulated at the parameters' present values: {error}"
        return Calibration(status=CalibrationStatus.FAILED, reason=reason)
    reason = "" if converged else "the fit did not converge; start nearer, or give bounds"
    return _published(system, fitting, point, chosen, list(runs), reason if chosen else _NOTHING)


_NOTHING = "the readings say too little about any of the parameters"


def _published(
    system: System, fitting: _Fitting, point: _Point, chosen: list[int], runs: list[str], reason: str
) -> Calibration:
    still, sensors = fitting.still, [each.name for each in system.sensors]
    slopes = point.slopes[:, np.r_[chosen, fitting.count : len(point.unknowns)].astype(int)]
    chi_square, freedom = float(point.misses @ point.misses), slopes.shape[0] - slopes.shape[1]
    # Stated sigmas are a floor: a fit that misses by more widens the intervals, and a lucky one narrows none.
    stated = all(each.table.sigma is not None for each in system.sensors)
    variance = max(chi_square / freedom, float(stated)) if freedom > 0 else 1.0
    spread = np.linalg.pinv(slopes, 1e-14)[: len(chosen)] * fitting.sizes[chosen, None]
    norms = np.linalg.norm(spread, axis=1)
    correlations = np.clip(spread @ spread.T / np.maximum(np.outer(norms, norms), 1e-300), -1, 1)
    sigmas = dict(zip(chosen, (norms * variance**0.5).tolist(), strict=True))
    reach, selection = stdtrit(max(freedom, 1), 1 - ALPHA / 2), select(fitting.own_slopes(point), chosen)
    parameters = {}
    for row, value in enumerate((point.unknowns[: fitting.count] * fitting.sizes).tolist()):
        sigma, room = sigmas.get(row), min(value - still.lower[row], still.upper[row] - value)
        parameters[still.names[row]] = FittedParameter(
            value=value,
            start=still.values[row],
            identifiable=row in chosen,
            sigma=sigma,
            interval=None if sigma is None else (value - reach * sigma, value + reach * sigma),
            at_bound=bool(sigma and room < 0.01 * sigma),
            sensitivity=selection.sensitivity[row],
            independence=selection.independence[row],
        )
    names = [still.names[row] for row in chosen]
    errors = np.vstack([each.readings - own for each, own in zip(fitting.trials, point.outputs, strict=True)])
    series = {name: own[np.isfinite(own)] for name, own in zip(sensors, errors.T, strict=True)}
    p_value = float(chdtrc(freedom, chi_square)) if freedom > 0 else 1.0
    return Calibration(
        status=CalibrationStatus.FAILED if reason else CalibrationStatus.FITTED,
        reason=reason,
        parameters=parameters,
        correlations={
            a: dict(zip(names, row.tolist(), strict=True)) for a, row in zip(names, correlations, strict=True)
        },
        rmse=_root_mean_square(errors[np.isfinite(errors)]),
        rmse_by_measurement={name: _root_mean_square(own) for name, own in series.items()},
        adequacy=Adequacy(
            chi_square=chi_square,
            freedom=freedom,
            p_value=p_value,
            adequate=p_value >= ALPHA,
            autocorrelation={
                name: float(own[1:] @ own[:-1] / (own @ own)) if len(own) > 2 and own.any() else None
                for name, own in series.items()
            },
        ),
        runs=[
            FittedRun(
                name=name,
                time=trial.time,
                readings=dict(zip(sensors, trial.readings.T, strict=True)),
                fitted=dict(zip(sensors, outputs.T, strict=True)),
            )
            for name, trial, outputs in zip(runs, fitting.trials, point.outputs, strict=True)
        ],
    )


def _root_mean_square(errors: Floats) -> float | None:
    return finite_or_none(np.sqrt(np.mean(errors**2))) if len(errors) else None
