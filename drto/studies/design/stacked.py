"""Copies of the steady problem, one for each scenario, as one problem for the one solver."""

from dataclasses import replace

import casadi as ca
import numpy as np

from drto.model.model import Variables, column
from drto.records import Floats
from drto.solver.backend import Effort
from drto.solver.discrete import solve_on_mesh
from drto.solver.guess import TrajectoryGuess
from drto.solver.mesh import uniform_mesh
from drto.solver.problem import Decision, Problem, Stage
from drto.studies.design.process import Process

# A start that needs more iterations is better replaced by the next. The tolerance is shared by all copies.
_OPTIONS = {"max_iter": 150, "tol": 1e-11}


def symbols(prefix: str, count: int) -> Variables:
    return Variables.new({f"${prefix}{number}": 0.0 for number in range(count)})


class Stack:
    """Each constraint's quantity becomes a bounded unknown, so that all copies are one function.

    `costs` and `quantities` have a column for each copy; a problem on the stack is written in them.
    """

    def __init__(self, process: Process, count: int) -> None:
        self._process, self.count = process, count
        own = process.unknowns
        self._limited = sorted({each.row for each in process.bounds if process.texts[each.row] not in own})
        position = {row: len(own) + number for number, row in enumerate(self._limited)}
        lower, upper = (np.full(len(own) + len(position), side) for side in (-np.inf, np.inf))
        for bound in process.bounds:
            place = position.get(bound.row) or own.positions[process.texts[bound.row]]
            if bound.side != "upper":
                lower[place] = max(lower[place], bound.level)
            if bound.side != "lower":
                upper[place] = min(upper[place], bound.level)
        self._unknowns = replace(
            symbols("unknown", count * len(lower)),
            lower=np.tile(lower, count),
            upper=np.tile(np.maximum(upper, lower), count),
            nominal=np.tile(np.append(process.sizes, process.quantity_sizes[self._limited]), count),
        )
        self._disturbances = symbols("disturbance", count * len(process.disturbances))
        copies = ca.reshape(self._unknowns.symbols, len(lower), count)
        function = process.function(process.equations, process.cost, process.quantities).map(count)
        equations, self.costs, self.quantities = function(
            copies[: len(own), :], ca.reshape(self._disturbances.symbols, len(process.disturbances), count)
        )
        ties = (self.quantities[row, :].T - copies[place, :].T for row, place in position.items())
        self._equations = column([ca.vec(equations), *ties])

    def solve(
        self,
        objective: ca.SX,
        points: Floats,
        disturbances: Floats,
        *,
        shared: Variables | None = None,
        parameters: Variables | None = None,
        equations: ca.SX | None = None,
    ) -> tuple[Floats, Floats] | None:
        """From the guessed points. Gives the points and the `shared` unknowns, or None if it fails."""
        process, nothing = self._process, Variables.new({})
        guess = np.hstack([points, process.evaluate(points, disturbances)[1][:, self._limited]])
        unknowns = replace(self._unknowns, values=np.nan_to_num(guess).ravel()) + (shared or nothing)
        residuals = self._equations if equations is None else column([self._equations, equations])
        model = replace(
            process.model,
            states=nothing,
            algebraics=unknowns,
            inputs=nothing,
            parameters=replace(self._disturbances, values=disturbances.ravel()) + (parameters or nothing),
            derivatives=column([]),
            residuals=residuals,
            definitions={},
            lines=process.model.lines[:1] * residuals.numel(),
            forecasts={},
        )
        problem = Problem((Stage("scenarios", model, Decision.fixed(1.0)),), objective, steady=True)
        settings = process.case.solver
        settings = settings.model_copy(update={"nlp": _OPTIONS | settings.nlp})
        discrete = solve_on_mesh(problem, uniform_mesh(problem, 1, 1), settings, TrajectoryGuess(), Effort())
        if not discrete.solved:
            return None
        values = discrete.sample(discrete.layout.points(0))[2][0]
        return values[: guess.size].reshape(guess.shape)[:, : points.shape[1]], values[guess.size :]
