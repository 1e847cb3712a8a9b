"""What the tools on CasADi share: IPOPT tuned for a cold start and for a warm one. Only its own call is timed."""

import math

import casadi as ca

from benchmarks.peers.measure import cpu

COLD = {"print_level": 0, "sb": "yes", "mumps_pivot_order": 0, "mumps_permuting_scaling": 0}
PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
WARM = COLD | {"warm_start_init_point": "yes", "mu_init": 1e-8} | {f"warm_start_{k}": 1e-9 for k in PUSHES}


def options(task, tuning=COLD):
    return {
        "print_time": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "ipopt": tuning | {"tol": task["tolerance"]},
    }


class Tuned:
    """`arguments(start)` gives the solver's inputs."""

    def __init__(self, solver, arguments, sign, task):
        self._cold, self._arguments, self._sign = solver, arguments, sign
        self._warm, self._last, self._task = None, {}, task

    def solve(self, start, warm):
        if warm and self._warm is None:
            names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
            known = {option: self._cold.get_function(name) for option, name in names.items()}
            self._warm = ca.nlpsol("warm", "ipopt", self._cold.oracle(), options(self._task, WARM) | known)
        solver = self._warm if warm else self._cold
        arguments = {name: ca.DM(each) for name, each in self._arguments(start).items()}
        before = cpu()
        answer = solver(**arguments | (self._last if warm else {}))
        seconds = cpu() - before
        if not warm:
            self._last = {"x0": answer["x"], "lam_x0": answer["lam_x"], "lam_g0": answer["lam_g"]}
        return seconds, self._sign * float(answer["f"]) if solver.stats()["success"] else math.nan
