"""do-mpc's MHE. Its process noise acts throughout a scan, not at its end, so its answer differs a little."""

import casadi as ca
import do_mpc
import numpy as np

from benchmarks.peers.problems import DEGREE
from benchmarks.peers.tools.ipopt import Tuned, options


class Solver(Tuned):
    def __init__(self, window, task):
        model, count = do_mpc.model.Model("continuous", "SX"), len(window.start)
        x = model.set_variable("_x", "x", (count, 1))
        model.set_rhs("x", ca.vertcat(*window.rates(x.nonzeros())), process_noise=True)
        model.set_meas("trays", x[window.trays])
        model.setup()
        mhe = do_mpc.estimator.MHE(model)
        mhe.set_param(
            n_horizon=len(window.readings),
            t_step=1.0,
            collocation_type="radau",
            collocation_deg=DEGREE,
            collocation_ni=window.parts,
            meas_from_data=True,
            nlpsol_opts=options(task),
        )
        mhe.set_default_objective(
            P_x=np.linalg.inv(window.covariance()),
            P_v=np.eye(len(window.trays)) / window.sigma**2,
            P_w=np.eye(count) / window.drift**2,
        )
        mhe.bounds["lower", "_x", "x"], mhe.bounds["upper", "_x", "x"] = 0.0, 1.0
        mhe.setup()
        mhe.x0 = np.array(window.start)
        mhe.set_initial_guess()
        for scan, readings in enumerate(window.readings):
            mhe.opt_p_num["_y_meas", scan] = np.array(readings)

        def arguments(start):
            mhe.opt_p_num["_x_prev"] = np.array(start)
            bounds = {"lbx": mhe._lb_opt_x.cat, "ubx": mhe._ub_opt_x.cat}
            return {"x0": mhe.opt_x_num.cat, "p": mhe.opt_p_num.cat, "lbg": 0, "ubg": 0, **bounds}

        super().__init__(mhe.S, arguments, 1.0, task)
