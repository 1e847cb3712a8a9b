"""The equation language: text to a syntax tree. Nothing here or later evaluates text as Python."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import accumulate
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken, v_args

from drto.errors import CaseError, Key

DEEPEST_BRACKETS = 100
DEEPEST_LOOPS = 16

# Signs as a word processor sets them.
_TYPED = str.maketrans(
    {
        "\u2212": "-",
        "\u2013": "-",
        "\u00d7": "*",
        "·": "*",
        "⋅": "*",
        "²": "^2",
        "³": "^3",
        "≤": "<=",
        "≥": ">=",
    }
)
# How to mend a line that does not parse, by what it looks like.
_ADVICE = (
    (r"\w'", "write a derivative as der(x)"),
    (r"//|%|^!", "a comment starts with #"),
    (r"^(for|end)\b", "write a loop as 'for i in 1:N loop', its statements, and 'end for', each on a line"),
    (r"^(if|else)\b|\bif\b(?!.*\bthen\b.*\belse\b)", "write a choice as y = if a < b then c else d"),
    (r"^[^=]*==[^=]*$", "write an equation with a single ="),
    (r"[-+*/=]$|^[-+*/][^=]*$", "a statement goes on to the next line only while a bracket is open"),
    (r"^der\(.*:=", "only a name can be defined with :=, so write ="),
    (r";", "write one statement a line"),
    (r"\d,\d", "write a decimal point, not a comma"),
    (r"\]\s*\[|\[[^\[\]]{1,20},[^\[\]]{1,20}\]", "an array has one index"),
)

ELEMENTARY = (
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
)

_GRAMMAR = r"""
statement: expression "=" expression             -> equation
         | reference ":=" expression             -> definition
         | "for" NAME "in" range "loop"          -> loop_start
         | "end" "for"                           -> loop_end
range: sum ":" sum (":" sum)?

?expression: disjunction
           | "if" choice                         -> first
choice: disjunction "then" expression "else" expression
      | disjunction "then" expression "elseif" choice
?disjunction: conjunction | disjunction "or" conjunction -> either
?conjunction: negation | conjunction "and" negation      -> both
?negation: comparison | "not" negation           -> negation
?comparison: sum | sum COMPARISON sum            -> binary
?sum: product | sum (PLUS | MINUS) product       -> binary
?product: signed | product (TIMES | OVER) signed -> binary
?signed: power | MINUS signed -> negative | PLUS signed -> positive
?power: atom | atom POWER signed                 -> binary
?atom: NUMBER                                    -> number
     | reference
     | "(" expression ")"
     | ("[" | "{") expression ("," expression)* ("]" | "}") -> vector
     | NAME "(" expression ("," expression)* ")" -> call
     | NAME "(" expression "for" NAME "in" range ")" -> reduction
reference: NAME ("[" expression "]")?

