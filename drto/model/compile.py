"""A `[model]` table to a `Model`."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import casadi as ca
import numpy as np

from drto.case.case import Case
from drto.case.grammar import Definition, Equation, Line, Loop, Node, Statement, parse_expression
from drto.case.grammar import parse_statements as parse
from drto.case.schema.model import ModelTable, VariableTable
from drto.errors import CaseError, Key
from drto.model.model import Model, Place, Variables, column
from drto.model.profile import Profile
from drto.model.start import consistent_start
from drto.model.structure import check_square, semi_explicit
from drto.model.translate import LARGEST_ARRAY, Scope, time_derivative


def model_of(case: Case, *, square: bool = True) -> Model:
    """The case's model, at a consistent start. Without `square` it may have more unknowns than equations."""
    with case.locating():
        return compile_model(case.model, square=square)


def compile_model(table: ModelTable, key: Key = ("model",), *, square: bool = True) -> Model:
    return _compiled(_ByContent(table), key, square)


class _ByContent(str):
    """A table as a cache key, so that a scan never compiles what the last one did."""

    table: ModelTable

    def __new__(cls, table: ModelTable) -> "_ByContent":
        text = super().__new__(cls, table.model_dump_json())
        text.table = table
        return text


@lru_cache(maxsize=64)
def _compiled(content: _ByContent, key: Key, square: bool) -> Model:
    model = _Compiler(content.table, key).model()
    if not square:
        return model
    check_square(model, key)
    return consistent_start(model, steady=content.table.start == "steady", key=key)


class _Compiler:
    def __init__(self, table: ModelTable, key: Key) -> None:
        self.table, self.key = table, key
        self.scope = Scope()
        self.units: dict[str, str] = {}
        self.rates: dict[str, ca.SX] = {}

    def model(self) -> Model:
        table, scope = self.table, self.scope
        if not table.equations.strip():
            raise CaseError("the case has no equations", self.key)
        parameters = self._declare(
            "parameters", {name: each.value for name, each in table.parameters.items()}
        )
        scope.constants = parameters.by_name()
        forecasts = {
            name: Profile.of(each.value)
            for name, each in table.inputs.items()
            if isinstance(each.value, tuple)
        }
        inputs = self._declare(
            "inputs", {name: float(Profile.of(each.value).at(0.0)) for name, each in table.inputs.items()}
        )
        variables = self._variables()
        equations = list(self._flatten(parse(table.equations, (*self.key, "equations")), {}))
        residuals = column(
            scope.value(each.left, place) - scope.value(each.right, place) for each, place in equations
        )
        definitions = {
            name: ca.SX(scope.named(name, place)) for name, (_, place) in scope.definitions.items()
        }
        implicit = Model(
            time=scope.time,
            states=Variables.new({}),
            algebraics=variables,
            inputs=inputs,
            parameters=parameters,
            derivatives=column([]),
            residuals=residuals,
            definitions=definitions,
            lines=tuple(each.line for each, _ in equations),
            translate=lambda node, place: ca.SX(scope.value(node, place)),
            forecasts=forecasts,
            units=self.units,
        )
        return semi_explicit(implicit, self.rates)

    def _declare(self, kind: str, entries: Mapping[str, Any]) -> Variables:
        values: dict[str, float] = {}
        for name, value in entries.items():
            if name in self.scope.symbols or name in self.scope.sizes or name == "time":
                raise CaseError(f"the name '{name}' is already taken", (*self.key, kind, name))
            flat = {name: value}
            if isinstance(value, tuple):
                self.scope.sizes[name] = len(value)
                flat = {f"{name}[{number}]": each for number, each in enumerate(value, start=1)}
            if unit := getattr(self.table, kind)[name].unit:
                self.units |= dict.fromkeys(flat, unit)
            values |= flat
        declared = Variables.new(values)
        self.scope.symbols |= zip(
            declared.names, ca.vertsplit(declared.symbols) if values else [], strict=True
        )
        return declared

    def _variables(self) -> Variables:
        tables = self.table.variables
        starts = {name: self._start(name, each) for name, each in tables.items()}
        counts = [np.size(start) for start in starts.values()]

        def spread(field: str, absent: float) -> Any:
            given = (getattr(each, field) for each in tables.values())
            return np.repeat([absent if value is None else value for value in given], counts)

        return replace(
            self._declare("variables", starts),
            lower=spread("lower", -np.inf),
            upper=spread("upper", np.inf),
            nominal=spread("nominal", np.nan),
        )

    def _start(self, name: str, entry: VariableTable) -> float | tuple[float, ...]:
        key = (*self.key, "variables", name)
        start = entry.start
        if start is None:
            lower = -np.inf if entry.lower is None else entry.lower
            start = float(np.clip(entry.nominal or 0.0, lower, entry.upper))
        if entry.size is None:
            return start
        text = str(entry.size)
        size = self.scope.integer(
            parse_expression(text, (*key, "size")), Place(Line((*key, "size"), 0, text))
        )
        if not 0 <= size <= LARGEST_ARRAY:
            raise CaseError(f"a size must be between 0 and {LARGEST_ARRAY:,}, not {size:,}", (*key, "size"))
        if isinstance(start, tuple) and len(start) != size:
            raise CaseError(f"start has {len(start)} values, but the size is {size}", (*key, "start"))
        return start if isinstance(start, tuple) else (start,) * size

    def _flatten(
        self, statements: list[Statement], indices: Mapping[str, int]
    ) -> Iterator[tuple[Equation, Place]]:
        for statement in statements:
            place = Place(statement.line, indices, {"der": self._der})
            if isinstance(statement, Loop):
                for inner in self.scope.repeat(statement.index, statement.range, place):
                    yield from self._flatten(statement.body, inner.indices)
            elif isinstance(statement, Definition):
                name = self.scope.full_name(statement.target, place)
                if name in self.scope.symbols or name in self.scope.definitions:
                    raise statement.line.error(f"'{name}' is already declared or defined")
                self.scope.definitions[name] = statement.value, place
            else:
                yield statement, place

    def _der(self, node: Node, place: Place) -> ca.SX:
        def rate(symbol: ca.SX) -> Any:
            name = symbol.name()
            if name in self.table.inputs:
                raise place.line.error(f"the input '{name}' cannot stand under der")
            if name == "time" or name in self.scope.constants:
                return float(name == "time")
            return self.rates.setdefault(name, ca.SX.sym(f"der({name})"))

        return time_derivative(ca.SX(self.scope.value(node, place)), rate)
