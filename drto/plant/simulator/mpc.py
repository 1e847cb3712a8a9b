"""A plant's own MPC, as dynamic matrix control: a fixed linear model, bias feedback and a QP each interval.

It steers its controlled variables to their targets and keeps them within soft limits. With what freedom is
left it steers its manipulated variables to theirs, within hard limits.
"""

import math

import casadi as ca
import daqp
import numpy as np
from scipy.linalg import expm

from drto.case.case import Case
from drto.case.schema.simulator import MpcTable
from drto.errors import CaseError, SimulationError, suggestion
from drto.model.model import Model, column
from drto.plant.simulator.dcs import NO_LIMIT, Dcs
from drto.plant.simulator.process import Process, reached
from drto.plant.tags import Tags
from drto.records import Floats

_LIMIT_WEIGHT = 1e3  # of passing a controlled variable's limit, against missing its target by as much
_MOVES_IN_A_SCALE = 10


def linearized(model: Model, inputs: list[str], outputs: ca.SX, step: float) -> tuple[Floats, ...]:
    """A, B, C and D of x+ = A x + B u, y = C x + D u, in deviations from the model's values."""
    count = len(model.states)
    given = column([model.states.symbols, model.inputs.select(inputs).symbols])
    results = column([model.derivatives, outputs])

    def slopes(rows: ca.SX, columns: ca.SX) -> Floats:
        return model.evaluate(ca.jacobian(rows, columns)).reshape(rows.numel(), columns.numel())

    total, algebraics = slopes(results, given), model.algebraics.symbols
    if model.algebraics:
        following = np.linalg.solve(slopes(model.residuals, algebraics), slopes(model.residuals, given))
        total -= slopes(results, algebraics) @ following
    held = expm(step * np.vstack([total[:count], np.zeros((len(inputs), total.shape[1]))]))[:count]
    return held[:, :count], held[:, count:], total[count:, :count], total[count:, count:]


