"""The linear algebra of reconciliation: what is observable, what is redundant, and which reading is to blame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeVar

import numpy as np
from scipy.special import chdtri, ndtri

from drto.estimation.steady_statistics import sidak
from drto.records import Floats

RANK = 1e-9  # a singular value this far below the largest is zero


def normal_limit(alpha: float, count: int) -> float:
    """For the largest of so many standard normal statistics, in size."""
    return float(ndtri(1 - sidak(alpha, count) / 2))


def chi_square_limit(alpha: float, freedom: int) -> float:
    return float(chdtri(freedom, alpha)) if freedom else 0.0


def _unit_rows(matrix: Floats) -> tuple[Floats, Floats]:
    norms = np.linalg.norm(matrix, axis=1)
    norms[norms == 0] = 1.0
    return matrix / norms[:, None], norms


def _rank(values: Floats) -> int:
    return int((values > RANK * max(values.max(initial=0), 1e-3)).sum())


class Balances:
    """Linearized equations, in unknowns that are scaled to about one."""

    def __init__(self, jacobian: Floats) -> None:
        self.jacobian = jacobian
        rows, norms = _unit_rows(jacobian)
        left, values, right = np.linalg.svd(rows)
        rank = _rank(values)
        self.freedom = right[rank:].T  # its columns span the moves that keep the equations
        self.leaks = (
            right[:rank].T @ (left[:, :rank].T / values[:rank, None]) / norms
        )  # moves for a unit miss


class Redundancy:
    """`readings` holds the slopes of the readings in use by the unknowns, each divided by its sigma."""

    def __init__(self, balances: Balances, readings: Floats) -> None:
        self.balances, self.readings = balances, readings
        # The rank must not depend on how good an instrument is, so it is that of the unweighted rows.
        _, values, right = np.linalg.svd(_unit_rows(readings)[0] @ balances.freedom)
        rank = _rank(values)
        self._unseen, seen = balances.freedom @ right[rank:].T, balances.freedom @ right[:rank].T
        basis, triangle = np.linalg.qr(readings @ seen)
        self._spread = np.linalg.solve(triangle.T, seen.T).T  # times its transpose: the unknowns' covariance
        self.freedom = len(readings) - rank
        self.projection = np.eye(len(readings)) - basis @ basis.T  # the covariance of the misses
        self.detectability = np.sqrt(np.clip(np.diag(self.projection), 0, 1))
        self.redundant = self.detectability > 1e-6

    @cached_property
    def adjustability(self) -> Floats:
        return 1 - np.sqrt(1 - self.detectability**2)

    def observable(self, slopes: Floats) -> np.ndarray:
        """For each quantity with a row of these slopes."""
        return np.linalg.norm(_unit_rows(slopes)[0] @ self._unseen, axis=1) < 1e-6

    def spread(self, slopes: Floats) -> Floats:
        """S with S S' the covariance of these quantities."""
        return slopes @ self._spread

    def statistics(self, misses: Floats) -> Floats:
        """The measurement test's z, with its sign, from the readings less their estimates in sigmas."""
        return np.where(self.redundant, self.projection @ misses, 0) / np.maximum(self.detectability, 1e-6)

    def likelihood_ratios(self, misses: Floats, signatures: Floats) -> tuple[Floats, Floats]:
        """The GLR statistic and the size of each fault that shifts the misses by a column of `signatures`."""
        seen = self.projection @ signatures
        power = (seen**2).sum(axis=0)
        power = np.where(power > 1e-12 * (signatures**2).sum(axis=0), power, np.nan)
        return (misses @ seen) ** 2 / power, misses @ seen / power

    def ties(self, row: int) -> list[int]:
        """The readings whose bias would look exactly like this one's, itself included."""
        scale = self.detectability * self.detectability[row]
        return np.flatnonzero(self.redundant & (np.abs(self.projection[row]) >= (1 - 1e-6) * scale)).tolist()


class Fitted(Protocol):
    @property
    def used(self) -> Sequence[int]: ...
    @property
    def misses(self) -> Floats: ...
    @property
    def redundancy(self) -> Redundancy: ...


Fit = TypeVar("Fit", bound=Fitted)


@dataclass(frozen=True)
class Removal:
    reading: int
    tied: list[int]


def eliminate(fit: Fit, refit: Callable[[Fit, int], Fit | None], alpha: float) -> tuple[Fit, list[Removal]]:
    """Serial elimination by the measurement test. Of tied readings the first goes.

    `refit` fits without one more reading. Where it gives None the removal is undone, and the next is tried.
    """
    removals: list[Removal] = []
    while True:
        sizes = np.abs(fit.redundancy.statistics(fit.misses))
        limit = normal_limit(alpha, int(fit.redundancy.redundant.sum()))
        worst = [row for row in np.argsort(-sizes, kind="stable").tolist() if sizes[row] > limit]
        for row in dict.fromkeys(each for one in worst for each in fit.redundancy.ties(one)):
            if (smaller := refit(fit, fit.used[row])) is not None:
                removals.append(Removal(fit.used[row], [fit.used[each] for each in fit.redundancy.ties(row)]))
                fit = smaller
                break
        else:
            return fit, removals
