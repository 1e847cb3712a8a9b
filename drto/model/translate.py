"""Syntax trees to CasADi expressions."""

import math
import operator
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import casadi as ca

from drto.case.grammar import ELEMENTARY, Call, Node, Range, Reduction, Reference, left_chain, walk
from drto.errors import CaseError, suggestion
from drto.model.clock import Clock
from drto.model.delay import DEFAULT_ORDER, HIGHEST_ORDER, MOST_DELAYS
from drto.model.model import Place, column

LARGEST_ARRAY = 100_000
MOST_REPEATS = 2_000_000
_DEEPEST_DEFINITIONS = 6


def _binary(code: int, of_numbers: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """CasADi's operators try every kind of matrix first, which takes eight times as long."""

    def operation(left: Any, right: Any) -> Any:
        symbolic = isinstance(left, ca.SX) or isinstance(right, ca.SX)
        return ca.SX.binary(code, left, right) if symbolic else of_numbers(left, right)

    return operation


_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    **{name: (1, getattr(ca, name)) for name in ELEMENTARY},
    "abs": (1, ca.fabs),
    "atan2": (2, ca.atan2),
    "negative": (1, operator.neg),
    "not": (1, ca.logic_not),
    "^": (2, _binary(ca.OP_POW, ca.power)),
    "==": (2, ca.eq),
    "<>": (2, ca.ne),
    "and": (2, ca.logic_and),
    "or": (2, ca.logic_or),
}
ARITHMETIC = {
    "+": _binary(ca.OP_ADD, operator.add),
    "-": _binary(ca.OP_SUB, operator.sub),
    "*": _binary(ca.OP_MUL, operator.mul),
    "/": _binary(ca.OP_DIV, operator.truediv),
}
ORDERINGS = {"<": ca.lt, "<=": ca.le, ">": ca.gt, ">=": ca.ge}
_REDUCTIONS: dict[str, Callable[[Any, Any], Any]] = {"sum": ARITHMETIC["+"], "min": ca.fmin, "max": ca.fmax}
_ADVICE = {
    "ln": "the natural logarithm is log",
    "pow": "write a power as a^b",
    "final": "it belongs in an objective or a final constraint, outside any other final or integral",
    "integral": "it belongs in an objective or a final constraint, outside any other final or integral",
}


class NotConstantError(Exception):
    """A variable was met where only numbers, indices and parameters can stand."""


class _TooDeepError(Exception):
    """A definition must be read before the one that needs it, to keep the stack shallow."""


@dataclass(frozen=True, eq=False)
class Delay:
    signal: Node
    dead_time: Node
    place: Place
    states: tuple[ca.SX, ...]