class Mpc:
    def __init__(self, case: Case, table: MpcTable, tags: Tags, process: Process, dcs: Dcs) -> None:
        self._case, self._table, self._tags, self._process, self._dcs = case, table, tags, process, dcs
        self._inputs = list(table.manipulated)
        model, named = process.model, case.plant.mpc if case.plant else {}
        for name in self._inputs:
            if name not in model.inputs:
                cause = f"'{name}' is not an input{suggestion(name, model.inputs.names)}"
                raise CaseError(cause, ("simulator", "mpc", "manipulated", name))
        self._outputs = process.observer(
            {
                ("simulator", "mpc", "controlled", name): (named[name].of if name in named else None) or name
                for name in table.controlled
            }
        )
        self._scales = np.array([each.scale for each in table.controlled.values()])
        self._moves = np.array([each.move for each in table.manipulated.values()])
        self._origin = self._present()
        self._system = linearized(model, self._inputs, column(self._outputs.expressions[0]), table.interval)
        self._state = np.zeros(len(model.states))
        self._executions = 0
        self._count = min(table.moves, table.horizon)
        # The decisions are the moves, each divided by its `move`; the outputs are in their scales.
        steps = np.stack([self._response(self._state, move) for move in np.diag(self._moves)], axis=-1)
        steps /= self._scales[:, None]
        delayed = [
            np.concatenate([np.zeros_like(steps[:k]), steps[: len(steps) - k]]) for k in range(self._count)
        ]
        self._dynamic_matrix = np.concatenate(delayed, axis=-1).reshape(-1, self._count * len(self._inputs))
        self._summed = np.kron(np.tril(np.ones((self._count, self._count))), np.eye(len(self._inputs)))

    def next_event(self) -> float:
        return self._executions * self._table.interval

    def execute(self) -> None:
        """Move, if an interval is about to start."""
        if not reached(self._process.time, self.next_event()):
            return
        self._executions += 1
        a, b, c, d = self._system
        present, measured = self._present(), self._outputs()
        bias = measured - c @ self._state - d @ (present - self._origin)
        if np.isfinite(measured).all():
            present = present + self._move(
                present, self._response(self._state, present - self._origin) + bias
            )
            self._dcs.hold(dict(zip(self._inputs, present.tolist(), strict=True)))
        self._state = a @ self._state + b @ (present - self._origin)

    def _present(self) -> Floats:
        values = self._process.model.inputs.by_name()
        return np.array([values.get(name, np.nan) for name in self._inputs])

    def _response(self, state: Floats, inputs: Floats) -> Floats:
        """The outputs over the horizon with the inputs held, a row for each interval."""
        a, b, c, d = self._system
        rows = []
        for _ in range(self._table.horizon):
            state = a @ state + b @ inputs
            rows.append(c @ state + d @ inputs)
        return np.array(rows)

    def _part(self, name: str, part: str, default: float | None) -> float:
        if default is None:
            default = {"lower": -NO_LIMIT, "upper": NO_LIMIT, "target": math.nan}[part]
        handle = self._tags.handles.get(f"{name}.{part}")
        return self._dcs.read(handle.value if handle else None, default)

    def _in_service(self, name: str) -> bool:
        keys = (("plant", "mpc", name, "in_service"), ("setpoints", name, "permissive"))
        return all(self._dcs.read(self._tags.by_key.get(key), 1) for key in keys)

    def _controlled(self) -> Floats:
        """The rows are the targets (NaN for none), the lower and the upper limits."""
        return np.array(
            [
                [
                    self._part(name, "target", None),
                    self._part(name, "lower", each.lower),
                    self._part(name, "upper", each.upper),
                ]
                if self._in_service(name)
                else [math.nan, -NO_LIMIT, NO_LIMIT]
                for name, each in self._table.controlled.items()
            ]
        ).T

    def _manipulated(self) -> Floats:
        """The rows are the targets (NaN for none), their scales, the two limits and the largest moves."""
        columns = []
        for name, each in self._table.manipulated.items():
            control = self._case.problem.controls.get(name)
            lower, upper, rate = (control.lower, control.upper, control.max_rate) if control else (None,) * 3
            largest = (rate * self._table.interval if rate else NO_LIMIT) * self._in_service(name)
            limits = self._part(name, "lower", lower), self._part(name, "upper", upper)
            scale = each.scale or _MOVES_IN_A_SCALE * each.move
            columns.append([self._dcs.targets.get(name, math.nan), scale, *limits, largest])
        return np.array(columns).T

    def _move(self, present: Floats, free: Floats) -> Floats:
        """The first move of the best sequence. `free` is what the outputs would do without any."""
        horizon, count, outputs = self._table.horizon, self._count, len(self._scales)
        target, low, high = (((row - free) / self._scales).ravel() for row in self._controlled())
        ideal, scale, lower, upper, largest = self._manipulated()
        # The last position lasts to the horizon's end.
        lasting = np.sqrt(np.append(np.ones(count - 1), horizon - count + 1))[:, None]
        rows = np.vstack(
            [self._dynamic_matrix, (lasting * self._moves / scale).reshape(-1, 1) * self._summed]
        )
        wanted = np.concatenate([target, (lasting * (ideal - present) / scale).ravel()])
        rows, wanted = rows[np.isfinite(wanted)], wanted[np.isfinite(wanted)]
        size = rows.shape[1]
        hessian = np.diag(np.append(np.ones(size), np.full(outputs, _LIMIT_WEIGHT * horizon)))
        hessian[:size, :size] += rows.T @ rows
        # One that is outside its limits, or whose limits are crossed, comes back as fast as it may.
        reach = np.arange(1, count + 1)[:, None] * largest
        ceiling = np.maximum(upper - present, -reach)
        floor = np.minimum(np.minimum(lower - present, reach), ceiling)
        slacks, unbounded = np.tile(np.eye(outputs), (horizon, 1)), np.full(len(low), NO_LIMIT)
        steps = np.tile(largest / self._moves, count)
        matrix = np.block(
            [
                [self._summed, np.zeros((size, outputs))],
                [self._dynamic_matrix, -slacks],
                [self._dynamic_matrix, slacks],
            ]
        )
        above = [steps, np.full(outputs, NO_LIMIT), (ceiling / self._moves).ravel(), high, unbounded]
        below = [-steps, np.zeros(outputs), (floor / self._moves).ravel(), -unbounded, low]
        gradient = np.append(-rows.T @ wanted, np.zeros(outputs))
        solution, _, flag, _ = daqp.solve(
            hessian, gradient, matrix, np.concatenate(above), np.concatenate(below)
        )
        if flag < 1:
            raise SimulationError(f"the simulated MPC found no move at the time {self._process.time:g}")
        first = np.clip(solution[: len(present)] * self._moves, floor[0], ceiling[0])
        return np.clip(first, -largest, largest)