NAME: /[^\W\d]\w*(\.[^\W\d]\w*)*/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?/
COMPARISON: "<=" | ">=" | "==" | "<>" | "!=" | "<" | ">"
POWER: "^" | "**"
PLUS: "+"
MINUS: "-"
TIMES: "*"
OVER: "/"
%ignore /\s+/
"""


@dataclass(frozen=True, slots=True)
class Reference:
    name: str
    index: "Node | None" = None


@dataclass(frozen=True, slots=True)
class Call:
    """A function, or an operator under its own sign. `if` and the list `[]` are operators too."""

    function: str
    arguments: tuple["Node", ...]


@dataclass(frozen=True, slots=True)
class Range:
    first: "Node"
    last: "Node"
    step: "Node" = 1.0


@dataclass(frozen=True, slots=True)
class Reduction:
    function: str
    term: "Node"
    index: str
    range: Range


Node = float | Reference | Call | Reduction


@dataclass(frozen=True, slots=True)
class Line:
    """Where a statement stands: the key that holds its text, and the line within that text, from 0."""

    key: Key
    offset: int
    text: str

    def error(self, cause: str) -> CaseError:
        return CaseError(f"{cause} (in `{self.text:.160}`)" if self.text else cause, self.key, self.offset)


@dataclass(frozen=True, slots=True)
class Equation:
    left: Node
    right: Node
    line: Line


@dataclass(frozen=True, slots=True)
class Definition:
    target: Reference
    value: Node
    line: Line


@dataclass(frozen=True, slots=True)
class Loop:
    index: str
    range: Range
    body: list["Statement"]
    line: Line


Statement = Equation | Definition | Loop


@v_args(inline=True)
class _Tree(Transformer[Token, Any]):
    def number(self, text: Token) -> float:
        return float(text)

    def reference(self, name: Token, index: Node | None = None) -> Reference:
        return Reference(str(name), index)

    def binary(self, left: Node, sign: Token, right: Node) -> Call:
        return Call({"**": "^", "!=": "<>"}.get(sign, str(sign)), (left, right))

    def negative(self, _: Token, operand: Node) -> Call:
        return Call("negative", (operand,))

    def positive(self, _: Token, operand: Node) -> Node:
        return operand

    def first(self, node: Node) -> Node:
        return node

    def choice(self, *arguments: Node) -> Call:
        return Call("if", arguments)

    def either(self, *arguments: Node) -> Call:
        return Call("or", arguments)

    def both(self, *arguments: Node) -> Call:
        return Call("and", arguments)

    def negation(self, operand: Node) -> Call:
        return Call("not", (operand,))

    def vector(self, *entries: Node) -> Call:
        return Call("[]", entries)

    def call(self, name: Token, *arguments: Node) -> Call:
        return Call(str(name), arguments)

    def reduction(self, name: Token, term: Node, index: Token, over: Range) -> Reduction:
        return Reduction(str(name), term, str(index), over)

    def range(self, *parts: Node) -> Range:
        return Range(parts[0], parts[-1], *parts[1:-1])

    def equation(self, left: Node, right: Node) -> tuple[Any, ...]:
        return Equation, left, right

    def definition(self, target: Reference, value: Node) -> tuple[Any, ...]:
        return Definition, target, value

    def loop_start(self, index: Token, over: Range) -> tuple[Any, ...]:
        return Loop, str(index), over, []

    def loop_end(self) -> None:
        return None


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", start=["statement", "expression"], transformer=_Tree())


def _parse(text: str, start: str, line: Line) -> Any:
    depths = accumulate(1 if each in "([{" else -1 for each in re.findall(r"[][(){}]", text))
    if any(depth > DEEPEST_BRACKETS for depth in depths):
        raise line.error(f"brackets may nest {DEEPEST_BRACKETS} deep at most")
    try:
        return _parser().parse(text.translate(_TYPED), start=start)
    except UnexpectedInput as error:
        advice = next((advice for looks, advice in _ADVICE if re.search(looks, text[:1000])), "")
        if isinstance(error, UnexpectedCharacters):
            cause = f"unexpected '{error.char}'"
        elif isinstance(error, UnexpectedToken) and error.token.type != "$END":
            cause = f"unexpected '{error.token:.60}'"
            if error.token.type in ("NAME", "NUMBER", "LPAR") and "TIMES" in (error.accepts or ()):
                advice = advice or "is a * missing before it?"
        else:
            cause = "the text ends too early"
        if start == "statement" and not re.search(r"(?<![<>!])=", text):
            limit = "; a limit belongs in [problem.constraints]" if re.search("[<>]", text) else ""
            advice = advice or f"a statement needs = or :={limit}"
        raise line.error(f"syntax error: {cause}" + (advice and f"; {advice}")) from None


@lru_cache(maxsize=1024)
def parse_expression(text: str, key: Key) -> Node:
    return _parse(text, "expression", Line(key, 0, text))


def parse_statements(text: str, key: Key) -> list[Statement]:
    statements: list[Statement] = []
    loops: list[Loop] = []
    for line in _lines(text, key):
        parsed = _parse(line.text.removesuffix(";"), "statement", line)
        if parsed is None:
            if not loops:
                raise line.error("this 'end for' closes no loop")
            loops.pop()
            continue
        statement = parsed[0](*parsed[1:], line)
        (loops[-1].body if loops else statements).append(statement)
        if isinstance(statement, Loop):
            loops.append(statement)
        if len(loops) > DEEPEST_LOOPS:
            raise line.error(f"loops may nest {DEEPEST_LOOPS} deep at most")
    if loops:
        raise loops[-1].line.error("this loop has no 'end for'")
    return statements


def _lines(text: str, key: Key) -> Iterator[Line]:
    """One statement a line. A line goes on while a bracket is open."""
    pending: list[str] = []
    first = depth = 0
    for offset, raw in enumerate(text.split("\n")):
        if code := raw.partition("#")[0].strip():
            first = first if pending else offset
            pending.append(code)
            depth += sum(map(code.count, "([{")) - sum(map(code.count, ")]}"))
            if depth <= 0:
                yield Line(key, first, " ".join(pending))
                pending, depth = [], 0
    if pending:
        raise Line(key, first, pending[0]).error("syntax error: a bracket is never closed")


def walk(node: Node) -> Iterator[Node]:
    """The node and all those under it."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        if isinstance(node, Call):
            pending += node.arguments
        elif isinstance(node, Reduction):
            pending += (node.term, node.range.first, node.range.last, node.range.step)
        elif isinstance(node, Reference) and node.index is not None:
            pending.append(node.index)


def left_chain(node: Call) -> tuple[Node, list[Call]]:
    """The first operand of `a + b - c * d`, and the operations in order, so that a long sum needs no recursion."""
    chain = []
    first: Node = node
    while isinstance(first, Call) and first.function in ("+", "-", "*", "/"):
        chain.append(first)
        first = first.arguments[0]
    return first, chain[::-1]
