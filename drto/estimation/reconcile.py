"""Steady reconciliation as one pure function of a case and a request."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from enum import StrEnum

import numpy as np
from pydantic import Field

from drto.case.case import Case
from drto.errors import SimulationError
from drto.estimation.adaptation import Update, update_of
from drto.estimation.flowsheet import Fit, Flowsheet, flowsheet_of
from drto.estimation.redundancy import Removal, chi_square_limit, eliminate, normal_limit
from drto.estimation.sensors import frozen_at
from drto.estimation.system import bias_name
from drto.model.model import Model
from drto.model.start import steady_state
from drto.records import Floats, Record, finite_or_none


class ReconciliationRequest(Record):
    time: float = 0.0
    readings: dict[str, float]
    inputs: dict[str, float] = Field(default_factory=dict)  # known exactly, unless they are read too
    prior: dict[str, float] = Field(
        default_factory=dict
    )  # where to start, what unseen parameters keep, known biases


class ReconciliationStatus(StrEnum):
    RECONCILED = "reconciled"
    FAILED = "failed"


class ReadingTest(Record):
    """Of one reading, while all were in use. Without redundancy it cannot be tested."""

    value: float
    sigma: float
    redundant: bool
    adjustability: float
    detectability: float
    statistic: float | None  # the measurement test's |z|; the GLR statistic is its square
    bias: float | None  # the size that GLR gives to a bias in this reading alone


class BalanceTest(Record):
    """Of one equation, while all readings were in use."""

    equation: str
    nodal: float | None  # None unless all that is in it is measured
    leak_statistic: float | None  # GLR
    leak: float | None  # left side less right side


class Reconciliation(Record):
    """`objective` and `values` are after the gross errors' removal. An unobservable value is None."""

    time: float = 0.0
    status: ReconciliationStatus
    reason: str = ""
    objective_all: float | None = None
    freedom_all: int = 0
    passed_all: bool = False  # the global test
    objective: float | None = None
    freedom: int = 0
    passed: bool = False
    gross_errors: list[str] = Field(default_factory=list)
    suspects: list[list[str]] = Field(default_factory=list)
    values: dict[str, float | None] = Field(default_factory=dict)
    sigmas: dict[str, float | None] = Field(default_factory=dict)
    adjusted: dict[str, float | None] = Field(default_factory=dict)  # what each instrument should read
    biases: dict[str, float] = Field(default_factory=dict)  # reading less truth, of the gross errors
    offsets: dict[str, float] = Field(default_factory=dict)  # the same by quantity, where there is no tie
    update: Update = Field(default_factory=Update)  # what the optimizer may take
    measurement_limit: float | None = None
    nodal_limit: float | None = None
    measurements: dict[str, ReadingTest] = Field(default_factory=dict)
    balances: list[BalanceTest] = Field(default_factory=list)

    @property
    def usable(self) -> bool:
        return self.status is ReconciliationStatus.RECONCILED


def reconcile(case: Case, request: ReconciliationRequest) -> Reconciliation:
    """A numerical failure is a status, not an exception."""
    flowsheet, table = flowsheet_of(case), case.estimator.reconciliation
    whole = _fit_readings(flowsheet, request)
    if isinstance(whole, str):
        return Reconciliation(time=request.time, status=ReconciliationStatus.FAILED, reason=whole)

    def refit(fit: Fit, reading: int) -> Fit | None:
        kept = [each for each in fit.used if each != reading]
        smaller = flowsheet.fit(fit.model, fit.readings, fit.sigmas, kept, fit.held())
        return None if isinstance(smaller, str) or smaller.on_bounds() - fit.on_bounds() else smaller

    fit, removals = whole, list[Removal]()
    if table.loss != "squares":
        fit, removals = _robust(whole, table.loss, table.alpha)
    elif table.eliminate:
        fit, removals = eliminate(whole, refit, table.alpha)
    return _published(whole, fit, removals, table.alpha, request)


