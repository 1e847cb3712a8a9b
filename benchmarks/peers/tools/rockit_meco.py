"""rockit's direct collocation, expanded to scalar symbols, with simple bounds handed to IPOPT as such."""

import casadi as ca
import numpy as np
from rockit import DirectCollocation, Ocp

from benchmarks.peers.problems import DEGREE
from benchmarks.peers.tools.ipopt import Tuned, options


class Solver(Tuned):
    def __init__(self, benchmark, task):
        ocp, count = Ocp(T=benchmark.horizon), len(benchmark.start)
        x, u, first = ocp.state(count), ocp.control(len(benchmark.controls)), ocp.parameter(count)
        z = ocp.algebraic(len(benchmark.algebraics)) if benchmark.algebraics else ca.MX(0, 1)
        symbols = [ca.SX.sym("symbol", each.numel()) for each in (x, z, u)]
        rates, residuals, cost = benchmark.equations(*(each.nonzeros() for each in symbols), ca.exp)
        outputs = [ca.vertcat(*rates), ca.vertcat(ca.SX(0, 1), *residuals), 0 if cost is None else cost]
        rates, residuals, integrand = ca.Function("model", symbols, outputs)(x, z, u)
        ocp.set_der(x, rates)
        if benchmark.algebraics:
            ocp.add_alg(residuals)
            ocp.set_initial(z, np.array(benchmark.algebraics))
        ocp.add_objective(ocp.at_tf(benchmark.final(x)) if cost is None else ocp.integral(integrand))
        lower, upper, guess = np.array(benchmark.controls).T
        ocp.subject_to(ca.DM(lower) <= (u <= ca.DM(upper)), include_last=False)
        lower, upper = np.array(benchmark.bounds).T
        if bounded := np.flatnonzero(np.isfinite(upper)).tolist():
            limits = ca.DM(lower[bounded]) <= (x[bounded] <= ca.DM(upper[bounded]))
            ocp.subject_to(limits, grid="integrator_roots")
        ocp.subject_to(ocp.at_t0(x) == first)
        ocp.set_value(first, benchmark.start)
        ocp.set_initial(x, np.array(benchmark.start))
        ocp.set_initial(u, guess)
        ocp.method(DirectCollocation(N=task["elements"], degree=DEGREE, scheme="radau"))
        ocp.solver("ipopt")
        opti = ocp._transcribed._method.opti
        whole = ca.Function("whole", [opti.x, opti.p], [opti.f, opti.g, opti.lbg, opti.ubg]).expand()
        unknowns, given = whole.sx_in()
        total, rows, lower, upper = whole(unknowns, given)
        kept, *simple, _, _ = ca.detect_simple_bounds(unknowns, given, rows, lower, upper)
        bounds = ca.Function(
            "bounds", [given], [*simple, lower[kept], upper[kept]], ["p"], ["lbx", "ubx", "lbg", "ubg"]
        )
        initial = opti.debug.value(opti.x, opti.initial())
        super().__init__(
            ca.nlpsol(
                "cold", "ipopt", {"x": unknowns, "p": given, "f": total, "g": rows[kept]}, options(task)
            ),
            lambda start: {"x0": initial, "p": start, **bounds(p=start)},
            benchmark.sign,
            task,
        )
