"""Formula to text, with no more brackets than `parser.parse` needs to give the same formula back."""

import math
import re
from typing import NamedTuple

from nlmpi import limits
from nlmpi.formula.graph import LARGEST_EXPANDED_POWER, Node, walk
from nlmpi.formula.operations import AND, COMPARISON, NOT, OR, POWER, PRODUCT, SIGN, SUM

ATOM = POWER + 1
INFIX = {
    "or": (OR, " or "),
    "and": (AND, " and "),
    "add": (SUM, " + "),
    "sub": (SUM, " - "),
    "mul": (PRODUCT, "*"),
    "div": (PRODUCT, "/"),
}
RELATIONS = {"lt": "<", "le": "<=", "eq": "==", "ne": "!="}
# What `expr.minimum` and `expr.maximum` build reads back as a user's functions, which have the same values.
USER_NAMES = {"minimum": "min", "maximum": "max"}
MIRRORED = {"lt": ">", "le": ">="}


class Printed(NamedTuple):
    """A piece of text, and how tightly its outermost operator binds."""

    text: str
    strength: int

    def at_least(self, strength: int) -> str:
        return self.text if self.strength >= strength else f"({self.text})"


def to_text(root: Node) -> str:
    """Text that is too long to be parsed ends in "...": shared parts could make it grow without bound."""
    printed: dict[Node, Printed] = {}
    powers: dict[Node, tuple[Node, float]] = {}
    for entry in walk(root):
        if entry.op == "variable":
            text, strength = entry.value, ATOM
        elif power := _as_power(entry, powers):
            powers[entry] = base, exponent = power
            text, strength = f"{printed[base].at_least(ATOM)}**{exponent:g}", POWER
        else:
            text, strength = _operation(entry, printed) if entry.args else _leaf(entry)
        if len(text) > limits.FORMULA_LENGTH:
            text = text[: limits.FORMULA_LENGTH] + "..."
        printed[entry] = Printed(text, strength)
    return printed[root].text


def without_round_off(text: str) -> str:
    """The text for a reader, with its numbers cut to 12 digits. A folded 0.1**2 then reads 0.01."""
    return re.sub(r"\d+\.\d{12,}", lambda number: f"{float(number[0]):.12g}", text)


def _as_power(entry: Node, powers: dict[Node, tuple[Node, float]]) -> tuple[Node, float] | None:
    """The base and exponent, if this is the product that a power such as x**2.5 is stored as."""
    if entry.op != "mul":
        return None
    left, right = entry.args
    for base, exponent in powers.get(left, (left, 1)), (left, 1):
        if right is left and exponent % 1 == 0:
            raised = 2 * exponent
        elif right is base and exponent % 2 == 0:
            raised = exponent + 1
        elif right.op == "sqrt" and right.args[0] is base and exponent % 1 == 0:
            raised = exponent + 0.5
        else:
            continue
        if raised <= LARGEST_EXPANDED_POWER:
            return base, raised
    return None


def _leaf(entry: Node) -> Printed:
    if entry.is_number:
        return _number(entry.value)
    if entry.op == "load":
        plane, di, dj = entry.value
        cell = ", ".join(f"{axis}{offset:+}" if offset else axis for axis, offset in (("i", di), ("j", dj)))
        return Printed(f"{'_'.join(map(str, (plane.role, *plane.index)))}[{cell}]", ATOM)
    return Printed(entry.value if entry.op == "name" else f"{entry.op}({entry.value})", ATOM)


def _number(value: float) -> Printed:
    if math.isnan(value):
        return Printed("0/0", PRODUCT)
    size = {math.pi: "pi", math.inf: "1e999"}.get(abs(value), repr(abs(value)).removesuffix(".0"))
    return Printed(f"-{size}", SIGN) if value < 0 else Printed(size, ATOM)


def _operation(entry: Node, printed: dict[Node, Printed]) -> Printed:
    op, first, last = entry.op, entry.args[0], entry.args[-1]
    a, b = printed[first], printed[last]
    if op == "and" and first.op in RELATIONS and last.op in RELATIONS and first.args[1] is last.args[0]:
        low, middle, high = (printed[arg].at_least(SUM) for arg in (*first.args, last.args[1]))
        return Printed(f"{low} {RELATIONS[first.op]} {middle} {RELATIONS[last.op]} {high}", COMPARISON)
    if op in MIRRORED and first.is_number:
        return Printed(f"{b.at_least(SUM)} {MIRRORED[op]} {a.at_least(SUM)}", COMPARISON)
    if op in RELATIONS:
        return Printed(f"{a.at_least(SUM)} {RELATIONS[op]} {b.at_least(SUM)}", COMPARISON)
    if op in INFIX:
        strength, sign = INFIX[op]
        return Printed(a.at_least(strength) + sign + b.at_least(strength + 1), strength)
    if op == "pow":
        return Printed(f"{a.at_least(ATOM)}**{b.at_least(SIGN)}", POWER)
    if op == "neg":
        return Printed(f"-{a.at_least(SIGN)}", SIGN)
    if op == "not":
        return Printed(f"not {a.at_least(NOT)}", NOT)
    op = USER_NAMES.get(op, op)
    if op in ("min", "max") and first.op == entry.op:
        return Printed(f"{a.text.removesuffix(')')}, {b.text})", ATOM)
    args = [printed[arg].text for arg in entry.args] + ([] if entry.value is None else [repr(entry.value)])
    return Printed(f"{op}({', '.join(args)})", ATOM)
