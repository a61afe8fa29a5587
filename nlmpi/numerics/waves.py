"""The step that keeps small waves from growing when a velocity reacts to the density: von Neumann's analysis.

Freeze the coefficients. A wave exp(i k x) then changes at the complex rate

    z = -(d (1 - cos kh) + i a sin kh)/h + f(k)

where a is the speed of transport, d the speed of the flux's dissipation, and f the feedback through the nonlocal
terms. A step multiplies the wave by 1 + dt z (Euler) or 1 + dt z + (dt z)^2/2 (Heun). That adds a growth of its
own, at the rate dt |z|^2/2 or about dt^3 |z|^4/8, which the damping in z must pay for.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.formula.intervals import Interval

WAVES = 96
# A wave that truly grows is followed for about so many e-foldings, until it stops being small.
GROWTH_SPAN = 10
MOST_CORNER_TERMS = 6


class ByMethod(NamedTuple):
    """A number for Euler's method, and one for Heun's or a better one."""

    euler: float
    heun: float

    @classmethod
    def alike(cls, value: float) -> "ByMethod":
        return cls(value, value)

    @classmethod
    def total(cls, parts: Iterable["ByMethod"]) -> "ByMethod":
        return cls(*map(sum, zip((0.0, 0.0), *parts)))


def phases(taps: int) -> Array:
    """Values of kh, from waves far longer than a kernel of so many cells down to the shortest on the grid."""
    return np.geomspace(0.3 / max(taps, 3), np.pi, WAVES)


def feedback_symbol(weights: Array, first_offset: int, at_centres: bool, kh: Array, spacing: float) -> Array:
    """f(k) for a flux that is just the sum of these weights times the density."""
    spectrum = np.array([weights @ np.exp(1j * one * (first_offset + np.arange(weights.size))) for one in kh])
    return np.asarray(-spectrum * (1j * np.sin(kh) if at_centres else np.exp(1j * kh) - 1) / spacing)


def feedback_rate(
    kh: Array,
    spacing: float,
    speed: Interval,
    viscosity: float,
    feedback: Sequence[tuple[Array, Interval]],
    duration: float,
    allowed_growth: float,
    split_into: int = 1,
) -> ByMethod:
    """By how much the feedback raises the inverse of the stable step, at the worst corner of the coefficients.

    `feedback` pairs each symbol with the range of its factor. Over `duration`, the method may add a growth of
    exp(allowed_growth) to that of the equation. The scheme is `split_into` so many parts, one for each axis.
    """
    symbols, ranges = zip(*feedback)
    corners = itertools.product(*ranges) if len(ranges) <= MOST_CORNER_TERMS else zip(*ranges)
    f = np.array(list(corners)) @ np.array(symbols)
    a = np.array([*speed, np.clip(0, *speed)])[:, None, None]
    dissipation = np.maximum(abs(a), viscosity)
    damping = dissipation * (1 - np.cos(kh)) / spacing
    transport = -damping - 1j * a * np.sin(kh) / spacing
    size, true_growth = abs(f + transport), np.maximum(f.real, 0)
    added_growth = allowed_growth * (1 / duration + true_growth / GROWTH_SPAN)
    credit = damping + np.maximum(-f.real, 0) + added_growth
    euler_by_wave = size * (size / credit) / 2
    euler = float(euler_by_wave.max())
    heun = float(np.minimum(euler_by_wave, size * np.maximum(1, np.cbrt(size / credit / 8))).max())
    alone = float(dissipation.max()) / spacing
    # Split axes share one rate of transport, but their feedback still adds up in a wave that runs aslant.
    spared = 1 - 1 / split_into
    euler = float((euler_by_wave - spared * abs(transport) ** 2 / credit / 2).max()) + spared * alone
    return ByMethod(*(max(rate - alone, 0) for rate in (euler, heun)))


def grid_scale_growth(kh: Array, spacing: float, dissipation: float, symbol: Array, factor: Interval) -> float:
    """The growth rate of waves a few cells long, if they grow much faster than long ones do; else 0."""
    growth = np.outer(factor, symbol.real).max(axis=0) - dissipation * (1 - np.cos(kh)) / spacing
    short, long = growth[kh > np.pi / 4].max(), growth[kh < np.pi / 16].max(initial=0)
    return float(short) if short > 2 * long else 0.0
