"""The problem of passing the soft limits least. Its slacks count in sigmas, and no result shows them."""

from collections.abc import Hashable
from dataclasses import replace

import casadi as ca
import numpy as np

from drto.case.schema.relaxation import RelaxationTable
from drto.case.schema.solver import SolverTable
from drto.model.model import Variables
from drto.solver.mesh import Mesh, Piece, fitted
from drto.solver.objectives import extended, final_limit
from drto.solver.problem import Control, Decision, Integral, Limit, Problem, Stage
from drto.solver.relaxation.limits import at_most, on_path, outward

SLACK = "$slack"


def slackened(problem: Problem, table: RelaxationTable) -> Problem:
    """Minimize the mean square of the path limits' slacks plus the squares of the others.

    `problem` is `one_sided`. A slack needs no lower bound: its square keeps it at zero where it is not needed.
    """
    goal = table.method == "goal"
    varying: dict[Hashable, Variables] = {}
    constant: dict[Hashable, Variables] = {}

    def with_slack(limit: Limit) -> list[Limit]:
        if limit.sigma is None:
            return [limit]
        slacks = varying if on_path(problem, limit) and table.method != "constant" else constant
        key = None if goal else (limit.name, limit.side, limit.at)
        if key not in slacks:
            slacks[key] = _variable(f"{SLACK}{len(varying) + len(constant)}")
        expression = limit.expression - outward(limit) * limit.sigma * slacks[key].symbols
        return [replace(limit, expression=expression), *at_most(limit)]

    limits = [[new for limit in stage.limits for new in with_slack(limit)] for stage in problem.stages]
    inputs, parameters = (sum(each.values(), Variables.new({})) for each in (varying, constant))
    stages = [_stage(*pair, inputs, parameters) for pair in zip(problem.stages, limits, strict=True)]
    integrands = tuple(
        ca.sumsqr(stage.model.inputs.select([k for k in stage.controls if k in inputs]).symbols)
        for stage in stages
    )
    integrals = (Integral(ca.SX.sym("violation"), integrands),) if varying else ()
    horizon = 1.0 if goal else sum(stage.duration.start for stage in stages)
    measure = sum(each.symbol for each in integrals) / horizon + ca.sumsqr(parameters.symbols)
    least = replace(
        problem,
        stages=tuple(stages),
        objective=ca.densify(measure),
        maximize=False,
        integrals=problem.integrals + integrals,
        decisions={**problem.decisions, **dict.fromkeys(parameters.names, Decision(0.0))},
    )
    return _attaining(least, problem, table) if goal else least


def _variable(name: str) -> Variables:
    return replace(Variables.new({name: 0.0}), nominal=np.ones(1))


def _stage(stage: Stage, limits: list[Limit], inputs: Variables, parameters: Variables) -> Stage:
    model = stage.model
    used = {symbol.name() for limit in limits for symbol in ca.symvar(limit.expression)}
    controls = {name: replace(control, move_penalty=0.0) for name, control in stage.controls.items()}
    return replace(
        stage,
        model=replace(model, inputs=model.inputs + inputs, parameters=model.parameters + parameters),
        controls=controls | {name: Control() for name in inputs.names if name in used},
        limits=tuple(limits),
        penalties=(),
    )


def _attaining(least: Problem, original: Problem, table: RelaxationTable) -> Problem:
    """Almeida Neto's equation 7.5: minimize the larger of the measure and the weighted distance to utopia."""
    gamma = ca.SX.sym("$gamma")
    distance = original.sign * (original.objective - table.utopia) / table.weight
    rows = [final_limit("$gamma", each - gamma, "upper", 0.0) for each in (least.objective, distance)]
    return replace(extended(least, rows, [(gamma, Decision(1.0))]), objective=gamma)


def mesh_with_slacks(least: Problem, mesh: Mesh, settings: SolverTable) -> Mesh:
    """A slack has a coefficient for each point, beyond the control horizon too."""
    # On a given mesh the goal method is as it was published, with steps.
    steps = settings.relaxation.method == "goal" and settings.adapt == "none"

    def pieces(stage: int, degree: int) -> dict[str, Piece]:
        piece = Piece(0 if steps else max(degree - 1, 0))
        return {name: piece for name in least.stages[stage].controls if name.startswith(SLACK)}

    return tuple(replace(each, pieces=each.pieces | pieces(each.stage, each.degree)) for each in mesh)


def mesh_without_slacks(problem: Problem, mesh: Mesh) -> Mesh:
    own = tuple(
        replace(each, pieces={k: piece for k, piece in each.pieces.items() if not k.startswith(SLACK)})
        for each in mesh
    )
    return own if problem.steady else fitted(problem, own)
