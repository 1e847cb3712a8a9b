"""The compiled model that simulator, estimator and optimizer share."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from drto.case.grammar import Line, Node, parse_expression
from drto.errors import CaseError, Key, suggestion
from drto.model.profile import Profile
from drto.records import Floats

# Gives meaning to a function or name that only some expressions have, such as `integral`.
Specials = Mapping[str, Callable[..., ca.SX]]
# The input that holds the user's `time` at which the model's own time is 0.
ORIGIN = "$origin"


@dataclass(frozen=True)
class Place:
    """Where an expression is being read. With `numeric`, parameters stand for their values."""

    line: Line
    indices: Mapping[str, int] = field(default_factory=dict)
    specials: Specials = field(default_factory=dict)
    numeric: bool = False
    prefix: str = ""  # of the names in a component, such as "train.tank."
    repeats: int = 1  # how often the loops and sums around it read it


def column(expressions: Iterable[Any]) -> ca.SX:
    """A dense column, which may be empty."""
    return ca.densify(ca.vertcat(ca.SX(0, 1), *expressions))


def evaluate_rows(function: ca.Function, *inputs: Floats) -> Floats:
    """The nonzeros of the function's one output, for each row of the inputs."""
    count = len(inputs[0])
    result = np.zeros((count, function.nnz_out(0)))
    if result.size:
        buffer, run = function.map(count).buffer()
        held = [np.ascontiguousarray(each, dtype=float).ravel() for each in inputs]
        for number, each in enumerate(held):
            if each.size:  # an empty array may point anywhere, which CasADi takes for corrupt memory
                buffer.set_arg(number, each.data)
        buffer.set_res(0, result.reshape(-1).data)
        run()
    return result


@dataclass(frozen=True, eq=False)
class Variables:
    """One kind of variable. `nominal` is NaN where the user gave none."""

    names: tuple[str, ...]
    symbols: ca.SX
    values: Floats
    lower: Floats
    upper: Floats
    nominal: Floats

    @classmethod
    def new(cls, values: Mapping[str, float]) -> "Variables":
        """Fresh unbounded symbols, for a transformation that adds to a model."""
        size = len(values)
        return cls(
            tuple(values),
            column(ca.SX.sym(name) for name in values),
            np.array(list(values.values()), dtype=float),
            np.full(size, -np.inf),
            np.full(size, np.inf),
            np.full(size, np.nan),
        )

    def __len__(self) -> int:
        return len(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self.positions

    def __add__(self, other: "Variables") -> "Variables":
        arrays = [np.concatenate(pair) for pair in zip(self._arrays, other._arrays, strict=True)]
        return Variables(self.names + other.names, column([self.symbols, other.symbols]), *arrays)

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: position for position, name in enumerate(self.names)}

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        return self.values, self.lower, self.upper, self.nominal

    def select(self, names: Sequence[str]) -> "Variables":
        chosen = [self.positions[name] for name in names]
        symbols = self.symbols[chosen, 0] if chosen else ca.SX(0, 1)
        return Variables(tuple(names), symbols, *(array[chosen] for array in self._arrays))

    def by_name(self) -> dict[str, float]:
        return dict(zip(self.names, self.values.tolist(), strict=True))

    def with_values(self, values: Mapping[str, float]) -> "Variables":
        if self.positions.keys().isdisjoint(values):
            return self
        changed = [values.get(name, old) for name, old in zip(self.names, self.values, strict=True)]
        return replace(self, values=np.array(changed, dtype=float))


