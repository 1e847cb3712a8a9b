"""Expressions of a DAE and their slopes, with the algebraic variables following their equations."""

from typing import NamedTuple

import casadi as ca
import numpy as np

from drto.model.model import Model, column, evaluate_rows
from drto.records import Floats


class Points(NamedTuple):
    """Arrays with a row for each point."""

    time: Floats
    states: Floats
    algebraics: Floats
    inputs: Floats

    @classmethod
    def of(cls, model: Model, time: float) -> "Points":
        return cls(np.array([time]), *(group.values[None] for group in model.groups[:3]))


class Linear(NamedTuple):
    values: Floats
    by_states: Floats
    by_inputs: Floats


class Linearizer:
    def __init__(self, model: Model, expressions: ca.SX) -> None:
        self._model, self._count = model, expressions.numel()
        moving = column([model.algebraics.symbols, model.states.symbols, model.inputs.symbols])
        jacobian = ca.jacobian(column([expressions, model.residuals]), moving)
        self._shape = jacobian.shape
        self._rows, self._columns = (np.array(each, dtype=int) for each in jacobian.sparsity().get_triplet())
        self._function = model.function(column([expressions, *jacobian.nonzeros()]))

    def at(self, points: Points) -> Linear:
        """Each array's first axis runs over the points."""
        model, count = self._model, self._count
        parameters = np.tile(model.parameters.values, (len(points.time), 1))
        numbers = evaluate_rows(self._function, *points, parameters)
        jacobian = np.zeros((len(numbers), *self._shape))
        # A slope that is infinite at a bound, like that of a square root, says nothing about the neighbourhood.
        jacobian[:, self._rows, self._columns] = np.nan_to_num(numbers[:, count:], posinf=0, neginf=0)
        split = len(model.algebraics)
        slopes = jacobian[:, :count, split:]
        if split:
            equations = jacobian[:, count:]
            following = np.linalg.solve(equations[:, :, :split], equations[:, :, split:])
            slopes = slopes - jacobian[:, :count, :split] @ following
        return Linear(
            numbers[:, :count], slopes[:, :, : len(model.states)], slopes[:, :, len(model.states) :]
        )
