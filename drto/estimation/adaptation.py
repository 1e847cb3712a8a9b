"""The parameters that a steady fit may hand to the optimizer. Ill-conditioned and insignificant updates stay back."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import Field

from drto.estimation.flowsheet import Fit
from drto.estimation.redundancy import chi_square_limit
from drto.records import Array, Record

WIDEST = 0.5  # of a parameter's size: one with a larger sigma is not updated


class Update(Record):
    """`values` holds the fitted parameters and the measured inputs, and `covariance` is over `names`."""

    values: dict[str, float] = Field(default_factory=dict)
    names: list[str] = Field(default_factory=list)
    covariance: Array = Field(default_factory=lambda: np.empty((0, 0)))
    held: list[str] = Field(default_factory=list)  # those that the readings do not determine

    def matrix(self, names: list[str]) -> np.ndarray:
        rows = [self.names.index(name) for name in names]
        return self.covariance.reshape(len(self.names), len(self.names))[np.ix_(rows, rows)]

    def differs(self, other: Mapping[str, float], names: list[str], alpha: float, averaged: int) -> bool:
        """From an earlier fit, when each rests on the mean of so many readings."""
        names = [name for name in names if name in self.names]
        change = np.array([self.values[name] - other.get(name, np.inf) for name in names])
        if not np.isfinite(change).all():
            return True
        covariance = 2 * self.matrix(names) / averaged
        sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        scaled = np.linalg.pinv(covariance / np.outer(sigmas, sigmas), hermitian=True)
        return float((change / sigmas) @ scaled @ (change / sigmas)) > chi_square_limit(alpha, len(names))


def update_of(fit: Fit, prior: Mapping[str, float]) -> Update:
    """The least determined parameter keeps its prior value, one after another, and the rest are fitted again."""
    flowsheet, unknowns = fit.flowsheet, fit.model.algebraics
    given = [*flowsheet.fed, *flowsheet.fitted.names]
    before = flowsheet.model.algebraics.with_values(prior).by_name()
    rows = {name: flowsheet.quantities.index(name) for name in given}
    spans = np.nan_to_num(unknowns.upper - unknowns.lower, posinf=0)
    free, held = [name for name in given if fit.sizes[unknowns.positions[name]]], list[str]()
    while free:
        slopes, places = (
            fit.slopes[[rows[name] for name in free]],
            [unknowns.positions[name] for name in free],
        )
        widths = (
            np.linalg.norm(fit.redundancy.spread(slopes), axis=1) / np.maximum(fit.sizes, spans / 2)[places]
        )
        widths[[name in flowsheet.fed for name in free]] = 0.0
        widths[~fit.redundancy.observable(slopes)] = np.inf
        if widths.max() <= WIDEST:
            break
        worst = len(free) - 1 - int(np.argmax(widths[::-1]))
        fit = replace(fit, sizes=fit.sizes * (np.arange(len(unknowns)) != places[worst]))
        held.append(free.pop(worst))
    if held:
        start = fit.model.with_values({name: before[name] for name in held})
        again = flowsheet.fit(start, fit.readings, fit.sigmas, fit.used, fit.held())
        if isinstance(again, str):
            return Update(values={name: before[name] for name in given}, held=given)
        fit = again
    spread, values = fit.redundancy.spread(fit.slopes[[rows[name] for name in free]]), fit.values
    return Update(
        values={name: values[name] for name in given}, names=free, covariance=spread @ spread.T, held=held
    )
