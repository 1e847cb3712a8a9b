"""Pyomo's expressions and names in the equation language."""

import inspect
import re
from collections.abc import Callable
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.core import expr, value
from pyomo.core.base.param import ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from pyomo.dae import DerivativeVar, Integral

from drto.case.grammar import ELEMENTARY
from drto.case.pyomo.timeline import Now, Timeline, refusal

CHANGING = "it changes with time; make it a Var, and give it a profile under [model.inputs]"
_RESERVED = {"time", "if", "then", "else", "elseif", "and", "or", "not", "for", "end", "in", "loop"}
_FUNCTIONS = {*ELEMENTARY, "abs"}
_SUM, _PRODUCT, _POWER, _ATOM = range(4)


class Writer:
    """Notes the variables, parameters and named expressions that it meets, each under its name here."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline = timeline
        self.variables: dict[str, None] = {}
        self.states: set[str] = set()
        self.parameters: dict[str, float] = {}
        self.expressions: dict[str, Any] = {}
        self._names: dict[tuple[Any, ...], str] = {}
        self._taken: set[str] = set()
        self._owner: Any = None
        self._times: set[float] = set()
        self._final = False

    def name(self, data: Any) -> tuple[str, float | None]:
        """The name, which is the same at all times, and the time. `x[3]` stays; `x['a', 2]` is `x_a_2`."""
        parts: list[tuple[str, tuple[Any, ...]]] = []
        time = None
        while data.parent_block() is not None:
            index, own = self.timeline.split(data)
            parts.insert(0, (data.parent_component().local_name, index))
            time, data = own if time is None else time, data.parent_block()
        if (key := tuple(parts)) not in self._names:
            last, index = parts[-1]
            numbered = len(index) == 1 and isinstance(index[0], int) and index[0] >= 0
            words = (
                "_".join(map(str, (word, *rest)))
                for word, rest in [*parts[:-1], (last, () if numbered else index)]
            )
            name, entry = (
                ".".join(re.sub(r"\W|^(?=\d)", "_", word) for word in words),
                f"[{index[0]}]" if numbered else "",
            )
            while name in _RESERVED or name + entry in self._taken:
                name += "_"
            self._names[key] = name + entry
            self._taken.add(name + entry)
        return self._names[key], time

    def write(self, node: Any, owner: Any, *, final: bool = False) -> tuple[str, set[float]]:
        """The text, and the times at which it reads variables. With `final`, each stands in final(...)."""
        before = self._owner, self._times, self._final
        self._owner, self._times, self._final = owner, set(), final
        try:
            return self._text(node, _SUM), self._times
        finally:
            self._owner, self._times, self._final = before

    def at_any_time(self, owner: Any, rule: Callable[[Any], Any], text: Callable[[Any], Any]) -> Any:
        """The `text` of what a rule gives for a symbolic time, which must be the same at both probes."""
        try:
            results = [rule(Now(probe, self.timeline)) for probe in self.timeline.probes]
        except PyomoException:
            raise refusal(owner, "its rule branches on the time; use Expr_if") from None
        except (TypeError, LookupError, ValueError, RuntimeError):
            results = [rule(probe) for probe in self.timeline.probes]
        first, second = map(text, results)
        if first != second:
            raise refusal(
                owner, "it depends on the time through Python or a table; use Pyomo's own functions of t"
            )
        return first

    def at_one_time(self, node: Any, owner: Any) -> str:
        text, times = self.write(node, owner)
        if len(times) > 1 or not times.issubset(self.timeline.probes):
            raise refusal(owner, "it reads variables at other times than its own")
        return text

    def _text(self, node: Any, level: int) -> str:
        text, own = self._bare(node)
        return text if own >= level else f"({text})"

    def _bare(self, node: Any) -> tuple[str, int]:
        if isinstance(node, Now):
            return ("time", _ATOM) if self.timeline.first == 0 else (f"time + {self.timeline.first!r}", _SUM)
        if isinstance(node, VarData):
            return self._variable(node), _ATOM
        if isinstance(node, ParamData) and node.parent_component().mutable:
            return self._parameter(node), _ATOM
        if hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            return self._named(node)
        if hasattr(node, "is_expression_type") and node.is_expression_type():
            return self._operation(node)
        if type(node).__name__ == "_PyomoUnit":
            return "1", _ATOM
        number = float(value(node))
        return repr(number).removesuffix(".0"), _SUM if number < 0 else _ATOM

    def _operation(self, node: Any) -> tuple[str, int]:
        arguments = node.args
        if isinstance(node, expr.SumExpression | expr.NPV_SumExpression):
            terms = [self._text(each, _SUM) for each in arguments] or ["0"]
            return terms[0] + "".join(
                f" - {each[1:]}" if each[0] == "-" else f" + {each}" for each in terms[1:]
            ), _SUM
        if isinstance(node, expr.NegationExpression):
            return f"-{self._text(arguments[0], _PRODUCT)}", _SUM
        if isinstance(node, expr.ProductExpression):
            left, right = (self._text(each, _PRODUCT) for each in arguments)
            return (f"-{right}", _SUM) if left == "(-1)" else (f"{left} * {right}", _PRODUCT)
        if isinstance(node, expr.DivisionExpression):
            return f"{self._text(arguments[0], _PRODUCT)} / {self._text(arguments[1], _POWER)}", _PRODUCT
        if isinstance(node, expr.PowExpression):
            return "^".join(self._text(each, _ATOM) for each in arguments), _POWER
        texts = [self._text(each, _SUM) for each in arguments]
        if isinstance(node, expr.Expr_ifExpression):
            return "(if {} then {} else {})".format(*texts), _ATOM
        if isinstance(node, expr.EqualityExpression):
            return "({} == {})".format(*texts), _ATOM
        if isinstance(node, expr.InequalityExpression | expr.RangedExpression):
            strict = node.strict if isinstance(node.strict, tuple) else (node.strict,)
            pairs = (f"{texts[k]} {'<' if each else '<='} {texts[k + 1]}" for k, each in enumerate(strict))
            return f"({' and '.join(pairs)})", _ATOM
        known = isinstance(node, expr.UnaryFunctionExpression) and node.getname() in _FUNCTIONS
        if known or isinstance(node, MaxExpression | MinExpression):
            return f"{node.getname()}({', '.join(texts)})", _ATOM
        raise refusal(self._owner, f"the function '{node.getname()}' has no counterpart here")

    def _variable(self, data: Any) -> str:
        component = data.parent_component()
        if isinstance(component, DerivativeVar):
            if len(component.get_continuousset_list()) > 1:
                raise refusal(component, "it is a second derivative; give the first a variable of its own")
            name, time = self.name(component.get_state_var()[data.index()])
            self.states.add(name)
        else:
            name, time = self.name(data)
        self.variables[name] = None
        return self._at(f"der({name})" if isinstance(component, DerivativeVar) else name, time)

    def _parameter(self, data: Any) -> str:
        name, _ = self.name(data)
        number = value(data, exception=False)
        if not isinstance(number, int | float):
            raise refusal(data, "it has no number for a value")
        if self.parameters.setdefault(name, float(number)) != number:
            raise refusal(data.parent_component(), CHANGING)
        return name

    def _named(self, data: Any) -> tuple[str, int]:
        component = data.parent_component() if hasattr(data, "parent_component") else None
        if isinstance(component, Integral):
            return f"integral({self._integrand(data)})", _ATOM
        if component is None or data.parent_block() is None:
            return self._bare(data.expr)
        name, time = self.name(data)
        if time is None and self.timeline.set is not None:
            return self._bare(data.expr)
        self.expressions.setdefault(name, data)
        return self._at(name, time), _ATOM

    def _integrand(self, data: Any) -> str:
        # Pyomo keeps the user's rule only inside the trapezoid rule that it builds from it.
        component, (index, _) = data.parent_component(), self.timeline.split(data)
        trapezoid, position = component._rule._fcn, component.loc
        rule = inspect.getclosurevars(trapezoid).nonlocals.get("intexp") or trapezoid.__globals__["rule"]
        return self.at_any_time(
            component,
            lambda time: rule(component.parent_block(), *index[:position], time, *index[position:]),
            lambda node: self.at_one_time(node, component),
        )

    def _at(self, text: str, time: float | None) -> str:
        if time is None:
            return text
        self._times.add(time)
        return f"final({text})" if self._final else text
