"""What the schemes need to know about g(u) = u*m(u): where it turns, and how steep it gets."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nlmpi import limits
from nlmpi.box import Array
from nlmpi.errors import CaseError
from nlmpi.formula.derivative import derivative
from nlmpi.formula.expr import Expr, adjustable, evaluate, name, substitute
from nlmpi.formula.intervals import Interval, forgiving

U = name("u")
SAMPLES = 8193
# Beyond the data, g is sampled closely up to NEAR times their span, and loosely up to FAR times.
NEAR, FAR = 1e6, 1e100
# So many turning points are kept on each side of the data.
KEPT_BEYOND = 16
ROUND_OFF = 1e-12
# g jumps if it changes by this share of its size between neighbouring floating-point numbers.
LEAST_JUMP = 1e-3
# Where g may have a pole, a slope this many times the steepest among the data is put down to that.
POLE_RATIO = 30
# A density at which even a logarithm is large, and whose square does not underflow.
NEAR_ZERO = 1e-150


@dataclass(frozen=True)
class Bounds:
    """Over an interval of u: the ranges of g, g', m and u*m'; the largest |u| times the largest |m'|; and any jump."""

    g: Interval
    g_slope: Interval
    m: Interval
    u_m_slope: Interval
    braking: float
    jump_at: float | None = None
    # Whether g varies in space or time, and rises again after a fall.
    defeats_demand_and_supply: bool = False

    @property
    def rise(self) -> float:
        return max(self.g_slope[1], 0)

    @property
    def fall(self) -> float:
        return max(-self.g_slope[0], 0)

    @property
    def steepness(self) -> float:
        return max(self.rise, self.fall)

    @property
    def mobility(self) -> float:
        return max(map(abs, self.m))

    @property
    def flow(self) -> float:
        return max(map(abs, self.g))


class TurningPoint(NamedTuple):
    """A local extreme of g(u)."""

    u: Expr
    g: Expr
    is_maximum: bool


class Shape(NamedTuple):
    """Where g turns, from left to right, and whether it never falls. The list is complete within `covers`."""

    turning_points: tuple[TurningPoint, ...] = ()
    only_rises: bool = False
    covers: Interval = (-math.inf, math.inf)


def sample(formula: Expr, u: Array) -> Array:
    return np.broadcast_to(evaluate(formula, {"u": u}), u.shape)


def _range(*values: Array) -> Interval:
    finite = np.concatenate([part[np.isfinite(part)] for part in values])
    return (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)


