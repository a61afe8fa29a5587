"""Text to formula, by precedence climbing. No part of the text ever reaches Python's own evaluator."""

import functools
import inspect
import math
import re
from collections.abc import Callable, Mapping
from itertools import pairwise
from types import MappingProxyType
from typing import NamedTuple, NoReturn

from nlmpi import limits
from nlmpi.errors import CaseError, quote
from nlmpi.formula import hints
from nlmpi.formula.expr import Expr, apply, number, walk
from nlmpi.formula.functions import FUNCTIONS
from nlmpi.formula.operations import AND, COMPARISON, NOT, OR, POWER, PRODUCT, SIGN, SUM

KEYWORDS = {"and", "or", "not"}
# These can be called even if the case gives their name to something else. Any other function is hidden by that.
ALWAYS_CALLABLE = set("where min max abs sign floor sqrt exp log sin cos tan atan atan2 tanh".split())
# What a formula copied from a PDF holds in place of the keyboard's signs.
TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u00d7\u00b7\u22c5\u2217", "*")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u03c0": "pi"}
)
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾"
LOWERED = str.maketrans(SUPERSCRIPTS, "0123456789+-()")
TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<exponent>[{SUPERSCRIPTS}]+)"
    rf"|(?P<name>[^\W\d][^\W{SUPERSCRIPTS}]*)"
    r"|(?P<sign>\*\*|[<>=!]=|\S)"
)

BINARY = {
    "or": (OR, "or"),
    "and": (AND, "and"),
    "+": (SUM, "add"),
    "-": (SUM, "sub"),
    "*": (PRODUCT, "mul"),
    "/": (PRODUCT, "div"),
    "**": (POWER, "pow"),
    "^": (POWER, "pow"),
}
COMPARISONS = {"<": "lt", "<=": "le", ">": "lt", ">=": "le", "==": "eq", "!=": "ne"}

# Functions that only one key may call, by name. Each takes formulas, as many as its signature allows.
Functions = Mapping[str, Callable[..., Expr]]
NO_FUNCTIONS: Functions = MappingProxyType({})


class Token(NamedTuple):
    """A number, a name, a sign, or the end. Columns count from 1."""

    kind: str
    text: str
    column: int


def tokenize(text: str) -> list[Token]:
    """A run of superscripts becomes one exponent, so that 2³² reads as 2**(32)."""
    if len(text) > limits.FORMULA_LENGTH:
        raise CaseError(f"the formula is longer than the limit of {limits.FORMULA_LENGTH} characters")
    text = text.translate(TYPOGRAPHY)
    tokens = []
    for match in TOKEN.finditer(text):
        parts = TOKEN.finditer(f"**({match[0].translate(LOWERED)})") if match.lastgroup == "exponent" else [match]
        tokens += [Token(part.lastgroup or "", part[0], match.start() + 1) for part in parts]
    return [*tokens, Token("end", "", len(text) + 1)]


def mentioned_names(text: str) -> set[str]:
    """The names in a formula, other than those of the functions that it calls."""
    tokens = tokenize(text)
    return {token.text for token, after in pairwise(tokens) if token.kind == "name" and after.text != "("}


def parse(text: str, scope: Mapping[str, Expr], functions: Functions = NO_FUNCTIONS) -> Expr:
    """The formula in `text`, with each name replaced by what it stands for in `scope`. It may also call `functions`."""
    parser = _Parser(text, scope, functions)
    result = parser.expression(OR)
    if parser.next.kind != "end":
        parser.refuse_next()
    if len(walk(result)) > limits.FORMULA_OPERATIONS:
        raise CaseError(f"the formula expands to more than the limit of {limits.FORMULA_OPERATIONS} operations")
    return result


