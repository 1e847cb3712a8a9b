"""Radau collocation written by hand in CasADi's scalar symbols, which evaluate fastest."""

import casadi as ca
import numpy as np

from benchmarks.peers.problems import DEGREE
from benchmarks.peers.tools.ipopt import Tuned, options


class Solver(Tuned):
    def __init__(self, benchmark, task):
        count, length = task["elements"], benchmark.horizon / task["elements"]
        sizes = len(benchmark.start), len(benchmark.algebraics), len(benchmark.controls)
        symbols = [ca.SX.sym("symbol", size) for size in sizes]
        rates, residuals, cost = benchmark.equations(*(each.nonzeros() for each in symbols), ca.exp)
        outputs = [ca.vertcat(*rates), ca.vertcat(ca.SX(0, 1), *residuals), 0 if cost is None else cost]
        model = ca.Function("model", symbols, outputs).map(DEGREE)
        slopes, _, weights = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))
        first = last = ca.SX.sym("start", sizes[0])
        unknowns, rows, total = [], [], 0
        for _ in range(count):
            x, z, u = (
                ca.SX.sym("x", sizes[0], DEGREE),
                ca.SX.sym("z", sizes[1], DEGREE),
                ca.SX.sym("u", sizes[2]),
            )
            rates, residuals, cost = model(x, z, u)
            rows += [ca.vec(ca.horzcat(last, x) @ slopes - length * rates), ca.vec(residuals)]
            unknowns += [u, ca.vec(x), ca.vec(z)]
            total, last = total + length * cost @ weights, x[:, -1]
        total += benchmark.final(last.nonzeros())
        states = [(*bounds, guess) for bounds, guess in zip(benchmark.bounds, benchmark.start, strict=True)]
        algebraics = [(-np.inf, np.inf, guess) for guess in benchmark.algebraics]
        lower, upper, guess = np.array((benchmark.controls + DEGREE * states + DEGREE * algebraics) * count).T
        nlp = {"x": ca.vertcat(*unknowns), "p": first, "f": total, "g": ca.vertcat(*rows)}
        super().__init__(
            ca.nlpsol("cold", "ipopt", nlp, options(task)),
            lambda start: {"x0": guess, "p": start, "lbx": lower, "ubx": upper, "lbg": 0, "ubg": 0},
            benchmark.sign,
            task,
        )