class Mobility:
    """One entry's m(u) and g(u), with their slopes."""

    def __init__(self, formula: Expr, density: str) -> None:
        plain = substitute(formula, {density: U})
        self.m = forgiving(plain, {U: ROUND_OFF * abs(U)})
        self.g = U * self.m
        self.m_slope = derivative(plain, U)
        self.g_slope = derivative(U * plain, U)
        self.shape = functools.cache(self._shape)

    def at(self, u: Expr) -> Expr:
        return substitute(self.m, {"u": u})

    def bounds(self, low: float, high: float) -> Bounds:
        u = np.linspace(low, high, SAMPLES)
        m, g, m_slope, g_slope = (sample(formula, u) for formula in (self.m, self.g, self.m_slope, self.g_slope))
        with np.errstate(all="ignore"):
            # Chords see the jumps and the infinite slopes that the derivative misses.
            chords = np.diff(g) / np.diff(u) * (1 - 1e-9)
            missed = np.nan_to_num(abs(chords) - 1.5 * np.fmax(abs(g_slope[:-1]), abs(g_slope[1:])), nan=0, neginf=0)
            u_m_slope = u * m_slope
        hidden, jump_at = np.zeros(0), None
        if missed.max() > ROUND_OFF * max(map(abs, _range(chords))):
            worst = int(missed.argmax())
            hidden, jump_at = self._between_samples(u[worst], u[worst + 1], max(map(abs, _range(g))))
        braking = max(-low, high) * max(map(abs, _range(m_slope)))
        return Bounds(_range(g), _range(g_slope, chords, hidden), _range(m), _range(u_m_slope), braking, jump_at)

    def steepness_at_ends(self, low: float, high: float) -> float:
        """The largest |g'| just inside the two ends of an interval."""
        inside = np.nextafter([low + NEAR_ZERO, high - NEAR_ZERO], [high, low])
        return max(map(abs, _range(sample(self.g_slope, inside))))

    def _between_samples(self, left: float, right: float, flow: float) -> tuple[Array, float | None]:
        """Close in on a change of g that its slopes at two samples do not explain: its slope, or else its place."""
        for _ in range(20):
            u = np.linspace(left, right, 9)
            with np.errstate(all="ignore"):
                changes = np.nan_to_num(np.diff(sample(self.g, u)))
            left, right = u[abs(changes).argmax() :][:2]
            if abs(changes).max() < 1.05 * abs(changes.mean()):
                return changes / np.diff(u), None
        return np.zeros(0), float(right) if abs(changes).max() > LEAST_JUMP * flow else None

    def _samples(self, low: float, high: float, negative: bool, reach: float) -> Array:
        """Values of u among the data and beyond them. Data that are all 0 give no scale, so all are tried."""
        if low == high:
            steps = np.geomspace(1 / FAR, FAR, 4 * SAMPLES) if reach > 1 else np.zeros(0)
        else:
            factors = [np.geomspace(1, NEAR, 2 * SAMPLES)[1:], np.geomspace(NEAR, FAR, SAMPLES)[1:]]
            steps = (high - low) * (np.concatenate(factors) - 1)
            steps = steps[steps < (high - low) * (reach - 1)]
        among = np.linspace(low, high, 4 * SAMPLES if low < high else 1)
        return np.concatenate([low - steps[::-1] if negative else [], among, high + steps])

    def _trends(self, u: Array, data: Interval) -> tuple[Array, Array]:
        """The indices of the samples after which g changes by more than round-off, and the sign of that change."""
        g, typical = sample(self.g, u), max(map(abs, _range(sample(self.m, np.linspace(*data, 65)))))
        with np.errstate(all="ignore"):
            changes, noise = np.diff(g), ROUND_OFF * (abs(g) + typical * abs(u))
            changing = np.flatnonzero(np.isfinite(changes) & (abs(changes) > np.maximum(noise[:-1], noise[1:])))
        return changing, np.sign(changes[changing])

    def first_decrease(self, low: float, high: float, beyond: bool) -> float | None:
        u = self._samples(low, high, low < 0, NEAR if beyond else 1)
        changing, signs = self._trends(u, (low, high))
        return float(u[changing[signs < 0][0]]) if (signs < 0).any() else None

    def _shape(self, low: float, high: float, negative: bool) -> Shape:
        """Find where g turns, for data between `low` and `high`. `negative` says whether u may fall below 0."""
        u = self._samples(low, high, negative, FAR)
        changing, signs = self._trends(u, (low, high))
        turns = np.flatnonzero(signs[1:] != signs[:-1])
        left, right = u[changing[turns]], u[changing[turns + 1] + 1]
        first, end = np.searchsorted(left, [low, high])
        if end - first > limits.TURNING_POINTS:
            raise CaseError(f"u*mobility turns more often than the limit of {limits.TURNING_POINTS} times")
        kept = slice(max(first - KEPT_BEYOND, 0), end + KEPT_BEYOND)
        covers = right[: kept.start].max(initial=-math.inf), left[kept.stop :].min(initial=math.inf)
        brackets = zip(left[kept], right[kept], signs[turns][kept])
        points = [self._extreme(index, *bracket) for index, bracket in enumerate(brackets)]
        return Shape(tuple(points), bool((signs > 0).all()), covers)

    def _extreme(self, index: int, left: float, right: float, sign: float) -> TurningPoint:
        """Close in on a turning point by values alone, which finds a kink or a jump as well as a smooth top."""
        for _ in range(16):
            u = np.linspace(left, right, 129)
            heights = sign * sample(self.g, u)
            best = int(np.where(np.isfinite(heights), heights, -np.inf).argmax())
            left, right = u[max(best - 1, 0)], u[min(best + 1, u.size - 1)]
        place = adjustable(u[best], "turning point", self.g, index)
        value = adjustable(sign * heights[best], "extreme", self.g, index)
        return TurningPoint(place, value, bool(sign > 0))
