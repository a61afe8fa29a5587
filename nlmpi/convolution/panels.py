"""A kernel as polynomials on square panels, from which exact weights at any place follow with no more sampling.

Lengths here are in half cells, counted from the point at which the sum is taken: that grid has a line through
every face and every centre. Where the kernel is smooth, one panel covers many half cells. Elsewhere panels are
quartered, down to single half cells, and those that are still rough are integrated adaptively, line by line.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nlmpi.box import Array
from nlmpi.case.grid import AXES
from nlmpi.case.spec import Interval
from nlmpi.convolution.line_integrals import (
    NODES,
    POINTS,
    TO_COEFFICIENTS,
    Functions,
    LineIntegrator,
    NoIntegralError,
    probes,
)
from nlmpi.convolution.weights import EDGE_TOLERANCE
from nlmpi.errors import CaseError
from nlmpi.formula.branches import branch_label
from nlmpi.formula.expr import Expr, evaluate, walk

# A panel has at least one sample a half cell, and a kernel at least so many panels across.
LARGEST_PANEL, LEAST_PANELS = POINTS, 16
PANELS_AT_ONCE, LINES_AT_ONCE = 512, 8192
# As fractions of the distance from the origin, since round-off grows with it. A line along x must resolve what the
# nearest line to a singular point sees, so it is refined further than the integral across the lines.
INSET, LEAST_LENGTH = 2.0**-40, (2.0**-30, 2.0**-20)
# The work allowed, in operations on one sample. Handling a value costs some more, and no array is cheaper than a
# short one. This bounds memory too, since no more coefficients are kept than values are taken.
MOST_WORK, HANDLING, SHORT_ARRAY = 1e10, 30, 2000


class Panels(NamedTuple):
    """Squares of `size` half cells. Square n starts at `corners[n]`, and has `coefficients[n, along y, along x]`.

    The polynomials are those of `line_integrals.polynomials`. In one dimension there is one along y, the constant.
    """

    size: int
    corners: Array
    coefficients: Array


def in_half_cells(support: tuple[Interval, ...], spacing: tuple[float, ...]) -> Array:
    """The support's low and high corner. An edge that all but lies on a line of the grid is put there."""
    edges = 2 * np.transpose(support) / spacing[: len(support)]
    snapped = np.where(abs(edges - edges.round()) <= 2 * EDGE_TOLERANCE, edges.round(), edges)
    return np.asarray(snapped if (snapped[0] < snapped[1]).all() else edges)


def expand(
    key: str, kernel: Expr, support: tuple[Interval, ...], spacing: tuple[float, ...], count: int, tolerance: float
) -> list[Panels]:
    """Panels that have the kernel's integrals against the first `count` polynomials on every half cell."""
    return list(_Expansion(key, kernel, support, spacing, count, tolerance).panels())


def panel_integrals(expansion: list[Panels], spacing: tuple[float, ...]) -> Array:
    """The kernel's integral over each panel."""
    areas = (math.prod(p.size * step / 2 for step in spacing[: p.corners.shape[1]]) for p in expansion)
    return np.concatenate([area * panels.coefficients[:, 0, 0] for area, panels in zip(areas, expansion)])


