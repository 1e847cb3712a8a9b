"""The equation language: text to a syntax tree. Nothing here or later evaluates text as Python."""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken, v_args

from drto.errors import CaseError, Key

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
    try:
        return _parser().parse(text, start=start)
    except UnexpectedInput as error:
        if isinstance(error, UnexpectedCharacters):
            cause = f"unexpected '{error.char}'"
        elif isinstance(error, UnexpectedToken) and error.token.type != "$END":
            cause = f"unexpected '{error.token}'"
        else:
            cause = "the text ends too early"
        raise line.error(f"syntax error: {cause}") from None


@lru_cache(maxsize=1024)
def parse_expression(text: str, key: Key) -> Node:
    return _parse(text, "expression", Line(key, 0, text))


def parse_statements(text: str, key: Key) -> list[Statement]:
    """One statement a line. A line goes on while a bracket is open."""
    statements: list[Statement] = []
    loops: list[Loop] = []
    pending, first = "", 0
    for offset, raw in enumerate(text.split("\n")):
        first = first if pending else offset
        pending = f"{pending} {raw.partition('#')[0]}".strip()
        if not pending or sum(map(pending.count, "([{")) > sum(map(pending.count, ")]}")):
            continue
        line = Line(key, first, pending)
        parsed, pending = _parse(pending.removesuffix(";"), "statement", line), ""
        if parsed is None:
            if not loops:
                raise line.error("this 'end for' closes no loop")
            loops.pop()
            continue
        statement = parsed[0](*parsed[1:], line)
        (loops[-1].body if loops else statements).append(statement)
        if isinstance(statement, Loop):
            loops.append(statement)
    if pending:
        raise Line(key, first, pending).error("syntax error: a bracket is never closed")
    if loops:
        raise loops[-1].line.error("this loop has no 'end for'")
    return statements
