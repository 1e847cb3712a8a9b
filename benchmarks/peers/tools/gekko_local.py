"""GEKKO's local engine with IPOPT. Its collocation is not Radau's, so its answer differs a little."""

import math

import numpy as np
from gekko import GEKKO

from benchmarks.peers.measure import cpu
from benchmarks.peers.problems import DEGREE


class Solver:
    """It reads its model anew in every solve, so each has a model of its own and none is truly warm."""

    def __init__(self, benchmark, task):
        self._benchmark, self._count, self._tolerance = benchmark, task["elements"], task["tolerance"]

    def solve(self, start, warm):
        benchmark, m = self._benchmark, GEKKO(remote=False)
        m.time = np.linspace(0, benchmark.horizon, self._count + 1)
        bounds = [[each if math.isfinite(each) else None for each in pair] for pair in benchmark.bounds]
        x, total = [m.Var(value, *pair) for value, pair in zip(start, bounds, strict=True)], m.Var(0)
        u = [m.MV(guess, lower, upper, fixed_initial=False) for lower, upper, guess in benchmark.controls]
        for each in u:
            each.STATUS, each.DCOST = 1, 0
        rates, _, cost = benchmark.equations(x, [], u, m.exp)
        m.Equations([state.dt() == rate for state, rate in zip(x, rates, strict=True)])
        m.Equation(total.dt() == (0 if cost is None else cost))
        m.Minimize(m.Param([0] * self._count + [1]) * (total + benchmark.final(x)))
        m.options.IMODE, m.options.SOLVER, m.options.NODES, m.options.MV_TYPE = 6, 3, DEGREE + 1, 0
        m.options.OTOL = m.options.RTOL = self._tolerance
        before = cpu()
        m.solve(disp=False)
        seconds, final = cpu() - before, total.value[-1] + benchmark.final([each.value[-1] for each in x])
        m.cleanup()
        return seconds, benchmark.sign * final