class Scope:
    """The names of one model. Definitions are read on first use, so that their order is free."""

    def __init__(self) -> None:
        self.symbols: dict[str, ca.SX] = {}
        self.constants: dict[str, float] = {}
        self.sizes: dict[str, int] = {}
        self.definitions: dict[str, tuple[Node, Place]] = {}
        self.clock = Clock(self.constants)
        self.rates: dict[str, ca.SX] = {}  # the symbol of der(name)
        self.rate_places: dict[str, Place] = {}
        self.delays: dict[tuple[Any, ...], Delay] = {}
        self.counted: set[str] = set()  # the parameters that were used as numbers
        self.closed = False  # whether the model is built, so that no state can be added
        self._values: dict[tuple[str, bool], Any] = {}
        self._reading: list[str] = []

    def read(self, node: Node, place: Place) -> ca.SX:
        try:
            value = self.value(node, place)
            return value if isinstance(value, ca.SX) else ca.SX(value)
        except RecursionError:
            raise place.line.error("the expression is nested too deeply; name its parts with :=") from None

    def value(self, node: Node, place: Place) -> Any:
        """A float or an SX scalar."""
        if isinstance(node, float):
            return node
        if isinstance(node, Reference):
            return self.named(self.full_name(node, place), place)
        if isinstance(node, Reduction):
            terms = [self.value(node.term, inner) for inner in self.repeat(node.index, node.range, place)]
            return self._reduce(node.function, terms, place)
        return self._arithmetic(node, place) if node.function in ARITHMETIC else self._call(node, place)

    def integer(self, node: Node, place: Place) -> int:
        try:
            number = self.value(node, place if place.numeric else replace(place, numeric=True))
        except NotConstantError as error:
            raise place.line.error(f"an index or a size cannot depend on '{error}'") from None
        except RecursionError:
            raise place.line.error("the expression is nested too deeply") from None
        if not math.isfinite(number) or abs(number - round(number)) > 1e-9:
            raise place.line.error(f"an index or a size must be a whole number, not {number:g}")
        return round(number)

    def repeat(self, index: str, over: Range, place: Place) -> Iterator[Place]:
        first, last, step = (self.integer(part, place) for part in (over.first, over.last, over.step))
        if step == 0:
            raise place.line.error("the step of a range cannot be 0")
        count = (last - first) // step + 1
        if count > LARGEST_ARRAY:
            raise place.line.error(f"a range may have {LARGEST_ARRAY:,} entries at most")
        if count * place.repeats > MOST_REPEATS:
            raise place.line.error(f"nested ranges may have {MOST_REPEATS:,} entries at most")
        for number in range(first, last + (1 if step > 0 else -1), step):
            yield replace(place, indices={**place.indices, index: number}, repeats=count * place.repeats)

    def full_name(self, node: Reference, place: Place) -> str:
        """As written, with the value of its index but without the component's prefix."""
        return node.name if node.index is None else f"{node.name}[{self.integer(node.index, place)}]"

    def named(self, written: str, place: Place) -> Any:
        if written in place.indices:
            return float(place.indices[written])
        name = place.prefix + written
        if place.numeric and name in self.constants:
            self.counted.add(name)
            return self.constants[name]
        if name in self.symbols or written == "time":
            if place.numeric:
                raise NotConstantError(written)
            return self.clock.now() if written == "time" else self.symbols[name]
        if name in self.definitions:
            return self._definition(name, place.numeric)
        if written == "pi":
            return math.pi
        if written == "duration" and written in place.specials:
            return place.specials[written]()
        raise self._unknown(written, place)

    def entries(self, node: Node, place: Place) -> list[Node] | None:
        """The entries of a list or of a whole array; None for anything else."""
        if isinstance(node, Call) and node.function == "[]":
            return list(node.arguments)
        if not isinstance(node, Reference) or node.index is not None:
            return None
        found: list[Node] = []
        while self._knows(f"{place.prefix}{node.name}[{len(found) + 1}]"):
            found.append(Reference(node.name, len(found) + 1.0))
        return found or None

    def selected(self, node: Call, place: Place) -> Node | None:
        """The branch of an `if` that a loop's index selects. Only it need exist, as at the ends of a column."""
        condition, yes, no = node.arguments
        if place.numeric or any(
            isinstance(each, Reference) and each.name in place.indices for each in walk(condition)
        ):
            counted = set(self.counted)
            try:
                return yes if self.value(condition, replace(place, numeric=True)) else no
            except NotConstantError:
                self.counted = counted
                if place.numeric:
                    raise
        return None

    def _knows(self, name: str) -> bool:
        return name in self.symbols or name in self.definitions

    def _unknown(self, written: str, place: Place) -> CaseError:
        every = (each for each in (*self.symbols, *self.definitions) if each.startswith(place.prefix))
        known = {each.removeprefix(place.prefix).partition("[")[0] for each in every}
        base = written.partition("[")[0]
        if size := self.sizes.get(place.prefix + base):
            return place.line.error(f"'{written}' is not an entry of {base}[1] to {base}[{size}]")
        if base in known:
            plain = self._knows(place.prefix + base)
            return place.line.error(
                f"'{base}' is not an array; give it a size" if plain else f"'{written}' is not defined"
            )
        if re.search(r"/\s*dt\b", place.line.text) and base.startswith("d"):
            advice = "; write a derivative as der(x)"
        elif base == "t":
            advice = "; the time is called 'time'"
        else:
            advice = suggestion(base, known) or "; declare it as a variable, input or parameter of the model"
        return place.line.error(f"unknown name '{written}'{advice}")

    def _definition(self, name: str, numeric: bool) -> Any:
        if (name, numeric) in self._values:
            return self._values[name, numeric]
        if self._reading:
            if len(self._reading) > _DEEPEST_DEFINITIONS and name not in self._reading:
                raise _TooDeepError(name, numeric)
            return self._read_definition(name, numeric)
        waiting = {(name, numeric): None}
        while waiting:
            try:
                self._read_definition(*next(reversed(waiting)))
                waiting.popitem()
            except _TooDeepError as needed:
                if needed.args in waiting:
                    raise self._cycle(needed.args[0], [each for each, _ in waiting]) from None
                waiting[needed.args] = None
        return self._values[name, numeric]

    def _read_definition(self, name: str, numeric: bool) -> Any:
        if name in self._reading:
            raise self._cycle(name, self._reading)
        node, place = self.definitions[name]
        self._reading.append(name)
        try:
            self._values[name, numeric] = self.value(node, replace(place, numeric=numeric))
        finally:
            self._reading.pop()
        return self._values[name, numeric]

    def _cycle(self, name: str, chain: list[str]) -> CaseError:
        cycle = " -> ".join([*chain[chain.index(name) :][:10], name])
        return self.definitions[name][1].line.error(
            f"definitions refer to each other in a cycle: {cycle}; declare one as a variable, and write = for its :="
        )

    def _arithmetic(self, node: Call, place: Place) -> Any:
        first, chain = left_chain(node)
        result = self.value(first, place)
        for operation in chain:
            operand = self.value(operation.arguments[1], place)
            if operation.function == "/" and isinstance(operand, float) and operand == 0:
                raise place.line.error("division by zero")
            result = ARITHMETIC[operation.function](result, operand)
        return result

    def _call(self, node: Call, place: Place) -> Any:
        name, arguments = node.function, node.arguments
        if name == "if":
            if (branch := self.selected(node, place)) is not None:
                return self.value(branch, place)
            return ca.if_else(*(ca.SX(self.value(each, place)) for each in arguments))
        if name in ORDERINGS:
            left, right = (self.value(each, place) for each in arguments)
            known = self.clock.is_positive(left - right if ">" in name else right - left)
            return ORDERINGS[name](left, right) if known is None else known
        if name in _FUNCTIONS:
            count, function = _FUNCTIONS[name]
            self._expect(count, node, place)
            return function(*[self.value(each, place) for each in arguments])
        if name in _REDUCTIONS:
            terms = [term for each in arguments for term in self.entries(each, place) or [each]]
            return self._reduce(name, [self.value(each, place) for each in terms], place)
        if name == "interpolate":
            return self._interpolate(node, place)
        if name == "[]":
            raise place.line.error("a list can stand only in interpolate, sum, min and max; group with ( )")
        if name not in ("der", "delay", *place.specials) or name == "duration":
            raise self._unknown_function(name, place)
        if place.numeric:
            raise NotConstantError(name)
        if name == "delay":
            return self._delay(node, place)
        self._expect(1, node, place)
        if name == "der":
            return time_derivative(
                ca.SX(self.value(arguments[0], place)), lambda each: self._rate(each, place)
            )
        return place.specials[name](arguments[0], place)

    def _unknown_function(self, name: str, place: Place) -> CaseError:
        known = [*ELEMENTARY, "abs", "atan2", *_REDUCTIONS, "der", "delay", "interpolate", *place.specials]
        advice = f"; {_ADVICE[name]}" if name in _ADVICE else suggestion(name, known)
        if place.prefix + name in self.sizes:
            advice = f"; write an entry as {name}[i]"
        elif self._knows(place.prefix + name) and f"{name}(0)" in place.line.text:
            advice = "; an initial value is the variable's start, under [model.variables]"
        elif self._knows(place.prefix + name):
            advice = f"; write {name} alone, or {name} * (...) for a product"
        return place.line.error(f"unknown function '{name}'{advice}")

    def _rate(self, symbol: ca.SX, place: Place) -> Any:
        name = symbol.name()
        if name == "time" or name in self.constants or name in self.clock.inputs:
            return float(name == "time")
        if name not in self.rates:
            if self.closed:
                raise place.line.error(f"'{name}' is not a state, so der cannot be taken of it here")
            self.rates[name], self.rate_places[name] = ca.SX.sym(f"der({name})"), place
        return self.rates[name]

    def _interpolate(self, node: Call, place: Place) -> Any:
        self._expect(3, node, place)
        tables = [self.entries(each, place) or [] for each in node.arguments[1:]]
        xs, ys = ([self.value(each, place) for each in table] for table in tables)
        if len(xs) != len(ys) or len(xs) < 2:
            raise place.line.error(
                f"interpolate(x, xs, ys) needs two lists of one length, 2 or more, not {len(xs)} and {len(ys)}"
            )
        steps = [after - before for before, after in pairwise(map(self.clock.number, xs))]
        if all(step < 0 for step in steps):
            xs, ys = xs[::-1], ys[::-1]
        elif any(step <= 0 for step in steps):
            raise place.line.error("the xs of interpolate(x, xs, ys) must rise, or fall, all the way")
        argument = self.value(node.arguments[0], place)
        self.clock.mark(argument, xs)
        return ys[0] + sum(
            (y1 - y0) / (x1 - x0) * (ca.fmin(ca.fmax(argument, x0), x1) - x0)
            for (x0, x1), (y0, y1) in zip(pairwise(xs), pairwise(ys), strict=True)
        )

    def _delay(self, node: Call, place: Place) -> Any:
        """The signal is read later, since it may depend on its own past."""
        if self.closed:
            raise place.line.error("delay can stand only in the model: define it there with :=")
        if len(node.arguments) != 3:
            self._expect(2, node, place)
        signal, dead_time, *given = node.arguments
        order = self.integer(given[0], place) if given else DEFAULT_ORDER
        if not 1 <= order <= HIGHEST_ORDER:
            raise place.line.error(f"the order of a delay must be between 1 and {HIGHEST_ORDER}")
        length = self.clock.number(self.value(dead_time, place))
        if length < 0:
            raise place.line.error(f"a dead time cannot be negative, but is {length:g}")
        if length == 0:
            return self.value(signal, place)
        key = id(node), place.prefix, *place.indices.items()
        if key not in self.delays:
            if max(len(self.delays) + 1, place.repeats) > MOST_DELAYS:
                raise place.line.error(f"a model may have {MOST_DELAYS:,} delays at most")
            names = (f"$delay{len(self.delays) + 1}[{number + 1}]" for number in range(order))
            self.delays[key] = Delay(signal, dead_time, place, tuple(map(ca.SX.sym, names)))
        return self.delays[key].states[-1]

    @staticmethod
    def _reduce(function: str, terms: list[Any], place: Place) -> Any:
        if function not in _REDUCTIONS:
            raise place.line.error(f"only sum, min and max take a range, not '{function}'")
        if not terms and function != "sum":
            raise place.line.error(f"the range of this {function} is empty")
        return reduce(_REDUCTIONS[function], terms) if terms else 0.0

    @staticmethod
    def _expect(count: int, node: Call, place: Place) -> None:
        if len(node.arguments) != count:
            raise place.line.error(f"'{node.function}' takes {count} argument(s), not {len(node.arguments)}")


def time_derivative(expression: ca.SX, rates: Callable[[ca.SX], Any]) -> ca.SX:
    """The chain rule, given the rate of each symbol."""
    if expression.is_scalar() and expression.is_symbolic():
        return ca.SX(rates(expression))
    symbols = ca.symvar(expression)
    if not symbols:
        return ca.SX.zeros(expression.numel())
    return ca.densify(ca.jtimes(expression, column(symbols), column(map(rates, symbols))))
