"""IPOPT behind the backend protocol. All numbers are parameters, so one structure is built only once."""

from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

import casadi as ca
import numpy as np

from drto.errors import CaseError
from drto.model.cache import Cache, digest
from drto.records import Floats
from drto.solver.affine import Affine, Pattern
from drto.solver.backend import Effort, Outcome, Point
from drto.solver.block import Mapped, hushed
from drto.solver.nlp import Nlp
from drto.solver.solution import Status

_COLD: dict[str, Any] = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "max_iter": 1000,
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,  # it is fitted to the first matrix, and ruins the later ones
    "nlp_scaling_method": "none",
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-7,
    "honor_original_bounds": "no",
    "bound_relax_factor": 1e-9,
}
_NEAR = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5, "bound_mult_init_method": "mu-based"}
_PUSHES = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
_WARM = {"warm_start_init_point": "yes", "mu_init": 1e-8} | {f"warm_start_{each}": 1e-9 for each in _PUSHES}
# These would let a case read or write a file, load a library, or print into the JSON on standard output.
_REFUSED = ("file", "lib", "path", "print", "output", "wsmp", "pardiso", "linear_solver", "hsl", "dump", ".")

_ENDINGS = {
    "Solve_Succeeded": (Status.OPTIMAL, ""),
    "Solved_To_Acceptable_Level": (Status.OPTIMAL, ""),
    "Feasible_Point_Found": (Status.OPTIMAL, ""),
    "Infeasible_Problem_Detected": (Status.INFEASIBLE, "no plan was found that holds all limits"),
    "User_Requested_Stop": (Status.STOPPED, "the time limit was reached"),
    "Maximum_WallTime_Exceeded": (Status.STOPPED, "the time limit was reached"),
    "Maximum_CpuTime_Exceeded": (Status.STOPPED, "the time limit was reached"),
    "Maximum_Iterations_Exceeded": (Status.FAILED, "the iteration limit was reached"),
    "Diverging_Iterates": (Status.FAILED, "the objective seems to be unbounded: give the controls limits"),
    "Invalid_Number_Detected": (Status.FAILED, "the model or a derivative is undefined at the guess"),
    "Not_Enough_Degrees_Of_Freedom": (Status.INFEASIBLE, "there are more equalities than decisions"),
}


class _Deadline(ca.Callback):
    """Stops the solver when its time is up. An option would do that too, but only a rebuild can change it."""

    def __init__(self) -> None:
        super().__init__()
        self.effort = Effort()
        self.construct("deadline", {})

    def get_n_in(self) -> int:
        return ca.nlpsol_n_out()

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.effort.remaining() <= 0)]


_FUNCTIONS: Cache[dict[str, ca.Function]] = Cache(16)
_SOLVERS: Cache[tuple[ca.Function, _Deadline]] = Cache(16)


def solve_with_ipopt(
    nlp: Nlp, start: Point, *, near: bool, options: Mapping[str, Any], effort: Effort
) -> Outcome:
    warm = start.row_multipliers is not None and start.bound_multipliers is not None
    check_options(options)
    chosen = _COLD | (_WARM if warm else _NEAR if near else {}) | dict(options)
    with effort.timed("build"):
        key = nlp.structure.key
        solver, deadline = _SOLVERS.get(
            digest(key, sorted(chosen.items())),
            lambda: _solver(_FUNCTIONS.get(key, lambda: _functions(nlp)), chosen),
        )
    inputs = {
        "x0": start.values,
        "p": np.concatenate(_numbers(nlp)),
        "lbx": nlp.lower,
        "ubx": nlp.upper,
        "lbg": nlp.row_lower,
        "ubg": nlp.row_upper,
    }
    if warm:
        inputs |= {"lam_g0": start.row_multipliers, "lam_x0": start.bound_multipliers}  # type: ignore[dict-item]
    deadline.effort = effort
    with effort.timed("solve"), hushed() if nlp.integrated else nullcontext():
        (values, rows, bounds), statistics = _run(solver, inputs)
    ending = statistics["return_status"]
    status, message = _ENDINGS.get(
        ending, (Status.FAILED, f"IPOPT stopped: {ending.replace('_', ' ').lower()}")
    )
    iterations = max(statistics.get("iter_count", 0), 0) if "iterations" in statistics else 0
    return Outcome(
        status, message, values, rows, bounds, "ipopt", iterations, statistics.get("iterations", {})
    )


def check_options(options: Mapping[str, Any]) -> None:
    for name in options:
        if any(word in name.lower() for word in _REFUSED) or name == "sb":
            raise CaseError("only IPOPT's numerical options can be set", ("solver", "nlp", name))