def _fit_readings(flowsheet: Flowsheet, request: ReconciliationRequest) -> Fit | str:
    """By least squares, with every reading. Or why that failed."""
    sensors, model = flowsheet.sensors, frozen_at(flowsheet.model, request.time)
    biases = {each: request.prior.get(bias_name(each.name), 0.0) for each in sensors}
    readings = np.array([request.readings.get(each.name, np.nan) - biases[each] for each in sensors])
    sigmas = np.array([each.sigma(value) for each, value in zip(sensors, readings, strict=True)])
    offsets = {each.quantity: bias for each, bias in biases.items() if bias}
    given = {name: value - offsets.get(name, 0.0) for name, value in request.inputs.items()}
    used = np.flatnonzero(np.isfinite(readings)).tolist()
    # A measured input without a sigma is exact.
    exact = [row for row in used if sensors[row].quantity in flowsheet.fed and not sensors[row].table.sigma]
    given |= {sensors[row].quantity: readings[row] for row in exact}
    if not (used := [row for row in used if row not in exact]):
        return "there is no usable reading"
    read = {sensors[row].quantity: readings[row] for row in used}
    held = {name for name in flowsheet.fed if name in given and name not in read}
    model = model.with_values(given)
    start = model.with_values(
        {name: each for name, each in request.prior.items() if name in model.algebraics} | given
    )
    loose = {name: value for name, value in read.items() if name in model.algebraics}
    failure = ""
    for guess in (
        lambda: start.with_values(loose),
        lambda: _simulated(flowsheet, start, loose),
        lambda: model,
    ):
        fit = flowsheet.fit(_inside(guess()), readings, sigmas, used, held)
        if not isinstance(fit, str):
            return fit
        failure = failure or fit
    return failure


def _inside(model: Model) -> Model:
    unknowns = model.algebraics
    return replace(
        model, algebraics=replace(unknowns, values=np.clip(unknowns.values, unknowns.lower, unknowns.upper))
    )


def _simulated(flowsheet: Flowsheet, model: Model, read: Mapping[str, float]) -> Model:
    """The steady state at the inputs as read, if the model is square without its parameters."""
    given = [*flowsheet.fed, *flowsheet.fitted.names]
    model = model.with_values({name: value for name, value in read.items() if name in given})
    own = model.algebraics.select([name for name in model.algebraics.names if name not in given])
    if len(own) == model.residuals.numel():
        square = replace(model, algebraics=own, parameters=model.parameters + model.algebraics.select(given))
        with suppress(SimulationError):
            return model.with_values(steady_state(square, nearest=True).algebraics.by_name())
    return model


def _robust(whole: Fit, loss: str, alpha: float) -> tuple[Fit, list[Removal]]:
    """The robust fit, and the readings that it leaves far behind. One that is not convex starts from Fair's."""
    fit = whole
    for each in dict.fromkeys(["fair" if loss in ("cauchy", "welsch") else loss, loss]):
        found = whole.flowsheet.fit(fit.model, fit.readings, fit.sigmas, fit.used, fit.held(), each)
        fit = fit if isinstance(found, str) else found
    redundancy = whole.redundancy
    far = redundancy.redundant & (np.abs(fit.misses) > normal_limit(alpha, int(redundancy.redundant.sum())))
    removals: dict[tuple[int, ...], Removal] = {}
    for row in sorted(np.flatnonzero(far).tolist(), key=lambda row: -abs(fit.misses[row])):
        tied = [fit.used[each] for each in redundancy.ties(row)]
        removals.setdefault(tuple(tied), Removal(fit.used[row], tied))
    gone = {each.reading for each in removals.values()}
    return replace(fit, used=tuple(each for each in fit.used if each not in gone)), list(removals.values())


