"""The problems as the peers get them: plain arithmetic, which runs on any tool's symbols."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

ELEMENTS, DEGREE, TOLERANCE = 50, 3, 1e-8


@dataclass
class Benchmark:
    """The minimized cost is `final` of the last states plus the integral. The objective is `sign` times it."""

    equations: Callable  # (states, algebraics, controls, exp) -> rates, residuals, integrand or None
    start: list[float]
    horizon: float
    controls: list[tuple[float, float, float]]  # lower, upper, guess
    bounds: list[tuple[float, float]]
    algebraics: list[float] = field(default_factory=list)
    final: Callable = lambda x: 0
    sign: float = 1.0


def perturbed(start: list[float], seed: int) -> list[float]:
    """The start of a warm solve: each state off by up to 2 %."""
    draws = random.Random(seed)
    return [each * (1 + draws.uniform(-0.02, 0.02)) for each in start]


def column(form: str, start: list[float], q_ref: float, top: float, bottom: float) -> Benchmark:
    n = len(start)
    e = 31 / (n - 1)
    alpha = 1.6**e

    def vapour(x):
        return [alpha * each / (1 + (alpha - 1) * each) for each in x]

    def equations(x, z, u, exp):
        y, distillate = z or vapour(x), u[1] if form == "limited" else 0.2
        reflux = 0.2 * u[0] / e
        boilup, stripping = reflux + distillate, reflux + 0.4
        down = [(stripping if i >= n // 2 else reflux) * x[i] for i in range(n)]
        trays = [
            (down[i - 1] - down[i] + boilup * (y[i + 1] - y[i]) + 0.2 * (i == n // 2)) / (0.25 * e)
            for i in range(1, n - 1)
        ]
        reboiler = down[-2] - (0.4 - distillate) * x[-1] - boilup * y[-1]
        residuals = [z[i] * (1 + (alpha - 1) * x[i]) - alpha * x[i] for i in range(len(z))]
        quality = 1.6 * x[0] / (1 + 0.6 * x[0])
        cost = 1000 * (quality - q_ref) ** 2 + (u[0] - 2) ** 2 + 100 * (distillate - 0.2) ** 2
        return [boilup * (y[1] - x[0]) / 0.5, *trays, reboiler], residuals, cost

    controls, bounds = [(1.0, 5.0, 3.0)], [(0.0, 1.0)] * n
    if form == "limited":
        controls.append((0.15, 0.25, 0.2))
        bounds[0], bounds[-1] = (top, 1.0), (0.0, bottom)
    return Benchmark(equations, start, 50.0, controls, bounds, vapour(start) if form == "dae" else [])


def williams_otto() -> Benchmark:
    def equations(x, z, u, exp):
        (a, b, c, p, e, g, volume, temperature), (feed, jacket) = x, u
        dilution, kelvin = feed / (1000 * volume), temperature + 273.15
        r1 = 1.6599e6 * exp(-6666.7 / kelvin) * a * b
        r2 = 7.2117e8 * exp(-8333.3 / kelvin) * b * c
        r3 = 2.6745e12 * exp(-11111 / kelvin) * c * p
        heat = (263.8 * r1 + 158.3 * r2 + 226.3 * r3) / 4.184
        rates = [
            -dilution * a - r1,
            dilution * (1 - b) - r1 - r2,
            -dilution * c + 2 * r1 - 2 * r2 - r3,
            -dilution * p + r2 - r3 / 2,
            -dilution * e + 2 * r2,
            -dilution * g + 1.5 * r3,
            feed / 1000,
            dilution * (35 - temperature) + heat + 2.434546857e-4 * (jacket - temperature),
        ]
        return rates, [], None

    # The volume only rises, so a bound on it is the final limit.
    return Benchmark(
        equations,
        [1.0, 0, 0, 0, 0, 0, 2.0, 65.0],
        1000.0,
        [(0.0, 5.784, 3.0), (20.0, 100.0, 60.0)],
        [*[(-math.inf, math.inf)] * 6, (-math.inf, 5.0), (60.0, 90.0)],
        final=lambda x: -(5554.1 * x[3] + 125.91 * x[4]) * x[6],
        sign=-1.0,
    )


def catalyst_mixing() -> Benchmark:
    def equations(x, z, u, exp):
        return [u[0] * (10 * x[1] - x[0]), u[0] * (x[0] - 10 * x[1]) - (1 - u[0]) * x[1]], [], None

    bounds = [(-math.inf, math.inf)] * 2
    return Benchmark(equations, [1.0, 0.0], 1.0, [(0.0, 1.0, 0.5)], bounds, final=lambda x: x[0] + x[1] - 1)


@dataclass
class Window:
    """Moving horizon estimation on the column: a row of readings of some trays for each scan of a minute."""

    start: list[float]  # the prior's mean
    trays: list[int]
    readings: list[list[float]]
    reflux: float = 2.5
    parts: int = 2  # elements a scan, as DRTO chooses them for this model
    drift: float = 1e-4
    sigma: float = 0.002

    def covariance(self) -> np.ndarray:
        """Of the prior: neighbouring trays err alike."""
        gaps = np.subtract.outer(*[np.arange(len(self.start))] * 2)
        return 0.02**2 * (np.exp(-((gaps / 8) ** 2)) + 0.01 * (gaps == 0))

    def rates(self, x: list) -> list:
        return column("ode", self.start, 0, 0, 0).equations(x, [], [self.reflux], None)[0]


PROBLEMS = {
    "window": Window,
    "column": column,
    "williams_otto": williams_otto,
    "catalyst_mixing": catalyst_mixing,
}
