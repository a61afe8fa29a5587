"""How a density feeds back on its own velocity through the nonlocal terms, and what that asks of the step."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.spec import Density, Interval, NonlocalTerm
from nlmpi.convolution.weights import Weights
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import (
    ZERO,
    Expr,
    adjustable,
    load,
    maximum,
    name,
    shift,
    substitute,
    total,
    where,
)
from nlmpi.numerics import waves
from nlmpi.numerics.mobility import Bounds
from nlmpi.numerics.waves import ByMethod
from nlmpi.schemes.cells import range_ends, state
from nlmpi.schemes.coefficients import Sum
from nlmpi.schemes.measures import Detail, Maximum, Measured, Measures, Range, rounded_up
from nlmpi.schemes.mobilities import GridMobility
from nlmpi.schemes.scales import Scales, density_size

# The exponent by which time stepping may let a small wave grow over the whole run: when choosing the step, and
# before calling a fixed step unstable.
ALLOWED_GROWTH, UNSTABLE_GROWTH = 0.25, 2.0
SAMPLED_LINES = 32


class _Profile(NamedTuple):
    """Weights summed across an axis. If they cancel that way, as those of x*y do, their signs are aligned first."""

    weights: Array
    first_offset: int
    cancels: bool


class _Link(NamedTuple):
    """Sums to which a velocity reacts alike: what they do to a wave, and the range of the factor in front of that."""

    symbol: Array
    factor: Range
    # Where the sum is not of the density that it moves, or its weights cancel, the factor's sign says nothing.
    has_sign: bool
    # The term's name, if the sums are its gradient.
    gradient_of: str | None


class _Reaction(NamedTuple):
    """What the maximum principle needs of one term. f is what it sums, and sums here run over the densities."""

    term: NonlocalTerm
    # The largest |dV/dA|, the largest sum of |df/du|, and that of |u df/du| if it is measured.
    size: Maximum
    slopes: Maximum
    relative_slopes: Maximum | None
    # The sum of |w[i + 1] - w[i]| over 2h.
    variation: float


class Feedback:
    """The rates that feedback adds, for one velocity with its mobility or one general flux, along one axis."""

    def __init__(
        self,
        formula: Expr,
        mobility: GridMobility | None,
        axis: int,
        density: Density,
        at_centres: bool,
        measures: Measures,
        scales: Scales,
    ) -> None:
        self.case = scales.case
        self.mobility = mobility
        self.axis = axis
        self.measures = measures
        self.density = density.name
        self.range = range_ends(density)
        self.spacing = self.case.grid.spacing[axis]
        self.at_centres = at_centres
        self.summed = scales.summed
        self.steepest = scales.steepest
        self.cells = {label: state(k) for k, label in enumerate(self.case.density_names)}
        # A gradient across the axis gives a mixed derivative, which those along the two axes outweigh.
        sums = [one for one in scales.sums.values() if one.plane in formula.planes and one.gradient in (None, axis)]
        self.phases = waves.phases(max((one.weights.box.shape[1 - axis] for one in sums), default=1))
        self._symbol = functools.cache(self._find_symbol)
        self.links: list[_Link] = []
        self.reactions: list[_Reaction] = []
        for term in self.case.terms:
            slopes = [(scales.slope(formula, load(one.plane)), one) for one in sums if one.term is term]
            for slope, profiles in self._grouped(slopes).items():
                is_gradient = any(one.gradient is not None and slope is its for its, one in slopes)
                self.links.append(self._link(term, slope, profiles, is_gradient))
            for slope, one in slopes:
                if one.gradient is None:
                    self.reactions.append(self._reaction(term, slope, _profile(one.weights, axis)))
        self._wave_rate = functools.lru_cache(256)(self._find_wave_rate)

    def _grouped(self, slopes: list[tuple[Expr, Sum]]) -> dict[Expr, list[_Profile]]:
        profiles = [(slope, _profile(one.weights, self.axis)) for slope, one in slopes]
        if len(profiles) > 1 and all(one.weights.size == 2 and one.first_offset == -1 for _, one in profiles):
            # A value and a gradient from the same two cells are a way to read one of them, so take them cell by cell.
            by_cell = (
                total(slope * adjustable(one.weights[cell], "cell weight", cell) for slope, one in profiles)
                for cell in (0, 1)
            )
            profiles = [(slope, _Profile(np.ones(1), cell - 1, False)) for cell, slope in enumerate(by_cell)]
        groups: dict[Expr, list[_Profile]] = {}
        for slope, profile in profiles:
            groups.setdefault(slope, []).append(profile)
        return groups

    def _slopes(self, term: NonlocalTerm) -> dict[str, Expr]:
        """Those of what a term sums, in each density that it reads."""
        summed = self.summed(term)
        read = [label for label in self.cells if label in summed.names]
        return {label: substitute(derivative(summed, name(label)), self.cells) for label in read}

    def _in_own_units(self, slopes: dict[str, Expr]) -> list[Expr]:
        """Slopes in the other densities, as if each changed by the same share of its size as this one."""
        sizes = {label: density_size(k) for k, label in enumerate(self.cells) if label in (self.density, *slopes)}
        own = sizes[self.density]
        return [
            slope if sizes[label] is own else slope * where(own, sizes[label] / own, 0)
            for label, slope in slopes.items()
        ]

    def _link(self, term: NonlocalTerm, slope: Expr, profiles: list[_Profile], is_gradient: bool) -> _Link:
        """The factor is that of a wave in which all densities vary in proportion, so their units drop out."""
        slopes, axis, u = self._slopes(term), self.axis, self.cells[self.density]
        states = shift(u, axis, -1), u
        if self.mobility:
            gain = total(self.cells[label] * slopes[label] for label in slopes)
            carried = [slope * m for m in self.mobility.on_both_sides(axis, *states)]
        else:
            gain = total(self._in_own_units(slopes))
            carried = [substitute(slope, {self.density: one}) for one in states]
        factor = self.measures.range_of([carried[0] * shift(gain, axis, -1), carried[1] * gain], axis, Detail.ALL)
        symbols = [self._symbol(tuple(one.weights), one.first_offset) for one in profiles]
        has_sign = self.density in term.of.names and not profiles[0].cancels
        return _Link(np.sum(symbols, axis=0), factor, has_sign, term.name if is_gradient else None)

    def _find_symbol(self, weights: tuple[float, ...], first_offset: int) -> Array:
        return waves.feedback_symbol(np.array(weights), first_offset, self.at_centres, self.phases, self.spacing)

    def _reaction(self, term: NonlocalTerm, slope: Expr, profile: _Profile) -> _Reaction:
        slopes, largest = self._slopes(term), functools.partial(self.measures.largest, detail=Detail.ALL)
        plain = total(map(abs, self._in_own_units(slopes)))
        relative = total(abs(self.cells[label] * slopes[label]) for label in slopes)
        # For a multiple of one density, the plain bound is the better one.
        is_plain = not self.mobility or (plain.is_number and len(term.of.names) < 2)
        states = [shift(self.cells[self.density], self.axis, -1), self.cells[self.density]]
        states += [0.5 * total(states), ZERO, *self.range]
        size = largest(maximum(*(abs(substitute(slope, {self.density: u})) for u in states)), self.axis)
        variation = 0.0 if profile.cancels else float(abs(np.diff(profile.weights, prepend=0, append=0)).sum())
        return _Reaction(
            term, size, largest(plain), None if is_plain else largest(relative), variation / 2 / self.spacing
        )

    def monotone_rate(self, g: Bounds, measured: Measured) -> float:
        """What the maximum principle of traffic models needs on top of the rate of transport."""
        rate = 0.0
        for one in (one for one in self.reactions if g.flow and self.density in one.term.of.names):
            # Changes of the densities may be counted as they are, or each as a share of its density.
            relative = g.mobility * measured[one.relative_slopes] if one.relative_slopes else math.inf
            rate += measured[one.size] * one.variation * min(g.flow * measured[one.slopes], relative)
        return rate

    def viscosity(self, g: Bounds, measured: Measured) -> float:
        """The same as a speed. A fixed step takes it for all states within the densities' intervals."""
        if self.case.time.dt is None:
            return self.monotone_rate(g, measured) * self.spacing
        return self.spacing * sum(
            measured[one.size] * one.variation * g.flow * self.steepest(one.term, measured.intervals)
            for one in self.reactions
        )

    def wave_rate(self, speed: Interval, viscosity: float, measured: Measured) -> ByMethod:
        """What keeps small waves from growing, on top of the rate of transport."""
        factors = []
        for link in self.links:
            low, high = measured.range(link.factor)
            factors.append((low, high) if link.has_sign else (min(low, -high), max(high, -low)))
        return self._wave_rate(speed, rounded_up(viscosity), tuple(factors))

    def grid_scale_growth(self, dissipation: float, measured: Measured) -> Iterator[tuple[str, float]]:
        """For each term whose gradient may act like diffusion backwards in time, how fast the shortest waves grow."""
        for link in self.links:
            if link.gradient_of and link.has_sign:
                factor = measured.range(link.factor)
                yield (
                    link.gradient_of,
                    waves.grid_scale_growth(self.phases, self.spacing, dissipation, link.symbol, factor),
                )

    def _find_wave_rate(self, speed: Interval, viscosity: float, factors: tuple[Interval, ...]) -> ByMethod:
        time, feedback = self.case.time, [(link.symbol, factor) for link, factor in zip(self.links, factors)]
        if not any(map(any, factors)) or not time.end:
            return ByMethod.alike(0.0)
        allowed = UNSTABLE_GROWTH if time.dt else ALLOWED_GROWTH
        split_into = len(self.measures.directions)
        with np.errstate(all="ignore"):
            return waves.feedback_rate(
                self.phases, self.spacing, speed, viscosity, feedback, time.end, allowed, split_into
            )


def _profile(weights: Weights, axis: int) -> _Profile:
    low, high = weights.box.span(1 - axis)
    stride = -(-(high - low) // SAMPLED_LINES)
    boxes = (weights.box.with_span(1 - axis, line, line + 1) for line in range(low + stride // 2, high, stride))
    lines = np.array([weights.window(box).ravel() for box in boxes])
    aligned = stride * np.sign(lines @ lines[abs(lines).sum(axis=1).argmax()]) @ lines
    plain = weights.profile(axis)
    cancels = bool(abs(plain).sum() < 0.25 * abs(aligned).sum())
    return _Profile(aligned if cancels else plain, weights.box.span(axis)[0], cancels)
