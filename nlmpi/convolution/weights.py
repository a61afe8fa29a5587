"""The weights of one sum. They are read piece by piece, since a kernel can be as large as the grid."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from nlmpi.box import Array, Box, Patch
from nlmpi.case.grid import AXES, Grid, Place
from nlmpi.case.spec import NonlocalTerm
from nlmpi.convolution.interpolation import Cardinal
from nlmpi.errors import CaseError
from nlmpi.formula.expr import Expr, evaluate

# In cells: a point this near an edge of the support counts as on it, so that round-off does not decide.
EDGE_TOLERANCE = 1e-9
PROFILE_LINES = 128


class Weights(ABC):
    """The sum at point (i, j) is that of w[q, p] * field[j + q, i + p] over the offsets (p, q) in `box`."""

    box: Box

    @abstractmethod
    def window(self, part: Box) -> Array:
        """The weights of a part of the box."""

    def total(self) -> float:
        """The sum of all the weights."""
        return math.fsum(self.window(band).sum() for band in self.box.bands())

    def profile(self, axis: int) -> Array:
        """The weights summed across `axis`; for a large kernel, an estimate from some of its lines."""
        low, high = self.box.span(1 - axis)
        stride = -(-(high - low) // PROFILE_LINES)
        if stride == 1:
            return np.asarray(self.window(self.box).sum(axis=axis))
        lines = (self.box.with_span(1 - axis, line, line + 1) for line in range(low + stride // 2, high, stride))
        return np.asarray(stride * sum(self.window(line).ravel() for line in lines))


@dataclass(frozen=True)
class ListedWeights(Weights):
    """Weights that are held in an array."""

    box: Box
    values: Array

    def window(self, part: Box) -> Array:
        return Patch(self.values, self.box)[part]

    def within(self, offsets: Box) -> "ListedWeights":
        """Only the weights at these offsets."""
        box = self.box.overlap(offsets)
        return ListedWeights(box, self.window(box))


@dataclass(frozen=True)
class SampledWeights(Weights):
    """`scale` times a formula at the offsets, moved by `shift` cells."""

    box: Box
    key: str
    formula: Expr
    spacing: tuple[float, float]
    shift: tuple[float, float]
    scale: float

    def window(self, part: Box) -> Array:
        x, y = ((part.indices(axis) + self.shift[axis]) * self.spacing[axis] for axis in (0, 1))
        values = np.broadcast_to(evaluate(self.formula, {"x": x[None, :], "y": y[:, None]}), part.shape)
        if not np.isfinite(values).all():
            j, i = np.argwhere(~np.isfinite(values))[0]
            place = ", ".join(f"{name} = {z:.6g}" for name, z in zip(AXES, (x[i], y[j])) if name in self.formula.names)
            raise CaseError(f"{self.key} is not finite at the offset {place}")
        return np.asarray(values * self.scale)

    def within(self, offsets: Box) -> "SampledWeights":
        """Only the weights at these offsets."""
        return replace(self, box=self.box.overlap(offsets))


def support(term: NonlocalTerm, grid: Grid, place: Place) -> Box:
    """The offsets of the cells whose centres lie in the kernel's support, seen from `place`."""
    box = Box(0, 1, 0, 1)
    for axis, interval in enumerate(term.support):
        low, high = (edge / grid.spacing[axis] + place.value[axis] for edge in interval)
        stop = math.floor(high + EDGE_TOLERANCE) + 1 if term.closed else math.ceil(high - EDGE_TOLERANCE)
        box = box.with_span(axis, math.ceil(low - EDGE_TOLERANCE), stop)
    return box


def local_weights(grid: Grid, place: Place, gradient: int | None, order: int) -> ListedWeights:
    """The limit of radius 0: the value or the slope, at the point itself, of a polynomial through the nearest cells."""
    box, factors = Box(0, 1, 0, 1), [np.ones(1), np.ones(1)]
    for axis in grid.axes:
        between = place.value[axis] != 0
        if between or axis == gradient:
            # The cells lie evenly about the point, so there is an even number of them at a face.
            points = order + order % 2 + (not between)
            offsets = np.arange(points) - points // 2
            values = Cardinal(points, slope=axis == gradient)(place.value[axis] - offsets)
            factors[axis] = (values - values[::-1]) / 2 / grid.spacing[axis] if axis == gradient else values
            box = box.with_span(axis, -(points // 2), points - points // 2)
    return ListedWeights(box, np.outer(factors[1], factors[0]))
