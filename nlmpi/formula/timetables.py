"""The times that a formula states, and timetables: functions of t with too many rows to spell out."""

import hashlib
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, apply, name, substitute, walk
from nlmpi.formula.intervals import RULES, replaced
from nlmpi.formula.operations import define

# A comparison of mod(t, period) states the times of so many periods.
MOST_PERIODS = 1 << 16

# The times of each timetable, by the name of its operation.
_TIMES: dict[str, Array] = {}


def timetable(times: Array, values: Array) -> Expr:
    """A formula of t that is 0 before the first of the rising times, and then has each value until the next.

    It has no machine code. A stage evaluates it once, and hands its kernels the number.
    """
    levels = np.concatenate([[0.0], values])
    return _tabulated("schedule", times, levels, lambda t: levels[times.searchsorted(t, "right")])


def interpolated_table(times: Array, values: Array) -> Expr:
    """The same for a formula that is linear between the times, and constant beyond them."""
    return _tabulated("table", times, values, lambda t: np.interp(t, times, values))


def _tabulated(kind: str, times: Array, values: Array, meaning: Callable[[Any], Any]) -> Expr:
    operation = f"{kind}_{hashlib.sha256(times.tobytes() + values.tobytes()).hexdigest()[:12]}"
    _TIMES[operation] = times
    define(operation, meaning, jumps=True, costly=True)
    RULES[operation] = lambda _: (float(values.min()), float(values.max()))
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
            gap = part.args[0] - part.args[1]
            found += _switches(gap) or _periodic_switches(gap)
    return np.unique(found)


def _periodic_switches(gap: Expr) -> list[float]:
    """When a formula of one remainder, such as mod(t - 5, 60) - 1, may change its sign from t = 0 on."""
    remainders = [part for part in walk(gap) if part.op == "mod"]
    if len(remainders) != 1 or replaced(gap, {remainders[0]: name("phase")}).names != {"phase"}:
        return []
    dividend, period = remainders[0].args
    if not (period.is_number and period.value > 0 and (line := _line(dividend))):
        return []
    slope, at_zero = line
    phases = [
        0.0,
        *(phase for phase in _switches(replaced(gap, {remainders[0]: name("t")})) if 0 < phase < period.value),
    ]
    starts = np.arange(MOST_PERIODS) * math.copysign(period.value, slope) - at_zero % period.value
    return list((np.add.outer(starts, phases).ravel() / slope).tolist())


def _switches(gap: Expr) -> list[float]:
    """When a formula of t changes its sign, if it is linear, or a constant beside the magnitude of a linear one."""
    parts = walk(gap)
    if any(map(is_timetable, parts)):
        return []
    if any(part.op == "abs" for part in parts) and gap.op == "sub" and any(arg.is_number for arg in gap.args):
        size, limit = sorted(gap.args, key=lambda arg: arg.is_number)
        return _switches(size.args[0] - limit) + _switches(size.args[0] + limit) if size.op == "abs" else []
    return [-line[1] / line[0]] if (line := _line(gap)) else []


def _line(formula: Expr) -> tuple[float, float] | None:
    """The slope of a formula of t and its value at 0, if it is linear and not constant."""
    if not all(part.op in ("name", "number", "add", "sub", "mul", "div", "neg") for part in walk(formula)):
        return None
    slope, at_zero = derivative(formula, name("t")), substitute(formula, {"t": 0})
    is_linear = slope.is_number and slope.value and math.isfinite(at_zero.value / slope.value)
    return (slope.value, at_zero.value) if is_linear else None