def _published(
    whole: Fit, fit: Fit, removals: list[Removal], alpha: float, request: ReconciliationRequest
) -> Reconciliation:
    flowsheet, redundancy = fit.flowsheet, fit.redundancy
    sensors, quantities = flowsheet.sensors, flowsheet.quantities
    seen, spread = redundancy.observable(fit.slopes), redundancy.spread(fit.slopes)

    def where_seen(names: list[str], numbers: Floats, mask: np.ndarray) -> dict[str, float | None]:
        return dict(zip(names, map(finite_or_none, np.where(mask, numbers, np.nan)), strict=True))

    adjusted = where_seen(
        [each.name for each in sensors], fit.outputs, redundancy.observable(fit.output_slopes)
    )
    biases = {
        sensors[each.reading].name: float((fit.readings - fit.outputs)[each.reading]) for each in removals
    }
    # If it takes many removals to make the readings agree, it is the model that is wrong.
    explained = _passes(fit, alpha) and 2 * len(removals) <= whole.redundancy.freedom
    balances = _balance_tests(whole)
    return Reconciliation(
        time=request.time,
        status=ReconciliationStatus.RECONCILED,
        objective_all=whole.objective,
        freedom_all=whole.redundancy.freedom,
        passed_all=_passes(whole, alpha),
        objective=fit.objective,
        freedom=redundancy.freedom,
        passed=_passes(fit, alpha),
        gross_errors=list(biases),
        suspects=[[sensors[row].name for row in each.tied] for each in removals],
        values=where_seen(quantities, np.array(list(fit.values.values())), seen),
        sigmas=where_seen(quantities, np.linalg.norm(spread, axis=1), seen),
        adjusted=adjusted,
        biases=biases,
        offsets={
            sensors[each.reading].quantity: biases[sensors[each.reading].name]
            for each in removals
            if explained and len(each.tied) == 1
        },
        update=update_of(fit if explained else whole, request.prior),
        measurement_limit=normal_limit(alpha, int(whole.redundancy.redundant.sum())),
        nodal_limit=normal_limit(alpha, sum(each.nodal is not None for each in balances)),
        measurements=_reading_tests(whole),
        balances=balances,
    )


def _passes(fit: Fit, alpha: float) -> bool:
    return fit.objective <= chi_square_limit(alpha, fit.redundancy.freedom) + 1e-6


def _reading_tests(fit: Fit) -> dict[str, ReadingTest]:
    redundancy = fit.redundancy
    ratios, sizes = redundancy.likelihood_ratios(fit.misses, np.eye(len(fit.used)))
    return {
        fit.flowsheet.sensors[sensor].name: ReadingTest(
            value=fit.readings[sensor],
            sigma=fit.sigmas[sensor],
            redundant=bool(redundancy.redundant[row]),
            adjustability=redundancy.adjustability[row],
            detectability=redundancy.detectability[row],
            statistic=finite_or_none(np.sqrt(ratios[row])),
            bias=finite_or_none(sizes[row] * fit.sigmas[sensor]),
        )
        for row, sensor in enumerate(fit.used)
    }


def _balance_tests(fit: Fit) -> list[BalanceTest]:
    readings, balances = fit.redundancy.readings, fit.redundancy.balances
    ratios, sizes = fit.redundancy.likelihood_ratios(fit.misses, readings @ balances.leaks)
    # An equation is a node of measured streams if its slopes are a combination of the direct readings'.
    direct = (readings != 0).sum(axis=1) == 1
    weights = np.linalg.lstsq(readings[direct].T, balances.jacobian.T)[0].T
    norms = np.linalg.norm(weights, axis=1)
    measured = ~((balances.jacobian != 0) & ~(readings[direct] != 0).any(axis=0)).any(axis=1) & (norms > 0)
    nodal = np.abs(weights @ fit.misses[direct]) / np.where(measured, norms, np.nan)
    return [
        BalanceTest(
            equation=line.text,
            nodal=finite_or_none(nodal[row]),
            leak_statistic=finite_or_none(ratios[row]),
            leak=finite_or_none(sizes[row]),
        )
        for row, line in enumerate(fit.model.lines)
    ]
