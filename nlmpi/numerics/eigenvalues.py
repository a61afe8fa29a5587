"""The wave speeds of a system: formulas for the eigenvalues of its Jacobian.

They are made of traces alone, so they do not depend on the units of the densities.
"""

from collections.abc import Mapping

from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import ZERO, Expr, apply, maximum, name, number, total
from nlmpi.formula.intervals import finite_or_zero

Matrix = list[list[Expr]]
# The slope of each density's flux in each density.
Slopes = dict[str, dict[str, Expr]]

# A matrix with more rows gets only the first and cheapest test for complex eigenvalues.
MOST_ROWS_TESTED_IN_FULL = 6
# Round-off splits a double eigenvalue. This hides imaginary parts below about its root, as a share of the largest.
TOLERANCE = 1e-10
# A smaller variance, as a share of the squared mean, is round-off. Its root would cost half the digits of a speed.
ROUND_OFF = 1e-13


def jacobian(fluxes: Mapping[str, Expr]) -> Slopes:
    return {row: {column: derivative(flux, name(column)) for column in fluxes} for row, flux in fluxes.items()}


def reachable(reads: Mapping[str, set[str]], first: str) -> set[str]:
    """The densities that one reads, directly or through others, and itself."""
    found, waiting = {first}, [first]
    while waiting:
        new = reads[waiting.pop()] - found
        found |= new
        waiting += new
    return found


def block_of(slopes: Slopes, label: str) -> Matrix:
    """The Jacobian of the densities that act on this one, and on which it acts.

    The eigenvalues of the whole are those of such blocks. A slope that is not finite, as in a vacuum, counts as 0.
    """
    reads = {row: {column for column, slope in slopes[row].items() if slope is not ZERO} for row in slopes}
    acting = reachable(reads, label)
    labels = [one for one in slopes if one in acting and label in reachable(reads, one)]
    return [[finite_or_zero(slopes[row][column]) for column in labels] for row in labels]


def blocks(slopes: Slopes) -> list[Matrix]:
    found = (block_of(slopes, label) for label in slopes)
    return list({tuple(map(tuple, block)): block for block in found}.values())


def spectral_bound(matrix: Matrix) -> Expr:
    """At least the size of every eigenvalue, if all are real; and exactly the largest, for one or two rows.

    By the inequality of Laguerre and Samuelson, none of n numbers lies more than sqrt(n - 1) standard deviations
    from their mean.
    """
    n, mean = len(matrix), _mean_eigenvalue(matrix)
    if n == 1:
        return abs(mean)
    centred = _less_on_diagonal(matrix, mean)
    squares = maximum(abs(_trace_of_product(centred, centred)) - ROUND_OFF * mean * mean, 0)
    return abs(mean) + apply("sqrt", (n - 1) / n * squares)


def has_complex_eigenvalues(matrix: Matrix) -> Expr:
    """Hermite's test: all are real just if the sums of their powers form a positive semidefinite Hankel matrix."""
    n, mean = len(matrix), _mean_eigenvalue(matrix)
    if n == 1:
        return ZERO
    rows = n if n <= MOST_ROWS_TESTED_IN_FULL else 2
    centred = _less_on_diagonal(matrix, mean)
    powers = [[[number(i == j) for j in range(n)] for i in range(n)]]
    while len(powers) < rows:
        powers.append(_product(powers[-1], centred))
    sums = [_trace_of_product(powers[k // 2], powers[k - k // 2]) for k in range(2 * rows - 1)]
    scale = abs(mean) + maximum(*(abs(sums[k]) ** (1 / k) for k in range(2, rows + 1)))
    hankel = [[sums[i + j] / scale ** (i + j) + TOLERANCE * (i == j) for j in range(rows)] for i in range(rows)]
    return _has_negative_pivot(hankel)


def _has_negative_pivot(matrix: Matrix) -> Expr:
    """By Gaussian elimination of a symmetric matrix."""
    found = ZERO
    while matrix:
        (pivot, *first), *others = matrix
        found |= pivot < 0
        matrix = [[entry - row[0] / pivot * above for entry, above in zip(row[1:], first)] for row in others]
    return found


def _mean_eigenvalue(matrix: Matrix) -> Expr:
    return total(row[i] for i, row in enumerate(matrix)) * (1 / len(matrix))


def _less_on_diagonal(matrix: Matrix, amount: Expr) -> Matrix:
    return [[entry - amount if i == j else entry for j, entry in enumerate(row)] for i, row in enumerate(matrix)]


def _product(left: Matrix, right: Matrix) -> Matrix:
    return [[total(a * b for a, b in zip(row, column)) for column in zip(*right)] for row in left]


def _trace_of_product(left: Matrix, right: Matrix) -> Expr:
    return total(entry * right[j][i] for i, row in enumerate(left) for j, entry in enumerate(row))
