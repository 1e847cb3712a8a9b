"""A `[model]` table read as it was typed: declarations, and equations in any arrangement."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from drto.case.grammar import (
    Call,
    Definition,
    Equation,
    Line,
    Loop,
    Reference,
    Statement,
    parse_expression,
    parse_statements,
    walk,
)
from drto.case.schema.model import ModelTable
from drto.errors import CaseError, Key, suggestion
from drto.model.components import KINDS, Declaration, Flowsheet
from drto.model.delay import pipe
from drto.model.matching import incidence, rank
from drto.model.model import Model, Place, Variables, column
from drto.model.profile import Profile
from drto.model.translate import ARITHMETIC, LARGEST_ARRAY, ORDERINGS, Scope

MOST_NAMES = 200_000


class Reading:
    """`implicit` holds every variable as an algebraic one, and its residuals may hold `scope.rates`."""

    def __init__(self, table: ModelTable, key: Key, readers: Iterable[str] = ()) -> None:
        self.table, self.key = table, key
        self.scope = scope = Scope()
        self.flowsheet = Flowsheet.of(table, key)
        self.declared: dict[str, Declaration] = {}  # with each entry of an array on its own
        self.equations: list[tuple[Equation, Place]] = []
        self.resting: list[str] = []  # the states of the delays, which start at rest
        self._connected: list[str] = []
        if not self.flowsheet.declarations and not table.equations.strip():
            raise CaseError("the case has no equations", key)
        self._declare()
        for part in self.flowsheet.parts:
            statements = parse_statements(part.table.equations, (*part.key, "equations"))
            self._flatten(statements, Place(Line(part.key, 0, ""), prefix=part.prefix))
            for name, text in part.table.connections.items():
                self._connect(name, text, (*part.key, "connections", name), part.prefix)
        definitions = {
            name: scope.read(Reference(name), Place(place.line))
            for name, (_, place) in scope.definitions.items()
        }
        rows = [
            (ARITHMETIC["-"](scope.read(each.left, place), scope.read(each.right, place)), each.line)
            for each, place in self.equations
        ]
        rows += self._delay_rows()
        scope.closed = True
        for text in readers:
            self._foresee(text)
        residuals = column(residual for residual, _ in rows)
        self._connect_by_equations(residuals)
        self.implicit = scope.clock.added_to(self._model(residuals, [line for _, line in rows], definitions))

    def has_start(self, name: str) -> bool:
        declared = self.declared.get(name)
        return declared is not None and declared.kind == "variables" and declared.entry.start is not None

    def _names(self, kind: str) -> list[str]:
        return [name for name, each in self.declared.items() if each.kind == kind]

    def _declare(self) -> None:
        """Parameters come first, since they give the sizes. No symbol is made before the sizes are checked."""
        every, scope = self.flowsheet.declarations, self.scope
        for kind in KINDS:
            own = {name: each for name, each in every.items() if each.kind == kind}
            sizes = {name: self._size(each) for name, each in own.items()}
            if len(self.declared) + sum(size or 1 for size in sizes.values()) > MOST_NAMES:
                raise CaseError(f"a model may declare {MOST_NAMES:,} numbers at most", (*self.key, kind))
            for name, each in own.items():
                if kind == "parameters" and isinstance(each.entry.value, str):
                    self._derive(name, each)
                elif (size := sizes[name]) is not None:
                    scope.sizes[name] = size
                    self.declared |= {f"{name}[{number + 1}]": _entry(each, number) for number in range(size)}
                elif "[" not in name or name.partition("[")[0] not in own:
                    self.declared[name] = each
            for name, each in own.items():
                if "[" in name and name.partition("[")[0] in own:
                    if name not in self.declared or sizes[name] is not None:
                        raise CaseError(f"'{name}' is not an entry of its array", each.key)
                    self.declared[name] = self.declared[name].overlaid(each)
            for name in self._names(kind):
                scope.symbols[name] = ca.SX.sym(name)
                if kind == "parameters":
                    scope.constants[name] = self.declared[name].entry.value

    def _size(self, declared: Declaration) -> int | None:
        entry = declared.entry
        listed = None if declared.kind == "inputs" else getattr(entry, _FIELD[declared.kind])
        size = len(listed) if isinstance(listed, tuple) else None
        if declared.kind != "parameters" and entry.size is not None:
            key, text = (*declared.key, "size"), str(entry.size)
            place = Place(Line(key, 0, text), prefix=declared.reader)
            given, size = size, self.scope.integer(parse_expression(text, key), place)
            if given not in (None, size):
                raise CaseError(f"start has {given} values, but the size is {size}", (*declared.key, "start"))
        if size is not None and not 0 <= size <= LARGEST_ARRAY:
            raise CaseError(f"a size must be between 0 and {LARGEST_ARRAY:,}, not {size:,}", declared.key)
        return size

    def _derive(self, name: str, declared: Declaration) -> None:
        """A component's parameter that the parent gives as an expression, or as the name of a list."""
        text = declared.entry.value
        node, place = (
            parse_expression(text, declared.key),
            Place(Line(declared.key, 0, text), prefix=declared.reader),
        )
        source = self.flowsheet.declarations.get(declared.reader + text)
        if source is None or (size := self._size(source) if source.kind == "parameters" else None) is None:
            self.scope.definitions[name] = node, place
            return
        for number in range(1, size + 1):
            self.scope.definitions[f"{name}[{number}]"] = Reference(text, float(number)), place

    def _flatten(self, statements: list[Statement], around: Place) -> None:
        for statement in statements:
            place = replace(around, line=statement.line)
            if len(self.equations) + len(self.scope.definitions) >= MOST_NAMES or place.repeats > MOST_NAMES:
                raise place.line.error(f"a model may have {MOST_NAMES:,} statements at most")
            if isinstance(statement, Loop):
                for inner in self.scope.repeat(statement.index, statement.range, place):
                    self._flatten(statement.body, inner)
            elif isinstance(statement, Definition):
                self._define(statement, place)
            else:
                self.equations.append((statement, place))

    def _define(self, statement: Definition, place: Place) -> None:
        written = self.scope.full_name(statement.target, place)
        name, declared = place.prefix + written, self.declared.get(place.prefix + written)
        if name in self.scope.definitions or written == "time":
            raise place.line.error(f"'{written}' is already defined")
        if declared and declared.kind == "inputs" and declared.owner != place.prefix:
            del self.declared[name], self.scope.symbols[name]
        elif declared:
            cause = f"'{written}' is declared under {declared.kind}, but a definition needs no declaration"
            raise place.line.error(f"{cause}: remove that, or declare it as a variable and write = for :=")
        self.scope.definitions[name] = statement.value, place

    def _connect(self, name: str, text: str, key: Key, prefix: str) -> None:
        inputs = self._names("inputs")
        if prefix + name not in inputs:
            raise CaseError(f"'{name}' is not an input{suggestion(prefix + name, inputs)}", key)
        line = Line(key, 0, f"{name} = {text}")
        self.equations.append(
            (Equation(Reference(name), parse_expression(text, key), line), Place(line, prefix=prefix))
        )
        self._connected.append(prefix + name)

    def _connect_by_equations(self, residuals: ca.SX) -> None:
        """A component's input becomes a variable if a parent's equation would otherwise be one too many."""
        scope = self.scope
        candidates: dict[str, int] = {}  # first those that stand alone on the left, then on the right
        for equation, place in self.equations if len(self.flowsheet.parts) > 1 else ():
            for priority, side in enumerate((equation.left, equation.right)):
                for node in walk(side):
                    for name in self._inputs_named(node, place):
                        standing = priority + 2 * (node is not side)
                        candidates[name] = min(standing, candidates.get(name, standing))
        if candidates:
            names = [*self._names("variables"), *self.resting, *self._connected]
            waiting = sorted(candidates.keys() - set(names), key=lambda name: (candidates[name], name))
            uses = incidence(
                residuals, {name: scope.symbols[name] for name in names + waiting}, scope.rates
            ).tocsc()
            columns = list(range(len(names)))
            matched = rank(uses[:, columns])
            for position, name in enumerate(waiting, start=len(names)):
                if matched < uses.shape[0] and rank(uses[:, [*columns, position]]) > matched:
                    columns.append(position)
                    matched += 1
                    self._connected.append(name)
        for name in set(self._names("inputs")).intersection(scope.rates).difference(self._connected):
            raise scope.rate_places[name].line.error(
                f"the input '{name}' cannot stand under der; if the equations determine it, declare it as a variable"
            )

    def _inputs_named(self, node: Any, place: Place) -> Iterator[str]:
        """The inputs of other parts that a node may stand for."""
        if isinstance(node, Reference) and "." in node.name:
            name = place.prefix + node.name
            entries = (f"{name}[{number + 1}]" for number in range(self.scope.sizes.get(name, 0)))
            with suppress(CaseError):  # the index of a sum is not known here
                entries = (each for each in [place.prefix + self.scope.full_name(node, place)])
            for each in entries:
                if (
                    (declared := self.declared.get(each))
                    and declared.kind == "inputs"
                    and declared.owner != place.prefix
                ):
                    yield each

    def _delay_rows(self) -> Iterator[tuple[ca.SX, Line]]:
        scope, done = self.scope, 0
        while done < len(scope.delays):  # a signal may hold further delays
            delay, done = list(scope.delays.values())[done], done + 1
            signal, dead_time = (scope.read(each, delay.place) for each in (delay.signal, delay.dead_time))
            flows = ca.DM(pipe(len(delay.states))) @ (column(delay.states) - signal)
            for row, state in enumerate(delay.states):
                scope.symbols[state.name()] = state
                rate = scope.rates.setdefault(state.name(), ca.SX.sym(f"der({state.name()})"))
                self.resting.append(state.name())
                yield dead_time * rate - flows[row], delay.place.line

    def _foresee(self, text: str) -> None:
        """Give the model the inputs that an expression outside it will need for `time`."""
        with suppress(CaseError):  # its own reader knows where the text stands
            for node in walk(parse_expression(text, ())):
                is_call = isinstance(node, Call) and node.function in (*ORDERINGS, "interpolate")
                if is_call or (isinstance(node, Reference) and node.name == "time"):
                    with suppress(CaseError):
                        self.scope.read(node, Place(Line((), 0, text)))

    def _model(self, residuals: ca.SX, lines: list[Line], definitions: dict[str, ca.SX]) -> Model:
        scope, declared = self.scope, self.declared
        inputs = [name for name in self._names("inputs") if name not in self._connected]
        return Model(
            time=scope.clock.time,
            states=Variables.new({}),
            algebraics=self._variables([*self._names("variables"), *self._connected, *self.resting]),
            inputs=self._variables(inputs),
            parameters=self._variables(self._names("parameters")),
            derivatives=column([]),
            residuals=residuals,
            definitions=definitions,
            lines=tuple(lines),
            translate=scope.read,
            forecasts={
                name: Profile.of(declared[name].entry.value)
                for name in inputs
                if isinstance(declared[name].entry.value, tuple)
            },
            units={name: each.entry.unit for name, each in declared.items() if each.entry.unit},
            structural=frozenset(scope.counted | scope.clock.parameters),
        )

    def _variables(self, names: list[str]) -> Variables:
        numbers = np.array([_numbers(self.declared.get(name)) for name in names]).reshape(-1, 4)
        return Variables(tuple(names), column(self.scope.symbols[name] for name in names), *numbers.T.copy())


_FIELD = {"parameters": "value", "variables": "start"}


def _entry(declared: Declaration, number: int) -> Declaration:
    """One entry of an array."""
    name = _FIELD.get(declared.kind)
    if name is None or not isinstance(listed := getattr(declared.entry, name), tuple):
        return declared
    return replace(declared, entry=declared.entry.model_copy(update={name: listed[number]}))


def _numbers(declared: Declaration | None) -> tuple[float, float, float, float]:
    """The value, the lower and upper bounds, and the nominal size."""
    if declared is None or declared.kind != "variables":
        value = declared.entry.value if declared else 0.0
        return (
            float(Profile.of(value).at(0.0)) if isinstance(value, tuple) else value,
            -np.inf,
            np.inf,
            np.nan,
        )
    entry = declared.entry
    lower = -np.inf if entry.lower is None else entry.lower
    upper = np.inf if entry.upper is None else entry.upper
    start = min(max(entry.nominal or 0.0, lower), upper) if entry.start is None else entry.start
    return start, lower, upper, entry.nominal or np.nan
