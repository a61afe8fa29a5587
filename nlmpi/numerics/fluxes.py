"""Numerical fluxes for u_t + div(sum of g(u) V) = 0, where g(u) = u*m(u).

          cell i-1    |    cell i
                    a | b                  a flux is positive from a to b;
                   face i                  V is the velocity along the axis

To add a flux, write its function and enter it in FLUXES. docs/extending.md walks through one.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, maximum, minimum, name, number, substitute, total, where
from nlmpi.numerics.mobility import Bounds, Shape


@dataclass(frozen=True)
class Face:
    """One entry of `transport` at a face: what a flux is computed from.

    `known_mobilities` holds m(a) and m(b) where the cells have computed them already, or each has its own.
    In the second case `known_slopes` holds g'(a) and g'(b). `spacing` is the distance between the two cells.
    """

    a: Expr
    b: Expr
    velocity: Expr
    viscosity: Expr
    mobility: Callable[[Expr], Expr]
    shape: Shape
    known_mobilities: Mapping[Expr, Expr]
    spacing: Expr
    known_slopes: Mapping[Expr, Expr] = field(default_factory=dict)

    def m(self, u: Expr) -> Expr:
        return self.known_mobilities[u] if u in self.known_mobilities else self.mobility(u)

    def g(self, u: Expr) -> Expr:
        return u * self.m(u)

    def dg(self, u: Expr) -> Expr:
        """The slope of g. At 0 it is m, even if m is infinitely steep there."""
        if u in self.known_slopes:
            return self.known_slopes[u]
        state = name("any state")
        m_slope = substitute(derivative(self.mobility(state), state), {state.value: u})
        return self.m(u) + where(u, u * m_slope, 0)


def roe(face: Face) -> Expr:
    """Rossi et al. 2020, Algorithm 3.1."""
    forward = face.velocity >= 0
    if face.a in face.known_mobilities:
        return face.velocity * where(forward, face.g(face.a), face.g(face.b))
    return face.velocity * face.g(where(forward, face.a, face.b))


def godunov(face: Face) -> Expr:
    """Beckers and Friedrich 2026, Remark 3.3. The extremes of g lie at a, at b, or at a turning point between."""
    if face.shape.only_rises:
        return roe(face)
    a, b = face.a, face.b
    least, greatest = minimum(face.g(a), face.g(b)), maximum(face.g(a), face.g(b))
    for point in face.shape.turning_points:
        between = (minimum(a, b) < point.u) & (point.u < maximum(a, b))
        if point.is_maximum:
            greatest = where(between, maximum(greatest, point.g), greatest)
        else:
            least = where(between, minimum(least, point.g), least)
    ends = face.velocity * least, face.velocity * greatest
    return where(a <= b, minimum(*ends), maximum(*ends))


def engquist_osher(face: Face) -> Expr:
    """Engquist and Osher (Math. Comp. 36, 1981): the mean of V g, less half the integral of |V g'| from a to b."""
    if face.shape.only_rises:
        return roe(face)
    a, b, points = face.a, face.b, face.shape.turning_points

    def direction(u: Expr) -> Expr:
        """The sign of g' at u."""
        sign = number(1 if points and points[0].is_maximum else -1)
        for point in points:
            sign = where(point.u < u, -1 if point.is_maximum else 1, sign)
        return sign

    turns = total(((p.u < b) - (p.u < a)) * (2 * p.g if p.is_maximum else -2 * p.g) for p in points)
    variation = direction(b) * face.g(b) - direction(a) * face.g(a) + turns
    return 0.5 * (face.velocity * (face.g(a) + face.g(b)) - abs(face.velocity) * variation)


def hilliges_weidlich(face: Face) -> Expr:
    """Buerger et al. 2023, (4.3)."""
    return face.velocity * where(face.velocity >= 0, face.a * face.m(face.b), face.b * face.m(face.a))


def local_lax_friedrichs(face: Face) -> Expr:
    """Beckers and Friedrich 2026, (9)."""
    a, b = face.a, face.b
    return 0.5 * (face.velocity * (face.g(a) + face.g(b)) - face.viscosity * abs(face.velocity) * (b - a))


