"""Fifth order from the values at the cells' centres, in two steps along each axis.

1. WENO-Z (Borges et al., J. Comput. Phys. 227, 2008) interpolates u to the faces, where any flux gives F.
2. A filter turns F into the flux H whose difference across a cell is h times the derivative of F at its centre:

       H = F - d2(F)/24 + 3 d4(F)/640,        where d2 and d4 are the second and fourth differences.
"""

from collections.abc import Sequence

from nlmpi.formula.expr import Expr, maximum, minimum, shift, total

# The weights of the parabolas through the cells behind, around and ahead that make up the quartic through all five.
LINEAR_WEIGHTS = 1, 10, 5
# Keeps 0/0 out of level data; and the least share of the roughness that a parabola is taken to have.
TINY, LEAST_ROUGHNESS = 1e-300, 1e-30
# Of the differences across a face between the nearest, the second and the third cells.
SLOPE_WEIGHTS = 75 / 64, -25 / 384, 3 / 640


def edge_values(u: Expr, axis: int) -> tuple[Expr, Expr]:
    """u on this cell's low and high face. Where u is rough, the smoothest of three parabolas takes over."""
    d1, d2, d3, d4 = (shift(u, axis, k + 1) - shift(u, axis, k) for k in range(-2, 2))
    roughness = [
        13 / 3 * bend * bend + slope * slope
        for bend, slope in ((d2 - d1, 3 * d2 - d1), (d3 - d2, d2 + d3), (d4 - d3, 3 * d3 - d4))
    ]
    # As shares of their sum they have no unit, and their products cannot overflow.
    scale = 1 / (total(roughness) + TINY)
    r0, r1, r2 = (one * scale + LEAST_ROUGHNESS for one in roughness)
    spread, (s0, s1, s2) = (r0 - r2) * (r0 - r2), (r0 * r0, r1 * r1, r2 * r2)
    # 1 + spread/s for each parabola, over a common denominator.
    trust = [(s0 + spread) * (s1 * s2), (s1 + spread) * (s0 * s2), (s2 + spread) * (s0 * s1)]

    def rise(trust: list[Expr], parabolas: list[Expr]) -> Expr:
        weights = [weight * one for weight, one in zip(LINEAR_WEIGHTS, trust)]
        return 0.125 * total(weight * one for weight, one in zip(weights, parabolas)) / total(weights)

    low = u - rise(trust[::-1], [7 * d3 - 3 * d4, d3 + 3 * d2, 5 * d2 - d1])
    return low, u + rise(trust, [7 * d2 - 3 * d1, d2 + 3 * d3, 5 * d3 - d4])


def filter_correction(flux: Expr, axis: int) -> Expr:
    """H - F. It fades out where the fourth difference shows a jump, at which it would only ring."""
    below, above = shift(flux, axis, -1), shift(flux, axis, 1)
    second = below + above - 2 * flux
    fourth = shift(flux, axis, -2) + shift(flux, axis, 2) - 2 * flux - 4 * second
    room = maximum(abs(above - below) + abs(second) - abs(fourth), 0) / 8
    return maximum(minimum(3 / 640 * fourth - second / 24, room), -room)


def face_slope(u: Expr, axis: int) -> Expr:
    """h times the derivative at this cell's low face, to sixth order."""
    return total(weight * (shift(u, axis, k) - shift(u, axis, -1 - k)) for k, weight in enumerate(SLOPE_WEIGHTS))


def face_slope_of(values: Sequence[float]) -> float:
    """The same for the numbers in the six cells around a face."""
    return sum(weight * (values[3 + k] - values[2 - k]) for k, weight in enumerate(SLOPE_WEIGHTS))
