"""Syntax trees to CasADi expressions."""

import math
import operator
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from typing import Any

import casadi as ca

from drto.case.grammar import Call, Node, Range, Reduction, Reference
from drto.errors import suggestion
from drto.model.model import Place, column

LARGEST_ARRAY = 100_000

_UNARY = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh"
FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(ca, name)) for name in _UNARY.split()},
    "abs": (1, ca.fabs),
    "atan2": (2, ca.atan2),
    "negative": (1, operator.neg),
    "not": (1, ca.logic_not),
    "+": (2, operator.add),
    "-": (2, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (2, ca.power),
    "<": (2, ca.lt),
    "<=": (2, ca.le),
    ">": (2, ca.gt),
    ">=": (2, ca.ge),
    "==": (2, ca.eq),
    "<>": (2, ca.ne),
    "and": (2, ca.logic_and),
    "or": (2, ca.logic_or),
}
_REDUCTIONS: dict[str, Callable[[Any, Any], Any]] = {"sum": operator.add, "min": ca.fmin, "max": ca.fmax}


class NotConstantError(Exception):
    """A variable was met where only numbers, indices and parameters can stand."""


class Scope:
    """The names of one model. Definitions are read on first use, so that their order is free."""

    def __init__(self) -> None:
        self.time = ca.SX.sym("time")
        self.symbols: dict[str, ca.SX] = {}
        self.constants: dict[str, float] = {}
        self.sizes: dict[str, int] = {}
        self.definitions: dict[str, tuple[Node, Place]] = {}
        self._values: dict[tuple[str, bool], Any] = {}
        self._reading: list[str] = []

    def value(self, node: Node, place: Place) -> Any:
        """A float or an SX scalar."""
        if isinstance(node, float):
            return node
        if isinstance(node, Reference):
            return self.named(self.full_name(node, place), place)
        if isinstance(node, Reduction):
            terms = [self.value(node.term, inner) for inner in self.repeat(node.index, node.range, place)]
            return self._reduce(node.function, terms, place)
        return self._call(node, place)

    def integer(self, node: Node, place: Place) -> int:
        try:
            number = self.value(node, place if place.numeric else replace(place, numeric=True))
        except NotConstantError as error:
            raise place.line.error(f"an index or a size cannot depend on '{error}'") from None
        if not math.isfinite(number) or abs(number - round(number)) > 1e-9:
            raise place.line.error(f"an index or a size must be a whole number, not {number:g}")
        return round(number)

    def repeat(self, index: str, over: Range, place: Place) -> Iterator[Place]:
        first, last, step = (self.integer(part, place) for part in (over.first, over.last, over.step))
        if step == 0 or (last - first) / step > LARGEST_ARRAY:
            raise place.line.error(f"a range may have {LARGEST_ARRAY:,} entries at most")
        for number in range(first, last + (1 if step > 0 else -1), step):
            yield replace(place, indices={**place.indices, index: number})

    def full_name(self, node: Reference, place: Place) -> str:
        return node.name if node.index is None else f"{node.name}[{self.integer(node.index, place)}]"

    def named(self, name: str, place: Place) -> Any:
        if name in place.indices:
            return float(place.indices[name])
        if place.numeric and name in self.constants:
            return self.constants[name]
        if name in self.symbols or name == "time":
            if place.numeric:
                raise NotConstantError(name)
            return self.symbols.get(name, self.time)
        if name in self.definitions:
            return self._definition(name, place.numeric)
        if name == "pi":
            return math.pi
        if name in place.specials:
            return place.specials[name]()
        base = name.partition("[")[0]
        if base in self.sizes:
            raise place.line.error(f"'{name}' is not an entry of {base}[1] to {base}[{self.sizes[base]}]")
        known = {each.partition("[")[0] for each in (*self.symbols, *self.definitions)} - {base}
        raise place.line.error(f"unknown name '{name}'{suggestion(base, known)}")

    def _definition(self, name: str, numeric: bool) -> Any:
        if (name, numeric) not in self._values:
            node, place = self.definitions[name]
            if name in self._reading:
                cycle = " -> ".join([*self._reading[self._reading.index(name) :], name])
                raise place.line.error(f"definitions refer to each other in a cycle: {cycle}")
            self._reading.append(name)
            try:
                self._values[name, numeric] = self.value(node, replace(place, numeric=numeric))
            finally:
                self._reading.pop()
        return self._values[name, numeric]

    def _call(self, node: Call, place: Place) -> Any:
        name, arguments = node.function, node.arguments
        if name == "if":
            return self._choose(arguments, place)
        if name in place.specials:
            self._expect(1, node, place)
            return place.specials[name](arguments[0], place)
        if name in _REDUCTIONS:
            return self._reduce(name, [self.value(each, place) for each in arguments], place)
        if name not in FUNCTIONS:
            raise place.line.error(f"unknown function '{name}'{suggestion(name, FUNCTIONS)}")
        count, function = FUNCTIONS[name]
        self._expect(count, node, place)
        try:
            return function(*[self.value(each, place) for each in arguments])
        except ZeroDivisionError:
            raise place.line.error("division by zero") from None

    def _choose(self, arguments: tuple[Node, ...], place: Place) -> Any:
        condition, yes, no = arguments
        if place.numeric or place.indices:
            # Only the branch that a loop's index selects need exist, as at the ends of a column.
            try:
                return self.value(yes if self.value(condition, replace(place, numeric=True)) else no, place)
            except NotConstantError:
                if place.numeric:
                    raise
        return ca.if_else(*(ca.SX(self.value(each, place)) for each in arguments))

    @staticmethod
    def _reduce(function: str, terms: list[Any], place: Place) -> Any:
        if function not in _REDUCTIONS:
            raise place.line.error(f"only sum, min and max take a range, not '{function}'")
        return reduce(_REDUCTIONS[function], terms) if terms else 0.0

    @staticmethod
    def _expect(count: int, node: Call, place: Place) -> None:
        if len(node.arguments) != count:
            raise place.line.error(f"'{node.function}' takes {count} argument(s), not {len(node.arguments)}")


def time_derivative(expression: ca.SX, rates: Callable[[ca.SX], Any]) -> ca.SX:
    """The chain rule, given the rate of each symbol."""
    if expression.is_symbolic():
        return ca.SX(rates(expression))
    symbols = ca.symvar(expression)
    return ca.jtimes(expression, column(symbols), column(map(rates, symbols))) if symbols else ca.SX(0)