def _run(solver: ca.Function, inputs: Mapping[str, Floats]) -> tuple[list[Floats], dict[str, Any]]:
    """Through buffers, because turning long arrays into CasADi's matrices costs more than a small solve."""
    buffer, run = solver.buffer()
    held = {name: np.ascontiguousarray(values, dtype=float) for name, values in inputs.items() if len(values)}
    results = {name: np.zeros(solver.nnz_out(name)) for name in ("x", "lam_g", "lam_x")}
    for name, values in held.items():
        buffer.set_arg(solver.index_in(name), values.data)
    for name, values in results.items():
        if len(values):
            buffer.set_res(solver.index_out(name), values.data)
    run()
    return list(results.values()), buffer.stats()


def _numbers(nlp: Nlp) -> list[Floats]:
    parts = [nlp.terms.weights, nlp.offset]
    for block in nlp.blocks:
        parts += [block.arguments.weights, block.constants, block.weights]
    return parts


def _functions(nlp: Nlp) -> dict[str, ca.Function]:
    sizes, width = [part.size for part in _numbers(nlp)], len(nlp.lower)
    point, numbers = ca.MX.sym("x", width), ca.MX.sym("p", sum(sizes))
    cost_weight, row_weights = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", len(nlp.row_lower))

    def symbolic(terms: Affine, width: int, weights: ca.MX) -> ca.MX:
        pattern = Pattern.of(terms.columns, terms.rows, width, terms.height)
        sparsity = ca.Sparsity(terms.height, width, pattern.starts.tolist(), pattern.columns.tolist())
        count = len(pattern.targets)
        if not count:
            return ca.MX(sparsity)
        adding = ca.Sparsity(len(pattern.rows), count, list(range(count + 1)), pattern.targets.tolist())
        return ca.sparsity_cast(ca.DM.ones(adding) @ weights, sparsity)

    def diagonal(mapped: Mapped, count: int, *inputs: ca.MX) -> ca.MX:
        pattern = ca.kron(ca.Sparsity.diag(count), mapped.sparsity)
        return (
            ca.sparsity_cast(mapped.function.map(count)(*inputs), pattern) if mapped.size else ca.MX(pattern)
        )

    terms, offset, *others = ca.vertsplit(numbers, np.cumsum([0, *sizes]).tolist())
    linear = symbolic(nlp.terms, width, terms)
    height, everything = len(nlp.row_lower), linear @ point + offset
    rows, cost = everything[:height, 0], everything[height]
    jacobian, gradient = linear[:height, :], linear[height, :]
    hessian = ca.MX(point.numel(), point.numel())
    for number, block in enumerate(nlp.blocks):
        entries, constants, factors = others[3 * number : 3 * number + 3]
        arguments, size = symbolic(block.arguments, width, entries), len(block.targets)
        gather = arguments[block.argument_rows(np.arange(len(block.active))).tolist(), :]
        scatter = symbolic(Affine(block.targets, np.arange(size), block.weights, height + 1), size, factors)
        inputs = ca.reshape(arguments @ point + constants, -1, block.count)
        outputs = ca.vec(block.function.map(block.count)(inputs))
        slopes = diagonal(block.derivatives.jacobian, block.count, inputs)
        to_rows, to_cost = scatter[:height, :], scatter[height, :]
        if to_rows.nnz():
            rows, jacobian = rows + to_rows @ outputs, jacobian + to_rows @ slopes @ gather
        if to_cost.nnz():
            cost, gradient = cost + to_cost @ outputs, gradient + to_cost @ slopes @ gather
        weights = ca.reshape(ca.densify(scatter.T @ ca.vertcat(row_weights, cost_weight)), -1, block.count)
        hessian += gather.T @ diagonal(block.derivatives.hessian, block.count, inputs, weights) @ gather
    cost, rows, given = ca.densify(cost), ca.densify(rows), [point, numbers]
    return {
        "nlp": ca.Function("nlp", given, [cost, rows], ["x", "p"], ["f", "g"]),
        "grad_f": ca.Function("grad_f", given, [cost, ca.densify(gradient.T)]),
        "jac_g": ca.Function("jac_g", given, [rows, jacobian]),
        "hess_lag": ca.Function("hess_lag", [*given, cost_weight, row_weights], [ca.triu(hessian)]),
    }


def _solver(functions: dict[str, ca.Function], options: dict[str, Any]) -> tuple[ca.Function, _Deadline]:
    deadline = _Deadline()
    settings = {name: function for name, function in functions.items() if name != "nlp"}
    settings |= {"print_time": False, "show_eval_warnings": False, "no_nlp_grad": True, "calc_lam_p": False}
    settings |= {"iteration_callback": deadline, "inputs_check": False, "ipopt": options}
    try:
        return ca.nlpsol("ipopt", "ipopt", functions["nlp"], settings), deadline
    except RuntimeError as error:
        if "option" not in str(error).lower():
            raise
        raise CaseError(
            f"IPOPT refuses an option: {str(error).rpartition(': ')[2]}", ("solver", "nlp")
        ) from None
