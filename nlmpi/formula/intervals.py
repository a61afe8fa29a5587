"""What can be said of a formula before it has any values: its sign, and where it may be undefined or steep."""

import functools
import math
from collections.abc import Callable, Mapping

from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, node, rewrite, total, walk, where

Interval = tuple[float, float]

ANYTHING, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)
TRUTHS = "lt", "le", "eq", "ne", "and", "or", "not"
# These may be infinite where their first argument is 0.
POLES = "pow", "log", "ln", "log10"


def _product(a: Interval, b: Interval) -> Interval:
    corners = [x * y if x and y else 0.0 for x in a for y in b]
    return min(corners), max(corners)


def _quotient(a: Interval, b: Interval) -> Interval:
    if b[0] < 0 < b[1] or b == (0, 0):
        return ANYTHING
    return _product(a, (1 / b[1] if b[1] else -math.inf, 1 / b[0] if b[0] else math.inf))


def _magnitude(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


RULES: dict[str, Callable[..., Interval]] = {
    "add": lambda a, b: (a[0] + b[0], a[1] + b[1]),
    "sub": lambda a, b: (a[0] - b[1], a[1] - b[0]),
    "neg": lambda a: (-a[1], -a[0]),
    "mul": _product,
    "div": _quotient,
    "abs": _magnitude,
    "min": lambda a, b: (min(a[0], b[0]), min(a[1], b[1])),
    "max": lambda a, b: (max(a[0], b[0]), max(a[1], b[1])),
    "where": lambda _, a, b: (min(a[0], b[0]), max(a[1], b[1])),
    "sqrt": lambda a: (math.sqrt(max(a[0], 0)), math.sqrt(max(a[1], 0))),
    "exp": lambda a: NOT_NEGATIVE,
    "pow": lambda a, b: NOT_NEGATIVE if a[0] >= 0 else ANYTHING,
}
RULES |= {"minimum": RULES["min"], "maximum": RULES["max"]}
RULES |= dict.fromkeys(["sin", "cos", "tanh"], lambda a: (-1.0, 1.0))
RULES |= dict.fromkeys(TRUTHS, lambda *_: (0.0, 1.0))


def enclosures(root: Expr, known: Mapping[Expr, Interval] | None = None) -> dict[Expr, Interval]:
    """For each part of a formula, an interval that holds all its values. It may be far too wide."""
    found = dict(known or {})
    for part in walk(root):
        if part.is_number:
            found[part] = part.value, part.value
        elif part.op == "mul" and part.args[0] is part.args[1]:
            found[part] = _product(*[_magnitude(found[part.args[0]])] * 2)
        elif part.op in RULES:
            found[part] = RULES[part.op](*(found[arg] for arg in part.args))
        else:
            found.setdefault(part, ANYTHING)
    return found


def may_be_unbounded(formula: Expr, variable: Expr) -> bool:
    """Whether some value of a variable may make the formula infinite, as 0 does 1/u."""
    return any(part.reads(variable) for part in _critical_parts(formula))


@functools.lru_cache(64)
def _critical_parts(formula: Expr) -> list[Expr]:
    """The parts that may be 0, and would then make the formula infinite."""
    order = walk(formula)
    parts = [part.args[1] for part in order if part.op == "div"] + [part.args[0] for part in order if part.op in POLES]
    return [part for part in parts if _may_vanish(part)]


@functools.lru_cache(256)
def _may_vanish(part: Expr) -> bool:
    low, high = enclosures(part)[part]
    return not (low > 0 or high < 0)


def may_be_undefined(formula: Expr) -> bool:
    """Whether the formula may be NaN for some values: by 0/0, or by the root or logarithm of a negative number."""
    for part in (found := enclosures(formula)):
        if part.op == "div" and all(found[arg][0] <= 0 <= found[arg][1] for arg in part.args):
            return True
        if part.op in ("sqrt", *POLES) and not found[part.args[0]][0] >= 0:
            return True
    return False


def may_be_steep(formula: Expr, variable: Expr) -> bool:
    """Whether the slope in a variable may be infinite somewhere, as that of sqrt(u) is at 0."""
    return may_be_unbounded(derivative(formula, variable), variable)


def finite_or_zero(value: Expr) -> Expr:
    return where(abs(value) < math.inf, value, 0)


def finite_slope(formula: Expr, variable: Expr, increment: Expr) -> Expr:
    """The derivative; but where that may be infinite, the slope of the chord over a small increment."""
    if not may_be_steep(formula, variable):
        return derivative(formula, variable)
    ahead, behind = (replaced(formula, {variable: variable + step}) for step in (increment, -increment))
    return where(abs(ahead) < math.inf, ahead - formula, formula - behind) / increment


def replaced(root: Expr, values: Mapping[Expr, Expr]) -> Expr:
    """The formula with others in place of some names or loads."""
    return rewrite(root, values.__contains__, values.__getitem__)


def forgiving(formula: Expr, noise: Mapping[Expr, Expr]) -> Expr:
    """The formula, taking as 0 what is under a root and negative only by round-off.

    `noise` says how large the round-off of each variable may be. So (1 - A)**1.5 is 0, and no NaN, in a full jam.
    """
    found = enclosures(formula)
    done: dict[Expr, Expr] = {}
    for part in walk(formula):
        args = [done[arg] for arg in part.args]
        if part.op in ("sqrt", "pow") and not found[part.args[0]][0] >= 0:
            slack = total(abs(derivative(part.args[0], variable)) * size for variable, size in noise.items())
            args[0] = where((args[0] < 0) & (-args[0] < slack), 0, args[0])
        done[part] = node(part.op, tuple(args), part.value) if args else part
    return done[formula]