def lax_friedrichs(flux_of_a: Expr, flux_of_b: Expr, a: Expr, b: Expr, viscosity: Expr) -> Expr:
    """Beckers and Friedrich 2026, (7); with fluxes from the cell centres, Blandin and Goatin 2016, (9)."""
    return 0.5 * (flux_of_a + flux_of_b - viscosity * (b - a))


class Speeds(NamedTuple):
    """The largest sums, over a cell's faces, of V/h outwards, inwards, either way, and net."""

    outward: float
    inward: float
    either: float
    net: float


class Rate(NamedTuple):
    """A bound on how fast a flux empties a cell as the cell's value rises. A step of 1/rate is monotone.

    `formula` takes the Speeds, the Bounds of g and the viscosity. `speeds` names the Speeds that it reads.
    """

    formula: Callable[[Speeds, Bounds, float], float]
    speeds: tuple[str, ...]


# For a flux whose rate does not follow from bounds on g. Its term measures that itself.
MEASURED = Rate(lambda v, g, viscosity: 0.0, ())
UPWIND = Rate(lambda v, g, viscosity: max(v.outward * g.rise, v.inward * g.fall), ("outward", "inward"))
DOWNWIND_MOBILITY = Rate(lambda v, g, viscosity: v.outward * g.mobility + v.inward * g.braking, ("outward", "inward"))
CENTRAL = Rate(lambda v, g, viscosity: v.net * g.steepness / 2, ("net",))
VISCOUS = Rate(
    lambda v, g, viscosity: (v.either * max(viscosity, g.steepness) + v.net * g.steepness) / 2, ("either", "net")
)


def _falling_g(g: Bounds) -> str | None:
    return "u*mobility falls there" if g.fall > 1e-9 * g.steepness else None


def _unsuitable_m(g: Bounds) -> str | None:
    noise = 1e-9 * g.mobility
    return (
        "the mobility rises there"
        if g.u_m_slope[1] > noise
        else "the mobility is negative there"
        if g.m[0] < -noise
        else None
    )


@dataclass(frozen=True)
class Flux:
    """All that the solver needs to know about a numerical flux."""

    # Summed over the entries of `transport`. None stands for Lax-Friedrichs on the whole flux.
    of_term: Callable[[Face], Expr] | None
    rate: Rate
    # Whether `of_term` reads `Face.shape`, which takes a search before the run. A mobility that varies in space or time
    # has no one shape, and is then refused.
    needs_shape: bool = False
    # Whether, for such a mobility, the smaller of demand and supply stands in for `of_term` instead.
    by_demand_and_supply: bool = False
    # Whether a mobility is refused if it makes g fall.
    needs_rising_g: bool = False
    # Why it is not monotone for a mobility with these bounds, if it is not.
    objection: Callable[[Bounds], str | None] = lambda g: None
    # Whether it reads `scheme.viscosity`.
    viscous: bool = False
    # Whether velocities are taken in the two cells, and not at their face.
    at_centres: bool = False
    # Whether it can serve densities that are coupled at the point itself.
    takes_systems: bool = False
    # Whether its viscosity is, face by face, the speed of the fastest wave of all densities together.
    follows_waves: bool = False


FLUXES = {
    "godunov": Flux(godunov, UPWIND, needs_shape=True, by_demand_and_supply=True),
    "engquist-osher": Flux(engquist_osher, UPWIND, needs_shape=True, by_demand_and_supply=True),
    "roe": Flux(roe, UPWIND, needs_rising_g=True, objection=_falling_g),
    "hilliges-weidlich": Flux(hilliges_weidlich, DOWNWIND_MOBILITY, objection=_unsuitable_m),
    "local-lax-friedrichs": Flux(local_lax_friedrichs, VISCOUS, viscous=True),
    "lax-friedrichs": Flux(None, CENTRAL, viscous=True, takes_systems=True),
    "lax-friedrichs-cell": Flux(None, CENTRAL, viscous=True, at_centres=True),
    "rusanov": Flux(None, MEASURED, takes_systems=True, follows_waves=True),
}
