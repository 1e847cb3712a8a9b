"""The steam metering network of Serth and Heenan (1986), and trials of gross-error detection on it."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from drto.estimation.redundancy import Balances, Redundancy, eliminate

NODES = [
    (1, 2, 4, -3), (7, 8, -5, -6, -9), (5, -1, -10), (10, 11, -12), (3, 13, -11, -14, -15, -16, -17), (6, -2, -13),
    (14, 18, -7, -19, -20, -21), (15, 22, -18, -23, -24), (12, 16, -22, -25), (19, 23, 27, -26), (20, 26, 28, -8),
]  # fmt: skip
FLOWS = np.array([
    0.86, 1.00, 111.82, 109.96, 53.27, 112.27, 2.32, 164.05, 0.83, 52.41, 14.86, 67.27, 111.27, 91.86, 60.00, 23.64,
    32.73, 16.23, 7.85, 10.60, 87.32, 5.45, 2.59, 46.63, 85.46, 81.23, 70.79, 72.22,
])  # fmt: skip
INCIDENCE = np.array([[(n in node) - (-n in node) for n in range(1, 29)] for node in NODES])
ALL = tuple(range(28))


@cache
def redundancy_of(used):
    return Redundancy(Balances(INCIDENCE * FLOWS), np.eye(28)[list(used)] / 0.025)


@dataclass(frozen=True)
class LinearFit:
    errors: np.ndarray  # of all readings, in sigmas
    used: tuple = ALL

    @property
    def redundancy(self):
        return redundancy_of(self.used)

    @property
    def misses(self):
        return self.redundancy.projection @ self.errors[list(self.used)]

    def without(self, reading):
        return LinearFit(self.errors, tuple(each for each in self.used if each != reading))


def elimination_scores(biases, trials, random):
    """The share of the biases that is found, and the good readings that are blamed in a trial."""
    found = blamed = 0
    for _ in range(trials):
        errors, biased = random.normal(size=28), random.choice(28, biases, replace=False)
        errors[biased] += random.uniform(5, 25, biases) * random.choice([-1, 1], biases)
        removed = {each.reading for each in eliminate(LinearFit(errors), LinearFit.without, 0.05)[1]}
        found, blamed = found + len(removed & set(biased)), blamed + len(removed - set(biased))
    return found / max(biases * trials, 1), blamed / trials
