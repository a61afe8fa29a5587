"""The functions that a formula may call. One entry here is all that the rest of the code knows of each.

docs/extending.md walks through adding one.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from nlmpi.formula import elementary
from nlmpi.formula.expr import ZERO, Expr, apply, evaluate, maximum, minimum, name, where
from nlmpi.formula.operations import MEANING, define
from nlmpi.formula.polynomials import Series, polynomial


@dataclass(frozen=True)
class Function:
    """How to evaluate, differentiate and compile one function.

    arity: the number of arguments.
    numpy: its value on numbers and arrays.
    derivative: the chain rule. It takes the value f, the arguments, and then their derivatives.
    machine_code: a formula for it in terms of simpler operations, or the name of a primitive of `native/emit.py`.
    jumps: whether it has a discontinuity.
    costly: whether a value is worth storing rather than computing twice.
    sensitive: whether the last bit of an argument can decide the result, as it does in sqrt(0) and floor(1).
    """

    arity: int
    numpy: Callable[..., Any]
    derivative: Callable[..., Expr]
    machine_code: Callable[..., Expr] | str
    jumps: bool = False
    costly: bool = True
    sensitive: bool = False


def _guarded(outer: Expr, inner: Expr) -> Expr:
    """outer*inner, where a flat inner function wins over an infinite slope, as in sqrt(max(s, 0))."""
    return where(inner, outer * inner, 0)


def _slope_of_min(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    """If b is NaN, the value is a."""
    return where(b < a, db, where(apply("eq", a, b), (da + db) / 2, da))


def _slope_of_max(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    return where(b > a, db, where(apply("eq", a, b), (da + db) / 2, da))


def _slope_of_power(f: Expr, a: Expr, b: Expr, da: Expr, db: Expr) -> Expr:
    return _guarded(b * a ** (b - 1), da) + _guarded(f * apply("log", a), db)


def _slope_of_asin(f: Expr, a: Expr, da: Expr) -> Expr:
    return _guarded(1 / elementary.other_leg(a), da)


ERF_PEAK_SLOPE = 2 / math.sqrt(math.pi)
# erf(x)/x in powers of x^2.
ERF_NEAR_ZERO = Series(lambda k: Fraction(ERF_PEAK_SLOPE) * (-1) ** k / (math.factorial(k) * (2 * k + 1)), 0, 1, 12)


@functools.cache
def _erf_tail() -> list[float]:
    """erfc(x) exp(x^2) in powers of z = 2.2 - 9.6/(x + 2), which runs from -1 to 1 as x runs from 1 to 6."""
    z = np.polynomial.chebyshev.chebpts1(200)
    scaled = [math.erfc(x) * math.exp(x * x) for x in 9.6 / (2.2 - z) - 2]
    return list(np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebfit(z, scaled, 15)))


def _erf(x: Expr) -> Expr:
    """Past 6 the tail is below the last bit. NumPy has no erf, so this formula serves for arrays too."""
    size = apply("min", abs(x), 6)
    tail = apply("exp", -size * size) * polynomial(_erf_tail(), 2.2 - 9.6 / (size + 2))
    return where(size < 1, x * ERF_NEAR_ZERO(x * x), apply("sign", x) * (1 - tail))


FUNCTIONS = {
    "where": Function(3, np.where, lambda f, c, a, b, dc, da, db: where(c, da, db), "where", jumps=True, costly=False),
    "min": Function(2, MEANING["minimum"], _slope_of_min, minimum, costly=False),
    "max": Function(2, MEANING["maximum"], _slope_of_max, maximum, costly=False),
    "abs": Function(1, np.abs, lambda f, a, da: apply("sign", a) * da, "abs", costly=False),
    "sign": Function(1, np.sign, lambda f, a, da: ZERO, elementary.sign, jumps=True, costly=False),
    "floor": Function(1, np.floor, lambda f, a, da: ZERO, "floor", jumps=True, costly=False, sensitive=True),
    "mod": Function(
        2, np.mod, lambda f, a, b, da, db: da - apply("floor", a / b) * db, elementary.mod, jumps=True, sensitive=True
    ),
    "sqrt": Function(1, np.sqrt, lambda f, a, da: _guarded(0.5 / f, da), "sqrt", sensitive=True),
    "hypot": Function(2, np.hypot, lambda f, a, b, da, db: where(f, a / f * da + b / f * db, 0), elementary.hypot),
    "pow": Function(2, np.power, _slope_of_power, elementary.power, sensitive=True),
    "exp": Function(1, np.exp, lambda f, a, da: where(f, f * da, 0), elementary.exp),
    "log": Function(1, np.log, lambda f, a, da: da / a, elementary.log, sensitive=True),
    "ln": Function(1, np.log, lambda f, a, da: da / a, elementary.log, sensitive=True),
    "log10": Function(1, np.log10, lambda f, a, da: da / a / math.log(10), elementary.log10, sensitive=True),
    "sin": Function(1, np.sin, lambda f, a, da: apply("cos", a) * da, elementary.sin),
    "cos": Function(1, np.cos, lambda f, a, da: -apply("sin", a) * da, elementary.cos),
    "tan": Function(1, np.tan, lambda f, a, da: (1 + f * f) * da, lambda a: elementary.sin(a) / elementary.cos(a)),
    "asin": Function(1, np.asin, _slope_of_asin, elementary.asin, sensitive=True),
    "acos": Function(1, np.acos, lambda f, a, da: -_slope_of_asin(f, a, da), elementary.acos, sensitive=True),
    "atan": Function(1, np.atan, lambda f, a, da: da / (1 + a * a), elementary.atan),
    "atan2": Function(
        2, np.atan2, lambda f, a, b, da, db: (b * da - a * db) / (a * a + b * b), elementary.atan2, jumps=True
    ),
    "sinh": Function(1, np.sinh, lambda f, a, da: apply("cosh", a) * da, elementary.sinh),
    "cosh": Function(1, np.cosh, lambda f, a, da: apply("sinh", a) * da, elementary.cosh),
    "tanh": Function(1, np.tanh, lambda f, a, da: (1 - f * f) * da, elementary.tanh),
    "erf": Function(
        1,
        lambda x: evaluate(_erf(name("x")), {"x": x}),
        lambda f, a, da: ERF_PEAK_SLOPE * apply("exp", -a * a) * da,
        _erf,
    ),
}

for _label, _function in FUNCTIONS.items():
    define(_label, _function.numpy, _function.jumps, _function.costly)
