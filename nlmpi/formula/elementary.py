"""The machine code of elementary functions: branch-free polynomials, since a call to libm does not vectorise.

Each is accurate to a few ulp. Arguments outside a polynomial's reach go to libm, lane by lane.
Operations such as "round" and "copysign" are primitives of `native/emit.py`, and have no value in NumPy.
"""

import math
from fractions import Fraction

from nlmpi.formula.expr import Expr, Operand, apply, maximum, minimum, node, number, where
from nlmpi.formula.polynomials import Series

PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494459230781640628620899")
LOG_2 = Fraction("0.693147180559945309417232121458176568075500134360255254120680009493393621969694716")
LOG_10 = Fraction("2.30258509299404568401799145468436420760110148862877")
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


# (sin r - r)/r^3, (atan r - r)/r^3 and (atanh r - r)/r^3 in powers of r^2; (exp r - 1 - r)/r^2 in powers of r.
SINE = Series(lambda k: Fraction((-1) ** (k + 1), math.factorial(2 * k + 3)), 0, 2.47, 8)
ARCTANGENT = Series(lambda k: Fraction((-1) ** (k + 1), 2 * k + 3), 0, 0.1716, 11)
AREA_TANGENT = Series(lambda k: Fraction(1, 2 * k + 3), 0, 0.0295, 7)
EXPONENTIAL = Series(lambda k: Fraction(1, math.factorial(k + 2)), -0.347, 0.347, 11)
# (atanh r - r - r^3/3)/r^5 in powers of r^2.
AREA_TANGENT_TAIL = Series(lambda k: Fraction(1, 2 * k + 5), 0, 0.0295, 8)


def _odd(series: Series, r: Expr) -> Expr:
    return r * (r * r) * series(r * r) + r


def _reduced(x: Expr, multiple: Expr, unit: Fraction, pieces: int) -> Expr:
    """x - multiple*unit, without the rounding error of that product."""
    for piece in _pieces(unit, pieces):
        x = x - multiple * piece
    return x


def _or_libm(easy_value: Expr, hard: Expr, function: str, *args: Expr) -> Expr:
    """`easy_value`, except where `hard` holds: there, libm's `function` of `args`."""
    return node("libm_where", (hard, easy_value, *args), function)


def _fma(a: Operand, b: Operand, c: Operand) -> Expr:
    """a*b + c with one rounding, on every processor."""
    return apply("fma", a, b, c)


def is_nan(x: Expr) -> Expr:
    return apply("ne", x, x)


def _negated_if_odd(value: Expr, count: Expr) -> Expr:
    return apply("flip_by_last_bit", value, count + SHIFTER)


def _power_of_two(exponent: Expr) -> Expr:
    return apply("last_bits_as_exponent", exponent + (SHIFTER + 1023))


def sin(x: Expr) -> Expr:
    turns = apply("round", x * (1 / math.pi))
    value = _negated_if_odd(_odd(SINE, _reduced(x, turns, PI, 4)), turns)
    return _or_libm(value, abs(x) > LARGEST_REDUCED_ANGLE, "sin", x)


def cos(x: Expr) -> Expr:
    turns = apply("round", x * (1 / math.pi) + 0.5)
    value = _negated_if_odd(_odd(SINE, _reduced(x, turns - 0.5, PI, 4)), turns)
    return _or_libm(value, abs(x) > LARGEST_REDUCED_ANGLE, "cos", x)


def _angle(rise: Expr, run: Expr) -> Expr:
    """atan(rise/run) for non-negative arguments, with one division."""
    steep, shallow = rise * math.tan(math.pi / 8) > run, rise <= run * math.tan(math.pi / 8)
    ratio = where(shallow, rise, where(steep, -run, rise - run)) / where(shallow, run, where(steep, rise, rise + run))
    return where(shallow, 0, where(steep, math.pi / 2, math.pi / 4)) + _odd(ARCTANGENT, ratio)


def atan(x: Expr) -> Expr:
    return apply("copysign", _angle(abs(x), number(1)), x)


