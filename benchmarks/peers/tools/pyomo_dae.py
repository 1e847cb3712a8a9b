"""Pyomo.DAE with POUNCE, the interior-point solver that pip can give it. A solve includes writing the NL file."""

import math

import pyomo.environ as pe
import pyomo_pounce  # noqa: F401 (registers the solver)
from pyomo import dae

from benchmarks.peers.measure import cpu
from benchmarks.peers.problems import DEGREE


class Solver:
    def __init__(self, benchmark, task):
        self._benchmark, self._tolerance = benchmark, task["tolerance"]
        self._model = m = pe.ConcreteModel()
        states, controls = range(len(benchmark.start)), range(len(benchmark.controls))
        m.t = dae.ContinuousSet(bounds=(0, benchmark.horizon))
        m.x = pe.Var(states, m.t, bounds=lambda m, i, t: benchmark.bounds[i])
        m.u = pe.Var(controls, m.t, bounds=lambda m, i, t: benchmark.controls[i][:2])
        m.cost = pe.Var(m.t, initialize=0)
        m.rate, m.spending = dae.DerivativeVar(m.x, wrt=m.t), dae.DerivativeVar(m.cost, wrt=m.t)
        method = pe.TransformationFactory("dae.collocation")
        method.apply_to(m, nfe=task["elements"], ncp=DEGREE, scheme="LAGRANGE-RADAU")
        method.reduce_collocation_points(m, var=m.u, ncp=1, contset=m.t)
        m.balances = pe.ConstraintList()
        for t in list(m.t)[1:]:
            x, u = [m.x[i, t] for i in states], [m.u[i, t] for i in controls]
            rates, _, cost = benchmark.equations(x, [], u, pe.exp)
            m.balances.add(m.spending[t] == (0 if cost is None else cost))
            for i in states:
                m.balances.add(m.rate[i, t] == rates[i])
        m.cost[0].fix(0)
        m.total = pe.Objective(
            expr=m.cost[m.t.last()] + benchmark.final([m.x[i, m.t.last()] for i in states])
        )

    def solve(self, start, warm):
        m, benchmark = self._model, self._benchmark
        for (i, t), each in m.x.items():
            if t == 0:
                each.fix(start[i])
            elif not warm:
                each.set_value(start[i])
        for (i, _), each in () if warm else m.u.items():
            each.set_value(benchmark.controls[i][2])
        before = cpu()
        result = pe.SolverFactory("pounce").solve(m, options={"tol": self._tolerance})
        return cpu() - before, benchmark.sign * pe.value(m.total) if pe.check_optimal_termination(
            result
        ) else math.nan