class _Expansion:
    """The work of `expand`."""

    def __init__(
        self,
        key: str,
        kernel: Expr,
        support: tuple[Interval, ...],
        spacing: tuple[float, ...],
        count: int,
        tolerance: float,
    ) -> None:
        self.key, self.kernel, self.label = key, kernel, branch_label(kernel)
        self.count, self.tolerance, self.dimensions = count, tolerance, len(support)
        self.units = [step / 2 for step in spacing]
        self.low, self.high = in_half_cells(support, spacing)
        self.operations = {self.label: len(walk(self.label)), kernel: len(walk(kernel)) + HANDLING}
        self.work = 0
        # The mean of |w| over the support, as far as it has been seen. Errors are measured against it.
        self.scale = 0.0

    def panels(self) -> Iterator[Panels]:
        """From the largest to the smallest."""
        size = 2 ** int(math.log2(np.clip((self.high - self.low).max() / LEAST_PANELS, 1, LARGEST_PANEL)))
        starts = (size * np.arange(low // size, -(-high // size), dtype=int) for low, high in zip(self.low, self.high))
        corners = np.stack(np.meshgrid(*starts), axis=-1).reshape(-1, self.dimensions)
        # Most kernels are largest in the middle, so starting there soon gives the scale.
        corners = corners[np.argsort(abs(corners).max(axis=1), kind="stable")]
        while True:
            inside = ((corners >= self.low) & (corners + size <= self.high)).all(axis=1)
            rough = [corners[~inside]]
            for batch in _batches(corners[inside], PANELS_AT_ONCE):
                coefficients, smooth = self._fit(batch, size)
                rough.append(batch[~smooth])
                kept, degrees = smooth & coefficients.any(axis=(1, 2)), POINTS if size > 1 else self.count
                yield Panels(size, batch[kept], coefficients[kept, :degrees, :degrees].copy())
            corners = np.concatenate(rough)
            if size == 1:
                break
            size //= 2
            quarters = np.array(list(itertools.product((0, size), repeat=self.dimensions)))
            corners = (corners[:, None] + quarters).reshape(-1, self.dimensions)
            corners = corners[((corners + size > self.low) & (corners < self.high)).all(axis=1)]
        for batch in _batches(corners, PANELS_AT_ONCE):
            yield Panels(1, batch, self._along_x(batch, None) if self.dimensions == 1 else self._along_y(batch))

    def _fit(self, corners: Array, size: int) -> tuple[Array, Array]:
        """The polynomial through each panel's samples, and whether it stands for the kernel."""
        inset = INSET * (abs(corners).max(axis=1) + size)
        points = [probes(start, start + size, inset) for start in corners.T]
        x, y = points[0][:, None, :], points[1][:, :, None] if self.dimensions == 2 else None
        labels = self._at(self.label, x, y)
        values = self._values(x[..., 1:-1], None if y is None else y[:, 1:-1])
        coefficients = values @ TO_COEFFICIENTS.T
        misfit = abs(coefficients[..., -2:]).max(axis=(1, 2))
        if y is not None:
            coefficients = TO_COEFFICIENTS @ coefficients
            misfit = np.maximum(misfit, abs(coefficients[:, -2:]).max(axis=(1, 2)))
        share = len(corners) * size**self.dimensions / np.prod(self.high - self.low)
        self.scale = max(self.scale, abs(values).mean() * share)
        resolved = misfit <= self.tolerance * np.maximum(abs(values).max(axis=(1, 2)), self.scale)
        return coefficients, resolved & (labels == labels[:, :1, :1]).all(axis=(1, 2))

    def _along_x(self, corners: Array, y: Array | None) -> Array:
        """The moments of one line through each half cell, at the height y."""

        def on_lines(owner: Array, points: Array) -> tuple[Array, Array | None]:
            return corners[owner, :1] + points, None if y is None else y[owner, None]

        reach = abs(corners + 0.5).max(axis=1) + 0.5
        functions = Functions(
            lambda *where: self._values(*on_lines(*where))[..., None],
            lambda *where: self._at(self.label, *on_lines(*where)),
            LEAST_LENGTH[0] * reach,
            INSET * reach,
        )
        try:
            return LineIntegrator(functions, self.count, self.tolerance, self.scale).moments(*self._covered(corners, 0))
        except NoIntegralError as error:
            height = [] if y is None else [y[error.owner]]
            raise self._no_integral(corners[error.owner, 0] + error.point, *height) from None

    def _along_y(self, corners: Array) -> Array:
        """The moments of each half cell, as integrals of those of its lines."""
        reach = abs(corners + 0.5).max(axis=1) + 0.5
        sides = corners[:, :1] + probes(*self._covered(corners, 0), INSET * reach)[:, [0, -1]]

        def values(owner: Array, points: Array) -> Array:
            cells, heights = corners[owner].repeat(POINTS, axis=0), (corners[owner, 1:] + points).ravel()
            lines = map(self._along_x, _batches(cells, LINES_AT_ONCE), _batches(heights, LINES_AT_ONCE))
            return np.concatenate(list(lines)).reshape(*points.shape, self.count)

        def labels(owner: Array, points: Array) -> Array:
            """A line's integral has a kink where a curve leaves the half cell through one of its sides."""
            left, right = (self._at(self.label, sides[owner, k, None], corners[owner, 1:] + points) for k in (0, 1))
            return np.asarray(left + 1j * right)

        functions = Functions(values, labels, LEAST_LENGTH[1] * reach, INSET * reach)
        try:
            found = LineIntegrator(functions, self.count, self.tolerance, self.scale).moments(
                *self._covered(corners, 1)
            )
        except NoIntegralError as error:
            x, y = corners[error.owner, 0] + NODES, corners[error.owner, 1] + error.point
            raise self._no_integral(x[abs(self._values(x, y)).argmax()], y) from None
        return found.transpose(0, 2, 1)

    def _covered(self, corners: Array, axis: int) -> tuple[Array, Array]:
        """The part of each half cell that lies in the support."""
        return np.maximum(self.low[axis] - corners[:, axis], 0), np.minimum(self.high[axis] - corners[:, axis], 1)

    def _at(self, formula: Expr, x: Array, y: Array | None) -> Array:
        """The kernel or its branch label at these points, charged to the work allowed."""
        position = {name: z * unit for name, z, unit in zip(AXES, (x, y), self.units) if z is not None}
        points = np.broadcast(*position.values())
        self.work += self.operations[formula] * max(points.size, SHORT_ARRAY)
        if self.work > MOST_WORK:
            raise CaseError(f'{self.key} is too rough to integrate in reasonable time; set quadrature = "midpoint"')
        return np.broadcast_to(evaluate(formula, position), points.shape)

    def _values(self, x: Array, y: Array | None) -> Array:
        """The kernel at these points; it is refused where it is not finite along most of a line."""
        values = self._at(self.kernel, x, y)
        if (finite := np.isfinite(values)).all():
            return values
        # A node may fall right on a singularity. One point adds nothing, and its neighbours show what is there.
        if (lost := ~finite & (finite.mean(axis=-1, keepdims=True) < 0.5)).any():
            point = (np.broadcast_to(z, values.shape)[lost][0] for z in (x, y) if z is not None)
            raise CaseError(f"{self.key} is not finite at the offset {self._describe(*point)}")
        return np.where(finite, values, 0)

    def _no_integral(self, *point: float) -> CaseError:
        place = self._describe(*np.round(point, 1) + 0.0)
        return CaseError(f"{self.key} is not integrable: it grows or swings too fast near the offset {place}")

    def _describe(self, *point: float) -> str:
        return ", ".join(f"{name} = {z * unit:.6g}" for name, z, unit in zip(AXES, point, self.units))


def _batches(array: Array, size: int) -> Iterator[Array]:
    return (array[start : start + size] for start in range(0, len(array), size))