def atan2(y: Expr, x: Expr) -> Expr:
    rise, run = abs(y), where(x | y, abs(x), 1)
    # The sum of the two must not overflow, and the ratio of two infinities counts as 1.
    scale, both_infinite = where(run > 1, 0.5, 2), apply("eq", rise, math.inf) & apply("eq", run, math.inf)
    angle = where(both_infinite, math.pi / 4, _angle(rise * scale, run * scale))
    return apply("copysign", where(apply("copysign", 1, x) < 0, math.pi - angle, angle), y)


def asin(x: Expr) -> Expr:
    return apply("copysign", _angle(abs(x), other_leg(x)), x)


def acos(x: Expr) -> Expr:
    angle = _angle(other_leg(x), abs(x))
    return where(x < 0, math.pi - angle, angle)


def other_leg(x: Expr) -> Expr:
    """sqrt(1 - x^2), without cancellation near 1."""
    return apply("sqrt", (1 - x) * (1 + x))


def _split_exponential(x: Expr, correction: Operand = 0) -> tuple[Expr, Expr]:
    """n and e such that exp(x + correction) = 2^n (1 + e). The correction is no more than the last bits of x."""
    doublings = apply("round", x * (1 / math.log(2)))
    r = _reduced(x, doublings, LOG_2, 2) + correction
    return doublings, r * r * EXPONENTIAL(r) + r


def _doubled(value: Expr, doublings: Expr) -> Expr:
    """value 2^doublings, in two factors, so that results may overflow and underflow as they should."""
    half = apply("round", doublings * 0.5)
    return value * _power_of_two(half) * _power_of_two(doublings - half)


def exp(x: Expr, correction: Operand = 0) -> Expr:
    doublings, excess = _split_exponential(minimum(maximum(x, -750), 710), correction)
    return _doubled(excess + 1, doublings)


def _exp_minus_one(x: Expr) -> Expr:
    """exp(x) - 1, for 0 <= x < 700."""
    doublings, excess = _split_exponential(x)
    return _power_of_two(doublings) * excess + (_power_of_two(doublings) - 1)


def _half_exp(x: Expr) -> Expr:
    """exp(x)/2 for x >= 0, which overflows later than exp does."""
    doublings, excess = _split_exponential(x)
    return where(x > 711, math.inf, _doubled(excess + 1, doublings - 1))


def sinh(x: Expr) -> Expr:
    growth = _exp_minus_one(abs(x))
    return apply("copysign", where(abs(x) < 20, 0.5 * (growth + growth / (growth + 1)), _half_exp(abs(x))), x)


def cosh(x: Expr) -> Expr:
    half = _half_exp(abs(x))
    return half + 0.25 / half


def tanh(x: Expr) -> Expr:
    growth = _exp_minus_one(2 * minimum(abs(x), 20))
    return apply("copysign", growth / (growth + 2), x)


def _split_logarithm(x: Expr) -> tuple[Expr, Expr]:
    """n and m such that x = 2^n m, with m between sqrt(1/2) and sqrt(2). x must be `_moderate`."""
    doublings = apply("exponent", x * math.sqrt(2))
    return doublings, x * _power_of_two(-doublings)


def _moderate(x: Expr) -> Expr:
    return (x > 1e-300) & (x < 1e300)


def log(x: Expr) -> Expr:
    doublings, mantissa = _split_logarithm(x)
    high, low = _pieces(LOG_2, 2)
    value = doublings * high + (doublings * low + 2 * _odd(AREA_TANGENT, (mantissa - 1) / (mantissa + 1)))
    return _or_libm(value, ~_moderate(x), "log", x)


def _exact_sum(larger: Expr, smaller: Expr) -> tuple[Expr, Expr]:
    """A sum and its rounding error, after Dekker."""
    rounded = larger + smaller
    return rounded, smaller - (rounded - larger)


def _long_product(a: Expr, a_error: Operand, b: Operand, b_error: Operand) -> tuple[Expr, Expr]:
    """(a + a_error)(b + b_error), as a double and a small remainder."""
    rounded = a * b
    return rounded, _fma(a, b, -rounded) + (a * b_error + number(a_error) * b)


