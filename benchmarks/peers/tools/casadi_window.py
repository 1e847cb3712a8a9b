"""A window of moving horizon estimation by hand in CasADi. The process noise is a jump at the end of each scan."""

import casadi as ca
import numpy as np

from benchmarks.peers.problems import DEGREE
from benchmarks.peers.tools.ipopt import Tuned, options


class Solver(Tuned):
    def __init__(self, window, task):
        count = len(window.start)
        mean, last = ca.SX.sym("mean", count), ca.SX.sym("start", count)
        model = ca.Function("model", [last], [ca.vertcat(*window.rates(last.nonzeros()))]).map(DEGREE)
        slopes = ca.collocation_coeff(ca.collocation_points(DEGREE, "radau"))[0]
        unknowns, rows, total = [last], [], ca.bilin(np.linalg.inv(window.covariance()), last - mean)
        for readings in window.readings:
            for _ in range(window.parts):
                x = ca.SX.sym("x", count, DEGREE)
                rows.append(ca.vec(ca.horzcat(last, x) @ slopes - model(x) / window.parts))
                unknowns, last = [*unknowns, ca.vec(x)], x[:, -1]
            after = ca.SX.sym("after", count)
            total += ca.sumsqr((after - last) / window.drift)
            total += ca.sumsqr((after[window.trays] - ca.DM(readings)) / window.sigma)
            unknowns, last = [*unknowns, after], after
        nlp = {"x": ca.vertcat(*unknowns), "p": mean, "f": total, "g": ca.vertcat(*rows)}
        guess = np.tile(window.start, nlp["x"].numel() // count)
        super().__init__(
            ca.nlpsol("cold", "ipopt", nlp, options(task)),
            lambda start: {"x0": guess, "p": start, "lbx": 0, "ubx": 1, "lbg": 0, "ubg": 0},
            1.0,
            task,
        )