@dataclass(frozen=True, eq=False)
class Model:
    """A semi-explicit DAE of index 1 with its numbers: der(states) = derivatives, 0 = residuals.

    The states' values are their start, the algebraics' a guess, and the inputs' their present values.
    An input with an entry in `forecasts` follows it. Names that begin with `$` are the program's own,
    and no result shows them.
    """

    time: ca.SX
    states: Variables
    algebraics: Variables
    inputs: Variables
    parameters: Variables
    derivatives: ca.SX
    residuals: ca.SX
    definitions: Mapping[str, ca.SX]
    lines: tuple[Line, ...]  # the statement behind each derivative, then behind each residual
    translate: Callable[[Node, Place], ca.SX]
    forecasts: Mapping[str, Profile] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    derive_unit: Callable[[Node, Place], str | None] = lambda node, place: None
    # When each of the program's own inputs steps from 0 to 1, in the parameters' symbols.
    moments: Mapping[str, ca.SX] = field(default_factory=dict)
    structural: frozenset[str] = frozenset()  # parameters that give a size, an index or the time of a jump
    index: int = 0  # of the equations as they were typed
    warnings: tuple[CaseError, ...] = ()

    @property
    def identity(self) -> tuple[Any, ...]:
        """A cheap cache key, the same for all numbers. What is kept under it must keep the model alive."""
        return id(self.derivatives), id(self.residuals), *(group.names for group in self.groups)

    @property
    def groups(self) -> tuple[Variables, Variables, Variables, Variables]:
        return self.states, self.algebraics, self.inputs, self.parameters

    @property
    def arguments(self) -> list[ca.SX]:
        """Time, states, algebraics, inputs and parameters: the arguments of every model function."""
        return [self.time, *(group.symbols for group in self.groups)]

    def expression(self, text: str, key: Key = (), specials: Specials | None = None) -> ca.SX:
        """The user's expression in this model's symbols. `key` says where the case holds the text."""
        return self.translate(parse_expression(text, key), Place(Line(key, 0, text), specials=specials or {}))

    def unit_of(self, text: str, key: Key = ()) -> str | None:
        """The unit that a name declares, or that follows for an expression from those of its names."""
        if text in self.units or not self.units:
            return self.units.get(text)
        return self.derive_unit(parse_expression(text, key), Place(Line(key, 0, text)))

    def symbol(self, name: str, key: Key = ()) -> ca.SX:
        for group in self.groups:
            if name in group:
                return group.symbols[group.positions[name]]
        if name in self.definitions:
            return self.definitions[name]
        known = [*self.values(), *self.definitions]
        raise CaseError(f"the model has no '{name}'{suggestion(name, known)}", key)

    def function(self, *outputs: ca.SX) -> ca.Function:
        return ca.Function("model", self.arguments, list(outputs))

    def evaluate(self, expression: ca.SX, time: float = 0.0) -> Floats:
        """The expression at the model's own values."""
        return self.function(expression)(time, *(group.values for group in self.groups)).full().ravel()

    def evaluate_along(
        self, expressions: ca.SX, time: Floats, states: Floats, algebraics: Floats, inputs: Floats
    ) -> Floats:
        """The arrays and the result have a row for each time."""
        parameters = np.tile(self.parameters.values, (len(time), 1))
        return evaluate_rows(
            self.function(ca.densify(expressions)), time, states, algebraics, inputs, parameters
        )

    def values(self) -> dict[str, float]:
        return {name: value for group in self.groups for name, value in group.by_name().items()}

    def profile(self, name: str) -> Profile:
        """What an input does if nobody moves it."""
        return self.forecasts.get(name) or Profile.of(self.inputs.values[self.inputs.positions[name]])

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Other numbers for the same equations. Unknown names are ignored, and forecasts stay."""
        states, algebraics, inputs, parameters = (group.with_values(values) for group in self.groups)
        model = replace(self, states=states, algebraics=algebraics, inputs=inputs, parameters=parameters)
        if ORIGIN in self.inputs and not values.keys().isdisjoint({*self.structural, *self.moments, ORIGIN}):
            return model.timed(float(self.profile(ORIGIN).at(0.0)))
        return model

    def timed(self, origin: float) -> "Model":
        """The model with the program's own inputs set for a time 0 that the user's `time` calls `origin`."""
        forecasts = {ORIGIN: Profile.of(origin)}
        moments = self.evaluate(column(self.moments.values())) - origin
        for name, moment in zip(self.moments, moments, strict=True):
            forecasts[name] = Profile.of([(moment, 0), (moment, 1)])
        inputs = self.inputs.with_values({name: float(each.at(0.0)) for name, each in forecasts.items()})
        return replace(self, inputs=inputs, forecasts={**self.forecasts, **forecasts})

    def following(self, profiles: Mapping[str, Profile]) -> "Model":
        """The model with these inputs following profiles. A parameter named here becomes an input."""
        moved = [name for name in self.parameters.names if name in profiles]
        model = self
        if moved:
            kept = self.parameters.select([name for name in self.parameters.names if name not in profiles])
            model = replace(self, inputs=self.inputs + self.parameters.select(moved), parameters=kept)
        known = {name: profile for name, profile in profiles.items() if name in model.inputs}
        return replace(model, forecasts={**self.forecasts, **known})

    def shifted(self, elapsed: float) -> "Model":
        """The model with its time counted from `elapsed`, so that forecasts come nearer."""
        forecasts = {name: profile.shifted(elapsed) for name, profile in self.forecasts.items()}
        model = replace(self, forecasts=forecasts)
        return model.timed(float(self.profile(ORIGIN).at(0.0)) + elapsed) if ORIGIN in self.inputs else model
