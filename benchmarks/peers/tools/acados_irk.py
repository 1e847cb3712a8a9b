"""acados: SQP with the exact Hessian, and one Radau step an element. It holds limits at the elements' ends only."""

import ctypes
import math
import os

import acados
import casadi as ca
import numpy as np

from benchmarks.peers.measure import cpu
from benchmarks.peers.problems import DEGREE

os.environ |= {
    "ACADOS_SOURCE_DIR": acados.DIR,
    "ACADOS_PYTHON_INTERFACE_PATH": acados.TEMPLATE_DIR,
    "TERA_PATH": acados.TERA_PATH,
}
for library in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
    ctypes.CDLL(f"{acados.LIB_DIR}/lib{library}.so", ctypes.RTLD_GLOBAL)

from acados.acados_template import AcadosOcp, AcadosOcpSolver  # noqa: E402 (it reads those variables)


class Solver:
    def __init__(self, benchmark, task):
        self._benchmark, self._count, self._first = benchmark, task["elements"], None
        x, u = ca.SX.sym("x", len(benchmark.start)), ca.SX.sym("u", len(benchmark.controls))
        spent, states = ca.SX.sym("spent"), ca.vertsplit(x)
        rates, _, cost = benchmark.equations(states, [], ca.vertsplit(u), ca.exp)
        ocp = AcadosOcp()
        model, limits, options = ocp.model, ocp.constraints, ocp.solver_options
        model.name, model.x, model.u = "plant", ca.vertcat(x, spent), u
        model.xdot = ca.SX.sym("rate", len(states) + 1)
        model.f_impl_expr = model.xdot - ca.vertcat(*rates, 0 if cost is None else cost)
        model.cost_expr_ext_cost, model.cost_expr_ext_cost_e = ca.SX(0), spent + benchmark.final(states)
        ocp.cost.cost_type = ocp.cost.cost_type_e = "EXTERNAL"
        limits.x0 = np.array([*benchmark.start, 0.0])
        limits.lbu, limits.ubu, _ = np.array(benchmark.controls).T
        limits.idxbu = np.arange(len(benchmark.controls))
        lower, upper = np.clip(benchmark.bounds, -1e3, 1e3).T
        if len(bounded := np.flatnonzero(upper < 1e3)):
            limits.idxbx = limits.idxbx_e = bounded
            limits.lbx = limits.lbx_e = lower[bounded]
            limits.ubx = limits.ubx_e = upper[bounded]
        ocp.dims.N, options.tf, options.tol = self._count, benchmark.horizon, task["tolerance"]
        options.integrator_type, options.collocation_type = "IRK", "GAUSS_RADAU_IIA"
        options.sim_method_num_stages, options.nlp_solver_type = DEGREE, "SQP"
        options.hessian_approx, options.nlp_solver_max_iter = "EXACT", 300
        if cost is None:  # nothing but the model bends such a cost, and not always upwards
            options.regularize_method = "CONVEXIFY"
        self._solver = AcadosOcpSolver(ocp, verbose=False)

    def solve(self, start, warm):
        solver, first = self._solver, np.array([*start, 0.0])
        solver.reset()
        for stage in range(self._count + 1):
            solver.set(stage, "x", first)
            if stage < self._count:
                solver.set(stage, "u", np.array(self._benchmark.controls)[:, 2].copy())
        for (stage, name), values in self._first.items() if warm else ():
            solver.set(stage, name, values)
        solver.set(0, "lbx", first)
        solver.set(0, "ubx", first)
        before = cpu()
        failed = solver.solve()
        seconds = cpu() - before
        if not warm:
            kept = [(stage, name) for stage in range(self._count) for name in ("x", "u", "pi", "lam")]
            self._first = {each: solver.get(*each) for each in [*kept, (self._count, "x")]}
        return seconds, math.nan if failed else self._benchmark.sign * solver.get_cost()
