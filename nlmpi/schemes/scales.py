"""The sizes of the densities and of the sums, by which "small" and "round-off" mean the same in any units."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from nlmpi.case.grid import AXES
from nlmpi.case.spec import Interval, NonlocalTerm
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, adjustable, evaluate, load, name, rewrite, total, where
from nlmpi.formula.intervals import finite_slope, forgiving, may_be_steep, may_be_unbounded, replaced
from nlmpi.formula.planes import Plane
from nlmpi.schemes.coefficients import Coefficients

# As shares of a variable's size: its round-off, and the increment of a chord that stands in for an infinite slope.
ROUND_OFF, INCREMENT = 1e-12, 1e-3
# What a transform leaves of a sum that should be 0.
TRANSFORM_NOISE = 1e-14


def density_size(density: int) -> Expr:
    """The largest magnitude that a density has had so far."""
    return name(f"size of density {density}")


def sum_size(plane: Plane) -> Expr:
    """The most that a sum could be, for densities of their sizes."""
    return name(f"size of {plane}")


class Scales:
    """Puts the sizes into formulas, and gives their values."""

    def __init__(self, coefficients: Coefficients) -> None:
        self.case = coefficients.case
        self.sums = coefficients.sums
        self.summed = coefficients.summed
        self.steepest = functools.lru_cache(64)(self._steepest)
        self.absolute_weight = functools.cache(self._absolute_weight)

    @property
    def names(self) -> list[Expr]:
        return [*map(density_size, range(len(self.case.densities))), *map(sum_size, self.sums)]

    def _sizes_in(self, formula: Expr) -> dict[Expr, Expr]:
        densities = enumerate(self.case.density_names)
        sizes = {name(label): density_size(k) for k, label in densities if label in formula.names}
        return sizes | {load(plane): sum_size(plane) for plane in self.sums if plane in formula.planes}

    def forgiving(self, formula: Expr) -> Expr:
        """The formula, guarded against a NaN from round-off under a root."""
        share = max(ROUND_OFF, 10 * self.case.solver.tolerance)
        return forgiving(formula, {variable: share * size for variable, size in self._sizes_in(formula).items()})

    def denoised(self, formula: Expr, planes: Sequence[Plane]) -> Expr:
        """The formula, with these sums taken as 0 wherever a transform cannot tell them from 0."""

        def flushed(value: Expr) -> Expr:
            size = sum_size(value.value[0])
            return value * ((abs(value) > TRANSFORM_NOISE * size) | (size > 1e300))

        return rewrite(formula, lambda part: part.op == "load" and part.value[0] in planes, flushed)

    def slope(self, formula: Expr, variable: Expr) -> Expr:
        """The slope of a formula in a density's name or in a sum. It is finite, also where the derivative is not."""
        size = self._sizes_in(variable)[variable]
        slope = finite_slope(formula, variable, INCREMENT * size)
        if may_be_steep(formula, variable):
            return slope
        # The slope of B/A in B is infinite where A is 0, so such an A counts as no less than its own increment.
        least = {other: INCREMENT * size for other, size in self._sizes_in(slope).items()}
        poles = [other for other in least if may_be_unbounded(slope, other)]
        return replaced(slope, {other: where(abs(other) < least[other], least[other], other) for other in poles})

    def _absolute_weight(self, plane: Plane) -> Expr:
        weights = self.sums[plane].weights
        size = math.fsum(abs(weights.window(band)).sum() for band in weights.box.bands())
        return adjustable(size, "absolute weight", plane)

    def values(self, data: Sequence[Interval], wanted: frozenset[str]) -> dict[Expr, float]:
        """The sizes for densities that have been within these intervals. While all are 0, a sum's is infinite."""
        found = {density_size(k): max(-low, high) for k, (low, high) in enumerate(data)}
        for plane, entry in self.sums.items():
            if sum_size(plane).value in wanted:
                largest = max(self._largest(entry.term.of, data), abs(entry.term.outside))
                found[sum_size(plane)] = float(largest * self.absolute_weight(plane).value) or math.inf
        return found

    def _steepest(self, term: NonlocalTerm, intervals: tuple[Interval, ...]) -> float:
        """The largest sum, over the densities, of the slopes of what a term sums."""
        return self._largest(total(abs(derivative(term.of, name(u))) for u in self.case.density_names), intervals)

    def _largest(self, formula: Expr, intervals: Sequence[Interval]) -> float:
        """An estimate, as the densities run through their intervals together, and t, x and y through theirs."""
        case, grid = self.case, self.case.grid
        values = {u: np.linspace(*interval, 257)[:, None] for u, interval in zip(case.density_names, intervals)}
        spans = {"t": (0, case.time.end), **dict(zip(AXES, zip(grid.low, grid.high)))}
        values |= {label: np.linspace(*span, 17) for label, span in spans.items()}
        found = abs(np.atleast_1d(evaluate(formula, dict.fromkeys(formula.names, 1.0) | values)))
        return float(found.max(where=np.isfinite(found), initial=0))
