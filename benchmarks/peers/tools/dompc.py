"""do-mpc. It sums its running cost over the elements' starts, so the integral is a state."""

import casadi as ca
import do_mpc
import numpy as np

from benchmarks.peers.problems import DEGREE
from benchmarks.peers.tools.ipopt import Tuned, options


class Solver(Tuned):
    def __init__(self, benchmark, task):
        model, count = do_mpc.model.Model("continuous", "SX"), len(benchmark.start)
        x = model.set_variable("_x", "x", (count, 1))
        u = model.set_variable("_u", "u", (len(benchmark.controls), 1))
        z = (
            model.set_variable("_z", "z", (len(benchmark.algebraics), 1)).nonzeros()
            if benchmark.algebraics
            else []
        )
        rates, residuals, cost = benchmark.equations(x.nonzeros(), z, u.nonzeros(), ca.exp)
        model.set_rhs("x", ca.vertcat(*rates))
        extra = [] if cost is None else [0.0]
        if extra:
            model.set_variable("_x", "cost")
            model.set_rhs("cost", cost)
        if residuals:
            model.set_alg("z", ca.vertcat(*residuals))
        model.setup()
        mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=task["elements"],
            t_step=benchmark.horizon / task["elements"],
            collocation_type="radau",
            collocation_deg=DEGREE,
            use_terminal_bounds=True,
            nlpsol_opts=options(task),
        )
        total = benchmark.final(model.x["x"].nonzeros()) + (model.x["cost"] if extra else 0)
        mpc.set_objective(mterm=total, lterm=ca.SX(0))
        mpc.set_rterm(u=0)
        controls = np.array(benchmark.controls).T
        for side, states, inputs in zip(
            ("lower", "upper"), np.array(benchmark.bounds).T, controls, strict=False
        ):
            mpc.bounds[side, "_x", "x"], mpc.bounds[side, "_u", "u"] = states, inputs
        mpc.setup()
        mpc.x0, mpc.u0, mpc.z0 = (
            np.array(benchmark.start + extra),
            controls[2],
            np.array(benchmark.algebraics),
        )
        mpc.set_initial_guess()

        def arguments(start):
            mpc.opt_p_num["_x0"] = start + extra
            bounds = {"lbx": mpc._lb_opt_x.cat, "ubx": mpc._ub_opt_x.cat}
            bounds |= {"lbg": mpc.nlp_cons_lb, "ubg": mpc.nlp_cons_ub}
            return {"x0": mpc.opt_x_num.cat, "p": mpc.opt_p_num.cat, **bounds}

        super().__init__(mpc.S, arguments, benchmark.sign, task)
