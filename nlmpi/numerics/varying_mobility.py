"""A mobility that also depends on t, x, y or fields, so that the two sides of a face have different g.

Traffic then passes the smaller of what the cell upstream can send and what the cell downstream can take
(Lebacque 1996): the demand, which is the largest g up to its density, and the supply, the largest g beyond.
"""

import math

from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, maximum, minimum, name, number, rewrite, substitute, where
from nlmpi.formula.intervals import forgiving, may_be_steep
from nlmpi.numerics.mobility import ROUND_OFF, U

# The top of g is found in each face anew, to a millionth; g itself is then exact to round-off where it is smooth.
BISECTIONS = 20
# Without a `range`, the top downstream is sought up to so many doublings beyond the two densities.
DOUBLINGS_AHEAD = 3

Values = list[Expr]


class VaryingMobility:
    """`parameters` are the parts of the formula that do not depend on the density. Methods take their values."""

    def __init__(self, formula: Expr, density: str) -> None:
        self.parameters: list[Expr] = []

        def parameter(part: Expr) -> Expr:
            self.parameters.append(part)
            return name(f"parameter {len(self.parameters) - 1}")

        plain = rewrite(formula, lambda part: bool(part.names) and density not in part.names, parameter)
        plain = substitute(plain, {density: U})
        self._m = forgiving(plain, {U: ROUND_OFF * abs(U)})
        self._m_slope = derivative(plain, U)
        self.may_have_a_pole = may_be_steep(plain, U)

    def _at(self, formula: Expr, u: Expr, values: Values) -> Expr:
        return substitute(formula, {"u": u} | {f"parameter {index}": one for index, one in enumerate(values)})

    def m(self, u: Expr, values: Values) -> Expr:
        return self._at(self._m, u, values)

    def u_m_slope(self, u: Expr, values: Values) -> Expr:
        return u * self._at(self._m_slope, u, values)

    def g(self, u: Expr, values: Values) -> Expr:
        return u * self.m(u, values)

    def g_slope(self, u: Expr, values: Values) -> Expr:
        return self.m(u, values) + self.u_m_slope(u, values)

    def _top(self, low: Expr, high: Expr, values: Values) -> Expr:
        """The largest g between two densities, if it has one top there."""
        width = high - low
        for _ in range(BISECTIONS):
            width = 0.5 * width
            low = where(self.g_slope(low + width, values) > 0, low + width, low)
        return maximum(self.g(low, values), self.g(low + width, values))

    def flux(self, velocity: Expr, a: Expr, b: Expr, below: Values, above: Values, jam: Expr | None) -> Expr:
        """Godunov's flux for a g that rises and then falls. `jam` is the end of the density's range."""
        forward = velocity >= 0
        sender, receiver = where(forward, a, b), where(forward, b, a)
        upstream = [where(forward, one, other) for one, other in zip(below, above)]
        downstream = [where(forward, other, one) for one, other in zip(below, above)]
        demand = maximum(self.g(sender, upstream), self._top(number(0), sender, upstream))

        # The nearest of some densities at which g has stopped rising bounds the search.
        far = jam if jam is not None else maximum(a, b) * 2**DOUBLINGS_AHEAD
        end, is_unlimited = far, (self.g_slope(far, downstream) > 0) if jam is None else number(0)
        for halvings in range(1, DOUBLINGS_AHEAD + 3):
            nearer = receiver + (far - receiver) / 2**halvings
            has_stopped = ~(self.g_slope(nearer, downstream) > 0)
            end, is_unlimited = where(has_stopped, nearer, end), is_unlimited & ~has_stopped
        supply = maximum(self.g(receiver, downstream), self._top(receiver, end, downstream))
        return velocity * minimum(demand, where(is_unlimited, math.inf, supply))
