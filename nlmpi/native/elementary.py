"""Elementary functions as branch-free polynomials, because a call to libm stops a loop from vectorising.

Each is accurate to a few ulp. Arguments outside a polynomial's reach go to libm, lane by lane.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

from nlmpi.formula.expr import Expr, apply, maximum, minimum, node, number, where

PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628620899")
LOG_2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009493393621969694716")
LARGEST_REDUCED_ANGLE = 1e6
# Adding this to a whole number moves it into the last bits of a double.
SHIFTER = 1.5 * 2**52


def _pieces(value: Fraction, count: int) -> list[float]:
    """Doubles that add up to `value`. All but the last have 32 bits, so that small multiples are exact."""
    pieces = []
    for _ in range(count - 1):
        mantissa, exponent = math.frexp(value)
        pieces.append(math.ldexp(math.trunc(mantissa * 2**32), exponent - 32))
        value -= Fraction(pieces[-1])
    return [*pieces, float(value)]


def _economised(series: Callable[[int], Fraction], low: float, high: float, terms: int) -> list[float]:
    """A power series shortened to `terms` terms on an interval, by taking off Chebyshev polynomials."""
    coefficients = [series(power) for power in range(3 * terms)]
    scale = 2 / (Fraction(high) - Fraction(low))
    start = -1 - scale * Fraction(low)
    chebyshev: list[list[Any]] = [[Fraction(1)], [start, scale]]
    while len(chebyshev) < len(coefficients):
        rows: Any = zip([*chebyshev[-1], 0], [0, *chebyshev[-1]], [*chebyshev[-2], 0, 0])
        chebyshev.append([2 * (start * same + scale * lower) - older for same, lower, older in rows])
    while len(coefficients) > terms:
        polynomial = chebyshev[len(coefficients) - 1]
        multiple = coefficients[-1] / polynomial[-1]
        coefficients = [c - multiple * p for c, p in zip(coefficients[:-1], polynomial)]
    return [float(c) for c in coefficients]


# (sin r - r)/r^3, (atan r - r)/r^3 and (atanh r - r)/r^3 in powers of r^2; (exp r - 1 - r)/r^2 in powers of r.
SINE = _economised(lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), 0, 2.47, 8)
ARCTANGENT = _economised(lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), 0, 0.1716, 11)
AREA_TANGENT = _economised(lambda k: Fraction(1, 2 * k + 3), 0, 0.0295, 7)
EXPONENTIAL = _economised(lambda k: Fraction(1, math.factorial(k + 2)), -0.347, 0.347, 11)


def _polynomial(coefficients: Sequence[float], z: Expr) -> Expr:
    """Horner's rule on the even and odd powers apart, which halves the chain of dependent operations."""
    halves = []
    for part in coefficients[::2], coefficients[1::2]:
        value = number(part[-1])
        for coefficient in part[-2::-1]:
            value = value * (z * z) + coefficient
        halves.append(value)
    return halves[1] * z + halves[0]


def _odd(coefficients: Sequence[float], r: Expr) -> Expr:
    return r * (r * r) * _polynomial(coefficients, r * r) + r


def _reduced(x: Expr, multiple: Expr, unit: Fraction, pieces: int) -> Expr:
    for piece in _pieces(unit, pieces):
        x = x - multiple * piece
    return x


def _or_libm(function: str, x: Expr, hard: Expr, easy_value: Expr) -> Expr:
    return node("libm_where", (hard, x, easy_value), function)


def _negated_if_odd(value: Expr, count: Expr) -> Expr:
    return apply("flip_by_last_bit", value, count + SHIFTER)


def _power_of_two(exponent: Expr) -> Expr:
    return apply("last_bits_as_exponent", exponent + (SHIFTER + 1023))


def sin(x: Expr) -> Expr:
    turns = apply("round", x * (1 / math.pi))
    value = _negated_if_odd(_odd(SINE, _reduced(x, turns, PI, 4)), turns)
    return _or_libm("sin", x, abs(x) > LARGEST_REDUCED_ANGLE, value)


def cos(x: Expr) -> Expr:
    turns = apply("round", x * (1 / math.pi) + 0.5)
    value = _negated_if_odd(_odd(SINE, _reduced(x, turns - 0.5, PI, 4)), turns)
    return _or_libm("cos", x, abs(x) > LARGEST_REDUCED_ANGLE, value)


def _angle(rise: Expr, run: Expr) -> Expr:
    """atan(rise/run) for non-negative arguments, with one division."""
    steep, shallow = rise * math.tan(math.pi / 8) > run, rise <= run * math.tan(math.pi / 8)
    ratio = where(shallow, rise, where(steep, -run, rise - run)) / where(shallow, run, where(steep, rise, rise + run))
    return where(shallow, 0, where(steep, math.pi / 2, math.pi / 4)) + _odd(ARCTANGENT, ratio)


def atan(x: Expr) -> Expr:
    return apply("copysign", _angle(abs(x), number(1)), x)


def atan2(y: Expr, x: Expr) -> Expr:
    angle = _angle(abs(y), where(x | y, abs(x), 1))
    return apply("copysign", where(apply("copysign", 1, x) < 0, math.pi - angle, angle), y)


def _split_exponential(x: Expr) -> tuple[Expr, Expr]:
    """n and e such that exp(x) = 2^n (1 + e)."""
    doublings = apply("round", x * (1 / math.log(2)))
    r = _reduced(x, doublings, LOG_2, 2)
    return doublings, r * r * _polynomial(EXPONENTIAL, r) + r


def exp(x: Expr) -> Expr:
    doublings, excess = _split_exponential(minimum(maximum(x, -750), 710))
    # Two factors, so that results may overflow and underflow as they should.
    half = apply("round", doublings * 0.5)
    return (excess + 1) * _power_of_two(half) * _power_of_two(doublings - half)


def tanh(x: Expr) -> Expr:
    doublings, excess = _split_exponential(2 * minimum(abs(x), 20))
    growth = _power_of_two(doublings) * excess + (_power_of_two(doublings) - 1)
    return apply("copysign", growth / (growth + 2), x)


def log(x: Expr) -> Expr:
    doublings = apply("exponent", x * math.sqrt(2))
    mantissa = x * _power_of_two(-doublings)
    high, low = _pieces(LOG_2, 2)
    value = doublings * high + (doublings * low + 2 * _odd(AREA_TANGENT, (mantissa - 1) / (mantissa + 1)))
    return _or_libm("log", x, ~((x > 1e-300) & (x < 1e300)), value)


def inverse_root(x: Expr) -> Expr:
    """From the processor's 14-bit estimate, which spares the divider. The estimate is exact at 0 and infinity."""
    estimate = apply("inverse_root_estimate", x)
    error = 1 - x * estimate * estimate
    refined = estimate * error * ((error * (5 / 16) + 3 / 8) * error + 0.5) + estimate
    return where(abs(error) < 1, refined, estimate)


EXPANSIONS: dict[str, Callable[..., Expr]] = {
    "sin": sin,
    "cos": cos,
    "tan": lambda x: sin(x) / cos(x),
    "atan": atan,
    "atan2": atan2,
    "exp": exp,
    "tanh": tanh,
    "log": log,
    "sign": lambda x: where(x > 0, 1, where(x < 0, -1, x)),
}
