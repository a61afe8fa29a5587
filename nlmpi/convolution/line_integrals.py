"""Adaptive Gauss quadrature of many functions at once, each on part of [0, 1].

An interval is cut where the function changes branch, and halved while its samples do not look like a polynomial.
Halving stops at a least length; what is left beside a singularity is then integrated as a power law.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from nlmpi.box import Array
from nlmpi.formula.branches import crossing

POINTS = 16
# Gauss's rule on [0, 1].
NODES, NODE_WEIGHTS = (legendre.leggauss(POINTS) + np.array([[1], [0]])) / 2
# The substitution x = sin(pi*t/2)**2 makes a square root at either end smooth, as at the rim of a dome.
CROWDED_NODES, CROWDED_STRETCH = np.sin(np.pi * NODES / 2) ** 2, np.pi / 2 * np.sin(np.pi * NODES)
# If it has not helped in the first rounds, the trouble is of another kind.
CROWDED_ROUNDS = 6
# Gauss's rule is exact for twice the degree that its samples can show, so it errs far less than they suggest.
SMOOTH_GAIN = 1e3
# A function stops being refined after so many rounds, or when it has so many pieces in one round.
MOST_ROUNDS, MOST_PIECES = 100, 64
# There is no integral if pieces that stay unresolved leave this fraction of it in doubt.
MOST_DOUBT = 1e-3
# The powers a for which d**-a is recognised, where d is the distance from an end. From 1 up there is no integral.
POWERS = np.linspace(-1, 0.999, 4000)
POWER_LAWS = NODES ** -POWERS[:, None]
# Two estimates of the power must agree this well.
POWER_AGREEMENT = 0.05

# Given which function each row of points belongs to, and the points, the results at them.
Sampler = Callable[[Array, Array], Array]


def polynomials(points: Array, count: int) -> Array:
    """The first Legendre polynomials, orthonormal on [0, 1], along a new last axis."""
    return np.asarray(legendre.legvander(2 * points - 1, count - 1) * np.sqrt(2 * np.arange(count) + 1))


# From samples at the nodes to the coefficients of those polynomials.
TO_COEFFICIENTS = np.linalg.inv(polynomials(NODES, POINTS))


class NoIntegralError(Exception):
    """Function number `owner` cannot be integrated near `point`."""

    def __init__(self, owner: int, point: float) -> None:
        self.owner, self.point = owner, point


@dataclass(frozen=True)
class Functions:
    """Functions with several components, which `values` returns along a last axis. The first one steers.

    `labels` tells their smooth branches apart. Each function has its own `least_length` of a piece, and its own
    `inset`: a change of branch so near the end of a piece counts as lying on it.
    """

    values: Sampler
    labels: Sampler
    least_length: Array
    inset: Array


class _Pieces(NamedTuple):
    """Intervals, and the function that each belongs to."""

    owner: Array
    low: Array
    high: Array

    def only(self, which: Array) -> "_Pieces":
        return _Pieces(self.owner[which], self.low[which], self.high[which])

    def split(self, at: Array) -> list["_Pieces"]:
        return [self._replace(high=at), self._replace(low=at)]


class LineIntegrator:
    """Integrates against the first `count` polynomials. `tolerance` is relative to `scale`, a typical value."""

    def __init__(self, functions: Functions, count: int, tolerance: float, scale: float) -> None:
        self.functions, self.count, self.tolerance, self.scale = functions, count, tolerance, scale
        # For each group of finished pieces: their owners, moments, and integrals of the absolute value.
        self._finished: list[tuple[Array, Array, Array]] = []
        # For each piece that stayed unresolved: its owner, its middle, and how much of the integral is in doubt.
        self._doubts: list[tuple[int, float, float]] = []

    def moments(self, low: Array, high: Array) -> Array:
        """The integrals of function n over [low[n], high[n]], indexed [function, component, polynomial]."""
        pieces = _Pieces(np.arange(len(low)), low, high)
        for done in range(MOST_ROUNDS):
            final = pieces.high - pieces.low <= self.functions.least_length[pieces.owner]
            final |= (np.bincount(pieces.owner)[pieces.owner] > MOST_PIECES) | (done == MOST_ROUNDS - 1)
            self._finish(pieces.only(final))
            whole, parts = self._cut_at_branches(pieces.only(~final))
            rough = self._accept_smooth(whole, NODES, np.ones(POINTS))
            if done < CROWDED_ROUNDS:
                rough = self._accept_smooth(rough, CROWDED_NODES, CROWDED_STRETCH)
            pieces = _Pieces(*map(np.concatenate, zip(*parts, *rough.split((rough.low + rough.high) / 2))))
            if not pieces.owner.size:
                break

        owners, integrals, sizes = map(np.concatenate, zip(*self._finished))
        magnitude = np.bincount(owners, sizes, len(low))
        for owner, point, doubt in self._doubts:
            if doubt > MOST_DOUBT * max(magnitude[owner], self.scale):
                raise NoIntegralError(owner, point)
        result = np.zeros((len(low), *integrals.shape[1:]))
        np.add.at(result, owners, integrals)
        return result

    def _cut_at_branches(self, pieces: _Pieces) -> tuple[_Pieces, list[_Pieces]]:
        """The pieces that lie on one branch, and the two parts of each other one."""
        points = probes(pieces.low, pieces.high, self.functions.inset[pieces.owner])
        changes = np.diff(self.functions.labels(pieces.owner, points)) != 0
        if not (mixed := changes.any(axis=1)).any():
            return pieces, []
        gap, cut = changes[mixed].argmax(axis=1), pieces.only(mixed)
        ends = points[mixed, gap, None], points[mixed, gap + 1, None]
        return pieces.only(~mixed), cut.split(crossing(lambda z: self.functions.labels(cut.owner, z), *ends)[:, 0])

    def _accept_smooth(self, pieces: _Pieces, nodes: Array, stretch: Array) -> _Pieces:
        """Integrate the pieces whose samples at these nodes look like a polynomial, and return the others."""
        if not pieces.owner.size:
            return pieces
        length, points, values = self._sample(pieces, nodes)
        steering = values[..., 0] * stretch
        allowed = self.tolerance * np.maximum(self.scale / length, SMOOTH_GAIN * abs(steering).max(axis=1))
        smooth = _misfit(steering) <= allowed
        self._add(
            pieces.owner[smooth], points[smooth], values[smooth], np.outer(length[smooth], NODE_WEIGHTS * stretch)
        )
        return pieces.only(~smooth)

    def _finish(self, pieces: _Pieces) -> None:
        """Integrate pieces that may not be refined further."""
        if not pieces.owner.size:
            return
        length, points, values = self._sample(pieces, NODES)
        weights, known = _power_law_weights(values[..., 0])
        doubt = _misfit(values[..., 0]) * length
        self._doubts += zip(pieces.owner[~known], points[~known].mean(axis=1), doubt[~known])
        self._add(pieces.owner, points, values, weights * length[:, None])

    def _sample(self, pieces: _Pieces, nodes: Array) -> tuple[Array, Array, Array]:
        length = pieces.high - pieces.low
        points = pieces.low[:, None] + length[:, None] * nodes
        return length, points, self.functions.values(pieces.owner, points)

    def _add(self, owner: Array, points: Array, values: Array, weights: Array) -> None:
        weighted = values.transpose(0, 2, 1) * weights[:, None]
        sizes = abs(weighted[:, 0]).sum(axis=1)
        used = sizes > 0
        self._finished.append((owner[used], weighted[used] @ polynomials(points[used], self.count), sizes[used]))


def _misfit(samples: Array) -> Array:
    """How far each row is from a polynomial of lower degree: its last even and odd coefficient."""
    return np.asarray(abs(samples @ TO_COEFFICIENTS[-2:].T).max(axis=1))


def probes(low: Array, high: Array, inset: Array) -> Array:
    """Where to look for a change of branch: at the nodes, and just inside both ends."""
    inset = np.minimum(inset, (high - low) * NODES[0])
    return np.column_stack([low + inset, low[:, None] + (high - low)[:, None] * NODES, high - inset])


def _power_law_weights(samples: Array) -> tuple[Array, Array]:
    """For each row, weights that are exact for the c + C*d**-a that fits it; and whether any such law does."""
    flipped = abs(samples[:, -1] - samples[:, -2]) > abs(samples[:, 0] - samples[:, 1])
    samples = np.where(flipped[:, None], samples[:, ::-1], samples)

    def power_from(second: int, third: int) -> Array:
        def bend(rows: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.asarray((rows[:, 0] - rows[:, second]) / (rows[:, second] - rows[:, third]))

        return np.asarray(np.interp(bend(samples), bend(POWER_LAWS), POWERS, np.nan, np.nan))

    power = power_from(POINTS // 4, POINTS - 1)
    known = abs(power - power_from(1, 2)) < POWER_AGREEMENT
    # What Gauss's rule misses is a multiple of the first two samples' difference. Times 1 - a, it is smooth in a.
    missed = (1 - (1 - POWERS) * (POWER_LAWS @ NODE_WEIGHTS)) / (POWER_LAWS[:, 0] - POWER_LAWS[:, 1])
    correction = np.where(known, np.interp(power, POWERS, missed) / (1 - power), 0)
    weights = np.tile(NODE_WEIGHTS, (len(samples), 1))
    weights[:, :2] += np.outer(correction, [1, -1])
    return np.where(flipped[:, None], weights[:, ::-1], weights), known
