"""What the equations say about `time`, as inputs with forecasts: the mesh and the integrator then stop at
each jump, and a receding horizon brings it nearer."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import casadi as ca

from drto.model.model import ORIGIN, Model, Variables, column

_MOST_CORNERS = 50


class Clock:
    """Once the model is built, no input is added: a new comparison with the time is then a plain one."""

    def __init__(self, constants: Mapping[str, float]) -> None:
        self.time = ca.SX.sym("time")
        self.inputs: dict[str, ca.SX] = {}
        self.parameters: set[str] = set()
        self._constants = constants
        self._moments: dict[str, ca.SX] = {}
        self._names: dict[tuple[str, float], str] = {}
        self._open = True

    def now(self) -> ca.SX:
        if self._open and ORIGIN not in self.inputs:
            self.inputs[ORIGIN] = ca.SX.sym(ORIGIN)
        return self.time + self.inputs.get(ORIGIN, 0)

    def is_positive(self, difference: Any) -> ca.SX | None:
        """Whether the difference is above 0, if it passes 0 at a time that is known beforehand."""
        if ORIGIN not in self.inputs or not self._linear_in_time(difference):
            return None
        slope = ca.jacobian(difference, self.time)
        moment = -ca.substitute(difference, column([self.time, self.inputs[ORIGIN]]), ca.SX.zeros(2)) / slope
        if not math.isfinite(self.number(moment)):
            return None
        if (after := self._after(moment)) is None:
            return None
        # Interpolation gives the input as 0 or 1 only to within rounding.
        return after > 0.5 if self.number(slope) > 0 else after < 0.5

    def mark(self, argument: Any, corners: Sequence[Any]) -> None:
        """Make a mesh point of each time at which the argument reaches one of the corners."""
        if ORIGIN in self.inputs and len(corners) <= _MOST_CORNERS and self._linear_in_time(argument):
            for corner in corners:
                self.is_positive(argument - corner)

    def number(self, expression: Any) -> float:
        """The value of an expression of parameters; NaN if it holds anything else."""
        if isinstance(expression, float):
            return expression
        symbols = ca.symvar(expression)
        if any(each.name() not in self._constants for each in symbols):
            return math.nan
        values = column(self._constants[each.name()] for each in symbols)
        return float(ca.evalf(ca.substitute(expression, column(symbols), values)))

    def added_to(self, model: Model) -> Model:
        self._open = False
        if not self.inputs:
            return model
        own = replace(Variables.new(dict.fromkeys(self.inputs, 0.0)), symbols=column(self.inputs.values()))
        return replace(model, inputs=model.inputs + own, moments=self._moments).timed(0.0)

    def _linear_in_time(self, expression: Any) -> bool:
        if not isinstance(expression, ca.SX):
            return False
        moving = {each.name() for each in ca.symvar(expression)} - self._constants.keys()
        return (
            moving == {"time", ORIGIN}
            and not ca.depends_on(ca.jacobian(expression, self.time), self.time)
            and not self._has_steps(expression)
        )

    def _has_steps(self, expression: ca.SX) -> bool:
        """A comparison inside has no slope, and so looks linear."""
        function = ca.Function("steps", ca.symvar(expression), [expression])
        steps = {ca.OP_LT, ca.OP_LE, ca.OP_EQ, ca.OP_NE}
        return any(function.instruction_id(number) in steps for number in range(function.n_instructions()))

    def _after(self, moment: ca.SX) -> ca.SX | None:
        key = str(moment), self.number(moment)
        if self._open and key not in self._names:
            name = self._names[key] = f"$after[{len(self._names) + 1}]"
            self.inputs[name] = ca.SX.sym(name)
            self._moments[name] = moment
            self.parameters |= {each.name() for each in ca.symvar(moment)}
        return self.inputs[self._names[key]] if key in self._names else None
