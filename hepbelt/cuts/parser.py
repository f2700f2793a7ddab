"""Parses ROOT selections into steps for a stack machine. Nothing is ever passed to `eval`.

Precedence is C's, with `^` as a power. ROOT itself departs from C for a few mixtures of operators.
Those are refused, since either reading could be the one that was meant.
"""

from __future__ import annotations

import dataclasses
import re
from typing import NamedTuple, NoReturn

from ..messages import nearest
from .functions import COMPARISONS, FUNCTIONS, REDUCTIONS

MAX_LENGTH = 10_000
MAX_NESTING = 50
ENTRY_NUMBERS = ("Entry$", "LocalEntry$")

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>0[xX][0-9a-fA-F]+|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])
    | (?P<size>@[A-Za-z_][\w.]*\.size\(\s*\)|[A-Za-z_][\w.]*@\.size\(\s*\))
    | (?P<name>[A-Za-z_]\w*(?:(?:::|\.)[A-Za-z_]\w*)*\$?)
    | (?P<quoted>`[^`]+`)
    | (?P<symbol>&&|\|\||\*\*|<<|>>|[<>=!]=|[-+*/%^&|!<>?:()\[\],])
    | (?P<end>\Z) | (?P<other>\S))""",
    re.VERBOSE | re.ASCII,
)
_MEMBERS = re.compile(r"(?:\.[A-Za-z_]\w*)+", re.ASCII)
# What goes on from a name in ATLAS's RNTuples, as in JetsAuxDyn:pt or EventInfoAux:.runNumber
_AFTER_COLON = re.compile(r"(?::\.?[A-Za-z_]\w*+(?:\.[A-Za-z_]\w*+)*+)+", re.ASCII)
_SPELLINGS = {"and": "&&", "or": "||", "**": "^"}
_LEVELS = [
    ["||"],
    ["&&"],
    ["not"],
    ["|"],
    ["&"],
    [*COMPARISONS],
    ["<<", ">>"],
    ["+", "-"],
    [*"*/%"],
]
_POWER = {operator: level for level, operators in enumerate(_LEVELS, 1) for operator in operators}
_UNARY = len(_LEVELS) + 1
_ADVICE = {
    "=": "write == to compare",
    "~": "write ! for 'not'",
    '"': "text cannot be compared",
    "'": "text cannot be compared",
}


class Step(NamedTuple):
    """Pushes a number or a branch, or replaces the top `arity` values by a result."""

    # "number", "branch", "size" (of a collection), "index" (a plain whole number in brackets),
    # "computed index", or the name of an operator or a function.
    kind: str
    value: float | str | None
    arity: int
    position: int


@dataclasses.dataclass(frozen=True)
class Parsed:
    text: str
    role: str  # such as "the cut of channel 'SR'"
    steps: tuple[Step, ...] = ()

    @property
    def branches(self) -> list[str]:
        return [str(step.value) for step in self.steps if step.kind in ("branch", "size")]

    def fail(self, position: int, problem: str) -> NoReturn:
        """Raise an error that points at a place in the text."""
        start = max(position - 50, 0)
        excerpt = re.sub(r"\s", " ", self.text[start : position + 40])
        raise ValueError(
            f"{self.role}, at character {position + 1}: {problem}\n"
            f"    {excerpt}\n    {' ' * (position - start)}^"
        )


def parse(text: str, role: str) -> Parsed:
    if len(text) > MAX_LENGTH:
        raise ValueError(f"{role} has {len(text)} characters, and the limit is {MAX_LENGTH}")
    parser = _Parser(Parsed(text, role))
    parser.expression()
    if parser.kind != "end":
        parser.unexpected("an operator")
    return Parsed(text, role, tuple(parser.steps))


class _Parser:
    """Precedence climbing. Each method emits the steps of what it reads."""

    def __init__(self, formula: Parsed) -> None:
        self.formula, self.fail = formula, formula.fail
        self.steps: list[Step] = []
        self.depth = self.after = 0
        self.awaits_colon = False  # between the ? and the : of a choice
        self.advance()

    def advance(self) -> None:
        match = _TOKEN.match(self.formula.text, self.after)
        assert match is not None
        assert match.lastgroup is not None
        self.kind, self.after = match.lastgroup, match.end()
        self.position = match.start(self.kind)
        self.token = _SPELLINGS.get(match[self.kind], match[self.kind])
        if self.token in ("&&", "||", "not"):
            self.kind = "symbol"

    def unexpected(self, wanted: str) -> NoReturn:
        found = "the end" if self.kind == "end" else repr(self.token)
        advice = f"; {_ADVICE[self.token]}" if self.token in _ADVICE else ""
        self.fail(self.position, f"expected {wanted}, but found {found}{advice}")

    def accept(self, symbol: str) -> bool:
        found = self.token == symbol
        if found:
            self.advance()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.unexpected(repr(symbol))

    def emit(self, kind: str, arity: int, position: int, value: float | str | None = None) -> None:
        self.steps.append(Step(kind, value, arity, position))

    def nest(self, change: int) -> None:
        self.depth += change
        if self.depth > MAX_NESTING + 1:
            self.fail(self.position, f"this is nested more than {MAX_NESTING} deep")

    def expression(self, *, awaits_colon: bool = False) -> None:
        self.nest(+1)
        outside, self.awaits_colon = self.awaits_colon, awaits_colon
        self.binary(1)
        position = self.position
        if self.accept("?"):
            self.expression(awaits_colon=True)
            self.expect(":")
            self.expression(awaits_colon=awaits_colon)
            self.emit("?", 3, position)
        self.awaits_colon = outside
        self.nest(-1)

    def binary(self, lowest: int) -> str | None:
        """Returns the last operator outside any parentheses."""
        left = self.unary(lowest)
        while self.token != "not" and _POWER.get(self.token, 0) >= lowest:
            operator, position = self.token, self.position
            self.advance()
            right = self.binary(_POWER[operator] + 1)
            self.refuse_ambiguity(left, operator, right, position)
            self.emit(operator, 2, position)
            left = operator
        return left

    def refuse_ambiguity(self, left: str | None, op: str, right: str | None, position: int) -> None:
        if op in COMPARISONS and left in COMPARISONS:
            self.fail(position, "a chain of comparisons is ambiguous; write (a < x) && (x < b)")
        for other in (left, right):
            shifts = {op, other} & {"<<", ">>"} and other and _POWER[op] > _POWER["&"]
            if shifts or (other is left and left == "%" and _POWER[op] == _POWER["%"]):
                self.fail(
                    position, f"ROOT and C group {other} and {op} differently; add parentheses"
                )

    def unary(self, lowest: int) -> str | None:
        operator, position = self.token, self.position
        if operator not in ("-", "+", "!", "not"):
            self.power()
            return None
        if operator == "not" and lowest > _POWER["not"]:
            self.fail(position, "put 'not' and what it applies to in parentheses")
        self.advance()
        self.nest(+1)
        self.binary(_POWER["not"] if operator == "not" else _UNARY)
        self.nest(-1)
        if operator != "+":
            self.emit("negate" if operator == "-" else "!", 1, position)
        return None

    def power(self) -> None:
        self.operand()
        position = self.position
        if not self.accept("^"):
            return
        sign = self.token if self.token in ("-", "+", "!") else None
        if sign:
            self.advance()
        self.operand()
        if sign in ("-", "!"):
            self.emit("negate" if sign == "-" else "!", 1, position)
        self.emit("^", 2, position)
        if self.token == "^":
            self.fail(self.position, "a chain of powers is ambiguous; add parentheses")

    def operand(self) -> None:
        kind, token, position = self.kind, self.token, self.position
        if self.accept("("):
            self.expression()
            self.expect(")")
            return
        if kind not in ("number", "name", "quoted", "size"):
            self.unexpected("a number, a branch or '('")
        rest = _AFTER_COLON.match(self.formula.text, self.after)
        if kind == "name" and rest and not self.awaits_colon:
            token, self.after = token + rest[0], rest.end()
        self.advance()
        if kind == "number":
            value = float.fromhex(token) if token[:2].lower() == "0x" and len(token) < 200 else None
            self.emit("number", 0, position, float(token) if value is None else value)
        elif kind == "size":
            self.emit("size", 0, position, token.rpartition(".size")[0].strip("@"))
        elif self.token == "(":
            self.call(token, position)
        elif token.endswith("$") and token not in ENTRY_NUMBERS:
            self.fail(position, f"{token} is not supported")
        else:
            self.emit("branch", 0, position, token.strip("`"))
            self.index()

    def index(self) -> None:
        """What may follow a branch. `Jet[0].PT` is read as `Jet.PT[0]`."""
        position, branch = self.position, len(self.steps) - 1
        if not self.accept("["):
            return
        if self.token != "]":
            if self.token == "-":
                self.fail(self.position, "an index counts from 0 and cannot be negative")
            plain = self.token.isdigit()
            self.expression()
            plain &= len(self.steps) == branch + 2
            self.emit("index" if plain else "computed index", 2, position)
        if self.token == "]" and (members := _MEMBERS.match(self.formula.text, self.after)):
            step, self.after = self.steps[branch], members.end()
            self.steps[branch] = step._replace(value=f"{step.value}{members[0]}")
        self.expect("]")
        if self.token == "[":
            self.fail(self.position, "arrays of more than one dimension are not supported")
        if self.token == "(":
            self.fail(self.position, "methods of objects are not supported")

    def call(self, name: str, position: int) -> None:
        arities = {known: entry[0] for known, entry in FUNCTIONS.items()} | REDUCTIONS
        if name not in arities:
            hint = f"; write @{name}()" if name.endswith(".size") else nearest(name, arities)
            self.fail(position, f"the function {name} is not supported{hint}")
        self.advance()
        count = 0
        while not self.accept(")"):
            if count and not self.accept(","):
                self.unexpected("',' or ')'")
            self.expression()
            count += 1
        if count != arities[name]:
            self.fail(position, f"{name} takes {arities[name]} argument(s), not {count}")
        self.emit(name, count, position)