def _as_two_doubles(value: Fraction) -> tuple[float, float]:
    return float(value), float(value - Fraction(float(value)))


def _long_log(x: Expr) -> tuple[Expr, Expr]:
    """log(x) to some 63 bits, as a double and a small remainder, from log(m) = 2 (s + s^3/3 + s^5/5 + ...)."""
    doublings, mantissa = _split_logarithm(x)
    divisor, divisor_error = _exact_sum(number(1), mantissa)
    s = (mantissa - 1) / divisor
    s_error = (_fma(-s, divisor, mantissa - 1) - s * divisor_error) / divisor
    cube, cube_error = _long_product(*_long_product(s, s_error, s, s_error), s, s_error)
    third, third_error = _long_product(cube, cube_error, *_as_two_doubles(Fraction(1, 3)))
    head, head_error = _exact_sum(s, third)
    tail = cube * (s * s) * AREA_TANGENT_TAIL(s * s) + (head_error + third_error + s_error * (1 + s**4))
    high, low = _pieces(LOG_2, 2)
    top, top_error = _exact_sum(doublings * high, 2 * head)
    return _exact_sum(top, 2 * tail + (doublings * low + top_error))


def log10(x: Expr) -> Expr:
    """From the long logarithm, so that log10(1000) is 3 exactly."""
    value, remainder = _long_product(*_long_log(x), *_as_two_doubles(1 / LOG_10))
    return _or_libm(value + remainder, ~_moderate(x), "log10", x)


def power(base: Expr, exponent: Expr) -> Expr:
    """exp(exponent log(base)). The logarithm must be long, since exp magnifies its error up to 700 times."""
    product, remainder = _long_product(*_long_log(base), exponent, 0)
    value = exp(product, where(abs(product) < 750, remainder, 0))
    # Empty cells are too common to leave to libm.
    vanishes = apply("eq", base, 0) & (exponent > 0)
    easy = vanishes | (_moderate(base) & (abs(exponent) < 1e300))
    return _or_libm(where(vanishes, 0, value), ~easy, "pow", base, exponent)


def hypot(a: Expr, b: Expr) -> Expr:
    """Scaled by a power of two, so that the squares neither overflow nor underflow."""
    size = abs(a) + abs(b)
    scale = where(size > 1e150, 2.0**-600, where(size < 1e-150, 2.0**600, 1))
    unscale = where(size > 1e150, 2.0**600, where(size < 1e-150, 2.0**-600, 1))
    length = apply("sqrt", (a * scale) ** 2 + (b * scale) ** 2) * unscale
    return where(apply("eq", abs(a), math.inf) | apply("eq", abs(b), math.inf), math.inf, length)


def mod(a: Expr, b: Expr) -> Expr:
    """Exactly NumPy's. If a/b was rounded up to a whole number, the remainder has the wrong sign and gains one b."""
    count = apply("floor", a / b)
    easy = (abs(count) < 2**50) & (abs(b) < math.inf)
    remainder = _or_libm(_fma(-count, b, a), ~easy, "fmod", a, b)
    return where(remainder * sign(b) < 0, remainder + b, remainder)


def inverse_root(x: Expr) -> Expr:
    """From the processor's 14-bit estimate, which spares the divider. The estimate is exact at 0 and infinity."""
    estimate = apply("inverse_root_estimate", x)
    error = 1 - x * estimate * estimate
    refined = estimate * error * ((error * (5 / 16) + 3 / 8) * error + 0.5) + estimate
    return where(abs(error) < 1, refined, estimate)


def quotient(a: Expr, b: Expr) -> Expr:
    """a/b, correctly rounded, from the reciprocal of b (Markstein's correction). It pays where many a share one b."""
    rough = a * (1 / b)
    corrected = _fma(_fma(-rough, b, a), 1 / b, rough)
    return where(is_nan(corrected), rough, corrected)


def sign(x: Expr) -> Expr:
    return where(x > 0, 1, where(x < 0, -1, x))