class _Parser:
    """Reads tokens from left to right. Each method consumes what it is named after, and returns its formula."""

    def __init__(self, text: str, scope: Mapping[str, Expr], functions: Functions) -> None:
        self.text = text
        self.scope = scope
        self.functions = functions
        self.tokens = tokenize(text)[::-1]
        self.keyboard_text = text.translate(TYPOGRAPHY)
        self.depth = 0

    @property
    def next(self) -> Token:
        return self.tokens[-1]

    def accept(self, text: str) -> bool:
        return self.next.text == text and bool(self.tokens.pop())

    def refuse_next(self) -> NoReturn:
        token = self.next
        if token.kind == "end":
            raise CaseError(f"the formula {quote(self.text)} ends too early")
        hint = hints.for_sign(self.keyboard_text, token.column - 1)
        if not hint and token.text not in KEYWORDS and (token.kind != "sign" or token.text == "("):
            hint = "is a '*' missing?"
        cause = f"unexpected {quote(token.text)} at character {token.column} of {quote(self.text)}"
        raise CaseError(f"{cause}; {hint}" if hint else cause)

    def expression(self, weakest: int) -> Expr:
        """As much as is joined by operators that bind at least as tightly as `weakest`."""
        self.depth += 1
        if self.depth > limits.FORMULA_NESTING:
            raise CaseError(f"the formula is nested deeper than the limit of {limits.FORMULA_NESTING} levels")
        left = self.operand()
        while True:
            if self.next.text in COMPARISONS and weakest <= COMPARISON:
                left = self.comparisons(left)
            elif self.next.text in BINARY and BINARY[self.next.text][0] >= weakest:
                strength, op = BINARY[self.tokens.pop().text]
                left = self.checked(op, left, self.expression(SIGN if strength == POWER else strength + 1))
            else:
                self.depth -= 1
                return left

    def comparisons(self, left: Expr) -> Expr:
        """A chain such as 0 < x <= 1, whose first operand has been read."""
        links = []
        while self.next.text in COMPARISONS:
            sign = self.tokens.pop().text
            right = self.expression(SUM)
            links.append(apply(COMPARISONS[sign], *((right, left) if ">" in sign else (left, right))))
            left = right
        return functools.reduce(Expr.__and__, links)

    def checked(self, op: str, left: Expr, right: Expr) -> Expr:
        """The operation, unless it makes two ordinary numbers overflow."""
        result = apply(op, left, right)
        ordinary = all(arg.is_number and arg.value and math.isfinite(arg.value) for arg in (left, right))
        if ordinary and math.isinf(result.value):
            raise CaseError(f"{quote(self.text)} holds a number past the limit of 1.8e308")
        return result

    def operand(self) -> Expr:
        if self.accept("-"):
            return -self.expression(SIGN)
        if self.accept("+"):
            return self.expression(SIGN)
        if self.accept("not"):
            return ~self.expression(NOT)
        if self.accept("("):
            return self.closed(self.expression(OR))
        if self.next.kind == "number":
            return number(float(self.tokens.pop().text))
        if self.next.kind != "name" or self.next.text in KEYWORDS:
            self.refuse_next()
        _, word, column = self.tokens.pop()
        if self.next.text == "(" and (word in ALWAYS_CALLABLE or word not in self.scope):
            return self.call(word)
        if self.next.text == "(" and (word in FUNCTIONS or word in self.functions):
            raise CaseError(f"the case's own {word!r} hides the function {word}(); rename it, or is a '*' missing?")
        if word not in self.scope and word in self.functions:
            raise CaseError(f"unknown name {quote(word)}; call it as {word}(...)")
        if word not in self.scope:
            hint = hints.for_name(word, self.keyboard_text[column - 1 :], self.scope)
            raise CaseError(f"unknown name {quote(word)}; {hint}")
        return self.scope[word]

    def closed(self, result: Expr) -> Expr:
        """`result`, once its closing bracket has been read."""
        if not self.accept(")"):
            self.refuse_next()
        return result

    def call(self, function: str) -> Expr:
        if function not in FUNCTIONS and function not in self.functions:
            raise CaseError(f"unknown function {quote(function)}; {hints.for_function(function)}")
        self.accept("(")
        args = [self.expression(OR)]
        while self.accept(","):
            args.append(self.expression(OR))
        if function in ("min", "max") and len(args) > 2:
            return self.closed(functools.reduce(functools.partial(apply, function), args))
        if self.next.text != ")":
            self.refuse_next()
        if function in self.functions:
            return self.closed(_called(function, self.functions[function], args))
        if len(args) != FUNCTIONS[function].arity:
            raise CaseError(f"{function}() takes {FUNCTIONS[function].arity} argument(s), not {len(args)}")
        return self.closed(apply(function, *args))


def _called(label: str, function: Callable[..., Expr], args: list[Expr]) -> Expr:
    """The result of one of a key's own functions, unless it is given the wrong number of arguments."""
    signature = inspect.signature(function)
    try:
        signature.bind(*args)
    except TypeError:
        raise CaseError(f"{label}() takes {len(signature.parameters)} argument(s), not {len(args)}") from None
    return function(*args)
