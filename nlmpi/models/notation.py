"""What models write their formulas with. A formula is an `Expr`, and is printed into the expanded case."""

from collections.abc import Iterable

from nlmpi.formula.expr import Expr, Operand, apply, maximum, minimum, name, number, total

Vector = tuple[Expr, Expr]

# Pi stays a name, so that 2*pi prints as that.
T, X, Y, DX, DY, PI = map(name, ("t", "x", "y", "dx", "dy", "pi"))


def figure(value: float) -> Expr:
    """A number for a formula, without the noise of its last digits."""
    return number(float(f"{value:.12g}"))


def sqrt(value: Operand) -> Expr:
    return apply("sqrt", value)


def clamped(value: Expr) -> Expr:
    """The value, held between 0 and 1."""
    return minimum(maximum(value, 0), 1)


def room_below(limit: float, ramp: float, u: Expr) -> Expr:
    """1 up to u = limit - ramp, and falling linearly to 0 at u = limit."""
    return clamped((figure(limit) - u) / figure(ramp))


def gradient(variable: Expr) -> Vector:
    """The names of the two derivatives of a field or a nonlocal term."""
    return name(f"{variable}_x"), name(f"{variable}_y")


def length(vector: Vector) -> Expr:
    """The length of a vector. It is never quite 0, so that it can divide."""
    return maximum(sqrt(vector[0] ** 2 + vector[1] ** 2), 1e-9)


def total_of(densities: Iterable[str]) -> Expr:
    return total(map(name, densities))
