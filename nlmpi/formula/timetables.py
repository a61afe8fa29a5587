"""The times that a formula states, and timetables: step functions of t with too many rows to spell out."""

import hashlib
import math

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, apply, name, substitute, walk
from nlmpi.formula.intervals import RULES
from nlmpi.formula.operations import define

# The times of each timetable, by the name of its operation.
_TIMES: dict[str, Array] = {}


def timetable(times: Array, values: Array) -> Expr:
    """A formula of t that is 0 before the first of the rising times, and then has each value until the next.

    It has no machine code. A stage evaluates it once, and hands its kernels the number.
    """
    levels = np.concatenate([[0.0], values])
    operation = f"schedule_{hashlib.sha256(times.tobytes() + values.tobytes()).hexdigest()[:12]}"
    _TIMES[operation] = times
    define(operation, lambda t: levels[times.searchsorted(t, "right")], jumps=True, costly=True)
    RULES[operation] = lambda _: (float(levels.min()), float(levels.max()))
    return apply(operation, name("t"))


def is_timetable(part: Expr) -> bool:
    return part.op in _TIMES


def stated_times(formula: Expr) -> Array:
    """The sorted times at which a formula may jump: those of its timetables, and of comparisons such as 2*t > 5."""
    found = []
    for part in walk(formula):
        if is_timetable(part):
            found += _TIMES[part.op].tolist()
        elif part.op in ("lt", "le") and part.names == {"t"}:
            found += _switches(part.args[0] - part.args[1])
    return np.unique(found)


def _switches(gap: Expr) -> list[float]:
    """When a formula of t changes its sign, if it is linear, or a constant beside the magnitude of a linear one."""
    parts = walk(gap)
    if any(map(is_timetable, parts)):
        return []
    if any(part.op == "abs" for part in parts) and gap.op == "sub" and any(arg.is_number for arg in gap.args):
        size, limit = sorted(gap.args, key=lambda arg: arg.is_number)
        return _switches(size.args[0] - limit) + _switches(size.args[0] + limit) if size.op == "abs" else []
    if not all(part.op in ("name", "number", "add", "sub", "mul", "div", "neg") for part in parts):
        return []
    slope, at_zero = derivative(gap, name("t")), substitute(gap, {"t": 0})
    is_linear = slope.is_number and slope.value and math.isfinite(at_zero.value / slope.value)
    return [-at_zero.value / slope.value] if is_linear else []
