"""Analytic derivatives. At a kink the derivative is the mean of its two sides, and a jump adds nothing."""

import functools

from nlmpi.formula.expr import ONE, ZERO, Expr, apply, walk
from nlmpi.formula.functions import FUNCTIONS
from nlmpi.formula.operations import JUMPS


@functools.lru_cache(64)
def derivative(root: Expr, variable: Expr) -> Expr:
    """The partial derivative of `root` with respect to a name or a load."""
    slopes: dict[Expr, Expr] = {}
    for current in walk(root, stop=lambda part: not part.reads(variable)):
        inner = [slopes[arg] for arg in current.args] if current.reads(variable) else []
        if current is variable:
            slopes[current] = ONE
        else:
            slopes[current] = ZERO if all(slope is ZERO for slope in inner) else _chain_rule(current, inner)
    return slopes[root]


def _chain_rule(result: Expr, slopes: list[Expr]) -> Expr:
    a, b = result.args[0], result.args[-1]
    da, db = slopes[0], slopes[-1]
    op = {"minimum": "min", "maximum": "max"}.get(result.op, result.op)
    if op in FUNCTIONS:
        return FUNCTIONS[op].derivative(result, *result.args, *slopes)
    if op in ("add", "sub", "neg"):
        return apply(op, *slopes)
    if op == "mul":
        return da * b + a * db
    if op == "div":
        return (da - result * db) / b
    # A test or a timetable is flat but for its jumps.
    if op in JUMPS:
        return ZERO
    raise ValueError(f"no derivative for {op}")
